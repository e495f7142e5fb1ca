//! Shrinks plans until they fit in memory, and divides the memory among factors, windows and methods.

use super::queue::Group;
use super::situation::Situation;
use super::sizes::{
    self, CHECKED_AT_ONCE, MAX_SYSTEMS, MEMORY_TARGET, NARROW_SCALE, NO_RECYCLING_SCALE,
};
use crate::error::{Error, fail};
use crate::kernels::Block;
use crate::method::footprint;
use crate::options::Preconditioner;
use crate::problem::{Description, PreconditionerRole, System};
use crate::scalar::Scalar;
use crate::strategy::{BatchSize, Deflation, Footprint, Plan};
use std::iter::successors;

/// The scales, or factors on the usual sizes, that still give an efficient cycle.
const EFFICIENT_SCALES: [f64; 4] = [1.0, 0.8, 0.64, 0.5];
/// The scales that are tried only to avoid a refusal. A restarted method then takes one system at a time and many
/// more matvecs. A short recurrence only takes more time.
const LAST_RESORT_SCALES: [f64; 7] = [0.3, 0.2, 0.1, 0.06, NO_RECYCLING_SCALE, 0.02, MIN_SCALE];
const MIN_SCALE: f64 = 0.01;
/// Small matrices of up to this many bytes are never a reason to shorten a cycle.
const FEW_BYTES: u128 = 4 << 20;
/// The long vectors that an efficient cycle with a factor takes, including its recycle space.
const METHOD_COLUMNS: f64 = 72.0;
/// Factors may always take this fraction of the memory.
const FACTOR_FRACTION: f64 = 0.75;

/// Returns the first plan that fits, at its largest sizes. If none fits, returns the bytes of the smallest.
pub fn first_that_fits<T: Scalar>(situation: &Situation<T>, plans: &[Plan]) -> Result<Plan, u128> {
    let (description, mut least) = (situation.description, u128::MAX);
    for (index, plan) in plans.iter().enumerate() {
        for (scale, batch) in smaller_sizes(situation.group(), plan, index + 1 == plans.len()) {
            let plan = sizes::sized(situation, Plan { batch, ..*plan }, scale);
            let needed = footprint::<T>(description, &plan);
            let bytes = situation.bytes_beside(&needed, plan.strategy.preconditioner.bytes);
            // Sums and projections are meant to save memory, so the small matrices may take only a third of it.
            let has_small_dense_part = plan.direct_output.is_none()
                || !plan.strategy.method.is_restarted()
                || needed.dense_bytes <= FEW_BYTES.max(bytes / 3);
            let is_within_target =
                description.memory.limit.is_some() || bytes <= MEMORY_TARGET.into();
            if description.memory.allows(bytes)
                && (is_within_target && has_small_dense_part || scale <= NARROW_SCALE)
            {
                return Ok(plan);
            }
            least = least.min(bytes);
        }
    }
    Err(least)
}

/// The scales and batches to try for a plan, from the largest down. A Lanczos process first narrows its block, and a
/// restarted method first shortens its cycles. Inefficient cycles are tried only for the `last` plan.
fn smaller_sizes<T: Scalar>(group: &Group<T>, plan: &Plan, last: bool) -> Vec<(f64, BatchSize)> {
    let halves = |most: usize| successors(Some(most), |&it| (it > 1).then(|| it.div_ceil(2)));
    let (BatchSize { sources, systems, .. }, mut choices) = (plan.batch, Vec::new());
    if plan.strategy.method.is_lanczos() {
        let single = group.batch(1, systems);
        choices.extend(halves(sources).map(|sources| (1.0, group.batch(sources, systems))));
        let scales = EFFICIENT_SCALES.into_iter().chain([NARROW_SCALE]).chain(LAST_RESORT_SCALES);
        choices.extend(scales.skip(1).map(|scale| (scale, single)));
        choices
            .extend(halves(single.systems).skip(1).map(|most| (MIN_SCALE, group.batch(1, most))));
    } else {
        choices.extend(EFFICIENT_SCALES.map(|scale| (scale, plan.batch)));
        choices.extend(halves(systems).map(|most| (NARROW_SCALE, group.batch(sources, most))));
        if last {
            choices.extend(LAST_RESORT_SCALES.map(|scale| (scale, group.batch(1, 1))));
        }
    }
    // Deflation is not worth narrow batches or short cycles.
    choices.retain(|&(scale, _)| plan.deflation == Deflation::None || scale > NARROW_SCALE);
    choices
}

/// Returns the round's plan with other sizes, if its progress calls for them and they fit.
pub fn resized<T: Scalar>(situation: &Situation<T>) -> Option<Plan> {
    let (description, round) = (situation.description, situation.round.as_ref()?);
    // The search for the least residual of a singular system is not worth longer cycles.
    let sizes = sizes::adapted(description, round).filter(|_| !situation.group().state.singular)?;
    let plan = Plan { sizes, ..round.plan };
    let bytes = situation.bytes(&footprint::<T>(description, &plan));
    (bytes <= description.memory.limit.unwrap_or(MEMORY_TARGET).into()).then_some(plan)
}

