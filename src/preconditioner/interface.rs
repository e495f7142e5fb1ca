//! What every kind of factor can do.

use crate::factor::{Analysis, Factor, Failure, Fill, Matrices, Outline};
use crate::kernels::Context;
use crate::scalar::Precision;
use num_complex::Complex64;

/// The input of one factorisation.
pub struct Input<'a> {
    pub context: &'a Context<'a>,
    pub matrices: Matrices<'a>,
    pub tau: Complex64,
    /// The precision in which an approximate factor may be stored.
    pub precision: Precision,
    /// The ordering, which only a complete factor needs.
    pub analysis: Option<&'a Analysis>,
    /// Whether some accuracy may be given up to avoid pivoting.
    pub avoid_pivoting: bool,
}

/// A kind of factor.
pub trait Builder {
    /// Estimates the size of the factor. `analysed` is that of the complete one, once it is known.
    fn estimate(&self, outline: Outline, analysed: Option<Fill>) -> Fill;

    fn build(&self, input: &Input) -> Result<Factor, Failure>;

    /// Whether a factor for τ is of use for this shift. `scale` is the shift at which σM is as large as
    /// the smallest rows of A.
    fn serves(&self, tau: Complex64, shift: Complex64, scale: f64) -> bool;
}

/// The size of a factor whose triangle has this many entries, spread evenly over the rows.
pub fn evenly_filled(outline: Outline, entries: f64) -> Fill {
    Fill { entries, updates: entries * entries / outline.order.max(1) as f64, pivoted: false }
}
