//! Shifts and options.

use super::arguments::{size, slice, text as c_text};
use super::handle::{ukrylov_solver, with_solver};
use super::status::ukrylov_status;
use crate::error::{Error, Result};
use std::ffi::{c_char, c_void};

/// A solution method. A named one runs as named. Only CG and MINRES give way to another, if the
/// problem proves not to suit them.
pub type ukrylov_method = i32;

/// Chooses method, sizes and extraction from the problem. The default.
pub const UKRYLOV_METHOD_AUTO: ukrylov_method = 0;
/// Unprojected recycled shifted block GMRES; sbGMRES with recycle_dim=0.
pub const UKRYLOV_METHOD_GMRES: ukrylov_method = 1;
/// Unprojected recycled shifted block FOM; sbFOM with recycle_dim=0.
pub const UKRYLOV_METHOD_FOM: ukrylov_method = 2;
/// Projected recycled shifted block GMRES (rsbGMRES).
pub const UKRYLOV_METHOD_PROJECTED_GMRES: ukrylov_method = 3;
/// Multi-shift conjugate gradients, for real or complex shifts. It declares that A is Hermitian.
pub const UKRYLOV_METHOD_CG: ukrylov_method = 4;
/// Multi-shift MINRES. It declares that A is Hermitian, and takes no mass matrix or preconditioner.
pub const UKRYLOV_METHOD_MINRES: ukrylov_method = 5;

/// Every typed setter goes through the options' one table.
///
/// # Safety
/// `solver` must be NULL or live.
unsafe fn set(solver: *mut ukrylov_solver, text: Result<String>) -> ukrylov_status {
    // SAFETY: the caller's promise.
    unsafe { with_solver!(solver, |solver: T| solver.set_options(&text?)) }
}

/// Copies count shifts, at most 2^20, in the solver's scalar type. They may repeat, and may change
/// between solves. With count = 0 a solve is of A X = B.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ukrylov_set_shifts(
    solver: *mut ukrylov_solver,
    count: i64,
    shifts: *const c_void,
) -> ukrylov_status {
    // SAFETY: the module's contract.
    unsafe {
        with_solver!(solver, |solver: T| {
            let count = size(count, "count")?;
            crate::problem::check_count(count, "count")?;
            solver.set_shifts(slice(shifts.cast(), count, "shifts")?)
        })
    }
}

/// Copies a relative tolerance for each shift, which takes the place of rtol; atol still applies.
/// count = 0 unsets them. A solve refuses a count that is not the number of shifts.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ukrylov_set_shift_tolerances(
    solver: *mut ukrylov_solver,
    count: i64,
    rtol: *const f64,
) -> ukrylov_status {
    // SAFETY: the module's contract.
    unsafe {
        with_solver!(solver, |solver: T| {
            let count = size(count, "count")?;
            crate::problem::check_count(count, "count")?;
            solver.set_shift_tolerances(slice(rtol, count, "rtol")?)
        })
    }
}

/// Sets the method; the option `method`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ukrylov_set_method(
    solver: *mut ukrylov_solver,
    method: ukrylov_method,
) -> ukrylov_status {
    let name = match method {
        UKRYLOV_METHOD_AUTO => Ok("auto"),
        UKRYLOV_METHOD_GMRES => Ok("gmres"),
        UKRYLOV_METHOD_FOM => Ok("fom"),
        UKRYLOV_METHOD_PROJECTED_GMRES => Ok("projected_gmres"),
        UKRYLOV_METHOD_CG => Ok("cg"),
        UKRYLOV_METHOD_MINRES => Ok("minres"),
        _ => Err(Error::InvalidArgument(format!("method = {method} is not a ukrylov_method"))),
    };
    // SAFETY: the module's contract.
    unsafe { set(solver, name.map(|name| format!("method={name}"))) }
}

/// System i is solved when ||b_i - (A + shift_i M) x_i|| <= max(rtol ||b_i||, atol). The defaults
/// are 1e-8 and 0. With both 0, a solve runs until max_matvecs or max_cycles ends it.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ukrylov_set_tolerance(
    solver: *mut ukrylov_solver,
    rtol: f64,
    atol: f64,
) -> ukrylov_status {
    // SAFETY: the module's contract.
    unsafe { set(solver, Ok(format!("rtol={rtol:e} atol={atol:e}"))) }
}

/// Sets the block steps in a cycle, at least 1. The option cycle_length=auto restores the default.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ukrylov_set_cycle_length(
    solver: *mut ukrylov_solver,
    block_steps: i64,
) -> ukrylov_status {
    // SAFETY: the module's contract.
    unsafe { set(solver, Ok(format!("cycle_length={block_steps}"))) }
}

/// Sets the most vectors to recycle; 0 turns recycling off. The option recycle_dim=auto restores
/// the default.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ukrylov_set_recycle_dim(
    solver: *mut ukrylov_solver,
    k: i64,
) -> ukrylov_status {
    // SAFETY: the module's contract.
    unsafe { set(solver, Ok(format!("recycle_dim={k}"))) }
}

/// Applies key=value pairs, split by spaces, commas or new lines, in any letter case, such as
/// "method=fom rtol=1e-10". If one pair is refused, none is applied. The keys, defaults first:
///
///   method             auto, gmres, fom, projected_gmres, cg, minres
///   rtol, atol         1e-8, 0
///   cycle_length       auto, or block steps a cycle
///   recycle_dim        auto, or the most vectors to recycle
///   recycle_shift      auto, first, cycle, or a number: the shift to extract for
///   extraction         auto, harmonic, harmonic_image, ritz
///   recycle_update     on, off: off keeps the recycle space as it is
///   initial_guess      zero, given: given starts from the contents of x
///   max_matvecs        auto (100,000 a system), or a count
///   max_cycles         none, or a count
///   max_memory         none, or bytes of workspace on this rank, such as 2gib
///   verify             on, off: off skips the closing check of the true residuals
///   hermitian          auto, on, off: on declares that A equals its conjugate transpose
///   operator_cost      auto, measure, or floating-point operations a row of one matvec
///   polynomial_degree  auto, or 1 (no polynomial preconditioner) to 64
///   preconditioner     auto, none, jacobi, ilu, lu: what to build from a ukrylov_matrix
///   precision          auto, full, mixed: mixed iterates in single precision
///   threads            auto, or a count
///   verbose            0, 1: 1 prints the choices made and a line a cycle on stderr
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ukrylov_set_options(
    solver: *mut ukrylov_solver,
    text: *const c_char,
) -> ukrylov_status {
    // SAFETY: the module's contract.
    unsafe { with_solver!(solver, |solver: T| solver.set_options(c_text(text, "text")?)) }
}
