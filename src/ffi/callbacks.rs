//! The host's functions, and the calls that set them.

use super::arguments::slice;
use super::floating_point::in_host_environment;
use super::handle::{ukrylov_solver, with_solver};
use super::status::ukrylov_status;
use crate::operator::{Apply, ShiftedApply};
use std::ffi::{c_int, c_void};
use std::ops::ControlFlow;

/// Applies a linear map to the ncols columns of x, each of n rows, and writes all of y. The blocks
/// are column-major, in the solver's scalar type, and do not overlap. Returns 0, or nonzero to end
/// the solve with UKRYLOV_CALLBACK_FAILED.
///
/// Like every callback it runs on the thread that called the library, may use other solvers, and
/// must return rather than throw or jump out.
pub type ukrylov_apply_fn = Option<
    unsafe extern "C" fn(
        user: *mut c_void,
        n: i64,
        ncols: i64,
        x: *const c_void,
        ldx: i64,
        y: *mut c_void,
        ldy: i64,
    ) -> c_int,
>;

/// As ukrylov_apply_fn, for a preconditioner that is told each column's shift: column j of y
/// approximates (A + shifts[j] M)^-1 times column j of x. The shifts are in the solver's scalar type.
pub type ukrylov_shifted_apply_fn = Option<
    unsafe extern "C" fn(
        user: *mut c_void,
        n: i64,
        ncols: i64,
        shifts: *const c_void,
        x: *const c_void,
        ldx: i64,
        y: *mut c_void,
        ldy: i64,
    ) -> c_int,
>;

/// Replaces each of count values by its sum over all ranks, with the same bits on every rank.
/// Returns 0, or nonzero to end the solve with UKRYLOV_CALLBACK_FAILED.
pub type ukrylov_allreduce_fn =
    Option<unsafe extern "C" fn(user: *mut c_void, values: *mut f64, count: i64) -> c_int>;

/// Called after cycle 1, 2, ... with the matvecs so far and each system's absolute residual 2-norm,
/// as the recurrence has it. The last cycle of a round gives the checked norm of a converged system.
/// nshifts is the number of systems, which is sources times shifts where
/// each goes with each. Returns 0, or nonzero to end the solve with UKRYLOV_STOPPED.
pub type ukrylov_monitor_fn = Option<
    unsafe extern "C" fn(
        user: *mut c_void,
        cycle: i64,
        matvecs: i64,
        nshifts: i64,
        residual_norms: *const f64,
    ) -> c_int,
>;

fn outcome(callback: impl FnOnce() -> c_int) -> Result<(), i32> {
    match in_host_environment(callback) {
        0 => Ok(()),
        code => Err(code),
    }
}

/// # Safety
/// `apply` must be safe to call with `user` for as long as the result is used.
unsafe fn closure<T>(apply: ukrylov_apply_fn, user: *mut c_void) -> Option<Box<Apply<'static, T>>> {
    let apply = apply?;
    Some(Box::new(move |x, y| {
        let (rows, columns) = (x.rows() as i64, x.count() as i64);
        let ((x, ldx), (y, ldy)) = (x.into_raw(), y.into_raw());
        // SAFETY: the caller's promise; both blocks are the library's own, with these dimensions.
        outcome(|| unsafe {
            apply(user, rows, columns, x.cast(), ldx as i64, y.cast(), ldy as i64)
        })
    }))
}

/// Sets the operator, y = A x without any shift, in place of an earlier operator or matrix.
/// A NULL function unsets it. A may change between solves unannounced. A solve that reuses the recycle
/// space tests it with one matvec, and if A has changed spends one more on each vector that it keeps.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ukrylov_set_operator(
    solver: *mut ukrylov_solver,
    apply: ukrylov_apply_fn,
    user: *mut c_void,
) -> ukrylov_status {
    // SAFETY: the module's contract.
    unsafe {
        with_solver!(solver, |solver: T| {
            solver.set_operator(closure(apply, user));
            Ok(())
        })
    }
}

/// The same for a real A: the function gets real columns of the solver's precision, also in a complex solver. A complex
/// column then takes two, and the matvecs count the real ones. With real sources, the Krylov basis
/// stays real for complex shifts.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ukrylov_set_real_operator(
    solver: *mut ukrylov_solver,
    apply: ukrylov_apply_fn,
    user: *mut c_void,
) -> ukrylov_status {
    // SAFETY: the module's contract.
    unsafe {
        with_solver!(solver, |solver: T| {
            solver.set_real_operator(closure(apply, user));
            Ok(())
        })
    }
}

/// For a double-precision solver: the same A on columns of float or float complex, and of float if the
/// operator is real. The iteration may use it, and every check uses the operator itself. The matvecs
/// count both. It stays set when the operator is replaced, and is not used beside a ukrylov_matrix. If it
/// proves wrong or overflows, the solve goes on without it. A NULL function unsets it.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ukrylov_set_single_operator(
    solver: *mut ukrylov_solver,
    apply: ukrylov_apply_fn,
    user: *mut c_void,
) -> ukrylov_status {
    // SAFETY: the module's contract.
    unsafe {
        with_solver!(solver, |solver: T| solver
            .set_single_operators(closure(apply, user), closure(apply, user)))
    }
}

/// Sets the mass matrix, y = M x, so that the systems are (A + shift_i M) x_i = b_i.
/// M may be indefinite, singular or unsymmetric. A NULL function restores M = I.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ukrylov_set_mass(
    solver: *mut ukrylov_solver,
    apply: ukrylov_apply_fn,
    user: *mut c_void,
) -> ukrylov_status {
    // SAFETY: the module's contract.
    unsafe {
        with_solver!(solver, |solver: T| {
            solver.set_mass(closure(apply, user));
            Ok(())
        })
    }
}

