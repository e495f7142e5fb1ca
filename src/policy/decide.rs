//! The one decision.
//!
//! The open systems wait in groups, and a round solves one batch of the first group. Before a round, the
//! first thing that is still missing gets done. During a round, the policy is asked after every cycle.

use super::action::{Action, Interruption};
use super::experience::Experience;
use super::progress::{Progress, Round, Situation};
use super::queue::Group;
use super::{deflation, failure, methods, preconditioning, sizes};
use crate::options::Method;
use crate::problem::Description;
use crate::scalar::Scalar;
use crate::strategy::TransformKind;

/// Guesses are set aside only with this much budget. With less, the host is resuming a solve in slices,
/// and the guesses are all the progress that it has.
const GUESS_LEAST_BUDGET: u64 = 500;

/// Returns the next action of a solve.
pub fn decide<T: Scalar>(
    description: &Description,
    experience: &Experience<T>,
    progress: &Progress<T>,
) -> Action {
    let situation = Situation { description, experience, progress };
    match (&progress.round, progress.queue.first()) {
        (Some(round), Some(group)) => during_round(situation, group, round),
        _ if progress.out_of_budget => Action::Finish,
        _ if progress.has_unmeasured_guesses => Action::MeasureGuesses {
            at_once: sizes::guesses_at_once(situation),
            may_set_aside: description.options.method == Method::Auto
                && progress.rounds == 0
                && progress.remaining >= GUESS_LEAST_BUDGET,
        },
        _ if progress.remaining == 0 => Action::Finish,
        _ if deflation::needs_fingerprint(situation, None) => Action::Fingerprint,
        (_, Some(group)) => before_round(situation, group),
        _ if progress.queue.deferred() > 0 => Action::OpenWindow(sizes::window::<T>(description)),
        _ => Action::Finish,
    }
}

fn before_round<T: Scalar>(situation: Situation<T>, group: &Group<T>) -> Action {
    let Situation { description, progress, .. } = situation;
    // 1. The group needs a preconditioner, and one with which some method is left to try.
    if let Some(trial) = progress.pending_trial {
        return Action::Try(trial);
    }
    let Some(preconditioner) = situation.preconditioner_of(group) else {
        return preconditioning::choose(situation, group);
    };
    if let Some(action) = failure::last_resort(situation, group, preconditioner) {
        return action;
    }
    // 2. The method, the transform and the precision follow, in the largest sizes that fit.
    let (barred, factor_bytes) = (group.standing.barred, situation.experience.factors.bytes());
    let plan = match methods::plan(situation, group, preconditioner, barred, factor_bytes) {
        Ok(plan) => plan,
        Err(refusal) => return Action::Refuse(refusal),
    };
    // 3. The plan may need preparations. What they find can change it.
    let examination = deflation::examination(situation, group, &plan);
    if description.reduced.is_some() && plan.direct.is_none() && progress.window == 0 {
        Action::Defer
    } else if matches!(plan.strategy.transform, TransformKind::Polynomial(_)) && !progress.is_fitted
    {
        Action::FitPolynomial { plan, keeps_space: examination.is_some() }
    } else if let Some(transform) = examination {
        Action::ExamineSpace(plan, transform)
    } else if deflation::needs_fingerprint(situation, Some(&plan)) {
        Action::Fingerprint
    } else {
        Action::StartRound(plan)
    }
}

fn during_round<T: Scalar>(situation: Situation<T>, group: &Group<T>, round: &Round) -> Action {
    if round.is_over {
        return Action::EndRound(None);
    }
    if deflation::has_overrun(situation, round) {
        return Action::EndRound(Some(Interruption::Overrun));
    }
    if failure::is_hopeless(group, round) {
        return Action::EndRound(Some(Interruption::Singular));
    }
    match preconditioning::reconsider(situation, group, round) {
        Action::RunCycle(most) => {
            sizes::adapt(situation, round).map_or(Action::RunCycle(most), Action::Resize)
        }
        change => change,
    }
}
