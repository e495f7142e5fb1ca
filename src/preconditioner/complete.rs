//! The complete factorisation, which serves as shift-invert.

use super::interface::{Builder, Input, evenly_filled};
use crate::factor::{Analysis, Factor, Failure, Fill, Outline};
use num_complex::Complex64;

pub struct Complete;

impl Builder for Complete {
    /// Before the analysis the estimate is a low one, so that no cheap factor is overlooked.
    fn estimate(&self, outline: Outline, analysed: Option<Fill>) -> Fill {
        let even = evenly_filled(outline, 1.5 * outline.entries as f64);
        // The fronts of a sparse factor hold several times its entries, and most rows have one of their own.
        let assembled = 5.0 * even.entries + 100.0 * outline.order as f64;
        analysed.unwrap_or(Fill { assembled, ..even })
    }

    fn build(&self, input: Input, analysis: Option<&Analysis>) -> Result<Factor, Failure> {
        let Input { team, matrices, tau, nudge, room, .. } = input;
        let analysis = analysis.expect("the policy has the matrix analysed first");
        Factor::complete(team, matrices, (tau, nudge), analysis, room)
    }

    /// It serves every shift. The policy notices when a distant one converges slowly.
    fn serves(&self, _: Complex64, _: Complex64, _: f64) -> bool {
        true
    }
}
