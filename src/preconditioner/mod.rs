//! The preconditioners that the solver builds from a stored A + τM, and the store that keeps them.
//!
//! The numerical work is in [`crate::factor`], and [`crate::operator::FactorSolve`] applies the result.

mod complete;
mod incomplete;
mod interface;
mod store;

pub use interface::BuildInput;
pub use store::{Factors, KeptFactor, builder};
