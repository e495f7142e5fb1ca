//! Shrinks plans until they fit in memory, and shares the memory among factors, windows and methods.

use super::queue::Group;
use super::situation::Situation;
use super::sizes::{self, BARE_SCALE, CHECKED_AT_ONCE, MODEST_MEMORY, MOST_SYSTEMS, NARROW_SCALE};
use crate::error::{Error, fail};
use crate::kernels::Block;
use crate::method::footprint;
use crate::problem::{Description, PreconditionerRole, System};
use crate::scalar::Scalar;
use crate::strategy::{BatchSize, Deflation, Footprint, Plan};
use std::iter::successors;

/// The factors on the usual sizes that still give an efficient cycle.
const EFFICIENT_SCALES: [f64; 4] = [1.0, 0.8, 0.64, 0.5];
/// The last resort. A restarted method then takes one system at a time, and a short recurrence loses time only.
const CRAMPED_SCALES: [f64; 7] = [0.3, 0.2, 0.1, 0.06, BARE_SCALE, 0.02, LEAST_SCALE];
const LEAST_SCALE: f64 = 0.01;
/// Small matrices of up to this many bytes are never a reason to shorten a cycle.
const FEW_BYTES: u128 = 4 << 20;
/// The columns that an efficient cycle with a factor takes, its recycle space included.
const METHOD_COLUMNS: f64 = 72.0;

/// Returns the first plan that fits, at its largest sizes. Otherwise returns the bytes of the smallest.
pub fn first_that_fits<T: Scalar>(situation: &Situation<T>, plans: &[Plan]) -> Result<Plan, u128> {
    let (description, mut least) = (situation.description, u128::MAX);
    for (place, plan) in plans.iter().enumerate() {
        for (scale, batch) in ladder(situation.group(), plan, place + 1 == plans.len()) {
            let plan = sizes::sized(situation, Plan { batch, ..*plan }, scale);
            let needed = footprint::<T>(description, &plan);
            let bytes = situation.bytes_beside(&needed, plan.strategy.preconditioner.bytes);
            // Sums and projections are meant to save memory, so small matrices get only a third of it.
            let is_lean = plan.direct.is_none()
                || !plan.strategy.method.is_restarted()
                || needed.dense_bytes <= FEW_BYTES.max(bytes / 3);
            let is_modest = description.memory.limit.is_some() || bytes <= MODEST_MEMORY.into();
            if description.memory.allows(bytes) && (is_modest && is_lean || scale <= NARROW_SCALE) {
                return Ok(plan);
            }
            least = least.min(bytes);
        }
    }
    Err(least)
}

/// Ever smaller scales and batches for a plan. Only the `last` plan is worth the last resort.
fn ladder<T: Scalar>(group: &Group<T>, plan: &Plan, last: bool) -> Vec<(f64, BatchSize)> {
    let halves = |most: usize| successors(Some(most), |&it| (it > 1).then(|| it.div_ceil(2)));
    let (BatchSize { sources, systems, .. }, mut rungs) = (plan.batch, Vec::new());
    if plan.strategy.method.is_lanczos() {
        let single = group.batch(1, systems);
        rungs.extend(halves(sources).map(|sources| (1.0, group.batch(sources, systems))));
        let scales = EFFICIENT_SCALES.into_iter().chain([NARROW_SCALE]).chain(CRAMPED_SCALES);
        rungs.extend(scales.skip(1).map(|scale| (scale, single)));
        rungs
            .extend(halves(single.systems).skip(1).map(|most| (LEAST_SCALE, group.batch(1, most))));
    } else {
        rungs.extend(EFFICIENT_SCALES.map(|scale| (scale, plan.batch)));
        rungs.extend(halves(systems).map(|most| (NARROW_SCALE, group.batch(sources, most))));
        if last {
            rungs.extend(CRAMPED_SCALES.map(|scale| (scale, group.batch(1, 1))));
        }
    }
    // Deflation is not worth narrow batches or short cycles.
    rungs.retain(|&(scale, _)| plan.deflation == Deflation::None || scale > NARROW_SCALE);
    rungs
}

