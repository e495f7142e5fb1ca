//! Records what cycles, rounds, factors and trials have shown, for the policy's later decisions.

use super::action::{Interruption, Trial};
use super::deflation;
use super::experience::{Experience, Precedent};
use super::failure::judge;
use super::offers::{Market, sequences};
use super::preconditioning::penalised_steps;
use super::progress::{Progress, Round, Situation};
use super::queue::median;
use crate::check::Finding;
use crate::options::Preconditioner;
use crate::preconditioner::Factors;
use crate::problem::{Assignment, Choice, Description, Obstacle, Status, StoredPencil};
use crate::scalar::Scalar;
use crate::strategy::{Deflation, TransformKind};
use std::collections::HashSet;

/// With a complete factor of the previous solve's matrix, a system is assumed to take this many times
/// the work that it takes with its own.
const DRIFT_LOSS: f64 = 3.0;

/// How a round has ended.
pub struct RoundResult {
    /// The index of each system of the batch, and what the check has found.
    pub findings: Vec<(usize, Finding)>,
    pub interruption: Option<Interruption>,
    /// The systems that were still running.
    pub slow: Vec<usize>,
    /// Whether the budget was shared with guesses that had been set aside, so that some of it is left.
    pub had_guesses: bool,
    /// The distance of the slow shifts from the slowest.
    pub spread: f64,
    /// How often the auxiliary systems of deflation have been solved, if this round has solved them.
    pub auxiliary_solves: Option<usize>,
}

fn market<'a, T: Scalar>(situation: Situation<'a, T>) -> Option<Market<'a, T>> {
    let (pencil, group) =
        situation.description.pencil.as_ref().zip(situation.progress.queue.first())?;
    Some(Market::new(situation, pencil, group, group.leader()))
}

/// Records a cycle of this many matvecs, which left the worst residual at `excess` times its tolerance.
pub fn record_cycle<T: Scalar>(
    description: &Description,
    experience: &Experience<T>,
    progress: &mut Progress<T>,
    matvecs: u64,
    excess: Option<f64>,
) {
    let model = market(Situation { description, experience, progress }).map(|market| market.model);
    let step =
        model.zip(progress.round.as_ref()).map_or(1.0, |(model, round)| model.step(&round.plan));
    let Some(round) = &mut progress.round else { return };
    (round.matvecs, round.work) = (round.matvecs + matvecs, round.work + step * matvecs as f64);
    round.history.extend(excess.map(|excess| (round.work, libm::log(excess))));
}

/// Records the result of the round, and moves the queue on.
pub fn record_round<T: Scalar>(
    description: &Description,
    experience: &mut Experience<T>,
    progress: &mut Progress<T>,
    result: RoundResult,
) {
    let Some(round) = progress.round.take() else { return };
    let is_fresh = progress.queue.first().is_some_and(|group| !group.standing.started);
    let (mut is_solved, mut is_cut_short) = (true, false);
    for &(index, finding) in &result.findings {
        let system = &mut progress.systems[index];
        // Without a guess the system starts from zero again, with whatever is chosen next.
        if result.interruption.is_none() || system.standing.singular {
            system.resume_guess();
        }
        match finding {
            Finding::Ended { .. } if system.residual <= system.tolerance => {
                system.status = Status::Solved
            }
            Finding::Ended { state, gain, confirmed } => {
                match judge(system, &round.plan, state, gain, confirmed) {
                    Some(Choice::MixedPrecision) if !experience.mixed_precision.is_barred() => {
                        experience.mixed_precision.record_failure()
                    }
                    _ => {}
                }
            }
            Finding::NeedsSolution => system.status = Status::Deferred,
            Finding::Unfinished if matches!(result.interruption, Some(Interruption::Singular)) => {
                (system.status, system.obstacle) = (Status::GivenUp, Obstacle::Singular);
            }
            Finding::Unfinished => is_cut_short |= result.interruption.is_none(),
        }
        is_solved &= system.status == Status::Solved;
        progress.has_unmeasured_guesses |= system.residual == f64::INFINITY;
    }
    progress.out_of_budget = is_cut_short && !result.had_guesses;
    progress.rounds += 1;
    progress.has_probed |= round.plan.strategy.preconditioner.factor == Preconditioner::None;
    record_deflation(description, experience, progress, &round, &result, is_solved);
    let kept = record_work(
        description,
        experience,
        progress,
        &round,
        is_fresh && is_solved,
        result.interruption,
    );
    progress.queue.advance(&progress.systems, result.findings.len());
    if let Some(
        interruption @ (Interruption::Outbid { .. }
        | Interruption::Beaten
        | Interruption::ForTrial(_)),
    ) = result.interruption
    {
        reassign(description, experience, progress, &result, kept, interruption);
    }
}

