//! Recycled block Krylov solvers for sequences of shifted linear systems.

mod error;
mod scalar;

pub use error::Error;
pub use scalar::Scalar;
