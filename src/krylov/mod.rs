//! The Krylov processes, and the small projected problem of each shift.
//!
//! One orthonormal [`Basis`] holds every long vector. The search space, its image and the residuals are small matrices
//! of coordinates in that basis, so all work that depends on a shift is on small dense matrices.

mod arnoldi;
mod basis;
mod cholesky;
mod cycle;
pub mod dense;
mod eigen;
mod lanczos;
mod least_squares;
mod projected;
mod reflector;
mod relaxation;
mod subspace;
#[cfg(test)]
mod tests;

pub use arnoldi::BlockArnoldi;
pub use basis::Basis;
pub use cycle::{Constraint, Cycle, CycleInput, CycleOutput};
pub use eigen::Eigenpairs;
pub use lanczos::{
    BlockColumn, BlockLanczos, Bounds, Breakdown, Lanczos, Recurrence, Segment, SingleLanczos,
    Step, Tridiagonal, bisect, ritz_rounding,
};
pub use least_squares::GrowingQr;
pub use projected::{ProjectedSystem, ShiftedSystem};
pub use relaxation::{RELAXED_TOLERANCE_FRACTION, may_relax};
pub use subspace::Subspace;
