//! Evaluates the function on a batch of sources, until the error of each is within its tolerance.
//!
//! The tolerance is relative to the result, whose norm is not known beforehand. So the first attempt goes by a low
//! guess. Another is needed only if that was too high, if the bounds of the spectrum have changed, or if rounding
//! errors have kept the solves from their tolerances.

use super::accounts::Vectors;
use super::approximation::{Bounded, Stage};
use super::definition::MatrixFunction::{self, Exp, Sign};
use super::gradients::summed;
use super::mass::mass_norms;
use super::solves::{Solves, check_budget};
use super::spectrum::Spectrum;
use super::sum::{Aim, Applied, Sum};
use crate::error::{Error, Result, fail};
use crate::kernels::{Columns, ColumnsMut, first_non_finite, round_to_single, scale, scale_add};
use crate::krylov::Bounds;
use crate::options::Options;
use crate::policy::Estimate;
use crate::problem::scale_of;
use crate::rational::PartialFractions;
use crate::scalar::{Precision, Scalar};
use crate::solver::Watch;
use num_complex::Complex64;

/// The shares of the error for the rational function and for the solves. The rest is left to rounding.
const SHARES: [f64; 2] = [0.1, 0.85];
const MOST_ATTEMPTS: usize = 5;

pub struct Evaluation<'a, 'f, T> {
    solves: Solves<'a, 'f, T>,
    /// The complex copy of a real solver, if the poles are complex.
    complex: Option<Solves<'a, 'f, Complex64>>,
    pub spectrum: Spectrum<'a, T>,
    bounded: Bounded,
    /// The host's bounds, until they have been confirmed or replaced.
    given: Option<Bounds>,
}

/// The host's columns of a batch, and the estimate of each one's relative error once it has been written.
pub struct Batch<'b, T> {
    pub first: usize,
    pub b: Columns<'b, T>,
    pub y: ColumnsMut<'b, T>,
    pub estimates: &'b mut [Option<f64>],
}

/// A batch's long vectors: its current result, the next one, and the right-hand sides if there is a mass matrix.
struct Work<'a, T> {
    current: Vectors<'a, T>,
    next: Vectors<'a, T>,
    images: Vectors<'a, T>,
}

/// The tolerances of a batch, for sources of norm one and a function whose peak is one.
struct Tolerances<'t> {
    options: &'t Options,
    sizes: &'t [f64],
    peak: [f64; 2],
}

impl<'a, 'f, T: Scalar> Evaluation<'a, 'f, T> {
    pub fn new(
        mut solves: Solves<'a, 'f, T>,
        complex: Option<Solves<'a, 'f, Complex64>>,
        function: MatrixFunction,
        b: Columns<T>,
    ) -> Result<Self> {
        let mut spectrum = Spectrum::examine(&mut solves, b)?;
        let given = solves.problem.spectrum.map(|[low, high]| Bounds {
            low,
            high,
            of_moduli: function == Sign,
        });
        let bounds = match given {
            Some(given) => {
                function.check_reach(
                    given,
                    0.0,
                    "by the bounds that are set, A",
                )?;
                function.widen(given)
            }
            None => spectrum.estimate(&mut solves, function)?.bounds,
        };
        let (low, high) = (bounds.low, bounds.high);
        solves
            .accounts
            .story
            .say(format_args!("{function} is approximated between {low:.3e} and {high:.3e}"));
        Ok(Self { solves, complex, spectrum, bounded: Bounded { function, bounds }, given })
    }

    /// The most sources in a batch, as far as memory decides that.
    pub fn batch_limit(&self) -> usize {
        self.solves.spare_columns() / (3 + if self.complex.is_some() { 4 } else { 0 })
    }

    /// Ends the call, and leaves what it has learnt of the spectrum for the next.
    pub fn end(self) {
        self.solves.experience.spectrum = Some(self.spectrum.known);
    }

