//! The multifrontal factorisation (Duff and Reid, 1983): LDLᴴ, LDLᵀ and LU on the pattern of A + Aᵀ.
//!
//! ```text
//! for each front, children first
//!     1. F = its rows and columns of A + the contribution blocks of its children     `front.rs`
//!     2. eliminate the fully summed rows of F that give stable pivots                `pivoting.rs`
//!     3. keep those columns of the factor; the rest of F goes on the stack           `piece.rs`
//! ```
//!
//! A row without a stable pivot is delayed to the parent front. `schedule.rs` cuts the tree into pieces for the
//! threads. `ldu.rs` drives the factorisation and the triangular solves.

mod front;
mod ldu;
mod piece;
mod pivoting;
mod schedule;
mod stack;

pub use ldu::Ldu;
