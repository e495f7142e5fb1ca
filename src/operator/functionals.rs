//! An operator that also computes Lᴴv for each vector v, so that Lᴴx can be formed without x.

use super::linear_map::Operator;
use crate::error::Result;
use crate::kernels::{Columns, ColumnsMut, Context, Mat, Phase, local_gram};
use crate::scalar::Scalar;
use std::ops::Deref;

/// Wraps an operator, and returns this rank's contribution to Lᴴv. All later use of these values is linear, so they are
/// summed over the ranks only once, at the end.
pub struct WithFunctionals<'a, T, P> {
    /// The threads for the inner products.
    pub context: &'a Context<'a>,
    /// The operator.
    pub operator: P,
    /// L.
    pub left: Columns<'a, T>,
    /// Whether v is the operator's output, as under shift-invert, rather than its input.
    pub of_output: bool,
}

impl<T: Scalar, P: Deref<Target: Operator<T>>> Operator<T> for WithFunctionals<'_, T, P> {
    fn apply(&self, x: Columns<T>, y: ColumnsMut<T>) -> Result<()> {
        self.operator.apply(x, y)
    }

    fn apply_with_functionals(&self, x: Columns<T>, mut y: ColumnsMut<T>) -> Result<Mat<T>> {
        self.operator.apply(x, y.view_mut())?;
        let read = if self.of_output { y.view() } else { x };
        Ok(self.context.timed(Phase::Updates, || local_gram(self.context, self.left, read)))
    }
}
