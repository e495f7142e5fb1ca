//! Decides whether sums and projections are formed directly, without the solutions.
//!
//! That is possible where one Krylov space serves all shifts of a source. Otherwise, or where it is cheaper, the
//! solver forms the solutions for one window of systems at a time, checks them, and adds them to the output.

use super::facts::Facts;
use super::memory;
use super::sizes::MAX_SYSTEMS;
use crate::problem::{Description, ReducedOutput};
use crate::scalar::Scalar;
use crate::strategy::TransformKind;

/// The output, if a method with this transform should form it directly. Besides the cases of [`required_direct`],
/// projections are formed directly wherever that costs nothing extra.
pub fn direct<T: Scalar>(facts: &Facts<T>, transform: TransformKind) -> Option<ReducedOutput> {
    let is_free = transform == TransformKind::None && !facts.description.has_shift_tolerances;
    required_direct(facts).or(possible_direct(facts).filter(|it| it.sums == 0 && is_free))
}

/// The output, if forming it directly is worth giving up the polynomial and deflation, and a second Lanczos pass for
/// sums. That is so if the shifts of a source do not fit in one window, since each window repeats the solve. It is
/// also so under shift-invert, where checking each solution would take far more matvecs than the solve.
pub fn required_direct<T: Scalar>(facts: &Facts<T>) -> Option<ReducedOutput> {
    let Description { options, has_shift_tolerances, .. } = *facts.description;
    let (shifts, window) = (facts.group.shifts_of_first_source(), memory::window(facts.situation));
    let is_inverted = facts.base.transform == TransformKind::ShiftInvert && !has_shift_tolerances;
    let is_named = facts.base.transform.degree() > 1 && options.polynomial_degree.is_some();
    possible_direct(facts).filter(|_| !(facts.is_frozen || is_named)).filter(|reduced| {
        let most = if reduced.sums > 0 { window } else { window.min(MAX_SYSTEMS) };
        // Checking a sum takes one vector per matrix of the family, so many sums save nothing.
        let takes_fewer_vectors = facts.description.matrix_count() * reduced.sums < shifts;
        takes_fewer_vectors && (is_inverted || shifts > most)
    })
}

/// The output, if the method could form it directly. Once a window has been opened, the rest of the solve uses windows
/// too.
fn possible_direct<T: Scalar>(facts: &Facts<T>) -> Option<ReducedOutput> {
    let is_named = facts.description.options.method.is_hermitian() && facts.can_use_lanczos;
    let shares_space = facts.will_share_space || is_named && facts.has_many_shifts;
    facts.description.reduced.filter(|_| facts.situation.window == 0 && shares_space)
}
