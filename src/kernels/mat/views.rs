//! Borrowed matrices. A view holds a pointer and not a slice, because the memory between its columns may belong to the
//! host or to another thread.

use std::marker::PhantomData;
use std::ops::{Bound, Index, IndexMut, Range, RangeBounds};

/// A matrix to read from.
pub struct MatRef<'a, T> {
    start: *const T,
    rows: usize,
    cols: usize,
    /// Entries from one column to the next.
    stride: usize,
    borrow: PhantomData<&'a [T]>,
}

/// A matrix to write to.
pub struct MatMut<'a, T>(MatRef<'a, T>, PhantomData<&'a mut [T]>);

// SAFETY: the view is a shared borrow of its entries.
unsafe impl<T: Sync> Send for MatRef<'_, T> {}
// SAFETY: as above.
unsafe impl<T: Sync> Sync for MatRef<'_, T> {}

impl<T> Clone for MatRef<'_, T> {
    fn clone(&self) -> Self {
        *self
    }
}
impl<T> Copy for MatRef<'_, T> {}

impl<'a, T> MatRef<'a, T> {
    /// # Safety
    /// Unless there are no rows, each column must be aligned and readable for the lifetime of the view.
    #[inline]
    pub(in crate::kernels) unsafe fn from_raw(
        start: *const T,
        (rows, cols): (usize, usize),
        stride: usize,
    ) -> Self {
        Self { start, rows, cols, stride, borrow: PhantomData }
    }

    /// Takes `entries` as `cols` columns of `rows` rows, one after the other.
    pub fn from_slice(entries: &'a [T], rows: usize, cols: usize) -> Self {
        assert_eq!(rows.checked_mul(cols), Some(entries.len()));
        // SAFETY: the columns are the slice.
        unsafe { Self::from_raw(entries.as_ptr(), (rows, cols), rows) }
    }

    /// The first entry and the distance between the columns.
    #[inline]
    pub(in crate::kernels) fn into_raw(self) -> (*const T, usize) {
        (self.start, self.stride)
    }

    /// The number of rows.
    #[inline]
    pub fn nrows(self) -> usize {
        self.rows
    }

    /// The number of columns.
    #[inline]
    pub fn ncols(self) -> usize {
        self.cols
    }

    /// The numbers of rows and columns.
    #[inline]
    pub fn shape(self) -> (usize, usize) {
        (self.rows, self.cols)
    }

    #[inline]
    fn col_start(self, index: usize) -> *const T {
        assert!(index < self.cols);
        // The host may pass NULL for a block without rows, but a slice is never null.
        if self.rows == 0 {
            std::ptr::dangling()
        } else {
            self.start.wrapping_add(index * self.stride)
        }
    }

    #[inline]
    fn entry(self, (row, col): (usize, usize)) -> *const T {
        assert!(row < self.rows && col < self.cols);
        // SAFETY: the entry is inside the matrix.
        unsafe { self.start.add(col * self.stride + row) }
    }

    /// One column.
    #[inline]
    pub fn col(self, index: usize) -> &'a [T] {
        // SAFETY: the view borrows this column.
        unsafe { std::slice::from_raw_parts(self.col_start(index), self.rows) }
    }

    /// The entries of one row.
    pub fn row(self, index: usize) -> impl Iterator<Item = &'a T> {
        (0..self.cols).map(move |col| &self.col(col)[index])
    }

    /// All entries, column by column.
    pub fn iter(self) -> impl Iterator<Item = &'a T> {
        (0..self.cols).flat_map(move |col| self.col(col))
    }

    /// The submatrix of these rows and columns.
    #[inline]
    pub fn get(self, rows: impl RangeBounds<usize>, cols: impl RangeBounds<usize>) -> Self {
        let (rows, cols) = (within(rows, self.rows), within(cols, self.cols));
        let start = self.start.wrapping_add(cols.start * self.stride + rows.start);
        Self { start, rows: rows.len(), cols: cols.len(), ..self }
    }

    /// `count` rows, starting at `first`.
    #[inline]
    pub fn subrows(self, first: usize, count: usize) -> Self {
        self.get(first..first + count, ..)
    }

    /// `count` columns, starting at `first`.
    #[inline]
    pub fn subcols(self, first: usize, count: usize) -> Self {
        self.get(.., first..first + count)
    }

    /// The rows before `at`, and the rest.
    pub fn split_at_row(self, at: usize) -> (Self, Self) {
        (self.get(..at, ..), self.get(at.., ..))
    }

    /// # Safety
    /// The entries must be writable and distinct, and no other view of them may be in use.
    #[inline]
    pub(in crate::kernels) unsafe fn assume_unique(self) -> MatMut<'a, T> {
        MatMut(self, PhantomData)
    }
}

