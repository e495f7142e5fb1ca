//! Sparse matrices: their layouts, and their products with blocks.

mod layout;
mod packing;
mod product;
mod rows;
mod step;
mod tiles;
mod triangular;
mod variables;

pub use layout::Stored;
pub use product::{packing_columns, sparse_steps};
pub use step::Step;
pub use triangular::{Pattern, Symmetry, Triangles};
pub(super) use variables::WIDEST_ROW;
pub use variables::{Places, Variables};
