//! The solver that the host holds, and its setters.

use super::monitor::Monitor;
use super::report::{Counter, Report};
use super::workspace::Workspace;
use crate::error::{Error, fail, try_with_capacity};
use crate::kernels::{Reducer, Threads};
use crate::operator::{Apply, HostFunction, Matrix, ShiftedApply};
use crate::options::{DEFAULTS, Options, RecycleShift};
use crate::policy::Experience;
use crate::problem::{LinearMap, Problem, SingleOperator, check_count};
use crate::scalar::{Precision, Scalar};
use num_complex::Complex64;
use std::cell::RefCell;

/// The most rows on one rank. It is far beyond any memory, and small enough that byte counts fit in 64 bits.
const MAX_ROWS: u64 = 1 << 48;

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
/// solver.set_options("operator_cost=measure")?;
/// solver.set_shifts(&[0.0, 1.0])?;
/// let (b, mut x) = (vec![1.0; n], vec![0.0; 2 * n]);
/// solver.solve(Columns::new(&b, n, 1)?, ColumnsMut::new(&mut x, n, 2)?)?;
/// assert!((x[0] - 1.0).abs() < 1e-7 && (x[n] - 0.5).abs() < 1e-7);
/// # Ok::<(), ukrylov::Error>(())
/// ```
pub struct Solver<'a, T: Scalar> {
    pub(crate) problem: Problem<'a, T::Double>,
    pub(crate) options: Options,
    pub(crate) reducer: Option<RefCell<Box<Reducer<'a>>>>,
    pub(crate) monitor: Option<Box<Monitor<'a>>>,
    pub(crate) experience: Experience<T::Double>,
    pub(crate) workspace: Workspace<T::Double>,
    pub(crate) complex: Option<ComplexState>,
    pub(crate) threads: Threads,
    pub(crate) report: Report,
}

/// The state of the complex solves with which a real solver applies the sign function or the exponential.
pub struct ComplexState {
    pub experience: Experience<Complex64>,
    pub workspace: Workspace<Complex64>,
}

impl ComplexState {
    pub fn new(rows: usize) -> Self {
        Self { experience: Experience::default(), workspace: Workspace::new(rows) }
    }

    pub fn bytes(&self) -> u128 {
        self.workspace.bytes() + u128::from(self.experience.factors.bytes())
    }
}

impl<'a, T: Scalar> Solver<'a, T> {
    /// Creates a solver for `rows` rows on this rank. No vector of that length is allocated before the first solve.
    pub fn new(rows: usize) -> Result<Self, Error> {
        if rows as u64 > MAX_ROWS {
            fail!(InvalidArgument, "n = {rows} exceeds the limit of {MAX_ROWS} rows per rank");
        }
        let rtol = if T::PRECISION == Precision::Single { 1e-5 } else { DEFAULTS.rtol };
        Ok(Self {
            problem: Problem { rows, ..Problem::default() },
            options: Options { rtol, ..DEFAULTS },
            reducer: None,
            monitor: None,
            experience: Experience::default(),
            workspace: Workspace::new(rows),
            complex: None,
            threads: Threads::new(1),
            report: Report::default(),
        })
    }

    pub(crate) fn rows(&self) -> usize {
        self.problem.rows
    }

    /// Sets the function that computes y = Ax, without any shift. It replaces an earlier operator or matrix.
    pub fn set_operator(&mut self, apply: Option<Box<Apply<'a, T>>>) {
        self.problem.operator = apply.map(HostFunction::new).map(LinearMap::Callback);
    }

    /// Like [`Self::set_operator`], for a real A that is applied to real columns even in a complex solver. A complex
    /// column then counts as two matvecs, and real sources keep the Krylov basis real.
    pub fn set_real_operator(&mut self, apply: Option<Box<Apply<'a, T::Part>>>) {
        self.problem.operator = apply.map(HostFunction::new).map(LinearMap::Real);
    }

