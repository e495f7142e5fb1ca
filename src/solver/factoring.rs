//! The actions that concern the solver's own preconditioners: build them, install them, and try them.

use super::state::{Driver, Installed, Task};
use super::workspace::Workspace;
use crate::error::{Error, Result};
use crate::factor::Matrices;
use crate::kernels::Block;
use crate::method::footprint;
use crate::options::{Arithmetic, Preconditioner};
use crate::policy::{
    Experience, Interruption, Market, Situation, Trial, assignment, learning, memory,
};
use crate::preconditioner::{Factors, Input, Kept};
use crate::problem::{
    Assignment, Description, Output, Request, Status, StoredPencil, System, Wanted,
};
use crate::scalar::{Precision, Scalar};
use num_complex::Complex64;

/// A trial of up to this many steps is too short for a polynomial or a restart.
const SHORT_TRIAL: u64 = 40;

impl<'a, T: Scalar> Driver<'a, '_, '_, T> {
    fn stored(&self) -> (Matrices<'a>, &'a StoredPencil) {
        let Task { description, problem, .. } = self.task;
        let stored = problem.matrices(description.options).zip(description.pencil.as_ref());
        stored.expect("the policy chooses preconditioners only for a stored matrix")
    }

    /// Makes the operators use the factor of the first group, and tells them the size of its shifts.
    pub fn install_factor(&mut self) {
        let Some(group) = self.situation.queue.first() else { return };
        let (kept, storage) = (self.situation.factor(), &mut self.workspace.operator);
        let assignment = kept.map_or(Assignment::NoFactor, |kept| Assignment::Factor(kept.number));
        if assignment != self.installed.assignment {
            storage.factor =
                kept.map(|kept| (kept.factor.clone(), kept.is_inverse().then_some(kept.tau)));
            storage.largest_shift = group.largest_shift;
            self.installed = Installed { assignment, ..Installed::default() };
            self.situation.deflation = None;
        }
    }

    pub fn analyse(&mut self) -> Result<()> {
        learning::record_analysis(&mut self.situation);
        let tau = Market::new(&self.situation).map_or(Complex64::ZERO, |market| market.model.tau);
        let (context, pencil) = (self.task.context, self.stored().1);
        let analysed =
            self.with_input(tau, |factors, input| factors.analyse(context, input, pencil));
        analysed.or_else(|fault| self.tolerate(fault))?;
        if Market::new(&self.situation).is_some_and(|it| it.with_new(Preconditioner::Lu).is_none())
        {
            // No complete factor fits, so the methods get the memory of the analysis.
            self.situation.experience.factors.drop_analysis();
        }
        Ok(())
    }

    /// Builds a factor for the first group, and gives it to the systems that it serves.
    pub fn factorise(&mut self, kind: Preconditioner) -> Result<()> {
        let pencil = self.stored().1;
        let (shift, members) = assignment::place(&mut self.situation, kind);
        self.make_way(self.situation.experience.factors.bytes_of(pencil, kind, shift)[1] as u128)?;
        match self.build(kind, shift) {
            Ok(None) => {}
            Ok(Some(Kept { number, .. })) => {
                for index in members {
                    self.situation.systems[index].standing.assignment = Assignment::Factor(number);
                }
                self.situation.regroup();
            }
            Err(fault) => {
                let is_singular =
                    kind == Preconditioner::Lu && matches!(fault, Error::Stagnated(_));
                self.tolerate(fault)?;
                self.situation.update_group(|system| {
                    system.standing.failed[kind as usize] = true;
                    system.standing.singular |= is_singular && system.shift == shift;
                });
            }
        }
        Ok(())
    }

    pub fn run_trial(&mut self, trial: &Trial) -> Result<()> {
        if trial.ends_round {
            self.end_round(Some(Interruption::Challenged), Ok(()))?;
        }
        let before = self.situation.work;
        let has_won = self.race(trial).or_else(|fault| self.tolerate(fault).map(|()| false))?;
        let outcome = if has_won { "succeeded" } else { "failed" };
        self.task.story.say(format_args!("the trial has {outcome}"));
        let work = self.situation.work - before;
        learning::record_trial(&mut self.situation, trial, has_won, work);
        if has_won { self.end_round(Some(Interruption::Challenged), Ok(())) } else { Ok(()) }
    }

