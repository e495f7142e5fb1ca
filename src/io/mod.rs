//! Reading matrices and numbers from text.

mod entries;
mod foreign;
mod header;
mod lines;
mod matrix_market;
mod number;

#[cfg(any(test, feature = "internals"))]
pub use matrix_market::MatrixMarket;
pub use matrix_market::{read_dense, read_shape, read_sparse};
pub(crate) use number::{parse_complex, parse_count, parse_real, quote};

#[cfg(test)]
mod tests;
