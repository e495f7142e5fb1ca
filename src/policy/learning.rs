//! Records what cycles, rounds, factors and trials have shown, for the policy's later decisions.

use super::action::Interruption;
use super::estimates::CostEstimator;
use super::preconditioning::PENALTY;
use super::situation::{Round, Situation};
use super::trial::Trial;
use super::{assignment, bicgstab, blocks, deflation, failure, symmetry};
use crate::check::CheckResult;
use crate::options::Preconditioner;
use crate::problem::{Choice, FailureCause, Status};
use crate::scalar::Scalar;
use crate::strategy::TransformKind;

/// If the problem changes from solve to solve, a complete factor will be out of date. Solving with it is then assumed
/// to take this many times the work of solving with a new one.
const DRIFT_SLOWDOWN: f64 = 3.0;

/// Records a cycle of this many matvecs. Its residuals are already in the round's iterates.
pub fn record_cycle<T: Scalar>(situation: &mut Situation<T>, matvecs: u64) {
    let estimated = CostEstimator::new(situation).zip(situation.round.as_ref());
    let step = estimated.map_or(1.0, |(estimator, round)| estimator.model.step(&round.plan));
    let Some(round) = &mut situation.round else { return };
    (round.matvecs, round.work) = (round.matvecs + matvecs, round.work + step * matvecs as f64);
    let ratio = round.worst().map(|worst| worst.residual_over_tolerance());
    round.history.extend(ratio.map(|ratio| (round.work, libm::log(ratio))));
    round.is_over |= ratio.is_none();
}

/// Records what the check has found for each system of a round, and takes the batch off the queue.
pub fn record_round<T: Scalar>(
    situation: &mut Situation<T>,
    round: &Round<T>,
    found: &[CheckResult],
) {
    let interruption = round.interruption;
    let batch = || round.iterates.iter().map(|iterate| iterate.index);
    let is_cut_short = found.iter().any(|result| matches!(result, CheckResult::Unfinished));
    situation.out_of_budget = is_cut_short && interruption.is_none() && !round.reserves_for_guesses;
    for (index, &result) in batch().zip(found) {
        let (system, mut barred) = (&mut situation.systems[index], None);
        // After an interruption a guess stays set aside, so that the system starts from zero with the next strategy.
        if interruption.is_none() || system.policy_state.singular {
            system.resume_guess();
        }
        match result {
            CheckResult::Ended(_) if system.residual <= system.tolerance => {
                system.status = Status::Solved
            }
            CheckResult::Ended(iteration) => {
                barred = failure::bar_failed_choice(system, &round.plan, iteration)
            }
            CheckResult::NeedsSolution => system.status = Status::Deferred,
            CheckResult::Unfinished if interruption == Some(Interruption::Singular) => {
                (system.status, system.failure_cause) = (Status::GivenUp, FailureCause::Singular);
            }
            CheckResult::Unfinished => {}
        }
        situation.has_unmeasured_guesses |= system.residual == f64::INFINITY;
        if barred == Some(Choice::MixedPrecision) {
            record_precision_failure(situation);
        }
    }
    if round.plan.strategy.relaxed && failure::restart_costly_misses(situation, round) {
        record_precision_failure(situation);
    }
    let is_solved = batch().all(|index| situation.systems[index].status == Status::Solved);
    if interruption == Some(Interruption::Asymmetry) {
        record_symmetry(situation, false);
    }
    situation.needs_whole_basis |= interruption == Some(Interruption::LostOrthogonality);
    situation.rounds += 1;
    if round.plan.factor() == Preconditioner::None {
        situation.probed_steps = f64::INFINITY;
    }
    bicgstab::record_round(situation, round);
    blocks::record_round(situation, round);
    deflation::record_round(situation, round, is_solved);
    record_work(situation, round, is_solved);
    assignment::advance(situation, round);
}

