//! The driver. It asks the policy for the next action, carries that out, and records the result.

use super::state::{Driver, Task};
use super::workspace::Workspace;
use crate::error::{Error, Result};
use crate::policy::{self, Action};
use crate::problem::{Obstacle, Status};
use crate::scalar::{Precision, Scalar};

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

    fn set_status(&mut self, status: Status) -> Result<()> {
        let is_badly_scaled = self.progress.has_large_rows == Some(true);
        self.progress.update_group(|system| {
            system.status = status;
            if status == Status::GivenUp && is_badly_scaled && !system.standing.singular {
                system.obstacle = Obstacle::Scaling;
            }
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
}
