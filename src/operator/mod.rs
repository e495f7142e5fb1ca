//! Linear operators: the host's callbacks, the built-in matrix, and operators that wrap others.

mod callback;
mod matrix;
mod polynomial;
mod shift_invert;
mod sparse;

pub use callback::{Apply, Callback, Role};
pub use matrix::Matrix;
pub use polynomial::{Polynomial, PolynomialOf};
pub use shift_invert::ShiftInverted;
pub use sparse::SparseProduct;

use crate::error::Result;
use crate::kernels::Step;
use crate::scalar::Scalar;
use faer::{MatMut, MatRef};
use num_complex::Complex64;

/// A linear map on blocks of this rank's rows.
pub trait Operator<T> {
    /// y ← A·x.
    fn apply(&self, x: MatRef<T>, y: MatMut<T>) -> Result<()>;

    /// Runs a whole recurrence from x into y, if this operator can do so faster than step by step.
    fn apply_fused(&self, _steps: &[Step<T>], _x: MatRef<T>, _y: MatMut<T>) -> bool {
        false
    }
}

/// An operator Â whose shifted systems (Â + σ̂)y = b have the residuals of the original ones.
pub trait Transform<T>: Operator<T> {
    /// σ̂ for the original shift σ.
    fn shift(&self, original: T) -> T;

    /// The original systems' solutions x from y, with an original shift for each column.
    fn recover(&self, shifts: &[T], y: MatRef<T>, x: MatMut<T>) -> Result<()>;

    /// What [`Transform::recover`] takes from the budget for one column.
    fn recovery_cost(&self) -> u64;

    /// The family that the solver iterates on.
    fn pencil(&self) -> Pencil<'_, T>;
}

/// The family A + σM that a cycle works on.
#[derive(Clone)]
pub struct Pencil<'a, T> {
    /// A.
    pub operator: &'a dyn Operator<T>,
    /// M, where it is not the identity.
    pub mass: Option<&'a dyn Operator<T>>,
    /// Applied to each new search direction; it may vary from call to call.
    pub preconditioner: Option<&'a dyn Operator<T>>,
    /// What one search direction takes from the budget.
    pub cost: u64,
    /// How this pencil's eigenvalues relate to those of the host's.
    pub spectrum: Spectrum<T>,
}

impl<'a, T> Pencil<'a, T> {
    /// A + σI, with no preconditioner.
    pub fn new(operator: &'a dyn Operator<T>, cost: u64, spectrum: Spectrum<T>) -> Self {
        Self { operator, mass: None, preconditioner: None, cost, spectrum }
    }
}

/// The function of the host's operator that is iterated on.
#[derive(Clone)]
pub enum Spectrum<T> {
    /// λ.
    Original,
    /// 1/(λ + τ), for this τ.
    Inverted(T),
    /// π(λ).
    Polynomial(Polynomial<T>),
}

impl<T: Scalar> Spectrum<T> {
    /// The host's eigenvalue that this one comes from.
    pub fn original(&self, value: Complex64) -> Complex64 {
        match self {
            Self::Original => value,
            Self::Inverted(tau) => value.finv() - tau.to_complex(),
            Self::Polynomial(polynomial) => polynomial.preimage(value),
        }
    }
}
