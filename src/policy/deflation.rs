//! Decides when a shared source gathers a Krylov decomposition, and when later ones deflate by it.
//!
//! Collinear FOM leaves a decomposition for free. A short recurrence leaves none, so once a Hermitian operator has been
//! seen twice, one solve uses collinear FOM in its place. Both gathering and deflating are compared with the
//! last plain round, and are barred for some solves if they have not paid.

use super::experience::Precedent;
use super::payoff::matvec_cost;
use super::situation::{Round, Situation};
use crate::check::Fingerprint;
use crate::method::Iterate;
use crate::scalar::Scalar;
use crate::strategy::{Deflation, Footprint, Plan, TransformKind};
use num_complex::Complex64;

/// Each solve tests the recycle space with a matvec or two, which only solves of this length can spare.
const LEAST_MATVECS: u64 = 100;
/// Deflation yields nothing until its auxiliary systems are solved, so it needs this much budget.
const DEFLATION_BUDGET: u64 = 2000;
/// Below this many real operations for each row, a Hermitian matvec costs less than its projection.
const GATHER_LEAST_COST: f64 = 150.0;
/// Forty eigenvectors help only shifts that lie within this share of ‖A‖ of one another.
const NARROW_SPREAD: f64 = 0.02;
/// A deflated round must take at most this share of the matvecs of a plain one to repay its projections.
const WORTHWHILE_SHARE: f64 = 0.85;
/// A round is interrupted once it has taken this many times the matvecs of a plain one.
const MOST_OVERRUN: f64 = 1.5;
/// The auxiliary systems may be solved this often before their cost is held against deflation.
const FREE_AUXILIARY_SOLVES: usize = 3;

fn is_allowed<T>(Situation { description, experience, remaining, .. }: &Situation<T>) -> bool {
    let plain = experience.precedent.map_or(LEAST_MATVECS, |plain| plain.matvecs);
    !experience.deflation.is_barred()
        && description.options.max_cycles.is_none()
        && description.options.recycle_dim != Some(0)
        && plain >= LEAST_MATVECS
        && *remaining >= DEFLATION_BUDGET.max(4 * plain)
}

fn may_gather<T>(situation: &Situation<T>) -> bool {
    let least = GATHER_LEAST_COST * situation.description.arithmetic();
    is_allowed(situation)
        && situation.description.options.recycle_update
        && matvec_cost(situation.description) >= least
}

/// The number of auxiliary sources that the remaining sources can repay. A block of this very solve has
/// resolved the slow modes for itself, so deflation gains less after one.
fn affordable_rank<T: Scalar>(situation: &Situation<T>) -> usize {
    let (group, deferred) = (situation.group(), situation.queue.deferred());
    let sources = group.sources() * (group.systems() + deferred) / group.systems();
    if situation.rounds > 0 { sources / 3 } else { sources }
}

/// The transform under which to look for a Krylov decomposition in the recycle space, if that is due.
pub fn examination<T: Scalar>(situation: &Situation<T>, plan: &Plan) -> Option<TransformKind> {
    let (description, space) = (situation.description, &situation.experience.space);
    let rank = situation.experience.precedent.map_or(1, |plain| plain.sources);
    plan.deflatable.filter(|&transform| {
        situation.deflation.is_none()
            && is_allowed(situation)
            && (situation.rounds == 0 || affordable_rank(situation) >= rank)
            && space.has_plain_images()
            && situation.fits(&Footprint::examining::<T>(description, transform, space.dim()))
    })
}

/// Whether a decomposition would shorten the solves of these shifts. `modes` has the Ritz value and the
/// residual norm of each Schur vector. `rank` is the number of auxiliary sources that are still to be solved.
pub fn pays<T: Scalar>(
    situation: &Situation<T>,
    modes: &[(Complex64, f64)],
    rank: usize,
    shifts: impl Iterator<Item = T>,
) -> bool {
    let distance = |mode: &(Complex64, f64), shift: T| (mode.0 + shift.to_complex()).norm();
    let pairs = shifts.flat_map(|shift| modes.iter().map(move |it| (distance(it, shift), shift)));
    let Some((before, shift)) = pairs.min_by(|a, b| a.0.total_cmp(&b.0)) else { return false };
    // A Ritz vector deflates its eigenvalue once its residual is small beside its distance from the shift.
    let first_left = modes.iter().find(|mode| mode.1 > 0.05 * distance(mode, shift));
    let after = first_left.or(modes.last()).map_or(0.0, |mode| distance(mode, shift));
    rank <= affordable_rank(situation)
        && after >= 2.0 * before
        && situation.experience.precedent.is_none_or(|plain| plain.spread <= 2.0 * after)
}

/// Whether the plan runs a plain Lanczos process on one source that a Krylov decomposition could deflate.
pub fn is_lone_lanczos(Plan { strategy, batch, deflatable, deflation, .. }: &Plan) -> bool {
    strategy.method.is_lanczos()
        && (batch.sources, *deflation) == (1, Deflation::None)
        && deflatable.is_some()
}

fn is_same_operator<T>(situation: &Situation<T>) -> bool {
    let earlier = situation.experience.precedent.and_then(|plain| plain.fingerprint);
    earlier.zip(situation.fingerprint).is_some_and(|(earlier, now)| earlier.matches(&now))
}

