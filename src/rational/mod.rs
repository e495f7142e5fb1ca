//! Rational approximations of scalar functions, as sums over poles.
//!
//! | file | contents |
//! | --- | --- |
//! | `fractions.rs` | The form of the result |
//! | `thiele.rs`, `minimax.rs` | The best approximation of a power or the logarithm |
//! | `functions.rs` | Powers, the logarithm and the sign in that form |
//! | `exponential.rs` | The exponential, from a contour integral |
//!
//! This module uses only basic arithmetic and `libm`, so its results are bitwise identical on every rank.

mod exponential;
mod fractions;
mod functions;
mod minimax;
#[cfg(test)]
mod tests;
mod thiele;

pub use exponential::exponential;
pub use fractions::{PartialFractions, Pole};
pub use functions::{RationalPower, logarithm, power, rational_power, sign};
