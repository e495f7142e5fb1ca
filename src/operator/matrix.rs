//! The built-in sparse matrix.

use crate::error::{Result, fail};
use crate::io::read_sparse;
use crate::kernels::{Block, StoredMatrix};
use crate::scalar::{Precision, Scalar};
use crate::sparse::{Profile, Sparse, assemble, equals_transpose};
use std::path::Path;
use std::sync::{Arc, Mutex};

/// An immutable square sparse matrix. Clones share its storage.
#[derive(Clone, Debug)]
pub struct Matrix {
    storage: Arc<StoredMatrix>,
    hermitian: bool,
    symmetric: bool,
    /// The precision in which the entries were given. They are always stored as doubles.
    precision: Precision,
    profile: Profile,
    /// Scratch blocks from earlier calls of [`Self::apply`], one per concurrent call.
    pub(super) spare_scratch: Arc<Mutex<Vec<Block<f64>>>>,
}

impl Matrix {
    /// Copies a matrix of order `n` from compressed sparse rows indexed from `index_base`, 0 or 1.
    ///
    /// The columns of a row may come in any order, and repeated ones are summed.
    pub fn from_csr<T: Scalar, I: Copy + Into<i64>>(
        n: usize,
        row_start: &[I],
        column: &[I],
        values: &[T],
        index_base: i64,
    ) -> Result<Self> {
        if row_start.len().checked_sub(1) != Some(n) {
            let given = row_start.len();
            fail!(
                InvalidArgument,
                "row_start has {given} elements, but needs one more than n = {n}"
            );
        }
        let entries = Self::entry_count(row_start, index_base)?;
        for (name, given) in [("column", column.len()), ("values", values.len())] {
            if given < entries {
                fail!(
                    InvalidArgument,
                    "{name} has {given} elements, but row_start implies {entries} entries"
                );
            }
        }
        let base = index_base as usize;
        let matrix = Self::new(if T::COMPLEX {
            Sparse::Complex(assemble(row_start, column, values, base, T::to_complex)?)
        } else {
            Sparse::Real(assemble(row_start, column, values, base, T::re)?)
        })?;
        Ok(Self { precision: T::PRECISION, ..matrix })
    }

    /// Checks `row_start` alone, and gives the length that it implies for the other two arrays.
    pub(crate) fn entry_count<I: Copy + Into<i64>>(
        row_start: &[I],
        index_base: i64,
    ) -> Result<usize> {
        if !matches!(index_base, 0 | 1) {
            fail!(InvalidArgument, "index_base is {index_base}, not 0 or 1");
        }
        let mut offsets = row_start.iter().map(|&offset| offset.into());
        let mut start = match offsets.next() {
            Some(first) if first == index_base => first,
            Some(first) => fail!(
                InvalidArgument,
                "row_start begins with {first}, but must begin with index_base, {index_base}"
            ),
            None => fail!(InvalidArgument, "row_start is empty"),
        };
        for (row, end) in (index_base..).zip(offsets) {
            if end < start {
                fail!(
                    InvalidArgument,
                    "row_start decreases: row {row} starts at {start} and the next at {end}"
                );
            }
            start = end;
        }
        match usize::try_from(start - index_base) {
            Ok(entries) => Ok(entries),
            Err(_) => {
                fail!(InvalidArgument, "row_start ends at {start}, which exceeds the address space")
            }
        }
    }

    /// Reads a Matrix Market file, plain or gzipped.
    pub fn read(path: impl AsRef<Path>) -> Result<Self> {
        Self::new(read_sparse(path.as_ref())?)
    }

    pub(crate) fn new(storage: Sparse) -> Result<Self> {
        let ([hermitian, symmetric], profile) = match &storage {
            Sparse::Real(matrix) => ([equals_transpose(matrix, |it| it)?; 2], Profile::of(matrix)),
            Sparse::Complex(matrix) => {
                let hermitian = equals_transpose(matrix, |it| it.conj())?;
                ([hermitian, equals_transpose(matrix, |it| it)?], Profile::of(matrix))
            }
        };
        let storage = Arc::new(StoredMatrix::new(storage)?);
        Ok(Self {
            storage,
            hermitian,
            symmetric,
            precision: Precision::Double,
            profile,
            spare_scratch: Arc::default(),
        })
    }

    /// The number of rows, and of columns.
    pub fn order(&self) -> usize {
        self.storage.order()
    }

    /// The number of stored entries, after repeated ones were summed.
    pub fn entries(&self) -> usize {
        self.storage.entries()
    }

    /// Whether the entries were given as complex numbers, whatever their values.
    pub fn is_complex(&self) -> bool {
        self.storage.is_complex()
    }

    pub(crate) fn precision(&self) -> Precision {
        self.precision
    }

    /// The number of columns of type `T` that a single-precision copy of the values takes, or 0 if the values are
    /// outside the range of single precision.
    pub(crate) fn rounded_columns<T: Scalar>(&self) -> usize {
        let fits = self.profile.row_magnitude_range.iter().all(|size| (1e-20..1e20).contains(size));
        let bytes = self.storage.rounded_bytes() * usize::from(fits);
        bytes.div_ceil(Block::<T>::column_bytes(self.order()) as usize)
    }

    /// Fails if the matrix is complex and `T` is real.
    pub(crate) fn check_acts_on<T: Scalar>(&self) -> Result<()> {
        if self.is_complex() && !T::COMPLEX {
            fail!(InvalidArgument, "the matrix is complex, and the scalar type is real");
        }
        Ok(())
    }

    /// The floating-point operations per row in a product with one column of type `T`. The count is reduced by a third
    /// for a matrix in tiles, whose product is that much faster.
    pub(crate) fn flops_per_row<T: Scalar>(&self) -> f64 {
        let per_entry = 2 * T::PARTS * (1 + usize::from(self.is_complex()));
        let speedup = if self.storage.tile_size() > 1 { 1.5 } else { 1.0 };
        per_entry as f64 * self.entries() as f64 / self.order().max(1) as f64 / speedup
    }

    pub(crate) fn profile(&self) -> Profile {
        self.profile
    }

    pub(crate) fn storage(&self) -> &StoredMatrix {
        &self.storage
    }

    /// Whether A = Aᴴ up to rounding.
    pub(crate) fn is_hermitian(&self) -> bool {
        self.hermitian
    }

    /// Whether A = Aᵀ up to rounding.
    pub(crate) fn is_symmetric(&self) -> bool {
        self.symmetric
    }
}

#[cfg(test)]
mod tests;
