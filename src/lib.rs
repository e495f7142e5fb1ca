//! Recycled block Krylov solvers for sequences of shifted linear systems (A + σᵢM)xᵢ = bᵢ.
//!
//! [`Solver`] is the Rust interface, and [`ffi`] the C one that `libukrylov` exports.

// Each layer uses only those listed before it.
mod error;
mod scalar;

mod io;

#[cfg(feature = "internals")]
pub mod gallery;

mod kernels;

mod operator;

mod krylov;

mod recycle;

mod solver;

pub mod ffi;

#[cfg(feature = "internals")]
pub mod internals;

pub use error::Error;
pub use kernels::{Columns, ColumnsMut};
pub use num_complex::Complex64;
pub use operator::Matrix;
pub use scalar::Scalar;
pub use solver::{Counter, Solver};

pub(crate) fn knob(name: &'static str, default: f64) -> f64 {
    static KNOBS: std::sync::OnceLock<Vec<(String, f64)>> = std::sync::OnceLock::new();
    let knobs = KNOBS.get_or_init(|| {
        std::env::vars()
            .filter_map(|(k, v)| Some((k.strip_prefix("UK_")?.to_owned(), v.parse().ok()?)))
            .collect()
    });
    knobs
        .iter()
        .find(|knob| knob.0 == name)
        .map_or(default, |knob| knob.1)
}