/// Counts the work of a round, and records how many steps its preconditioner needs. If the round was interrupted for
/// another kind, its preconditioner is assumed to cost [`PENALTY`] times as much as continuing would have.
fn record_work<T: Scalar>(situation: &mut Situation<T>, round: &Round<T>, is_solved: bool) {
    let Round { plan, matvecs, work, interruption, .. } = round;
    let Some(estimator) = CostEstimator::new(situation) else { return };
    let steps = match *interruption {
        Some(Interruption::CheaperFactor { kind, continuing, .. }) if kind != plan.factor() => {
            Some(PENALTY * continuing / estimator.per_step(plan))
        }
        _ if is_solved && !estimator.group.state.started => {
            Some(*matvecs as f64 / plan.sequences())
        }
        _ => situation.experience.steps[plan.factor() as usize],
    };
    // If several shifts share a complete factor, a new one would be no faster.
    let is_shared =
        plan.strategy.transform == TransformKind::ShiftInvert && estimator.group.shifts > 1;
    let slowdown = if situation.experience.is_repeat { 1.0 } else { DRIFT_SLOWDOWN };
    let work = work + estimator.model.recovery_and_check(plan);
    // Only recurring work says what a factor would save in the future.
    let is_comparable = !(is_shared || deflation::is_preparation(round));
    let estimate = estimator.with_new_factor(Preconditioner::Lu).filter(|_| is_comparable);
    let saving = estimate
        .map_or(0.0, |estimate| work - slowdown * estimate.solving / estimator.batches(plan));
    situation.experience.missed_savings += saving.max(0.0);
    situation.experience.steps[plan.factor() as usize] = steps;
    situation.work += work;
}

/// Records the result of a test of symmetry, or that a short recurrence has met asymmetry.
pub fn record_symmetry<T>(situation: &mut Situation<T>, is_hermitian: bool) {
    situation.hermitian = Some(is_hermitian);
    situation.experience.was_hermitian = is_hermitian;
    situation.experience.matvecs_until_test = symmetry::MATVECS_BETWEEN_TESTS;
}

/// Bars single precision for some solves. The polynomial is fitted again, since it may come from inexact products.
pub fn record_precision_failure<T>(situation: &mut Situation<T>) {
    if !situation.experience.single_precision.is_barred() {
        situation.experience.single_precision.record_failure();
        (situation.is_fitted, situation.experience.polynomial) = (false, None);
    }
}

/// Counts the work of an analysis that is about to be made.
pub fn record_analysis<T: Scalar>(situation: &mut Situation<T>) {
    situation.work +=
        CostEstimator::new(situation).map_or(0.0, |estimator| estimator.model.analysis());
}

/// Counts the work of a factor that has just been built.
pub fn record_factor<T: Scalar>(situation: &mut Situation<T>, kind: Preconditioner) {
    situation.work +=
        CostEstimator::new(situation).map_or(0.0, |estimator| estimator.model.factorisation(kind));
    if kind == Preconditioner::Lu {
        situation.experience.missed_savings = 0.0;
    }
}

/// Bars a kind of factor for the group, because building it has failed. `singular_shift` is a shift at which the
/// failure has shown the matrix to be singular.
pub fn record_factor_failure<T: Scalar>(
    situation: &mut Situation<T>,
    kind: Preconditioner,
    singular_shift: Option<T>,
) {
    situation.update_group(|system| {
        system.policy_state.failed_preconditioners[kind as usize] = true;
        system.policy_state.singular |= singular_shift == Some(system.shift);
    });
}

/// Frees the analysis if it has shown that no complete factor fits, so that the methods can use its memory.
pub fn drop_unusable_analysis<T: Scalar>(situation: &mut Situation<T>) {
    let estimator = CostEstimator::new(situation);
    if estimator.is_some_and(|it| it.with_new_factor(Preconditioner::Lu).is_none()) {
        situation.experience.factors.drop_analysis();
    }
}

/// Records the result of a trial that has taken this much work. A trial solves nothing, so a complete factor would
/// have saved all of that work.
pub fn record_trial<T>(
    situation: &mut Situation<T>,
    trial: &Trial,
    has_succeeded: bool,
    work: f64,
) {
    let learnt = if has_succeeded { Some(trial.on_success) } else { trial.on_failure };
    if let Some((kind, steps)) = learnt {
        situation.experience.steps[kind as usize] = Some(steps);
    }
    situation.experience.factors.kept.retain(|kept| has_succeeded || kept.kind != trial.candidate);
    let is_probe = trial.on_failure.is_none();
    situation.probed_steps =
        if is_probe && !has_succeeded { trial.steps as f64 } else { f64::INFINITY };
    situation.experience.missed_savings += work;
}
