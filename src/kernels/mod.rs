//! Linear algebra on blocks of long vectors. This is the only code that reads the entries of a long vector.
//!
//! All SIMD code, the threads and the sum over ranks are here. A block is opaque to the other layers, which can use it
//! only through what this file exports. No kernel needs aligned or padded columns, so the caller's arrays can be used
//! directly.

mod affinity;
mod block;
mod bytes;
mod column_list;
mod columnwise;
mod combine;
mod context;
mod environment;
mod frontal;
mod gram;
mod lanes;
mod mat;
mod memory;
mod planes;
mod posix_thread;
mod probes;
mod recurrence;
mod rounding;
mod row_scaling;
mod shared_rows;
mod simd;
mod small;
mod sparse;
mod speed;
mod team;
#[cfg(test)]
mod tests;
mod threads;
mod view;
mod widening;
mod workers;

pub use block::Block;
pub use bytes::{read_columns, write_columns};
pub use column_list::ColumnList;
pub use columnwise::{
    distances, first_non_finite, norms, round_to_single, scale, scale_add, sketches,
};
pub use combine::{Combination, combine, combine_independent, gram_of_combination};
pub use context::{Context, Counts, Phase, Reducer};
pub use environment::FloatEnvironment;
pub use frontal::{
    Elimination, PackingBuffers, Pivot, Supernodes, Trapezoid, largest_part, subtract_product,
};
pub use gram::{gram, local_gram};
pub use lanes::{Lanes, dot, subtract_multiple, values_in};
pub use mat::{Mat, MatRef};
pub use memory::{
    advise_huge_pages, append, append_in_parallel, check_available, extend_in_parallel,
    installed_bytes,
};
pub use planes::{interleave, is_real, join_planes, separate_parts, split_planes};
pub use probes::{
    count_nonzeros, digest, fill_from_content, fill_random, fill_seeded, fill_signs, fill_unit,
    noise,
};
pub use recurrence::{Products, products, update_with_products};
pub use row_scaling::{fill_diagonal_scales, multiply_rows, scale_large_rows, update_max_moduli};
#[cfg(any(test, feature = "internals"))]
pub use simd::Isa;
pub use simd::Kernel;
pub use small::{adjoint_times, processor_kind, run_small, times};
pub use sparse::{
    FactorVariables, Pattern, Permutations, Step, StoredMatrix, Symmetry, TriangularFactors,
    packing_columns, sparse_steps,
};
pub use speed::seconds_per_multiply_add;
pub use team::{Poll, Team};
pub use threads::Threads;
pub use view::{Columns, ColumnsMut, as_real};
