//! Recycled block Krylov solvers for sequences of shifted linear systems (A + σᵢM)xᵢ = bᵢ.
//!
//! [`Solver`] is the Rust interface, and [`ffi`] the C one that `libukrylov` exports.

// Each layer uses only those listed before it.
mod reserve;

mod error;
mod scalar;

mod rational;

mod sparse;

mod io;

mod kernels;

#[cfg(any(test, feature = "internals"))]
pub mod gallery;

mod factor;

mod operator;

mod krylov;

mod recycle;

mod options;

mod problem;

mod strategy;

mod transform;

mod preconditioner;

mod method;

mod check;

mod policy;

mod solver;

mod function;

pub mod ffi;

#[cfg(feature = "internals")]
pub mod internals;

/// Runs the code of the manual's page on Rust.
#[cfg(doctest)]
#[doc = include_str!("../docs/rust.md")]
struct Manual;

pub use error::Error;
pub use function::MatrixFunction;
pub use kernels::{Columns, ColumnsMut, Reducer};
pub use num_complex::{Complex32, Complex64};
pub use operator::{Apply, Matrix, ShiftedApply};
pub use rational::{RationalPower, rational_power};
pub use scalar::Scalar;
pub use solver::{Counter, Monitor, Solver};
