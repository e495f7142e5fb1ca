//! Records what cycles, rounds, factors and trials have shown, for the policy's later decisions.

use super::action::{Interruption, Trial};
use super::offers::Market;
use super::preconditioning::PENALTY;
use super::situation::{Round, Situation};
use super::{assignment, bicgstab, blocks, deflation, failure, symmetry};
use crate::check::Finding;
use crate::options::Preconditioner;
use crate::problem::{Choice, Obstacle, Status};
use crate::scalar::Scalar;
use crate::strategy::TransformKind;

/// With a complete factor of the previous solve's matrix, a system is assumed to take this many times
/// the work that it takes with its own.
const DRIFT_LOSS: f64 = 3.0;

/// Records a cycle of this many matvecs, whose residuals are in the round's iterates.
pub fn record_cycle<T: Scalar>(situation: &mut Situation<T>, matvecs: u64) {
    let priced = Market::new(situation).zip(situation.round.as_ref());
    let step = priced.map_or(1.0, |(market, round)| market.model.step(&round.plan));
    let Some(round) = &mut situation.round else { return };
    (round.matvecs, round.work) = (round.matvecs + matvecs, round.work + step * matvecs as f64);
    let excess = round.worst().map(|worst| worst.excess());
    round.history.extend(excess.map(|excess| (round.work, libm::log(excess))));
    round.is_over |= excess.is_none();
}

/// Records what the check has found for each system of a round, and moves the queue on.
pub fn record_round<T: Scalar>(situation: &mut Situation<T>, round: &Round<T>, found: &[Finding]) {
    let interruption = round.interruption;
    let batch = || round.iterates.iter().map(|iterate| iterate.index);
    let is_cut_short = found.iter().any(|finding| matches!(finding, Finding::Unfinished));
    situation.out_of_budget = is_cut_short && interruption.is_none() && !round.has_guesses;
    for (index, &finding) in batch().zip(found) {
        let (system, mut barred) = (&mut situation.systems[index], None);
        // Without a guess the system starts from zero again, with whatever is chosen next.
        if interruption.is_none() || system.standing.singular {
            system.resume_guess();
        }
        match finding {
            Finding::Ended(_) if system.residual <= system.tolerance => {
                system.status = Status::Solved
            }
            Finding::Ended(ending) => barred = failure::judge(system, &round.plan, ending),
            Finding::NeedsSolution => system.status = Status::Deferred,
            Finding::Unfinished if interruption == Some(Interruption::Singular) => {
                (system.status, system.obstacle) = (Status::GivenUp, Obstacle::Singular);
            }
            Finding::Unfinished => {}
        }
        situation.has_unmeasured_guesses |= system.residual == f64::INFINITY;
        if barred == Some(Choice::MixedPrecision) {
            record_mixing_failure(situation);
        }
    }
    if round.plan.strategy.relaxed && failure::restart_costly_misses(situation, round) {
        record_mixing_failure(situation);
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

/// Counts the work of a round, and learns how many steps its preconditioner takes.
fn record_work<T: Scalar>(situation: &mut Situation<T>, round: &Round<T>, is_solved: bool) {
    let Round { plan, matvecs, work, interruption, .. } = round;
    let Some(market) = Market::new(situation) else { return };
    let steps = match *interruption {
        Some(Interruption::Outbid { kind, staying, .. }) if kind != plan.factor() => {
            Some(PENALTY * staying / market.per_step(plan))
        }
        _ if is_solved && !market.group.standing.started => {
            Some(*matvecs as f64 / plan.sequences())
        }
        _ => situation.experience.steps[plan.factor() as usize],
    };
    // A factor for one shift of several is no cheaper for being new.
    let is_shared =
        plan.strategy.transform == TransformKind::ShiftInvert && market.group.shifts > 1;
    let loss = if situation.experience.is_repeat { 1.0 } else { DRIFT_LOSS };
    let work = work + market.model.closing(plan);
    let offer = market.with_new(Preconditioner::Lu).filter(|_| !is_shared);
    let saving = offer.map_or(0.0, |offer| work - loss * offer.solving / market.batches(plan));
    situation.experience.rent += saving.max(0.0);
    situation.experience.steps[plan.factor() as usize] = steps;
    situation.work += work;
}

/// Records the result of a test of symmetry, or that a short recurrence has met asymmetry.
pub fn record_symmetry<T>(situation: &mut Situation<T>, is_hermitian: bool) {
    situation.hermitian = Some(is_hermitian);
    situation.experience.was_hermitian = is_hermitian;
    situation.experience.matvecs_until_test = symmetry::MATVECS_BETWEEN_TESTS;
}

/// Bars single precision for some solves. A polynomial that was fitted in it is not to be trusted either.
pub fn record_mixing_failure<T>(situation: &mut Situation<T>) {
    if !situation.experience.mixing.is_barred() {
        situation.experience.mixing.record_failure();
        (situation.is_fitted, situation.experience.polynomial) = (false, None);
    }
}

/// Counts the work of an analysis that is about to be made.
pub fn record_analysis<T: Scalar>(situation: &mut Situation<T>) {
    situation.work += Market::new(situation).map_or(0.0, |market| market.model.analysis());
}

/// Counts the work of a factor that has just been built.
pub fn record_factor<T: Scalar>(situation: &mut Situation<T>, kind: Preconditioner) {
    situation.work += Market::new(situation).map_or(0.0, |market| market.model.factorisation(kind));
    if kind == Preconditioner::Lu {
        situation.experience.rent = 0.0;
    }
}

/// Records the result of a trial that has taken this work. It solves nothing, so the work counts as rent.
pub fn record_trial<T>(situation: &mut Situation<T>, trial: &Trial, has_won: bool, work: f64) {
    if let Some((kind, steps)) = if has_won { Some(trial.if_won) } else { trial.if_lost } {
        situation.experience.steps[kind as usize] = Some(steps);
    }
    situation.experience.factors.kept.retain(|kept| has_won || kept.kind != trial.challenger);
    let is_probe = trial.if_lost.is_none();
    situation.probed_steps = if is_probe && !has_won { trial.steps as f64 } else { f64::INFINITY };
    situation.experience.rent += work;
}
