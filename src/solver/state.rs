//! The state of a solve, and its requests for memory.

use super::monitor::Observer;
use super::story::Story;
use super::workspace::Workspace;
use crate::check::Sums;
use crate::error::{Result, fail};
use crate::kernels::{Columns, Context};
use crate::method::{Budget, Iterate, Method, Mixture};
use crate::operator::Polynomial;
use crate::policy::{self, Experience, Progress, Situation};
use crate::problem::{Description, Output, Problem};
use crate::scalar::{Precision, Scalar};
use crate::strategy::{Batch, Footprint, Plan, TransformKind};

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

/// A method at work on a batch.
pub struct Iteration<'a, T> {
    pub method: Box<dyn Method<T>>,
    pub work: Work<'a, T>,
    /// How often the auxiliary systems of deflation had been solved before.
    pub auxiliary_solves: usize,
}

/// What the method works on.
pub struct Work<'a, T> {
    pub plan: Plan,
    pub batch: Batch,
    pub iterates: Vec<Iterate<T>>,
    /// The sums that are formed in place of the solutions.
    pub sums: Option<Sums<T>>,
    pub mixture: Option<Mixture<T>>,
    /// The share of the budget that the cycles may use.
    pub budget: Budget<'a>,
    /// Whether half of the budget is held back for guesses that have been set aside.
    pub has_guesses: bool,
}

impl<T: Scalar> Driver<'_, '_, '_, T> {
    pub fn situation(&self) -> Situation<'_, T> {
        Situation {
            description: self.task.description,
            experience: self.experience,
            progress: &self.progress,
        }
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