    /// Writes the best result of each source that has one. Returns whether all have met their tolerances.
    pub fn evaluate(&mut self, batch: &mut Batch<T>) -> Result<bool> {
        let (accounts, count) = (self.solves.accounts, batch.b.count());
        let images = if self.spectrum.mass.is_some() { count.max(2) } else { 0 };
        let [current, next] = [self.solves.vectors(count)?, self.solves.vectors(count)?];
        let work = &mut Work { current, next, images: self.solves.vectors(images)? };
        work.current.view_mut().copy_from(batch.b);
        let sizes = self.norms(work)?;
        let load = |work: &mut Work<T>, b: Columns<T>| {
            work.current.view_mut().copy_from(b);
            scale(work.current.view_mut(), |at| 1.0 / scale_of(sizes[at]));
        };
        load(work, batch.b);
        let means = self.rayleigh_quotients(work)?;
        let (mut next_aim, mut measures) = (None, false);
        for _ in 0..MOST_ATTEMPTS {
            let (bounded, options, first) =
                (self.bounded, self.solves.description.options, batch.first);
            let tolerances = &Tolerances { options, sizes: &sizes, peak: bounded.peak() };
            let guessed = || tolerances.least(|at| bounded.guess(means[at]));
            let (error, mut watch) =
                (next_aim.take().unwrap_or_else(guessed), Watch::new(bounded.bounds));
            let observe = &|at: usize, error: f64| {
                accounts.errors.borrow_mut()[first + at] =
                    error * sizes[at] * tolerances.peak[0] * tolerances.peak[1]
            };
            load(work, batch.b);
            let aim = Aim { error, measures, watch: Some(&mut watch), observe };
            let (Applied { errors, failure }, results) = self.attempt(work, aim)?;
            let is_cut_short = failure.as_ref().is_some_and(ends_call);
            if !self.keeps_bounds(&watch, is_cut_short)? {
                continue;
            }
            let size = |at: usize| f64::max(results[at] - errors[at], bounded.least_scale());
            let is_met = |at: usize| errors[at] <= tolerances.allowed(at, size(at));
            let estimate = |at: usize| {
                let estimate = if sizes[at] > 0.0 { errors[at] / scale_of(size(at)) } else { 0.0 };
                (is_met(at) || estimate <= batch.estimates[at].unwrap_or(1.0)).then_some(estimate)
            };
            let better: Vec<_> = (0..count).map(estimate).collect();
            self.deliver(work.current.view_mut(), tolerances, &better, batch)?;
            (0..count).for_each(|at| observe(at, errors[at]));
            // A result that is lost in its error may be much smaller.
            let needed = 0.9 * tolerances.least(|at| size(at).max(1e-3 * errors[at]));
            match failure {
                Some(failure) if is_cut_short => return Err(failure),
                _ if (0..count).all(is_met) => return Ok(true),
                _ if measures && needed >= 0.5 * error => break,
                _ => measures |= failure.is_some() || needed >= 0.85 * error,
            }
            next_aim = Some(needed);
        }
        Ok(false)
    }

    /// The M-norms of the current vectors.
    fn norms(&mut self, work: &mut Work<T>) -> Result<Vec<f64>> {
        let operators = self.solves.operators()?;
        mass_norms(
            operators.context,
            operators.pencil().mass,
            work.current.view(),
            work.images.view_mut(),
        )
    }

    /// vᴴAv for each of the current vectors, where the guess of the result depends on it.
    fn rayleigh_quotients(&mut self, work: &mut Work<T>) -> Result<Vec<f64>> {
        let count = work.current.columns();
        if self.bounded.function == Sign {
            return Ok(vec![0.0; count]);
        }
        check_budget(&self.solves.budget(), count)?;
        let operators = self.solves.operators()?;
        let quotient = |at: usize| {
            operators
                .pencil()
                .operator
                .apply(work.current.part(at, 1), work.next.part_mut(0, 1))?;
            summed(operators.context, work.current.part(at, 1), work.next.part(0, 1))
        };
        (0..count).map(quotient).collect()
    }

