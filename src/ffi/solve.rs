//! The solve, and what can be asked about it afterwards.

use super::arguments::{HostBlock, Out, size};
use super::handle::{ukrylov_solver, with_solver};
use super::status::ukrylov_status;
use crate::error::fail;
use crate::solver::Counter;
use std::ffi::c_void;

/// A measure of the last solve.
pub type ukrylov_counter = i32;

/// Columns that the operator was applied to, those of every check included.
pub const UKRYLOV_COUNT_MATVECS: ukrylov_counter = 1;
/// Applications of the operator to a block.
pub const UKRYLOV_COUNT_OPERATOR_CALLS: ukrylov_counter = 2;
/// Cycles.
pub const UKRYLOV_COUNT_CYCLES: ukrylov_counter = 3;
/// Sums over the ranks, counted also when no allreduce is set.
pub const UKRYLOV_COUNT_REDUCTIONS: ukrylov_counter = 4;
/// Columns that the preconditioner or the shifted inverse was applied to.
pub const UKRYLOV_COUNT_PRECONDITIONER: ukrylov_counter = 5;
/// Bytes of workspace on this rank, the recycle space included.
pub const UKRYLOV_COUNT_WORKSPACE_BYTES: ukrylov_counter = 6;

/// Solves (A + shift_i M) x_i = b_i for every shift, and renews the recycle space.
///
/// b has nrhs columns: one for each shift, or one that all share. x has one for each shift. With no
/// shifts set, both have nrhs columns and the systems are A X = B. ldb and ldx are at least n, the
/// padding is never touched, and b and x must not overlap. x is read only with initial_guess=given.
///
/// UKRYLOV_OK means that every residual, recomputed from x, meets the tolerance (unless
/// verify=off). After any early end x holds the best finite iterate; a refused call leaves it alone.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ukrylov_solve(
    solver: *mut ukrylov_solver,
    nrhs: i64,
    b: *const c_void,
    ldb: i64,
    x: *mut c_void,
    ldx: i64,
) -> ukrylov_status {
    // SAFETY: the module's contract; the blocks are checked not to overlap.
    unsafe {
        with_solver!(solver, |solver: T| {
            let blocks = size(nrhs, "nrhs").and_then(|nrhs| {
                let systems = solver.systems(nrhs)?;
                let b = HostBlock::<T>::new(b, solver.rows(), nrhs, ldb, ["b", "ldb"])?;
                let x = HostBlock::<T>::new(x, solver.rows(), systems, ldx, ["x", "ldx"])?;
                if b.overlaps(&x) {
                    fail!(InvalidArgument, "b and x overlap; give x memory of its own");
                }
                Ok((b.read(), x.write()))
            });
            solver.solve_if(blocks)
        })
    }
}

/// Writes ||b_i - (A + shift_i M) x_i|| / ||b_i|| for the first count systems of the last solve; 0
/// for a zero b_i. These are true residuals, or the recurrence's where a check was turned off, past
/// the budget or kept from running by a failure. That of a guess never measured is infinity.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ukrylov_get_residuals(
    solver: *const ukrylov_solver,
    count: i64,
    relative: *mut f64,
) -> ukrylov_status {
    // SAFETY: the module's contract.
    unsafe {
        with_solver!(solver, |solver: T| {
            let out = Out::new(relative, size(count, "count")?, "relative")?;
            let Some(residuals) = solver.residuals() else {
                fail!(InvalidState, "there has been no solve yet")
            };
            if count as usize > residuals.len() {
                fail!(
                    InvalidArgument,
                    "count = {count}, and the last solve had {} systems",
                    residuals.len()
                );
            }
            out.write(residuals);
            Ok(())
        })
    }
}

/// Writes a measure of the last solve to *out; 0 before the first.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ukrylov_get_count(
    solver: *const ukrylov_solver,
    counter: ukrylov_counter,
    out: *mut i64,
) -> ukrylov_status {
    // SAFETY: the module's contract.
    unsafe {
        with_solver!(solver, |solver: T| {
            let count = solver.count(match counter {
                UKRYLOV_COUNT_MATVECS => Counter::Matvecs,
                UKRYLOV_COUNT_OPERATOR_CALLS => Counter::OperatorCalls,
                UKRYLOV_COUNT_CYCLES => Counter::Cycles,
                UKRYLOV_COUNT_REDUCTIONS => Counter::Reductions,
                UKRYLOV_COUNT_PRECONDITIONER => Counter::Preconditioner,
                UKRYLOV_COUNT_WORKSPACE_BYTES => Counter::WorkspaceBytes,
                _ => fail!(InvalidArgument, "counter = {counter} is not a ukrylov_counter"),
            });
            Out::new(out, 1, "out")?.write(&[i64::try_from(count).unwrap_or(i64::MAX)]);
            Ok(())
        })
    }
}
