//! Functions of a matrix, y = f(M⁻¹A)b, as a layer over the solver's weighted sums.
//!
//! ```text
//! 1. bound the spectrum, unless the host has       spectrum.rs, probe.rs, jacobi.rs
//! 2. f(x) ≈ c + Σ wᵢ/(x + σᵢ) within the bounds    definition.rs, approximation.rs
//! 3. y = cb + Σ wᵢxᵢ, with (A + σᵢM)xᵢ = Mb        sum.rs
//! 4. bound the error of y, and repeat if need be   evaluation.rs
//! ```
//!
//! `apply.rs` has the calls of the host. `solves.rs` is the way to the solver, whose policy knows nothing of this
//! layer, and `accounts.rs` has what all solves of one call share. `mass.rs` and `gradients.rs` deal with M.

mod accounts;
mod apply;
mod approximation;
mod definition;
mod evaluation;
mod gradients;
mod jacobi;
mod mass;
mod probe;
mod solves;
mod spectrum;
mod sum;

pub use definition::MatrixFunction;
