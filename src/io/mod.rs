//! Sparse storage, and reading matrices and numbers from text.

mod header;
mod lines;
mod matrix_market;
mod number;
mod sparse;

pub use matrix_market::{Dense, MatrixMarket, Shape, read_dense, read_shape, read_sparse};
pub(crate) use number::{parse_complex, parse_count, parse_real, quote};
pub use sparse::{Csr, Sparse};
pub(crate) use sparse::{MAX_ORDER, Rows};

#[cfg(test)]
mod tests;
