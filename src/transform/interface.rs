//! The trait that every transform implements.

use crate::error::Result;
use crate::kernels::ColumnsMut;
use crate::operator::Pencil;
use crate::scalar::Scalar;

/// An operator Â whose shifted systems (Â + σ̂)y = b have the same residuals as the original systems.
pub trait Transform<T: Scalar> {
    /// The family that a method iterates on.
    fn pencil(&self) -> Pencil<'_, T>;

    /// σ̂ for the original shift σ.
    fn shift(&self, original: T) -> T;

    /// The factor by which a right-hand side is multiplied, so that the transformed residual is at least as large as
    /// the original one.
    fn source_factor(&self, _shift: T) -> f64 {
        1.0
    }

    /// Turns y into the solutions x of the original systems. `shifts` has the original shift of each column.
    fn recover(&self, _shifts: &[T], _y: ColumnsMut<T>) -> Result<()> {
        Ok(())
    }

    /// The scalar factor through which `recover` depends on the shift, for a transform that has no other dependence on
    /// it.
    fn recovery_factor(&self, _shift: T) -> T {
        T::ONE
    }

    /// The number of matvecs per column that [`Transform::recover`] takes from the budget.
    fn recovery_cost(&self) -> u64 {
        0
    }
}

/// The original family is the identity transform.
impl<T: Scalar> Transform<T> for Pencil<'_, T> {
    fn pencil(&self) -> Pencil<'_, T> {
        self.clone()
    }

    fn shift(&self, original: T) -> T {
        original
    }
}
