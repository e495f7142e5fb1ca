//! Chooses the sizes of batches and cycles, and changes them when progress is slow.

use super::matvec_cost::{has_budget, is_costly, matvec_cost};
use super::queue::Group;
use super::situation::{Round, Situation};
use crate::kernels::Block;
use crate::method::PROGRESS_CYCLES;
use crate::options::{Method, Preconditioner};
use crate::problem::Description;
use crate::scalar::{Precision, Scalar};
use crate::strategy::{Deflation, MethodKind, Plan, Sample, Sizes, TransformKind};

/// The most systems in a batch whose residuals are unrelated. Each holds a basis vector and a QR factorisation, and
/// 32 of those cost about as much as the cycle's own 100 directions.
pub const MAX_SYSTEMS: usize = 32;
/// The widest block of a restarted method under `auto`. At this width the kernels stop being limited by memory
/// traffic.
pub const MAX_SOURCES: usize = 8;
/// The number of true residuals that are computed at once. A sparse product gains little from a wider block.
pub const CHECKED_AT_ONCE: usize = 8;
/// The images of at least this many recycled vectors are recomputed at once, if memory allows.
const REFRESHED_AT_ONCE: usize = 4;
/// Above this many rows, a short recurrence solves one stored Hermitian system in 0.6 to 0.9 of the time of
/// recycled polynomial cycles. Below, the gain is too small to give up the recycle space.
pub const MANY_ROWS: usize = 10_000;
/// Without `max_memory`, the sizes shrink to stay within this many bytes, but no further than [`NARROW_SCALE`].
pub const MEMORY_TARGET: u64 = 2 << 30;
/// A scale is a factor on the usual sizes. Below this scale, narrower batches cost fewer matvecs than shorter cycles.
pub const NARROW_SCALE: f64 = 0.4;
/// Below this scale, a cycle recycles nothing and may have a single step. That is slow, but better than a refusal.
pub const NO_RECYCLING_SCALE: f64 = 0.03;

/// Making a Lanczos vector orthogonal to one earlier vector takes this many real operations per row.
const REORTHOGONALISATION_COST: f64 = 4.0;

/// The number of new directions and the number of recycled vectors in a cycle.
#[derive(Clone, Copy)]
struct Cycle {
    directions: f64,
    recycled: f64,
}

/// The cycle that aims for the fewest matvecs.
const LONG_CYCLE: Cycle = Cycle { directions: 100.0, recycled: 40.0 };
/// The cycle on a polynomial. Matvecs are cheap there, so a large basis would cost more time than it saves.
const POLYNOMIAL_CYCLE: Cycle = Cycle { directions: 40.0, recycled: 18.0 };
/// The cycle with a factor. A factor leaves few slow modes to recycle.
const FACTOR_CYCLE: Cycle = Cycle { directions: 40.0, recycled: 12.0 };
/// The cycle for unrelated systems with a complete factor, with which each step gains about a digit.
const SHORT_CYCLE: Cycle = Cycle { directions: 12.0, recycled: 3.0 };
/// A restart costs more than passes over a small basis. So those three cycles grow towards [`LONG_CYCLE`] while their
/// directions fit in these bytes: on a polynomial, for unrelated systems with a complete factor, and under
/// shift-invert.
const POLYNOMIAL_CYCLE_BYTES: usize = 5 << 20;
const SHORT_CYCLE_BYTES: usize = 1 << 20;
const SHIFT_INVERT_CYCLE_BYTES: usize = 64 << 20;
/// Under shift-invert a restart costs many steps, and a basis that is no larger than the factors adds little to the
/// time of a step. So the cycle may also be as large as the factors, up to this many directions.
const MAX_SHIFT_INVERT_DIRECTIONS: f64 = 200.0;
/// A cycle grows to at most this many directions. Beyond that, its eigenproblem takes seconds.
const MAX_DIRECTIONS: f64 = 400.0;
/// Up to this order, a slow problem may be finished in one cycle of n directions.
const FULL_CYCLE_ROWS: usize = 1200;

