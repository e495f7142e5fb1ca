//! Keeps the recycle space valid when the operator changes.

use super::state::{Driver, Task};
use crate::error::Result;
use crate::policy::recycling;
use crate::recycle::{RefreshLimits, UsefulnessTest};
use crate::scalar::Scalar;
use crate::strategy::Plan;

impl<T: Scalar> Driver<'_, '_, '_, T> {
    /// Shrinks the recycle space if its images had to be recomputed for a changed operator, since the next operator
    /// will probably need that too.
    pub fn shrink_space(&mut self) {
        let Task { description, budget, .. } = self.task;
        if let Some((remaining, cost)) = self.installed.refreshed_at.take() {
            let dim = recycling::affordable_dim((remaining - budget.remaining()) / cost);
            self.situation.experience.space.truncate(dim, !description.ignores_symmetry);
        }
    }

    /// Brings the images of the recycle space up to date, if the method uses the space and the images may belong to
    /// another operator. Returns whether the budget allows for that and for a cycle.
    pub fn refresh_space(&mut self, plan: &Plan) -> Result<bool> {
        let (options, dim) = (self.task.description.options, self.situation.experience.space.dim());
        let images = Some((plan.strategy.transform, self.workspace.basis.precision()));
        let is_current = self.installed.images == images && dim > 0;
        if is_current || plan.set_aside.is_some() || !plan.strategy.method.is_restarted() {
            return Ok(true);
        }
        let refreshed = self.with_job(usize::MAX, |job| {
            let allowance = job.budget.cycle_allowance(job.pencil.cost);
            let may_change = options.recycle_update;
            let is_affordable = allowance > if may_change { 0 } else { dim };
            let Some(space) = job.space.as_mut().filter(|_| is_affordable) else { return Ok(None) };
            let shifts: Vec<T> = job.iterates.iter().map(|iterate| iterate.system.shift).collect();
            let refresh = RefreshLimits {
                width: plan.sizes.refresh_block,
                max_dim: if may_change { (allowance - 1) / 2 } else { usize::MAX },
                usefulness_test: may_change.then_some(UsefulnessTest {
                    shifts: &shifts,
                    threshold: plan.slow_mode_threshold,
                }),
            };
            let has_changed = space.refresh(job.context, job.basis, job.pencil, &refresh)?;
            space.trim(job.context, job.basis, usize::MAX)?;
            Result::Ok(Some((has_changed, job.pencil.cost)))
        });
        let Some((has_changed, cost)) = refreshed? else { return Ok(false) };
        if has_changed && recycling::may_shrink(options) {
            self.installed.refreshed_at = Some((self.task.budget.remaining(), cost));
        }
        self.installed.images = images;
        Ok(true)
    }
}
