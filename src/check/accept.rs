//! Forms the solutions of a round, computes their true residuals, and accepts those that are better.

use super::residuals::{Equation, Residuals};
use crate::error::{Error, Result, fail};
use crate::kernels::{Phase, first_non_finite, round_to_single, scale_add};
use crate::method::{Budget, Iterate, State};
use crate::problem::{Output, System};
use crate::scalar::{Precision, Scalar};
use crate::strategy::{Plan, TransformKind};
use crate::transform::Transform;

/// What the check has found out about one system.
#[derive(Clone, Copy, Debug)]
pub enum CheckResult {
    /// The iteration was interrupted, or its result could not be checked.
    Unfinished,
    Ended(IterationResult),
    /// The system's contribution to a sum or a projection failed the check, so its solution must be formed.
    NeedsSolution,
}

/// The result of an iteration that has ended. `residual_ratio` is the new true residual norm divided by the old one.
/// The result is `confirmed` if the true residual is no larger than the recurrence's.
#[derive(Clone, Copy, Debug)]
pub struct IterationResult {
    pub state: State,
    pub residual_ratio: f64,
    pub confirmed: bool,
}

/// The check at the end of one round.
pub struct Check<'a, 'o, T> {
    pub equation: &'a Equation<'a, T>,
    pub transform: &'a dyn Transform<T>,
    pub plan: &'a Plan,

    pub iterates: &'a [Iterate<T>],
    pub systems: &'a mut [System<T>],
    pub residuals: &'a mut Residuals<T>,
    pub output: &'a mut Output<'o, T>,
    pub budget: Budget<'a>,
    /// Whether true residuals are to be computed.
    pub verify: bool,
    /// The first error, from the iteration or from this check.
    pub failure: Option<Error>,
}

impl<T: Scalar> Check<'_, '_, T> {
    /// Checks the solutions one block at a time. The corrections of systems that are still running are discarded,
    /// unless `keeps_unfinished` is set.
    pub fn solutions(mut self, keeps_unfinished: bool) -> Result<Vec<CheckResult>> {
        let (iterates, transform) = (self.iterates, self.plan.strategy.transform);
        let is_wanted = |it: &Iterate<T>| !it.is_running() || keeps_unfinished && it.cycles > 0;
        let mut wanted: Vec<usize> =
            (0..iterates.len()).filter(|&at| is_wanted(&iterates[at])).collect();
        let matvecs_per_system = self.transform.recovery_cost() + u64::from(self.must_check());
        if transform == TransformKind::ShiftInvert && matvecs_per_system > 0 {
            wanted.truncate(self.budget.affordable(matvecs_per_system));
        }
        for iterate in iterates.iter().filter(|it| self.plan.in_place && !is_wanted(it)) {
            self.output.get_mut(iterate.index, 1).set_zero();
        }
        let (context, mut later) = (self.equation.operators.context, wanted.len() as u64);
        let mut results = vec![CheckResult::Unfinished; iterates.len()];
        // The largest gap so far between a true residual and its recurrence. Unchecked systems may have the same gap.
        let mut gap = context.precision.epsilon();
        for block in wanted.chunks(self.plan.sizes.block) {
            later -= block.len() as u64;
            if !self.may_call() && !transform.solves_for_x() {
                continue;
            }
            let formed = self.form_candidates(block);
            // A rank whose allreduce has failed cannot communicate with the others.
            let formed = if self.may_call() { context.agree(formed) } else { formed };
            if self.record_failure(formed).is_none() {
                continue;
            }
            let checked = self.true_norms(block, later * self.transform.recovery_cost());
            for (column, &at) in block.iter().enumerate() {
                let Iterate { index, scale, best, state, .. } = iterates[at];
                let norm = match &checked {
                    Some(norms) => norms[column],
                    None if self.must_check() => continue,
                    None if self.verify => best.max(gap) * scale,
                    None => best * scale,
                };
                gap = gap.max(norm / scale - best);
                let residual_ratio = self.accept(index, column, norm);
                let confirmed = norm <= 1.01 * best * scale;
                let is_over = state != State::Running || norm <= self.systems[index].tolerance;
                if is_over && (checked.is_some() || !self.verify) {
                    results[at] =
                        CheckResult::Ended(IterationResult { state, residual_ratio, confirmed });
                }
            }
        }
        self.failure.map_or(Ok(results), Err)
    }

