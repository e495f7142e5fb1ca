//! A trial of a preconditioner: a small solve of its own, on one system and with a limited number of steps.
//! `preconditioning.rs` decides when one is run.

use crate::options::{Options, Preconditioner};
use crate::problem::Description;

/// A trial of up to this many steps is short: it runs as one cycle, with no polynomial and no recycle space.
const SHORT_TRIAL_STEPS: u64 = 40;
/// The matvecs that a trial may take beyond its steps, for tests and for the final check.
const EXTRA_MATVECS: u64 = 4;

/// A trial of a preconditioner whose convergence cannot be predicted.
#[derive(Clone, Copy, Debug)]
pub struct Trial {
    /// The preconditioner to try.
    pub candidate: Preconditioner,
    /// Whether its factor must be built first.
    pub is_new: bool,
    /// The index of the system to solve, from zero.
    pub system: usize,
    /// The trial succeeds if it reaches the relative residual `target` within `steps` steps.
    pub target: f64,
    pub steps: u64,
    /// What to record after a success and after a failure: a preconditioner, and the steps to assume for it.
    pub on_success: (Preconditioner, f64),
    pub on_failure: Option<(Preconditioner, f64)>,
    /// Whether the current round must end first, because the trial does not fit in memory beside it.
    pub ends_round: bool,
}

impl Trial {
    /// The options of the trial's solve, apart from its part of `max_memory`.
    pub fn options(&self, description: &Description, is_hermitian: bool) -> Options {
        let given = description.options;
        Options {
            preconditioner: Some(self.candidate),
            recycle_update: true,
            recycle_dim: if self.recycles(is_hermitian) { given.recycle_dim } else { Some(0) },
            cycle_length: self.is_short().then_some(self.steps as usize),
            // A budget also selects MINRES, which gets further than CG in a given number of steps.
            max_matvecs: Some(self.steps),
            ..given.clone()
        }
    }

    /// Whether the trial may use a polynomial, if a full solve would.
    pub fn allows_polynomial(&self, is_hermitian: bool) -> bool {
        self.candidate == Preconditioner::None && self.recycles(is_hermitian)
    }

    /// The matvecs that the trial may take, including those that fit a polynomial of this degree and recover x.
    pub fn max_matvecs(&self, degree: Option<usize>) -> u64 {
        self.steps + 2 * degree.unwrap_or(0) as u64 + EXTRA_MATVECS
    }

    /// Whether the trial runs restarted cycles with a recycle space. A Hermitian one does not, because a short
    /// recurrence takes the fewest steps and the least memory.
    fn recycles(&self, is_hermitian: bool) -> bool {
        !(is_hermitian || self.is_short())
    }

    fn is_short(&self) -> bool {
        self.steps <= SHORT_TRIAL_STEPS
    }
}
