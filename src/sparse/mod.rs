//! Matrices in compressed sparse rows.

mod assembly;
mod properties;

pub use assembly::{Csr, Sparse};
pub(crate) use assembly::{CsrBuilder, MAX_ORDER, Summands, assemble, transpose};
pub(crate) use properties::{
    Profile, WEAK_DIAGONAL, equals_transpose, largest_magnitude, magnitude,
};
