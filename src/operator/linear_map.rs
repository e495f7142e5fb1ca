//! The interface of a linear operator.

use crate::error::Result;
use crate::kernels::{Columns, ColumnsMut, Mat, Step};
use crate::scalar::{Precision, Scalar};

/// A linear map on blocks of this rank's rows, of either precision. It may round to single precision if x is stored in
/// single precision.
pub trait Operator<T> {
    /// y ← A·x.
    fn apply(&self, x: Columns<T>, y: ColumnsMut<T>) -> Result<()>;

    /// Applies the operator, and returns this rank's contribution to any linear functionals that the operator evaluates
    /// as it does so. The result has one column per column of x.
    fn apply_with_functionals(&self, x: Columns<T>, y: ColumnsMut<T>) -> Result<Mat<T>>
    where
        T: Scalar,
    {
        self.apply(x, y).map(|()| Mat::zeros(0, x.count()))
    }

    /// Like [`Self::apply_with_functionals`], but may skip the check of the output. It is for a caller that reads all
    /// of y anyway, which must call [`Self::check_output`] if it finds NaN or infinity there.
    fn apply_unchecked(&self, x: Columns<T>, y: ColumnsMut<T>) -> Result<Mat<T>>
    where
        T: Scalar,
    {
        self.apply_with_functionals(x, y)
    }

    /// Reports NaN or infinity in the result of [`Self::apply_unchecked`].
    fn check_output(&self, _y: ColumnsMut<T>) -> Result<()> {
        Ok(())
    }

    /// The precision in which the operator reads and writes blocks without converting them, if x is stored in
    /// `input_precision`.
    fn native_precision(&self, _input_precision: Precision) -> Precision {
        Precision::Double
    }

    /// Whether the operator is a preconditioner that takes one shift per column.
    fn takes_shifts(&self) -> bool {
        false
    }

    /// Applies the operator, given the shift of each column.
    fn apply_shifted(&self, _shifts: &[T], x: Columns<T>, y: ColumnsMut<T>) -> Result<()> {
        self.apply(x, y)
    }

    /// Runs a whole recurrence from x into y if this operator can do so faster than step by step. Returns whether it
    /// did.
    fn apply_fused(&self, _steps: &[Step<T>], _x: Columns<T>, _y: ColumnsMut<T>) -> bool {
        false
    }
}
