//! Decides when a shared source gathers a Krylov decomposition, and when later ones deflate by it.
//!
//! Collinear FOM leaves a decomposition for free. MINRES leaves none, so once a Hermitian operator has been
//! seen twice, one solve uses collinear FOM in its place. Both gathering and deflating are compared with the
//! last plain round, and are barred for some solves if they have not paid.

use super::experience::{Experience, Precedent};
use super::progress::{Progress, Round, Situation};
use super::queue::Group;
use crate::check::Fingerprint;
use crate::scalar::Scalar;
use crate::strategy::{Deflation, Footprint, MethodKind, Plan, TransformKind};
use num_complex::Complex64;

/// Each solve tests the recycle space with a matvec or two, which only solves of this length can spare.
const LEAST_MATVECS: u64 = 100;
/// Deflation yields nothing until its auxiliary systems are solved, so it needs this much budget.
const LEAST_BUDGET: u64 = 2000;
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

fn is_allowed<T>(situation: Situation<T>) -> bool {
    let (options, plain) =
        (situation.description.options, situation.experience.precedent.map(|it| it.matvecs));
    !situation.experience.deflation.is_barred()
        && options.max_cycles.is_none()
        && options.recycle_dim != Some(0)
        && plain.is_none_or(|matvecs| matvecs >= LEAST_MATVECS)
        && situation.progress.remaining >= LEAST_BUDGET.max(4 * plain.unwrap_or(0))
}

fn may_gather<T>(situation: Situation<T>) -> bool {
    let description = situation.description;
    let is_costly =
        description.cost.is_none_or(|cost| cost >= GATHER_LEAST_COST * description.arithmetic());
    is_allowed(situation) && description.options.recycle_update && is_costly
}

/// The number of auxiliary sources that the remaining sources can repay. A block of this very solve has
/// resolved the slow modes for itself, so deflation gains less after one.
fn affordable_rank<T: Scalar>(progress: &Progress<T>, group: &Group<T>) -> usize {
    let sources = group.sources() * (group.systems() + progress.queue.deferred()) / group.systems();
    if progress.has_rebuilt_space { sources / 3 } else { sources }
}

/// The transform under which to look for a Krylov decomposition in the recycle space, if that is due.
pub fn examination<T: Scalar>(
    situation: Situation<T>,
    group: &Group<T>,
    plan: &Plan,
) -> Option<TransformKind> {
    let Situation { description, experience, progress } = situation;
    let rank = experience.precedent.map_or(1, |plain| plain.sources);
    plan.deflatable.filter(|&transform| {
        progress.deflation.is_none()
            && is_allowed(situation)
            && (!progress.has_rebuilt_space || affordable_rank(progress, group) >= rank)
            && experience.space.has_plain_images()
            && situation.fits(&Footprint::examining::<T>(
                description,
                transform,
                experience.space.dim(),
            ))
    })
}

/// Whether a decomposition would shorten the solves of these shifts. `modes` has the Ritz value and the
/// residual norm of each Schur vector. `rank` is the number of auxiliary sources that are still to be solved.
pub fn deflation_pays<T: Scalar>(
    situation: Situation<T>,
    modes: &[(Complex64, f64)],
    rank: usize,
    shifts: impl Iterator<Item = Complex64>,
) -> bool {
    let nearest = |shift: Complex64| {
        modes.iter().map(|mode| (mode.0 + shift).norm()).fold(f64::INFINITY, f64::min)
    };
    let hardest = shifts.map(|shift| (nearest(shift), shift)).min_by(|a, b| a.0.total_cmp(&b.0));
    let Some(((before, shift), group)) = hardest.zip(situation.progress.queue.first()) else {
        return false;
    };
    // A Ritz vector deflates its eigenvalue once its residual is small beside its distance from the shift.
    let distance = |mode: &(Complex64, f64)| (mode.0 + shift).norm();
    let first_left = modes.iter().find(|mode| mode.1 > 0.05 * distance(mode)).or(modes.last());
    let after = first_left.map_or(0.0, distance);
    rank <= affordable_rank(situation.progress, group)
        && after >= 2.0 * before
        && situation.experience.precedent.is_none_or(|plain| plain.spread <= 2.0 * after)
}

