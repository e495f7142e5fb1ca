//! Decides when to test whether a callback is Hermitian.
//!
//! A short recurrence checks the symmetry at every step, so a positive result is kept until such a check fails. A
//! negative result is kept until a new test would be a negligible fraction of the matvecs.

use super::experience::Experience;
use super::matvec_cost::has_budget;
use crate::options::Method;
use crate::problem::Description;

/// A test takes two matvecs. After a negative result, it is repeated once this many more have been taken.
pub const MATVECS_BETWEEN_TESTS: u64 = 400;

/// Whether A is assumed to be Hermitian at the start of a solve. Returns `None` if that should be tested.
pub fn assumed<T>(description: &Description, experience: &Experience<T>) -> Option<bool> {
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