/// The error for a solve that needs more bytes than `max_memory` allows.
pub fn refusal(description: &Description, bytes: u128) -> Error {
    let limit = description.memory.limit.unwrap_or(u64::MAX);
    Error::OutOfMemory(format!(
        "the workspace needs {bytes} bytes, and max_memory is {limit}; raise max_memory, or lower cycle_length or recycle_dim"
    ))
}

/// Refuses a solve with so many systems that their state alone exceeds `max_memory`. A state of under 1 MiB passes,
/// because the refusal of the plan can then name all the bytes that are needed.
pub fn check_state<T: Scalar>(description: &Description, count: usize) -> Result<(), Error> {
    let (state, limit) = (System::<T>::bytes(count), description.memory.limit.unwrap_or(u64::MAX));
    if state > limit.max(1 << 20).into() {
        fail!(
            OutOfMemory,
            "the state of {count} systems needs {state} bytes, and max_memory is {limit}; raise max_memory, or solve fewer systems per call"
        );
    }
    Ok(())
}

/// The most bytes that all factors may take. This limit leaves room for an efficient method if possible.
pub fn factor_memory_limit<T: Scalar>(situation: &Situation<T>) -> f64 {
    let memory = situation.description.memory;
    let Some(limit) = memory.limit else { return FACTOR_FRACTION * MEMORY_TARGET as f64 };
    let free = limit as f64 - situation.own_bytes(memory.rows) as f64;
    f64::max(
        free - METHOD_COLUMNS * Block::<T>::column_bytes(memory.rows) as f64,
        FACTOR_FRACTION * free,
    )
}

/// The most bytes that one more factor may take. A factor that the host has asked for is limited only by
/// `max_memory`.
pub fn max_bytes_for_new_factor<T: Scalar>(situation: &Situation<T>) -> f64 {
    let Description { options, memory, .. } = situation.description;
    match (options.preconditioner, memory.limit) {
        (Some(_), None) => f64::INFINITY,
        _ => factor_memory_limit(situation) - situation.experience.factors.kept_bytes() as f64,
    }
}

/// The bytes to free for a trial between rounds: three quarters of `max_memory`, for its factor and its workspace.
pub fn bytes_for_trial(description: &Description) -> u128 {
    u128::from(description.memory.limit.unwrap_or(0)) * 3 / 4
}

/// Drops the factors and the analysis of earlier solves, as far as the current `max_memory` requires.
pub fn drop_oversized_factors<T: Scalar>(situation: &mut Situation<T>) {
    let Description { pencil, memory, .. } = situation.description;
    let Some(pencil) = pencil.as_ref().filter(|_| memory.limit.is_some()) else { return };
    let (max_bytes, factors) = (factor_memory_limit(situation), &mut situation.experience.factors);
    // The factors are kept only if each could also be built under this limit.
    let fits = factors
        .kept
        .iter()
        .all(|it| factors.estimated_bytes(pencil, it.kind, it.tau)[1] <= max_bytes);
    factors.evict(if fits { max_bytes } else { 0.0 });
    if factors.estimated_bytes(pencil, Preconditioner::Lu, T::ZERO)[0] > max_bytes {
        factors.drop_analysis();
    }
}

/// The size of a window: the most solutions that are held at once before they are added to sums or projections. It is
/// a power of two up to 128. The solutions may take a fifth of the memory, since their method needs several times as
/// much. Systems that cannot share a search space gain nothing from more than one batch per window.
pub fn window<T: Scalar>(Situation { description, .. }: &Situation<T>) -> usize {
    let Description { memory, has_stored_matrix, preconditioner: role, .. } = **description;
    let (limit, least) = memory.limit.map_or((MEMORY_TARGET, MAX_SYSTEMS), |limit| (limit, 1));
    let columns = u128::from(limit) / 5 / Block::<T>::column_bytes(memory.rows);
    let is_pooled = matches!(role, PreconditionerRole::Inverse | PreconditionerRole::PerShift);
    let most =
        if has_stored_matrix || is_pooled || description.is_plain() { 128 } else { MAX_SYSTEMS };
    (1 << columns.max(1).ilog2().min(7)).clamp(least, most)
}

/// The number of guesses whose residuals are computed at once.
pub fn guesses_at_once<T: Scalar>(situation: &Situation<T>) -> usize {
    let fits = |&count: &usize| {
        let needed = Footprint::checking::<T>(situation.description, count);
        let is_within_target =
            count <= CHECKED_AT_ONCE || situation.bytes(&needed) <= MEMORY_TARGET.into();
        is_within_target && situation.fits(&needed)
    };
    (1..=MAX_SYSTEMS.ilog2()).rev().map(|power| 1 << power).find(fits).unwrap_or(1)
}
