//! The state of a solve, and its requests for memory.

use super::monitor::Observer;
use super::story::Story;
use super::watch::Watch;
use super::workspace::Workspace;
use crate::check::{Equation, Sums};
use crate::error::Result;
use crate::kernels::{Columns, Context, Phase};
use crate::method::{Budget, Method, footprint};
use crate::policy::{Situation, memory};
use crate::problem::{Assignment, Description, OperatorStorage, Operators, Output, Problem};
use crate::scalar::{Precision, Scalar};
use crate::strategy::{Footprint, Plan, TransformKind};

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
    pub situation: Situation<'a, T>,
    pub workspace: &'a mut Workspace<T>,
    pub output: Output<'o, T>,
    pub observer: Observer<'a>,
    pub watch: Option<&'a mut Watch>,
    pub installed: Installed,
    /// The method of the round, any sums that it forms in place of the solutions, and the share of the
    /// budget that its cycles may use.
    pub method: Option<Box<dyn Method<T>>>,
    pub sums: Option<Sums<T>>,
    pub share: Budget<'a>,
}

/// What the operators and the recycle space have been set up for.
#[derive(Default)]
pub struct Installed {
    /// The preconditioner that the operators use.
    pub assignment: Assignment,
    /// The operator that the images of the recycle space belong to, and their precision.
    pub images: Option<(TransformKind, Precision)>,
    /// The budget that was left when those images had to be recomputed, and the cost of each.
    pub renewed_at: Option<(u64, u64)>,
}

impl<'a, T: Scalar> Task<'a, '_, T> {
    pub fn equation(&self, storage: &'a OperatorStorage<T>) -> Equation<'a, T> {
        Equation { operators: Operators::new(self.context, self.problem, storage), b: self.b }
    }
}

impl<'a, 'f, 'o, T: Scalar> Driver<'a, 'f, 'o, T> {
    pub fn new(
        task: Task<'a, 'f, T>,
        situation: Situation<'a, T>,
        workspace: &'a mut Workspace<T>,
        output: Output<'o, T>,
        observer: Observer<'a>,
    ) -> Self {
        let (installed, method, sums, share) = (Installed::default(), None, None, task.budget);
        Self {
            task,
            situation,
            workspace,
            output,
            observer,
            watch: None,
            installed,
            method,
            sums,
            share,
        }
    }

    /// Provides this workspace, or refuses if `max_memory` does not allow it.
    pub fn reserve(&mut self, needed: &Footprint) -> Result<()> {
        let (situation, bytes) = (&self.situation, self.situation.bytes(needed));
        if !situation.description.memory.allows(bytes) {
            return Err(memory::refusal(situation.description, bytes));
        }
        let (room, in_round) = (self.room(0), situation.round.is_some());
        self.workspace.reserve(self.task.context, needed, room, in_round)?;
        self.output.clear_unguessed(&situation.systems);
        Ok(())
    }

    /// The same between rounds, with nothing kept but the first `dim` vectors of the recycle space.
    pub fn reserve_beside_space(&mut self, needed: &Footprint, dim: usize) -> Result<()> {
        self.situation.experience.space.trim(self.task.context, &mut self.workspace.basis, dim)?;
        self.workspace.residuals.keep(needed.residuals);
        self.reserve(needed)
    }

    /// Provides the workspace of a plan, and drops the part of the recycle space that it does not inherit.
    pub fn reserve_for(&mut self, plan: &Plan) -> Result<()> {
        let Task { context, description, problem, .. } = self.task;
        let (space, strategy) = (&mut self.situation.experience.space, plan.strategy);
        self.workspace.set_linearised(space, strategy.is_linearised(description));
        let is_foreign =
            plan.set_aside.is_none() && space.match_mass(strategy.has_mass(description));
        if is_foreign && description.options.recycle_update {
            // Those were the eigenvectors of another pencil.
            space.clear(&mut self.workspace.basis);
        }
        self.workspace.second_basis.clear();
        let needed = footprint::<T>(description, plan);
        self.reserve_beside_space(&needed, plan.set_aside.unwrap_or(plan.sizes.inherited))?;
        let OperatorStorage { rounded, is_rounded, .. } = &mut self.workspace.operator;
        if let Some(matrix) = problem.matrix().filter(|_| needed.rounded > 0 && !*is_rounded) {
            context.timed(Phase::Operator, || matrix.storage().round_into(rounded));
            *is_rounded = true;
        }
        Ok(())
    }

    /// The bytes that this rank's `max_memory` leaves for the workspace, if `extra` more are needed elsewhere.
    pub fn room(&self, extra: u128) -> Option<u128> {
        let factors = u128::from(self.situation.experience.factors.bytes());
        let taken = self.situation.own_bytes(self.task.problem.rows) + factors + extra;
        Some(u128::from(self.task.description.options.max_memory?).saturating_sub(taken))
    }

    /// Frees what earlier rounds have left, until `max_memory` allows `extra` more bytes. The recycle space
    /// is shortened only if that is not enough.
    pub fn make_way(&mut self, extra: u128) -> Result<()> {
        let Task { context, description, .. } = self.task;
        if description.memory.limit.is_none() {
            return Ok(());
        }
        let halve =
            |&dim: &usize| (dim > 0 && description.options.recycle_update).then_some(dim / 2);
        for dim in std::iter::successors(Some(self.situation.experience.space.dim()), halve) {
            if !self.situation.fits(&Footprint { dense_bytes: extra, ..self.workspace.occupied() })
            {
                self.situation.experience.space.trim(context, &mut self.workspace.basis, dim)?;
            }
        }
        self.workspace.residuals.keep(0);
        self.workspace.reserve(context, &Footprint::default(), self.room(extra), false)
    }
}
