//! Forms the solutions of a round, computes their true residuals, and accepts those that are better.

use super::residuals::{Equation, Residuals};
use crate::error::{Error, Result, fail};
use crate::kernels::{Phase, first_non_finite, round_to_single, scale_add};
use crate::method::{Budget, Iterate, State};
use crate::problem::{Output, System};
use crate::scalar::{Precision, Scalar};
use crate::strategy::{Batch, Plan, TransformKind};
use crate::transform::Transform;

/// What the check has found out about one system.
#[derive(Clone, Copy, Debug)]
pub enum Finding {
    /// Its iteration was cut short, or its result could not be checked.
    Unfinished,
    /// Its iteration ended in this state, and multiplied the true residual by `gain`. It is `confirmed`
    /// if the true residual is no larger than that of the recurrence.
    Ended { state: State, gain: f64, confirmed: bool },
    /// Its share of a sum or a projection failed the check, so its solution must be formed.
    NeedsSolution,
}

/// The end of one round.
pub struct Check<'a, 'o, T> {
    pub equation: &'a Equation<'a, T>,
    pub transform: &'a dyn Transform<T>,
    pub plan: &'a Plan,
    pub batch: &'a Batch,
    pub iterates: &'a [Iterate<T>],
    pub systems: &'a mut [System<T>],
    pub residuals: &'a mut Residuals<T>,
    pub output: &'a mut Output<'o, T>,
    pub budget: Budget<'a>,
    /// Whether true residuals are to be computed.
    pub verify: bool,
    /// The first thing that went wrong, in the iteration or here.
    pub fault: Option<Error>,
}

impl<T: Scalar> Check<'_, '_, T> {
    /// Checks the solutions a block at a time. Unless it `keeps_unfinished` ones, the corrections of
    /// systems that are still running are discarded.
    pub fn solutions(mut self, keeps_unfinished: bool) -> Result<Vec<Finding>> {
        let (iterates, transform) = (self.iterates, self.plan.strategy.transform);
        let is_wanted = |it: &Iterate<T>| !it.is_running() || keeps_unfinished && it.has_moved();
        let mut wanted: Vec<usize> =
            (0..iterates.len()).filter(|&at| is_wanted(&iterates[at])).collect();
        // The recurrence says nothing of the true residual if an inverse is inexact.
        let must_check = self.verify && transform == TransformKind::ShiftInvert;
        if transform == TransformKind::ShiftInvert {
            wanted.truncate(self.budget.affordable(1 + u64::from(must_check)));
        }
        for at in
            (0..iterates.len()).filter(|at| self.plan.in_place && wanted.binary_search(at).is_err())
        {
            self.output.get_mut(self.batch.systems[at], 1).set_zero();
        }
        let mut findings = vec![Finding::Unfinished; iterates.len()];
        // The largest gap between a true residual and its recurrence, which unchecked ones may have too.
        let mut gap = self.equation.context.precision.epsilon();
        let mut later = wanted.len() as u64;
        for block in wanted.chunks(self.plan.sizes.block) {
            later -= block.len() as u64;
            let indices: Vec<usize> = block.iter().map(|&at| self.batch.systems[at]).collect();
            self.gather(block, &indices);
            if !self.may_call() && transform != TransformKind::None {
                continue;
            }
            let formed = self.form_candidates(&indices);
            // A rank whose allreduce has failed cannot consult the others.
            let formed = if self.may_call() { self.equation.context.agree(formed) } else { formed };
            if self.note(formed).is_none() {
                continue;
            }
            let checked = self.true_norms(block, &indices, later * self.transform.recovery_cost());
            for (column, (&at, &index)) in block.iter().zip(&indices).enumerate() {
                let (scale, iterate) = (self.systems[index].scale(), &iterates[at]);
                let norm = match &checked {
                    Some(norms) => norms[column],
                    None if must_check => continue,
                    None if self.verify => iterate.best.max(gap) * scale,
                    None => iterate.best * scale,
                };
                gap = gap.max(norm / scale - iterate.best);
                let gain = self.accept(index, column, norm);
                let is_over = !iterate.is_running() || norm <= self.systems[index].tolerance;
                if is_over && (checked.is_some() || !self.verify) {
                    let confirmed = norm <= 1.01 * iterate.best * scale;
                    findings[at] = Finding::Ended { state: iterate.state, gain, confirmed };
                }
            }
        }
        self.fault.map_or(Ok(findings), Err)
    }

