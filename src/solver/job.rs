//! Assembles the [`Job`] that a method works on: the operators, the workspace and the recycle space of its round.

use super::state::{Driver, Task, UNDER_WAY};
use super::workspace::Workspace;
use crate::method::{Job, SetAside};
use crate::operator::Pencil;
use crate::policy::Round;
use crate::problem::Operators;
use crate::scalar::Scalar;
use crate::strategy::TransformKind;
use crate::transform::round_transform;

impl<T: Scalar> Driver<'_, '_, '_, T> {
    /// Calls a function with the job of the current round. The job only borrows, so it is assembled for each call.
    pub fn with_job<R>(&mut self, max_directions: usize, call: impl FnOnce(&mut Job<T>) -> R) -> R {
        let Task { context, description, problem, .. } = self.task;
        let Round { plan, iterates, .. } = self.situation.round.as_mut().expect(UNDER_WAY);
        let Workspace { basis, second_basis, vectors, auxiliary, residuals, .. } = self.workspace;
        let (kind, first) = (plan.strategy.transform, iterates[0].index);
        let left = self.output.left().filter(|_| plan.direct_output.is_some());
        let mut operators = Operators::new(context, problem, &self.workspace.operator);
        if let Some(left) = left {
            operators = operators.with_functionals(left, kind == TransformKind::ShiftInvert);
        }
        let transform = round_transform(&operators, plan, self.situation.systems[first].shift);
        let (pencil, space) = (transform.pencil(), &mut self.situation.experience.space);
        // A recycle space that is thrown away after the round needs no preimages.
        let stages = pencil.stages.filter(|_| plan.set_aside.is_none());
        let (basis, space, set_aside) = match plan.set_aside {
            Some(_) => (second_basis, None, Some(SetAside { basis, space, auxiliary })),
            None => (basis, Some(space), None),
        };
        let sources = iterates.iter().map(|iterate| iterate.system.source + 1).max();
        let (sources, candidates) = residuals.sources_and_corrections(sources.unwrap_or_default());
        let corrections = match plan.direct_output {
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
            budget: self.round_budget,
            max_directions,
            pencil: &Pencil { stages, ..pencil },
            real_operator: operators.real.as_deref(),
            left,
            target: target.map(|shift| transform.shift(shift)).filter(|shift| shift.finite()),
            sources,
            iterates,
            corrections,
            sums_and_samples: self.sums.as_mut().map(|sums| &mut sums.sums_and_samples),
            basis,
            space,
            set_aside,
            vectors,
        })
    }
}
