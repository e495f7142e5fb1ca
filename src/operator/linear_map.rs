//! What every operator can do.

use crate::error::Result;
use crate::kernels::{Columns, ColumnsMut, Step};
use crate::scalar::{Precision, Scalar};
use faer::Mat;

/// A linear map on blocks of this rank's rows, of either precision. It may round to single precision
/// where x is stored so.
pub trait Operator<T> {
    /// y ← A·x.
    fn apply(&self, x: Columns<T>, y: ColumnsMut<T>) -> Result<()>;

    /// The same, and returns this rank's terms of any linear functionals of x that the operator reads
    /// on its way, with a column for each of x's.
    fn apply_and_read(&self, x: Columns<T>, y: ColumnsMut<T>) -> Result<Mat<T>>
    where
        T: Scalar,
    {
        self.apply(x, y).map(|()| Mat::zeros(0, x.count()))
    }

    /// The same for a caller that reads all of y anyway. It must call [`Self::check_output`] if it finds
    /// NaN or infinity there.
    fn apply_unchecked(&self, x: Columns<T>, y: ColumnsMut<T>) -> Result<Mat<T>>
    where
        T: Scalar,
    {
        self.apply_and_read(x, y)
    }

    /// Reports NaN or infinity in the result of [`Self::apply_unchecked`].
    fn check_output(&self, _y: ColumnsMut<T>) -> Result<()> {
        Ok(())
    }

    /// The precision in which it takes and gives blocks without converting them, if x is stored in `offered`.
    fn native(&self, _offered: Precision) -> Precision {
        Precision::Double
    }

    /// Whether it is a preconditioner that wants each column's shift.
    fn takes_shifts(&self) -> bool {
        false
    }

    /// The product with columns that belong to these shifts.
    fn apply_shifted(&self, _shifts: &[T], x: Columns<T>, y: ColumnsMut<T>) -> Result<()> {
        self.apply(x, y)
    }

    /// Runs a whole recurrence from x into y, if this operator can do so faster than step by step.
    fn apply_fused(&self, _steps: &[Step<T>], _x: Columns<T>, _y: ColumnsMut<T>) -> bool {
        false
    }
}
