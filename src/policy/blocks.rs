//! Decides how many sources share one Lanczos process.
//!
//! A block of w sources multiplies the solver's work on each vector by w. It saves matvecs only by resolving the
//! lowest eigenvalues together, and at best by the factor √w. So it needs a costly operator, and a spectrum with few
//! small eigenvalues. The cost is estimated beforehand: Wilson fermions in four dimensions qualify, and a five-point
//! stencil does not. The spectrum shows in whether the convergence of a block speeds up.

use super::matvec_cost::{has_budget, is_costly, matvec_cost};
use super::situation::{Round, Situation};
use super::sizes::equal_width;
use crate::scalar::Scalar;
use crate::strategy::{Footprint, Plan};

/// The operations per real number that one more column in the block adds to each matvec, in the Lanczos process.
const COLUMN_COST: f64 = 10.0;
/// The operations that the column adds in the updates of each shift.
const COLUMN_COST_PER_SHIFT: f64 = 0.5;
/// A narrower block saves too little to beat the specialised process for one vector.
const MIN_WIDTH: usize = 3;
const MAX_WIDTH: usize = 16;
/// A shift whose solution is not formed still has its recurrences, which cost as much as updating this many rows.
const RECURRENCE_ROWS: f64 = 200.0;
/// The most pairs of a source and a shift in a block, if only the number of matvecs matters.
const MAX_PAIRS: f64 = 1024.0;
/// A block was worthwhile if the second half of its digits took at most this fraction of its work.
const SUPERLINEAR: f64 = 0.35;

/// The number of sources in the next round. With a matvec of this `cost`, the time per source is about (cost +
/// w·column)/√w, which is least where the two terms are equal.
pub fn width<T: Scalar>(situation: &Situation<T>, is_direct: bool) -> usize {
    let (description, group) = (situation.description, situation.group());
    let (shifts, rows) = (group.shifts_of_first_source() as f64, description.rows.max(1) as f64);
    let updated = if is_direct { 1.0 + shifts * RECURRENCE_ROWS / rows } else { shifts };
    let column = description.parts() as f64 * (COLUMN_COST + COLUMN_COST_PER_SHIFT * updated);
    let cost = matvec_cost(description);
    // A stencil is often applied as the product of two smaller ones, so its work may be as low as the square root of
    // its entries.
    let estimate = |entries: f64| cost.min(4.0 * description.parts() as f64 * entries.sqrt());
    let best = match situation.stencil_entries.map_or(cost, estimate) {
        f64::INFINITY => MAX_PAIRS / shifts,
        cost => cost / column,
    };
    let has_failed = situation.experience.blocks.is_barred() && !is_costly(description);
    let is_worthwhile =
        group.has_common_shifts && !has_failed && best.round() as usize >= MIN_WIDTH;
    // Splitting the group into equal batches rounds the width down, but must not take it below the minimum.
    let least = group.sources().div_ceil((group.sources() / MIN_WIDTH).max(1));
    if is_worthwhile { equal_width(group, (best as usize).min(MAX_WIDTH)).max(least) } else { 1 }
}

/// Whether the plan has a block only because of the assumed cost of a callback. One matvec then counts the entries in
/// a column of A, for a better estimate.
pub fn needs_stencil<T: Scalar>(situation: &Situation<T>, plan: &Plan) -> bool {
    let (description, dim) = (situation.description, situation.experience.space.dim());
    let is_assumed = description.cost.is_none() && !has_budget(description.options);
    is_block(plan)
        && is_assumed
        && situation.stencil_entries.is_none()
        && situation.fits(&Footprint::checking::<T>(description, 1).with_recycle_space(dim))
}

fn is_block(plan: &Plan) -> bool {
    plan.strategy.method.is_lanczos() && plan.batch.sources > 1
}

/// Bars blocks for some solves if the convergence of this block has not sped up enough. The first cycle does not
/// count, since it gains its digits quickly at any width.
pub fn record_round<T: Scalar>(situation: &mut Situation<T>, round: &Round<T>) {
    let Some(&(first_work, first)) = round.history.get(1) else { return };
    let half = 0.5 * first;
    let Some(&[(start, before), (end, after)]) =
        round.history[1..].windows(2).find(|it| it[1].1 <= half)
    else {
        return;
    };
    let halfway = start + (end - start) * (before - half) / (before - after);
    if is_block(&round.plan) && round.work - halfway > SUPERLINEAR * (round.work - first_work) {
        situation.experience.blocks.record_failure();
    }
}
