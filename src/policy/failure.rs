//! Handles failures by one rule: bar the most fragile choice of the strategy, and plan again.
//!
//! | what is barred, in order | what is planned next |
//! | --- | --- |
//! | mixed or relaxed precision | full precision |
//! | deflation | an undeflated round |
//! | multi-shift CG, or BiCGStab | MINRES or flexible GMRES, which also find the least residual of a singular system |
//! | sharing: collinear FOM, MINRES and preconditioned CG | flexible GMRES |
//! | the transform | A + σM itself, with any inverse as an ordinary preconditioner |
//! | plain cycles | if some rows are very large, right preconditioning and then row scaling |
//! | the preconditioner | all of the above again with another one, until none is left |
//!
//! Large rows need their own remedy because an orthonormal basis mixes all rows. The rounding errors of a few huge
//! ones then spoil the rest, which a preconditioner that only picks the directions cannot prevent.

use super::action::{Action, Interruption};
use super::guesses;
use super::situation::{Round, Situation};
use crate::check::IterationResult;
use crate::method::State;
use crate::options::Preconditioner;
use crate::problem::{Assignment, Choice, FailureCause, Status, System};
use crate::scalar::Scalar;
use crate::strategy::{Deflation, Footprint, MethodKind, Plan, TransformKind};
use crate::transform::ROW_PROBES;

/// If the recurrence has converged, but the true residual is still above this fraction of its starting value, then
/// single precision or the transform is too inexact for iterative refinement.
const REFINABLE: f64 = 0.25;
/// The same limit for shifts that share a source. It is stricter, because refinement takes one solve per shift.
const REFINABLE_SHARED: f64 = 1e-6;
/// If the recurrence has converged, a round counts as a false convergence unless it reduces the true residual to this
/// fraction. Two false convergences end the refinement.
const WORTH_REPEATING: f64 = 0.5;
/// Above this spread of the row sizes, a factor may succeed where the matrix looked singular without one.
const BADLY_SCALED: f64 = 4.0;
/// A system whose matrix is known to be singular gets at least this many matvecs to find its least residual.
const SINGULAR_MATVECS: u64 = 3000;
/// After those matvecs, its round ends if the forecast exceeds this many times the work so far.
const SINGULAR_FORECAST_RATIO: f64 = 20.0;

/// Bars a choice for a system that is still unsolved after its iteration has ended, and returns that choice. Nothing
/// is barred if another round of the same kind can refine the solution.
pub fn bar_failed_choice<T: Scalar>(
    system: &mut System<T>,
    plan: &Plan,
    result: IterationResult,
) -> Option<Choice> {
    let (IterationResult { state, residual_ratio, confirmed }, strategy) = (result, plan.strategy);
    let is_shared = plan.shares_sources() || strategy.method == MethodKind::ConjugateGradients;
    let is_cg_or_bicgstab =
        matches!(strategy.method, MethodKind::MultiShiftCg | MethodKind::BiCgStab);
    let is_inverted = strategy.transform == TransformKind::ShiftInvert;
    let is_transformed = is_inverted || strategy.transform.degree() > 1;
    // This choice is barred when no other method would get further with the same preconditioner.
    let final_choice = match strategy.transform {
        TransformKind::Rescaled { by_rows: false } => Choice::RightPreconditioning,
        TransformKind::Rescaled { by_rows: true } => Choice::RowScaling,
        _ => Choice::PlainCycles,
    };
    let used = [
        (strategy.uses_single_precision(), Choice::MixedPrecision),
        (plan.deflation != Deflation::None, Choice::Deflation),
        (is_cg_or_bicgstab, Choice::Galerkin),
        (is_shared && !system.policy_state.barred.contains(Choice::Sharing), Choice::Sharing),
        (is_transformed, Choice::Transform),
    ];
    let most_fragile = used.iter().find(|used| used.0).map_or(final_choice, |used| used.1);
    // Whether a report of a singular matrix can be trusted. With τ near an eigenvalue, shift-invert makes every other
    // vector look like a null vector. Single precision and collinear FOM are unreliable too. Any other transformed or
    // shared round must be confirmed by the true residual.
    let has_least_residual = (confirmed || !(is_transformed || is_shared))
        && !(strategy.uses_single_precision()
            || is_inverted
            || strategy.method == MethodKind::CollinearFom);
    let is_inexact = residual_ratio > if is_shared { REFINABLE_SHARED } else { REFINABLE };
    if state == State::Converged {
        system.attained_ratio.get_or_insert(residual_ratio);
        system.false_convergences +=
            u8::from(residual_ratio > WORTH_REPEATING && system.tolerance > 0.0);
    }
    let (failure_cause, choice) = match state {
        // The recurrence met the tolerance, and the true residual did not.
        State::Converged if strategy.uses_single_precision() && is_inexact => {
            (FailureCause::Accuracy, most_fragile)
        }
        State::Converged if is_transformed && is_inexact => {
            (FailureCause::Accuracy, Choice::Transform)
        }
        // CG and BiCGStab can seem to solve a singular system, by dividing by a rounding error.
        State::Converged if is_cg_or_bicgstab && residual_ratio > WORTH_REPEATING => {
            (FailureCause::Accuracy, Choice::Galerkin)
        }
        State::Converged if system.false_convergences >= 2 => {
            (FailureCause::Accuracy, final_choice)
        }
        State::Converged | State::Running => return None,
        State::Singular if has_least_residual => (FailureCause::Singular, final_choice),
        State::Singular | State::Stalled => (FailureCause::Restarts, most_fragile),
    };
    if is_inverted && state == State::Singular {
        // x may have a huge component in the null space, which no correction would remove.
        system.set_guess_aside();
    }
    system.attained_ratio = system.attained_ratio.filter(|_| choice != final_choice);
    (system.failure_cause, system.false_convergences) = (failure_cause, 0);
    system.bar(choice);
    Some(choice)
}