/// Fills in the sizes of a plan at this scale, and the parts of the plan that depend on them.
pub fn sized<T: Scalar>(situation: &Situation<T>, mut plan: Plan, scale: f64) -> Plan {
    let (description, recycled) = (situation.description, situation.experience.space.dim());
    let (options, Plan { batch, direct_output, .. }) = (description.options, plan);
    let is_restarted = plan.strategy.method.is_restarted();
    let is_unwanted = !options.recycle_update && options.recycle_dim == Some(0) && recycled > 0;
    let is_rescaled = matches!(plan.strategy.transform, TransformKind::Rescaled { .. });
    let is_inverted = plan.strategy.transform == TransformKind::ShiftInvert;
    let deflates = matches!(plan.deflation, Deflation::Apply { .. });
    // A deflated round needs the recycle space unchanged, and a rescaled one iterates on another operator.
    plan.set_aside = (deflates || is_restarted && (is_unwanted || is_rescaled)).then_some(recycled);
    let is_double = description.precision == Precision::Double;
    plan.in_place = situation.group().can_work_in_place
        && is_double
        && direct_output.is_none()
        && !is_restarted;

    let sources = batch.sources.max(plan.deflation.rank());
    let steps = (steps_per_update(description, &plan, sources) * scale).ceil() as usize;
    let steps = options.cycle_length.unwrap_or(steps).min(256);
    let checked = match plan.strategy.method.is_lanczos() {
        _ if direct_output.is_some() => 1,
        true if scale < NARROW_SCALE => 1,
        // A cheap callback gains nothing from a block, so the check of the residuals should add little to the
        // workspace.
        true if !(description.has_stored_matrix || is_costly(description)) => {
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
        formed: direct_output.map_or(batch.systems, |reduced| {
            description.matrix_count() * reduced.sums * batch.columns + samples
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
    plan.from_preimages = is_inverted
        && description.has_mass_or_damping
        && !(plan.strategy.mixed || plan.set_aside.is_some());
    plan
}

/// The steps that a short recurrence takes between two updates of the solutions. Each update reads all solutions, so
/// it should be rare. But the steps take one vector each, and the work on the small matrices of a shift grows with
/// the square of their number. So there are fewer steps in a block, and where there are few vectors to update.
fn steps_per_update(description: &Description, plan: &Plan, sources: usize) -> f64 {
    let useful = match plan.direct_output {
        Some(reduced) => 8 * (1 + reduced.sums),
        // Under a limit on cycles, each cycle should take as many steps as it can.
        None if has_budget(description.options) || !plan.strategy.method.is_lanczos() => usize::MAX,
        None => sources * (plan.batch.shifts + 2).max(8),
    };
    f64::min(useful as f64, 32.0 / (sources as f64).sqrt())
}

/// The number of vectors that a Hermitian iteration keeps for reorthogonalisation. Loss of orthogonality can multiply
/// the steps, as it does on kernel matrices. So if matvecs are known to be costly, vectors are kept until the work on
/// them equals one matvec, or until they fill half of the memory.
fn kept_vectors<T: Scalar>(description: &Description) -> f64 {
    let Some(cost) = description.cost.filter(|_| is_costly(description)) else { return 0.0 };
    let worthwhile = cost / (REORTHOGONALISATION_COST * description.flop_factor());
    worthwhile.min(affordable_vectors::<T>(description))
}

/// With reorthogonalisation the recurrence is right only for an exactly Hermitian A. So the host must have declared
/// the symmetry, or the result must be checked.
fn can_keep_basis(description: &Description, plan: &Plan) -> bool {
    plan.strategy.method.is_lanczos()
        && plan.direct_output.is_none()
        && (description.options.verify || description.hermitian.is_some())
}

/// The vectors that fit in half of the memory.
fn affordable_vectors<T: Scalar>(description: &Description) -> f64 {
    let bytes = description.memory.limit.unwrap_or(MEMORY_TARGET) as f64;
    0.5 * bytes / Block::<T>::column_bytes(description.memory.rows) as f64
}

/// Whether a Lanczos process should start again and keep its whole basis, with which it ends in n steps. It does so
/// once it has done as much work as that would take, and is forecast to need over n more steps. For a callback of
/// unknown cost, that is after n + n²/50 steps.
pub fn should_keep_basis<T: Scalar>(situation: &Situation<T>, round: &Round<T>) -> bool {
    let (description, plan) = (situation.description, &round.plan);
    let (rows, matvecs) = (description.rows as f64, round.matvecs as f64);
    let orthogonalisation = 0.5 * rows * REORTHOGONALISATION_COST * description.flop_factor();
    can_keep_basis(description, plan)
        && plan.deflation == Deflation::None
        && !(situation.needs_whole_basis || has_budget(description.options))
        && rows <= affordable_vectors::<T>(description)
        && matvecs >= rows * (1.0 + orthogonalisation / matvec_cost(description))
        && round.forecast() * matvecs > rows * round.work
}

/// The sizes of a restarted method, if the recycle space currently has `recycled` vectors.
fn cycle_sizes(description: &Description, plan: &Plan, recycled: usize, mut scale: f64) -> Sizes {
    let (Plan { strategy, batch, sizes, .. }, options) = (plan, description.options);
    let rows = strategy.order(description).max(1);
    let is_collinear = strategy.method == MethodKind::CollinearFom;
    let recycled = if is_collinear || plan.set_aside.is_some() { 0 } else { recycled };
    let rank = rows.min(match batch.systems {
        _ if is_collinear => sizes.sources,
        systems if strategy.is_pooled() => systems * (1 + usize::from(plan.real)),
        systems => systems.min(MAX_SYSTEMS),
    });
    let width = if strategy.method.is_block_arnoldi() { rank } else { rank.min(MAX_SOURCES) };
    let Cycle { directions, recycled: dim } = usual_cycle(description, plan, width);
    if scale == 1.0 && plan.factor() == Preconditioner::None && options.recycle_dim.is_none() {
        // A larger space than usual shows that the cycles of an earlier solve had to grow, so start at that size.
        let grown = (recycled as f64 / dim).log2().round().exp2();
        scale = grown.clamp(1.0, MAX_DIRECTIONS / directions);
    }
    // With fewer block steps, a cycle would be little more than steepest descent.
    let least = if plan.factor() == Preconditioner::Lu { 3 } else { 4 };
    let least = if scale < NO_RECYCLING_SCALE { 1 } else { least };
    let directions = ((directions * scale) as usize).max(least * width).next_multiple_of(width);
    let directions = options.cycle_length.map_or(directions, |steps| steps.saturating_mul(width));
    let dim = options.recycle_dim.unwrap_or((dim * scale) as usize).min(rows);
    let adapts =
        options.method == Method::Auto && options.recycle_update && scale >= NO_RECYCLING_SCALE;
    let block = sizes.block.max(width);
    Sizes {
        scale,
        block,
        refresh_block: if scale >= NARROW_SCALE { block.max(REFRESHED_AT_ONCE) } else { block },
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

/// The cycle of a plan at scale 1, for a block of this width.
fn usual_cycle(description: &Description, plan: &Plan, width: usize) -> Cycle {
    let (strategy, width) = (plan.strategy, width as f64);
    let columns_in =
        |bytes: usize| (bytes / (8 * description.parts() * description.rows.max(1))) as f64;
    // Each case gives its basic cycle, the directions that it would like, and the most that it may have.
    let (cycle, wanted, most) = match plan.factor() {
        Preconditioner::Lu if plan.batch.systems == plan.batch.sources => {
            (SHORT_CYCLE, columns_in(SHORT_CYCLE_BYTES), LONG_CYCLE.directions)
        }
        Preconditioner::Lu if strategy.transform == TransformKind::ShiftInvert => {
            // A wide block should still get eight steps per cycle.
            let affordable = columns_in(SHIFT_INVERT_CYCLE_BYTES).max(8.0 * width);
            let factor_columns = columns_in(strategy.preconditioner.bytes as usize);
            let wanted = affordable.min(LONG_CYCLE.directions).max(factor_columns);
            (FACTOR_CYCLE, wanted, MAX_SHIFT_INVERT_DIRECTIONS)
        }
        // A search space that all systems share should seldom have to restart.
        _ if strategy.is_pooled() => (LONG_CYCLE, 4.0 * plan.batch.systems as f64, MAX_DIRECTIONS),
        _ if strategy.transform.degree() > 1 && matvec_cost(description).is_finite() => {
            // With a wide block or a low degree, each system would restart after few matvecs. It should get as many
            // as a single system gets in a long cycle.
            let wanted = LONG_CYCLE.directions * width / strategy.transform.degree() as f64;
            (
                POLYNOMIAL_CYCLE,
                wanted.min(columns_in(POLYNOMIAL_CYCLE_BYTES)),
                LONG_CYCLE.directions,
            )
        }
        Preconditioner::None => return LONG_CYCLE,
        _ => return FACTOR_CYCLE,
    };
    Cycle { directions: wanted.clamp(cycle.directions, most), ..cycle }
}

/// Returns other sizes for a round, if its progress calls for them. Progress is *slow* if [`PROGRESS_CYCLES`] cycles
/// have not halved the residual, and *stuck* if they have not reduced it by 0.1%.
pub fn adapted<T: Scalar>(description: &Description, round: &Round<T>) -> Option<Sizes> {
    let (options, plan) = (description.options, &round.plan);
    let (Plan { strategy, sizes, .. }, rows) = (*plan, plan.strategy.order(description));
    let is_free = options.method == Method::Auto && options.cycle_length.is_none();
    let may_change = is_free && strategy.method.is_restarted() && sizes.directions < rows;
    let recent = round.history.get(round.resized_at?..).filter(|_| may_change)?;
    let (left, spent) = (recent.last()?.1, round.matvecs as usize / strategy.transform.degree());
    let fall = |cycles: usize| Some(recent.iter().nth_back(cycles)?.1 - left);
    let [is_slow, is_stuck] = [0.5, 0.999]
        .map(|factor| fall(PROGRESS_CYCLES).is_some_and(|fall| fall < -libm::log(factor)));
    let to_go = fall(1).map_or(0.0, |fall| left / fall.max(0.0)) * sizes.directions as f64;
    let scaled = |scale| cycle_sizes(description, plan, sizes.inherited, scale);
    let kept = (kept_vectors::<T>(description) as usize).min(rows).min(FULL_CYCLE_ROWS);
    if round.is_lossless && kept > sizes.directions {
        // Restarts lose orthogonality as a short recurrence does, which a costly operator cannot afford.
        let is_far = to_go > (PROGRESS_CYCLES * sizes.directions) as f64;
        is_far.then_some(Sizes { directions: kept, ..sizes })
    } else if round.is_lossless && !is_stuck && spent <= rows + rows / 8 {
        // If restarts lose nothing, long cycles only cost time, so a slow round shortens them to a fifth. Once it has
        // taken well over n directions, rounding errors evidently do slow it down, and the rules below apply.
        let is_long = sizes.scale >= 1.0 && strategy.transform == TransformKind::None && kept == 0;
        (is_slow && is_long).then(|| scaled(0.2))
    } else if rows <= FULL_CYCLE_ROWS && 2 * spent >= rows && to_go > rows as f64 {
        // Without restarts, n directions always suffice. Waiting until n/2 have been spent bounds the waste.
        Some(Sizes { directions: rows, ..sizes })
    } else {
        // Otherwise slow progress doubles both the directions and the recycled vectors.
        let doubled = 2.0 * sizes.scale * usual_cycle(description, plan, sizes.width).directions;
        (is_slow && doubled <= MAX_DIRECTIONS).then(|| scaled(2.0 * sizes.scale))
    }
}

/// The width that splits a group into equal batches of at most `most` sources.
pub fn equal_width<T: Scalar>(group: &Group<T>, most: usize) -> usize {
    group.sources().div_ceil(group.sources().div_ceil(most))
}
