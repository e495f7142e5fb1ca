//! Generated problems for this project's tests and benchmarks.
//!
//! Every problem is determined by its seed. The functions panic on misuse or lack of memory.

mod algebra;
mod elasticity;
mod factored;
mod grid;
mod lattice;
mod quantum;
mod random;
pub mod workloads;

pub use crate::sparse::{Csr, Sparse};
pub use algebra::{apply, frobenius_norm, from_rows, shifted};
pub use elasticity::clamped_block;
pub use factored::factored;
pub use grid::{convection_diffusion, convection_diffusion_3d, laplacian};
pub use lattice::GaugeField;
pub use random::{perturb, random_block, uniform};
