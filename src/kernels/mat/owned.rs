//! A matrix that owns its entries.

use super::views::{MatMut, MatRef};
use crate::scalar::Scalar;
use std::ops::{Index, IndexMut, RangeBounds};

/// A small dense matrix. Its allocations are not checked, so the reserve must cover them.
#[derive(Clone, Debug, Default)]
pub struct Mat<T> {
    /// `cols` columns of `stride` entries each. Only the first `rows` of each are in use, and the rest are room to grow.
    entries: Vec<T>,
    rows: usize,
    cols: usize,
    stride: usize,
}

impl<T: Scalar> Mat<T> {
    /// A matrix of zeros.
    pub fn zeros(rows: usize, cols: usize) -> Self {
        Self { entries: vec![T::ZERO; area(rows, cols)], rows, cols, stride: rows }
    }

    /// Ones on the diagonal, and zeros elsewhere.
    pub fn identity(rows: usize, cols: usize) -> Self {
        let mut matrix = Self::zeros(rows, cols);
        (0..rows.min(cols)).for_each(|index| matrix[(index, index)] = T::ONE);
        matrix
    }

    /// The matrix whose entries are `entry(row, column)`.
    pub fn from_fn(rows: usize, cols: usize, mut entry: impl FnMut(usize, usize) -> T) -> Self {
        let mut matrix = Self::zeros(rows, cols);
        for col in 0..cols {
            for (row, place) in matrix.col_mut(col).iter_mut().enumerate() {
                *place = entry(row, col);
            }
        }
        matrix
    }

    /// Makes room, so that growing to this shape will not move the entries.
    pub fn reserve(&mut self, rows: usize, cols: usize) {
        let stride = self.stride.max(rows);
        let capacity = area(stride, self.cols.max(cols));
        if stride == self.stride {
            return self.entries.reserve_exact(capacity - self.entries.len());
        }
        let mut entries = Vec::with_capacity(capacity);
        for col in 0..self.cols {
            entries.extend_from_slice(self.col(col));
            entries.resize((col + 1) * stride, T::ZERO);
        }
        (self.entries, self.stride) = (entries, stride);
    }

    /// Changes the shape. The entries that remain keep their places, and new entries are zero.
    pub fn resize(&mut self, rows: usize, cols: usize) {
        self.reserve(rows, cols);
        self.entries.resize(self.stride * cols, T::ZERO);
        let kept = self.rows.min(rows);
        (self.rows, self.cols) = (rows, cols);
        (0..cols).for_each(|col| self.col_mut(col)[kept..].fill(T::ZERO));
    }
}

fn area(rows: usize, cols: usize) -> usize {
    rows.checked_mul(cols).expect("a small matrix fits in memory")
}

impl<T> Mat<T> {
    /// The whole matrix, to read from.
    #[inline]
    pub fn as_ref(&self) -> MatRef<'_, T> {
        // SAFETY: `entries` holds every column.
        unsafe { MatRef::from_raw(self.entries.as_ptr(), self.shape(), self.stride) }
    }

    /// The submatrix of these rows and columns, to write to.
    #[inline]
    pub fn get_mut(
        &mut self,
        rows: impl RangeBounds<usize>,
        cols: impl RangeBounds<usize>,
    ) -> MatMut<'_, T> {
        let start = self.entries.as_mut_ptr();
        // SAFETY: `entries` holds every column, and is borrowed uniquely.
        unsafe {
            MatRef::from_raw(start, self.shape(), self.stride).get(rows, cols).assume_unique()
        }
    }

    /// The number of rows.
    #[inline]
    pub fn nrows(&self) -> usize {
        self.rows
    }

    /// The number of columns.
    #[inline]
    pub fn ncols(&self) -> usize {
        self.cols
    }

    /// The numbers of rows and columns.
    #[inline]
    pub fn shape(&self) -> (usize, usize) {
        (self.rows, self.cols)
    }

    /// One column.
    #[inline]
    pub fn col(&self, index: usize) -> &[T] {
        self.as_ref().col(index)
    }

    /// One column, to write to.
    #[inline]
    pub fn col_mut(&mut self, index: usize) -> &mut [T] {
        self.get_mut(.., ..).into_col(index)
    }

    /// The submatrix of these rows and columns.
    pub fn get(
        &self,
        rows: impl RangeBounds<usize>,
        cols: impl RangeBounds<usize>,
    ) -> MatRef<'_, T> {
        self.as_ref().get(rows, cols)
    }

    /// `count` rows, starting at `first`.
    pub fn subrows(&self, first: usize, count: usize) -> MatRef<'_, T> {
        self.as_ref().subrows(first, count)
    }

    /// `count` columns, starting at `first`.
    pub fn subcols(&self, first: usize, count: usize) -> MatRef<'_, T> {
        self.as_ref().subcols(first, count)
    }
}

impl<T> Index<(usize, usize)> for Mat<T> {
    type Output = T;

    #[inline]
    fn index(&self, (row, col): (usize, usize)) -> &T {
        &self.col(col)[row]
    }
}

impl<T> IndexMut<(usize, usize)> for Mat<T> {
    #[inline]
    fn index_mut(&mut self, (row, col): (usize, usize)) -> &mut T {
        &mut self.col_mut(col)[row]
    }
}

impl<T: Scalar> MatRef<'_, T> {
    /// A copy of the entries.
    pub fn to_mat(self) -> Mat<T> {
        let (rows, cols) = self.shape();
        let mut entries = Vec::with_capacity(rows * cols);
        (0..cols).for_each(|col| entries.extend_from_slice(self.col(col)));
        Mat { entries, rows, cols, stride: rows }
    }
}

/// A matrix, a reference to one, or a view.
pub trait AsMatRef<T> {
    /// The whole matrix.
    fn as_mat_ref(&self) -> MatRef<'_, T>;
}

impl<T> AsMatRef<T> for Mat<T> {
    fn as_mat_ref(&self) -> MatRef<'_, T> {
        self.as_ref()
    }
}

impl<T> AsMatRef<T> for &Mat<T> {
    fn as_mat_ref(&self) -> MatRef<'_, T> {
        Mat::as_ref(self)
    }
}

impl<T> AsMatRef<T> for MatRef<'_, T> {
    fn as_mat_ref(&self) -> MatRef<'_, T> {
        *self
    }
}
