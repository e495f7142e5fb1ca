//! The diagonal and the incomplete factorisation, which precondition the search directions.

use super::interface::{BuildInput, Builder, evenly_filled};
use crate::factor::{
    Analysis, Factor, Failure, Fill, Kind, MAX_FILL_RATIO, MatrixSummary, allows_fill,
};
use crate::scalar::Precision;
use num_complex::Complex64;

pub struct Incomplete(pub Kind);

impl Builder for Incomplete {
    fn estimate(&self, summary: MatrixSummary, _: Option<Fill>) -> Fill {
        let entries = summary.entries as f64;
        let growth = match self.0 {
            Kind::Jacobi => 0.0,
            Kind::Incomplete if allows_fill(entries, summary.order as f64) => MAX_FILL_RATIO,
            Kind::Incomplete => 1.0,
        };
        evenly_filled(summary, 0.5 * growth * entries)
    }

    fn build(&self, input: BuildInput, _: Option<&Analysis>) -> Result<Factor, Failure> {
        let precision = if self.0 == Kind::Jacobi { Precision::Double } else { input.precision };
        Factor::incomplete(input.team, input.matrices, input.tau, self.0, precision)
    }

    /// The factor is usable for shifts within a factor of ten of τ, and for shifts so close to τ that they barely
    /// change the diagonal.
    fn is_usable_for(&self, tau: Complex64, shift: Complex64, scale: f64) -> bool {
        (tau - shift).norm() <= f64::max(4.0 * scale, 0.9 * tau.norm().max(shift.norm()))
    }
}
