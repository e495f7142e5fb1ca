//! The Krylov methods. Each takes residuals of norm one and computes corrections, one cycle at a time.
//!
//! A method implements the trait [`Method`] in `interface.rs`, and `select.rs` finds the one that a plan names.
//! There are five:
//!
//! | file | method |
//! | --- | --- |
//! | `restarted.rs` | the outer loop of all restarted methods, which runs one of the cycles below |
//! | `multishift.rs` | multi-shift CG and MINRES |
//! | `conjugate_gradients.rs` | preconditioned CG |
//! | `bicgstab.rs` | BiCGStab |
//! | `deflated.rs` | collinear FOM, multi-shift CG or MINRES, with deflation of shared sources |
//!
//! The restarted methods differ only in their cycles. "The paper" is L. Burke, *Unprojected recycled block Krylov
//! subspace methods for shifted systems*.
//!
//! | file | cycle |
//! | --- | --- |
//! | `gmres.rs` | the paper's unprojected rsbGMRES, and sbGMRES |
//! | `fom.rs` | the paper's unprojected rsbFOM, and sbFOM |
//! | `projected_gmres.rs` | rsbGMRES |
//! | `flexible.rs` | flexible GMRES, flexible FOM and collinear FOM, whose directions come from the residuals |
//!
//! The other files are not methods, but parts of them:
//!
//! | file | part | used by |
//! | --- | --- | --- |
//! | `iterate.rs` | the state of one system, and the stopping tests | all methods |
//! | `budget.rs` | the limits on matvecs and cycles | all methods |
//! | `sums_and_samples.rs` | what is formed if the solutions are not wanted | `restarted.rs`, `multishift.rs` |
//! | `residual_replacement.rs` | double accuracy from a single-precision basis | `restarted.rs` |
//! | `shift_groups.rs` | the small recurrence of each shift | `multishift.rs` |
//! | `auxiliary_solutions.rs` | the solutions that are kept from one source to the next | `deflated.rs` |

mod auxiliary_solutions;
mod bicgstab;
mod budget;
mod conjugate_gradients;
mod deflated;
mod flexible;
mod fom;
mod gmres;
mod interface;
mod iterate;
mod multishift;
mod projected_gmres;
mod residual_replacement;
mod restarted;
mod select;
mod shift_groups;
mod sums_and_samples;
#[cfg(test)]
mod tests;

pub use auxiliary_solutions::Auxiliary;
pub use budget::Budget;
pub use interface::{Job, Method, SetAside};
pub use iterate::{Iterate, PROGRESS_CYCLES, State};
pub use select::{footprint, start};
pub use sums_and_samples::SumsAndSamples;
