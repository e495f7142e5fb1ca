//! The diagonal and the incomplete factorisation, which precondition the search directions.

use super::interface::{Builder, Input, evenly_filled};
use crate::factor::{Analysis, Factor, Failure, Fill, Kind, MOST_ENRICHMENT, Outline, is_enriched};
use crate::scalar::Precision;
use num_complex::Complex64;

pub struct Incomplete(pub Kind);

impl Builder for Incomplete {
    fn estimate(&self, outline: Outline, _: Option<Fill>) -> Fill {
        let entries = outline.entries as f64;
        let growth = match self.0 {
            Kind::Jacobi => 0.0,
            Kind::Incomplete if is_enriched(entries, outline.order as f64) => MOST_ENRICHMENT,
            Kind::Incomplete => 1.0,
        };
        evenly_filled(outline, 0.5 * growth * entries)
    }

    fn build(&self, input: Input, _: Option<&Analysis>) -> Result<Factor, Failure> {
        let precision = if self.0 == Kind::Jacobi { Precision::Double } else { input.precision };
        Factor::incomplete(input.team, input.matrices, input.tau, self.0, precision)
    }

    /// It serves the shifts within a factor of ten, and those too near to change the diagonal much.
    fn serves(&self, tau: Complex64, shift: Complex64, scale: f64) -> bool {
        (tau - shift).norm() <= f64::max(4.0 * scale, 0.9 * tau.norm().max(shift.norm()))
    }
}
