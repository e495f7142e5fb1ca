//! Internal items that this project's own tests, fuzzers and benchmarks use. They are not covered by the compatibility
//! promise.

pub use crate::io::MatrixMarket;
pub use crate::kernels::{
    Block, Combination, Context, Isa, Kernel, Lanes, Mat, Step, StoredMatrix, Threads, combine,
    gram, packing_columns, sparse_steps,
};
pub use crate::options::{markdown_table, parse_options};