/// After a round in relaxed precision, each system that has missed its tolerance needs a solve of its own. If a
/// shared solve from zero in full precision is cheaper than those, this arranges one and returns true.
pub fn restart_costly_misses<T: Scalar>(situation: &mut Situation<T>, round: &Round<T>) -> bool {
    let (systems, batch) = (&mut situation.systems, round.iterates.iter().map(|it| it.index));
    let has_missed =
        |system: &System<T>| system.status == Status::Open && system.policy_state.started;
    let missed: Vec<usize> = batch.filter(|&index| has_missed(&systems[index])).collect();
    let cost: f64 = missed.iter().map(|&index| guesses::cost(&systems[index])).sum();
    let restarts = round.interruption.is_none()
        && !situation.out_of_budget
        && round.plan.shares_sources()
        && cost > round.plan.batch.sources as f64;
    for &index in missed.iter().filter(|_| restarts) {
        systems[index].set_guess_aside();
        systems[index].bar(Choice::MixedPrecision);
        systems[index].attained_ratio = None;
    }
    restarts
}

/// Whether the unfinished systems of a round keep their progress. If an interrupted round had shifts that share a
/// source, they start from zero again: sharing a Krylov space is worth more than their progress.
pub fn keeps_progress(plan: &Plan, interruption: Option<Interruption>) -> bool {
    let is_shared = plan.batch.systems > plan.batch.sources || plan.deflation != Deflation::None;
    !is_shared || matches!(interruption, None | Some(Interruption::Singular))
}

/// The action for a group on which plain cycles have failed. Returns `None` if they have not failed, or if the next
/// round should deal with large rows.
pub fn last_resort<T: Scalar>(situation: &Situation<T>) -> Option<Action> {
    let (description, group) = (situation.description, situation.group());
    let (barred, shift) = (group.state.barred, situation.systems[group.first_system()].shift);
    // Shift-invert would have solved a consistent system even with a singular matrix, so its failure is final.
    let is_inconsistent = barred.contains(Choice::Transform)
        && situation.factor().is_some_and(|kept| kept.is_singular_at(shift));
    let needed = Footprint::applying::<T>(description, TransformKind::ROW_SCALING, 1);
    let needed = needed.with_recycle_space(situation.experience.space.dim());
    let can_measure = situation.remaining > 2 * ROW_PROBES as u64 && situation.fits(&needed);
    let may_scale =
        description.options.method.is_adaptive() && !barred.contains(Choice::RowScaling);
    match situation.has_large_rows {
        _ if is_inconsistent => Some(Action::BarPreconditioner),
        _ if !barred.contains(Choice::PlainCycles) => None,
        None if can_measure => Some(Action::MeasureRows),
        Some(true) if can_measure && may_scale => None,
        _ => Some(Action::BarPreconditioner),
    }
}

/// Bars the group's preconditioner after every method has failed with it.
pub fn bar_preconditioner<T: Scalar>(situation: &mut Situation<T>) {
    let kept = situation.factor().cloned();
    let kind = kept.as_ref().map_or(Preconditioner::None, |kept| kept.kind);
    let is_well_scaled = situation.has_large_rows != Some(true)
        && situation.description.pencil.is_none_or(|pencil| pencil.row_spread <= BADLY_SCALED);
    situation.update_group(|system| {
        let (shift, failure_cause) = (system.shift, system.failure_cause);
        let looks_singular = failure_cause == FailureCause::Singular && is_well_scaled;
        // If the cause is rounding error or a null vector, another preconditioner could help only by its scaling.
        let is_final = failure_cause != FailureCause::Restarts
            && (is_well_scaled || kind == Preconditioner::Lu);
        system.unassign(Assignment::Undecided);
        match &kept {
            // A complete factor shows that the matrix is singular.
            Some(it) if it.is_singular_at(shift) || it.is_inverse() && looks_singular => {
                system.policy_state.singular = true;
                system.set_guess_aside();
            }
            // The factor is of another matrix or another shift, so a new one may still succeed.
            Some(it) if it.is_stale || it.is_inverse() && !it.is_exact_for(shift) => {
                system.policy_state.assignment = Assignment::NeedsNewFactor
            }
            _ if is_final => system.policy_state.failed_preconditioners = [true; 4],
            _ => system.policy_state.failed_preconditioners[kind as usize] = true,
        }
    });
    if kept.is_some_and(|kept| kept.is_stale) {
        situation.experience.factors.drop_stale();
    }
}

/// Gives up on a group that has no preconditioner left.
pub fn give_up<T: Scalar>(situation: &mut Situation<T>) {
    let has_large_rows = situation.has_large_rows == Some(true);
    situation.update_group(|system| {
        system.status = Status::GivenUp;
        if system.policy_state.singular {
            system.failure_cause = FailureCause::Singular;
        } else if has_large_rows {
            system.failure_cause = FailureCause::Scaling;
        }
    });
}

/// Whether a round on a singular matrix has almost stopped reducing its residual.
pub fn has_stalled_on_singular<T: Scalar>(situation: &Situation<T>, round: &Round<T>) -> bool {
    situation.group().state.singular
        && round.matvecs >= SINGULAR_MATVECS * round.plan.batch.sources as u64
        && round.forecast() > SINGULAR_FORECAST_RATIO * round.work
}
