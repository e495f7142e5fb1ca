//! The small eigenproblem behind every extraction.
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

/// The most entries in a SIMD vector. Columns are padded to a multiple of it, so no update has a scalar remainder.
const WIDEST_VECTOR: usize = 8;