    /// Takes the current vectors through all stages. Returns their errors and their norms.
    fn attempt(&mut self, work: &mut Work<'a, T>, mut aim: Aim) -> Result<(Applied, Vec<f64>)> {
        let (description, count) = (self.solves.description, work.current.columns());
        let relative = description.options.rtol.max(aim.error).min(0.1);
        let approximation = self.bounded.approximate(SHARES[0] * relative, SHARES[0] * aim.error);
        let sums =
            approximation.stages.iter().filter(|stage| matches!(stage, Stage::Sum(_))).count();
        let mut total =
            Applied { errors: vec![approximation.absolute_error; count], failure: None };
        for stage in &approximation.stages {
            if total.failure.as_ref().is_some_and(ends_call) {
                total.errors.fill(f64::INFINITY);
                break;
            }
            let errors = match stage {
                Stage::Product => vec![self.multiply(work)?; count],
                Stage::Sum(fractions) => {
                    let error = SHARES[1] * aim.error / sums as f64;
                    let applied = self.sum(
                        fractions,
                        work,
                        Aim { error, watch: aim.watch.as_deref_mut(), ..aim },
                    )?;
                    total.failure = applied.failure.or(total.failure);
                    applied.errors
                }
            };
            total.errors.iter_mut().zip(errors).for_each(|(total, own)| *total += own);
            std::mem::swap(&mut work.current, &mut work.next);
        }
        let results = self.norms(work)?;
        let relative = approximation.relative_error
            + 0.5 * description.precision.epsilon()
            + 4.0 * f64::EPSILON;
        for (error, result) in total.errors.iter_mut().zip(&results) {
            *error += relative * (result + *error);
        }
        Ok((total, results))
    }

    /// Applies M⁻¹A, divided by the upper bound, and returns what its rounding errors can grow to.
    fn multiply(&mut self, work: &mut Work<T>) -> Result<f64> {
        check_budget(&self.solves.budget(), work.current.columns())?;
        let operators = self.solves.operators()?;
        let (context, pencil) = (operators.context, operators.pencil());
        for at in 0..work.current.columns() {
            pencil.operator.apply(work.current.part(at, 1), work.next.part_mut(at, 1))?;
            if let (Some(own), Some(mass)) = (&mut self.spectrum.mass, pencil.mass) {
                own.solve(context, mass, work.next.part_mut(at, 1))?;
            }
        }
        scale(work.next.view_mut(), |_| 1.0 / self.bounded.bounds.high);
        let condition = self.spectrum.known.mass.condition;
        Ok(context.precision.epsilon() * condition.sqrt() * self.bounded.growth_after_product())
    }

    fn sum(
        &mut self,
        fractions: &PartialFractions,
        work: &mut Work<T>,
        aim: Aim,
    ) -> Result<Applied> {
        let (accounts, count) = (self.solves.accounts, work.current.columns());
        let (context, root) = (accounts.context, self.spectrum.known.mass.least_root);
        accounts.story.say(format_args!(
            "summing over {} poles, whose rational function has the error {:.1e}",
            fractions.poles.len(),
            fractions.error
        ));
        let mut b = work.current.view();
        if let Some(mass) = self.solves.operators()?.pencil().mass {
            (0..count).try_for_each(|at| mass.apply(b.part(at, 1), work.images.part_mut(at, 1)))?;
            b = work.images.part(0, count);
        }
        let applied = match &mut self.complex {
            None => Sum::new(fractions, &self.bounded, root, false).apply(
                &mut self.solves,
                b,
                work.next.view_mut(),
                aim,
            )?,
            Some(complex) => complex.beside(&mut self.solves, |complex| {
                let mut both = complex.vectors::<Complex64>(2 * count)?;
                let (mut sources, mut sums) = both.view_mut().split(count);
                sources.copy_from(b);
                let sum = Sum::new(fractions, &self.bounded, root, true);
                let applied = sum.apply(complex, sources.view(), sums.view_mut(), aim)?;
                work.next.view_mut().copy_from(sums.view());
                Ok(applied)
            })?,
        };
        scale_add(context, work.current.view(), work.next.view_mut(), |_| {
            (T::from_real(fractions.constant), T::ONE)
        });
        Ok(applied)
    }

