//! Decides when a double-precision solver uses single precision.
//!
//! There are two ways. *Mixed* precision stores the basis of a restarted method in single precision, which nearly
//! halves the time of the passes over it, and takes a few per cent more matvecs to replace the residuals by true
//! ones. Replaced residuals are no longer collinear, so shifts that share a source use *relaxed* precision instead:
//! their last steps call the host's single-precision operator.

use super::experience::Experience;
use super::facts::Facts;
use super::matvec_cost::has_ample_budget;
use crate::options::{PrecisionMode, Preconditioner};
use crate::problem::{Choice, Description, PreconditionerRole};
use crate::scalar::{Precision, Scalar};
use crate::strategy::Preconditioning;

/// Below this many rows the small matrices take most of the time, and mixed precision saves little.
const MIN_ROWS: usize = 2000;
/// Above this many real operations per row, the extra matvecs cost as much as the faster passes save.
const MAX_MATVEC_COST: f64 = 5000.0;

/// Whether the options and the experience allow single precision in either way.
pub fn allows_single<T>(description: &Description, experience: &Experience<T>) -> bool {
    let options = description.options;
    let automatic = options.method.is_adaptive()
        && options.verify
        && options.max_cycles.is_none()
        && has_ample_budget(description);
    // The host's single-precision operator may be wrong, so the budget must allow every result to be checked.
    description.precision == Precision::Double
        && (has_ample_budget(description) || !description.single_operator)
        && !experience.single_precision.is_barred()
        && options.precision.map_or(automatic, |asked| asked == PrecisionMode::Mixed)
}

/// Whether the last steps on shared sources may call the host's single-precision operator.
pub fn is_relaxed<T: Scalar>(facts: &Facts<T>) -> bool {
    facts.description.single_operator
        && !facts.barred.contains(Choice::MixedPrecision)
        && allows_single(facts.description, facts.situation.experience)
}

/// Whether a restarted method should store its basis in single precision.
pub fn is_mixed<T: Scalar>(facts: &Facts<T>) -> bool {
    allows_single(facts.description, facts.situation.experience)
        && can_mix(facts)
        && (facts.description.options.precision.is_some() || mixing_saves_time(facts))
}

/// Whether mixed precision would be safe. These limits hold even for `precision=mixed`.
fn can_mix<T: Scalar>(facts: &Facts<T>) -> bool {
    let options = facts.description.options;
    // Single precision cannot tell a singular matrix from a nearly singular one.
    let is_risky = facts.barred.contains(Choice::MixedPrecision) || facts.group.state.singular;
    // The recycle space is stored in the basis, and the host has asked for it to stay unchanged.
    let preserves_space =
        !options.recycle_update && (facts.is_frozen || options.recycle_dim == Some(0));
    let is_linearised = facts.base.is_linearised(facts.description);
    !(is_risky || preserves_space || facts.base.is_pooled() || is_linearised)
}

/// Whether the faster passes over the basis would outweigh the extra matvecs.
fn mixing_saves_time<T: Scalar>(facts: &Facts<T>) -> bool {
    let (description, experience) = (facts.description, &facts.situation.experience);
    let Description { options, rows, cost, has_stored_matrix, single_operator, .. } = *description;
    let Preconditioning { factor, role, .. } = facts.base.preconditioner;
    // The extra matvecs are a large fraction of a short solve, which is too great a risk if their cost is unknown.
    let is_cheap = cost
        .map_or(!experience.was_short, |cost| cost <= MAX_MATVEC_COST * description.flop_factor());
    // With an inverse there are too few steps to gain from.
    let inverts = role == PreconditionerRole::Inverse || factor == Preconditioner::Lu;
    // A single Hermitian system may converge only by exhausting the Krylov space. Replacing its residual forces a
    // restart, which would lose that progress.
    let is_single_system = facts.group.sources() == 1 && experience.space.dim() == 0;
    let may_exhaust =
        facts.can_use_lanczos && is_single_system && facts.base.transform.degree() == 1;
    options.recycle_dim != Some(0)
        && (single_operator || rows >= MIN_ROWS && (is_cheap || has_stored_matrix))
        && !(facts.has_many_shifts || inverts || may_exhaust)
}
