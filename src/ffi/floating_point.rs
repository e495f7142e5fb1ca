//! Separates the host's floating-point traps, flags and rounding mode from the library's.
//!
//! The library lets scaled norms overflow on purpose, and detects NaN by computing with it. Either
//! would kill the process if the host had enabled traps with `-ffpe-trap` or `feenableexcept`.

use crate::kernels::FloatEnvironment;
use std::cell::Cell;

thread_local! {
    /// The host's environment, saved while this thread runs the library's code.
    static HOST: Cell<Option<FloatEnvironment>> = const { Cell::new(None) };
}

/// Saves the host's environment, and installs the default one.
fn enter() {
    HOST.set(FloatEnvironment::save_and_reset());
}

/// Restores the host's traps and flags, and discards the flags that the library raised.
fn leave() {
    if let Some(host) = HOST.take() {
        host.install();
    }
}

/// Runs the library's own work, which must not unwind.
pub fn in_own_environment<R>(work: impl FnOnce() -> R) -> R {
    enter();
    let result = work();
    leave();
    result
}

/// Runs a callback in the host's environment, so that the host's traps are active and any flags
/// that the callback raises are kept.
pub fn in_host_environment<R>(callback: impl FnOnce() -> R) -> R {
    leave();
    let result = callback();
    enter();
    result
}
