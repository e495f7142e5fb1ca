//! The Lanczos process for a Hermitian operator, and the small recurrences that solve shifted systems with it.
//!
//! ```text
//! Vⱼ₊₁Bⱼ₊₁ = AVⱼ − VⱼAⱼ − Vⱼ₋₁Bⱼᴴ
//! ```
//!
//! | file | contents |
//! | --- | --- |
//! | `process.rs` | the interface of a Lanczos process |
//! | `single.rs`, `block.rs` | the process on one vector, and on a block |
//! | `tridiagonal.rs` | the block tridiagonal matrix of the coefficients |
//! | `ritz.rs` | tests of bounds on the spectrum against the Ritz values |
//! | `galerkin.rs`, `minres.rs` | the recurrences of CG and of MINRES for one shift |
//! | `recurrence.rs`, `step.rs` | the interface and the types that CG and MINRES share |

mod block;
mod galerkin;
mod minres;
mod process;
mod recurrence;
mod ritz;
mod single;
mod step;
mod tridiagonal;

pub use block::BlockLanczos;
pub use process::{Lanczos, Segment, Step};
pub use recurrence::Recurrence;
pub use ritz::{Bounds, bisect, ritz_rounding};
pub use single::SingleLanczos;
pub use step::Breakdown;
pub use tridiagonal::{BlockColumn, Tridiagonal};