/// Returns the round's plan with other sizes, if its progress calls for them and they fit.
pub fn resized<T: Scalar>(situation: &Situation<T>) -> Option<Plan> {
    let (description, round) = (situation.description, situation.round.as_ref()?);
    // The search for the least residual of a singular system is not worth longer cycles.
    let sizes =
        sizes::adapted(description, round).filter(|_| !situation.group().standing.singular)?;
    let plan = Plan { sizes, ..round.plan };
    let bytes = situation.bytes(&footprint::<T>(description, &plan));
    (bytes <= description.memory.limit.unwrap_or(MODEST_MEMORY).into()).then_some(plan)
}

/// The error for a solve that needs more bytes than `max_memory` allows.
pub fn refusal(description: &Description, bytes: u128) -> Error {
    let limit = description.memory.limit.unwrap_or(u64::MAX);
    Error::OutOfMemory(format!(
        "the workspace needs {bytes} bytes, and max_memory is {limit}; raise that, or lower cycle_length or recycle_dim"
    ))
}

/// Refuses so many systems that their state alone is too large. With a small state, the refusal is left to
/// the plan, which knows all the bytes that are needed.
pub fn check_state<T: Scalar>(description: &Description, count: usize) -> Result<(), Error> {
    let (state, limit) = (System::<T>::bytes(count), description.memory.limit.unwrap_or(u64::MAX));
    if state > limit.max(1 << 20).into() {
        fail!(
            OutOfMemory,
            "the state of {count} systems needs {state} bytes, and max_memory is {limit}; raise that, or solve fewer in one call"
        );
    }
    Ok(())
}

/// The most bytes that factors may take. They leave room for an efficient method if they can.
pub fn factor_room<T: Scalar>(situation: &Situation<T>) -> f64 {
    let memory = situation.description.memory;
    let Some(limit) = memory.limit else { return 0.75 * MODEST_MEMORY as f64 };
    let free = limit as f64 - situation.own_bytes(memory.rows) as f64;
    f64::max(free - METHOD_COLUMNS * Block::<T>::column_bytes(memory.rows) as f64, 0.75 * free)
}

/// The most bytes that one more factor may take. One that the host has named has no limit but `max_memory`.
pub fn room_for_new_factor<T: Scalar>(situation: &Situation<T>) -> f64 {
    let Description { options, memory, .. } = situation.description;
    match (options.preconditioner, memory.limit) {
        (Some(_), None) => f64::INFINITY,
        _ => factor_room(situation) - situation.experience.factors.kept_bytes() as f64,
    }
}

/// The most solutions that are held at once on the way to sums or projections. They may take a fifth of
/// the memory, since their method needs several times as much.
pub fn window<T: Scalar>(Situation { description, .. }: &Situation<T>) -> usize {
    let Description { memory, stored, preconditioner: role, .. } = **description;
    let (limit, least) = memory.limit.map_or((MODEST_MEMORY, MOST_SYSTEMS), |limit| (limit, 1));
    let columns = u128::from(limit) / 5 / Block::<T>::column_bytes(memory.rows);
    let is_pooled = matches!(role, PreconditionerRole::Inverse | PreconditionerRole::PerShift);
    let most = if stored || is_pooled || description.is_plain() { 128 } else { MOST_SYSTEMS };
    (1 << columns.max(1).ilog2().min(7)).clamp(least, most)
}

/// The number of guesses whose residuals are computed at once.
pub fn guesses_at_once<T: Scalar>(situation: &Situation<T>) -> usize {
    let fits = |&count: &usize| {
        let needed = Footprint::checking::<T>(situation.description, count);
        let is_modest =
            count <= CHECKED_AT_ONCE || situation.bytes(&needed) <= MODEST_MEMORY.into();
        is_modest && situation.fits(&needed)
    };
    (1..=MOST_SYSTEMS.ilog2()).rev().map(|power| 1 << power).find(fits).unwrap_or(1)
}
