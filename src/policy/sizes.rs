//! Chooses the sizes of batches and cycles, and changes them when progress is slow.

use super::payoff::{has_budget, is_costly, matvec_cost};
use super::queue::Group;
use super::situation::{Round, Situation};
use crate::kernels::Block;
use crate::method::SLOW_CYCLES;
use crate::options::{Method, Preconditioner};
use crate::problem::Description;
use crate::scalar::{Precision, Scalar};
use crate::strategy::{Deflation, MethodKind, Plan, Sample, Sizes, TransformKind};

/// The most systems in a batch whose residuals are unrelated. Each holds a basis vector and a QR
/// factorisation, and at 32 those rival the cycle's own 100 directions.
pub const MOST_SYSTEMS: usize = 32;
/// The widest block of `auto`. The kernels turn from memory-bound to compute-bound there.
pub const MOST_SOURCES: usize = 8;
/// The true residuals that are computed at once. A sparse product gains little from a wider block.
pub const CHECKED_AT_ONCE: usize = 8;
/// Above this many rows, a short recurrence solves one stored Hermitian system in 0.6 to 0.9 of the time of
/// recycled polynomial cycles. Below, the gain is too small to give up the recycle space.
pub const MANY_ROWS: usize = 10_000;
/// Without `max_memory`, the sizes shrink to stay within this, but only while they remain efficient.
pub const MODEST_MEMORY: u64 = 2 << 30;
/// Below this factor on the usual sizes, narrower batches cost fewer matvecs than shorter cycles.
pub const NARROW_SCALE: f64 = 0.4;
/// Below this one, a cycle keeps nothing and may have a single step. That is slow, but better than a refusal.
pub const BARE_SCALE: f64 = 0.03;

/// Making a Lanczos vector orthogonal to one earlier vector takes this many real operations for each row.
const REORTHOGONALISATION_COST: f64 = 4.0;

/// The new directions and the recycled vectors of a cycle that is to save matvecs.
const THOROUGH: (f64, f64) = (100.0, 40.0);
/// The same where matvecs are cheap, and a large basis would cost more time than it saves.
const LIGHT: (f64, f64) = (40.0, 18.0);
/// With a wide block or a low degree, each system would restart after few matvecs. The cycle then grows towards
/// as many matvecs for each system as a thorough one has, as far as these bytes allow.
const LIGHT_CYCLE_BYTES: usize = 5 << 20;
/// The recycled vectors beside a factor, which leaves few slow modes.
const RECYCLED_WITH_FACTOR: f64 = 12.0;
/// The same for unrelated systems and a complete factor, with which each step gains a digit or so.
const SHORT: (f64, f64) = (12.0, 3.0);
/// With a complete factor, a cycle is longer as far as these bytes allow: for unrelated systems, and for
/// shared sources. A restart costs more than passes over short vectors.
const FACTORED_CYCLE_BYTES: [usize; 2] = [1 << 20, 64 << 20];
/// A cycle grows to at most this many directions. Beyond that, its eigenproblem takes seconds.
const LARGEST_CYCLE: f64 = 400.0;
/// Up to this order a slow problem may be finished in one cycle of n directions.
const FULL_CYCLE_ROWS: usize = 1200;

