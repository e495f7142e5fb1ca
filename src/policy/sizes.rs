//! Chooses the sizes of batches and cycles, and shrinks them until they fit in memory.

use super::progress::{Round, Situation};
use super::queue::Group;
use crate::kernels::Block;
use crate::method::{SLOW_CYCLES, footprint};
use crate::options::{Method, Preconditioner};
use crate::problem::{Description, PreconditionerRole};
use crate::scalar::{Precision, Scalar};
use crate::strategy::{BatchSize, Deflation, Footprint, MethodKind, Plan, Sizes, TransformKind};

/// The most systems in a batch whose residuals are unrelated. Each holds a basis vector and a QR
/// factorisation, and at 32 those rival the cycle's own 100 directions.
pub const MOST_SYSTEMS: usize = 32;
/// The widest block of `auto`. The kernels turn from memory-bound to compute-bound there.
pub const MOST_SOURCES: usize = 8;
/// The true residuals that are computed at once. A sparse product gains little from a wider block.
pub const CHECKED_AT_ONCE: usize = 8;
/// Above this many rows, MINRES solves one cheap Hermitian system in 0.6 to 0.9 of the time of recycled
/// polynomial cycles. Below, the gain is too small to give up the recycle space.
pub const MANY_ROWS: usize = 10_000;

/// The new directions and the recycled vectors of a cycle that is to save matvecs.
const THOROUGH: (f64, f64) = (100.0, 40.0);
/// The same where matvecs are cheap, and a large basis would cost more time than it saves.
const LIGHT: (f64, f64) = (40.0, 18.0);
/// The recycled vectors beside a factor, which leaves few slow modes.
const RECYCLED_WITH_FACTOR: f64 = 12.0;
/// Shift-invert by a complete factor gets a longer cycle than a light one, as far as these bytes allow.
const FACTORED_CYCLE_BYTES: f64 = (128 << 20) as f64;
/// A cycle grows to at most this many directions. Beyond that, its eigenproblem takes seconds.
const LARGEST_CYCLE: f64 = 400.0;
/// Up to this order a slow problem may be finished in one cycle of n directions.
const FULL_CYCLE_ROWS: usize = 1200;

/// Without `max_memory`, the sizes shrink to stay within this, but only while they remain efficient.
pub const MODEST_MEMORY: u64 = 2 << 30;
/// The factors on the sizes that still give an efficient cycle.
const EFFICIENT_SCALES: [f64; 4] = [1.0, 0.8, 0.64, 0.5];
/// Below this factor, narrower batches cost fewer matvecs than shorter cycles.
const NARROW_SCALE: f64 = 0.4;
/// The last resort. A restarted method then takes one system at a time, and MINRES loses time only.
const CRAMPED_SCALES: [f64; 5] = [0.3, 0.2, 0.1, 0.06, 0.03];

/// A plan without its sizes, and the most sources and systems that it takes at once.
#[derive(Clone, Copy)]
pub struct Candidate {
    pub plan: Plan,
    pub sources: usize,
    pub systems: usize,
}

/// Returns the first candidate that fits, at its largest sizes. Otherwise returns the bytes of the smallest.
pub fn largest_that_fits<T: Scalar>(
    situation: Situation<T>,
    group: &Group<T>,
    candidates: &[Candidate],
    factor_bytes: u64,
) -> Result<Plan, u128> {
    let (description, mut least) = (situation.description, u128::MAX);
    for (place, candidate) in candidates.iter().enumerate() {
        for (scale, batch) in ladder(group, candidate, place + 1 == candidates.len()) {
            let plan = sized(situation, group, Plan { batch, ..candidate.plan }, scale);
            let bytes = situation.bytes(&footprint::<T>(description, &plan), factor_bytes);
            let limit =
                description.memory.limit.or((scale > NARROW_SCALE).then_some(MODEST_MEMORY));
            if limit.is_none_or(|limit| bytes <= u128::from(limit)) {
                return Ok(plan);
            }
            least = least.min(bytes);
        }
    }
    Err(least)
}

/// The message for a solve that needs more bytes than `max_memory` allows.
pub fn refusal(description: &Description, bytes: u128) -> String {
    let limit = description.memory.limit.unwrap_or(u64::MAX);
    format!(
        "the workspace needs {bytes} bytes, and max_memory is {limit}; raise that, or lower cycle_length or recycle_dim"
    )
}

