//! The actions of a round: start a method on a batch, run its cycles, and check the result.

use super::state::{Driver, Iteration, Task, Work};
use super::workspace::Workspace;
use crate::check::{Check, DIRECT_AIM, Equation, Finding, Sums, TINY, check_jointly};
use crate::error::{Error, Result};
use crate::kernels::Phase;
use crate::method::{self, Iterate, Job, SetAside, footprint};
use crate::operator::Pencil;
use crate::options;
use crate::policy::{self, Interruption, Round, RoundResult};
use crate::problem::Operators;
use crate::recycle::{Purpose, Refresh};
use crate::scalar::Scalar;
use crate::strategy::{Batch, Deflation, Plan, TransformKind};
use crate::transform::transform;

impl<'a, T: Scalar> Driver<'a, '_, '_, T> {
    pub fn start_round(&mut self, plan: Plan) -> Result<()> {
        self.make_room(&plan)?;
        let Task { context, problem, b, budget, .. } = self.task;
        let members = self.progress.queue.first().into_iter().flat_map(|group| group.members());
        let batch = Batch::new(&self.progress.systems, members.take(plan.batch.systems).collect());
        if plan.strategy.transform == (TransformKind::Rescaled { by_rows: true }) {
            self.scale_rows()?;
        }
        let operators = Operators::new(context, problem, &self.workspace.operator);
        let (equation, systems) =
            (Equation { context, pencil: &operators.pencil(), b }, &mut self.progress.systems);
        let has_sources = self.workspace.residuals.prepare_sources(
            &equation,
            &self.output,
            systems,
            &batch,
            budget,
        )?;
        drop(operators);
        let mut work = self.set_up(plan, batch);
        if !(has_sources && self.refresh_space(&mut work)?) {
            self.progress.out_of_budget = true;
            return Ok(());
        }
        let auxiliary_solves = self.workspace.auxiliary.solves;
        let method = self.with_job(&mut work, usize::MAX, method::start)?;
        let excess = work.iterates.iter().map(Iterate::excess).fold(0.0, f64::max);
        self.progress.round = Some(Round::new(plan, excess));
        self.iteration = Some(Iteration { method, work, auxiliary_solves });
        Ok(())
    }

    pub fn run_cycle(&mut self, most_directions: usize) -> Result<()> {
        let Task { context, description, budget, story, .. } = self.task;
        let Some(mut iteration) = self.iteration.take() else { return Ok(()) };
        let (Iteration { method, work, .. }, before) = (&mut iteration, budget.used());
        let (advanced, cost) =
            self.with_job(work, most_directions, |job| (method.advance(job), job.pencil.cost));
        let Iteration { method, work, .. } = self.iteration.insert(iteration);
        let (advanced, systems) = (advanced?, &self.progress.systems);

        let all = || work.batch.systems.iter().copied().zip(&work.iterates);
        let running = || all().filter(|(_, iterate)| iterate.is_running());
        let worst = running().max_by(|a, b| a.1.excess().total_cmp(&b.1.excess()));
        if let Some(round) = &mut self.progress.round {
            let relative = |(index, iterate): (usize, &Iterate<T>)| {
                (index, iterate.latest * systems[index].scale() / systems[index].rhs_norm)
            };
            (round.worst, round.running) = (worst.map_or(round.worst, relative), running().count());
            (round.is_over, round.is_lossless) =
                (!advanced || worst.is_none(), method.restarts_without_loss());
        }
        if advanced {
            context.count(|counts| counts.cycles += 1);
            let norms =
                || all().map(|(index, iterate)| (index, iterate.latest * systems[index].scale()));
            self.observer.record_cycle(norms());
            story.tell_cycle(context, norms().map(|(_, norm)| norm));
        }
        // An inverse that serves as a preconditioner takes from the budget too, but makes no step of its own.
        let steps = (budget.used() - before)
            / if work.plan.strategy.is_preconditioned() { cost } else { 1 };
        let excess = worst.map(|(_, iterate)| iterate.excess());
        policy::record_cycle(description, self.experience, &mut self.progress, steps, excess);
        // The last cycle is reported after the check, since a recurrence can fall far below the true residual.
        if excess.is_some() { self.observer.report(context) } else { Ok(()) }
    }

