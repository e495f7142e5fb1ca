//! The one rule for failures: bar the most fragile choice of the strategy, and ask the policy again.
//!
//! In order, a system loses mixed precision, deflation, the shared Krylov space or short recurrence, the
//! transform, and then plain cycles. If very large rows explain that, it is tried with those scaled down.
//! Then it loses its preconditioner and starts over with another. When none is left, it is given up.

use super::action::Action;
use super::experience::Experience;
use super::progress::{Progress, Round, Situation};
use super::queue::Group;
use crate::method::State;
use crate::options::{Method, Preconditioner};
use crate::problem::{
    Assignment, Barred, Choice, Description, Obstacle, PreconditionerRole, System,
};
use crate::scalar::Scalar;
use crate::strategy::{Deflation, Footprint, MethodKind, Plan, Preconditioning, TransformKind};
use crate::transform::ROW_PROBES;

/// Mixed precision or a transform is too inexact if a converged round gains less than this factor.
const REFINABLE: f64 = 0.25;
/// The same if shifts share a source, where refinement costs each shift a solve of its own.
const REFINABLE_SHARED: f64 = 1e-6;
/// With nothing left to drop, a round is worth repeating if it gains at least this factor.
const WORTH_REPEATING: f64 = 0.5;
/// Above this spread of the row sizes, a factor may succeed where the matrix looked singular without one.
const BADLY_SCALED: f64 = 4.0;
/// A system whose matrix is known to be singular gets at least this many matvecs to find its least residual.
const SINGULAR_MATVECS: u64 = 3000;

fn is_shared(plan: &Plan) -> bool {
    plan.shares_sources() || plan.strategy.method == MethodKind::ConjugateGradients
}

fn is_transformed(plan: &Plan) -> bool {
    matches!(plan.strategy.transform, TransformKind::Polynomial(_) | TransformKind::ShiftInvert)
}

fn most_fragile(plan: &Plan, barred: Barred) -> Choice {
    match plan.strategy.transform {
        _ if plan.strategy.mixed => Choice::MixedPrecision,
        _ if plan.deflation != Deflation::None => Choice::Deflation,
        TransformKind::Rescaled { by_rows: false } => Choice::RightPreconditioning,
        TransformKind::Rescaled { by_rows: true } => Choice::RowScaling,
        _ if is_shared(plan) && !barred.contains(Choice::Sharing) => Choice::Sharing,
        _ if is_transformed(plan) => Choice::Transform,
        _ => Choice::PlainCycles,
    }
}

/// Judges a system that is still unsolved after its iteration ended in this state, and returns the choice
/// that it bars. Nothing is barred if another round of the same kind can refine the solution.
pub fn judge<T: Scalar>(
    system: &mut System<T>,
    plan: &Plan,
    state: State,
    gain: f64,
    confirmed: bool,
) -> Option<Choice> {
    let (mut choice, barred) = (most_fragile(plan, system.standing.barred), system.standing.barred);
    system.obstacle = match state {
        State::Running => return None,
        // The recurrence met the tolerance, and the true residual did not.
        State::Converged => {
            system.attained.get_or_insert(gain);
            let least_gain = if is_shared(plan) { REFINABLE_SHARED } else { REFINABLE };
            if is_transformed(plan) && !plan.strategy.mixed && gain > least_gain {
                choice = Choice::Transform;
            } else if !(plan.strategy.mixed && gain > REFINABLE) {
                system.setbacks += u8::from(gain > WORTH_REPEATING && system.tolerance > 0.0);
                if system.setbacks < 2 {
                    return None;
                }
                choice =
                    if barred.contains(Choice::PlainCycles) { choice } else { Choice::PlainCycles };
            }
            Obstacle::Accuracy
        }
        State::Singular if finds_least_residual(plan, confirmed) => {
            choice =
                if barred.contains(Choice::PlainCycles) { choice } else { Choice::PlainCycles };
            Obstacle::Singular
        }
        State::Stalled | State::Singular => Obstacle::Restarts,
    };
    if matches!(choice, Choice::PlainCycles | Choice::RightPreconditioning) {
        (system.attained, system.setbacks) = (None, 0);
    }
    system.bar(choice);
    Some(choice)
}

/// Whether no other method would get further on a system that this one finds singular. With τ near an
/// eigenvalue, shift-invert makes every other vector look like a null vector.
fn finds_least_residual(plan: &Plan, confirmed: bool) -> bool {
    let is_minimal = plan.strategy.method != MethodKind::CollinearFom
        && plan.strategy.transform != TransformKind::ShiftInvert;
    is_minimal && !plan.strategy.mixed && (confirmed || !(is_transformed(plan) || is_shared(plan)))
}

