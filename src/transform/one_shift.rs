//! A damped family at a single shift, which is used when there is no inverse.
//!
//! The methods solve families that are linear in the shift. A + σD + σ²M is not, so without shift-invert they treat it
//! as a single matrix with the shift zero. The recycle space is passed from each shift to the next.

use super::interface::Transform;
use crate::error::Result;
use crate::kernels::{Block, Columns, ColumnsMut, Context};
use crate::operator::{Operator, Pencil, SpectralMap};
use crate::scalar::Scalar;
use std::cell::RefCell;

/// A + σD + σ²M.
pub struct OneShift<'a, T> {
    context: &'a Context<'a>,
    original: Pencil<'a, T>,
    shift: T,
    preconditioner: Option<Preconditioner<'a, T>>,
    /// Workspace for one block.
    scratch: &'a RefCell<Block<T>>,
}

/// A preconditioner that is applied with the original shift, in case it depends on the shift.
struct Preconditioner<'a, T>(&'a dyn Operator<T>, T);

impl<'a, T: Scalar> OneShift<'a, T> {
    pub fn new(
        context: &'a Context<'a>,
        original: Pencil<'a, T>,
        shift: T,
        scratch: &'a RefCell<Block<T>>,
    ) -> Self {
        let preconditioner = original.preconditioner.map(|it| Preconditioner(it, shift));
        Self { context, original, shift, preconditioner, scratch }
    }
}

impl<T: Scalar> Operator<T> for Preconditioner<'_, T> {
    fn apply(&self, x: Columns<T>, y: ColumnsMut<T>) -> Result<()> {
        self.0.apply_shifted(&vec![self.1; x.count()], x, y)
    }
}

impl<T: Scalar> Operator<T> for OneShift<'_, T> {
    fn apply(&self, x: Columns<T>, y: ColumnsMut<T>) -> Result<()> {
        let (shift, mut scratch) = (self.shift, self.scratch.borrow_mut());
        self.original.apply(self.context, |_| shift, x, [y, scratch.view_mut()])
    }
}

impl<T: Scalar> Transform<T> for OneShift<'_, T> {
    fn pencil(&self) -> Pencil<'_, T> {
        let preconditioner = self.preconditioner.as_ref().map(|it| it as _);
        Pencil { preconditioner, ..Pencil::new(self, self.original.cost, SpectralMap::Original) }
    }

    fn shift(&self, _: T) -> T {
        T::ZERO
    }
}
