//! The Krylov processes, and the small problems that they leave for each shift.
//!
//! One orthonormal [`Basis`] holds every long vector. The search space, its image and the residuals
//! are small matrices of coordinates in it, so all that depends on a shift is small dense work.

mod basis;
mod cholesky;
mod cycle;
mod dense;
mod directions;
mod eigen;
mod fit;
mod lanczos;
mod least_squares;
mod minres;
mod shifted;
mod subspace;

pub use basis::Basis;
pub use cycle::{Constraint, Cycle, Progress};
pub use dense::{
    Order, column_norms, concatenate, independent, orthonormalise, outside, padded, pick,
};
pub use directions::Expansion;
pub use eigen::Eigenpairs;
pub use fit::fit_polynomial;
pub use lanczos::Lanczos;
pub use minres::Standing;
pub use shifted::System;
pub use subspace::Subspace;
