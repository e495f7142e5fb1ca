//! Tall-block algebra: the only code that loops over the rows of the problem.
//!
//! SIMD, threads and the sum over ranks all live here. Blocks are faer views whose columns are
//! contiguous. No kernel needs them aligned or padded, so the caller's arrays serve as they are.

mod block;
mod columnwise;
mod combine;
mod context;
mod environment;
mod gram;
mod simd;
mod sparse;
#[cfg(test)]
mod tests;
mod threads;
mod view;
mod workers;

pub use block::Block;
pub use columnwise::{
    convert, distances, fill_random, first_non_finite, is_real, norms, scale, scale_add, sketches,
};
pub use combine::{Combination, combine};
pub use context::{Context, Counts, Phase, Reducer};
pub use environment::Environment;
pub use gram::gram;
pub use simd::{Isa, Kernel, Lanes, dot, subtract_multiple};
pub use sparse::{Step, Stored, packing_columns, sparse_steps};
pub use threads::Threads;
pub use view::{Columns, ColumnsMut, column, column_mut};
