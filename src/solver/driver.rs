//! The driver. It asks the policy for the next action, carries it out, and records the result.
//!
//! This is the only outer loop of a solve. `policy/decide.rs` says which action comes when, and `policy/action.rs`
//! says what each one does. The actions record their results in the situation, mostly through `policy/learning.rs`.

use super::state::Driver;
use super::workspace::Workspace;
use crate::error::{Error, Result};
use crate::policy::{self, Action, assignment, failure, learning};
use crate::problem::Status;
use crate::scalar::{Precision, Scalar};

impl<T: Scalar> Driver<'_, '_, '_, T> {
    /// Runs until the policy says to finish, or until this many rounds have ended.
    pub fn run(&mut self, max_rounds: u64) -> Result<()> {
        while self.situation.rounds < max_rounds {
            self.situation.remaining = self.task.budget.cycle_allowance(1) as u64;
            self.install_factor();
            let action = policy::decide(&self.situation);
            self.task.log.action(&action, &self.situation);
            if let Action::Finish = action {
                break;
            }
            self.perform(action).or_else(|failure| self.recover(failure))?;
        }
        Ok(())
    }

    fn perform(&mut self, action: Action) -> Result<()> {
        match action {
            Action::MeasureGuesses => self.measure_guesses()?,
            Action::Analyse => self.analyse()?,
            Action::Factorise(kind) => self.factorise(kind)?,
            Action::Assign(kind) => {
                assignment::assign(&mut self.situation, kind);
                self.bar_unsuited_shifts();
            }
            Action::Try(trial) => self.run_trial(&trial)?,
            Action::FitPolynomial(plan) => self.fit_polynomial(&plan)?,
            Action::ExamineSpace(plan, transform) => self.examine_space(&plan, transform)?,
            Action::TestSymmetry => self.test_symmetry()?,
            Action::MeasureStencil => self.measure_stencil()?,
            Action::Fingerprint => self.take_fingerprint()?,
            Action::MeasureRows => self.measure_rows()?,
            Action::Defer => self.situation.update_group(|system| system.status = Status::Deferred),
            Action::OpenWindow => self.open_window()?,
            Action::StartRound(plan) => self.start_round(plan)?,
            Action::RunCycle(max_directions) => self.run_cycle(max_directions)?,
            Action::Resize(plan) => self.resize_round(plan)?,
            Action::EndRound(interruption) => self.end_round(interruption, Ok(()))?,
            Action::BarPreconditioner => failure::bar_preconditioner(&mut self.situation),
            Action::GiveUp => failure::give_up(&mut self.situation),
            Action::Refuse(error) => return Err(error),
            Action::Finish => {}
        }
        Ok(())
    }

    /// Handles an error in an action. After an overflow in single precision, the solve continues in full precision.
    /// Any other error ends the solve, once the round has delivered the results that it has.
    fn recover(&mut self, failure: Error) -> Result<()> {
        let Workspace { basis, second_basis, .. } = self.workspace;
        let overflowed = [basis, second_basis].map(|basis| std::mem::take(&mut basis.overflowed));
        let is_barred = self.situation.experience.single_precision.is_barred();
        let may_mix = self.task.description.precision == Precision::Double && !is_barred;
        if !(overflowed.contains(&true) && may_mix && matches!(failure, Error::NotFinite(_))) {
            return self.end_round(None, Err(failure));
        }
        self.task.log.line("returning to full precision, because single precision has overflowed");
        learning::record_precision_failure(&mut self.situation);
        (self.method, self.situation.round) = (None, None);
        self.situation.regroup();
        Ok(())
    }
}
