//! Decides when to test whether a callback is Hermitian.
//!
//! A short recurrence watches for asymmetry itself, so a positive result stands until one meets some. A
//! negative result stands until a new test would be a negligible share of the matvecs.

use super::experience::Experience;
use super::payoff::has_budget;
use crate::options::Method;
use crate::problem::Description;

/// A test takes two matvecs, and a negative one is repeated after this many.
pub const MATVECS_BETWEEN_TESTS: u64 = 400;

/// Whether A is taken for Hermitian at the start of a solve. Returns nothing if a test should tell.
pub fn presumed<T>(description: &Description, experience: &Experience<T>) -> Option<bool> {
    let options = description.options;
    // A host that has set a budget, or has asked for a recycle space, relies on the restarted methods.
    let may_test = options.method == Method::Auto
        && !has_budget(options)
        && options.recycle_dim.is_none_or(|dim| dim == 0);
    match experience.matvecs_until_test {
        _ if description.hermitian.is_some() => description.hermitian,
        _ if !may_test => Some(false),
        _ if experience.was_hermitian => Some(true),
        0 => None,
        _ => Some(false),
    }
}
