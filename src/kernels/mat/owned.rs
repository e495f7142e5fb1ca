//! A matrix that owns its entries.

use super::views::{MatMut, MatRef};
use crate::kernels::lanes::{LINE_BYTES, Line};
use crate::scalar::Scalar;
use std::marker::PhantomData;
use std::ops::{Index, IndexMut, RangeBounds};

/// A small dense matrix, which starts on a cache line. Its allocations are not checked, so the reserve must cover them.
#[derive(Clone, Default)]
pub struct Mat<T> {
    /// At least `cols` columns of `stride` entries each. The entries outside the shape are room to grow.
    lines: Vec<Line>,
    rows: usize,
    cols: usize,
    stride: usize,
    entry: PhantomData<T>,
}

impl<T: Scalar> Mat<T> {
    /// A matrix of zeros.
    pub fn zeros(rows: usize, cols: usize) -> Self {
        let lines = vec![Line::ZERO; Self::lines_for(rows, cols)];
        Self { lines, rows, cols, stride: rows, entry: PhantomData }
    }

    fn lines_for(stride: usize, cols: usize) -> usize {
        let entries = stride.checked_mul(cols).expect("a small matrix fits in memory");
        entries.div_ceil(LINE_BYTES / size_of::<T>())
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
        let (stride, cols) = (self.stride.max(rows), self.cols.max(cols));
        if stride > self.stride || Self::lines_for(stride, cols) > self.lines.len() {
            let mut larger = Self { rows: self.rows, cols: self.cols, ..Self::zeros(stride, cols) };
            larger.get_mut(.., ..).copy_from(self.as_ref());
            *self = larger;
        }
    }

    /// Changes the shape. The entries that remain keep their places, and new entries are zero.
    pub fn resize(&mut self, rows: usize, cols: usize) {
        self.reserve(rows, cols);
        let (kept_rows, kept_cols) = (self.rows.min(rows), self.cols);
        (self.rows, self.cols) = (rows, cols);
        for col in 0..cols {
            self.col_mut(col)[if col < kept_cols { kept_rows } else { 0 }..].fill(T::ZERO);
        }
    }
}

impl<T> Mat<T> {
    /// The whole matrix, to read from.
    #[inline]
    pub fn as_ref(&self) -> MatRef<'_, T> {
        // SAFETY: `lines` holds every column, and any bytes are a valid scalar.
        unsafe { MatRef::from_raw(self.lines.as_ptr().cast(), self.shape(), self.stride) }
    }

    /// The submatrix of these rows and columns, to write to.
    #[inline]
    pub fn get_mut(
        &mut self,
        rows: impl RangeBounds<usize>,
        cols: impl RangeBounds<usize>,
    ) -> MatMut<'_, T> {
        let start = self.lines.as_mut_ptr().cast();
        // SAFETY: as in `as_ref`, and the matrix is borrowed uniquely.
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
        let mut copy = Mat::zeros(self.nrows(), self.ncols());
        copy.get_mut(.., ..).copy_from(self);
        copy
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
