//! Lets several threads write to disjoint rows of one block.

use super::mat::{MatMut, MatRef};

/// A block whose rows are shared out among threads.
pub(super) struct SharedRows<'a, T>(MatRef<'a, T>);

impl<'a, T> SharedRows<'a, T> {
    pub(super) fn new(block: MatMut<'a, T>) -> Self {
        Self(block.into_ref())
    }

    /// A block that is stored row by row. Its rows are reached through [`Self::start`].
    pub(super) fn packed(values: &'a mut [T]) -> Self {
        // SAFETY: the slice is the only column.
        Self(unsafe { MatRef::from_raw(values.as_mut_ptr(), (values.len(), 1), 0) })
    }

    /// The first value, for writing to rows that no other thread uses.
    pub(super) fn start(&self) -> *mut T {
        self.0.into_raw().0.cast_mut()
    }

    /// # Safety
    /// No other view of these rows may be in use.
    pub(super) unsafe fn take(&self, rows: std::ops::Range<usize>) -> MatMut<'a, T> {
        // SAFETY: the block was borrowed uniquely, and the caller keeps the ranges of rows disjoint.
        unsafe { self.0.subrows(rows.start, rows.len()).assume_unique() }
    }
}
