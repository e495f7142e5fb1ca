//! Decides what a matvec is assumed to cost, and therefore whether a solve aims for the least time or for the fewest
//! matvecs.
//!
//! The solver can spend matvecs to save its own work on the basis, or the reverse. Costs are in floating-point
//! operations per row. The constants are for real arithmetic, and count four times as much in a complex solver.

use crate::options::Options;
use crate::problem::Description;

/// A callback of unknown cost is assumed to be a stencil of this cost. The methods for a cheap operator take no more
/// matvecs than CG or BiCGStab usually would, so a costlier operator loses little by the assumption.
const STENCIL_COST: f64 = 100.0;
/// From this cost on, the matvecs that a long basis saves outweigh the work of orthogonalising it.
const HIGH_COST: f64 = 800.0;
/// With a smaller budget per system, no matvecs are spent on a polynomial, on mixed precision or on timing.
const AMPLE_BUDGET: u64 = 2000;

/// Whether the host has limited the matvecs or the cycles.
pub fn has_budget(options: &Options) -> bool {
    options.max_matvecs.is_some() || options.max_cycles.is_some()
}

/// The cost of a matvec. If the cost is unknown and the host has set a budget, it is infinite, because the budget
/// suggests that only matvecs matter to the host.
pub fn matvec_cost(description: &Description) -> f64 {
    let assumed = if has_budget(description.options) { f64::INFINITY } else { STENCIL_COST };
    description.cost.unwrap_or(assumed * description.flop_factor())
}

/// Whether saving matvecs matters more than the solver's own work.
pub fn is_costly(description: &Description) -> bool {
    matvec_cost(description) >= HIGH_COST * description.flop_factor()
}

/// Whether the solve aims for the fewest matvecs, because they are costly or must stay within a budget.
pub fn minimises_matvecs(description: &Description) -> bool {
    is_costly(description) || has_budget(description.options)
}

/// Whether the budget leaves room for extra matvecs that save other work.
pub fn has_ample_budget(description: &Description) -> bool {
    description.budget_per_system >= AMPLE_BUDGET
}
