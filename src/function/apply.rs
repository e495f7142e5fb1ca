//! The public methods for functions of a matrix.

use super::call_state::{CallState, CountedBlock};
use super::definition::MatrixFunction::{self, Exp, Sign};
use super::evaluation::Batch;
use super::shifted_solver::ShiftedSolver;
use super::stages::Evaluator;
use crate::error::{Error, Result, fail, try_claim, try_filled};
use crate::kernels::{Block, Columns, ColumnsMut, Context, Counts};
use crate::options::Options;
use crate::problem::{Description, check_count, check_shape, finite_norms, hash};
use crate::scalar::Scalar;
use crate::solver::{
    ComplexState, Log, Report, Solver, agree_on_description, exhausted_budget_message,
};
use std::cell::{Cell, RefCell};
use std::rc::Rc;

/// The maximum number of sources per solve. This is enough to fill the solver's blocks.
const MAX_BATCH: usize = 48;
/// An upper bound on the memory for the rational functions and the lists of a batch.
const SMALL_BYTES: u128 = 4 << 20;

impl<T: Scalar> Solver<'_, T> {
    /// Sets bounds on the eigenvalues for [`Self::apply_function`], or on their moduli for the sign. Without bounds the
    /// solver estimates them. `low` = `high` = 0 unsets them.
    pub fn set_spectrum(&mut self, low: f64, high: f64) -> Result<()> {
        if !(low.is_finite() && high.is_finite()) {
            fail!(NotFinite, "a bound on the spectrum is NaN or infinite");
        }
        if low > high {
            fail!(
                InvalidArgument,
                "the bounds on the spectrum are reversed: low = {low:e} is above high = {high:e}"
            );
        }
        self.problem.spectrum = (low != 0.0 || high != 0.0).then_some([low, high]);
        Ok(())
    }

    /// Sets column j of `y` to f(A)bⱼ for Hermitian A, or to f(M⁻¹A)bⱼ with a positive definite mass matrix.
    ///
    /// `Ok` means that the error of each column is at most the greater of `rtol`·‖f(A)bⱼ‖ and `atol`, in the M-norm.
    /// For the exponential, ‖bⱼ‖ takes the place of ‖f(A)bⱼ‖ if it is greater. [`Self::residuals`] then gives the
    /// estimates of those relative errors. The solver's shifts are neither used nor changed.
    pub fn apply_function(
        &mut self,
        function: MatrixFunction,
        b: Columns<T>,
        y: ColumnsMut<T>,
    ) -> Result<()> {
        self.apply_function_request(Ok((function, b, y)))
    }

    /// Like [`Self::apply_function`], but fails on all ranks if the arguments of any rank are an error.
    pub(crate) fn apply_function_request(
        &mut self,
        arguments: Result<(MatrixFunction, Columns<T>, ColumnsMut<T>)>,
    ) -> Result<()> {
        self.prepare();
        let Self { options, experience, workspace, complex, .. } = self;
        let reducer = self.reducer.as_ref().map(|reducer| reducer as _);
        let context = &Context::new(&self.threads, reducer).for_host_in(T::PRECISION);
        let problem = self.problem.with_shifts(Vec::new(), Vec::new());
        let checked = arguments.and_then(|(function, b, y)| {
            if problem.damping.is_some() {
                fail!(
                    InvalidState,
                    "a function of the matrix cannot be combined with a damping matrix; unset it"
                );
            }
            function.check(problem.spectrum)?;
            check_count(b.count(), "nsources")?;
            check_shape("b", b, [problem.rows, b.count()])?;
            check_shape("y", y.view(), [problem.rows, b.count()])?;
            let claim = try_claim(
                SMALL_BYTES
                    + 128 * b.count() as u128
                    + workspace.space_bytes(experience.space.dim()),
                "lists and small matrices",
            )?;
            let errors = try_filled(f64::INFINITY, b.count(), "the errors")?;
            Ok((function, b.retyped(), y.retyped(), errors, claim))
        });
        let bounds = problem.spectrum.map(|bounds| bounds.map(f64::to_bits));
        let shared = checked
            .as_ref()
            .map(|(function, b, ..)| hash((function.signature(), b.count(), bounds)));
        let description =
            &agree_on_description(context, &problem, options, experience, workspace, shared)?;
        let (function, b, mut y, errors, _claim) = checked?;
        let sizes = finite_norms(context, b, "b")?;
        let mut estimates = vec![None; b.count()];
        workspace.forget_operator();
        workspace.operator.factor = None;
        let monitor = self.monitor.as_deref_mut().map(RefCell::new);
        let monitor = monitor.map(|it| {
            move |cycle, matvecs, errors: &[f64]| it.borrow_mut()(cycle, matvecs, errors)
        });
        let state = &CallState {
            context,
            log: Log::new(options),
            monitor: monitor.as_ref().map(|monitor| monitor as _),
            errors: RefCell::new(errors),
            columns: Cell::new(0),
            other_bytes: Cell::new(0),
            peak_bytes: Cell::new(0),
        };
        let solver = ShiftedSolver { state, description, problem, experience, workspace };
        let all = Batch { first: 0, b, y: y.view_mut(), estimates: &mut estimates };
        let is_zero = sizes.iter().all(|&size| size == 0.0);
        let outcome = if is_zero { Ok(true) } else { evaluate(solver, complex, function, all) };
        complex.take_if(|_| description.memory.limit.is_some());
        // A call that is refused leaves y unchanged. After any other call, a source without a result gets zero.
        let has_run = matches!(outcome, Ok(_) | Err(Error::NotConverged(_) | Error::Stopped(_)));
        if has_run || estimates.iter().any(Option::is_some) {
            (0..b.count())
                .filter(|&at| estimates[at].is_none())
                .for_each(|at| y.part_mut(at, 1).set_zero());
        }
        let or_zero =
            |(estimate, size): (&Option<f64>, f64)| estimate.unwrap_or(f64::from(size > 0.0));
        let estimates: Vec<f64> = estimates.iter().zip(sizes).map(or_zero).collect();
        let outcome = final_result(
            outcome,
            function,
            &estimates,
            bounds.is_some(),
            (options, context.counts()),
        );
        let bytes = state.peak_bytes.get().max(workspace.bytes());
        self.report = Report::from_residuals(estimates, context.counts(), bytes);
        outcome
    }
}

