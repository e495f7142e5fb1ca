//! The solver handle, and its scalar type.

use super::arguments::{Out, size, try_into_heap};
use super::status::{boundary, contain_panic, ukrylov_status};
use crate::error::{Error, Result, fail};
use crate::scalar::Precision;
use crate::solver::Solver;
use num_complex::{Complex32, Complex64};
use std::cell::UnsafeCell;
use std::sync::atomic::{AtomicBool, Ordering};

/// The scalar type of a solver's shifts and blocks, or of a matrix's entries.
pub type ukrylov_scalar = i32;

/// Real double precision: double.
pub const UKRYLOV_DOUBLE: ukrylov_scalar = 1;
/// Complex double precision, stored as two doubles with the real part first: double complex,
/// `std::complex<double>` or complex(c_double_complex).
pub const UKRYLOV_DOUBLE_COMPLEX: ukrylov_scalar = 2;

/// Real single precision: float. Tolerances and residual norms are still doubles. In a real or
/// complex single-precision solver, rtol defaults to 1e-5.
pub const UKRYLOV_FLOAT: ukrylov_scalar = 3;
/// Complex single precision, stored as two floats with the real part first: float complex,
/// `std::complex<float>` or complex(c_float_complex).
pub const UKRYLOV_FLOAT_COMPLEX: ukrylov_scalar = 4;

/// Evaluates `$body` with `$T` as the type that a `ukrylov_scalar` names.
macro_rules! with_scalar {
    ($scalar:expr, $T:ident => $body:expr) => {
        match $scalar {
            $crate::ffi::UKRYLOV_DOUBLE => {
                type $T = f64;
                $body
            }
            $crate::ffi::UKRYLOV_DOUBLE_COMPLEX => {
                type $T = num_complex::Complex64;
                $body
            }
            $crate::ffi::UKRYLOV_FLOAT => {
                type $T = f32;
                $body
            }
            $crate::ffi::UKRYLOV_FLOAT_COMPLEX => {
                type $T = num_complex::Complex32;
                $body
            }
            other => {
                $crate::error::fail!(
                    InvalidArgument,
                    "scalar = {other} is not UKRYLOV_DOUBLE, UKRYLOV_DOUBLE_COMPLEX, UKRYLOV_FLOAT or UKRYLOV_FLOAT_COMPLEX"
                )
            }
        }
    };
}
pub(super) use with_scalar;

pub(super) fn scalar_tag(precision: Precision, complex: bool) -> ukrylov_scalar {
    match (precision, complex) {
        (Precision::Double, false) => UKRYLOV_DOUBLE,
        (Precision::Double, true) => UKRYLOV_DOUBLE_COMPLEX,
        (Precision::Single, false) => UKRYLOV_FLOAT,
        (Precision::Single, true) => UKRYLOV_FLOAT_COMPLEX,
    }
}

/// A solver, which holds the problem, the options, the workspace and the recycle space. Solvers
/// share no state, so different threads may use different solvers at the same time.
pub struct ukrylov_solver {
    /// Set during a call, so that a callback cannot re-enter the solver.
    busy: AtomicBool,
    solver: UnsafeCell<AnySolver>,
}

/// Declares a variant for each scalar type, and the conversion to it.
macro_rules! any_solver {
    ($($variant:ident($scalar:ty)),+) => {
        pub(super) enum AnySolver {
            $($variant(Solver<'static, $scalar>)),+
        }
        $(impl From<Solver<'static, $scalar>> for AnySolver {
            fn from(solver: Solver<'static, $scalar>) -> Self {
                Self::$variant(solver)
            }
        })+
    };
}
any_solver!(Real(f64), Complex(Complex64), SingleReal(f32), SingleComplex(Complex32));

/// Evaluates `$body` with an [`AnySolver`] as `$solver`, and its scalars as `$T`.
macro_rules! dispatch {
    ($any:expr, |$solver:ident: $T:ident| $body:expr) => {
        $crate::ffi::handle::dispatch!($any, $solver, $T, $body;
            Real f64, Complex num_complex::Complex64, SingleReal f32, SingleComplex num_complex::Complex32)
    };
    ($any:expr, $solver:ident, $T:ident, $body:expr; $($variant:ident $scalar:ty),+) => {
        match $any {
            $($crate::ffi::handle::AnySolver::$variant($solver) => {
                #[allow(dead_code)]
                type $T = $scalar;
                $body
            })+
        }
    };
}
pub(super) use dispatch;

/// The body of a C function on a solver handle: `$body` sees it as `$solver`, with scalars `$T`.
macro_rules! with_solver {
    ($handle:expr, |$solver:ident: $T:ident| $body:expr) => {
        $crate::ffi::handle::enter($handle, &mut |any| {
            $crate::ffi::handle::dispatch!(any, |$solver: $T| $body)
        })
    };
}
pub(super) use with_solver;

impl ukrylov_solver {
    fn claim(&self) -> Result<()> {
        if self.busy.swap(true, Ordering::Acquire) {
            fail!(
                InvalidState,
                "the solver is running: neither a callback nor another thread may call it now"
            );
        }
        Ok(())
    }
}

/// # Safety
/// `handle` must be NULL or live.
pub(super) unsafe fn enter(
    handle: *const ukrylov_solver,
    body: &mut dyn FnMut(&mut AnySolver) -> Result<()>,
) -> ukrylov_status {
    boundary(&mut || {
        // SAFETY: the caller's promise.
        let Some(handle) = (unsafe { handle.as_ref() }) else {
            fail!(InvalidArgument, "solver is NULL")
        };
        handle.claim()?;
        // SAFETY: the claim makes this the only reference.
        let solver = unsafe { &mut *handle.solver.get() };
        let outcome = contain_panic(&mut || body(solver));
        if let Err(Error::Internal(_)) = outcome {
            // The recycle space is the only state that a panic could leave partly updated.
            dispatch!(solver, |solver: T| solver.recycle_clear());
        }
        handle.busy.store(false, Ordering::Release);
        outcome
    })
}

/// Creates a solver of the given scalar type and stores it in *out. n is the number of rows on this
/// rank, and may be 0. The workspace is allocated by the first solve. On failure *out is not
/// written. Free the solver with ukrylov_destroy.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ukrylov_create(
    scalar: ukrylov_scalar,
    n: i64,
    out: *mut *mut ukrylov_solver,
) -> ukrylov_status {
    boundary(&mut || {
        // SAFETY: the module's contract.
        let (out, rows) = (unsafe { Out::new(out, 1, "out") }?, size(n, "n")?);
        let solver = UnsafeCell::new(with_scalar!(scalar, T => Solver::<T>::new(rows)?.into()));
        out.write(&[try_into_heap(ukrylov_solver { busy: AtomicBool::new(false), solver })?]);
        Ok(())
    })
}

/// Frees a solver and stops its worker threads. The call does nothing if solver is NULL, or if it
/// is made from one of that solver's own callbacks.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ukrylov_destroy(solver: *mut ukrylov_solver) {
    boundary(&mut || {
        // SAFETY: the module's contract; `ukrylov_create` boxed the handle, and a successful claim
        // shows that no call is using it.
        unsafe {
            if let Some(handle) = solver.as_ref() {
                handle.claim()?;
                drop(Box::from_raw(solver));
            }
        }
        Ok(())
    });
}
