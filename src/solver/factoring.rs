//! The actions that concern the solver's own preconditioners: build them, hand them out, and try them.

use super::state::{Driver, Prepared, Task};
use super::workspace::Workspace;
use crate::error::{Error, Result};
use crate::factor::Matrices;
use crate::kernels::Block;
use crate::method::footprint;
use crate::options::{Arithmetic, Options, Preconditioner};
use crate::policy::{self, Experience, Progress, Trial};
use crate::preconditioner::Kept;
use crate::problem::{
    Assignment, Choice, Description, Memory, Output, Request, Status, StoredPencil, System,
};
use crate::scalar::{Precision, Scalar};

/// A trial of up to this many steps is too short for a polynomial or a restart.
const SHORT_TRIAL: u64 = 40;

impl<'a, T: Scalar> Driver<'a, '_, '_, T> {
    fn stored(&self) -> (Matrices<'a>, &'a StoredPencil) {
        let Task { description, problem, .. } = self.task;
        let stored = problem.matrices(description.options).zip(description.pencil.as_ref());
        stored.expect("the policy chooses preconditioners only for a stored matrix")
    }

    /// Makes the operators use the factor of the first group.
    pub fn install_factor(&mut self) {
        let situation = self.situation();
        let Some(kept) = self.progress.queue.first().map(|group| situation.factor_of(group)) else {
            return;
        };
        let number = kept.map(|kept| kept.number);
        if number != self.prepared.factor {
            self.workspace.operator.factor = kept
                .map(|kept| (kept.factor.clone(), situation.is_inverse(kept).then_some(kept.tau)));
            (self.prepared.factor, self.prepared.images, self.prepared.renewed_at) =
                (number, None, None);
            self.progress.deflation = None;
        }
    }

    pub fn analyse(&mut self) -> Result<()> {
        let (matrices, _) = self.stored();
        self.experience
            .factors
            .analyse(self.task.context, matrices)
            .or_else(|fault| self.tolerate(fault))
    }

    /// Builds a factor for the first group, and gives it to the systems that it serves.
    pub fn factorise(&mut self, kind: Preconditioner) -> Result<()> {
        let (_, pencil) = self.stored();
        let is_capped = self.task.description.memory.limit.is_some();
        let (shift, members) =
            policy::place_factor(pencil, &self.experience.factors, &self.progress, kind);
        let (room, [_, peak]) = (
            policy::factor_room(self.situation()),
            self.experience.factors.bytes_of(pencil, kind, shift),
        );
        self.experience
            .factors
            .kept
            .retain(|kept| kept.values == pencil.values && (kept.kind == kind || !is_capped));
        self.experience.factors.evict(room - peak);
        self.make_way(peak as u128)?;
        match self.build(kind, shift) {
            Ok(None) => {}
            Ok(Some(kept)) => {
                let assignment = Assignment::Factor(kept.number);
                members.iter().for_each(|&index| {
                    self.progress.systems[index].standing.assignment = assignment
                });
                self.progress.queue.regroup(&self.progress.systems);
            }
            Err(fault) => {
                self.tolerate(fault)?;
                self.progress.update_group(|system| system.bar(Choice::Preconditioner(kind)));
            }
        }
        Ok(())
    }

    pub fn assign(&mut self, kind: Preconditioner) -> Result<()> {
        policy::assign(self.task.description, self.experience, &mut self.progress, kind);
        self.bar_unsuited_shifts();
        Ok(())
    }

    pub fn run_trial(&mut self, trial: &Trial) -> Result<()> {
        let has_won = self.race(trial).or_else(|fault| self.tolerate(fault).map(|()| false))?;
        self.task
            .story
            .say(format_args!("the trial has {}", if has_won { "succeeded" } else { "failed" }));
        if !has_won && trial.challenger != Preconditioner::Lu {
            self.experience.factors.kept.retain(|kept| kept.kind != trial.challenger);
        }
        policy::record_trial(self.experience, &mut self.progress, trial, has_won);
        Ok(())
    }

