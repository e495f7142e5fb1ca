//! Chooses the next action of a solve.
//!
//! The open systems wait in groups, and a round solves one batch of the first group. Before a round, the policy asks
//! for the first thing that the round still lacks. During a round, it is consulted after every cycle.

use super::action::{Action, Interruption};
use super::situation::{Round, Situation};
use super::{bicgstab, blocks, deflation, failure, memory, methods, preconditioning, sizes};
use crate::scalar::Scalar;

/// Returns the next action of a solve.
pub fn decide<T: Scalar>(situation: &Situation<T>) -> Action {
    match &situation.round {
        Some(round) => during_round(situation, round),
        _ if situation.out_of_budget => Action::Finish,
        _ if situation.has_unmeasured_guesses => Action::MeasureGuesses,
        _ if situation.remaining == 0 => Action::Finish,
        _ if deflation::needs_fingerprint(situation, None) => Action::Fingerprint,
        _ if situation.queue.first().is_some() => before_round(situation),
        _ if situation.queue.deferred() > 0 => Action::OpenWindow,
        _ => Action::Finish,
    }
}

fn before_round<T: Scalar>(situation: &Situation<T>) -> Action {
    // 1. The group needs a preconditioner, and some method must be left to try with it.
    let Some(preconditioner) = situation.preconditioner() else {
        return preconditioning::choose(situation);
    };
    if let Some(action) = failure::last_resort(situation) {
        return action;
    }
    if methods::needs_symmetry_test(situation, preconditioner) {
        return Action::TestSymmetry;
    }
    // 2. The transform, the method and the precision follow from that, with the largest sizes that fit in memory.
    let plan = match methods::plan(situation, preconditioner, situation.group().state.barred) {
        Ok(plan) => plan,
        Err(bytes) => return Action::Refuse(memory::refusal(situation.description, bytes)),
    };
    // 3. The plan may need preparations. Their results can change the plan, so it is made again after each.
    if situation.description.reduced.is_some()
        && plan.direct_output.is_none()
        && situation.window == 0
    {
        Action::Defer
    } else if blocks::needs_stencil(situation, &plan) {
        Action::MeasureStencil
    } else if plan.strategy.transform.degree() > 1 && !situation.is_fitted {
        Action::FitPolynomial(plan)
    } else if let Some(transform) = deflation::transform_to_examine(situation, &plan) {
        Action::ExamineSpace(plan, transform)
    } else if deflation::needs_fingerprint(situation, Some(&plan)) {
        Action::Fingerprint
    } else {
        Action::StartRound(plan)
    }
}

fn during_round<T: Scalar>(situation: &Situation<T>, round: &Round<T>) -> Action {
    if round.is_over {
        return Action::EndRound(None);
    }
    if round.has_met_asymmetry {
        return Interruption::Asymmetry.into();
    }
    if sizes::should_keep_basis(situation, round) {
        return Interruption::LostOrthogonality.into();
    }
    if deflation::has_overrun(situation, round) || bicgstab::has_overrun(situation, round) {
        return Interruption::Overrun.into();
    }
    if failure::has_stalled_on_singular(situation, round) {
        return Interruption::Singular.into();
    }
    // The round continues unless another preconditioner is cheaper. Slow progress may change the sizes of its cycles.
    match preconditioning::reconsider(situation, round) {
        cycle @ Action::RunCycle(_) => memory::resized(situation).map_or(cycle, Action::Resize),
        change => change,
    }
}