    /// Forms the candidate solutions of the iterates in `block`, in the first columns of the candidates. Each is
    /// x + ‖r‖·d, where d is the correction after recovery from the transform.
    fn form_candidates(&mut self, block: &[usize]) -> Result<()> {
        let context = self.equation.operators.context;
        let mut candidates = self.residuals.candidates.view_mut();
        let all = || block.iter().map(|&at| &self.iterates[at]).enumerate();
        for (column, &Iterate { index, .. }) in all() {
            if self.plan.in_place {
                candidates.part_mut(column, 1).copy_from(self.output.get(index));
                self.output.get_mut(index, 1).set_zero();
            } else if block[column] != column {
                candidates.copy_column(block[column], column);
            }
        }
        let mut candidates = candidates.into_part(0, block.len());
        let shifts: Vec<T> = all().map(|(_, iterate)| self.systems[iterate.index].shift).collect();
        self.transform.recover(&shifts, candidates.view_mut())?;
        for (column, &Iterate { index, scale, .. }) in all() {
            let factors =
                [self.systems[index].policy_state.started.into(), scale].map(T::from_real);
            let (x, sum) = (self.output.get(index), candidates.part_mut(column, 1));
            context.timed(Phase::Updates, || scale_add(context, x, sum, &|_| factors.into()));
        }
        if context.precision == Precision::Single {
            // Check the rounded x, since that is what the host gets.
            round_to_single(candidates.view_mut());
        }
        let Some((_, column)) = first_non_finite(candidates.view()) else { return Ok(()) };
        let index = self.iterates[block[column]].index;
        fail!(NotFinite, "the solution for shift {index} (from 0) overflows; scale the problem")
    }

    /// The true residual norms of the candidates, unless they are not wanted or would leave fewer than `spare` matvecs.
    fn true_norms(&mut self, block: &[usize], spare: u64) -> Option<Vec<f64>> {
        self.residuals.cached.clear();
        let all = block.iter().map(|&at| &self.iterates[at]);
        let known: Option<Vec<f64>> =
            all.clone().map(|it| Some(it.true_norm? * it.scale)).collect();
        let affordable = self.budget.remaining() >= block.len() as u64 + spare;
        if known.is_some() || !(self.may_call() && self.verify && affordable) {
            return known;
        }
        let indices: Vec<usize> = all.map(|iterate| iterate.index).collect();
        let norms = self.residuals.of_candidates(self.equation, self.systems, &indices, 0);
        self.record_failure(norms)
            .inspect(|_| self.residuals.cached = indices.into_iter().map(Some).collect())
    }

    /// Replaces the x of a system by the candidate if that is better. Returns the ratio of the candidate's residual
    /// norm to the previous one.
    fn accept(&mut self, index: usize, column: usize, norm: f64) -> f64 {
        let system = &mut self.systems[index];
        let residual_ratio = norm / system.residual;
        // A guess whose residual is unknown is replaced only by an x that meets the tolerance.
        let improves_on =
            |guess: f64| norm <= if guess.is_finite() { guess } else { system.tolerance };
        if residual_ratio < 1.0 && system.guess.is_none_or(improves_on) {
            self.output.get_mut(index, 1).copy_from(self.residuals.candidates.part(column, 1));
            (system.residual, system.policy_state.started, system.guess) = (norm, true, None);
        } else if let Some(cached) = self.residuals.cached.get_mut(column) {
            *cached = None;
        }
        residual_ratio
    }

    /// Whether unchecked results must be discarded. If an inverse is inexact, the recurrence says nothing about the
    /// true residual.
    pub(super) fn must_check(&self) -> bool {
        self.verify && self.plan.strategy.transform == TransformKind::ShiftInvert
    }

    /// Whether callbacks may still be called. After a failure they may not, so only the recurrence's norms are
    /// available.
    pub(super) fn may_call(&self) -> bool {
        matches!(self.failure, None | Some(Error::Stopped(_)))
    }

    fn record_failure<R>(&mut self, outcome: Result<R>) -> Option<R> {
        let replaces = self.may_call();
        outcome
            .map_err(|failure| self.failure = replaces.then_some(failure).or(self.failure.take()))
            .ok()
    }
}