    /// Gives a double-precision solver a second function for the same A, on single-precision columns. The iteration
    /// may use it, but every check uses the double-precision operator. It is ignored if A is a built-in matrix.
    pub fn set_single_operator(
        &mut self,
        apply: Option<Box<Apply<'a, T::Single>>>,
    ) -> Result<(), Error> {
        self.set_single_operators(apply, None)
    }

    /// Like [`Self::set_single_operator`], for the A of [`Self::set_real_operator`].
    pub fn set_real_single_operator(
        &mut self,
        apply: Option<Box<Apply<'a, f32>>>,
    ) -> Result<(), Error> {
        self.set_single_operators(None, apply)
    }

    pub(crate) fn set_single_operators(
        &mut self,
        own: Option<Box<Apply<'a, T::Single>>>,
        real: Option<Box<Apply<'a, f32>>>,
    ) -> Result<(), Error> {
        let given = own.is_some() || real.is_some();
        if given && T::PRECISION == Precision::Single {
            fail!(
                InvalidState,
                "this solver already works in single precision; only a double-precision solver takes a separate single-precision operator"
            );
        }
        self.problem.single = given.then(|| SingleOperator {
            own: own.map(HostFunction::new),
            real: real.map(HostFunction::new),
        });
        Ok(())
    }

    /// Sets A to a built-in matrix, which is shared rather than copied.
    pub fn set_matrix(&mut self, matrix: &Matrix) -> Result<(), Error> {
        self.problem.operator = Some(self.map_of(matrix)?);
        Ok(())
    }

    /// Sets M to a built-in matrix, which replaces an earlier matrix or function. If A is a built-in matrix too, the
    /// solver can then factor A + τM for any τ.
    pub fn set_mass_matrix(&mut self, matrix: &Matrix) -> Result<(), Error> {
        self.problem.mass = Some(self.map_of(matrix)?);
        Ok(())
    }