    /// Moves the corrections at these places of the batch to the first candidates.
    fn gather(&mut self, block: &[usize], indices: &[usize]) {
        let mut candidates = self.residuals.candidates.view_mut();
        for (column, (&at, &index)) in block.iter().zip(indices).enumerate() {
            if self.plan.in_place {
                candidates.part_mut(column, 1).copy_from(self.output.get(index));
                self.output.get_mut(index, 1).set_zero();
            } else if at != column {
                candidates.copy_column(at, column);
            }
        }
    }

    /// The true residual norms of the candidates, if they are wanted and leave `spare` matvecs.
    fn true_norms(&mut self, block: &[usize], indices: &[usize], spare: u64) -> Option<Vec<f64>> {
        self.residuals.held.clear();
        let known = |(&at, &index): (&usize, &usize)| {
            Some(self.iterates[at].checked? * self.systems[index].scale())
        };
        let known: Option<Vec<f64>> = block.iter().zip(indices).map(known).collect();
        let affordable = self.budget.remaining() >= block.len() as u64 + spare;
        if known.is_some() || !(self.may_call() && self.verify && affordable) {
            return known;
        }
        let norms = self.residuals.of_candidates(self.equation, self.systems, indices, 0);
        self.note(norms)
            .inspect(|_| self.residuals.held = indices.iter().copied().map(Some).collect())
    }

    /// Makes a candidate the x of its system if it is better, and returns its factor on the residual.
    fn accept(&mut self, index: usize, column: usize, norm: f64) -> f64 {
        let system = &mut self.systems[index];
        let gain = norm / system.residual;
        // A guess that was never measured is replaced only by a solution.
        let to_beat =
            system.guess.map(|guess| if guess.is_finite() { guess } else { system.tolerance });
        if gain < 1.0 && to_beat.is_none_or(|guess| norm <= guess) {
            self.output.get_mut(index, 1).copy_from(self.residuals.candidates.part(column, 1));
            (system.residual, system.standing.started, system.guess) = (norm, true, None);
        } else if let Some(held) = self.residuals.held.get_mut(column) {
            *held = None;
        }
        gain
    }

    /// Replaces each correction by x + ‖r‖·(the correction, taken back through the transform).
    fn form_candidates(&mut self, indices: &[usize]) -> Result<()> {
        let (context, systems) = (self.equation.context, &*self.systems);
        let mut candidates = self.residuals.candidates.part_mut(0, indices.len());
        let shifts: Vec<T> = indices.iter().map(|&index| systems[index].shift).collect();
        self.transform.recover(&shifts, candidates.view_mut())?;
        for (at, &index) in indices.iter().enumerate() {
            let (x, system) = (self.output.get(index), &systems[index]);
            let factors =
                (T::from_real(system.standing.started.into()), T::from_real(system.scale()));
            context.timed(Phase::Updates, || {
                scale_add(context, x, candidates.part_mut(at, 1), |_| factors)
            });
        }
        if context.precision == Precision::Single {
            // The check must be of the x that the host gets.
            round_to_single(candidates.view_mut());
        }
        if let Some((_, at)) = first_non_finite(candidates.view()) {
            fail!(
                NotFinite,
                "the solution for shift {} (from 0) overflows; scale the problem",
                indices[at]
            );
        }
        Ok(())
    }

    /// After a failure no callback is called again, so only the norms of the recurrence are available.
    pub(super) fn may_call(&self) -> bool {
        matches!(self.fault, None | Some(Error::Stopped(_)))
    }

    fn note<R>(&mut self, outcome: Result<R>) -> Option<R> {
        let replaces = self.may_call();
        outcome.map_err(|fault| self.fault = replaces.then_some(fault).or(self.fault.take())).ok()
    }
}
