//! The status codes, and the boundary that turns errors and panics into them.

use super::floating_point::in_own_environment;
use super::last_error::set_last_error;
use crate::error::{Error, Result};
use std::cell::Cell;
use std::ffi::c_char;
use std::panic::{self, AssertUnwindSafe};
use std::sync::Once;

/// The result of a call. Zero means success. A positive status means that a solve ended early, and
/// x then holds the best iterate found. A negative status is an error. After any nonzero status,
/// ukrylov_last_error returns an explanation.
pub type ukrylov_status = i32;

/// Success. After a solve, the true residual of every system meets its tolerance.
pub const UKRYLOV_OK: ukrylov_status = 0;
/// The solve reached max_matvecs or max_cycles before every system had converged.
pub const UKRYLOV_NOT_CONVERGED: ukrylov_status = 1;
/// At least one system stopped improving before it met its tolerance. The other systems are solved.
pub const UKRYLOV_STAGNATED: ukrylov_status = 2;
/// The monitor callback asked the solve to stop.
pub const UKRYLOV_STOPPED: ukrylov_status = 3;
/// An argument or an option is invalid. Nothing has changed.
pub const UKRYLOV_INVALID_ARGUMENT: ukrylov_status = -1;
/// The call is not allowed in the solver's current state, such as a solve with no operator. Nothing
/// has changed.
pub const UKRYLOV_INVALID_STATE: ukrylov_status = -2;
/// A callback returned nonzero. x is finite, and the solver remains usable.
pub const UKRYLOV_CALLBACK_FAILED: ukrylov_status = -3;
/// An input or the output of a callback contains NaN or infinity, or a result has overflowed.
pub const UKRYLOV_NOT_FINITE: ukrylov_status = -4;
/// Memory could not be allocated, or the workspace would exceed max_memory.
pub const UKRYLOV_OUT_OF_MEMORY: ukrylov_status = -5;
/// A file cannot be read or written, is damaged, or has a different format.
pub const UKRYLOV_IO_ERROR: ukrylov_status = -6;
/// A bug in this library. The solver remains usable, but its recycle space has been emptied.
pub const UKRYLOV_INTERNAL_ERROR: ukrylov_status = -7;

thread_local! {
    /// Whether this thread is inside the library.
    static INSIDE: Cell<bool> = const { Cell::new(false) };
}

/// Returns the library's version as "major.minor.patch". The string is static.
#[unsafe(no_mangle)]
pub extern "C" fn ukrylov_version() -> *const c_char {
    concat!(env!("CARGO_PKG_VERSION"), "\0").as_ptr().cast()
}

/// Returns the name of a status constant, such as "UKRYLOV_OK", or "unknown status" for any other
/// value. The string is static, and never NULL.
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
pub(super) fn boundary(body: &mut dyn FnMut() -> Result<()>) -> ukrylov_status {
    let Err(error) = in_own_environment(|| contain_panic(body)) else {
        return UKRYLOV_OK;
    };
    set_last_error(&error.to_string());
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
pub(super) fn contain_panic(body: &mut dyn FnMut() -> Result<()>) -> Result<()> {
    static QUIET_HOOK: Once = Once::new();
    if !std::thread::panicking() {
        QUIET_HOOK.call_once(|| {
            let previous_hook = panic::take_hook();
            panic::set_hook(Box::new(move |info| {
                if !INSIDE.get() || std::env::var_os("RUST_BACKTRACE").is_some_and(|it| it != "0") {
                    previous_hook(info);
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
        assert_eq!(boundary(&mut || panic!("index {} is out of range", 7)), UKRYLOV_INTERNAL_ERROR);
        assert!(crate::ffi::last_error::last_error_text().contains("index 7"));
    }
}
