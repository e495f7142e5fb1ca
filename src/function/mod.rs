//! Functions of a matrix, y = f(M⁻¹A)b, as a layer over the solver's weighted sums.
//!
//! ```text
//! 1. bound the spectrum, unless the host gave bounds    bounds.rs, estimate.rs, inverse.rs
//! 2. f(x) ≈ c + Σ wᵢ/(x + σᵢ) within the bounds         definition.rs, approximation.rs
//! 3. y = cb + Σ wᵢxᵢ, with (A + σᵢM)xᵢ = Mb             stages.rs, sum.rs
//! 4. bound the error of y, and repeat if necessary      evaluation.rs, guess.rs
//! ```
//!
//! | file | contents |
//! | --- | --- |
//! | `apply.rs` | The public methods |
//! | `shifted_solver.rs`, `call_state.rs` | Calls to the solver, whose policy does not depend on this layer |
//! | `spectrum.rs`, `symmetry.rs`, `mass.rs` | The examination of A and M at the start of a call |
//! | `lanczos.rs`, `jacobi.rs`, `conjugate_gradients.rs` | The iterations that estimate bounds and apply M⁻¹ |

mod apply;
mod approximation;
mod bounds;
mod call_state;
mod conjugate_gradients;
mod definition;
mod estimate;
mod evaluation;
mod guess;
mod inverse;
mod jacobi;
mod lanczos;
mod mass;
mod shifted_solver;
mod spectrum;
mod stages;
mod sum;
mod symmetry;

pub use definition::MatrixFunction;