/// The range with its open ends filled in. Panics unless it lies inside `0..count`.
#[inline]
fn within(range: impl RangeBounds<usize>, count: usize) -> Range<usize> {
    let start = match range.start_bound() {
        Bound::Included(&first) => first,
        Bound::Excluded(&before) => before + 1,
        Bound::Unbounded => 0,
    };
    let end = match range.end_bound() {
        Bound::Included(&last) => last + 1,
        Bound::Excluded(&end) => end,
        Bound::Unbounded => count,
    };
    assert!(start <= end && end <= count);
    start..end
}

impl<'a, T> MatMut<'a, T> {
    /// The number of rows.
    #[inline]
    pub fn nrows(&self) -> usize {
        self.0.rows
    }

    /// The number of columns.
    #[inline]
    pub fn ncols(&self) -> usize {
        self.0.cols
    }

    /// Gives up the right to write.
    #[inline]
    pub fn into_ref(self) -> MatRef<'a, T> {
        self.0
    }

    /// One column.
    #[inline]
    pub fn col_mut(&mut self, index: usize) -> &mut [T] {
        MatMut(self.0, PhantomData).into_col(index)
    }

    /// One column, for as long as the matrix is borrowed.
    #[inline]
    pub fn into_col(self, index: usize) -> &'a mut [T] {
        // SAFETY: the view borrows this column uniquely, and is consumed.
        unsafe { std::slice::from_raw_parts_mut(self.0.col_start(index).cast_mut(), self.0.rows) }
    }

    /// All columns.
    pub fn into_cols(self) -> Vec<&'a mut [T]> {
        (0..self.0.cols).map(|index| MatMut(self.0, PhantomData).into_col(index)).collect()
    }

    /// The columns before `at`, and the rest.
    pub fn split_at_col(self, at: usize) -> (Self, Self) {
        (Self(self.0.get(.., ..at), PhantomData), Self(self.0.get(.., at..), PhantomData))
    }

    /// Overwrites the matrix with one of the same shape.
    pub fn copy_from(mut self, source: MatRef<T>)
    where
        T: Copy,
    {
        assert_eq!(self.0.shape(), source.shape());
        for index in 0..source.cols {
            self.col_mut(index).copy_from_slice(source.col(index));
        }
    }
}

impl<T> Index<(usize, usize)> for MatRef<'_, T> {
    type Output = T;

    #[inline]
    fn index(&self, at: (usize, usize)) -> &T {
        // SAFETY: the view borrows this entry.
        unsafe { &*self.entry(at) }
    }
}

impl<T> Index<(usize, usize)> for MatMut<'_, T> {
    type Output = T;

    #[inline]
    fn index(&self, at: (usize, usize)) -> &T {
        &self.0[at]
    }
}

impl<T> IndexMut<(usize, usize)> for MatMut<'_, T> {
    #[inline]
    fn index_mut(&mut self, at: (usize, usize)) -> &mut T {
        // SAFETY: the view borrows this entry uniquely.
        unsafe { &mut *self.0.entry(at).cast_mut() }
    }
}
