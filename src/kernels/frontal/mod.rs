//! The dense kernels of a multifrontal factorisation: the update of a front, and the triangular solves.

mod largest;
mod product;
mod substitution;
mod trapezoid;

pub use largest::largest_part;
pub use product::{Elimination, PackingBuffers, subtract_product};
pub use substitution::Supernodes;
pub use trapezoid::{Pivot, Trapezoid};
