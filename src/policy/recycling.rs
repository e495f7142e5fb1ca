//! Decides how much of an inherited recycle space is worth keeping. An unsuitable space costs matvecs, and so does
//! each vector whose image must be recomputed for a new operator.

use super::facts::Facts;
use crate::options::{Method, Options};
use crate::recycle::Extraction;
use crate::scalar::Scalar;
use crate::strategy::{MethodKind, TransformKind};

/// If shift-invert needs at most this many steps, updating the recycle space would take more than the solve.
const FEW_STEPS: f64 = 8.0;

/// An inherited space is kept only if it holds a slow mode: A + σM must shrink one of its vectors to this fraction of
/// ‖A‖. The fraction is smaller where the space can also do harm, and zero drops the space.
pub fn slow_mode_threshold<T: Scalar>(
    facts: &Facts<T>,
    method: MethodKind,
    extraction: Extraction,
) -> f64 {
    let is_shared = facts.has_many_shifts && facts.base.is_shift_invariant(facts.description);
    let steps = facts.situation.experience.steps[facts.base.preconditioner.factor as usize];
    match facts.base.transform {
        TransformKind::ShiftInvert if steps.is_some_and(|steps| steps <= FEW_STEPS) => 0.0,
        // These residuals stay collinear only if the space starts empty.
        _ if is_shared && method.is_galerkin() && extraction == Extraction::Ritz => 0.0,
        // The space makes the residuals of a source independent, which widens the block.
        _ if is_shared => 0.01,
        kind if kind.solves_for_x() && method != MethodKind::ProjectedGmres => 0.3,
        // The projected method projects the space out for every shift, and a transform makes its images costly.
        _ => 0.1,
    }
}

/// Whether the solver may shrink the recycle space while the operator keeps changing.
pub fn may_shrink(options: &Options) -> bool {
    options.method == Method::Auto && options.recycle_dim.is_none()
}

/// The vectors to keep after this many directions on an operator that had changed. The next operator will probably
/// differ too, and updating a vector costs as much as a direction. So the update may take half as long as this solve.
pub fn affordable_dim(directions: u64) -> usize {
    (directions / 2) as usize
}
