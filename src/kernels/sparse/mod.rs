//! Sparse matrices: their layouts, and their products with blocks.

mod layout;
mod packing;
mod product;
mod rows;
mod step;
mod tiles;
mod triangular;
mod variables;

pub use layout::StoredMatrix;
pub use product::{packing_columns, sparse_steps};
pub use step::Step;
pub use triangular::{Pattern, Symmetry, TriangularFactors};
pub(super) use variables::WIDEST_ROW;
pub use variables::{FactorVariables, Permutations};