/// Fills in the sizes of a plan, at this factor on the usual ones.
pub fn sized<T: Scalar>(situation: &Situation<T>, mut plan: Plan, scale: f64) -> Plan {
    let (description, recycled) = (situation.description, situation.experience.space.dim());
    let (options, Plan { batch, direct, .. }) = (description.options, plan);
    let is_restarted = plan.strategy.method.is_restarted();
    let is_unwanted = !options.recycle_update && options.recycle_dim == Some(0) && recycled > 0;
    let is_rescaled = matches!(plan.strategy.transform, TransformKind::Rescaled { .. });
    let is_inverted = plan.strategy.transform == TransformKind::ShiftInvert;
    let deflates = matches!(plan.deflation, Deflation::Apply { .. });
    plan.set_aside = (deflates || is_restarted && (is_unwanted || is_rescaled)).then_some(recycled);
    let is_double = description.precision == Precision::Double;
    plan.in_place = situation.group().is_blank && is_double && direct.is_none() && !is_restarted;

    let sources = batch.sources.max(plan.deflation.rank());
    let steps = (stretch(description, &plan, sources) * scale).ceil() as usize;
    let steps = options.cycle_length.unwrap_or(steps).min(256);
    let checked = match plan.strategy.method.is_lanczos() {
        _ if direct.is_some() => 1,
        true if scale < NARROW_SCALE => 1,
        // A cheap callback gains nothing from a block, so the check should add little to the workspace.
        true if !(description.stored || is_costly(description)) => {
            batch.systems.min(2).max(batch.systems / 6)
        }
        _ => batch.systems,
    };
    let block = sources.max(checked.min(CHECKED_AT_ONCE));
    let keeps_basis = can_keep_basis(description, &plan);
    let kept = match situation.needs_whole_basis {
        true => affordable_vectors::<T>(description),
        false => kept_vectors::<T>(description),
    };
    let kept = (kept * scale) as usize;
    let samples = Sample::kinds(is_inverted).len() * sources;
    plan.sizes = Sizes {
        scale,
        sources,
        formed: direct.map_or(batch.systems, |reduced| {
            description.matrices() * reduced.sums * batch.columns + samples
        }),
        block,
        refresh_block: block,
        width: 1,
        rank: 1,
        steps,
        directions: steps,
        reorthogonalised: if keeps_basis { kept.min(description.rows + 2 * sources) } else { 0 },
        // A short recurrence leaves the recycle space alone, unless it needs the memory.
        inherited: if scale > NARROW_SCALE || !options.recycle_update { recycled } else { 0 },
        ..Sizes::default()
    };
    if is_restarted {
        plan.sizes = cycle_sizes(description, &plan, recycled, scale);
        plan.strategy.mixed &= plan.set_aside.is_none() && !plan.shares_sources();
    }
    // Deflation and residual replacement need the solutions of the transformed systems.
    plan.from_preimages =
        is_inverted && description.mass && !(plan.strategy.mixed || plan.set_aside.is_some());
    plan
}

/// The steps that a short recurrence takes between two updates of the solutions. They are fewer in a block,
/// and where there are few vectors to update. A shift's small work grows with the square of their number.
fn stretch(description: &Description, plan: &Plan, sources: usize) -> f64 {
    let useful = match plan.direct {
        Some(reduced) => 8 * (1 + reduced.sums),
        // A budget of cycles must buy as many steps as it can.
        None if has_budget(description.options) || !plan.strategy.method.is_lanczos() => usize::MAX,
        None => sources * (plan.batch.shifts + 2).max(8),
    };
    f64::min(useful as f64, 32.0 / (sources as f64).sqrt())
}

/// The vectors that a Hermitian iteration keeps. Loss of orthogonality can cost many times the steps, so they are
/// kept until the work on them equals a matvec that is known to be costly, and as far as half of the memory allows.
fn kept_vectors<T: Scalar>(description: &Description) -> f64 {
    let Some(cost) = description.cost.filter(|_| is_costly(description)) else { return 0.0 };
    let worthwhile = cost / (REORTHOGONALISATION_COST * description.arithmetic());
    worthwhile.min(affordable_vectors::<T>(description))
}

/// With a kept basis the recurrence is right only for an exactly Hermitian A, which must be declared or checked.
fn can_keep_basis(description: &Description, plan: &Plan) -> bool {
    plan.strategy.method.is_lanczos()
        && plan.direct.is_none()
        && (description.options.verify || description.hermitian.is_some())
}

/// The vectors that fit in half of the memory.
fn affordable_vectors<T: Scalar>(description: &Description) -> f64 {
    let bytes = description.memory.limit.unwrap_or(MODEST_MEMORY) as f64;
    0.5 * bytes / Block::<T>::column_bytes(description.memory.rows) as f64
}

