//! Decides how many sources share one Lanczos process.
//!
//! A block of w sources multiplies the solver's work on each vector by w. It saves matvecs only by resolving
//! the lowest eigenvalues together, at best by the factor √w. So it needs a heavy operator and a spectrum with
//! few small eigenvalues. The first is estimated beforehand, and the second shows in how a block converges.

use super::payoff::{has_budget, is_costly, matvec_cost};
use super::situation::{Round, Situation};
use super::sizes::equal_width;
use crate::scalar::Scalar;
use crate::strategy::{Footprint, Plan};

/// The operations for each real number that one more column adds to a matvec: for the process, and for
/// each shift.
const COLUMN_COST: [f64; 2] = [10.0, 0.5];
/// A narrower block saves too little to beat the tuned process for one vector.
const WIDTHS: [usize; 2] = [3, 16];
/// A shift without long vectors still has its recurrences, which cost as much as this many rows.
const RECURRENCE_ROWS: f64 = 200.0;
/// The most pairs of a source and a shift in a block if matvecs are all that counts.
const MOST_PAIRS: f64 = 1024.0;
/// A block has paid if the second half of its digits took at most this share of its work.
const SUPERLINEAR: f64 = 0.35;

/// The sources in the next round. The time per source is about (cost + w·column)/√w, which is least where
/// both terms are equal.
pub fn width<T: Scalar>(situation: &Situation<T>, is_direct: bool) -> usize {
    let (description, group) = (situation.description, situation.group());
    let (shifts, rows) = (group.shifts_of_leader() as f64, description.rows.max(1) as f64);
    let updated = if is_direct { 1.0 + shifts * RECURRENCE_ROWS / rows } else { shifts };
    let column = description.parts() as f64 * (COLUMN_COST[0] + COLUMN_COST[1] * updated);
    let cost = matvec_cost(description);
    // A stencil is often a product of two, so its work grows at least as the root of its entries.
    let estimate = |entries: f64| cost.min(4.0 * description.parts() as f64 * entries.sqrt());
    let best = match situation.stencil_entries.map_or(cost, estimate) {
        f64::INFINITY => MOST_PAIRS / shifts,
        cost => cost / column,
    };
    let has_failed = situation.experience.blocks.is_barred() && !is_costly(description);
    let pays = group.has_common_shifts && !has_failed && best.round() as usize >= WIDTHS[0];
    // Equal batches round the width down, but must not take it below the least.
    let least = group.sources().div_ceil((group.sources() / WIDTHS[0]).max(1));
    if pays { equal_width(group, (best as usize).min(WIDTHS[1])).max(least) } else { 1 }
}

/// Whether the plan has a block only because a callback was assumed to be heavy.
pub fn needs_stencil<T: Scalar>(situation: &Situation<T>, plan: &Plan) -> bool {
    let (description, dim) = (situation.description, situation.experience.space.dim());
    let is_assumed = description.cost.is_none() && !has_budget(description.options);
    is_block(plan)
        && is_assumed
        && situation.stencil_entries.is_none()
        && situation.fits(&Footprint::checking::<T>(description, 1).beside_space(dim))
}

fn is_block(plan: &Plan) -> bool {
    plan.strategy.method.is_lanczos() && plan.batch.sources > 1
}

/// Bars blocks for some solves if this one has converged no faster at the end than at the start. The first cycle
/// does not count, since it gains its digits quickly at any width.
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
