//! The built-in matrix as an operator.

use super::linear_map::Operator;
use super::matrix::Matrix;
use crate::error::{Error, Result, fail};
use crate::kernels::{
    Block, Columns, ColumnsMut, Context, Phase, Step, Threads, packing_columns, sparse_steps,
};
use crate::scalar::{Precision, Scalar};
use std::cell::RefCell;
use std::sync::PoisonError;

/// Products with a [`Matrix`]. A real matrix acts on real and on complex blocks.
pub struct SparseProduct<'a, S> {
    /// Where the products are counted and timed.
    pub context: &'a Context<'a>,
    /// The matrix.
    pub matrix: &'a Matrix,
    /// The matrix's values in single precision, for blocks that are stored in single precision.
    pub rounded: Option<&'a Block<S>>,
    /// Scratch for packing the blocks row by row.
    pub packing: &'a RefCell<Block<S>>,
    /// Whether the products count as matvecs. Products with M and D do not.
    pub counted: bool,
}

impl Matrix {
    /// y ← A·x, on the calling thread. A real matrix also acts on complex columns.
    pub fn apply<T: Scalar>(
        &self,
        x: Columns<T>,
        y: ColumnsMut<T>,
    ) -> std::result::Result<(), Error> {
        self.check_acts_on::<T>()?;
        if (x.rows(), x.count()) != (self.order(), y.count()) || y.rows() != self.order() {
            fail!(
                InvalidArgument,
                "x and y must have {} rows and the same number of columns",
                self.order()
            );
        }
        if self.order() == 0 {
            return Ok(());
        }
        let spare = || self.spare_scratch.lock().unwrap_or_else(PoisonError::into_inner);
        let mut packing = spare().pop().unwrap_or_else(|| Block::new(self.order()));
        if packing.columns() == 0 {
            // Enough for any width, so that no later call allocates. Unused pages never become resident.
            packing.resize(packing_columns::<f64>(1 << 10), 0)?;
        }
        let threads = Threads::new(1);
        let context = &Context::new(&threads, None);
        let packing = RefCell::new(packing);
        let outcome = SparseProduct {
            context,
            matrix: self,
            rounded: None,
            packing: &packing,
            counted: true,
        }
        .apply(x.retyped::<T::Double>(), y.retyped());
        spare().push(packing.into_inner());
        outcome
    }
}

impl<S: Scalar, T: Scalar> Operator<T> for SparseProduct<'_, S> {
    fn apply(&self, x: Columns<T>, y: ColumnsMut<T>) -> Result<()> {
        self.apply_fused(&[Step::PRODUCT], x, y);
        Ok(())
    }

    fn apply_fused(&self, steps: &[Step<T>], x: Columns<T>, y: ColumnsMut<T>) -> bool {
        let calls = if self.counted { steps.len() as u64 } else { 0 };
        self.context.count(|counts| {
            counts.matvecs += calls * x.count() as u64;
            counts.operator_calls += calls;
        });
        let packing = &mut self.packing.borrow_mut();
        self.context.timed(Phase::Operator, || {
            let rounded = self.rounded.filter(|_| x.precision() == Precision::Single);
            sparse_steps(self.context, self.matrix.storage(), rounded, steps, x, y, packing)
        });
        true
    }
}