/// Whether a Lanczos process should start again and keep its whole basis, with which it ends in n steps. It
/// does so once it has spent as much as that would take, and expects to need over n steps more.
pub fn should_keep_basis<T: Scalar>(situation: &Situation<T>, round: &Round<T>) -> bool {
    let (description, plan) = (situation.description, &round.plan);
    let (rows, matvecs) = (description.rows as f64, round.matvecs as f64);
    let orthogonalisation = 0.5 * rows * REORTHOGONALISATION_COST * description.arithmetic();
    can_keep_basis(description, plan)
        && plan.deflation == Deflation::None
        && !(situation.needs_whole_basis || has_budget(description.options))
        && rows <= affordable_vectors::<T>(description)
        && matvecs >= rows * (1.0 + orthogonalisation / matvec_cost(description))
        && round.forecast() * matvecs > rows * round.work
}

/// The sizes of a restarted method, for a recycle space that has `recycled` vectors now.
fn cycle_sizes(description: &Description, plan: &Plan, recycled: usize, mut scale: f64) -> Sizes {
    let (Plan { strategy, batch, sizes, .. }, options) = (plan, description.options);
    let rows = strategy.order(description).max(1);
    let is_collinear = strategy.method == MethodKind::CollinearFom;
    let recycled = if is_collinear || plan.set_aside.is_some() { 0 } else { recycled };
    let rank = rows.min(match batch.systems {
        _ if is_collinear => sizes.sources,
        systems if strategy.is_pooled() => systems * (1 + usize::from(plan.real)),
        systems => systems.min(MOST_SYSTEMS),
    });
    let width = if strategy.method.is_block_arnoldi() { rank } else { rank.min(MOST_SOURCES) };
    let (directions, dim) = usual_cycle(description, plan, width);
    if scale == 1.0 && plan.factor() == Preconditioner::None && options.recycle_dim.is_none() {
        // A larger space than usual shows that the cycles had to grow, so start at that size.
        let grown = (recycled as f64 / dim).log2().round().exp2();
        scale = grown.clamp(1.0, LARGEST_CYCLE / directions);
    }
    // With fewer block steps, a cycle would be little more than steepest descent.
    let least = if plan.factor() == Preconditioner::Lu { 3 } else { 4 };
    let least = if scale < BARE_SCALE { 1 } else { least };
    let directions = ((directions * scale) as usize).max(least * width).next_multiple_of(width);
    let directions = options.cycle_length.map_or(directions, |steps| steps.saturating_mul(width));
    let dim = options.recycle_dim.unwrap_or((dim * scale) as usize).min(rows);
    let adapts = options.method == Method::Auto && options.recycle_update && scale >= BARE_SCALE;
    // With a small real matrix, eight columns cost little more than four.
    let is_wide = description.real_operator && !description.complex && rows <= MANY_ROWS;
    let refreshed = if is_wide && scale > NARROW_SCALE { 8 } else { 4 };
    let block = sizes.block.max(width);
    Sizes {
        scale,
        block,
        refresh_block: if scale >= NARROW_SCALE { block.max(refreshed) } else { block },
        width,
        rank,
        steps: options.cycle_length.unwrap_or(usize::MAX).min(2 * rows),
        directions: directions.min(rows),
        recycled: if options.recycle_update || plan.set_aside.is_some() { dim } else { 0 },
        inherited: match options.recycle_dim {
            Some(0) => 0,
            None if options.recycle_update && scale < 1.0 => recycled.min(dim),
            _ => recycled,
        },
        last_steps: if adapts && !is_collinear && !plan.real { width } else { 0 },
        ..*sizes
    }
}