/// Ever smaller scales and batches for a candidate. Only the `last` candidate is worth cramping.
fn ladder<T: Scalar>(group: &Group<T>, candidate: &Candidate, last: bool) -> Vec<(f64, BatchSize)> {
    let halves = |most: usize| {
        std::iter::successors(Some(most), |&count| (count > 1).then(|| count.div_ceil(2)))
    };
    let (Candidate { plan, sources, systems }, mut rungs) = (*candidate, Vec::new());
    if plan.strategy.method == MethodKind::Minres {
        let single = group.batch(1, systems);
        let scales = EFFICIENT_SCALES[1..].iter().chain(&[NARROW_SCALE]).chain(&CRAMPED_SCALES);
        rungs.extend(halves(sources).map(|sources| (1.0, group.batch(sources, systems))));
        rungs.extend(scales.map(|&scale| (scale, single)));
        rungs.extend(
            halves(single.systems).skip(1).map(|most| (CRAMPED_SCALES[4], group.batch(1, most))),
        );
    } else {
        let whole = group.batch(sources, systems);
        rungs.extend(EFFICIENT_SCALES.map(|scale| (scale, whole)));
        rungs.extend(halves(whole.systems).map(|most| (NARROW_SCALE, group.batch(sources, most))));
        rungs.extend(
            CRAMPED_SCALES.iter().filter(|_| last).map(|&scale| (scale, group.batch(1, 1))),
        );
    }
    // Deflation is not worth narrow batches or short cycles.
    rungs.retain(|&(scale, _)| plan.deflation == Deflation::None || scale > NARROW_SCALE);
    rungs
}

/// Fills in the sizes of a plan, at this factor on the usual ones.
fn sized<T: Scalar>(situation: Situation<T>, group: &Group<T>, mut plan: Plan, scale: f64) -> Plan {
    let (description, recycled) = (situation.description, situation.experience.space.dim());
    let (options, batch, method) = (description.options, plan.batch, plan.strategy.method);
    let is_unwanted = !options.recycle_update && options.recycle_dim == Some(0) && recycled > 0;
    let is_rescaled = matches!(plan.strategy.transform, TransformKind::Rescaled { .. });
    let deflates = matches!(plan.deflation, Deflation::Apply { .. });
    plan.set_aside =
        (deflates || method.is_restarted() && (is_unwanted || is_rescaled)).then_some(recycled);
    plan.in_place = group.is_blank
        && plan.direct.is_none()
        && !method.is_restarted()
        && description.precision == Precision::Double;

    // Between two updates of the solutions, a short recurrence takes 32 steps, or fewer in a block or if
    // there are few vectors to update. A shift's small work grows with the square of that number.
    let sources = batch.sources.max(plan.deflation.rank());
    let stretch = plan.direct.map_or(f64::INFINITY, |reduced| 8.0 * (1 + reduced.sums) as f64);
    let stretch = (stretch.min(32.0 / (sources as f64).sqrt()) * scale).ceil() as usize;
    let steps = options.cycle_length.unwrap_or(stretch).min(256);
    let is_lean = plan.direct.is_some() || method == MethodKind::Minres && scale < NARROW_SCALE;
    let block = sources.max(if is_lean { 1 } else { batch.systems.min(CHECKED_AT_ONCE) });
    plan.sizes = Sizes {
        scale,
        sources,
        formed: plan
            .direct
            .map_or(batch.systems, |reduced| 2 * reduced.sums * batch.columns + sources),
        block,
        refresh_block: block,
        width: 1,
        rank: 1,
        steps,
        directions: steps,
        // A short recurrence leaves the recycle space alone, unless it needs the memory.
        inherited: if scale > NARROW_SCALE || !options.recycle_update { recycled } else { 0 },
        ..Sizes::default()
    };
    if method.is_restarted() {
        plan.sizes = cycle_sizes(description, &plan, recycled, scale);
        plan.strategy.mixed &= plan.set_aside.is_none() && !plan.shares_sources();
    }
    plan
}

