//! Decides whether a system starts from its initial guess or from zero.
//!
//! The shifts of a source share one Krylov space only if they all start from zero, so fair guesses can cost more than
//! none. Each guess is given a [`cost`], as a fraction of the cost of a solve from zero. If the costs of a source add
//! up to more than 1, its guesses are set aside. A guess that is set aside stays in x until the solve has a better
//! result.

use super::situation::Situation;
use crate::options::Method;
use crate::problem::{Description, PreconditionerRole, System};

/// With a smaller budget, the host is probably spreading one solve over many calls. Its guesses then hold all the
/// progress so far, and must be used.
const MIN_BUDGET: u64 = 500;

/// The cost of finishing a system from its guess, as a fraction of the cost from zero. This is the square root of the
/// fraction of the digits that are still to be gained, because the first digits take longest: on a Laplacian, a quarter
/// of the digits took half of the matvecs.
pub fn cost<T>(system: &System<T>) -> f64 {
    let System { residual, rhs_norm, .. } = *system;
    let tolerance = system.tolerance.max(f64::EPSILON * rhs_norm).min(0.5 * rhs_norm);
    (libm::log(residual / tolerance) / libm::log(rhs_norm / tolerance)).max(0.0).sqrt()
}

/// Whether the costs are added up over each source. Otherwise the shifts could not share a Krylov space anyway, and a
/// guess is set aside only if it is worse than zero.
pub fn are_judged_by_source(description: &Description) -> bool {
    description.is_plain() || description.preconditioner == PreconditionerRole::Inverse
}

/// The total cost above which guesses are set aside. That happens only under `method=auto`, and only before the first
/// round.
pub fn max_cost<T>(situation: &Situation<T>) -> f64 {
    let may_set_aside = situation.description.options.method == Method::Auto
        && situation.rounds == 0
        && situation.remaining >= MIN_BUDGET;
    if may_set_aside { 1.0 } else { f64::MAX }
}

/// The part of the `remaining` budget that a start from zero must leave unused, so that the solve can still go back
/// to the guesses if that start falls short.
pub fn reserved_budget(remaining: u64) -> u64 {
    remaining / 2
}
