//! Applies the stages of a function to a batch of vectors, and adds up the errors.

use super::approximation::{RestrictedFunction, Stage};
use super::call_state::CountedBlock;
use super::mass::mass_norms;
use super::shifted_solver::{ShiftedSolver, check_budget};
use super::spectrum::SpectrumEstimator;
use super::sum::{Sum, SumErrors, SumTarget};
use crate::error::{Error, Result};
use crate::kernels::{scale, scale_add};
use crate::rational::PartialFractions;
use crate::scalar::Scalar;
use num_complex::Complex64;

/// The rational approximation may take this fraction of the allowed error. The solves get the rest, minus a fraction
/// for rounding errors.
const RATIONAL_FRACTION: f64 = 0.3;
const ROUNDING_FRACTION: f64 = 0.05;

/// A function on a bounded spectrum, and the solvers that apply it.
pub struct Evaluator<'a, 'f, T> {
    pub solver: ShiftedSolver<'a, 'f, T>,
    /// The complex copy of a real solver, if the poles are complex.
    pub complex: Option<ShiftedSolver<'a, 'f, Complex64>>,
    pub spectrum: SpectrumEstimator<'a, T>,
    pub restricted: RestrictedFunction,
}

/// The long vectors of a batch: the current result, the next result, and the right-hand sides Mb if M is given.
pub struct Work<'a, T> {
    pub current: CountedBlock<'a, T>,
    next: CountedBlock<'a, T>,
    images: CountedBlock<'a, T>,
}

impl<'a, T: Scalar> Evaluator<'a, '_, T> {
    /// The maximum number of sources per batch that `max_memory` allows.
    pub fn batch_limit(&self) -> usize {
        self.solver.spare_columns() / (3 + if self.complex.is_some() { 4 } else { 0 })
    }

    pub fn work(&mut self, count: usize) -> Result<Work<'a, T>> {
        let images = if self.spectrum.mass.is_some() { count.max(2) } else { 0 };
        let [current, next] = [self.solver.vectors(count)?, self.solver.vectors(count)?];
        Ok(Work { current, next, images: self.solver.vectors(images)? })
    }

    /// The M-norms of the current vectors.
    pub fn norms(&mut self, work: &mut Work<T>) -> Result<Vec<f64>> {
        let operators = self.solver.operators()?;
        mass_norms(
            operators.context,
            operators.pencil().mass,
            work.current.view(),
            work.images.view_mut(),
        )
    }

    /// Applies all stages to the current vectors. Returns the errors and the norms of the results.
    pub fn apply(
        &mut self,
        work: &mut Work<'a, T>,
        mut target: SumTarget,
    ) -> Result<(SumErrors, Vec<f64>)> {
        let (description, count) = (self.solver.description, work.current.columns());
        let relative = description.options.rtol.max(target.error).clamp(f64::EPSILON, 0.1);
        let approximation = self
            .restricted
            .approximate(RATIONAL_FRACTION * relative, RATIONAL_FRACTION * target.error);
        let taken =
            approximation.relative_error / relative + approximation.absolute_error / target.error;
        let solves_fraction = 1.0 - ROUNDING_FRACTION - taken.min(0.5);
        let sums =
            approximation.stages.iter().filter(|stage| matches!(stage, Stage::Sum(_))).count();
        let mut total =
            SumErrors { errors: vec![approximation.absolute_error; count], failure: None };
        for stage in &approximation.stages {
            if total.failure.as_ref().is_some_and(ends_call) {
                total.errors.fill(f64::INFINITY);
                break;
            }
            let errors = match stage {
                Stage::Product => vec![self.multiply(work)?; count],
                Stage::Sum(fractions) => {
                    let error = solves_fraction * target.error / sums as f64;
                    let applied = self.sum(
                        fractions,
                        work,
                        SumTarget {
                            error,
                            bounds_check: target.bounds_check.as_deref_mut(),
                            ..target
                        },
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

    /// Applies M⁻¹A, divided by the upper bound. Returns an estimate of its rounding error after all later stages.
    fn multiply(&mut self, work: &mut Work<T>) -> Result<f64> {
        check_budget(&self.solver.budget(), work.current.columns())?;
        let (state, operators) = (self.solver.state, self.solver.operators()?);
        let (context, pencil) = (operators.context, operators.pencil());
        for at in 0..work.current.columns() {
            pencil.operator.apply(work.current.part(at, 1), work.next.part_mut(at, 1))?;
            if let (Some(own), Some(mass)) = (&mut self.spectrum.mass, pencil.mass) {
                own.solve(state, mass, work.next.part_mut(at, 1))?;
            }
        }
        scale(work.next.view_mut(), &|_| 1.0 / self.restricted.bounds.high);
        let condition = self.spectrum.known.mass.condition;
        Ok(context.precision.epsilon() * condition.sqrt() * self.restricted.growth_after_product())
    }

    fn sum(
        &mut self,
        fractions: &PartialFractions,
        work: &mut Work<T>,
        target: SumTarget,
    ) -> Result<SumErrors> {
        let (state, count) = (self.solver.state, work.current.columns());
        let (context, root) = (state.context, self.spectrum.known.mass.sqrt_lower_bound);
        state.log.line(format_args!(
            "summing over {} poles, with an approximation error of {:.1e}",
            fractions.poles.len(),
            fractions.error
        ));
        let mut b = work.current.view();
        if let Some(mass) = self.solver.operators()?.pencil().mass {
            (0..count).try_for_each(|at| mass.apply(b.part(at, 1), work.images.part_mut(at, 1)))?;
            b = work.images.part(0, count);
        }
        let applied = match &mut self.complex {
            None => Sum::new(fractions, &self.restricted, root, false).apply(
                &mut self.solver,
                b,
                work.next.view_mut(),
                target,
            )?,
            Some(complex) => complex.run_with_idle(&mut self.solver, |complex| {
                let mut both = complex.vectors::<Complex64>(2 * count)?;
                let (mut sources, mut sums) = both.view_mut().split(count);
                sources.copy_from(b);
                let sum = Sum::new(fractions, &self.restricted, root, true);
                let applied = sum.apply(complex, sources.view(), sums.view_mut(), target)?;
                work.next.view_mut().copy_from(sums.view());
                Ok(applied)
            })?,
        };
        scale_add(context, work.current.view(), work.next.view_mut(), &|_| {
            (T::from_real(fractions.constant), T::ONE)
        });
        Ok(applied)
    }
}

/// Whether a failure of the solves ends the call. After stagnation, another attempt may still succeed.
pub fn ends_call(failure: &Error) -> bool {
    !matches!(failure, Error::Stagnated(_))
}