/// Whether more sources are likely to follow this batch on the same operator.
pub fn will_be_needed<T: Scalar>(situation: &Situation<T>, plan: &Plan) -> bool {
    is_allowed(situation)
        && (is_same_operator(situation) || plan.batch.sources < situation.group().sources())
}

/// Whether to take the fingerprint of A, because this plan would leave no decomposition and should give way
/// to one that does if A has been seen before. Without a plan, the question is about the last round.
pub fn needs_fingerprint<T: Scalar>(situation: &Situation<T>, plan: Option<&Plan>) -> bool {
    let earlier = situation.experience.precedent.and_then(|plain| plain.fingerprint);
    let (description, dim) = (situation.description, situation.experience.space.dim());
    let is_due = match plan {
        Some(plan) if plan.strategy.method.is_restarted() => plan.strategy.relaxed,
        Some(plan) => earlier.is_some() && is_lone_lanczos(plan) && may_gather(situation),
        None => situation.owes_fingerprint && may_gather(situation),
    };
    is_due
        && situation.remaining >= 2
        && situation.fingerprint.is_none()
        && situation.fits(&Footprint::fingerprinting::<T>(description).beside_space(dim))
}

pub fn record_fingerprint<T>(situation: &mut Situation<T>, fingerprint: Fingerprint) {
    let precedent = situation.experience.precedent.as_mut().filter(|_| situation.owes_fingerprint);
    precedent.into_iter().for_each(|plain| plain.fingerprint = Some(fingerprint));
    situation.fingerprint = Some(fingerprint);
}

/// Whether the next round deflates by a decomposition `of` this operator, or gathers one.
pub fn choose<T>(situation: &Situation<T>, of: TransformKind, could_gather: bool) -> Deflation {
    let norm = situation.fingerprint.map_or(0.0, |fingerprint| fingerprint.norm);
    let is_narrow = |plain: Precedent| plain.sources == 1 && plain.spread <= NARROW_SPREAD * norm;
    let is_promising =
        is_same_operator(situation) && situation.experience.precedent.is_some_and(is_narrow);
    match situation.deflation {
        Some(deflation @ Deflation::Apply { transform, .. }) if transform == of => deflation,
        Some(Deflation::Apply { .. }) => Deflation::None,
        _ if could_gather && is_promising && may_gather(situation) => Deflation::Gather,
        _ => Deflation::None,
    }
}

/// The matvecs of a round as a share of those of a plain one on as many sources, or zero if those are unknown.
fn share_of_plain<T>(situation: &Situation<T>, round: &Round<T>) -> f64 {
    let plain = situation.experience.precedent.filter(|it| it.sources == round.plan.batch.sources);
    plain.map_or(0.0, |plain| round.matvecs as f64 / plain.matvecs as f64)
}

pub fn has_overrun<T>(situation: &Situation<T>, round: &Round<T>) -> bool {
    let Plan { deflation, batch, .. } = round.plan;
    let most = MOST_OVERRUN * (1.0 + deflation.rank() as f64 / batch.sources as f64);
    deflation != Deflation::None && share_of_plain(situation, round) > most
}

/// Makes a plain round the precedent, or bars deflation if a round with it has not paid.
pub fn record_round<T: Scalar>(situation: &mut Situation<T>, round: &Round<T>, is_solved: bool) {
    let (plan, shifts) = (&round.plan, round.iterates.iter().map(|it| it.system.shift));
    let is_plain = plan.deflation == Deflation::None;
    let has_failed = match plan.deflation {
        Deflation::None => false,
        _ if !is_solved => true,
        Deflation::Gather => (situation.experience.space.decomposition(1))
            .is_none_or(|gathered| !pays(situation, &gathered.modes(), 0, shifts)),
        _ if round.auxiliary_solves.is_some_and(|solves| solves <= FREE_AUXILIARY_SOLVES) => false,
        _ => share_of_plain(situation, round) > WORTHWHILE_SHARE,
    };
    if has_failed && !situation.out_of_budget {
        situation.experience.deflation.record_failure();
    }
    if plan.replaces_space() || has_failed {
        situation.deflation = None;
    }
    if is_plain && is_solved && plan.deflatable.is_some() && plan.shares_sources() {
        let (matvecs, sources, spread) =
            (round.matvecs, plan.batch.sources, spread(&round.iterates));
        let fingerprint = situation.fingerprint;
        situation.experience.precedent = Some(Precedent { matvecs, sources, spread, fingerprint });
        situation.owes_fingerprint = is_lone_lanczos(plan);
    }
}

/// How far the shifts that took over half of the cycles lie from the one that took most.
fn spread<T: Scalar>(iterates: &[Iterate<T>]) -> f64 {
    let Some(slowest) = iterates.iter().max_by_key(|iterate| iterate.cycles) else { return 0.0 };
    let slow = iterates.iter().filter(|iterate| 2 * iterate.cycles > slowest.cycles + 1);
    slow.map(|iterate| (iterate.system.shift - slowest.system.shift).modulus()).fold(0.0, f64::max)
}