    /// Whether the bounds have stood the test of the solves. Estimated bounds are widened if they have not. The host's
    /// are compared with an estimate unless the solves have confirmed them, and refused if they are wrong.
    fn keeps_bounds(&mut self, watch: &Watch, is_cut_short: bool) -> Result<bool> {
        let Bounded { function, bounds } = self.bounded;
        let is_confirmed = watch.is_confirmed || self.spectrum.known.confirmed == Some(bounds);
        let reach = match (watch.beyond, self.spectrum.known.estimate) {
            (Some(value), _) if self.given.is_some() => {
                Bounds { low: value, high: value, ..bounds }
            }
            (Some(value), Some(Estimate { reach, .. })) => {
                Bounds { low: reach.low.min(value), high: reach.high.max(value), ..reach }
            }
            _ if self.given.is_none() || is_cut_short => return Ok(true),
            _ if is_confirmed => {
                self.spectrum.known.confirmed = Some(bounds);
                return Ok(true);
            }
            _ => {
                let estimate = self.spectrum.estimate(&mut self.solves, function)?;
                if bounds.contains(&estimate.bounds) {
                    return Ok(true);
                }
                estimate.reach
            }
        };
        if let Some(Bounds { low, high, .. }) =
            self.given.take().filter(|_| !bounds.contains(&reach))
        {
            let (value, name) =
                (if reach.low < bounds.low { reach.low } else { reach.high }, self.spectrum.name());
            let what = if function == Sign { "moduli of the eigenvalues" } else { "eigenvalues" };
            fail!(
                InvalidArgument,
                "the bounds on the spectrum, {low:e} and {high:e}, are wrong: the {what} of {name} reach {value:.3e}; correct or unset them"
            );
        }
        self.spectrum.check(&self.solves, function, reach)?;
        self.bounded.bounds = function.widen(reach);
        self.spectrum.known.estimate = Some(Estimate { reach, bounds: self.bounded.bounds });
        self.solves
            .accounts
            .story
            .say("starting again, since the spectrum is wider than its bounds");
        Ok(false)
    }

    /// Scales the results that have an estimate, and writes them to y unless one overflows.
    fn deliver(
        &self,
        mut results: ColumnsMut<T>,
        tolerances: &Tolerances,
        estimates: &[Option<f64>],
        batch: &mut Batch<T>,
    ) -> Result<()> {
        let (context, function) = (self.solves.accounts.context, self.bounded.function);
        scale(results.view_mut(), |at| estimates[at].map_or(0.0, |_| tolerances.peak[0]));
        scale(results.view_mut(), |at| tolerances.sizes[at]);
        scale(results.view_mut(), |_| tolerances.peak[1]);
        if context.precision == Precision::Single {
            round_to_single(results.view_mut());
        }
        context.agree(first_non_finite(results.view()).map_or(Ok(()), |(_, column)| {
            let advice = if let Exp(_) = function {
                "check the sign of the parameter, or shift the matrix"
            } else {
                "scale the problem"
            };
            fail!(
                NotFinite,
                "{function} overflows in column {} (from 0) of y; {advice}",
                batch.first + column
            )
        }))?;
        for (at, estimate) in estimates.iter().enumerate().filter(|(_, it)| it.is_some()) {
            batch.y.part_mut(at, 1).copy_from(results.part(at, 1));
            batch.estimates[at] = *estimate;
        }
        Ok(())
    }
}

/// Whether a failure of the solves leaves nothing to try.
fn ends_call(failure: &Error) -> bool {
    !matches!(failure, Error::Stagnated(_))
}

impl Tolerances<'_> {
    /// The error that a source may have if its result has this norm. A source that is zero may have any.
    fn allowed(&self, at: usize, result: f64) -> f64 {
        let absolute = self.options.atol / self.sizes[at] / self.peak[0] / self.peak[1];
        if self.sizes[at] > 0.0 { absolute.max(self.options.rtol * result) } else { f64::INFINITY }
    }

    /// The least of those. The sources share their poles, so all aim for it.
    fn least(&self, result: impl Fn(usize) -> f64) -> f64 {
        (0..self.sizes.len()).map(|at| self.allowed(at, result(at))).fold(0.1, f64::min)
    }
}
