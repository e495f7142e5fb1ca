//! Allocates the workspace that an action needs, within `max_memory`.

use super::state::{Driver, Task};
use crate::error::Result;
use crate::kernels::Phase;
use crate::method::footprint;
use crate::policy::memory;
use crate::problem::OperatorStorage;
use crate::scalar::Scalar;
use crate::strategy::{Footprint, Plan};

impl<T: Scalar> Driver<'_, '_, '_, T> {
    /// Allocates this workspace, or fails if `max_memory` does not allow it.
    pub fn reserve(&mut self, needed: &Footprint) -> Result<()> {
        let (situation, bytes) = (&self.situation, self.situation.bytes(needed));
        if !situation.description.memory.allows(bytes) {
            return Err(memory::refusal(situation.description, bytes));
        }
        let (max_bytes, in_round) = (self.max_bytes(0), situation.round.is_some());
        self.workspace.reserve(self.task.context, needed, max_bytes, in_round)?;
        self.output.clear_except_guesses(&situation.systems);
        Ok(())
    }

    /// Allocates this workspace between rounds, and keeps nothing but the first `dim` vectors of the recycle space.
    pub fn reserve_with_recycle_space(&mut self, needed: &Footprint, dim: usize) -> Result<()> {
        self.situation.experience.space.trim(self.task.context, &mut self.workspace.basis, dim)?;
        self.workspace.residuals.truncate_cache(needed.residuals);
        self.reserve(needed)
    }

    /// Allocates the workspace of a plan, and drops the part of the recycle space that the plan does not inherit.
    pub fn reserve_for(&mut self, plan: &Plan) -> Result<()> {
        let Task { context, description, problem, .. } = self.task;
        let (space, strategy) = (&mut self.situation.experience.space, plan.strategy);
        self.workspace.set_linearised(space, strategy.is_linearised(description));
        let is_other_pencil =
            plan.set_aside.is_none() && space.match_mass(strategy.has_mass(description));
        if is_other_pencil && description.options.recycle_update {
            // A mass matrix has been added or removed, so the space holds the eigenvectors of another pencil.
            space.clear(&mut self.workspace.basis);
        }
        self.workspace.second_basis.clear();
        let needed = footprint::<T>(description, plan);
        self.reserve_with_recycle_space(&needed, plan.set_aside.unwrap_or(plan.sizes.inherited))?;
        let OperatorStorage { rounded, is_rounded, .. } = &mut self.workspace.operator;
        if let Some(matrix) = problem.matrix().filter(|_| needed.rounded > 0 && !*is_rounded) {
            context.timed(Phase::Operator, || matrix.storage().round_into(rounded));
            *is_rounded = true;
        }
        Ok(())
    }

    /// The bytes that this rank's `max_memory` leaves for the workspace, if `extra` more are needed elsewhere.
    pub fn max_bytes(&self, extra: u128) -> Option<u128> {
        let factors = u128::from(self.situation.experience.factors.bytes());
        let taken = self.situation.own_bytes(self.task.problem.rows) + factors + extra;
        Some(u128::from(self.task.description.options.max_memory?).saturating_sub(taken))
    }

    /// Frees what earlier rounds have left, until `max_memory` allows `extra` more bytes. The recycle space
    /// is shortened only if that is not enough.
    pub fn free_memory_for(&mut self, extra: u128) -> Result<()> {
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
        self.workspace.residuals.truncate_cache(0);
        self.workspace.reserve(context, &Footprint::default(), self.max_bytes(extra), false)
    }
}
