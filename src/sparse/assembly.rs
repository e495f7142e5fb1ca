//! Compressed sparse rows, assembled from entries in any order without an allocation that can abort.

use crate::error::{Error, Result, fail, try_filled, try_reserve, try_with_capacity};
use crate::scalar::Scalar;
use num_complex::Complex64;

/// The maximum order of a stored matrix.
pub(crate) const MAX_ORDER: usize = i32::MAX as usize;

const PURPOSE: &str = "a sparse matrix";

/// Compressed sparse rows; the columns of each row are sorted and unique.
pub type Csr<T> = sprs::CsMatI<T, u32, usize>;

/// A sparse matrix of either scalar type.
#[derive(Clone, Debug, PartialEq)]
pub enum Sparse {
    /// Real entries.
    Real(Csr<f64>),
    /// Complex entries.
    Complex(Csr<Complex64>),
}

impl Sparse {
    /// The number of rows.
    pub fn order(&self) -> usize {
        match self {
            Self::Real(matrix) => matrix.rows(),
            Self::Complex(matrix) => matrix.rows(),
        }
    }

    /// The number of stored entries.
    pub fn entries(&self) -> usize {
        match self {
            Self::Real(matrix) => matrix.nnz(),
            Self::Complex(matrix) => matrix.nnz(),
        }
    }

    /// Whether the entries are stored as complex numbers.
    #[cfg(any(test, feature = "internals"))]
    pub fn is_complex(&self) -> bool {
        matches!(self, Self::Complex(_))
    }
}

/// Pairs of a position and a value, in any order. Values at the same position are summed.
pub(crate) struct Summands<P, T>(Vec<(P, T)>);

impl<P: Ord + Copy, T: Scalar> Summands<P, T> {
    pub(crate) fn new() -> Self {
        Self(Vec::new())
    }

    pub(crate) fn add(&mut self, position: P, value: T) -> Result<()> {
        if self.0.len() == self.0.capacity() {
            // Merging duplicates before growing keeps the memory proportional to the number of distinct positions.
            let distinct = self.sums().len();
            try_reserve(&mut self.0, distinct.max(64), PURPOSE)?;
        }
        self.0.push((position, value));
        Ok(())
    }

    /// One sum for each position, in order.
    pub(crate) fn sums(&mut self) -> &[(P, T)] {
        self.0.sort_unstable_by_key(|&(position, _)| position);
        self.0.dedup_by(|next, kept| {
            let repeated = next.0 == kept.0;
            if repeated {
                kept.1 += next.1;
            }
            repeated
        });
        &self.0
    }
}

/// A square matrix being assembled one row after another.
pub(crate) struct CsrBuilder<T> {
    order: usize,
    row_start: Vec<usize>,
    columns: Vec<u32>,
    values: Vec<T>,
    /// The entries of the current row that were added out of order. The others are in `columns` and `values`.
    unordered: Summands<u32, T>,
}

impl<T: Scalar> CsrBuilder<T> {
    /// Starts a matrix with capacity for `entries` entries. More can be added.
    pub(crate) fn new(order: usize, entries: usize) -> Result<Self> {
        if order > MAX_ORDER {
            fail!(
                InvalidArgument,
                "n is {order}, above the {MAX_ORDER} rows that a stored matrix can have; \
                 apply a larger one through a callback"
            );
        }
        let mut row_start = try_with_capacity(order + 1, PURPOSE)?;
        row_start.push(0);
        Ok(Self {
            order,
            row_start,
            columns: try_with_capacity(entries, PURPOSE)?,
            values: try_with_capacity(entries, PURPOSE)?,
            unordered: Summands::new(),
        })
    }

    /// The arrays of column indices and of values, so that the caller can request huge pages for them.
    pub(crate) fn columns_and_values_mut(&mut self) -> (&mut Vec<u32>, &mut Vec<T>) {
        (&mut self.columns, &mut self.values)
    }

    /// Adds to an entry of the current row. `column` must be less than the order.
    #[inline]
    pub(crate) fn add(&mut self, column: usize, value: T) -> Result<()> {
        debug_assert!(column < self.order);
        let (column, open) = (column as u32, &self.columns[self.current_start()..]);
        if open.last().is_some_and(|&last| last >= column) {
            return self.unordered.add(column, value);
        }
        self.push(column, value)
    }

    fn current_start(&self) -> usize {
        self.row_start[self.row_start.len() - 1]
    }