/// The way to scale large rows down for systems on which plain cycles have failed.
pub fn rescaling(barred: Barred, role: PreconditionerRole) -> TransformKind {
    TransformKind::Rescaled {
        by_rows: role == PreconditionerRole::None || barred.contains(Choice::RightPreconditioning),
    }
}

/// The action for a group on which plain cycles have failed. Returns nothing if a round should follow.
pub fn last_resort<T: Scalar>(
    situation: Situation<T>,
    group: &Group<T>,
    preconditioner: Preconditioning,
) -> Option<Action> {
    let (Situation { description, progress, .. }, barred) = (situation, group.standing.barred);
    if is_inconsistent(situation, &progress.systems[group.leader()], preconditioner) {
        return Some(Action::BarPreconditioner);
    }
    let mut needed =
        Footprint::applying::<T>(description, TransformKind::Rescaled { by_rows: true }, 1);
    needed.basis = 3 * situation.experience.space.dim();
    let can_measure = progress.remaining > 2 * ROW_PROBES as u64 && situation.fits(&needed);
    let can_rescale = can_measure
        && description.options.method == Method::Auto
        && !barred.contains(Choice::RowScaling);
    match progress.has_large_rows {
        _ if !barred.contains(Choice::PlainCycles) => None,
        None if can_measure => Some(Action::MeasureRows),
        Some(true) if can_rescale => None,
        _ => Some(Action::BarPreconditioner),
    }
}

/// Whether a system has failed under shift-invert with a factor that found its own matrix singular.
fn is_inconsistent<T: Scalar>(
    situation: Situation<T>,
    system: &System<T>,
    preconditioner: Preconditioning,
) -> bool {
    let Assignment::Factor(number) = system.standing.assignment else { return false };
    let is_moved = |kept: &crate::preconditioner::Kept<T>| {
        kept.shift == system.shift && kept.tau != kept.shift
    };
    preconditioner.role == PreconditionerRole::Inverse
        && system.standing.barred.contains(Choice::Transform)
        && situation.experience.factors.get(number).is_some_and(is_moved)
}

/// Takes the first group off a preconditioner with which every method has failed.
pub fn bar_preconditioner<T: Scalar>(
    description: &Description,
    experience: &mut Experience<T>,
    progress: &mut Progress<T>,
) {
    let situation = Situation { description, experience, progress };
    let kept = progress.queue.first().and_then(|group| situation.factor_of(group)).cloned();
    let is_stale = kept.as_ref().is_some_and(|kept| situation.is_stale(kept));
    let (kind, pencil) =
        (kept.as_ref().map_or(Preconditioner::None, |kept| kept.kind), description.pencil);
    let is_badly_scaled = progress.has_large_rows == Some(true)
        || pencil.is_some_and(|it| it.row_spread > BADLY_SCALED);
    progress.update_group(|system| {
        let is_own = kept.as_ref().is_some_and(|kept| kept.shift == system.shift)
            || pencil.is_none_or(|it| !it.any_tau);
        let was_moved = kept.as_ref().is_some_and(|kept| is_own && kept.tau != kept.shift);
        let is_singular = kind == Preconditioner::Lu
            && !is_stale
            && (was_moved || system.obstacle == Obstacle::Singular && !is_badly_scaled);
        let barred: &[Preconditioner] = match system.obstacle {
            // A factor would magnify the null space, so the least residual is found without one.
            _ if is_singular => &[Preconditioner::Jacobi, Preconditioner::Ilu, Preconditioner::Lu],
            _ if is_stale || kind == Preconditioner::Lu && !is_own => {
                return system.unassign(Assignment::NeedsNewFactor);
            }
            Obstacle::Accuracy | Obstacle::Singular
                if kind == Preconditioner::Lu || !is_badly_scaled =>
            {
                &Preconditioner::ALL
            }
            _ => &[kind],
        };
        system.unassign(Assignment::Undecided);
        barred.iter().for_each(|&kind| system.bar(Choice::Preconditioner(kind)));
        if is_singular && system.standing.started {
            system.set_guess_aside();
        }
        system.standing.singular |= is_singular;
    });
    if is_stale {
        experience
            .factors
            .kept
            .retain(|other| kept.as_ref().is_none_or(|kept| other.values != kept.values));
    }
}

/// Whether a round on a singular matrix would take twenty times as long again at its recent pace.
pub fn is_hopeless<T>(group: &Group<T>, round: &Round) -> bool {
    group.standing.singular
        && round.matvecs >= SINGULAR_MATVECS * round.plan.batch.sources as u64
        && round.forecast() > 20.0 * round.work
}
