//! Statuses, the last error, and the boundary that no panic crosses.

use super::floating_point::in_own_environment;
use super::last_error::remember;
use crate::error::{Error, Result};
use std::cell::Cell;
use std::ffi::c_char;
use std::panic::{self, AssertUnwindSafe};
use std::sync::Once;

/// How a call ended. Zero is success. After a positive status x holds the best iterate found; a
/// negative one is an error. ukrylov_last_error explains any status that is not zero.
pub type ukrylov_status = i32;

/// Success. For a solve: every system's true residual meets the tolerance.
pub const UKRYLOV_OK: ukrylov_status = 0;
/// max_matvecs or max_cycles ran out.
pub const UKRYLOV_NOT_CONVERGED: ukrylov_status = 1;
/// Some system stopped improving short of its tolerance; the others are solved.
pub const UKRYLOV_STAGNATED: ukrylov_status = 2;
/// The monitor asked to stop.
pub const UKRYLOV_STOPPED: ukrylov_status = 3;
/// An argument or an option was refused, and nothing has changed.
pub const UKRYLOV_INVALID_ARGUMENT: ukrylov_status = -1;
/// The call does not fit the handle's state, and nothing has changed.
pub const UKRYLOV_INVALID_STATE: ukrylov_status = -2;
/// A callback returned nonzero. x is finite, and the handle still works.
pub const UKRYLOV_CALLBACK_FAILED: ukrylov_status = -3;
/// An input or a callback's output holds NaN or infinity.
pub const UKRYLOV_NOT_FINITE: ukrylov_status = -4;
/// The workspace does not fit in memory, or in max_memory.
pub const UKRYLOV_OUT_OF_MEMORY: ukrylov_status = -5;
/// A file cannot be read or written, or its content is damaged or foreign.
pub const UKRYLOV_IO_ERROR: ukrylov_status = -6;
/// A fault in this library. The handle still works, but has lost its recycle space.
pub const UKRYLOV_INTERNAL_ERROR: ukrylov_status = -7;

thread_local! {
    /// Whether this thread is inside the library.
    static INSIDE: Cell<bool> = const { Cell::new(false) };
}

/// The library's version, as "major.minor.patch". The string is static.
#[unsafe(no_mangle)]
pub extern "C" fn ukrylov_version() -> *const c_char {
    concat!(env!("CARGO_PKG_VERSION"), "\0").as_ptr().cast()
}

/// The name of a status's constant, such as "UKRYLOV_OK". The string is static, and never NULL.
#[unsafe(no_mangle)]
pub extern "C" fn ukrylov_status_name(status: ukrylov_status) -> *const c_char {
    let name = match status {
        UKRYLOV_OK => c"UKRYLOV_OK",
        UKRYLOV_NOT_CONVERGED => c"UKRYLOV_NOT_CONVERGED",
        UKRYLOV_STAGNATED => c"UKRYLOV_STAGNATED",
        UKRYLOV_STOPPED => c"UKRYLOV_STOPPED",
        UKRYLOV_INVALID_ARGUMENT => c"UKRYLOV_INVALID_ARGUMENT",
        UKRYLOV_INVALID_STATE => c"UKRYLOV_INVALID_STATE",
        UKRYLOV_CALLBACK_FAILED => c"UKRYLOV_CALLBACK_FAILED",
        UKRYLOV_NOT_FINITE => c"UKRYLOV_NOT_FINITE",
        UKRYLOV_OUT_OF_MEMORY => c"UKRYLOV_OUT_OF_MEMORY",
        UKRYLOV_IO_ERROR => c"UKRYLOV_IO_ERROR",
        UKRYLOV_INTERNAL_ERROR => c"UKRYLOV_INTERNAL_ERROR",
        _ => c"unknown status",
    };
    name.as_ptr()
}

/// Runs the body of a C function, and turns its outcome into a status and the last error.
pub(super) fn boundary(body: impl FnOnce() -> Result<()>) -> ukrylov_status {
    let Err(error) = in_own_environment(|| contain_panic(body)) else {
        return UKRYLOV_OK;
    };
    remember(&error.to_string());
    match error {
        Error::NotConverged(_) => UKRYLOV_NOT_CONVERGED,
        Error::Stagnated(_) => UKRYLOV_STAGNATED,
        Error::Stopped(_) => UKRYLOV_STOPPED,
        Error::InvalidArgument(_) => UKRYLOV_INVALID_ARGUMENT,
        Error::InvalidState(_) => UKRYLOV_INVALID_STATE,
        Error::CallbackFailed(_) => UKRYLOV_CALLBACK_FAILED,
        Error::NotFinite(_) => UKRYLOV_NOT_FINITE,
        Error::OutOfMemory(_) => UKRYLOV_OUT_OF_MEMORY,
        Error::Io(_) => UKRYLOV_IO_ERROR,
        Error::Internal(_) => UKRYLOV_INTERNAL_ERROR,
    }
}

/// Turns a panic into an error, and prints nothing unless `RUST_BACKTRACE` asks for it.
pub(super) fn contain_panic(body: impl FnOnce() -> Result<()>) -> Result<()> {
    static QUIET_HOOK: Once = Once::new();
    if !std::thread::panicking() {
        QUIET_HOOK.call_once(|| {
            let usual = panic::take_hook();
            panic::set_hook(Box::new(move |info| {
                if !INSIDE.get() || std::env::var_os("RUST_BACKTRACE").is_some_and(|it| it != "0") {
                    usual(info);
                }
            }));
        });
    }
    let was_inside = INSIDE.replace(true);
    let outcome = panic::catch_unwind(AssertUnwindSafe(body));
    INSIDE.set(was_inside);
    outcome.unwrap_or_else(|payload| Err(Error::from_panic(&*payload)))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_panic_becomes_a_status_with_its_message() {
        assert_eq!(boundary(|| panic!("index {} is out of range", 7)), UKRYLOV_INTERNAL_ERROR);
        assert!(crate::ffi::last_error::recall().contains("index 7"));
    }
}