/// The sizes of a restarted method, for a recycle space that has `recycled` vectors now.
fn cycle_sizes(description: &Description, plan: &Plan, recycled: usize, mut scale: f64) -> Sizes {
    let (Plan { strategy, batch, .. }, options, rows) =
        (plan, description.options, description.rows.max(1));
    let is_collinear = strategy.method == MethodKind::CollinearFom;
    let recycled = if is_collinear || plan.set_aside.is_some() { 0 } else { recycled };
    let rank = match batch.systems {
        _ if is_collinear => plan.sizes.sources,
        systems if strategy.is_pooled() => systems * (1 + usize::from(plan.real)),
        systems => systems.min(MOST_SYSTEMS),
    }
    .min(rows);
    let is_arnoldi =
        matches!(strategy.method, MethodKind::Gmres | MethodKind::Fom | MethodKind::ProjectedGmres);
    let width = if is_arnoldi { rank } else { rank.min(MOST_SOURCES) };
    let (directions, dim) = usual_cycle(description, plan, width);
    if scale == 1.0
        && strategy.preconditioner.factor == Preconditioner::None
        && options.recycle_dim.is_none()
    {
        // A larger space than usual shows that the cycles had to grow, so start at that size.
        scale =
            (recycled as f64 / dim).clamp(1.0, LARGEST_CYCLE / directions).log2().round().exp2();
    }
    // With fewer than four block steps, a cycle would be little more than steepest descent.
    let directions = ((directions * scale) as usize).max(4 * width).next_multiple_of(width);
    let dim = options.recycle_dim.unwrap_or((dim * scale) as usize).min(rows);
    let keeps_steps =
        options.method == Method::Auto && options.recycle_update && !is_collinear && !plan.real;
    // With a small real matrix, eight columns cost little more than four.
    let is_wide = description.real_operator
        && !description.complex
        && rows <= MANY_ROWS
        && scale > NARROW_SCALE;
    let refresh_block = if is_wide {
        8
    } else if scale >= NARROW_SCALE {
        4
    } else {
        1
    };
    let block = plan.sizes.block.max(width);
    Sizes {
        scale,
        block,
        refresh_block: plan.sizes.refresh_block.max(refresh_block).max(block),
        width,
        rank,
        steps: options.cycle_length.unwrap_or(usize::MAX).min(2 * rows),
        directions: options
            .cycle_length
            .map_or(directions, |steps| steps.saturating_mul(width))
            .min(rows),
        recycled: if options.recycle_update || plan.set_aside.is_some() { dim } else { 0 },
        inherited: match options.recycle_dim {
            Some(0) => 0,
            None if options.recycle_update && scale < 1.0 => recycled.min(dim),
            _ => recycled,
        },
        last_steps: if keeps_steps { width } else { 0 },
        ..plan.sizes
    }
}

/// The usual numbers of new directions and of recycled vectors.
fn usual_cycle(description: &Description, plan: &Plan, width: usize) -> (f64, f64) {
    match plan.strategy.preconditioner.factor {
        Preconditioner::Lu if plan.strategy.transform == TransformKind::ShiftInvert => {
            let affordable =
                FACTORED_CYCLE_BYTES / (16 * description.parts() * description.rows) as f64;
            (
                affordable.max(8.0 * width as f64).clamp(LIGHT.0, THOROUGH.0).round(),
                RECYCLED_WITH_FACTOR,
            )
        }
        Preconditioner::Jacobi | Preconditioner::Ilu | Preconditioner::Lu => {
            (LIGHT.0, RECYCLED_WITH_FACTOR)
        }
        // A pooled search space should seldom have to restart.
        _ if plan.strategy.is_pooled() => {
            ((4.0 * plan.batch.systems as f64).clamp(THOROUGH.0, LARGEST_CYCLE), THOROUGH.1)
        }
        _ if plan.strategy.transform.degree() > 1 && description.cost.is_some() => LIGHT,
        _ => THOROUGH,
    }
}

