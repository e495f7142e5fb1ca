//! Factorisations of a stored A + τM: complete ones for shift-invert, incomplete ones to precondition.
//!
//! Every allocation that grows with the matrix can fail with a status, and a factor is tested before it is handed out.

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
pub use assembly::{Fill, Matrices, Outline};
pub use build::{Factor, Kind};
pub use failure::Failure;
pub use pattern::{MOST_ENRICHMENT, is_enriched};