/// Counts the work of a round, and learns how many steps its preconditioner takes. Returns its assignment.
fn record_work<T: Scalar>(
    description: &Description,
    experience: &mut Experience<T>,
    progress: &mut Progress<T>,
    round: &Round,
    is_whole_solve: bool,
    interruption: Option<Interruption>,
) -> Assignment {
    let (situation, plan) = (Situation { description, experience, progress }, &round.plan);
    let Some((market, group)) = market(situation).zip(progress.queue.first()) else {
        return Assignment::NoFactor;
    };
    let (kind, assignment, batches) =
        (plan.strategy.preconditioner.factor, group.standing.assignment, market.batches(plan));
    let work = round.work + plan.batch.systems as f64 * market.model.closing(plan);
    let steps = match interruption {
        Some(Interruption::Outbid { kind: other, staying, .. }) if other != kind => {
            Some(penalised_steps(staying, batches * sequences(plan) * market.model.step(plan)))
        }
        _ => is_whole_solve.then(|| round.matvecs as f64 / sequences(plan)),
    };
    // A factor for one shift of several is no cheaper for being new.
    let could_gain = !(plan.strategy.transform == TransformKind::ShiftInvert && group.shifts > 1);
    let loss = if progress.is_repeat { 1.0 } else { DRIFT_LOSS };
    let with_new = market
        .new_factor(Preconditioner::Lu)
        .filter(|_| could_gain)
        .map_or(work, |offer| loss * offer.solving / batches);
    let is_stale = situation.factor_of(group).is_some_and(|kept| situation.is_stale(kept));

    experience.rent += (work - with_new).max(0.0);
    experience.steps[kind as usize] = steps.or(experience.steps[kind as usize]);
    for kept in experience
        .factors
        .kept
        .iter_mut()
        .filter(|kept| is_stale && assignment == Assignment::Factor(kept.number))
    {
        kept.stale_work += work;
    }
    progress.work += work;

    assignment
}

/// Takes the waiting systems off the preconditioner of a round that was interrupted for another.
fn reassign<T: Scalar>(
    description: &Description,
    experience: &mut Experience<T>,
    progress: &mut Progress<T>,
    result: &RoundResult,
    assignment: Assignment,
    interruption: Interruption,
) {
    let kept = if let Assignment::Factor(number) = assignment {
        experience.factors.get(number).cloned()
    } else {
        None
    };
    let renewed = kept.filter(
        |kept| matches!(interruption, Interruption::Outbid { kind, .. } if kind == kept.kind),
    );
    let is_stale = |values| description.pencil.is_some_and(|pencil| pencil.values != values);
    if renewed.as_ref().is_some_and(|kept| is_stale(kept.values)) {
        experience.factors.kept.retain(|kept| !is_stale(kept.values));
    }
    // If a current factor was too slow, only the slow shifts get a new one.
    let key = |shift: T| [shift.re(), shift.im()].map(f64::to_bits);
    let slow: HashSet<_> =
        result.slow.iter().map(|&index| key(progress.systems[index].shift)).collect();
    for system in
        progress.systems.iter_mut().filter(|system| system.standing.assignment == assignment)
    {
        match renewed.as_ref().filter(|kept| !is_stale(kept.values)) {
            None => system.unassign(Assignment::Undecided),
            Some(kept) if kept.shift != system.shift && slow.contains(&key(system.shift)) => {
                system.unassign(Assignment::NeedsNewFactor)
            }
            Some(_) => {}
        }
    }
    if let Interruption::ForTrial(trial) = interruption {
        progress.pending_trial = Some(trial);
    }
    progress.queue.regroup(&progress.systems);
}