/// Evaluates the function on all sources, one batch at a time. Returns whether all have met their tolerances.
fn evaluate<T: Scalar>(
    mut solver: ShiftedSolver<T>,
    copy: &mut Option<ComplexState>,
    function: MatrixFunction,
    Batch { b, mut y, estimates, .. }: Batch<T>,
) -> Result<bool> {
    let (state, rows) = (solver.state, b.rows());
    // A real solver passes complex poles to a complex copy of itself. The copy applies the host's callbacks to the real
    // and imaginary parts separately.
    let needs_copy = !T::COMPLEX && matches!(function, Sign | Exp(_));
    let mut planes: CountedBlock<f64> =
        solver.vectors(if needs_copy && solver.problem.needs_planes() { 4 } else { 0 })?;
    let description = &Description { complex: true, real_callback: true, ..*solver.description };
    let complex = needs_copy.then(|| {
        let planes = Rc::new(RefCell::new(std::mem::replace(&mut *planes, Block::new(rows))));
        let ComplexState { experience, workspace } =
            copy.get_or_insert_with(|| ComplexState::new(rows));
        let problem = solver.problem.on_complex_columns(&planes);
        ShiftedSolver { state, description, problem, experience, workspace }
    });
    let mut evaluator = Evaluator::new(solver, complex, function, b)?;
    let batches = b.count().div_ceil(evaluator.batch_limit().clamp(1, MAX_BATCH));
    let width = b.count().div_ceil(batches);
    let mut batches = estimates.chunks_mut(width).zip((0..).step_by(width));
    let outcome = batches.try_fold(true, |were_met, (estimates, first)| {
        let (b, y) = (b.part(first, estimates.len()), y.part_mut(first, estimates.len()));
        Ok(evaluator.evaluate(&mut Batch { first, b, y, estimates })? && were_met)
    });
    evaluator.solver.experience.spectrum =
        evaluator.spectrum.is_reusable.then_some(evaluator.spectrum.known);
    // This reduction delivers a request to stop that the monitor has made since the last one.
    outcome.and_then(|is_met| state.context.agree(Ok(())).map(|()| is_met))
}

/// Converts the outcome to the result of the call. An error names the source with the largest estimated error.
fn final_result(
    outcome: Result<bool>,
    function: MatrixFunction,
    estimates: &[f64],
    has_bounds: bool,
    (options, counts): (&Options, Counts),
) -> Result<()> {
    let worst = estimates.iter().enumerate().max_by(|a, b| a.1.total_cmp(b.1));
    let (source, estimate) = worst.unwrap_or((0, &0.0));
    let worst_source =
        || format!("source {source} (from 0) has an estimated relative error of {estimate:.2e}");
    match outcome {
        Ok(false) => fail!(
            Stagnated,
            "the tolerance is out of reach for {function}: {}, and the solves cannot reduce it, because of rounding errors, an inexact callback or a method that has stalled; raise rtol or atol{}",
            worst_source(),
            if has_bounds { ", or set closer bounds on the spectrum" } else { "" }
        ),
        Err(Error::NotConverged(_)) => fail!(
            NotConverged,
            "{} before the solves for {function} were finished and checked: {}. Raise the limit{}",
            exhausted_budget_message(options, counts),
            worst_source(),
            if has_bounds { "" } else { ", or save work by setting bounds on the spectrum" }
        ),
        outcome => outcome.map(drop),
    }
}
