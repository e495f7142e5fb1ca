//! Ends a round: checks its corrections, lets those that help into x, and judges each system.

use super::call::Call;
use super::family::{Family, Member, Obstacle, Status, scale_of};
use super::iterate::{End, Iterate};
use super::plan::{Form, Path, Plan};
use super::watch::Watch;
use crate::error::{Error, Result};
use crate::krylov::Constraint;
use crate::operator::Transform;
use crate::scalar::Scalar;
use faer::reborrow::{Reborrow, ReborrowMut};

pub struct Conclusion<'a, T> {
    call: &'a Call<'a, T>,
    plan: &'a Plan,
    transform: Option<&'a dyn Transform<T>>,
    /// The first thing that went wrong, in the iteration or here.
    pub fault: Option<Error>,
    /// Whether the budget kept some system from an end or from its check.
    pub cut_short: bool,
    /// The systems whose true residuals are left in the workspace, column by column.
    pub held: Vec<Option<usize>>,
}

impl<'a, T: Scalar> Conclusion<'a, T> {
    /// For a round whose iteration ended with `outcome`.
    pub fn new(
        call: &'a Call<'a, T>,
        plan: &'a Plan,
        transform: Option<&'a dyn Transform<T>>,
        outcome: Result<()>,
    ) -> Self {
        Self { call, plan, transform, fault: outcome.err(), cut_short: false, held: Vec::new() }
    }

    /// After a failure no callback is called again, and the recurrence's norms must do.
    fn may_call(&self) -> bool {
        matches!(self.fault, None | Some(Error::Stopped(_)))
    }

    fn note<R>(&mut self, outcome: Result<R>) -> Option<R> {
        let replaces = self.may_call();
        outcome.map_err(|fault| self.fault = replaces.then_some(fault).or(self.fault.take())).ok()
    }

    /// Goes through the batch, a block of systems at a time.
    pub fn settle(&mut self, family: &mut Family<T>, watch: &Watch, iterates: &[Iterate<T>]) {
        let (call, plan) = (self.call, self.plan);
        let recovery_cost = self.transform.map_or(0, Transform::recovery_cost);
        let mut corrections = call.workspace.corrections.borrow_mut();
        self.cut_short = iterates.iter().any(|iterate| iterate.end == End::Interrupted);
        for first in (0..iterates.len()).step_by(plan.sizes.block()) {
            let block = first..iterates.len().min(first + plan.sizes.block());
            let later = (iterates.len() - block.end) as u64;
            let (systems, iterates) = (&plan.batch.systems[block.clone()], &iterates[block]);
            let recoverable = self.may_call() || self.transform.is_none();
            if !recoverable || !iterates.iter().any(Iterate::has_moved) {
                continue;
            }
            let mut candidates = corrections.view_mut().subcols_mut(first, systems.len());
            let formed = call.form_candidates(family, systems, self.transform, candidates.rb_mut());
            // A rank whose allreduce has failed is on its own.
            let formed = if self.may_call() { call.context.agree(formed) } else { formed };
            if self.note(formed).is_none() {
                continue;
            }

            let affordable = watch.remaining() >= systems.len() as u64 + later * recovery_cost;
            let checked = (self.may_call() && call.options.verify && affordable)
                .then(|| call.true_residuals(family, systems, candidates.rb()))
                .and_then(|norms| self.note(norms));
            let trusted = checked.is_some() || !call.options.verify;
            self.cut_short |= !trusted;
            self.held.clear();
            for (at, (&index, iterate)) in systems.iter().zip(iterates).enumerate() {
                let member = &mut family.members[index];
                let norm = checked
                    .as_ref()
                    .map_or(iterate.best * scale_of(member.residual), |norms| norms[at]);
                let gain = norm / member.residual;
                if gain < 1.0 {
                    family.x.rb_mut().col_mut(index).copy_from(candidates.rb().col(at));
                    (member.residual, member.route.fresh) = (norm, false);
                }
                self.held.push((gain < 1.0 && checked.is_some()).then_some(index));
                if trusted {
                    judge(member, plan, iterate.end, gain);
                }
            }
        }
    }
}

/// Decides what becomes of a system whose round multiplied its true residual by `gain`.
fn judge<T>(member: &mut Member<T>, plan: &Plan, end: End, gain: f64) {
    /// A transformation that gains less than this, yet claims convergence, is not exact enough to
    /// refine with. Refining costs far more where the shifts have shared a source until now.
    const INEXACT: [f64; 2] = [0.25, 1e-6];
    let shares_sources = match plan.path {
        Path::Lanczos { .. } => true,
        Path::Cycles(recipe) => {
            recipe.constraint == Constraint::Collinear || plan.batch.systems.len() > plan.sizes.rank
        }
    };
    if member.residual <= member.tolerance {
        member.status = Status::Solved;
        return;
    }
    if end == End::Converged && member.reach.is_none() {
        member.reach = Some(gain);
    }
    let route = &mut member.route;
    match end {
        End::Interrupted => {}
        End::Converged if gain <= INEXACT[usize::from(shares_sources)] => {}
        _ if plan.form != Form::Original
            && (end == End::Converged || !(shares_sources && route.collinear)) =>
        {
            route.transformed = false
        }
        End::Stalled if shares_sources && route.collinear => route.collinear = false,
        End::Stalled => member.status = Status::GivenUp(Obstacle::Restarts),
        End::Converged if gain <= 0.5 || member.tolerance == 0.0 => {}
        End::Converged if member.setbacks == 0 => member.setbacks += 1,
        End::Converged => member.status = Status::GivenUp(Obstacle::Accuracy),
    }
}
