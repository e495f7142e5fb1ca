//! Chooses the preconditioner of a stored matrix, and changes it when another is cheaper.
//!
//! Krylov convergence is too irregular to forecast, so the rules rely mainly on the work that has been done. This is
//! the ski-rental problem (Karlin, Manasse, Rudolph and Sleator, 1988), in which iterating is renting and building a
//! factor is buying. `estimates.rs` estimates the cost of each preconditioner, and five rules act on those costs.
//!
//! 1. Start with the cheapest preconditioner. If that is a factor, first run a short trial without one, called the
//!    *probe*, in case the problem is very easy.
//! 2. After each cycle, estimate the cost of continuing the round. That is its forecast, but at least half of its
//!    work so far and at most [`MAX_FORECAST_RATIO`] times that work. The batches that are still waiting are added.
//! 3. The cost of a complete factor is known from the analysis, and so is that of rebuilding the factor of an earlier
//!    matrix. Build such a factor as soon as continuing would cost as much.
//! 4. The cost of any other preconditioner is a guess. So when continuing would cost as much, it only gets a trial,
//!    in which it must reach the round's residual with half of the round's work. The slower of the two is then
//!    assumed to cost [`PENALTY`] times as much as continuing.
//! 5. If s slow shifts share a complete factor, they need between 1 and s new ones. They get new ones once the round
//!    has cost as much as √s factors, and is forecast to cost as much again. Shift-invert has long plateaus, so a
//!    forecast alone is not enough.
//!
//! For a sense of scale, a complete factor of the Laplacian costs about as much as 250 unpreconditioned steps on 300²
//! points, and as 1,000 on 30³ points.
//!
//! The penalty makes the wasted work a geometric series, and lets a preconditioner return if its successor does
//! worse. `policy/tests/regret.rs` asserts the resulting bounds.

use super::action::{Action, Interruption};
use super::estimates::{CostEstimate, CostEstimator, SHIFT_INVERT_STEPS};
use super::memory::factor_memory_limit;
use super::situation::{Round, Situation};
use super::trial::Trial;
use crate::error::Error;
use crate::method::footprint;
use crate::options::Preconditioner::{self, Lu};
use crate::preconditioner::KeptFactor;
use crate::problem::System;
use crate::scalar::Scalar;
use crate::strategy::{Deflation, Plan};

/// A forecast counts as at most this many times the work so far. Krylov methods speed up after a plateau, so building
/// a factor because of a forecast can cost up to 1 + this many times as much as finishing without it.
const MAX_FORECAST_RATIO: f64 = 1.5;
/// A preconditioner that has proved slower is assumed to cost this many times as much as continuing did at that time.
pub const PENALTY: f64 = 4.0;
/// The probe may take this fraction of the work that is estimated with the factor.
const PROBE_FRACTION: f64 = 1.0 / 12.0;
/// A trial of fewer steps would show nothing.
const MIN_TRIAL_STEPS: f64 = 12.0;
/// The probe may be shorter, since it looks only for very easy problems. This limit is multiplied by the spread of
/// the row sizes.
const MIN_PROBE_STEPS: f64 = 4.0;
/// The columns of workspace that a trial needs.
const TRIAL_COLUMNS: usize = 48;
/// A trial or an interruption may waste matvecs, so it needs a budget of this many per Krylov sequence.
const SPARE_MATVECS: f64 = 500.0;
const WHOLE_CYCLE: Action = Action::RunCycle(usize::MAX);

/// Rule 1, for a group that has no preconditioner yet.
pub fn choose<T: Scalar>(situation: &Situation<T>) -> Action {
    // Without a stored matrix the host's preconditioner is the only one, and it has failed.
    let Some(estimator) = CostEstimator::new(situation) else { return Action::GiveUp };
    let estimates = estimator.estimates();
    let Some(best) = estimates.first() else { return without_candidate(&estimator) };
    let plain = estimates.iter().find(|it| it.kind == Preconditioner::None && it.kind != best.kind);
    // The analysis may show that no probe is needed, so it comes first if it costs less than the probe.
    let is_analysis_first = 0.0 < best.analysis && best.analysis < PROBE_FRACTION * best.work;
    match plain.and_then(|plain| probe(&estimator, best, plain)) {
        Some(trial) if !is_analysis_first => Action::Try(trial),
        _ if best.analysis > 0.0 => Action::Analyse,
        _ if best.is_new => Action::Factorise(best.kind),
        _ => Action::Assign(best.kind),
    }
}