/// The usual numbers of new directions and of recycled vectors.
fn usual_cycle(description: &Description, plan: &Plan, width: usize) -> (f64, f64) {
    let (strategy, pool) = (plan.strategy, 4.0 * plan.batch.systems as f64);
    let columns_in =
        |bytes: usize| (bytes / (8 * description.parts() * description.rows.max(1))) as f64;
    match plan.factor() {
        Preconditioner::Lu if plan.batch.systems == plan.batch.sources => {
            (columns_in(FACTORED_CYCLE_BYTES[0]).clamp(SHORT.0, THOROUGH.0), SHORT.1)
        }
        Preconditioner::Lu if strategy.transform == TransformKind::ShiftInvert => {
            let columns = columns_in(FACTORED_CYCLE_BYTES[1]).max(8.0 * width as f64);
            // A restart costs many steps, and directions that take no more memory than the factor add little to each.
            let beside_factor =
                columns_in(strategy.preconditioner.bytes as usize).min(2.0 * THOROUGH.0);
            (columns.clamp(LIGHT.0, THOROUGH.0).max(beside_factor), RECYCLED_WITH_FACTOR)
        }
        // A pooled search space should seldom have to restart.
        _ if strategy.is_pooled() => (pool.clamp(THOROUGH.0, LARGEST_CYCLE), THOROUGH.1),
        _ if strategy.transform.degree() > 1 && matvec_cost(description).is_finite() => {
            let wanted = THOROUGH.0 * width as f64 / strategy.transform.degree() as f64;
            (wanted.min(columns_in(LIGHT_CYCLE_BYTES)).clamp(LIGHT.0, THOROUGH.0), LIGHT.1)
        }
        Preconditioner::None => THOROUGH,
        _ => (LIGHT.0, RECYCLED_WITH_FACTOR),
    }
}

/// Returns other sizes for a round, if its progress calls for them.
pub fn adapted<T: Scalar>(description: &Description, round: &Round<T>) -> Option<Sizes> {
    let (options, plan) = (description.options, &round.plan);
    let (Plan { strategy, sizes, .. }, rows) = (*plan, plan.strategy.order(description));
    let is_free = options.method == Method::Auto && options.cycle_length.is_none();
    let may_change = is_free && strategy.method.is_restarted() && sizes.directions < rows;
    let recent = round.history.get(round.resized_at?..).filter(|_| may_change)?;
    let (left, spent) = (recent.last()?.1, round.matvecs as usize / strategy.transform.degree());
    let fall = |cycles: usize| Some(recent.iter().nth_back(cycles)?.1 - left);
    let [is_slow, is_stuck] =
        [0.5, 0.999].map(|factor| fall(SLOW_CYCLES).is_some_and(|fall| fall < -libm::log(factor)));
    let to_go = fall(1).map_or(0.0, |fall| left / fall.max(0.0)) * sizes.directions as f64;
    let scaled = |scale| cycle_sizes(description, plan, sizes.inherited, scale);
    let kept = (kept_vectors::<T>(description) as usize).min(rows).min(FULL_CYCLE_ROWS);
    if round.is_lossless && kept > sizes.directions {
        // Restarts lose orthogonality as a short recurrence does, which a costly operator cannot afford.
        let is_far = to_go > (SLOW_CYCLES * sizes.directions) as f64;
        is_far.then_some(Sizes { directions: kept, ..sizes })
    } else if round.is_lossless && !is_stuck && spent <= rows + rows / 8 {
        // Long cycles only cost time, until more than n directions show that rounding does lose something.
        let is_long = sizes.scale >= 1.0 && strategy.transform == TransformKind::None && kept == 0;
        (is_slow && is_long).then(|| scaled(0.2))
    } else if rows <= FULL_CYCLE_ROWS && 2 * spent >= rows && to_go > rows as f64 {
        // Without restarts n directions always suffice. Waiting for half as many bounds the waste.
        Some(Sizes { directions: rows, ..sizes })
    } else {
        let doubled = 2.0 * sizes.scale * usual_cycle(description, plan, sizes.width).0;
        (is_slow && doubled <= LARGEST_CYCLE).then(|| scaled(2.0 * sizes.scale))
    }
}

/// The width that splits a group into equal batches of at most `most` sources.
pub fn equal_width<T: Scalar>(group: &Group<T>, most: usize) -> usize {
    group.sources().div_ceil(group.sources().div_ceil(most))
}
