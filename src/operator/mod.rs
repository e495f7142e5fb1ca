//! Linear operators: the host's callbacks, the built-in matrix, and the pencils made of them.

mod callback;
mod factor;
mod linear_map;
mod matrix;
mod pencil;
mod polynomial;
mod reading;
mod real;
mod retyped;
mod sparse;

pub use callback::{Apply, Callback, Function, Role, ShiftedApply};
pub use factor::FactorSolve;
pub use linear_map::Operator;
pub use matrix::Matrix;
pub use pencil::{Pencil, Spectrum, Stages, add_product};
pub use polynomial::Polynomial;
pub use reading::Reading;
pub use real::RealOperator;
pub use retyped::Retyped;
pub use sparse::SparseProduct;
