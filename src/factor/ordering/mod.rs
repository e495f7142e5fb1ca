//! Orderings that keep a factor sparse, and permutations that give it good pivots.

mod absorption;
mod coarsening;
mod degree_lists;
mod dissection;
mod graph;
mod heap;
mod matching;
mod minimum_degree;
mod separator;
#[cfg(test)]
mod tests;

pub use dissection::dissect;
pub use graph::Graph;
pub use matching::{Matching, pair_weak_rows};
pub use minimum_degree::minimum_degree;

/// Marks the absence of a vertex, row or position.
pub const NONE: u32 = u32::MAX;
