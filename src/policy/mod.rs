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
//! | `methods.rs`, `payoff.rs` | Which method, transform and precision suit a group of systems? |
//! | `sizes.rs` | How large should batches and cycles be, and what fits in memory? |
//! | `deflation.rs` | Should one shared source help the next? |
//! | `learning.rs`, `failure.rs` | What follows from the result of a round? |

mod action;
mod decide;
mod deflation;
mod experience;
mod failure;
mod learning;
mod methods;
mod offers;
mod payoff;
mod preconditioning;
mod progress;
mod queue;
mod sizes;
#[cfg(test)]
mod tests;
mod work;

pub use action::{Action, Interruption, Quote, Trial};
pub use decide::decide;
pub use deflation::{deflation_pays, record_fingerprint};
pub use experience::{Backoff, Experience, Timing};
pub use failure::bar_preconditioner;
pub use learning::{
    RoundResult, assign, place_factor, record_cycle, record_factor, record_round, record_trial,
};
pub use offers::factor_room;
pub use payoff::{POLYNOMIAL_LEAST_BUDGET, guess_cost, may_use_polynomial, polynomial_pays};
pub use progress::{Progress, Round, Situation, state_bytes};
pub use sizes::{MOST_SOURCES, refusal};