    /// Runs one round on one system, as a solve of its own that leaves nothing behind but the factor.
    /// Returns whether it has reached its target.
    fn race(&mut self, trial: &Trial) -> Result<bool> {
        let (Task { context, description, problem, budget, story, .. }, (_, pencil)) =
            (self.task, self.stored());
        let System { shift, rhs, rhs_norm, .. } = self.progress.systems[trial.system];
        match (&self.progress.round, description.memory.limit) {
            (Some(round), Some(_)) => self.workspace.reserve(
                context,
                &footprint::<T>(description, &round.plan),
                Some(0),
                true,
            )?,
            (_, limit) => self.make_way(limit.map_or(0, |limit| u128::from(limit) * 3 / 4))?,
        }
        let (mut experience, kind) = (Experience::new(), trial.challenger);
        let mut system = System::new(shift, rhs, rhs_norm, trial.target * rhs_norm);
        system.standing.assignment = Assignment::NoFactor;
        if kind != Preconditioner::None {
            let kept = self.experience.factors.nearest(pencil, kind, shift).cloned();
            let Some(kept) = kept.map_or_else(|| self.build(kind, shift), |kept| Ok(Some(kept)))?
            else {
                return Ok(false);
            };
            system.standing.assignment = Assignment::Factor(kept.number);
            (experience.factors.kept, experience.factors.fill) =
                (vec![kept], self.experience.factors.fill);
        }
        let held = self.workspace.bytes() + Block::<T>::column_bytes(problem.rows);
        let limit = self.room(held).map(|room| room as u64 + experience.factors.bytes());
        // A short recurrence takes the fewest steps and the least memory, and a short trial needs one cycle only.
        let is_short = trial.steps <= SHORT_TRIAL;
        let options = &Options {
            preconditioner: Some(kind),
            max_memory: limit,
            recycle_dim: if description.hermitian || is_short {
                Some(0)
            } else {
                description.options.recycle_dim
            },
            recycle_update: true,
            cycle_length: is_short.then_some(trial.steps.max(1) as usize),
            ..description.options.clone()
        };
        let description = &Description {
            options,
            reduced: None,
            memory: Memory { limit, ..description.memory },
            ..*description
        };
        let mut progress = Progress::new(description, vec![system], false);
        progress.degree = progress
            .degree
            .filter(|_| kind == Preconditioner::None && !(description.hermitian || is_short));
        let budget = budget.capped(trial.steps + 2 * progress.degree.unwrap_or(0) as u64 + 4);
        let mut x = Block::new(problem.rows);
        x.resize(1, 0)?;
        let mut racer = Driver {
            task: Task { description, budget, story: story.muted(), ..self.task },
            experience: &mut experience,
            progress,
            workspace: &mut Workspace::new(problem.rows),
            output: Output::new(Request::Solutions { x: x.view_mut(), paired: true }, problem.rows),
            observer: self.observer.frozen(),
            prepared: Prepared::default(),
            iteration: None,
        };
        racer.run(1)?;
        Ok(racer.progress.systems[0].status == Status::Solved)
    }

    /// Returns nothing if the matrix needs pivoting, which changes the price of the factor.
    fn build(&mut self, kind: Preconditioner, shift: T) -> Result<Option<Kept<T>>> {
        let Task { context, description, story, .. } = self.task;
        let is_full = description.options.precision == Some(Arithmetic::Full);
        let (stored, precision) =
            (self.stored(), if is_full { Precision::Double } else { Precision::Single });
        let kept = self.experience.factors.build(context, stored, kind, shift, precision)?.cloned();
        story.tell_factor(kept.as_ref());
        if kept.is_some() {
            policy::record_factor(description, self.experience, &mut self.progress, kind);
        }
        Ok(kept)
    }

    /// A solve can do without a factor that is singular, or that `auto` has no memory for.
    fn tolerate(&self, fault: Error) -> Result<()> {
        match fault {
            Error::OutOfMemory(_) if self.task.description.options.preconditioner.is_some() => {
                Err(fault)
            }
            Error::OutOfMemory(_) | Error::Stagnated(_) => {
                self.task.story.say(format_args!("that has failed: {fault}"));
                Ok(())
            }
            fault => Err(fault),
        }
    }
}
