//! The driver. It asks the policy for the next action, carries that out, and records the result.

use super::monitor::Observer;
use super::round::Iteration;
use super::story::Story;
use super::workspace::Workspace;
use crate::error::{Error, Result, fail};
use crate::kernels::{Columns, Context};
use crate::method::Budget;
use crate::operator::Polynomial;
use crate::policy::{self, Action, Experience, Progress, Situation};
use crate::problem::{Description, Obstacle, Output, Problem, Status};
use crate::scalar::{Precision, Scalar};
use crate::strategy::{Footprint, TransformKind};

/// What stays the same during a solve.
#[derive(Clone, Copy)]
pub struct Task<'a, 'f, T> {
    pub context: &'a Context<'a>,
    pub description: &'a Description<'a>,
    pub problem: &'a Problem<'f, T>,
    pub b: Columns<'a, T>,
    pub budget: Budget<'a>,
    pub story: Story,
}

/// One solve.
pub struct Driver<'a, 'f, 'o, T> {
    pub task: Task<'a, 'f, T>,
    pub experience: &'a mut Experience<T>,
    pub progress: Progress<T>,
    pub workspace: &'a mut Workspace<T>,
    pub output: Output<'o, T>,
    pub observer: Observer<'a, 'f>,
    pub prepared: Prepared<T>,
    /// The method of the round that is under way.
    pub iteration: Option<Iteration<'a, T>>,
}

/// What has been prepared for the rounds of this solve, and need not be prepared again.
pub struct Prepared<T> {
    pub polynomial: Option<Polynomial<T>>,
    /// The number of the factor that the operators use.
    pub factor: Option<u32>,
    /// The operator that the images of the recycle space belong to, and their precision.
    pub images: Option<(TransformKind, Precision)>,
    /// The budget that was left when those images had to be recomputed, and the cost of each.
    pub renewed_at: Option<(u64, u64)>,
}

impl<T> Default for Prepared<T> {
    fn default() -> Self {
        Self { polynomial: None, factor: None, images: None, renewed_at: None }
    }
}

impl<T: Scalar> Driver<'_, '_, '_, T> {
    /// Runs until the policy is finished, or until this many rounds have ended.
    pub fn run(&mut self, most_rounds: u64) -> Result<()> {
        let Task { description, budget, story, .. } = self.task;
        while self.progress.rounds < most_rounds {
            self.progress.remaining = budget.allowance(1) as u64;
            self.install_factor();
            let action = policy::decide(description, self.experience, &self.progress);
            story.tell(&action, self.situation());
            let outcome = match action {
                Action::MeasureGuesses { at_once, may_set_aside } => {
                    self.measure_guesses(at_once, may_set_aside)
                }
                Action::Analyse => self.analyse(),
                Action::Factorise(quote) => self.factorise(quote.kind),
                Action::Assign(quote) => self.assign(quote.kind),
                Action::Try(trial) => self.run_trial(&trial),
                Action::FitPolynomial { plan, keeps_space } => {
                    self.fit_polynomial(&plan, keeps_space)
                }
                Action::ExamineSpace(plan, transform) => self.examine_space(&plan, transform),
                Action::Fingerprint => self.take_fingerprint(),
                Action::MeasureRows => self.measure_rows(),
                Action::OpenWindow(most) => self.open_window(most),
                Action::StartRound(plan) => self.start_round(plan),
                Action::RunCycle(most_directions) => self.run_cycle(most_directions),
                Action::Resize(plan) => self.resize_round(plan),
                Action::EndRound(interruption) => self.end_round(interruption, Ok(())),
                Action::Defer => self.set_status(Status::Deferred),
                Action::GiveUp => self.set_status(Status::GivenUp),
                Action::BarPreconditioner => {
                    policy::bar_preconditioner(description, self.experience, &mut self.progress);
                    Ok(())
                }
                Action::Refuse(message) => Err(Error::OutOfMemory(message)),
                Action::Finish => break,
            };
            outcome.or_else(|fault| self.recover(fault))?;
        }
        Ok(())
    }

    pub fn situation(&self) -> Situation<'_, T> {
        Situation {
            description: self.task.description,
            experience: self.experience,
            progress: &self.progress,
        }
    }

    fn set_status(&mut self, status: Status) -> Result<()> {
        let is_badly_scaled = self.progress.has_large_rows == Some(true);
        self.progress.update_group(|system| {
            system.status = status;
            system.obstacle = if is_badly_scaled { Obstacle::Scaling } else { system.obstacle };
        });
        Ok(())
    }

    /// An overflow in mixed precision only bars that. Any other fault ends the solve, once the round has
    /// delivered what it has.
    fn recover(&mut self, fault: Error) -> Result<()> {
        let Workspace { basis, second_basis, .. } = self.workspace;
        let overflowed =
            std::mem::take(&mut basis.overflowed) | std::mem::take(&mut second_basis.overflowed);
        let may_mix = self.task.description.precision == Precision::Double
            && !self.experience.mixed_precision.is_barred();
        if !(overflowed && may_mix && matches!(fault, Error::NotFinite(_))) {
            return self.end_round(None, Err(fault));
        }
        self.task.story.say(format_args!(
            "returning to full precision, because single precision has overflowed"
        ));
        self.experience.mixed_precision.record_failure();
        (self.iteration, self.progress.round) = (None, None);
        self.progress.queue.regroup(&self.progress.systems);
        Ok(())
    }

    /// Provides this workspace, or refuses if `max_memory` does not allow it.
    pub fn reserve(&mut self, needed: &Footprint) -> Result<()> {
        let situation = self.situation();
        if !situation.fits(needed) {
            let bytes = situation.bytes(needed, self.experience.factors.bytes());
            fail!(OutOfMemory, "{}", policy::refusal(situation.description, bytes));
        }
        self.workspace.reserve(
            self.task.context,
            needed,
            self.room(0),
            self.iteration.is_some(),
        )?;
        self.output.clear_unguessed(&self.progress.systems);
        Ok(())
    }

    /// The bytes that this rank's `max_memory` leaves for the workspace, if `extra` more are needed elsewhere.
    pub fn room(&self, extra: u128) -> Option<u128> {
        let taken = self.progress.bytes(self.task.problem.rows)
            + u128::from(self.experience.factors.bytes());
        self.task
            .description
            .options
            .max_memory
            .map(|limit| u128::from(limit).saturating_sub(taken + extra))
    }

    /// Frees what earlier rounds have left, until `max_memory` allows `extra` more bytes. The recycle space
    /// is shortened only if that is not enough.
    pub fn make_way(&mut self, extra: u128) -> Result<()> {
        let Task { context, description, .. } = self.task;
        if description.memory.limit.is_none() {
            return Ok(());
        }
        let least =
            if description.options.recycle_update { 0 } else { self.experience.space.dim() };
        let halves = std::iter::successors(Some(self.experience.space.dim()), |&dim| {
            (dim > least).then_some(dim / 2)
        });
        for dim in halves {
            if self.situation().fits(&Footprint { dense_bytes: extra, ..self.workspace.occupied() })
            {
                break;
            }
            self.experience.space.trim(context, &mut self.workspace.basis, dim)?;
        }
        self.workspace.residuals.keep(0);
        self.workspace.reserve(context, &Footprint::default(), self.room(extra), false)
    }
}
