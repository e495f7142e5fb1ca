//! Decides what a solve does next. This is what `auto` means.
//!
//! [`decide()`] is a pure function of a [`Situation`]: the description of the problem, the experience of earlier
//! solves, and the progress of this one. It reads no vector and no clock, so it gives the same result in every run
//! and on every rank. Start with `decide.rs`. Most thresholds were tuned on the benchmarks; each comment says what
//! its threshold balances.
//!
//! | file | question |
//! | --- | --- |
//! | `decide.rs`, `action.rs` | What is the next action? |
//! | `situation.rs`, `queue.rs`, `experience.rs` | What does the policy know? |
//! | `guesses.rs` | Should a system start from its initial guess, or from zero? |
//! | `preconditioning.rs` | Which preconditioner should a stored matrix get, and when should it be changed? |
//! | `estimates.rs`, `work.rs` | What would each preconditioner cost? |
//! | `trial.rs` | How is a preconditioner tried out? |
//! | `assignment.rs` | Which systems get which factor? |
//! | `matvec_cost.rs` | Is the aim the least time, or the fewest matvecs? |
//! | `facts.rs`, `methods.rs`, `plans.rs` | Which transform and which method suit a group of systems? |
//! | `polynomial.rs` | Would a polynomial preconditioner save time, and of what degree? |
//! | `precision.rs` | Should a round use single precision? |
//! | `output.rs` | Should sums and projections be formed without the solutions? |
//! | `symmetry.rs` | Is a callback assumed to be Hermitian? |
//! | `bicgstab.rs` | Should BiCGStab replace recycled GMRES? |
//! | `blocks.rs` | How many sources share a Lanczos process? |
//! | `sizes.rs`, `memory.rs` | How large should batches and cycles be, and what fits in memory? |
//! | `recycling.rs` | How much of the recycle space is worth keeping? |
//! | `deflation.rs` | Should the eigenvectors from one shared source deflate the next? |
//! | `learning.rs`, `failure.rs` | What follows from the result of a round? |

mod action;
pub mod assignment;
mod bicgstab;
mod blocks;
mod decide;
pub mod deflation;
mod estimates;
mod experience;
mod facts;
pub mod failure;
pub mod guesses;
pub mod learning;
pub mod matvec_cost;
pub mod memory;
mod methods;
mod output;
mod plans;
pub mod polynomial;
pub mod precision;
mod preconditioning;
mod queue;
pub mod recycling;
mod situation;
mod sizes;
mod symmetry;
#[cfg(test)]
mod tests;
mod trial;
mod work;

pub use action::{Action, Interruption};
pub use decide::decide;
pub use estimates::CostEstimator;
pub use experience::{Backoff, Experience, KnownSpectrum, MassBounds, SpectrumEstimate, Timing};
pub use situation::{Round, Situation};
pub use sizes::MAX_SOURCES;
pub use trial::Trial;
pub use work::steps_per_factor;
