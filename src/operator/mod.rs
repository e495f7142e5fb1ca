//! Linear operators: the host's callbacks, the built-in matrix, and the pencils made of them.

mod callback;
mod factor;
mod functionals;
mod linear_map;
mod matrix;
mod pencil;
mod polynomial;
mod real;
mod retyped;
mod sparse;

pub use callback::{Apply, Callback, HostFunction, Role, ShiftedApply};
pub use factor::FactorSolve;
pub use functionals::WithFunctionals;
pub use linear_map::Operator;
pub use matrix::Matrix;
pub use pencil::{Pencil, SpectralMap, TwoStageOperator, add_product};
pub use polynomial::Polynomial;
pub use real::RealOperator;
pub use retyped::Retyped;
pub use sparse::SparseProduct;