/// The probe of rule 1, if one should be run. Gaining a fifth of the digits in a twelfth of the work suggests that no
/// factor is needed. That test is lenient, since rule 3 soon corrects a wrong start without a factor. After a
/// success, solving without a factor is assumed to cost half as much as with one. After a failure, the probe is
/// repeated only if an analysis has doubled the cost of the factor.
fn probe<T: Scalar>(
    estimator: &CostEstimator<T>,
    best: &CostEstimate,
    plain: &CostEstimate,
) -> Option<Trial> {
    let (situation, system) = (estimator.situation, estimator.group.hardest);
    // A short trial has no polynomial, which doubles the cost of its steps unless A is Hermitian.
    let per_step = plain.per_step * if situation.is_hermitian() { 1.0 } else { 2.0 };
    let steps = PROBE_FRACTION * best.work / per_step;
    // A repeated problem has been probed before. A factor of an earlier matrix costs nothing to try, so the probe can
    // wait until that factor has proved too slow.
    let is_due = !(situation.experience.is_repeat || best.is_stale)
        && steps >= 2.0 * situation.probed_steps
        && steps >= MIN_PROBE_STEPS * estimator.model.pencil.row_spread
        && can_risk(situation, steps.max(SPARE_MATVECS));
    let System { tolerance, rhs_norm, .. } = situation.systems[system];
    is_due.then_some(Trial {
        candidate: plain.kind,
        is_new: false,
        system,
        target: libm::pow(tolerance / rhs_norm, 0.2),
        steps: steps as u64,
        on_success: (plain.kind, 0.5 * steps / PROBE_FRACTION),
        on_failure: None,
        ends_round: false,
    })
}

/// Rules 2 to 5, before a cycle. Returns [`Action::RunCycle`] if the round should go on.
pub fn reconsider<T: Scalar>(situation: &Situation<T>, round: &Round<T>) -> Action {
    // The length of a round that gathers eigenvectors or deflates is limited by `deflation.rs` instead.
    let may_change = round.plan.deflation == Deflation::None
        && can_risk(situation, SPARE_MATVECS * round.plan.sequences());
    match (CostEstimator::new(situation).filter(|_| may_change), situation.factor()) {
        (Some(estimator), Some(kept)) if kept.is_inverse() => split_shifts(&estimator, round, kept),
        (Some(estimator), _) => continue_or_switch(&estimator, round),
        (None, _) => WHOLE_CYCLE,
    }
}

/// Rules 2 to 4.
fn continue_or_switch<T: Scalar>(estimator: &CostEstimator<T>, round: &Round<T>) -> Action {
    let (plan, batches, estimates) =
        (&round.plan, estimator.batches(&round.plan), estimator.estimates());
    // Rule 2.
    let forecast = round.forecast().min(MAX_FORECAST_RATIO * round.work);
    let continuing = forecast.max(0.5 * round.work) + (batches - 1.0) * (round.work + forecast);
    // Rule 3. Savings missed in earlier rounds count for at most half of the work, so that a short round can finish.
    let is_stale = estimator.situation.factor().is_some_and(|kept| kept.is_stale);
    let renews =
        |estimate: &CostEstimate| is_stale && estimate.is_new && estimate.kind == plan.factor();
    let known_cost = estimates.iter().find(|it| renews(it) || it.kind == Lu && !it.is_stale);
    let cost = known_cost.map_or(f64::INFINITY, |estimate| estimate.cost.max(0.5 * estimate.work));
    // Rule 4.
    let worth_trying = estimates.iter().find(|estimate| {
        ![plan.factor(), Lu].contains(&estimate.kind)
            && estimate.cost <= continuing.min(cost)
            && 0.5 * batches * round.work >= MIN_TRIAL_STEPS * estimate.per_step
    });
    match (worth_trying, known_cost.filter(|_| cost <= continuing)) {
        (Some(estimate), _) => {
            Action::Try(trial_against_round(estimator, round, estimate, continuing))
        }
        (_, Some(estimate)) if estimate.analysis > 0.0 => Action::Analyse,
        (_, Some(&CostEstimate { kind, .. })) => {
            Interruption::CheaperFactor { kind, cost, continuing }.into()
        }
        // The first cycle stops at half of the factor's cost, to get a forecast. Later ones stop at its full cost.
        _ if round.work == 0.0 => cycle_within(estimator, plan, 0.5 * cost / batches),
        _ => cycle_within(estimator, plan, cost / batches - round.work),
    }
}