    /// If the memory for the new sizes cannot be had, the round keeps its sizes from now on.
    pub fn resize_round(&mut self, plan: Plan) -> Result<()> {
        let reserved = self.reserve(&footprint::<T>(self.task.description, &plan));
        let (Some(round), Some(Iteration { work, .. })) =
            (&mut self.progress.round, &mut self.iteration)
        else {
            return reserved;
        };
        if let Err(Error::OutOfMemory(_)) = reserved {
            round.resized_at = None;
            let needed = footprint::<T>(self.task.description, &round.plan);
            return self.reserve(&needed);
        }
        (round.plan, work.plan, round.resized_at) = (plan, plan, Some(round.history.len()));
        work.iterates.iter_mut().for_each(Iterate::reset_patience);
        reserved
    }

    /// Checks the result of the round, if one is under way. `outcome` is any fault that has ended it.
    pub fn end_round(
        &mut self,
        interruption: Option<Interruption>,
        outcome: Result<()>,
    ) -> Result<()> {
        let Task { context, description, story, .. } = self.task;
        let Some(Iteration { mut method, mut work, auxiliary_solves }) = self.iteration.take()
        else {
            return outcome;
        };
        let (plan, is_joint) = (work.plan, self.checks_jointly(&work));
        let findings = if interruption.is_some() && plan.direct.is_some() {
            // A sum is of no use until all of its terms are finished.
            vec![Finding::Unfinished; work.iterates.len()]
        } else {
            let capacity = footprint::<T>(description, &plan).basis;
            let outcome = self.with_job(&mut work, usize::MAX, |job| {
                method.finish(job, outcome)?;
                if is_joint { check_jointly(job, capacity) } else { Ok(()) }
            });
            // Shifts that start again from zero can share a Krylov space, which is worth more than their progress.
            let is_shared =
                plan.batch.systems > plan.batch.sources || plan.deflation != Deflation::None;
            let keeps_unfinished =
                !is_shared || matches!(interruption, None | Some(Interruption::Singular));
            self.check(&work, keeps_unfinished, outcome)?
        };
        let Work { batch, iterates, has_guesses, .. } = work;
        let (all, solves) =
            (|| batch.systems.iter().copied().zip(&iterates), self.workspace.auxiliary.solves);
        let result = RoundResult {
            findings: batch.systems.iter().copied().zip(findings).collect(),
            interruption,
            slow: all()
                .filter(|(_, iterate)| iterate.is_running())
                .map(|(index, _)| index)
                .collect(),
            had_guesses: has_guesses,
            spread: spread(&iterates),
            auxiliary_solves: (solves > auxiliary_solves).then_some(solves),
        };
        policy::record_round(description, self.experience, &mut self.progress, result);
        if plan.replaces_space() || self.experience.deflation.is_barred() {
            self.workspace.auxiliary.forget();
        }
        let systems = &self.progress.systems;
        story.tell_result(batch.systems.iter().map(|&index| &systems[index]));
        let converged = all().filter(|(_, iterate)| iterate.has_converged());
        self.observer.update(converged.map(|(index, _)| (index, systems[index].residual)));
        self.observer.report(context)
    }

    /// Provides the workspace of a plan, and drops the part of the recycle space that it does not inherit.
    pub fn make_room(&mut self, plan: &Plan) -> Result<()> {
        let (Task { context, description, problem, .. }, space) =
            (self.task, &mut self.experience.space);
        let has_mass = plan.strategy.has_mass(description);
        if plan.set_aside.is_none()
            && space.match_mass(has_mass)
            && description.options.recycle_update
        {
            // Those were the eigenvectors of another pencil.
            space.clear(&mut self.workspace.basis);
        }
        space.trim(
            context,
            &mut self.workspace.basis,
            plan.set_aside.unwrap_or(plan.sizes.inherited),
        )?;
        self.workspace.second_basis.clear();
        self.workspace.residuals.keep(plan.sizes.block);
        let needed = footprint::<T>(description, plan);
        self.reserve(&needed)?;
        let storage = &mut self.workspace.operator;
        if let Some(matrix) = problem.matrix().filter(|_| needed.rounded > 0 && !storage.is_rounded)
        {
            context.timed(Phase::Operator, || matrix.storage().round_into(&mut storage.rounded));
            storage.is_rounded = true;
        }
        Ok(())
    }

