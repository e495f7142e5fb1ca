//! Checks the result of a round against the host's own equations. No system counts as solved because
//! a recurrence says so.

mod accept;
mod direct;
mod joint;
mod probes;
mod residuals;

pub use accept::{Check, Ending, Finding};
pub use direct::{Sums, direct_aim};
pub use joint::check_jointly;
pub use probes::{Fingerprint, asymmetry};
pub use residuals::{Equation, Residuals, TINY};
