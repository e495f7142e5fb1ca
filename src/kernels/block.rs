//! Storage for blocks of long vectors.

use super::lanes::LINE_BYTES;
use super::memory::{advise_huge_pages, zeroed};
use super::view::{Columns, ColumnsMut, Span, entry_bytes};
use crate::error::{Error, Result};
use crate::reserve::checked;
use crate::scalar::{Precision, Scalar};

/// Columns of a fixed length, each of which starts on a cache line. A failed allocation is returned as an error.
pub struct Block<T> {
    rows: usize,
    columns: usize,
    precision: Precision,
    storage: Vec<T>,
    /// Where the first cache line starts in `storage`.
    offset: usize,
}

impl<T: Scalar> Block<T> {
    /// A block with no columns yet.
    pub fn new(rows: usize) -> Self {
        Self::stored_in(rows, T::PRECISION)
    }

    /// An empty block whose entries will be stored in the given precision.
    pub fn stored_in(rows: usize, precision: Precision) -> Self {
        Self { rows, columns: 0, precision, storage: Vec::new(), offset: 0 }
    }

    /// The bytes that one column takes.
    pub fn column_bytes(rows: usize) -> u128 {
        Self::column_bytes_in(rows, T::PRECISION)
    }

    /// The bytes that one column takes in the given precision. A stride of an odd number of cache lines keeps the
    /// columns of a panel in different cache sets. A complex column is as long as two real ones, so its memory can be
    /// reused for them.
    pub fn column_bytes_in(rows: usize, precision: Precision) -> u128 {
        let lines = rows.div_ceil(LINE_BYTES / entry_bytes::<f64>(precision)) | 1;
        lines as u128 * (LINE_BYTES * T::PARTS) as u128
    }

    /// The distance between two columns, in elements of `storage`.
    fn stride(&self) -> usize {
        let values = Self::column_bytes_in(self.rows, self.precision) / size_of::<T>() as u128;
        usize::try_from(values).unwrap_or(usize::MAX)
    }

    /// How the entries are stored.
    pub fn precision(&self) -> Precision {
        self.precision
    }

    /// Changes the storage precision, and keeps only the first `keep` columns. On failure those columns are unchanged.
    pub fn set_precision(&mut self, precision: Precision, keep: usize) -> Result<()> {
        if precision != self.precision {
            self.resize(keep, keep)?;
            let mut converted = Self::stored_in(self.rows, precision);
            converted.resize(keep, 0)?;
            converted.view_mut().copy_from(self.view());
            *self = converted;
        }
        Ok(())
    }

    /// The number of columns.
    pub fn columns(&self) -> usize {
        self.columns
    }

    /// Changes the number of columns. The first `keep` columns are preserved, even on failure.
    pub fn resize(&mut self, columns: usize, keep: usize) -> Result<()> {
        if columns == self.columns {
            return Ok(());
        }
        let (rows, stride) = (self.rows, self.stride());
        let bytes = Self::column_bytes_in(rows, self.precision).saturating_mul(columns as u128);
        let out_of_memory =
            || Error::allocation(bytes, &format!("{columns} vectors of {rows} rows"));
        let length = (stride.checked_mul(columns))
            .and_then(|values| values.checked_add(LINE_BYTES / size_of::<T>()))
            .ok_or_else(out_of_memory)?;
        // Both branches avoid holding the old and the new storage at once, which could exceed a memory limit.
        if keep == 0 {
            *self = Self::stored_in(rows, self.precision);
            self.storage = zeroed(length).ok_or_else(out_of_memory)?;
        } else {
            let more = length.saturating_sub(self.storage.len());
            checked(|| self.storage.try_reserve_exact(more)).map_err(|_| out_of_memory())?;
            self.storage.resize(length, T::ZERO);
            self.storage.shrink_to_fit();
        }
        advise_huge_pages(&mut self.storage);
        let offset = self.storage.as_ptr().cast::<u8>().align_offset(LINE_BYTES) / size_of::<T>();
        self.storage.copy_within(self.offset..self.offset + keep * stride, offset);
        (self.columns, self.offset) = (columns, offset);
        Ok(())
    }

    /// All the storage.
    pub(super) fn values(&self) -> &[T] {
        &self.storage[self.offset..]
    }

    /// All the storage, for use as scratch.
    pub(super) fn values_mut(&mut self) -> &mut [T] {
        &mut self.storage[self.offset..]
    }

    /// A view of all columns.
    pub fn view(&self) -> Columns<'_, T> {
        // SAFETY: the span lies in the storage, and the resulting view is read-only.
        unsafe { ColumnsMut::from_span(self.span::<T>(self.values().as_ptr().cast_mut())) }
            .into_view()
    }

    /// The layout of the storage as columns of type `V`, given the address of its first value.
    fn span<V: Scalar>(&self, start: *mut T) -> Span {
        assert!(self.values().len() >= self.columns * self.stride());
        Span {
            start: start.cast(),
            rows: self.rows,
            count: self.columns * T::PARTS / V::PARTS,
            stride: Block::<V>::column_bytes_in(self.rows, self.precision) as usize,
            entry: entry_bytes::<V>(self.precision),
        }
    }

    /// A view of `count` columns, starting at `first`.
    pub fn part(&self, first: usize, count: usize) -> Columns<'_, T> {
        self.view().part(first, count)
    }

    /// A mutable view of `count` columns, starting at `first`.
    pub fn part_mut(&mut self, first: usize, count: usize) -> ColumnsMut<'_, T> {
        self.view_mut().into_part(first, count)
    }

    /// A mutable view of all columns.
    pub fn view_mut(&mut self) -> ColumnsMut<'_, T> {
        self.view_as()
    }

    /// The storage as columns of another type: a complex column holds two real ones.
    pub fn view_as<V: Scalar>(&mut self) -> ColumnsMut<'_, V> {
        let start = self.values_mut().as_mut_ptr();
        // SAFETY: the columns are disjoint and lie in the storage, which is borrowed uniquely.
        unsafe { ColumnsMut::from_span(self.span::<V>(start)) }
    }
}

impl<T> std::fmt::Debug for Block<T> {
    fn fmt(&self, out: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(out, "{} columns of {} rows", self.columns, self.rows)
    }
}
