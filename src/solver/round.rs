//! The actions of a round: start a method on a batch, run its cycles, and check the result.

use super::state::{Driver, Task, UNDER_WAY};
use crate::check::{
    Check, CheckResult, Sums, TINY_RHS_NORM, check_jointly, direct_tolerance_fraction,
};
use crate::error::{Error, Result};
use crate::krylov::RELAXED_TOLERANCE_FRACTION;
use crate::method::{self, Iterate, footprint};
use crate::policy::{Interruption, Round, failure, guesses, learning};
use crate::scalar::{Precision, Scalar};
use crate::strategy::{Plan, TransformKind};
use crate::transform::round_transform;

impl<T: Scalar> Driver<'_, '_, '_, T> {
    pub fn start_round(&mut self, plan: Plan) -> Result<()> {
        if plan.strategy.transform == TransformKind::OneShift {
            // Each shift of a damped family is a different operator for the recycle space.
            self.shrink_space();
            self.installed.images = None;
        }
        self.reserve_for(&plan)?;
        if plan.strategy.transform == TransformKind::ROW_SCALING {
            self.scale_rows()?;
        }
        if !(self.set_up(plan)? && self.refresh_space(&plan)?) {
            (self.situation.round, self.situation.out_of_budget) = (None, true);
            return Ok(());
        }
        if plan.strategy.relaxed {
            // The images that this round leaves in the recycle space will have single-precision errors.
            self.installed.images = None;
        }
        let before = self.workspace.auxiliary.solves;
        self.method = Some(self.with_job(usize::MAX, method::start)?);
        let solves = Some(self.workspace.auxiliary.solves).filter(|&solves| solves > before);
        self.round().auxiliary_solves = solves;
        Ok(())
    }

    /// Gives the round its sources, its iterates and its part of the budget. Returns false if the budget
    /// does not even allow for the sources.
    fn set_up(&mut self, plan: Plan) -> Result<bool> {
        let mut batch: Vec<usize> =
            self.situation.group().members().take(plan.batch.systems).collect();
        batch.sort_unstable();
        let (Task { description, budget, .. }, systems) = (self.task, &mut self.situation.systems);

        let (mut firsts, mut sources) = (Vec::new(), Vec::new());
        for &index in &batch {
            let known = firsts
                .iter()
                .position(|&first: &usize| systems[first].shares_source(&systems[index]));
            sources.push(known.unwrap_or(firsts.len()));
            firsts.extend(known.is_none().then_some(index));
        }
        let equation = &self.task.equation(&self.workspace.operator);
        let residuals = &mut self.workspace.residuals;
        if !residuals.prepare_sources(equation, &self.output, systems, &firsts, budget)? {
            return Ok(false);
        }
        let transform = &*round_transform(&equation.operators, &plan, systems[batch[0]].shift);
        let start = |(&index, source): (&usize, usize)| {
            let shift = transform.shift(systems[index].shift);
            let mut iterate = Iterate::new(index, &systems[index], shift, source);
            iterate.factor = iterate.factor.times(transform.source_factor(systems[index].shift));
            iterate.system.tolerance *= if plan.direct_output.is_some() {
                direct_tolerance_fraction(description)
            } else {
                1.0
            };
            iterate.system.tolerance *=
                if plan.strategy.relaxed { RELAXED_TOLERANCE_FRACTION } else { 1.0 };
            iterate
        };
        let iterates: Vec<_> = batch.iter().zip(sources).map(start).collect();
        self.sums = plan
            .direct_output
            .map(|_| Sums::new(description, &plan, &self.output, systems, &iterates, transform));

        let reserves_for_guesses = batch.iter().any(|&index| systems[index].guess.is_some());
        let reserved = guesses::reserved_budget(budget.remaining());
        let budget = budget.reserving(if reserves_for_guesses { reserved } else { 0 });
        let [formed, block] = [plan.sizes.formed, plan.sizes.block].map(|count| count as u64);
        let each = transform.recovery_cost();
        self.round_budget = match (plan.strategy.transform, self.verifies(&plan)) {
            // An inexact inverse makes the recurrence meaningless, so a solution from shift-invert is never delivered
            // unchecked. It is recovered only if the budget also allows its check.
            (TransformKind::ShiftInvert, true) => {
                budget.for_iteration(0, (1 + each) * formed, (1 + each) * block)
            }
            (_, true) => budget.for_iteration(each * formed, formed, block),
            (_, false) => budget.reserving(each * formed),
        };
        self.situation.round = Some(Round { reserves_for_guesses, ..Round::new(plan, iterates) });
        Ok(true)
    }

    pub fn run_cycle(&mut self, max_directions: usize) -> Result<()> {
        let Task { context, budget, log, .. } = self.task;
        let (mut method, before) = (self.method.take().expect(UNDER_WAY), budget.used());
        let (advanced, cost) =
            self.with_job(max_directions, |job| (method.advance(job), job.pencil.cost));
        let method = self.method.insert(method);
        let observed = (method.restarts_without_loss(), method.has_met_asymmetry());
        let (advanced, round) = (advanced?, self.round());
        (round.is_over, (round.is_lossless, round.has_met_asymmetry)) = (!advanced, observed);
        // An inverse that is used as a preconditioner counts against the budget too, but is not a step of its own.
        let cost = if round.plan.strategy.is_preconditioned() { cost } else { 1 };
        learning::record_cycle(&mut self.situation, (budget.used() - before) / cost);
        let Some(round) = self.situation.round.as_ref().filter(|_| advanced) else { return Ok(()) };
        context.count(|counts| counts.cycles += 1);
        self.observer
            .record_cycle(round.iterates.iter().map(|it| (it.index, it.latest * it.scale)));
        log.cycle(context, round);
        // The last cycle is reported after the check, since a recurrence can fall far below the true residual.
        if round.is_over { Ok(()) } else { self.observer.report(context) }
    }

    /// Changes the sizes of the round. If the memory cannot be allocated, the round keeps its old sizes to the end.
    pub fn resize_round(&mut self, plan: Plan) -> Result<()> {
        let description = self.task.description;
        let (reserved, round) = (self.reserve(&footprint::<T>(description, &plan)), self.round());
        if let Err(Error::OutOfMemory(_)) = reserved {
            round.resized_at = None;
            let needed = footprint::<T>(description, &round.plan);
            return self.reserve(&needed);
        }
        (round.plan, round.resized_at) = (plan, Some(round.history.len()));
        round.iterates.iter_mut().for_each(Iterate::reset_patience);
        reserved
    }

    /// Ends the round, if one is under way, and checks its results. `outcome` holds any error that has ended it.
    pub fn end_round(&mut self, cause: Option<Interruption>, outcome: Result<()>) -> Result<()> {
        let Some(mut method) = self.method.take() else { return outcome };
        let (plan, is_joint) = (self.round().plan, self.checks_jointly());
        if let (Some(bounds), Some(coefficients)) = (&mut self.bounds_check, method.tridiagonal()) {
            let is_whole = cause.is_none() && plan.batch.shifts == self.task.problem.shift_count();
            bounds.record(coefficients, &plan, self.task.description.precision, is_whole);
        }
        // A sum is of no use until all of its terms are finished.
        let mut results = vec![CheckResult::Unfinished; plan.batch.systems];
        if cause.is_none() || !plan.forms_sums() {
            let outcome = self.with_job(usize::MAX, |job| {
                method.finish(job, outcome)?;
                if is_joint { check_jointly(job) } else { Ok(()) }
            });
            results = self.check(failure::keeps_progress(&plan, cause), outcome)?;
        }
        let round = Round { interruption: cause, ..self.situation.round.take().expect(UNDER_WAY) };
        learning::record_round(&mut self.situation, &round, &results);
        if plan.replaces_space() || self.situation.experience.deflation.is_barred() {
            self.workspace.auxiliary.forget();
        }
        let systems = &self.situation.systems;
        self.task.log.result(round.iterates.iter().map(|iterate| &systems[iterate.index]));
        let converged = round.iterates.iter().filter(|iterate| iterate.has_converged());
        self.observer.update(converged.map(|it| (it.index, systems[it.index].residual)));
        self.observer.report(self.task.context)
    }

    fn check(&mut self, keeps_unfinished: bool, outcome: Result<()>) -> Result<Vec<CheckResult>> {
        let Round { plan, iterates, matvecs, .. } = self.situation.round.as_ref().expect(UNDER_WAY);
        let equation = &self.task.equation(&self.workspace.operator);
        let verify = self.verifies(plan);
        let shift = self.situation.systems[iterates[0].index].shift;
        let check = Check {
            equation,
            transform: &*round_transform(&equation.operators, plan, shift),
            plan,
            iterates,
            systems: &mut self.situation.systems,
            residuals: &mut self.workspace.residuals,
            output: &mut self.output,
            budget: self.task.budget,
            verify,
            failure: outcome.err(),
        };
        match &self.sums {
            Some(sums) => check.reduced_output(sums, *matvecs, keeps_unfinished),
            None => check.solutions(keeps_unfinished),
        }
    }

    /// Whether the true residuals are computed. A round in single precision always needs them, since its recurrence
    /// cannot be trusted.
    fn verifies(&self, plan: &Plan) -> bool {
        self.task.description.options.verify || plan.strategy.uses_single_precision()
    }

    /// Whether systems that share a real search space can be checked together, with one matvec per real dimension
    /// that their solutions span. Each source must be the system's own column of b, and x must not be rounded
    /// afterwards.
    fn checks_jointly(&self) -> bool {
        let Round { plan, iterates, .. } = self.situation.round.as_ref().expect(UNDER_WAY);
        let mut systems = iterates.iter().map(|iterate| &self.situation.systems[iterate.index]);
        plan.real
            && plan.strategy.is_pooled()
            && self.task.description.precision == Precision::Double
            && self.verifies(plan)
            && self.task.budget.remaining() >= iterates.len() as u64
            && systems.all(|system| {
                system.rhs == system.source.column && system.rhs_norm >= TINY_RHS_NORM
            })
    }
}
