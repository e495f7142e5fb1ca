//! Evaluates the function on a batch of sources, until the error of each is within its tolerance.
//!
//! The tolerance is relative to the result, whose norm is not known in advance. So the first attempt uses a low guess
//! of that norm. Another attempt is needed only if the guess was too high, if the bounds on the spectrum have changed,
//! or if rounding errors have kept the solves from meeting their tolerances.

use super::bounds::{first_bounds, validate_bounds};
use super::definition::MatrixFunction::{self, Exp};
use super::guess::{guess, quadrature};
use super::shifted_solver::ShiftedSolver;
use super::spectrum::SpectrumEstimator;
use super::stages::{Evaluator, Work, ends_call};
use super::sum::{SumErrors, SumTarget};
use crate::error::{Result, fail};
use crate::kernels::{Columns, ColumnsMut, norms, round_to_single, scale};
use crate::options::Options;
use crate::problem::scale_of;
use crate::scalar::{Precision, Scalar};
use crate::solver::BoundsCheck;
use num_complex::Complex64;

const MAX_ATTEMPTS: usize = 5;
/// A further attempt aims for this fraction of the error that the previous result allows.
const RETRY_FRACTION: f64 = 0.9;

/// The host's columns for a batch. Each column of y gets an estimate of its relative error when it is written.
pub struct Batch<'b, T> {
    pub first: usize,
    pub b: Columns<'b, T>,
    pub y: ColumnsMut<'b, T>,
    pub estimates: &'b mut [Option<f64>],
}

/// The tolerances of a batch, for sources of norm one and a function whose maximum modulus is one.
struct Tolerances<'t> {
    options: &'t Options,
    sizes: &'t [f64],
    max_modulus: [f64; 2],
}

impl<'a, 'f, T: Scalar> Evaluator<'a, 'f, T> {
    /// Examines the matrices, and bounds their spectrum.
    pub fn new(
        mut solver: ShiftedSolver<'a, 'f, T>,
        complex: Option<ShiftedSolver<'a, 'f, Complex64>>,
        function: MatrixFunction,
        b: Columns<T>,
    ) -> Result<Self> {
        let mut spectrum = SpectrumEstimator::examine(&mut solver, b)?;
        let restricted = first_bounds(&mut solver, &mut spectrum, function)?;
        Ok(Self { solver, complex, spectrum, restricted })
    }

    /// Writes the best result of each source that has one. Returns whether all have met their tolerances.
    pub fn evaluate(&mut self, batch: &mut Batch<T>) -> Result<bool> {
        let (state, count) = (self.solver.state, batch.b.count());
        let work = &mut self.work(count)?;
        work.current.view_mut().copy_from(batch.b);
        let sizes = self.norms(work)?;
        let load = |work: &mut Work<T>, b: Columns<T>| {
            work.current.view_mut().copy_from(b);
            scale(work.current.view_mut(), &|at| 1.0 / scale_of(sizes[at]));
        };
        load(work, batch.b);
        let rule = |at: usize| quadrature(self, work.current.part(at, 1), count);
        let rules = (0..count).map(rule).collect::<Result<Vec<_>>>()?;
        let (mut next_target, mut measures) = (None, false);
        for _ in 0..MAX_ATTEMPTS {
            let (restricted, options, first) =
                (self.restricted, self.solver.description.options, batch.first);
            let tolerances =
                &Tolerances { options, sizes: &sizes, max_modulus: restricted.max_modulus() };
            let guessed = || tolerances.least(|at| guess(&restricted, &rules[at]));
            let (error, mut bounds_check) =
                (next_target.take().unwrap_or_else(guessed), BoundsCheck::new(restricted.bounds));
            let observe = &|at: usize, error: f64| {
                state.errors.borrow_mut()[first + at] =
                    error * sizes[at] * tolerances.max_modulus[0] * tolerances.max_modulus[1]
            };
            load(work, batch.b);
            let target =
                SumTarget { error, measures, bounds_check: Some(&mut bounds_check), observe };
            let (SumErrors { errors, failure }, results) = self.apply(work, target)?;
            let is_interrupted = failure.as_ref().is_some_and(ends_call);
            if !validate_bounds(self, &bounds_check, is_interrupted)? {
                continue;
            }
            let size = |at: usize| f64::max(results[at] - errors[at], restricted.least_scale());
            let is_met = |at: usize| errors[at] <= tolerances.allowed(at, size(at));
            let estimate = |at: usize| {
                let estimate = if sizes[at] > 0.0 { errors[at] / scale_of(size(at)) } else { 0.0 };
                (is_met(at) || estimate <= batch.estimates[at].unwrap_or(1.0)).then_some(estimate)
            };
            let better: Vec<_> = (0..count).map(estimate).collect();
            self.write_results(work.current.view_mut(), tolerances, &better, batch)?;
            (0..count).for_each(|at| observe(at, errors[at]));
            if is_interrupted || (0..count).all(is_met) {
                return failure.filter(|_| is_interrupted).map_or(Ok(true), Err);
            }
            // A result that is smaller than its error is assumed to be a thousandth of that error.
            let needed = tolerances.least(|at| size(at).max(1e-3 * errors[at]));
            let was_guess_high = needed < error;
            if measures && needed >= 0.5 * error {
                break;
            }
            // Unless the guess was too high, rounding errors have made the bound too large. The errors must then be
            // measured.
            measures |= failure.is_some() || !was_guess_high;
            next_target = Some(RETRY_FRACTION * needed);
        }
        Ok(false)
    }

