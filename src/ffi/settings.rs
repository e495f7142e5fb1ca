//! Shifts and options.

use super::arguments::{size, slice, text as c_text};
use super::handle::{ukrylov_solver, with_solver};
use super::status::ukrylov_status;
use crate::error::{Error, Result};
use std::ffi::{c_char, c_void};

/// A Krylov method. If you choose one, the solver uses it. The exceptions are CG and MINRES, which
/// the solver replaces if A turns out not to be Hermitian or the iteration stalls.
pub type ukrylov_method = i32;

/// The default. The solver chooses the method and its parameters to suit the problem.
pub const UKRYLOV_METHOD_AUTO: ukrylov_method = 0;
/// Unprojected recycled shifted block GMRES. With recycle_dim=0 this is shifted block GMRES
/// (sbGMRES).
pub const UKRYLOV_METHOD_GMRES: ukrylov_method = 1;
/// Unprojected recycled shifted block FOM (the full orthogonalisation method). With recycle_dim=0
/// this is shifted block FOM (sbFOM).
pub const UKRYLOV_METHOD_FOM: ukrylov_method = 2;
/// Projected recycled shifted block GMRES (rsbGMRES).
pub const UKRYLOV_METHOD_PROJECTED_GMRES: ukrylov_method = 3;
/// Multi-shift conjugate gradients, for real or complex shifts. Choosing it declares that A is
/// Hermitian.
pub const UKRYLOV_METHOD_CG: ukrylov_method = 4;
/// Multi-shift MINRES. Choosing it declares that A is Hermitian. It cannot be used with a mass
/// matrix or a preconditioner.
pub const UKRYLOV_METHOD_MINRES: ukrylov_method = 5;

/// Applies options in text form. The typed setters use this, so that the table of options does all
/// validation.
///
/// # Safety
/// `solver` must be NULL or live.
unsafe fn set(solver: *mut ukrylov_solver, text: Result<String>) -> ukrylov_status {
    // SAFETY: the caller's promise.
    unsafe { with_solver!(solver, |solver: T| solver.set_options(&text.clone()?)) }
}

/// Sets the shifts by copying count values of the solver's scalar type. count is at most 2^20.
/// Shifts may be repeated, and may change between solves. With count = 0 there are no shifts, and a
/// solve computes the solution of A X = B.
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

/// Sets one relative tolerance per shift by copying count values. They replace the option rtol, and
/// atol still applies. count = 0 unsets them. A solve returns UKRYLOV_INVALID_STATE if the number
/// of tolerances differs from the number of shifts.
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

/// Sets the Krylov method. This is the same as setting the option method.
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

/// Sets the relative and absolute tolerances. System i has converged when
///
///   ||b_i - (A + shift_i M) x_i|| <= max(rtol ||b_i||, atol).
///
/// By default rtol is 1e-8 (1e-5 in single precision) and atol is 0. If both are 0, a solve runs
/// until it reaches max_matvecs or max_cycles, or until every residual is exactly 0.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ukrylov_set_tolerance(
    solver: *mut ukrylov_solver,
    rtol: f64,
    atol: f64,
) -> ukrylov_status {
    // SAFETY: the module's contract.
    unsafe { set(solver, Ok(format!("rtol={rtol:e} atol={atol:e}"))) }
}

/// Sets the number of block steps between two restarts, which must be at least 1. The option
/// cycle_length=auto restores the default, which lets the solver choose.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ukrylov_set_cycle_length(
    solver: *mut ukrylov_solver,
    block_steps: i64,
) -> ukrylov_status {
    // SAFETY: the module's contract.
    unsafe { set(solver, Ok(format!("cycle_length={block_steps}"))) }
}

/// Sets the maximum number of vectors in the recycle space. k = 0 turns recycling off. The option
/// recycle_dim=auto restores the default, which lets the solver choose.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ukrylov_set_recycle_dim(
    solver: *mut ukrylov_solver,
    k: i64,
) -> ukrylov_status {
    // SAFETY: the module's contract.
    unsafe { set(solver, Ok(format!("recycle_dim={k}"))) }
}

/// Sets options from key=value pairs, such as "method=fom rtol=1e-10". Pairs are separated by
/// spaces, commas or line breaks, and letter case is ignored. If any pair is invalid, none is
/// applied. Each key is listed here with its default value first:
///
///   method             auto, gmres, fom, projected_gmres, cg, minres
///   rtol               1e-8 (1e-5 in single precision), or another relative tolerance
///   atol               0, or another absolute tolerance
///   cycle_length       auto, or the number of block steps per cycle
///   recycle_dim        auto, or the maximum number of recycled vectors
///   recycle_shift      auto, first, cycle, or a number: the shift that recycling targets
///   extraction         auto, harmonic, harmonic_image, ritz: the kind of vector to recycle
///   recycle_update     on, off: off leaves the recycle space unchanged
///   initial_guess      zero, given: given starts from the contents of x
///   max_matvecs        auto (100,000 per system), or a count
///   max_cycles         none, or a count
///   max_memory         none, or the bytes of workspace allowed on this rank, such as 2gib
///   verify             on, off: off skips the final check of the true residuals
///   hermitian          auto, on, off: on declares that A equals its conjugate transpose
///   operator_cost      auto, measure, or the floating-point operations per row of one matvec
///   polynomial_degree  auto, or 1 (no polynomial preconditioner) to 64
///   preconditioner     auto, none, jacobi, ilu, lu: what to build from a ukrylov_matrix
///   precision          auto, full, mixed: mixed iterates in single precision
///   threads            auto, or a count
///   monitor_setup      off, on: on also calls the monitor during a factorisation
///   verbose            0, 1: 1 prints the solver's choices and one line per cycle to stderr
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ukrylov_set_options(
    solver: *mut ukrylov_solver,
    text: *const c_char,
) -> ukrylov_status {
    // SAFETY: the module's contract.
    unsafe { with_solver!(solver, |solver: T| solver.set_options(c_text(text, "text")?)) }
}