fn record_deflation<T: Scalar>(
    description: &Description,
    experience: &mut Experience<T>,
    progress: &mut Progress<T>,
    round: &Round,
    result: &RoundResult,
    is_solved: bool,
) {
    let (plan, situation) = (&round.plan, Situation { description, experience, progress });
    let shifts =
        result.findings.iter().map(|&(index, _)| progress.systems[index].shift.to_complex());
    let has_failed = plan.deflation != Deflation::None
        && !(is_solved && deflation::has_paid(situation, round, result.auxiliary_solves, shifts));
    if has_failed && !progress.out_of_budget {
        experience.deflation.record_failure();
    }
    if plan.replaces_space() || has_failed {
        progress.deflation = None;
        progress.has_rebuilt_space =
            plan.deflation == Deflation::None && plan.strategy.method.is_restarted();
    }
    if plan.deflation == Deflation::None
        && plan.deflatable.is_some()
        && plan.shares_sources()
        && is_solved
    {
        let (matvecs, has_fingerprint) = (round.matvecs, progress.operator_norm.is_some());
        progress.lacks_fingerprint = !has_fingerprint && deflation::is_lone_lanczos(plan);
        experience.precedent = Some(Precedent {
            matvecs,
            sources: plan.batch.sources,
            spread: result.spread,
            has_fingerprint,
        });
    }
}

/// Gives each system of the first group the nearest factor of this kind that serves it, and drops factors of
/// other kinds if memory is limited.
pub fn assign<T: Scalar>(
    description: &Description,
    experience: &mut Experience<T>,
    progress: &mut Progress<T>,
    kind: Preconditioner,
) {
    let factors = &mut experience.factors;
    if description.memory.limit.is_some() {
        factors.kept.retain(|kept| kept.kind == kind);
    }
    let otherwise =
        if kind == Preconditioner::None { Assignment::NoFactor } else { Assignment::Undecided };
    progress.update_group(|system| {
        let nearest =
            description.pencil.and_then(|pencil| factors.nearest(&pencil, kind, system.shift));
        system.standing.assignment =
            nearest.map_or(otherwise, |kept| Assignment::Factor(kept.number));
    });
}

/// Counts the work of a factor that has just been built.
pub fn record_factor<T: Scalar>(
    description: &Description,
    experience: &mut Experience<T>,
    progress: &mut Progress<T>,
    kind: Preconditioner,
) {
    let work = market(Situation { description, experience, progress })
        .map_or(0.0, |it| it.model.factorisation(kind));
    progress.work += work;
    if kind == Preconditioner::Lu {
        experience.rent = 0.0;
    }
}

pub fn record_trial<T>(
    experience: &mut Experience<T>,
    progress: &mut Progress<T>,
    trial: &Trial,
    has_won: bool,
) {
    if let Some((kind, steps)) = if has_won { Some(trial.if_won) } else { trial.if_lost } {
        experience.steps[kind as usize] = Some(steps);
    }
    (progress.has_probed, progress.pending_trial) = (true, None);
    progress.round.iter_mut().for_each(|round| round.is_beaten = has_won);
}

/// Returns the shift for which to build the first group's new factor: the median, if that serves the first
/// system. Shifts on the two sides of a τ that was too far from both have nothing in common, so only those
/// count that no τ separates from the first system.
pub fn place_factor<T: Scalar>(
    pencil: &StoredPencil,
    factors: &Factors<T>,
    progress: &Progress<T>,
    kind: Preconditioner,
) -> (T, Vec<usize>) {
    let group = progress.queue.first().expect("the policy factors for a group");
    let shift_of = |index: usize| progress.systems[index].shift;
    let first = shift_of(group.leader());
    let is_split = group.standing.assignment == Assignment::NeedsNewFactor;
    let is_on_side = |shift: T| {
        let mut far = factors.kept.iter().filter(|kept| is_split && kept.kind == kind);
        far.all(|kept| ((shift - kept.shift) * (first - kept.shift).conjugate()).re() >= 0.0)
    };
    let mut members: Vec<usize> =
        group.members().filter(|&index| is_on_side(shift_of(index))).collect();
    let middle = median(&members.iter().map(|&index| shift_of(index)).collect::<Vec<_>>());
    let tau = if Factors::serves(pencil, kind, middle, first) { middle } else { first };
    members.retain(|&index| Factors::serves(pencil, kind, tau, shift_of(index)));
    (if pencil.any_tau { tau } else { T::ZERO }, members)
}