/// Sets the damping matrix, y = D x, in place of an earlier function or matrix. The systems are then
/// (A + shift_i D + shift_i^2 M) x_i = b_i, so the shift i omega gives K + i omega D - omega^2 M. The tolerance
/// applies to the residual of that quadratic, a preconditioner approximates its inverse, and the function for
/// shift-and-invert is (A + tau D + tau^2 M)^-1. D may be singular or unsymmetric. A NULL function unsets it.
/// A change between a damped family and an undamped one empties the recycle space. While D is set, the calls that
/// read, set, update, save or load that space are refused, and so is ukrylov_apply_function.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ukrylov_set_damping(
    solver: *mut ukrylov_solver,
    apply: ukrylov_apply_fn,
    user: *mut c_void,
) -> ukrylov_status {
    // SAFETY: the module's contract.
    unsafe {
        with_solver!(solver, |solver: T| {
            solver.set_damping(closure(apply, user));
            Ok(())
        })
    }
}

/// Sets a preconditioner that all shifts share: y approximates (A + shift M)^-1 x for some shift
/// near the hardest. It may vary from call to call. The tolerance still applies to the original
/// residual. A NULL function unsets it. A solve refuses it together with shift-invert.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ukrylov_set_preconditioner(
    solver: *mut ukrylov_solver,
    apply: ukrylov_apply_fn,
    user: *mut c_void,
) -> ukrylov_status {
    // SAFETY: the module's contract.
    unsafe {
        with_solver!(solver, |solver: T| {
            solver.set_preconditioner(closure(apply, user));
            Ok(())
        })
    }
}

/// Sets a preconditioner for each shift, in place of the shared one, which in turn replaces this. All
/// shifts and sources then grow one search space. A NULL function unsets either.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ukrylov_set_shifted_preconditioner(
    solver: *mut ukrylov_solver,
    apply: ukrylov_shifted_apply_fn,
    user: *mut c_void,
) -> ukrylov_status {
    // SAFETY: the module's contract; the blocks are the library's own, and there is a shift a column.
    unsafe {
        with_solver!(solver, |solver: T| {
            solver.set_shifted_preconditioner(apply.map(|apply| -> Box<ShiftedApply<T>> {
                Box::new(move |shifts, x, y| {
                    let (rows, columns) = (x.rows() as i64, x.count() as i64);
                    let ((x, ldx), (y, ldy)) = (x.into_raw(), y.into_raw());
                    outcome(|| {
                        apply(
                            user,
                            rows,
                            columns,
                            shifts.as_ptr().cast(),
                            x.cast(),
                            ldx as i64,
                            y.cast(),
                            ldy as i64,
                        )
                    })
                })
            }));
            Ok(())
        })
    }
}

/// Sets shift-and-invert: y = (A + tau M)^-1 x, with *tau in the solver's scalar type. One Krylov
/// space then serves all shifts, fastest those near tau. The operator is still needed, to check the
/// residuals. An inverse that proves inexact is used as a preconditioner instead. A NULL function
/// unsets it, and tau is then not read.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ukrylov_set_shift_invert(
    solver: *mut ukrylov_solver,
    tau: *const c_void,
    apply: ukrylov_apply_fn,
    user: *mut c_void,
) -> ukrylov_status {
    // SAFETY: the module's contract.
    unsafe {
        with_solver!(solver, |solver: T| match closure(apply, user) {
            Some(inverse) =>
                solver.set_shift_invert(Some((slice::<T>(tau.cast(), 1, "tau")?[0], inverse))),
            None => solver.set_shift_invert(None),
        })
    }
}

/// Distributes the solver: each rank holds some rows, perhaps none, and this function sums over the
/// ranks. Every solve and ukrylov_recycle_update are then collective, need the same shifts and
/// options on every rank, and return the same status on all; every other call stays local. When a
/// callback fails on one rank, the callbacks are still called up to the next sum, so that halo
/// exchanges stay matched. The ranks may run on different processors of one architecture, with
/// one version of the C library. A NULL function unsets it.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ukrylov_set_allreduce(
    solver: *mut ukrylov_solver,
    allreduce: ukrylov_allreduce_fn,
    user: *mut c_void,
) -> ukrylov_status {
    // SAFETY: the module's contract; the callback gets the slice's own pointer and length.
    unsafe {
        let sum = allreduce.map(|sum| {
            move |values: &mut [f64]| {
                outcome(|| sum(user, values.as_mut_ptr(), values.len() as i64))
            }
        });
        with_solver!(solver, |solver: T| {
            solver.set_allreduce(sum.map(|sum| Box::new(sum) as _));
            Ok(())
        })
    }
}

/// Sets a function to call after each cycle. A NULL function unsets it. Ranks may differ in
/// whether they have one; if any stops, all do. With the option monitor_setup=on it is also called
/// during a long factorisation.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ukrylov_set_monitor(
    solver: *mut ukrylov_solver,
    monitor: ukrylov_monitor_fn,
    user: *mut c_void,
) -> ukrylov_status {
    // SAFETY: the module's contract; the callback gets the slice's own pointer and length.
    unsafe {
        let monitor = monitor.map(|monitor| {
            move |cycle: u64, matvecs: u64, norms: &[f64]| {
                let call = || {
                    monitor(user, cycle as i64, matvecs as i64, norms.len() as i64, norms.as_ptr())
                };
                if in_host_environment(call) == 0 {
                    ControlFlow::Continue(())
                } else {
                    ControlFlow::Break(())
                }
            }
        });
        with_solver!(solver, |solver: T| {
            solver.set_monitor(monitor.map(|monitor| Box::new(monitor) as _));
            Ok(())
        })
    }
}
