//! The solve functions, and the queries about the last solve.

use super::arguments::{HostBlock, Out, size};
use super::handle::{ukrylov_solver, with_solver};
use super::status::{UKRYLOV_OUT_OF_MEMORY, ukrylov_status};
use crate::error::{Error, fail};
use crate::problem::{Request, Wanted, check_count};
use crate::solver::Counter;
use std::ffi::c_void;

/// A statistic of the last solve, which ukrylov_get_count returns.
pub type ukrylov_counter = i32;

/// The number of columns that A was applied to, including those for checking residuals.
pub const UKRYLOV_COUNT_MATVECS: ukrylov_counter = 1;
/// The number of times that A was applied to a block of one or more columns.
pub const UKRYLOV_COUNT_OPERATOR_CALLS: ukrylov_counter = 2;
/// The number of cycles.
pub const UKRYLOV_COUNT_CYCLES: ukrylov_counter = 3;
/// The number of sums over the ranks. They are counted even if no allreduce callback is set.
pub const UKRYLOV_COUNT_REDUCTIONS: ukrylov_counter = 4;
/// The number of columns that the preconditioner or (A + tau M)^-1 was applied to.
pub const UKRYLOV_COUNT_PRECONDITIONER: ukrylov_counter = 5;
/// The bytes of workspace on this rank, including the recycle space and any factors.
pub const UKRYLOV_COUNT_WORKSPACE_BYTES: ukrylov_counter = 6;
/// The number of complete and incomplete factorisations.
pub const UKRYLOV_COUNT_FACTORIZATIONS: ukrylov_counter = 7;

/// Solves (A + shift_i M) x_i = b_i for every shift. A restarted method also updates the recycle
/// space.
///
/// b has nrhs columns: either one per shift, or a single column that all shifts share. x has one
/// column per shift. If no shifts are set, b and x both have nrhs columns, and the problem to be
/// solved is A X = B. The leading dimensions ldb and ldx must be at least n, and the padding
/// between columns is never accessed. b and x must not overlap. The initial contents of x are used
/// only with initial_guess=given. The solver may use x as workspace during the call, so callbacks
/// should not read it.
///
/// UKRYLOV_OK means that every residual, recomputed from x, meets its tolerance (verify=off skips
/// that check). If the solve ends early for any reason, x holds the best finite iterate. If the
/// call is rejected, x is unchanged.
///
/// In a distributed solve, a rank that could not allocate b or x must still make this call, with
/// NULL for both and with UKRYLOV_OUT_OF_MEMORY as nrhs. Every rank then returns that status, even
/// if the other ranks called ukrylov_solve_sources, ukrylov_solve_sums or
/// ukrylov_solve_projections.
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
                return solver.solve_request(Err(Error::OutOfMemory(cause.into())));
            }
            let blocks = size(nrhs, "nrhs").and_then(|nrhs| {
                let systems = solver.systems(nrhs)?;
                let b = HostBlock::<T>::new(b, solver.rows(), nrhs, ldb, ["b", "ldb"])?;
                let x = HostBlock::<T>::new(x, solver.rows(), systems, ldx, ["x", "ldx"])?;
                x.check_no_overlap("x", &[(&b, "b")])?;
                Ok(Request {
                    b: b.read(),
                    wanted: Wanted::Solutions { paired: true },
                    result: x.write(),
                })
            });
            solver.solve_request(blocks)
        })
    }
}

/// Solves (A + shift_i M) x_ij = b_j for every shift i and each of the nsources columns of b.
///
/// Let s be the number of shifts, where no shifts count as the single shift 0. Then x has
/// s*nsources columns, and column i + s*j is x_ij. ukrylov_get_residuals and the monitor number the
/// systems in the same way. The rules for the arrays and the statuses are those of ukrylov_solve.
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
                x.check_no_overlap("x", &[(&b, "b")])?;
                Ok(Request {
                    b: b.read(),
                    wanted: Wanted::Solutions { paired: false },
                    result: x.write(),
                })
            });
            solver.solve_request(call)
        })
    }
}

/// Solves (A + shift_i M) x_ij = b_j for every shift i and each of the nsources columns of b, and
/// returns nsums weighted sums over the shifts instead of the solutions. The solver stores at most
/// 128 solutions at a time.
///
/// With s shifts, column m + nsums*j of y is the sum over i of weights[i + s*m] * x_ij. The weights
/// have the solver's scalar type, and must be the same on every rank. y must not overlap b or
/// weights.
///
/// UKRYLOV_OK means that the same weighted sum of the true residuals has a norm of at most the sum
/// over i of |weight_i| * tolerance_i (verify=off skips that check). There is no array for an
/// initial guess, so initial_guess=given is rejected.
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
                y.check_no_overlap("y", &[(&b, "b"), (&weights, "weights")])?;
                Ok(Request { b: b.read(), wanted: Wanted::Sums(weights.read()), result: y.write() })
            });
            solver.solve_request(call)
        })
    }
}

/// Solves (A + shift_i M) x_ij = b_j for every shift i and each of the nsources columns of b, and
/// returns inner products with the nleft columns of left instead of the solutions. The solver
/// stores at most 128 solutions at a time.
///
/// With s shifts, g[p + nleft*(i + s*j)] = left_p^H x_ij, where ^H is the conjugate transpose.
/// Every rank receives all of g. left may be the same array as b, but g must not overlap either of
/// them.
///
/// The solver may compute g without forming every x_ij. UKRYLOV_OK then means that the iteration's
/// estimate of every residual meets its tolerance, and that the true residual of one shift per
/// source confirms the estimate (verify=off skips that check). A small residual does not bound the
/// relative error of a small entry of g. There is no array for an initial guess, so
/// initial_guess=given is rejected.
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
                g.check_no_overlap("g", &[(&b, "b"), (&left, "left")])?;
                Ok(Request {
                    b: b.read(),
                    wanted: Wanted::Projections(left.read()),
                    result: g.write(),
                })
            });
            solver.solve_request(call)
        })
    }
}

/// Writes the relative residuals ||b_i - (A + shift_i M) x_i|| / ||b_i|| of the first count systems
/// of the last solve to relative. The value is 0 if b_i is zero.
///
/// These are normally true residuals, recomputed from x. They are the iteration's own estimates if
/// that check did not run because of verify=off, max_matvecs or a failure. The value is infinity
/// for an initial guess whose residual was never computed. If a solution was never formed, as can
/// happen for sums and projections, the value is the iteration's estimate plus the error that the
/// checks found in such estimates.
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
                    "count = {count}, but the last solve had only {} systems",
                    residuals.len()
                );
            }
            out.write(residuals);
            Ok(())
        })
    }
}

/// Writes the chosen statistic of the last solve to *out. The value is 0 before the first solve.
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