    fn map_of(&self, matrix: &Matrix) -> Result<LinearMap<'a, T::Double>, Error> {
        let (order, rows) = (matrix.order(), self.rows());
        if order != rows {
            fail!(InvalidArgument, "the matrix has {order} rows, but the solver has {rows}");
        }
        matrix.check_acts_on::<T>()?;
        Ok(LinearMap::Matrix(matrix.clone()))
    }

    /// Sets the function that computes y = Mx. Without one, M is the identity.
    pub fn set_mass(&mut self, apply: Option<Box<Apply<'a, T>>>) {
        self.problem.mass = apply.map(HostFunction::new).map(LinearMap::Callback);
    }

    /// Sets the function that computes y = Dx, which makes the family (A + σD + σ²M)x = b. `None` restores (A + σM)x
    /// = b. With D, the inverse and the preconditioners refer to the quadratic matrix too. Changing between the two
    /// kinds of family empties the recycle space.
    pub fn set_damping(&mut self, apply: Option<Box<Apply<'a, T>>>) {
        self.replace_damping(apply.map(HostFunction::new).map(LinearMap::Callback));
    }

    /// Sets D to a built-in matrix, which replaces an earlier matrix or function. If A and any M are built-in
    /// matrices too, the solver can then factor A + τD + τ²M for any τ.
    pub fn set_damping_matrix(&mut self, matrix: &Matrix) -> Result<(), Error> {
        self.map_of(matrix).map(|map| self.replace_damping(Some(map)))
    }

    fn replace_damping(&mut self, damping: Option<LinearMap<'a, T::Double>>) {
        if self.problem.damping.is_some() != damping.is_some() {
            self.experience.space.clear(&mut self.workspace.basis);
            self.workspace.set_linearised(&mut self.experience.space, false);
        }
        self.problem.damping = damping;
    }

    /// Sets a preconditioner that all shifts share. It may vary from call to call.
    pub fn set_preconditioner(&mut self, apply: Option<Box<Apply<'a, T>>>) {
        self.problem.preconditioner = apply.map(HostFunction::new);
    }

    /// Sets a preconditioner that is given the shift of each column. It replaces the shared preconditioner. All
    /// shifts and sources then share one search space.
    pub fn set_shifted_preconditioner(&mut self, apply: Option<Box<ShiftedApply<'a, T>>>) {
        self.problem.preconditioner = apply.map(HostFunction::shifted);
    }

    /// Sets τ, and the function that computes y = (A + τM)⁻¹x.
    pub fn set_shift_invert(
        &mut self,
        inverse: Option<(T, Box<Apply<'a, T>>)>,
    ) -> Result<(), Error> {
        if inverse.as_ref().is_some_and(|(tau, _)| !tau.finite()) {
            fail!(NotFinite, "tau is NaN or infinite");
        }
        self.problem.inverse = inverse.map(|(tau, apply)| (tau.cast(), HostFunction::new(apply)));
        Ok(())
    }

    /// Sets the function that sums values over the ranks among which the rows are distributed.
    pub fn set_allreduce(&mut self, sum: Option<Box<Reducer<'a>>>) {
        self.reducer = sum.map(RefCell::new);
    }

    /// Sets a function that is called after each cycle with the cycle's number, the matvecs so far and the residual
    /// norms. It returns whether the solve should continue.
    pub fn set_monitor(&mut self, monitor: Option<Box<Monitor<'a>>>) {
        self.monitor = monitor;
    }

    /// Sets the shifts. Without any, the solver solves AX = B.
    pub fn set_shifts(&mut self, shifts: &[T]) -> Result<(), Error> {
        check_count(shifts.len(), "count")?;
        if let Some(index) = shifts.iter().position(|shift| !shift.finite()) {
            fail!(NotFinite, "shift {index} (from 0) is NaN or infinite");
        }
        self.problem.shifts = copy_of(shifts, "the shifts")?;
        Ok(())
    }

    /// Sets a relative tolerance for each shift, which replaces the option `rtol`. An empty slice restores the
    /// option.
    pub fn set_shift_tolerances(&mut self, rtol: &[f64]) -> Result<(), Error> {
        check_count(rtol.len(), "count")?;
        if let Some(index) = rtol.iter().position(|rtol| !rtol.is_finite()) {
            fail!(NotFinite, "tolerance {index} (from 0) is NaN or infinite");
        }
        if let Some(index) = rtol.iter().position(|&rtol| rtol < 0.0) {
            fail!(InvalidArgument, "tolerance {index} (from 0) is negative");
        }
        self.problem.tolerances = copy_of(rtol, "the tolerances")?;
        Ok(())
    }

    /// Applies options such as `"method=fom rtol=1e-10"`. If one of them is refused, none is applied.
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

    /// Begins a call. It starts or ends threads if the options ask for another number, and frees the complex copy if
    /// memory is limited.
    pub(crate) fn prepare(&mut self) {
        self.complex.take_if(|_| self.options.max_memory.is_some());
        let count =
            self.options.threads.unwrap_or_else(|| Threads::default_count(self.reducer.is_some()));
        if count != self.threads.count() {
            self.threads = Threads::new(count);
        }
    }

    /// The number of columns of x for a right-hand side of `nrhs` columns.
    pub(crate) fn systems(&self, nrhs: usize) -> Result<usize, Error> {
        self.problem.systems(nrhs)
    }

    /// The number of shifts, and the number of systems if each of `sources` columns is solved with every shift.
    pub(crate) fn pairs(&self, sources: usize) -> Result<(usize, usize), Error> {
        Ok((self.problem.shift_count(), self.problem.pairs(sources)?))
    }

    /// Each system's residual norm after the last solve, relative to the norm of its right-hand side. After a matrix
    /// function, this gives the estimated relative error for each source.
    pub fn residuals(&self) -> Option<&[f64]> {
        self.report.residuals.as_deref()
    }

    /// Returns one of the counts of the last solve.
    pub fn count(&self, counter: Counter) -> u64 {
        self.report.count(counter)
    }
}

fn copy_of<V: Scalar>(values: &[V], name: &str) -> Result<Vec<V::Double>, Error> {
    let mut copy = try_with_capacity(values.len(), name)?;
    copy.extend(values.iter().map(|value| value.cast::<V::Double>()));
    Ok(copy)
}