    /// Appends an entry whose column is the largest in the current row so far.
    #[inline(always)]
    pub(crate) fn push(&mut self, column: u32, value: T) -> Result<()> {
        if self.values.len() >= self.values.capacity().min(self.columns.capacity()) {
            try_reserve(&mut self.columns, 1, PURPOSE)?;
            try_reserve(&mut self.values, 1, PURPOSE)?;
        }
        self.columns.push(column);
        self.values.push(value);
        Ok(())
    }

    /// Finishes the current row. Messages count rows and columns from `index_base`.
    pub(crate) fn end_row(&mut self, index_base: usize) -> Result<()> {
        let start = self.current_start();
        if !self.unordered.0.is_empty() {
            let mut all = std::mem::replace(&mut self.unordered, Summands::new());
            let mut ordered = self.columns.drain(start..).zip(self.values.drain(start..));
            ordered.try_for_each(|(column, value)| all.add(column, value))?;
            drop(ordered);
            all.sums().iter().try_for_each(|&(column, value)| self.push(column, value))?;
            all.0.clear();
            self.unordered = all;
        }
        if let Some(at) = self.values[start..].iter().position(|value| !value.finite()) {
            fail!(
                NotFinite,
                "the values in row {}, column {} are NaN or infinite, or their sum overflows",
                self.row_start.len() - 1 + index_base,
                self.columns[start + at] as usize + index_base
            );
        }
        self.row_start.push(self.columns.len());
        Ok(())
    }

    /// The matrix, once every row has been finished.
    pub(crate) fn finish(self) -> Result<Csr<T>> {
        let shape = (self.order, self.order);
        Csr::try_new(shape, self.row_start, self.columns, self.values)
            .map_err(|(.., fault)| Error::Internal(format!("a malformed sparse matrix: {fault}")))
    }
}

/// Builds a matrix from the host's CSR arrays. Their lengths and `row_start` must already have been checked.
pub(crate) fn assemble<T: Copy, S: Scalar, I: Copy + Into<i64>>(
    row_start: &[I],
    column: &[I],
    values: &[T],
    base: usize,
    convert: impl Fn(T) -> S,
) -> Result<Csr<S>> {
    let n = row_start.len() - 1;
    let offset = |row: usize| row_start[row].into() as usize - base;
    let mut matrix = CsrBuilder::new(n, offset(n))?;
    for row in 0..n {
        let entries = offset(row)..offset(row + 1);
        let (given, values) = (&column[entries.clone()], &values[entries]);
        let is_outside = |&given: &i64| !(base as i64..(n + base) as i64).contains(&given);
        if let Some(given) = given.iter().map(|&it| it.into()).find(is_outside) {
            fail!(
                InvalidArgument,
                "row {} has column {given}, outside {base} to {} (index_base is {base})",
                row + base,
                n + base - 1
            );
        }
        let columns = given.iter().map(|&it| (it.into() as usize - base) as u32);
        let values = values.iter().map(|&value| convert(value));
        if columns.clone().is_sorted_by(|a, b| a < b) {
            matrix.columns.extend(columns);
            matrix.values.extend(values);
        } else {
            columns
                .zip(values)
                .try_for_each(|(column, value)| matrix.add(column as usize, value))?;
        }
        matrix.end_row(base)?;
    }
    matrix.finish()
}

/// Aᵀ. The transpose in sprs would abort if memory ran out.
pub(crate) fn transpose<T: Scalar>(matrix: &Csr<T>) -> Result<Csr<T>> {
    let (order, entries) = (matrix.rows(), matrix.nnz());
    let mut starts = try_filled(0, order + 2, PURPOSE)?;
    matrix.indices().iter().for_each(|&column| starts[column as usize + 2] += 1);
    (2..order + 2).for_each(|column| starts[column] += starts[column - 1]);
    let (mut rows, mut values) =
        (try_filled(0, entries, PURPOSE)?, try_filled(T::ZERO, entries, PURPOSE)?);
    for (row, entries) in matrix.outer_iterator().enumerate() {
        for (column, &value) in entries.iter() {
            (rows[starts[column + 1]], values[starts[column + 1]]) = (row as u32, value);
            starts[column + 1] += 1;
        }
    }
    starts.pop();
    Ok(Csr::new((order, order), starts, rows, values))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn repeats_take_no_memory() {
        let mut summands = Summands::new();
        for count in 0..100_000 {
            summands.add(count * 7 % 100, 1.0).unwrap();
        }
        assert!(summands.0.capacity() <= 400);
        let expected: Vec<_> = (0..100).map(|position| (position, 1000.0)).collect();
        assert_eq!(summands.sums(), expected);
    }
}
