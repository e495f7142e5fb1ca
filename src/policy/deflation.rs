//! Decides when a round on a shared source gathers eigenvectors, and when later rounds deflate by them.
//!
//! An ordinary recycle space would destroy the collinearity of the residuals, so shared sources recycle through a
//! Krylov decomposition AU = UT + VF instead. That is valid only while A stays the same. Collinear FOM leaves such a
//! decomposition for free. A short recurrence leaves none, so once a Hermitian operator has been seen twice, one
//! solve *gathers* it by collinear FOM. The first deflated round also solves auxiliary systems for the columns of V,
//! and the rounds after it are cheaper.
//!
//! Gathering and deflating are both compared with the *baseline*, which is the last round that did neither. They are
//! barred for some solves if they were not worthwhile.

use super::experience::Baseline;
use super::matvec_cost::matvec_cost;
use super::situation::{Round, Situation};
use crate::check::Fingerprint;
use crate::method::Iterate;
use crate::scalar::Scalar;
use crate::strategy::{Deflation, Footprint, Plan, TransformKind};
use num_complex::Complex64;

/// Each solve spends a matvec or two on testing the recycle space, which is negligible only in solves of this length.
const MIN_MATVECS: u64 = 100;
/// Deflation yields nothing until its auxiliary systems are solved. So it needs a budget of this many matvecs, and of
/// four times those of the baseline.
const DEFLATION_BUDGET: u64 = 2000;
/// Below this many real operations per row, a Hermitian matvec costs less than projecting out 40 eigenvectors.
const MIN_GATHER_COST: f64 = 150.0;
/// Forty eigenvectors help only shifts that lie within this fraction of ‖A‖ of one another.
const NARROW_SPREAD: f64 = 0.02;
/// A Ritz vector deflates its eigenvalue once its residual is at most this fraction of its distance from −σ.
const CONVERGED_FRACTION: f64 = 0.05;
/// A deflated round must take at most this fraction of the baseline's matvecs to make up for its projections.
const WORTHWHILE_FRACTION: f64 = 0.85;
/// A round is interrupted once it has taken this many times the baseline's matvecs per source. The columns of V count
/// as sources.
const MAX_OVERRUN: f64 = 1.5;
/// The auxiliary systems may be solved this many times before their cost counts against deflation.
const FREE_AUXILIARY_SOLVES: usize = 3;

fn is_allowed<T>(Situation { description, experience, remaining, .. }: &Situation<T>) -> bool {
    let matvecs = experience.baseline.map_or(MIN_MATVECS, |baseline| baseline.matvecs);
    !experience.deflation.is_barred()
        && description.options.max_cycles.is_none()
        && description.options.recycle_dim != Some(0)
        && matvecs >= MIN_MATVECS
        && *remaining >= DEFLATION_BUDGET.max(4 * matvecs)
}

fn may_gather<T>(situation: &Situation<T>) -> bool {
    let least = MIN_GATHER_COST * situation.description.flop_factor();
    is_allowed(situation)
        && situation.description.options.recycle_update
        && matvec_cost(situation.description) >= least
}

/// The most columns of V whose auxiliary systems are worth solving for the remaining sources. An earlier block of the
/// same solve has resolved the slow modes by itself, so deflation gains less after one.
fn affordable_rank<T: Scalar>(situation: &Situation<T>) -> usize {
    let (group, deferred) = (situation.group(), situation.queue.deferred());
    let sources = group.sources() * (group.systems() + deferred) / group.systems();
    if situation.rounds > 0 { sources / 3 } else { sources }
}

/// The transform under which to look for a Krylov decomposition in the recycle space, if that should be done now.
pub fn transform_to_examine<T: Scalar>(
    situation: &Situation<T>,
    plan: &Plan,
) -> Option<TransformKind> {
    let (description, space) = (situation.description, &situation.experience.space);
    let rank = situation.experience.baseline.map_or(1, |baseline| baseline.sources);
    plan.deflatable.filter(|&transform| {
        situation.deflation.is_none()
            && is_allowed(situation)
            && (situation.rounds == 0 || affordable_rank(situation) >= rank)
            && space.has_plain_images()
            && situation.fits(&Footprint::examining::<T>(description, transform, space.dim()))
    })
}

/// Whether a decomposition would shorten the solves of these shifts. It must at least halve the condition number of
/// the hardest shift, and the slow shifts must lie near the deflated eigenvalues. `modes` has the Ritz value and the
/// residual norm of each Schur vector. `rank` is the number of columns of V whose auxiliary systems are unsolved.
pub fn is_worthwhile<T: Scalar>(
    situation: &Situation<T>,
    modes: &[(Complex64, f64)],
    rank: usize,
    shifts: impl Iterator<Item = T>,
) -> bool {
    let distance = |mode: &(Complex64, f64), shift: T| (mode.0 + shift.to_complex()).norm();
    let pairs = shifts.flat_map(|shift| modes.iter().map(move |it| (distance(it, shift), shift)));
    let Some((before, shift)) = pairs.min_by(|a, b| a.0.total_cmp(&b.0)) else { return false };
    let first_left = modes.iter().find(|mode| mode.1 > CONVERGED_FRACTION * distance(mode, shift));
    let after = first_left.or(modes.last()).map_or(0.0, |mode| distance(mode, shift));
    rank <= affordable_rank(situation)
        && after >= 2.0 * before
        && situation.experience.baseline.is_none_or(|baseline| baseline.spread <= 2.0 * after)
}

/// Whether the plan is an undeflated Lanczos process on one source, which a Krylov decomposition could deflate.
pub fn is_single_source_lanczos(
    Plan { strategy, batch, deflatable, deflation, .. }: &Plan,
) -> bool {
    strategy.method.is_lanczos()
        && (batch.sources, *deflation) == (1, Deflation::None)
        && deflatable.is_some()
}

