//! Factorisations of a stored A + τM: complete ones for shift-invert, and incomplete ones for preconditioning.
//!
//! Every allocation that grows with the matrix returns an error if it fails. Each factor is tested on a known solution
//! before it is returned.

mod analysis;
mod assembly;
mod build;
mod failure;
mod incomplete;
mod multifrontal;
mod ordering;
mod pattern;
#[cfg(test)]
mod tests;
mod tree;
mod vertices;

pub use analysis::Analysis;
pub use assembly::{Fill, Matrices, MatrixSummary};
pub use build::{Factor, Kind};
pub use failure::Failure;
pub use pattern::{MAX_FILL_RATIO, allows_fill};
