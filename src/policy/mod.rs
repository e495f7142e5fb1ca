//! Decides what a solve does next. This is what `auto` means.
//!
//! [`decide`] is a pure function of the description, the experience and the progress. It reads no vector
//! and no clock, so it gives the same result in every run and on every rank. Start with `decide.rs`.
//!
//! | file | question |
//! | --- | --- |
//! | `decide.rs` | What is the next action? |
//! | `preconditioning.rs` | Which preconditioner should a stored matrix get, and when should that change? |
//! | `offers.rs`, `work.rs` | What would each preconditioner cost? |
//! | `assignment.rs` | Which systems get which factor? |
//! | `methods.rs`, `payoff.rs` | Which method, transform and precision suit a group of systems? |
//! | `symmetry.rs` | Is a callback taken for Hermitian? |
//! | `bicgstab.rs` | Should BiCGStab take the place of recycled cycles? |
//! | `blocks.rs` | How many sources share a Lanczos process? |
//! | `sizes.rs`, `memory.rs` | How large should batches and cycles be, and what fits in memory? |
//! | `deflation.rs` | Should one shared source help the next? |
//! | `learning.rs`, `failure.rs` | What follows from the result of a round? |

mod action;
pub mod assignment;
mod bicgstab;
mod blocks;
mod decide;
pub mod deflation;
mod experience;
pub mod failure;
pub mod learning;
pub mod memory;
mod methods;
mod offers;
pub mod payoff;
mod preconditioning;
mod queue;
mod situation;
mod sizes;
mod symmetry;
#[cfg(test)]
mod tests;
mod work;

pub use action::{Action, Interruption, Trial};
pub use decide::decide;
pub use experience::{Backoff, Estimate, Experience, KnownSpectrum, MassBounds, Timing};
pub use offers::Market;
pub use situation::{Round, Situation};
pub use sizes::MOST_SOURCES;
pub use work::steps_per_factor;
