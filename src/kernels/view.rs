//! Views of column-major blocks, as callers and callbacks see them.

use crate::error::{Error, fail};
use faer::reborrow::{Reborrow, ReborrowMut};
use faer::{MatMut, MatRef};

/// A column-major block to read from.
#[derive(Clone, Copy)]
pub struct Columns<'a, T>(pub(crate) MatRef<'a, T>);

/// A column-major block to write to.
pub struct ColumnsMut<'a, T>(pub(crate) MatMut<'a, T>);

fn check_length(values: usize, rows: usize, count: usize) -> Result<(), Error> {
    if rows.checked_mul(count) != Some(values) {
        fail!(InvalidArgument, "{values} values are not {count} columns of {rows} rows");
    }
    Ok(())
}

impl<'a, T> Columns<'a, T> {
    /// Takes `values` as `count` columns of `rows` rows, one after the other.
    pub fn new(values: &'a [T], rows: usize, count: usize) -> Result<Self, Error> {
        check_length(values.len(), rows, count)?;
        Ok(Self(MatRef::from_column_major_slice(values, rows, count)))
    }

    /// The number of columns.
    pub fn count(&self) -> usize {
        self.0.ncols()
    }

    /// One column. Panics if there is none of that index.
    pub fn column(&self, index: usize) -> &'a [T] {
        column(self.0, index)
    }
}

impl<'a, T> ColumnsMut<'a, T> {
    /// Takes `values` as `count` columns of `rows` rows, one after the other.
    pub fn new(values: &'a mut [T], rows: usize, count: usize) -> Result<Self, Error> {
        check_length(values.len(), rows, count)?;
        Ok(Self(MatMut::from_column_major_slice_mut(values, rows, count)))
    }

    /// The number of columns.
    pub fn count(&self) -> usize {
        self.0.rb().ncols()
    }

    /// One column. Panics if there is none of that index.
    pub fn column(&mut self, index: usize) -> &mut [T] {
        column_mut(self.0.rb_mut(), index)
    }
}

/// One column of a block as a slice.
pub fn column<T>(block: MatRef<'_, T>, index: usize) -> &[T] {
    if block.nrows() == 0 {
        return &[];
    }
    block.col(index).try_as_col_major().expect("columns are contiguous").as_slice()
}

/// One column of a block as a slice to write to.
pub fn column_mut<T>(block: MatMut<'_, T>, index: usize) -> &mut [T] {
    if block.nrows() == 0 {
        return &mut [];
    }
    block.col_mut(index).try_as_col_major_mut().expect("columns are contiguous").as_slice_mut()
}

/// A block whose rows are shared out among threads.
pub(super) struct SharedRows<'a, T>(MatRef<'a, T>);

impl<'a, T> SharedRows<'a, T> {
    pub(super) fn new(block: MatMut<'a, T>) -> Self {
        Self(faer::reborrow::IntoConst::into_const(block))
    }

    /// The first value, for writing to rows that no other thread uses.
    pub(super) fn start(&self) -> *mut T {
        self.0.as_ptr().cast_mut()
    }

    /// # Safety
    /// No other view of these rows may be in use.
    pub(super) unsafe fn take(&self, rows: std::ops::Range<usize>) -> MatMut<'a, T> {
        // SAFETY: the block was borrowed uniquely, and the caller keeps the shares apart.
        unsafe { self.0.subrows(rows.start, rows.len()).const_cast() }
    }
}
