//! Functions of a matrix, y = f(M⁻¹A)b, as a layer over the solver's weighted sums.
//!
//! ```text
//! 1. bound the spectrum, unless the host has       bounds.rs, estimate.rs, inverse.rs
//! 2. f(x) ≈ c + Σ wᵢ/(x + σᵢ) within the bounds    definition.rs, approximation.rs
//! 3. y = cb + Σ wᵢxᵢ, with (A + σᵢM)xᵢ = Mb        stages.rs, sum.rs
//! 4. bound the error of y, and repeat if need be   evaluation.rs, guess.rs
//! ```
//!
//! | file | job |
//! | --- | --- |
//! | `apply.rs` | The calls of the host |
//! | `solves.rs`, `accounts.rs` | Calls to the solver, whose policy knows nothing of this layer |
//! | `spectrum.rs`, `symmetry.rs`, `mass.rs` | What a call first finds out about A and M |
//! | `probe.rs`, `jacobi.rs`, `gradients.rs` | The Lanczos process and the conjugate gradients that these use |

mod accounts;
mod apply;
mod approximation;
mod bounds;
mod definition;
mod estimate;
mod evaluation;
mod gradients;
mod guess;
mod inverse;
mod jacobi;
mod mass;
mod probe;
mod solves;
mod spectrum;
mod stages;
mod sum;
mod symmetry;

pub use definition::MatrixFunction;
