//! Linear combinations of the columns of blocks, in one pass and in place.

mod packed;
mod pass;
mod tile;

pub use packed::combine_independent;
pub use pass::{Combination, combine, gram_of_combination};