/// Whether the plan runs MINRES on one source that a Krylov decomposition could deflate.
pub fn is_lone_lanczos(plan: &Plan) -> bool {
    plan.strategy.method == MethodKind::Minres
        && plan.batch.sources == 1
        && plan.deflatable.is_some()
}

/// Whether to take the fingerprint of A. Gathering needs one from the solve of the precedent, and one from
/// the solve that would gather in place of this plan.
pub fn needs_fingerprint<T: Scalar>(situation: Situation<T>, plan: Option<&Plan>) -> bool {
    let Situation { description, experience, progress } = situation;
    let could_gather = |plan: &Plan| {
        let has_precedent = experience.precedent.is_some_and(|plain| plain.has_fingerprint);
        has_precedent && is_lone_lanczos(plan) && plan.deflation == Deflation::None
    };
    plan.map_or(progress.lacks_fingerprint, could_gather)
        && progress.operator_norm.is_none()
        && may_gather(situation)
        && situation.fits(&Footprint {
            basis: 3 * experience.space.dim(),
            ..Footprint::checking::<T>(description, 1)
        })
}

/// Forgets what belonged to another operator than the one with this fingerprint.
pub fn record_fingerprint<T>(
    experience: &mut Experience<T>,
    progress: &mut Progress<T>,
    new: Fingerprint,
) {
    if !experience.fingerprint.replace(new).is_some_and(|old| old.matches(&new)) {
        experience.polynomial = None;
        experience.precedent.iter_mut().for_each(|plain| plain.has_fingerprint = false);
    }
    experience
        .precedent
        .iter_mut()
        .for_each(|plain| plain.has_fingerprint |= progress.lacks_fingerprint);
    (progress.operator_norm, progress.lacks_fingerprint) = (Some(new.norm), false);
}

/// Whether the next round deflates or gathers. A lone Lanczos process is MINRES on one source.
pub fn choose<T>(
    situation: Situation<T>,
    transform: TransformKind,
    is_lone_lanczos: bool,
) -> Option<Deflation> {
    let Situation { experience, progress, .. } = situation;
    let is_promising = |(plain, norm): (Precedent, f64)| {
        plain.has_fingerprint && plain.sources == 1 && plain.spread <= NARROW_SPREAD * norm
    };
    match progress.deflation {
        Some(deflation @ Deflation::Apply { transform: of, .. }) => {
            (of == transform).then_some(deflation)
        }
        _ if !(is_lone_lanczos && may_gather(situation)) => None,
        _ => experience
            .precedent
            .zip(progress.operator_norm)
            .is_some_and(is_promising)
            .then_some(Deflation::Gather),
    }
}

/// The matvecs of a plain round on the sources of this plan, where they are known.
fn plain_matvecs<T>(experience: &Experience<T>, plan: &Plan) -> Option<f64> {
    experience
        .precedent
        .filter(|plain| plain.sources == plan.batch.sources)
        .map(|plain| plain.matvecs as f64)
}

pub fn has_overrun<T>(situation: Situation<T>, round: &Round) -> bool {
    let Plan { deflation, batch, .. } = round.plan;
    let most = MOST_OVERRUN * (1.0 + deflation.rank() as f64 / batch.sources as f64);
    let plain =
        plain_matvecs(situation.experience, &round.plan).filter(|_| deflation != Deflation::None);
    plain.is_some_and(|plain| round.matvecs as f64 > most * plain)
}

/// Whether a round that gathered or deflated, and solved all of these shifts, was worth its cost.
/// `auxiliary_solves` counts the solves of the auxiliary systems, if this round made one.
pub fn has_paid<T: Scalar>(
    situation: Situation<T>,
    round: &Round,
    auxiliary_solves: Option<usize>,
    shifts: impl Iterator<Item = Complex64>,
) -> bool {
    if round.plan.deflation == Deflation::Gather {
        let gathered = situation.experience.space.decomposition(1);
        return gathered.is_some_and(|it| deflation_pays(situation, &it.modes(), 0, shifts));
    }
    let plain = plain_matvecs(situation.experience, &round.plan);
    auxiliary_solves.is_some_and(|solves| solves <= FREE_AUXILIARY_SOLVES)
        || plain.is_none_or(|plain| round.matvecs as f64 <= WORTHWHILE_SHARE * plain)
}
