//! Converts single-precision panels to double precision, for kernels whose blocks differ in precision.

use super::view::{Columns, ColumnsMut};
use crate::scalar::{Field, Precision, Scalar};

/// The rows in a panel. A panel of a whole basis must stay in the L2 cache.
pub(super) const WIDENED_ROWS: usize = 256;

/// A buffer for one panel.
pub(super) struct Widened<T: Scalar>(Vec<T::Double>);

impl<T: Scalar> Default for Widened<T> {
    fn default() -> Self {
        Self(Vec::new())
    }
}

impl<T: Scalar> Widened<T> {
    /// A scratch block of doubles with the given shape.
    pub(super) fn scratch(&mut self, rows: usize, count: usize) -> ColumnsMut<'_, T> {
        // The padding avoids a power of two, so that the columns fall into different cache sets.
        let stride = rows + 8;
        self.0.resize(self.0.len().max(stride * count), T::Double::ZERO);
        // SAFETY: the columns are disjoint and lie in the vector, which is borrowed uniquely.
        unsafe { ColumnsMut::from_raw(self.0.as_mut_ptr(), [rows, count], stride) }.retyped()
    }

    /// Returns the panel itself if it is stored in double precision, and otherwise a converted copy.
    pub(super) fn of<'a>(&'a mut self, panel: Columns<'a, T>) -> Columns<'a, T> {
        if panel.precision() == Precision::Double {
            return panel;
        }
        let mut copy = self.scratch(panel.rows(), panel.count());
        copy.copy_from(panel);
        copy.into_view()
    }
}