    /// Undoes the scaling of the results that have an estimate, and writes them to y. If any of them overflows or
    /// underflows, none is written.
    fn write_results(
        &self,
        mut results: ColumnsMut<T>,
        tolerances: &Tolerances,
        estimates: &[Option<f64>],
        batch: &mut Batch<T>,
    ) -> Result<()> {
        let (context, function) = (self.solver.state.context, self.restricted.function);
        let (Tolerances { options, sizes, max_modulus }, is_exponential) =
            (tolerances, matches!(function, Exp(_)));
        let before = norms(context, results.view())?;
        scale(results.view_mut(), &|at| estimates[at].map_or(0.0, |_| max_modulus[0]));
        scale(results.view_mut(), &|at| max_modulus[1] * scale_of(sizes[at]));
        if context.precision == Precision::Single {
            round_to_single(results.view_mut());
        }
        let after = norms(context, results.view())?;
        // Subnormal numbers have this spacing, which the error estimates do not include.
        let spacing = if context.precision == Precision::Single {
            f32::from_bits(1).into()
        } else {
            f64::from_bits(1)
        };
        let lost = 10.0 * spacing * (self.solver.description.rows as f64).sqrt();
        for at in (0..estimates.len()).filter(|&at| estimates[at].is_some() && before[at] > 0.0) {
            let (column, size) = (
                batch.first + at,
                if is_exponential { after[at].max(sizes[at]) } else { after[at] },
            );
            if !after[at].is_finite() {
                let advice = if is_exponential {
                    "check the sign of the parameter, or shift the matrix"
                } else {
                    "scale the problem"
                };
                fail!(NotFinite, "{function} overflows in column {column} (from 0) of y; {advice}");
            }
            if lost > f64::max(options.rtol.max(f64::EPSILON) * size, options.atol) {
                fail!(
                    NotFinite,
                    "{function} underflows in column {column} (from 0) of y; scale the problem, or set atol"
                );
            }
        }
        for (at, estimate) in estimates.iter().enumerate().filter(|(_, it)| it.is_some()) {
            batch.y.part_mut(at, 1).copy_from(results.part(at, 1));
            batch.estimates[at] = *estimate;
        }
        Ok(())
    }
}

impl Tolerances<'_> {
    /// The error that is allowed for a source whose result has this norm. It is infinite for a zero source.
    fn allowed(&self, at: usize, result: f64) -> f64 {
        let absolute = self.options.atol
            / scale_of(self.sizes[at])
            / self.max_modulus[0]
            / self.max_modulus[1];
        if self.sizes[at] > 0.0 { absolute.max(self.options.rtol * result) } else { f64::INFINITY }
    }

    /// The smallest allowed error in the batch. The sources share their poles, so all of them aim for this error.
    fn least(&self, result: impl Fn(usize) -> f64) -> f64 {
        (0..self.sizes.len()).map(|at| self.allowed(at, result(at))).fold(0.1, f64::min)
    }
}
