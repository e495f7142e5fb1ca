//! Relaxed precision: the last steps of a Krylov method run in single precision (Simoncini and Szyld, 2003).
//!
//! Shifts that share a Krylov space cannot be refined together, since their true residuals differ. But the
//! error of a product enters the true residual only with the weight of its vector in x, and late vectors have
//! little weight. If all products from step k on are rounded, the gap between the true residual and the
//! recurrence's is about
//!
//! ```text
//! ε‖A‖‖x − xₖ‖ ≈ ε‖rₖ‖τ^(3/2)
//! ```
//!
//! where the residual falls by the factor e in τ steps. If the gap turns out larger, the check of the true residuals at
//! the end of the round detects that, and another round corrects it.

use crate::scalar::Precision;

/// The gap is assumed to be this multiple of the estimate. On lattice and imaging problems the multiple is 0.05 to 3.
const SAFETY_FACTOR: f64 = 2.0;
/// The fraction of the tolerance that the gap may take.
const GAP_FRACTION: f64 = 0.4;
/// The fraction of the tolerance that is left for the recurrence's residual. Its square and the gap's square add up.
pub const RELAXED_TOLERANCE_FRACTION: f64 = 0.92;

/// Whether single precision suffices for a residual that has fallen from 1 to `norm` in this many matvecs.
pub fn may_relax(norm: f64, tolerance: f64, matvecs: f64) -> bool {
    let tau = 1.0 + matvecs / libm::log(1.0 / norm).max(0.0);
    SAFETY_FACTOR * Precision::Single.epsilon() * norm * tau * tau.sqrt()
        <= GAP_FRACTION * tolerance
}