/// Returns the round's plan with other sizes, if its progress calls for them and they fit.
pub fn adapt<T: Scalar>(situation: Situation<T>, round: &Round) -> Option<Plan> {
    let (description, plan) = (situation.description, &round.plan);
    let (options, rows, sizes) = (description.options, description.rows, plan.sizes);
    let is_free =
        options.method == Method::Auto && options.cycle_length.is_none() && sizes.directions < rows;
    let recent = round
        .history
        .get(round.resized_at?..)
        .filter(|_| is_free && plan.strategy.method.is_restarted())?;
    let fall = |cycles: usize| Some(recent.iter().nth_back(cycles)?.1 - recent.last()?.1);
    let falls_less_than =
        |factor: f64| fall(SLOW_CYCLES).is_some_and(|fall| fall < -libm::log(factor));
    let (is_slow, is_stuck) = (falls_less_than(0.5), falls_less_than(0.999));
    let spent = round.matvecs as usize / plan.strategy.transform.degree();
    let to_go = fall(1).map_or(0.0, |fall| recent[recent.len() - 1].1 / fall.max(0.0))
        * sizes.directions as f64;
    let scaled = |scale| cycle_sizes(description, plan, sizes.inherited, scale);
    let sizes = if round.is_lossless && !is_stuck && spent <= rows + rows / 8 {
        // Long cycles only cost time, until more than n directions show that rounding does lose something.
        (is_slow && sizes.scale >= 1.0 && plan.strategy.transform == TransformKind::None)
            .then(|| scaled(0.2))?
    } else if rows <= FULL_CYCLE_ROWS && 2 * spent >= rows && to_go > rows as f64 {
        // Without restarts n directions always suffice. Waiting for half as many bounds the waste.
        Sizes { directions: rows, ..sizes }
    } else {
        let has_room =
            2.0 * sizes.scale * usual_cycle(description, plan, sizes.width).0 <= LARGEST_CYCLE;
        (is_slow && has_room).then(|| scaled(2.0 * sizes.scale))?
    };
    let plan = Plan { sizes, ..*plan };
    let bytes =
        situation.bytes(&footprint::<T>(description, &plan), situation.experience.factors.bytes());
    (bytes <= u128::from(description.memory.limit.unwrap_or(MODEST_MEMORY))).then_some(plan)
}

/// The width that splits a group into equal batches of at most `most` sources.
pub fn equal_width<T: Scalar>(group: &Group<T>, most: usize) -> usize {
    group.sources().div_ceil(group.sources().div_ceil(most))
}

/// The width of block Lanczos. A block saves up to four matvecs in five, but multiplies the updates for
/// each shift by its width. Those run ten times as fast, so they may take 16 times the operations.
pub fn lanczos_width<T: Scalar>(
    description: &Description,
    group: &Group<T>,
    is_direct: bool,
) -> usize {
    let shifts = group.batch(1, usize::MAX).systems as f64;
    // A shift without long vectors still has its recurrences, which cost as much as 200 rows.
    let updated =
        if is_direct { 1.0 + shifts * 200.0 / description.rows.max(1) as f64 } else { shifts };
    let update_cost = 8.0 * description.arithmetic() * updated;
    let most = description.cost.map_or(1024.0 / shifts, |cost| 16.0 * cost / update_cost);
    equal_width(group, if group.has_common_shifts { (most as usize).clamp(1, 16) } else { 1 })
}

/// The most solutions that are held at once on the way to sums or projections. They may take a fifth of
/// the memory, since their method needs several times as much.
pub fn window<T: Scalar>(description: &Description) -> usize {
    let (limit, least) =
        description.memory.limit.map_or((MODEST_MEMORY, MOST_SYSTEMS), |limit| (limit, 1));
    let columns = u128::from(limit) / 5 / Block::<T>::column_bytes(description.memory.rows);
    let may_share = description.stored
        || description.is_plain()
        || matches!(
            description.preconditioner,
            PreconditionerRole::Inverse | PreconditionerRole::PerShift
        );
    (1 << columns.max(1).ilog2().min(7)).clamp(least, if may_share { 128 } else { MOST_SYSTEMS })
}

/// The number of guesses whose residuals are computed at once.
pub fn guesses_at_once<T: Scalar>(situation: Situation<T>) -> usize {
    let fits = |&count: &usize| {
        let needed = Footprint::checking::<T>(situation.description, count);
        situation.fits(&needed)
            && (count <= CHECKED_AT_ONCE || situation.bytes(&needed, 0) <= MODEST_MEMORY.into())
    };
    (1..=MOST_SYSTEMS.ilog2()).rev().map(|power| 1 << power).find(fits).unwrap_or(1)
}
