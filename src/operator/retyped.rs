//! The operator of a solver, on columns of the type that a Lanczos process runs in.

use super::linear_map::Operator;
use crate::error::Result;
use crate::kernels::{Columns, ColumnsMut, Mat};
use crate::scalar::Scalar;

/// An operator that takes columns of type `T`, or real columns if `real` is set.
pub struct Retyped<'a, T> {
    pub operator: &'a dyn Operator<T>,
    pub real: Option<&'a dyn Operator<f64>>,
}

impl<V: Scalar, T: Scalar> Operator<V> for Retyped<'_, T> {
    fn apply(&self, x: Columns<V>, y: ColumnsMut<V>) -> Result<()> {
        self.apply_with_functionals(x, y).map(drop)
    }

    fn apply_with_functionals(&self, x: Columns<V>, mut y: ColumnsMut<V>) -> Result<Mat<V>> {
        let functionals = self.apply_unchecked(x, y.view_mut())?;
        self.check_output(y).map(|()| functionals)
    }

    fn apply_unchecked(&self, x: Columns<V>, y: ColumnsMut<V>) -> Result<Mat<V>> {
        if let Some(real) = self.real.filter(|_| V::PARTS < T::PARTS) {
            return real
                .apply_unchecked(x.retyped(), y.retyped())
                .map(|_| Mat::zeros(0, x.count()));
        }
        let functionals = self.operator.apply_unchecked(x.retyped(), y.retyped())?;
        Ok(Mat::from_fn(functionals.nrows(), x.count(), |row, at| functionals[(row, at)].cast()))
    }

    fn check_output(&self, y: ColumnsMut<V>) -> Result<()> {
        match self.real.filter(|_| V::PARTS < T::PARTS) {
            Some(real) => real.check_output(y.retyped()),
            None => self.operator.check_output(y.retyped()),
        }
    }
}
