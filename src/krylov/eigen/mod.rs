//! The small dense eigenproblems from which recycle spaces are extracted.
//!
//! A recycle space takes only some of the eigenvectors. So the matrix is reduced to Hessenberg form, the QR
//! algorithm finds the eigenvalues alone, and inverse iteration finds the vectors that are wanted. That is
//! several times faster than a full decomposition.

mod francis;
mod hessenberg;
mod inverse_iteration;
mod pairs;
#[cfg(test)]
mod tests;
mod tridiagonal;

pub use pairs::Eigenpairs;

/// The number of entries in the widest SIMD vector. Columns are padded to a multiple of it, so that no update needs a
/// scalar remainder loop.
const WIDEST_VECTOR: usize = 8;
