//! The interface that every kind of factor implements.

use crate::factor::{Analysis, Factor, Failure, Fill, Matrices, MatrixSummary};
use crate::kernels::Team;
use crate::scalar::Precision;
use num_complex::Complex64;

/// The input of one factorisation.
#[derive(Clone, Copy)]
pub struct BuildInput<'a> {
    pub team: &'a Team<'a>,
    pub matrices: Matrices<'a>,
    pub tau: Complex64,
    /// The relative amount by which τ has been moved away from a singular shift, or zero.
    pub perturbation: f64,
    /// The precision in which an approximate factor may be stored.
    pub precision: Precision,
    /// The memory limit for a complete factor while it is built.
    pub max_bytes: f64,
}

/// A kind of factor.
pub trait Builder {
    /// Estimates the size of the factor. `analysed` is the size of the complete factor, if the analysis has found it.
    fn estimate(&self, summary: MatrixSummary, analysed: Option<Fill>) -> Fill;

    /// Builds the factor. Only a complete factor needs the `analysis`.
    fn build(&self, input: BuildInput, analysis: Option<&Analysis>) -> Result<Factor, Failure>;

    /// Whether a factor for τ is usable for this shift. `scale` is the shift at which σM is as large as the smallest
    /// rows of A.
    fn is_usable_for(&self, tau: Complex64, shift: Complex64, scale: f64) -> bool;
}

/// The size of a factor whose triangle has this many entries, spread evenly over the rows.
pub fn evenly_filled(summary: MatrixSummary, entries: f64) -> Fill {
    let multiply_adds = entries * entries / summary.order.max(1) as f64;
    Fill { entries, indices: entries, multiply_adds, ..Fill::default() }
}
