//! What every transform can do.

use crate::error::Result;
use crate::kernels::ColumnsMut;
use crate::operator::Pencil;
use crate::scalar::Scalar;

/// An operator Â whose shifted systems (Â + σ̂)y = b have the residuals of the original ones.
pub trait Transform<T: Scalar> {
    /// The family that a method iterates on.
    fn pencil(&self) -> Pencil<'_, T>;

    /// σ̂ for the original shift σ.
    fn shift(&self, original: T) -> T;

    /// The factor on a right-hand side that keeps Â's residual at least as large as the original one.
    fn source_factor(&self, _shift: T) -> f64 {
        1.0
    }

    /// Turns y into the original systems' solutions x, with an original shift for each column.
    fn recover(&self, _shifts: &[T], _y: ColumnsMut<T>) -> Result<()> {
        Ok(())
    }

    /// Where `recover` depends on the shift only through a factor, that factor.
    fn recovery_factor(&self, _shift: T) -> T {
        T::ONE
    }

    /// What [`Transform::recover`] takes from the budget for one column.
    fn recovery_cost(&self) -> u64 {
        0
    }
}

/// The original family is the transform that changes nothing.
impl<T: Scalar> Transform<T> for Pencil<'_, T> {
    fn pencil(&self) -> Pencil<'_, T> {
        self.clone()
    }

    fn shift(&self, original: T) -> T {
        original
    }
}
