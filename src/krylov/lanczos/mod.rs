//! The Lanczos process for a Hermitian operator, and the small recurrences that solve shifted systems by it.
//!
//! ```text
//! Vⱼ₊₁Bⱼ₊₁ = AVⱼ − VⱼAⱼ − Vⱼ₋₁Bⱼᴴ
//! ```
//!
//! | file | what it does |
//! | --- | --- |
//! | `process.rs` | what every form of the process can do |
//! | `single.rs`, `block.rs` | the process on one vector, and on a block |
//! | `tridiagonal.rs` | the coefficients |
//! | `ritz.rs` | what they show of the spectrum |
//! | `galerkin.rs`, `minres.rs` | the recurrences of CG and of MINRES for one shift |
//! | `recurrence.rs`, `step.rs` | what those two have in common |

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
pub use process::{Lanczos, Step, Stretch};
pub use recurrence::Recurrence;
pub use ritz::{Bounds, boundary, ritz_rounding};
pub use single::SingleLanczos;
pub use step::Breakdown;
pub use tridiagonal::{BlockColumn, Tridiagonal};
