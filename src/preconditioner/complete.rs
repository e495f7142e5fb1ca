//! The complete factorisation, which is used for shift-invert.

use super::interface::{BuildInput, Builder, evenly_filled};
use crate::factor::{Analysis, Factor, Failure, Fill, MatrixSummary};
use num_complex::Complex64;

pub struct Complete;

impl Builder for Complete {
    /// Before the analysis the estimate is deliberately low, so that no cheap factor is overlooked.
    fn estimate(&self, summary: MatrixSummary, analysed: Option<Fill>) -> Fill {
        let even = evenly_filled(summary, 1.5 * summary.entries as f64);
        // The fronts hold several times the entries of the factor, and most rows have a front of their own.
        let front_entries = 5.0 * even.entries + 100.0 * summary.order as f64;
        analysed.unwrap_or(Fill { front_entries, ..even })
    }

    fn build(&self, input: BuildInput, analysis: Option<&Analysis>) -> Result<Factor, Failure> {
        let BuildInput { team, matrices, tau, perturbation, max_bytes, .. } = input;
        let analysis = analysis.expect("the policy requests the analysis before a complete factor");
        Factor::complete(team, matrices, (tau, perturbation), analysis, max_bytes)
    }

    /// A complete factor is usable for every shift. The policy detects when a distant shift converges slowly.
    fn is_usable_for(&self, _: Complex64, _: Complex64, _: f64) -> bool {
        true
    }
}
