//! Checks the result of a round against the host's own equations. A recurrence's residual alone never decides that a
//! system is solved.
//!
//! `accept.rs` checks solutions, `direct.rs` checks sums and projections, and `joint.rs` checks many nearly dependent
//! solutions at once. `probes.rs` uses the workspace of `residuals.rs` to test properties of the operator.

mod accept;
mod direct;
mod joint;
mod probes;
mod residuals;

pub use accept::{Check, CheckResult, IterationResult};
pub use direct::{Sums, direct_tolerance_fraction};
pub use joint::check_jointly;
pub use probes::{Fingerprint, asymmetry};
pub use residuals::{Equation, Residuals, TINY_RHS_NORM};