    /// Returns the batch as the method sees it, with its share of the budget.
    fn set_up(&self, plan: Plan, batch: Batch) -> Work<'a, T> {
        let (Task { context, problem, budget, .. }, systems) = (self.task, &self.progress.systems);
        let (storage, kind, shift) =
            (&self.workspace.operator, plan.strategy.transform, systems[batch.systems[0]].shift);
        let operators = Operators::new(context, problem, storage);
        let transform = &*transform(
            context,
            kind,
            &operators,
            self.prepared.polynomial.as_ref(),
            shift,
            &storage.transform,
        );
        let start = |(&index, &source): (&usize, &usize)| {
            let mut iterate =
                Iterate::new(&systems[index], transform.shift(systems[index].shift), source);
            iterate.system.tolerance *= if plan.direct.is_some() { DIRECT_AIM } else { 1.0 };
            iterate
        };
        let iterates = batch.systems.iter().zip(&batch.source_of).map(start).collect();
        let sums = plan.direct.map(|_| Sums::new(&self.output, systems, &batch, transform));
        let mixture = sums.as_ref().map(|sums| sums.mixture(systems, &batch, transform));

        let has_guesses = batch.systems.iter().any(|&index| systems[index].guess.is_some());
        let budget = budget.less(if has_guesses { budget.remaining() / 2 } else { 0 });
        let [formed, block] = [plan.sizes.formed, plan.sizes.block].map(|count| count as u64);
        let budget = match (kind, self.verifies(&plan)) {
            // A solution from an inverse is never delivered unchecked, so each takes two applications.
            (TransformKind::ShiftInvert, true) => budget.for_iteration(0, 2 * formed, 2 * block),
            (_, verifies) => budget.for_iteration(
                formed * transform.recovery_cost(),
                formed * u64::from(verifies),
                block,
            ),
        };
        Work { plan, batch, iterates, sums, mixture, budget, has_guesses }
    }

    /// Brings the images of the recycle space up to date, if the method uses it and the operator is new
    /// to it. Returns whether the budget allows for that and for a cycle.
    fn refresh_space(&mut self, work: &mut Work<'a, T>) -> Result<bool> {
        let (Task { description, budget, .. }, plan) = (self.task, work.plan);
        let (options, images) = (
            description.options,
            Some((plan.strategy.transform, self.workspace.basis.precision())),
        );
        let is_current = self.prepared.images == images && self.experience.space.dim() > 0;
        if is_current || plan.set_aside.is_some() || !plan.strategy.method.is_restarted() {
            return Ok(true);
        }
        let refreshed = self.with_job(work, usize::MAX, |job| {
            let (allowance, is_frozen) =
                (job.budget.allowance(job.pencil.cost), !options.recycle_update);
            let Some(space) =
                job.space.as_mut().filter(|space| allowance > space.dim() * usize::from(is_frozen))
            else {
                return Ok(None);
            };
            let shifts: Vec<T> = job.iterates.iter().map(|iterate| iterate.system.shift).collect();
            let refresh = Refresh {
                width: plan.sizes.refresh_block,
                most: if is_frozen { usize::MAX } else { (allowance - 1) / 2 },
                purpose: (!is_frozen)
                    .then_some(Purpose { shifts: &shifts, gain: plan.useful_gain }),
            };
            let has_changed = space.refresh(job.context, job.basis, job.pencil, &refresh)?;
            space
                .trim(job.context, job.basis, usize::MAX)
                .map(|()| Some((has_changed, job.pencil.cost)))
        })?;
        let Some((has_changed, cost)) = refreshed else { return Ok(false) };
        if has_changed && options.method == options::Method::Auto && options.recycle_dim.is_none() {
            self.prepared.renewed_at = Some((budget.remaining(), cost));
        }
        self.prepared.images = images;
        Ok(true)
    }

    /// Lends the operators and the workspace to one call of the method.
    fn with_job<R>(
        &mut self,
        work: &mut Work<'a, T>,
        most_directions: usize,
        call: impl FnOnce(&mut Job<T>) -> R,
    ) -> R {
        let (Task { context, description, problem, .. }, plan) = (self.task, &work.plan);
        let Workspace {
            basis, second_basis, vectors, auxiliary, residuals, operator: storage, ..
        } = self.workspace;
        let (kind, first) = (plan.strategy.transform, work.batch.systems[0]);
        let left = self.output.left().filter(|_| plan.direct.is_some());
        let mut operators = Operators::new(context, problem, storage);
        if let Some(left) = left {
            operators = operators.reading(context, left, kind == TransformKind::ShiftInvert);
        }
        let (polynomial, shift) =
            (self.prepared.polynomial.as_ref(), self.progress.systems[first].shift);
        let transform = transform(context, kind, &operators, polynomial, shift, &storage.transform);
        let (pencil, space) = (transform.pencil(), &mut self.experience.space);
        // A recycle space that is thrown away after the round needs no preimages.
        let pencil =
            &Pencil { factors: pencil.factors.filter(|_| plan.set_aside.is_none()), ..pencil };
        let (basis, space, set_aside) = match plan.set_aside {
            Some(_) => (second_basis, None, Some(SetAside { basis, space, auxiliary })),
            None => (basis, Some(space), None),
        };
        let (sources, candidates) = residuals.lend(work.batch.sources.len());
        let corrections = match plan.direct {
            Some(_) => candidates.into_part(0, plan.sizes.formed),
            None if plan.in_place => self.output.get_mut(first, work.iterates.len()),
            None => candidates,
        };
        let target = description
            .options
            .recycle_shift
            .after_cycle(&problem.shifts, context.counts().cycles.saturating_sub(1));
        call(&mut Job {
            context,
            description,
            plan,
            budget: work.budget,
            most_directions,
            pencil,
            real_operator: operators.real.as_deref(),
            left,
            target: target.map(|shift| transform.shift(shift)).filter(|shift| shift.finite()),
            sources,
            iterates: &mut work.iterates,
            corrections,
            mixture: work.mixture.as_mut(),
            basis,
            space,
            set_aside,
            vectors,
        })
    }

    fn check(
        &mut self,
        work: &Work<'a, T>,
        keeps_unfinished: bool,
        outcome: Result<()>,
    ) -> Result<Vec<Finding>> {
        let (Task { context, problem, b, budget, .. }, Work { plan, batch, iterates, .. }) =
            (self.task, work);
        let (verify, redo) =
            (self.verifies(plan), self.progress.round.as_ref().map_or(0, |round| round.matvecs));
        let (storage, systems) = (&self.workspace.operator, &mut self.progress.systems[..]);
        let (polynomial, shift) =
            (self.prepared.polynomial.as_ref(), systems[batch.systems[0]].shift);
        let operators = Operators::new(context, problem, storage);
        let check = Check {
            equation: &Equation { context, pencil: &operators.pencil(), b },
            transform: &*transform(
                context,
                plan.strategy.transform,
                &operators,
                polynomial,
                shift,
                &storage.transform,
            ),
            plan,
            batch,
            iterates,
            systems,
            residuals: &mut self.workspace.residuals,
            output: &mut self.output,
            budget,
            verify,
            fault: outcome.err(),
        };
        match work.sums.as_ref().zip(work.mixture.as_ref()) {
            Some((sums, mixture)) => check.reduced_output(sums, &mixture.samples, redo),
            None => check.solutions(keeps_unfinished),
        }
    }

    /// Mixed precision is always checked, since its recurrence cannot be trusted.
    fn verifies(&self, plan: &Plan) -> bool {
        self.task.description.options.verify || plan.strategy.mixed
    }

    /// Whether the systems of a pooled round can be checked together. Their sources must be their own columns of b.
    fn checks_jointly(&self, Work { plan, batch, .. }: &Work<'a, T>) -> bool {
        let mut systems = batch.systems.iter().map(|&index| &self.progress.systems[index]);
        plan.real
            && plan.strategy.is_pooled()
            && self.task.description.options.verify
            && self.task.budget.remaining() >= batch.systems.len() as u64
            && systems.all(|system| system.rhs == system.source.column && system.rhs_norm >= TINY)
    }
}

/// How far the shifts that took over half of the cycles lie from the one that took most.
fn spread<T: Scalar>(iterates: &[Iterate<T>]) -> f64 {
    let Some(slowest) = iterates.iter().max_by_key(|iterate| iterate.cycles()) else { return 0.0 };
    let slow = iterates.iter().filter(|iterate| 2 * iterate.cycles() > slowest.cycles() + 1);
    slow.map(|iterate| (iterate.system.shift - slowest.system.shift).modulus()).fold(0.0, f64::max)
}