fn is_same_operator<T>(situation: &Situation<T>) -> bool {
    let earlier = situation.experience.baseline.and_then(|baseline| baseline.fingerprint);
    earlier.zip(situation.fingerprint).is_some_and(|(earlier, now)| earlier.matches(&now))
}

/// Whether more sources are likely to follow this batch on the same operator.
pub fn will_be_needed<T: Scalar>(situation: &Situation<T>, plan: &Plan) -> bool {
    is_allowed(situation)
        && (is_same_operator(situation) || plan.batch.sources < situation.group().sources())
}

/// Whether to take the fingerprint of A. A plan in relaxed precision or with a Lanczos process leaves no
/// decomposition, and should be replaced by one that does if A has been seen before. Without a plan, the question is
/// whether the baseline that this solve has set needs the fingerprint, for the next solve to compare with.
pub fn needs_fingerprint<T: Scalar>(situation: &Situation<T>, plan: Option<&Plan>) -> bool {
    let earlier = situation.experience.baseline.and_then(|baseline| baseline.fingerprint);
    let (description, dim) = (situation.description, situation.experience.space.dim());
    let is_due = match plan {
        Some(plan) if plan.strategy.method.is_restarted() => plan.strategy.relaxed,
        Some(plan) => earlier.is_some() && is_single_source_lanczos(plan) && may_gather(situation),
        None => situation.baseline_needs_fingerprint && may_gather(situation),
    };
    is_due
        && situation.remaining >= 2
        && situation.fingerprint.is_none()
        && situation.fits(&Footprint::fingerprinting::<T>(description).with_recycle_space(dim))
}

pub fn record_fingerprint<T>(situation: &mut Situation<T>, fingerprint: Fingerprint) {
    let baseline =
        situation.experience.baseline.as_mut().filter(|_| situation.baseline_needs_fingerprint);
    baseline.into_iter().for_each(|baseline| baseline.fingerprint = Some(fingerprint));
    situation.fingerprint = Some(fingerprint);
}

/// Whether the next round deflates by a decomposition of the `wanted` transformed operator, gathers one, or does
/// neither.
pub fn choose<T>(situation: &Situation<T>, wanted: TransformKind, could_gather: bool) -> Deflation {
    let norm = situation.fingerprint.map_or(0.0, |fingerprint| fingerprint.norm);
    let is_narrow =
        |baseline: Baseline| baseline.sources == 1 && baseline.spread <= NARROW_SPREAD * norm;
    let is_promising =
        is_same_operator(situation) && situation.experience.baseline.is_some_and(is_narrow);
    match situation.deflation {
        Some(deflation @ Deflation::Apply { transform, .. }) if transform == wanted => deflation,
        Some(Deflation::Apply { .. }) => Deflation::None,
        _ if could_gather && is_promising && may_gather(situation) => Deflation::Gather,
        _ => Deflation::None,
    }
}

/// The matvecs of a round as a fraction of the baseline's. It is zero if there is no baseline with as many sources.
fn ratio_to_baseline<T>(situation: &Situation<T>, round: &Round<T>) -> f64 {
    let baseline =
        situation.experience.baseline.filter(|it| it.sources == round.plan.batch.sources);
    baseline.map_or(0.0, |baseline| round.matvecs as f64 / baseline.matvecs as f64)
}

/// Whether a round that gathers or deflates has taken so long that it should be interrupted.
pub fn has_overrun<T>(situation: &Situation<T>, round: &Round<T>) -> bool {
    let Plan { deflation, batch, .. } = round.plan;
    let most = MAX_OVERRUN * (1.0 + deflation.rank() as f64 / batch.sources as f64);
    deflation != Deflation::None && ratio_to_baseline(situation, round) > most
}

/// Whether a round has done work that later rounds will not repeat: gathering, or the first auxiliary solves.
pub fn is_preparation<T>(round: &Round<T>) -> bool {
    round.plan.deflation == Deflation::Gather
        || round.auxiliary_solves.is_some_and(|solves| solves <= FREE_AUXILIARY_SOLVES)
}

/// Makes an undeflated round the baseline, or bars deflation if gathering or deflating was not worthwhile.
pub fn record_round<T: Scalar>(situation: &mut Situation<T>, round: &Round<T>, is_solved: bool) {
    let (plan, shifts) = (&round.plan, round.iterates.iter().map(|it| it.system.shift));
    let is_plain = plan.deflation == Deflation::None;
    let has_failed = match plan.deflation {
        Deflation::None => false,
        _ if !is_solved => true,
        Deflation::Gather => (situation.experience.space.decomposition(1))
            .is_none_or(|gathered| !is_worthwhile(situation, &gathered.modes(), 0, shifts)),
        _ if is_preparation(round) => false,
        _ => ratio_to_baseline(situation, round) > WORTHWHILE_FRACTION,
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
        situation.experience.baseline = Some(Baseline { matvecs, sources, spread, fingerprint });
        situation.baseline_needs_fingerprint = is_single_source_lanczos(plan);
    }
}

/// The greatest distance of a slow shift from the slowest. A shift is slow if it took over half of the cycles.
fn spread<T: Scalar>(iterates: &[Iterate<T>]) -> f64 {
    let Some(slowest) = iterates.iter().max_by_key(|iterate| iterate.cycles) else { return 0.0 };
    let slow = iterates.iter().filter(|iterate| 2 * iterate.cycles > slowest.cycles + 1);
    slow.map(|iterate| (iterate.system.shift - slowest.system.shift).modulus()).fold(0.0, f64::max)
}
