//! The solver handle, and its scalar type.

use super::arguments::{Out, size};
use super::status::{boundary, contain_panic, ukrylov_status};
use crate::error::{Error, Result, fail};
use crate::solver::Solver;
use num_complex::Complex64;
use std::cell::UnsafeCell;
use std::sync::atomic::{AtomicBool, Ordering};

/// The type of the numbers in a solver's shifts and blocks, or in a matrix.
pub type ukrylov_scalar = i32;

/// double.
pub const UKRYLOV_DOUBLE: ukrylov_scalar = 1;
/// Two doubles, the real part first: double complex, std::complex<double>, complex(c_double_complex).
pub const UKRYLOV_DOUBLE_COMPLEX: ukrylov_scalar = 2;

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
            other => {
                $crate::error::fail!(
                    InvalidArgument,
                    "scalar = {other} is neither UKRYLOV_DOUBLE nor UKRYLOV_DOUBLE_COMPLEX"
                )
            }
        }
    };
}
pub(super) use with_scalar;

pub(super) fn scalar_tag(complex: bool) -> ukrylov_scalar {
    if complex { UKRYLOV_DOUBLE_COMPLEX } else { UKRYLOV_DOUBLE }
}

/// A solver: the problem, the options, the workspace and the recycle space.
/// Handles share nothing, so each may be used on a thread of its own.
pub struct ukrylov_solver {
    /// Set during a call, so that a callback cannot reach the solver a second time.
    busy: AtomicBool,
    solver: UnsafeCell<AnySolver>,
}

pub(super) enum AnySolver {
    Real(Solver<'static, f64>),
    Complex(Solver<'static, Complex64>),
}

/// The body of a C function on a solver handle: `$body` sees it as `$solver`, with scalars `$T`.
macro_rules! with_solver {
    ($handle:expr, |$solver:ident: $T:ident| $body:expr) => {
        $crate::ffi::handle::enter($handle, |any| match any {
            $crate::ffi::handle::AnySolver::Real($solver) => {
                #[allow(dead_code)]
                type $T = f64;
                $body
            }
            $crate::ffi::handle::AnySolver::Complex($solver) => {
                #[allow(dead_code)]
                type $T = num_complex::Complex64;
                $body
            }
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
    body: impl FnOnce(&mut AnySolver) -> Result<()>,
) -> ukrylov_status {
    boundary(|| {
        // SAFETY: the caller's promise.
        let Some(handle) = (unsafe { handle.as_ref() }) else {
            fail!(InvalidArgument, "solver is NULL")
        };
        handle.claim()?;
        // SAFETY: the claim makes this the only reference.
        let solver = unsafe { &mut *handle.solver.get() };
        let outcome = contain_panic(|| body(solver));
        match (&outcome, solver) {
            // The recycle space is the only state that a fault could leave half updated.
            (Err(Error::Internal(_)), AnySolver::Real(solver)) => solver.recycle_clear(),
            (Err(Error::Internal(_)), AnySolver::Complex(solver)) => solver.recycle_clear(),
            _ => {}
        }
        handle.busy.store(false, Ordering::Release);
        outcome
    })
}

/// Creates a solver for n rows on this rank, which may be 0, and stores it in *out.
/// The workspace is allocated by the first solve. On failure *out is not written.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ukrylov_create(
    scalar: ukrylov_scalar,
    n: i64,
    out: *mut *mut ukrylov_solver,
) -> ukrylov_status {
    boundary(|| {
        // SAFETY: the module's contract.
        let (out, rows) = (unsafe { Out::new(out, 1, "out") }?, size(n, "n")?);
        let solver = UnsafeCell::new(with_scalar!(scalar, T => Solver::<T>::new(rows)?.into()));
        out.write(&[Box::into_raw(Box::new(ukrylov_solver {
            busy: AtomicBool::new(false),
            solver,
        }))]);
        Ok(())
    })
}

impl From<Solver<'static, f64>> for AnySolver {
    fn from(solver: Solver<'static, f64>) -> Self {
        Self::Real(solver)
    }
}

impl From<Solver<'static, Complex64>> for AnySolver {
    fn from(solver: Solver<'static, Complex64>) -> Self {
        Self::Complex(solver)
    }
}

/// Frees a solver and ends its threads. NULL is fine. Called from one of the solver's own
/// callbacks, it does nothing.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ukrylov_destroy(solver: *mut ukrylov_solver) {
    boundary(|| {
        // SAFETY: the module's contract; `ukrylov_create` boxed it, and the claim shows it unused.
        unsafe {
            if let Some(handle) = solver.as_ref() {
                handle.claim()?;
                drop(Box::from_raw(solver));
            }
        }
        Ok(())
    });
}
