//! Keeps the host's floating-point traps, flags and rounding mode apart from ours.
//!
//! Scaled norms overflow on purpose, and NaN is found by computing with it. Under a host's
//! `-ffpe-trap` or `feenableexcept` either would kill the job.

use crate::kernels::Environment;
use std::cell::Cell;

thread_local! {
    /// The host's environment, while this thread runs our code.
    static HOST: Cell<Option<Environment>> = const { Cell::new(None) };
}

/// Puts the host's environment aside, and installs the default one.
fn enter() {
    HOST.set(Environment::hold());
}

/// Restores the host's traps and flags, without those that we raised.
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

/// Runs a callback as the host would have: its traps fire, and the flags that it raises stay.
pub fn in_host_environment<R>(callback: impl FnOnce() -> R) -> R {
    leave();
    let result = callback();
    enter();
    result
}
