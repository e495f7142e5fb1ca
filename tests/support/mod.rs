//! Shared code of the integration tests: a safe wrapper of the C interface, test problems whose residuals are
//! recomputed here, the table of solve paths, and simulated ranks.

// Each test binary uses its own part of this module.
#![allow(dead_code, unused_imports, unused_macros)]

mod callback;
mod factor;
mod number;
mod paths;
mod problem;
mod ranks;
mod reply;
mod solver;
mod sparse;
mod spectral;

pub use callback::{Callback, Fault, Map};
pub use factor::{BandedLu, SymmetricGaussSeidel};
pub use faer::{Mat, MatMut, MatRef};
pub use num_complex::{Complex32, Complex64};
pub use number::{Number, Random, bits, convert, is_finite, norm, scaled};
pub use paths::{Path, Setup, run_table};
pub(crate) use paths::{on_both_scalars, on_every_path};
pub use problem::{Problem, RTOL};
pub use ranks::{Rank, on_ranks};
pub use reply::{Outcome, Reply};
pub use solver::{Matrix, Solver, c_path};
pub use sparse::Sparse;
pub use spectral::{Function, LOG, SIGN, Spectral, exp, power};
pub use ukrylov::ffi::*;

use std::path::PathBuf;

/// The option that declares the operator costly. The solver then minimises matvecs, so it uses recycling and blocks.
pub const COSTLY: &str = "operator_cost=1e6";

/// The folder of public matrices. A test that needs it is marked `#[ignore]`, so that it is reported as skipped by
/// default. `make test` runs such tests when `UKRYLOV_TEST_DATA` is set.
pub fn data_folder() -> PathBuf {
    std::env::var_os("UKRYLOV_TEST_DATA").expect("UKRYLOV_TEST_DATA is set").into()
}

/// Prints a line even when the test passes; the harness captures only the `print` macros.
pub fn report(line: &str) {
    use std::io::Write;
    writeln!(std::io::stderr(), "{line}").expect("stderr is writable");
}