    /// Runs one round on one system, as a solve of its own that leaves nothing behind but the factor.
    /// Returns whether it has reached its target.
    fn race(&mut self, trial: &Trial) -> Result<bool> {
        let Task { context, description, problem, budget, story, .. } = self.task;
        match (&self.situation.round, description.memory.limit) {
            (Some(round), Some(_)) => {
                let needed = footprint::<T>(description, &round.plan);
                self.workspace.reserve(context, &needed, Some(0), true)?
            }
            (_, limit) => self.make_way(u128::from(limit.unwrap_or(0)) * 3 / 4)?,
        }
        let System { shift, rhs, rhs_norm, .. } = self.situation.systems[trial.system];
        let mut system = System::new(shift, rhs, rhs_norm, trial.target * rhs_norm);
        let (mut experience, kind) = (Experience::default(), trial.challenger);
        let (pencil, room) = (self.stored().1, memory::factor_room(&self.situation));
        if trial.is_new {
            let tau = if pencil.any_tau { shift } else { T::ZERO };
            let factors = &mut self.situation.experience.factors;
            factors.kept.retain(|kept| kept.kind != kind || !kept.is_stale);
            if trial.ends_round {
                factors.evict(room - factors.bytes_of(pencil, kind, tau)[1]);
            }
            self.build(kind, tau)?;
        }
        let kept = self.situation.experience.factors.nearest(pencil, kind, shift);
        experience.factors.kept.extend(kept.cloned());
        let number = experience.factors.kept.first().map(|kept| kept.number);
        system.standing.assignment = number.map_or(Assignment::NoFactor, Assignment::Factor);

        // A short recurrence takes the fewest steps and the least memory. A short trial needs no more than one
        // cycle, and a Lanczos process only a few vectors, since the first use of memory costs as much as
        // several steps.
        let (mut options, is_short) = (description.options.clone(), trial.steps <= SHORT_TRIAL);
        let is_hermitian = self.situation.is_hermitian();
        let is_plain = is_hermitian || is_short;
        let is_lanczos = is_hermitian && !description.mass && kind == Preconditioner::None;
        options.recycle_dim = if is_plain { Some(0) } else { options.recycle_dim };
        options.cycle_length =
            is_short.then_some(if is_lanczos { 3 } else { trial.steps as usize });
        // A trial has a budget, and within one MINRES gets further than CG.
        options.max_matvecs = Some(trial.steps);
        let held = self.workspace.bytes() + Block::<T>::column_bytes(problem.rows);
        options.max_memory = self.room(held).map(|room| room as u64 + experience.factors.bytes());
        (options.recycle_update, options.preconditioner) = (true, Some(kind));
        let mut description = Description { options: &options, reduced: None, ..*description };
        description.memory.limit = options.max_memory;
        let mut situation = Situation::new(&description, &mut experience, vec![system]);
        situation.degree = situation.degree.filter(|_| kind == Preconditioner::None && !is_plain);
        let budget = budget.capped(trial.steps + 2 * situation.degree.unwrap_or(0) as u64 + 4);
        let task = Task { description: &description, budget, story: story.muted(), ..self.task };
        let (mut x, mut workspace) = (Block::new(problem.rows), Workspace::new(problem.rows));
        x.resize(1, 0)?;
        let wanted = Wanted::Solutions { paired: true };
        let output = Output::new(Request { b: task.b, wanted, result: x.view_mut() });
        let mut racer =
            Driver::new(task, situation, &mut workspace, output, self.observer.frozen());
        racer.run(1)?;
        self.situation.work += racer.situation.work;
        Ok(racer.situation.systems[0].status == Status::Solved)
    }

    /// Returns nothing if the matrix had to be ordered anew, which changes the price of the factor.
    fn build(&mut self, kind: Preconditioner, shift: T) -> Result<Option<Kept<T>>> {
        let (Task { context, story, .. }, pencil) = (self.task, self.stored().1);
        let kept = self.with_input(shift.to_complex(), |factors, input| {
            factors.build(context, input, pencil, kind).map(Option::<&_>::cloned)
        })?;
        story.tell_factor(kept.as_ref());
        Ok(kept.inspect(|_| learning::record_factor(&mut self.situation, kind)))
    }

    /// Runs an analysis or a factorisation of A + τM, which the monitor may interrupt.
    fn with_input<R>(
        &mut self,
        tau: Complex64,
        work: impl FnOnce(&mut Factors<T>, Input) -> R,
    ) -> R {
        let (Task { context, description, .. }, matrices) = (self.task, self.stored().0);
        let is_full = description.options.precision == Some(Arithmetic::Full);
        let precision = if is_full { Precision::Double } else { Precision::Single };
        let room = memory::room_for_new_factor(&self.situation);
        let poll = self.observer.poll(context).filter(|_| description.options.monitor_setup);
        let team = &context.team().polling(poll.as_deref());
        work(
            &mut self.situation.experience.factors,
            Input { team, matrices, tau, nudge: 0.0, precision, room },
        )
    }

    /// A solve can do without a factor that is singular, or that `auto` has no memory for.
    fn tolerate(&self, fault: Error) -> Result<()> {
        match fault {
            Error::OutOfMemory(_) if self.task.description.options.preconditioner.is_none() => {}
            Error::Stagnated(_) => {}
            fault => return Err(fault),
        }
        self.task.story.say(format_args!("that has failed: {fault}"));
        Ok(())
    }
}
