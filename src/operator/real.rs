//! A real callback as an operator on complex columns.

use super::linear_map::Operator;
use crate::error::Result;
use crate::kernels::{
    Block, Columns, ColumnsMut, Context, as_real, is_real, join_planes, split_planes,
};
use crate::scalar::{Precision, Scalar};
use std::cell::RefCell;

/// A(u + iv) = Au + iAv. A block with no imaginary part needs only one real product per column.
pub struct RealOperator<'a, T> {
    /// The context, through which the ranks agree on whether a block is real.
    pub context: &'a Context<'a>,
    /// A.
    pub real: Box<dyn Operator<f64> + 'a>,
    /// Scratch for the real and imaginary parts of the input and the output.
    pub planes: &'a RefCell<Block<T>>,
}

impl<T: Scalar> Operator<T> for RealOperator<'_, T> {
    fn native_precision(&self, input_precision: Precision) -> Precision {
        self.real.native_precision(input_precision)
    }

    fn apply(&self, x: Columns<T>, mut y: ColumnsMut<T>) -> Result<()> {
        if let Some((x, y)) = as_real(x, y.view_mut()) {
            return self.real.apply(x, y);
        }
        let count = x.count() * if is_real(self.context, x)? { 1 } else { 2 };
        let mut planes = self.planes.borrow_mut();
        let scratch = planes
            .view_as()
            .into_part(0, 2 * count)
            .stored_in(self.native_precision(x.precision()));
        let (mut input, mut output) = scratch.split(count);
        split_planes(x, input.view_mut());
        self.real.apply(input.view(), output.view_mut())?;
        join_planes(output.view(), y);
        Ok(())
    }
}
