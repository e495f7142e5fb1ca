//! The safe solver: what the host has set, and the calls that act on it.

mod batch;
mod call;
mod conclude;
mod family;
mod iterate;
pub(crate) mod options;
mod plan;
mod problem;
mod recycling;
mod report;
mod restart;
mod rounds;
mod short;
mod sizes;
mod sources;
mod verify;
mod watch;
mod workspace;

use crate::error::{Error, fail, try_with_capacity};
use crate::kernels::{Columns, ColumnsMut, Reducer, Threads};
use crate::operator::{Apply, Matrix};
use crate::recycle::RecycleSpace;
use crate::scalar::Scalar;
use options::{Options, RecycleShift};
use problem::{Action, Problem};
use report::Report;
use std::cell::RefCell;
use workspace::Workspace;

pub use report::Counter;
pub use watch::Monitor;

/// The most shifts, and the most columns of a right-hand side or of a supplied recycle space.
const MAX_COLUMNS: usize = 1 << 20;
/// The most rows on one rank. Far past any memory, and small enough that byte counts fit 64 bits.
const MAX_ROWS: u64 = 1 << 48;

pub(crate) fn check_count(count: usize, name: &str) -> Result<(), Error> {
    if count > MAX_COLUMNS {
        fail!(InvalidArgument, "{name} = {count} is past the limit of {MAX_COLUMNS}");
    }
    Ok(())
}

/// Solves families (A + σᵢM)xᵢ = bᵢ, one after another, and carries a recycle space between them.
///
/// ```
/// use ukrylov::{Columns, ColumnsMut, Solver};
///
/// let n = 100;
/// let mut solver = Solver::<f64>::new(n)?;
/// solver.set_operator(Some(Box::new(|x, mut y| {
///     for j in 0..x.count() {
///         for (i, (y, x)) in y.column(j).iter_mut().zip(x.column(j)).enumerate() {
///             *y = (i + 1) as f64 * x;
///         }
///     }
///     Ok(())
/// })));
/// solver.set_shifts(&[0.0, 1.0])?;
/// let (b, mut x) = (vec![1.0; n], vec![0.0; 2 * n]);
/// solver.solve(Columns::new(&b, n, 1)?, ColumnsMut::new(&mut x, n, 2)?)?;
/// assert!((x[0] - 1.0).abs() < 1e-7 && (x[n] - 0.5).abs() < 1e-7);
/// # Ok::<(), ukrylov::Error>(())
/// ```
pub struct Solver<'a, T: Scalar> {
    problem: Problem<'a, T>,
    options: Options,
    reducer: Option<RefCell<Box<Reducer<'a>>>>,
    monitor: Option<Box<Monitor<'a>>>,
    space: RecycleSpace<T>,
    workspace: Workspace<T>,
    threads: Threads,
    report: Report,
}

impl<'a, T: Scalar> Solver<'a, T> {
    /// A solver for `rows` rows on this rank. Nothing that long is allocated before the first solve.
    pub fn new(rows: usize) -> Result<Self, Error> {
        if rows as u64 > MAX_ROWS {
            fail!(InvalidArgument, "n = {rows} is past the limit of {MAX_ROWS} rows on a rank");
        }
        Ok(Self {
            problem: Problem::new(rows),
            options: Options::default(),
            reducer: None,
            monitor: None,
            space: RecycleSpace::new(rows),
            workspace: Workspace::new(rows),
            threads: Threads::new(1),
            report: Report::default(),
        })
    }

    pub(crate) fn rows(&self) -> usize {
        self.problem.rows
    }

    /// Sets y = Ax, without any shift, in place of an earlier operator or matrix.
    pub fn set_operator(&mut self, apply: Option<Box<Apply<'a, T>>>) {
        self.problem.operator = apply.map(Action::Callback);
    }

    /// Sets A to a built-in matrix, which is shared rather than copied.
    pub fn set_matrix(&mut self, matrix: &Matrix) -> Result<(), Error> {
        let (order, rows) = (matrix.order(), self.rows());
        if order != rows {
            fail!(InvalidArgument, "the matrix has {order} rows, and the solver {rows}");
        }
        matrix.check_acts_on::<T>()?;
        self.problem.operator = Some(Action::Matrix(matrix.clone()));
        Ok(())
    }

    /// Sets y = Mx. Without it M is the identity.
    pub fn set_mass(&mut self, apply: Option<Box<Apply<'a, T>>>) {
        self.problem.mass = apply;
    }

    /// Sets a preconditioner that all shifts share. It may vary from call to call.
    pub fn set_preconditioner(&mut self, apply: Option<Box<Apply<'a, T>>>) {
        self.problem.preconditioner = apply;
    }

    /// Sets τ and y = (A + τM)⁻¹x.
    pub fn set_shift_invert(
        &mut self,
        inverse: Option<(T, Box<Apply<'a, T>>)>,
    ) -> Result<(), Error> {
        if inverse.as_ref().is_some_and(|(tau, _)| !tau.finite()) {
            fail!(NotFinite, "tau is NaN or infinite");
        }
        self.problem.inverse = inverse;
        Ok(())
    }

    /// Sets the sum over the ranks among which the rows are split.
    pub fn set_allreduce(&mut self, sum: Option<Box<Reducer<'a>>>) {
        self.reducer = sum.map(RefCell::new);
    }

    /// Sets a function to call after each cycle with its number, the matvecs so far and the residual
    /// norms. It returns whether to go on.
    pub fn set_monitor(&mut self, monitor: Option<Box<Monitor<'a>>>) {
        self.monitor = monitor;
    }

    /// Sets the shifts. With none, a solve is of AX = B.
    pub fn set_shifts(&mut self, shifts: &[T]) -> Result<(), Error> {
        check_count(shifts.len(), "count")?;
        if let Some(index) = shifts.iter().position(|shift| !shift.finite()) {
            fail!(NotFinite, "shift {index} (from 0) is NaN or infinite");
        }
        let mut copy = try_with_capacity(shifts.len(), "the shifts")?;
        copy.extend_from_slice(shifts);
        self.problem.shifts = copy;
        Ok(())
    }

    /// Applies options such as `"method=fom rtol=1e-10"`: all of them, or on an error none.
    pub fn set_options(&mut self, text: &str) -> Result<(), Error> {
        let mut options = self.options.clone();
        options.apply(text)?;
        if matches!(options.recycle_shift, RecycleShift::Value(shift) if shift.im != 0.0 && !T::COMPLEX)
        {
            fail!(InvalidArgument, "recycle_shift is complex, and the solver is real");
        }
        self.options = options;
        Ok(())
    }

    /// The columns of x for a right-hand side of `nrhs` columns.
    pub(crate) fn systems(&self, nrhs: usize) -> Result<usize, Error> {
        self.problem.systems(nrhs)
    }

    /// Solves the family. `b` has a column for each shift, or one that they share, and `x` one for
    /// each shift. `Ok` means that every true residual meets the tolerance.
    pub fn solve(&mut self, b: Columns<T>, x: ColumnsMut<T>) -> Result<(), Error> {
        self.solve_if(Ok((b, x)))
    }

    /// Each system's residual norm after the last solve, relative to its right-hand side.
    pub fn residuals(&self) -> Option<&[f64]> {
        self.report.residuals.as_deref()
    }

    /// What the last solve used.
    pub fn count(&self, counter: Counter) -> u64 {
        self.report.count(counter)
    }
}

#[cfg(test)]
mod tests;
