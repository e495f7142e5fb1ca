//! Lends the operators, the workspace and the recycle space to the method of a round.

use super::state::{Driver, Task};
use super::workspace::Workspace;
use crate::error::Result;
use crate::method::{Job, SetAside};
use crate::operator::Pencil;
use crate::options::Method;
use crate::policy::Round;
use crate::problem::Operators;
use crate::recycle::{Purpose, Refresh};
use crate::scalar::Scalar;
use crate::strategy::{Plan, TransformKind};
use crate::transform::of_round;

pub const UNDER_WAY: &str = "a round is under way";

impl<T: Scalar> Driver<'_, '_, '_, T> {
    pub fn round(&mut self) -> &mut Round<T> {
        self.situation.round.as_mut().expect(UNDER_WAY)
    }

    /// Makes one call with everything that the round works on.
    pub fn with_job<R>(
        &mut self,
        most_directions: usize,
        call: impl FnOnce(&mut Job<T>) -> R,
    ) -> R {
        let Task { context, description, problem, .. } = self.task;
        let Round { plan, iterates, .. } = self.situation.round.as_mut().expect(UNDER_WAY);
        let Workspace { basis, second_basis, vectors, auxiliary, residuals, .. } = self.workspace;
        let (kind, first) = (plan.strategy.transform, iterates[0].index);
        let left = self.output.left().filter(|_| plan.direct.is_some());
        let mut operators = Operators::new(context, problem, &self.workspace.operator);
        if let Some(left) = left {
            operators = operators.reading(left, kind == TransformKind::ShiftInvert);
        }
        let transform = of_round(&operators, plan, self.situation.systems[first].shift);
        let (pencil, space) = (transform.pencil(), &mut self.situation.experience.space);
        // A recycle space that is thrown away after the round needs no preimages.
        let stages = pencil.stages.filter(|_| plan.set_aside.is_none());
        let (basis, space, set_aside) = match plan.set_aside {
            Some(_) => (second_basis, None, Some(SetAside { basis, space, auxiliary })),
            None => (basis, Some(space), None),
        };
        let sources = iterates.iter().map(|iterate| iterate.system.source + 1).max();
        let (sources, candidates) = residuals.lend(sources.unwrap_or_default());
        let corrections = match plan.direct {
            Some(_) => candidates.into_part(0, plan.sizes.formed),
            None if plan.in_place => self.output.get_mut(first, iterates.len()),
            None => candidates,
        };
        let cycle = context.counts().cycles.saturating_sub(1);
        let target = description.options.recycle_shift.after_cycle(&problem.shifts, cycle);
        call(&mut Job {
            context,
            description,
            plan,
            budget: self.share,
            most_directions,
            pencil: &Pencil { stages, ..pencil },
            real_operator: operators.real.as_deref(),
            left,
            target: target.map(|shift| transform.shift(shift)).filter(|shift| shift.finite()),
            sources,
            iterates,
            corrections,
            mixture: self.sums.as_mut().map(|sums| &mut sums.mixture),
            basis,
            space,
            set_aside,
            vectors,
        })
    }

    /// If the images of the recycle space had to be renewed, the next operator will pay for each vector again.
    /// This drops those that a solve as short as the last could not repay.
    pub fn narrow_space(&mut self) {
        let Task { description, budget, .. } = self.task;
        if let Some((remaining, cost)) = self.installed.renewed_at.take() {
            let dim = (remaining - budget.remaining()) / cost / 2;
            self.situation.experience.space.narrow(dim as usize, !description.ignores_symmetry);
        }
    }

    /// Brings the images of the recycle space up to date, if the method uses it and the operator is new
    /// to it. Returns whether the budget allows for that and for a cycle.
    pub fn refresh_space(&mut self, plan: &Plan) -> Result<bool> {
        let (options, dim) = (self.task.description.options, self.situation.experience.space.dim());
        let images = Some((plan.strategy.transform, self.workspace.basis.precision()));
        let is_current = self.installed.images == images && dim > 0;
        if is_current || plan.set_aside.is_some() || !plan.strategy.method.is_restarted() {
            return Ok(true);
        }
        let refreshed = self.with_job(usize::MAX, |job| {
            let allowance = job.budget.allowance(job.pencil.cost);
            let may_change = options.recycle_update;
            let is_affordable = allowance > if may_change { 0 } else { dim };
            let Some(space) = job.space.as_mut().filter(|_| is_affordable) else { return Ok(None) };
            let shifts: Vec<T> = job.iterates.iter().map(|iterate| iterate.system.shift).collect();
            let refresh = Refresh {
                width: plan.sizes.refresh_block,
                most: if may_change { (allowance - 1) / 2 } else { usize::MAX },
                purpose: may_change.then_some(Purpose { shifts: &shifts, gain: plan.useful_gain }),
            };
            let has_changed = space.refresh(job.context, job.basis, job.pencil, &refresh)?;
            space.trim(job.context, job.basis, usize::MAX)?;
            Result::Ok(Some((has_changed, job.pencil.cost)))
        });
        let Some((has_changed, cost)) = refreshed? else { return Ok(false) };
        if has_changed && options.method == Method::Auto && options.recycle_dim.is_none() {
            self.installed.renewed_at = Some((self.task.budget.remaining(), cost));
        }
        self.installed.images = images;
        Ok(true)
    }
}
