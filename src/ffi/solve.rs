//! The solve, and what can be asked about it afterwards.

use super::arguments::{HostBlock, Out, size};
use super::handle::{ukrylov_solver, with_solver};
use super::status::{UKRYLOV_OUT_OF_MEMORY, ukrylov_status};
use crate::error::{Error, fail};
use crate::problem::{Request, Wanted, check_count};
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
/// Bytes of workspace on this rank, the recycle space and any factors included.
pub const UKRYLOV_COUNT_WORKSPACE_BYTES: ukrylov_counter = 6;
/// Factorisations, complete or incomplete.
pub const UKRYLOV_COUNT_FACTORIZATIONS: ukrylov_counter = 7;

/// Solves (A + shift_i M) x_i = b_i for every shift. A restarted method also renews the recycle space.
///
/// b has nrhs columns: one for each shift, or one that all share. x has one for each shift. With no
/// shifts set, both have nrhs columns and the systems are A X = B. ldb and ldx are at least n, the
/// padding is never touched, and b and x must not overlap. What x holds on entry matters only with
/// initial_guess=given. During the call x may serve as workspace, so no callback should read it.
///
/// UKRYLOV_OK means that every residual, recomputed from x, meets the tolerance (unless
/// verify=off). After any early end x holds the best finite iterate; a refused call leaves it alone.
///
/// A rank that could not allocate b or x passes NULL for both and UKRYLOV_OUT_OF_MEMORY as nrhs.
/// Every rank then returns that status, also from ukrylov_solve_sources, _sums or _projections.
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
            if nrhs == i64::from(UKRYLOV_OUT_OF_MEMORY) && b.is_null() && x.is_null() {
                let cause = "the caller could not allocate b or x on this rank";
                return solver.solve_if(Err(Error::OutOfMemory(cause.into())));
            }
            let blocks = size(nrhs, "nrhs").and_then(|nrhs| {
                let systems = solver.systems(nrhs)?;
                let b = HostBlock::<T>::new(b, solver.rows(), nrhs, ldb, ["b", "ldb"])?;
                let x = HostBlock::<T>::new(x, solver.rows(), systems, ldx, ["x", "ldx"])?;
                x.check_apart("x", &[(&b, "b")])?;
                Ok(Request {
                    b: b.read(),
                    wanted: Wanted::Solutions { paired: true },
                    result: x.write(),
                })
            });
            solver.solve_if(blocks)
        })
    }
}

/// Solves (A + shift_i M) x_ij = b_j for every shift i and each of the nsources columns of b.
///
/// With s shifts (one shift of 0 if none is set), column i + s*j of x is x_ij, and that is also its
/// number in ukrylov_get_residuals and for the monitor. All else is as for ukrylov_solve.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ukrylov_solve_sources(
    solver: *mut ukrylov_solver,
    nsources: i64,
    b: *const c_void,
    ldb: i64,
    x: *mut c_void,
    ldx: i64,
) -> ukrylov_status {
    // SAFETY: the module's contract; the blocks are checked not to overlap.
    unsafe {
        with_solver!(solver, |solver: T| {
            let call = size(nsources, "nsources").and_then(|sources| {
                let (_, systems) = solver.pairs(sources)?;
                let b = HostBlock::<T>::new(b, solver.rows(), sources, ldb, ["b", "ldb"])?;
                let x = HostBlock::<T>::new(x, solver.rows(), systems, ldx, ["x", "ldx"])?;
                x.check_apart("x", &[(&b, "b")])?;
                Ok(Request {
                    b: b.read(),
                    wanted: Wanted::Solutions { paired: false },
                    result: x.write(),
                })
            });
            solver.solve_if(call)
        })
    }
}

/// Returns weighted sums of the x_ij of ukrylov_solve_sources, and holds at most 128 of the x_ij at a
/// time: column m + nsums*j of y is the sum over i of weights[i + s*m] * x_ij. The weights are in
/// the solver's scalar type, and the same on every rank. y must overlap neither b nor weights.
///
/// UKRYLOV_OK means that the same sum of the true residuals is no longer than the sum of
/// |weight| * tolerance (unless verify=off). There is no x, so initial_guess=given is refused.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ukrylov_solve_sums(
    solver: *mut ukrylov_solver,
    nsources: i64,
    b: *const c_void,
    ldb: i64,
    nsums: i64,
    weights: *const c_void,
    y: *mut c_void,
    ldy: i64,
) -> ukrylov_status {
    // SAFETY: the module's contract; the blocks are checked not to overlap.
    unsafe {
        with_solver!(solver, |solver: T| {
            let call = size(nsources, "nsources").and_then(|sources| {
                let ((shifts, _), sums) = (solver.pairs(sources)?, size(nsums, "nsums")?);
                check_count(sums, "nsums")?;
                let b = HostBlock::<T>::new(b, solver.rows(), sources, ldb, ["b", "ldb"])?;
                let weights = HostBlock::<T>::packed(weights, shifts, sums, "weights")?;
                let y = HostBlock::<T>::new(y, solver.rows(), sums * sources, ldy, ["y", "ldy"])?;
                y.check_apart("y", &[(&b, "b"), (&weights, "weights")])?;
                Ok(Request { b: b.read(), wanted: Wanted::Sums(weights.read()), result: y.write() })
            });
            solver.solve_if(call)
        })
    }
}

/// Returns projections of the x_ij of ukrylov_solve_sources on the nleft columns of left, and holds at
/// most 128 of the x_ij at a time: g[p + nleft*(i + s*j)] = left_p^H x_ij, whole on every rank.
/// left may be b, and g must overlap neither.
///
/// Where x is never formed, UKRYLOV_OK means that every recurrence has met its tolerance, and that
/// the true residual of one shift of each source bears that out (unless verify=off). A small residual
/// does not bound the relative error of a small g. initial_guess=given is refused.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ukrylov_solve_projections(
    solver: *mut ukrylov_solver,
    nsources: i64,
    b: *const c_void,
    ldb: i64,
    nleft: i64,
    left: *const c_void,
    ldl: i64,
    g: *mut c_void,
) -> ukrylov_status {
    // SAFETY: the module's contract; the blocks are checked not to overlap.
    unsafe {
        with_solver!(solver, |solver: T| {
            let call = size(nsources, "nsources").and_then(|sources| {
                let ((_, systems), lefts) = (solver.pairs(sources)?, size(nleft, "nleft")?);
                check_count(lefts, "nleft")?;
                let b = HostBlock::<T>::new(b, solver.rows(), sources, ldb, ["b", "ldb"])?;
                let left = HostBlock::<T>::new(left, solver.rows(), lefts, ldl, ["left", "ldl"])?;
                let g = HostBlock::<T>::packed(g, lefts, systems, "g")?;
                g.check_apart("g", &[(&b, "b"), (&left, "left")])?;
                Ok(Request {
                    b: b.read(),
                    wanted: Wanted::Projections(left.read()),
                    result: g.write(),
                })
            });
            solver.solve_if(call)
        })
    }
}

/// Writes ||b_i - (A + shift_i M) x_i|| / ||b_i|| for the first count systems of the last solve; 0
/// for a zero b_i. These are true residuals, or the recurrence's where a check was turned off, past
/// the budget or kept from running by a failure. That of a guess never measured is infinity.
/// For an x that was never formed it is the recurrence's, raised by the error that the checks found.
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
                UKRYLOV_COUNT_FACTORIZATIONS => Counter::Factorizations,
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
