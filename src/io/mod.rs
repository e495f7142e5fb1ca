//! Sparse storage, and reading matrices and numbers from text.

mod header;
mod lines;
mod matrix_market;
mod number;
mod sparse;

#[cfg(feature = "internals")]
pub use matrix_market::MatrixMarket;
pub use matrix_market::{read_dense, read_shape, read_sparse};
pub(crate) use number::{parse_complex, parse_count, parse_real, quote};
pub use sparse::{Csr, Sparse};
pub(crate) use sparse::{MAX_ORDER, Rows};

#[cfg(test)]
mod tests;
