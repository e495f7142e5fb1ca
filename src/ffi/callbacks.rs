//! The callback types, and the functions that set callbacks.

use super::arguments::slice;
use super::floating_point::in_host_environment;
use super::handle::{ukrylov_solver, with_solver};
use super::status::ukrylov_status;
use crate::operator::{Apply, ShiftedApply};
use std::ffi::{c_int, c_void};
use std::ops::ControlFlow;

/// A callback that applies a linear map to the ncols columns of x and overwrites the ncols columns
/// of y with the result. Both blocks have n rows, are column-major with leading dimensions ldx and
/// ldy, and do not overlap. They have the solver's scalar type unless the setter says otherwise.
/// Return 0 on success, or nonzero to end the solve with UKRYLOV_CALLBACK_FAILED.
///
/// Like every callback, it runs on the thread that called the library, and may use other solvers.
/// It must return normally, and not throw an exception or call longjmp.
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

/// A preconditioner callback that receives the shift of each column. It sets column j of y to an
/// approximation of `(A + shifts[j] M)^-1` times column j of x. The ncols shifts have the solver's
/// scalar type. The other arguments and the return value are those of ukrylov_apply_fn.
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

/// A callback that replaces each of the count values by its sum over all ranks, as MPI_Allreduce
/// does in place. The sums must be bitwise identical on every rank. Return 0 on success, or nonzero
/// to end the solve with UKRYLOV_CALLBACK_FAILED.
pub type ukrylov_allreduce_fn =
    Option<unsafe extern "C" fn(user: *mut c_void, values: *mut f64, count: i64) -> c_int>;

/// A callback that is called after each cycle with the number of the cycle (from 1), the matvecs so
/// far, and the absolute residual 2-norm of each system. Return 0 to continue, or nonzero to end
/// the solve with UKRYLOV_STOPPED.
///
/// nshifts is the number of systems. If every source is solved with every shift, that is the number
/// of sources times the number of shifts. The norms are the iteration's own estimates. In a cycle
/// that ends with a check of the true residuals, a converged system has its true norm instead.
pub type ukrylov_monitor_fn = Option<
    unsafe extern "C" fn(
        user: *mut c_void,
        cycle: i64,
        matvecs: i64,
        nshifts: i64,
        residual_norms: *const f64,
    ) -> c_int,
>;

fn call_host(callback: impl FnOnce() -> c_int) -> Result<(), i32> {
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
        call_host(|| unsafe {
            apply(user, rows, columns, x.cast(), ldx as i64, y.cast(), ldy as i64)
        })
    }))
}

/// Sets the callback that computes y = A x, without any shift. It replaces any earlier callback or
/// matrix for A, and a NULL function unsets A.
///
/// A may change between solves, and you need not tell the solver. A solve that reuses the recycle
/// space spends one matvec to test for a change. If A has changed, it spends one more matvec on
/// each recycled vector that it keeps.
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

/// Sets the callback that computes y = A x for a real A. It replaces any earlier callback or matrix
/// for A, and a NULL function unsets A.
///
/// Unlike the callback of ukrylov_set_operator, this one receives real columns in the solver's
/// precision even if the solver is complex. A complex column is passed as two real columns, and
/// counts as two matvecs. If the right-hand sides are real, the Krylov basis stays real even for
/// complex shifts.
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

/// Gives a double-precision solver a second callback that computes y = A x in single precision. The
/// columns are float complex if the main operator receives complex columns, and float if it
/// receives real ones. A NULL function unsets the callback.
///
/// The solver may iterate with this callback, but always checks residuals with the main operator.
/// Calls of both count as matvecs. If this callback turns out to be wrong or overflows, the solve
/// continues without it. It stays set when the main operator is replaced, and is not used while A
/// is a ukrylov_matrix.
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

/// Sets the callback that computes y = M x for the mass matrix in (A + shift_i M) x_i = b_i. It
/// replaces any earlier callback or matrix for M, and a NULL function restores M = I. M may be
/// indefinite, singular or unsymmetric.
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

/// Sets the callback that computes y = D x for a damping matrix D. It replaces any earlier callback
/// or matrix for D, and a NULL function unsets D. D may be singular or unsymmetric.
///
/// The systems become (A + shift_i D + shift_i^2 M) x_i = b_i, so an imaginary shift i omega gives
/// the matrix A + i omega D - omega^2 M. The tolerance applies to the residual of these systems,
/// and a preconditioner must approximate the inverse of their matrix. The callback for
/// shift-and-invert must apply (A + tau D + tau^2 M)^-1.
///
/// Switching between a damped and an undamped problem empties the recycle space. While D is set,
/// the calls that read, set, update, save or load the recycle space are rejected, and so is
/// ukrylov_apply_function.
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

/// Sets one preconditioner for all shifts. The callback sets y to an approximation of (A + shift
/// M)^-1 x, preferably for a shift near the one that converges most slowly. The approximation may
/// vary from call to call. The tolerance still applies to the unpreconditioned residual.
///
/// It replaces any earlier preconditioner, shared or shifted, and a NULL function unsets either
/// kind. A solve returns UKRYLOV_INVALID_STATE if both a preconditioner and shift-and-invert are
/// set.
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

/// Sets a preconditioner that depends on the shift: the callback receives the shift of each column.
/// The systems of all shifts and right-hand sides then build one common search space. It replaces
/// any earlier preconditioner, shared or shifted, and a NULL function unsets either kind.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ukrylov_set_shifted_preconditioner(
    solver: *mut ukrylov_solver,
    apply: ukrylov_shifted_apply_fn,
    user: *mut c_void,
) -> ukrylov_status {
    // SAFETY: the module's contract; the blocks are the library's own, and there is one shift per
    // column.
    unsafe {
        with_solver!(solver, |solver: T| {
            solver.set_shifted_preconditioner(apply.map(|apply| -> Box<ShiftedApply<T>> {
                Box::new(move |shifts, x, y| {
                    let (rows, columns) = (x.rows() as i64, x.count() as i64);
                    let ((x, ldx), (y, ldy)) = (x.into_raw(), y.into_raw());
                    call_host(|| {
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

/// Turns on shift-and-invert. The callback computes y = (A + tau M)^-1 x, where tau points to one
/// value of the solver's scalar type. All shifts then share one Krylov space, and those near tau
/// converge fastest. A NULL function turns shift-and-invert off, and tau is then not read.
///
/// The operator A must still be set, because the solver checks the residuals with it. If the
/// inverse turns out to be inexact, the solver uses it as an ordinary preconditioner instead.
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

/// Makes the solver distributed. Each rank holds some of the rows, possibly none, and the callback
/// sums values over all ranks. A NULL function unsets the callback.
///
/// Every solve and ukrylov_recycle_update are then collective: all ranks must call them with the
/// same shifts and options, and all receive the same status. Every other call stays local. If a
/// callback fails on one rank, the solver keeps calling the callbacks until the next sum, so that
/// halo exchanges stay matched. The ranks may run on different processors, provided that they have
/// the same architecture and the same version of libc.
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
                call_host(|| sum(user, values.as_mut_ptr(), values.len() as i64))
            }
        });
        with_solver!(solver, |solver: T| {
            solver.set_allreduce(sum.map(|sum| Box::new(sum) as _));
            Ok(())
        })
    }
}

/// Sets a callback that is called after each cycle and can stop the solve. With the option
/// monitor_setup=on it is also called during a long factorisation. A NULL function unsets it. In a
/// distributed solve not every rank needs a monitor, and all ranks stop if any monitor asks to.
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
