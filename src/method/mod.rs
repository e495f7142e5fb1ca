//! The Krylov methods. Each takes residuals of norm one and returns corrections, a cycle at a time.
//!
//! "The paper" is L. Burke, *Unprojected recycled block Krylov subspace methods for shifted systems*.
//!
//! | file | method |
//! | --- | --- |
//! | `restarted.rs` | all restarted methods, which differ only in their cycles |
//! | `gmres.rs` | a cycle of unprojected rsbGMRES, and of sbGMRES |
//! | `fom.rs` | a cycle of unprojected rsbFOM, and of sbFOM |
//! | `projected_gmres.rs` | a cycle of rsbGMRES |
//! | `flexible.rs` | the cycles of `auto`, whose directions come from the residuals |
//! | `multishift.rs` | multi-shift CG and MINRES, with the recurrences of each shift in `shift_groups.rs` |
//! | `conjugate_gradients.rs` | preconditioned CG |
//! | `bicgstab.rs` | BiCGStab |
//! | `deflation.rs` | deflation of shared sources, around collinear FOM, CG or MINRES |

mod auxiliary;
mod bicgstab;
mod budget;
mod conjugate_gradients;
mod deflation;
mod flexible;
mod fom;
mod gmres;
mod interface;
mod iterate;
mod mixture;
mod multishift;
mod projected_gmres;
mod replacement;
mod restarted;
mod select;
mod shift_groups;
#[cfg(test)]
mod tests;

pub use auxiliary::Auxiliary;
pub use budget::Budget;
pub use interface::{Job, Method, SetAside};
pub use iterate::{Iterate, SLOW_CYCLES, State};
pub use mixture::Mixture;
pub use select::{footprint, start};