/// The trial of rule 4, given the cost of `continuing` the round. The trial must gain at least one digit.
fn trial_against_round<T: Scalar>(
    estimator: &CostEstimator<T>,
    round: &Round<T>,
    estimate: &CostEstimate,
    continuing: f64,
) -> Trial {
    let (plan, situation, system) = (&round.plan, estimator.situation, estimator.system);
    let mut needed = footprint::<T>(situation.description, plan);
    needed.vectors += TRIAL_COLUMNS;
    needed.dense_bytes +=
        if estimate.is_new { estimator.bytes(estimate.kind)[1] as u128 } else { 0 };
    let reached = round.worst().map_or(f64::INFINITY, |worst| worst.latest * worst.scale);
    Trial {
        candidate: estimate.kind,
        is_new: estimate.is_new,
        system,
        target: f64::min(reached / situation.systems[system].rhs_norm, 0.1),
        steps: (0.5 * estimator.batches(plan) * round.work / estimate.per_step) as u64,
        on_success: (plan.factor(), PENALTY * continuing / estimator.per_step(plan)),
        on_failure: Some((estimate.kind, PENALTY * continuing / estimate.per_step)),
        ends_round: !situation.fits(&needed),
    }
}

/// Rule 5. A shift that already has its own factor cannot gain from a new one.
fn split_shifts<T: Scalar>(
    estimator: &CostEstimator<T>,
    round: &Round<T>,
    kept: &KeptFactor<T>,
) -> Action {
    let (plan, shift) = (&round.plan, estimator.situation.systems[estimator.system].shift);
    let is_own = kept.is_exact_for(shift) && (estimator.group.shifts == 1 || round.work > 0.0);
    let factors = (estimator.group.shifts.min(round.running().count()) as f64).sqrt();
    let cost = factors
        * (estimator.model.factorisation(Lu) + SHIFT_INVERT_STEPS * estimator.model.step(plan));
    let batches = 1.0 + (estimator.batches(plan) - 1.0) / factors;
    let continuing = batches * round.forecast().min(round.work);
    match estimator.with_new_factor(Lu).filter(|_| !is_own) {
        Some(_) if cost <= continuing => {
            Interruption::CheaperFactor { kind: Lu, cost, continuing }.into()
        }
        Some(_) if !plan.forms_sums() => cycle_within(estimator, plan, cost / batches - round.work),
        _ => WHOLE_CYCLE,
    }
}

/// A cycle that takes about this much work at most. To converge well, it still gets eight matvecs per column of the
/// block, two block steps, and 40 matvecs in all, or 12 with a complete factor.
fn cycle_within<T: Scalar>(estimator: &CostEstimator<T>, plan: &Plan, work: f64) -> Action {
    let (degree, width) = (plan.strategy.transform.degree(), plan.sizes.width);
    let steps = if plan.factor() == Lu { 12 } else { 40 };
    let least = (8 * width).max(steps).div_ceil(degree).max(2 * width);
    let directions = (work / estimator.model.step(plan)) as usize / degree;
    Action::RunCycle(directions.max(least).min(plan.sizes.directions).next_multiple_of(width))
}

/// Whether the budget leaves room to waste some work. It never does if the host has limited the cycles.
fn can_risk<T>(situation: &Situation<T>, matvecs: f64) -> bool {
    situation.description.options.max_cycles.is_none() && situation.remaining as f64 >= matvecs
}

/// The action when no preconditioner is allowed, or none of them fits in memory.
fn without_candidate<T: Scalar>(estimator: &CostEstimator<T>) -> Action {
    match estimator.situation.description.options.preconditioner {
        // Planning will then fail, with a message that gives the bytes that are needed.
        _ if estimator.allows(Preconditioner::None) => Action::Assign(Preconditioner::None),
        Some(kind) if estimator.allows(kind) => Action::Refuse(Error::OutOfMemory(format!(
            "{kind} needs {:.0} bytes while it is built, and max_memory leaves {:.0} for factors; raise max_memory, or set preconditioner=auto",
            estimator.bytes(kind)[1],
            factor_memory_limit(estimator.situation).max(0.0)
        ))),
        _ => Action::GiveUp,
    }
}
