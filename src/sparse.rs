//! Compressed sparse rows, assembled from entries in any order without an allocation that can abort.

use crate::error::{Error, Result, fail, try_filled, try_reserve, try_with_capacity};
use crate::scalar::Scalar;
use num_complex::Complex64;

/// The maximum order of a stored matrix.
pub(crate) const MAX_ORDER: usize = i32::MAX as usize;

/// How far aᵢⱼ may be from aⱼᵢ or its conjugate, relative to the largest entries of their rows.
const SYMMETRY_TOLERANCE: f64 = 1e-14;

/// A diagonal entry is weak if it is below this fraction of the largest entry in its row.
pub(crate) const WEAK_DIAGONAL: f64 = 0.01;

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

/// Summary properties of a matrix, computed once so that a solver need not read the entries again.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Profile {
    /// Hashes of the pattern and of the values, which identify a matrix that the host has rebuilt.
    pub hashes: [u64; 2],
    /// The minimum and maximum over all nonzero rows of the largest entry in the row.
    pub row_magnitude_range: [f64; 2],
    /// The geometric standard deviation of the rows' largest entries. It is 1 if all rows have the same size.
    pub row_spread: f64,
    /// Whether the diagonal is weak in some row.
    pub has_weak_diagonal: bool,
}

impl Profile {
    pub fn of<T: Scalar>(matrix: &Csr<T>) -> Self {
        let starts = hash(1, matrix.indptr().raw_storage(), |start| start as u64);
        let pattern = hash(starts, matrix.indices(), u64::from);
        let values = hash(pattern, bytemuck::cast_slice::<T, u64>(matrix.data()), u64::from);
        let (mut row_magnitude_range, mut moments) = ([f64::MAX, f64::MIN_POSITIVE], [0.0; 3]);
        let mut has_weak_diagonal = false;
        for (at, row) in matrix.outer_iterator().enumerate() {
            let largest = largest_magnitude(row.data());
            has_weak_diagonal |=
                row.get(at).is_none_or(|&entry| magnitude(entry) <= WEAK_DIAGONAL * largest);
            if largest > 0.0 {
                row_magnitude_range =
                    [row_magnitude_range[0].min(largest), row_magnitude_range[1].max(largest)];
                // The exponent and the mantissa, read as one number, are within 0.09 of the base-2 logarithm.
                let log2 = largest.to_bits() as f64 / (1u64 << 52) as f64 - 1023.0;
                moments = [moments[0] + 1.0, moments[1] + log2, moments[2] + log2 * log2];
            }
        }
        let [_, mean, square] = moments.map(|sum| sum / moments[0].max(1.0));
        let row_spread = libm::exp2((square - mean * mean).max(0.0).sqrt());
        Self { hashes: [pattern, values], row_magnitude_range, row_spread, has_weak_diagonal }
    }
}

/// Continues a hash over some items. Four independent chains hide the latency of the multiplications.
fn hash<I: Copy>(seed: u64, items: &[I], word: impl Fn(I) -> u64) -> u64 {
    let mix =
        |hash: u64, word: u64| (hash.rotate_left(23) ^ word).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    let (mut chains, (groups, rest)) = ([1, 2, 3, 4], items.as_chunks::<4>());
    for group in groups {
        chains = std::array::from_fn(|at| mix(chains[at], word(group[at])));
    }
    chains.into_iter().chain(rest.iter().map(|&item| word(item))).fold(seed, mix)
}

/// The larger of |Re| and |Im|. It is within a factor of √2 of the modulus, and cheaper to compute.
pub(crate) fn magnitude<T: Scalar>(value: T) -> f64 {
    if T::COMPLEX { value.re().abs().max(value.im().abs()) } else { value.re().abs() }
}

/// The greatest [`size`] of values that are not NaN. A plain comparison is then faster than `f64::max`.
pub(crate) fn largest_magnitude<T: Scalar>(values: &[T]) -> f64 {
    values
        .iter()
        .map(|&value| magnitude(value))
        .fold(0.0, |most, size| if size > most { size } else { most })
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

/// Whether aᵢⱼ = `map`(aⱼᵢ) for all entries, up to rounding.
pub(crate) fn equals_transpose<T: Scalar>(matrix: &Csr<T>, map: impl Fn(T) -> T) -> Result<bool> {
    const PURPOSE: &str = "the symmetry test of a sparse matrix";
    let (starts, columns, values) =
        (matrix.indptr().into_raw_storage(), matrix.indices(), matrix.data());
    let rows = || starts.windows(2).map(|bounds| bounds[0]..bounds[1]);
    let mut scale = try_with_capacity(matrix.rows(), PURPOSE)?;
    scale.extend(rows().map(|row| largest_magnitude(&values[row])));
    // The transposed entries are looked up in ascending order, so one cursor per row only has to move forwards.
    let mut cursors = try_with_capacity(starts.len(), PURPOSE)?;
    cursors.extend(starts);
    let mut mirror = |i: usize, j: usize| {
        let cursor: &mut usize = &mut cursors[j];
        *cursor +=
            columns[*cursor..starts[j + 1]].iter().take_while(|&&it| (it as usize) < i).count();
        let is_stored = *cursor < starts[j + 1] && columns[*cursor] as usize == i;
        if is_stored { map(values[*cursor]) } else { T::ZERO }
    };
    Ok(rows().enumerate().all(|(i, mut row)| {
        row.all(|at| {
            let j = columns[at] as usize;
            // Use the smaller scale, so that a penalty on one diagonal entry hides no asymmetry.
            magnitude(values[at] - mirror(i, j)) <= SYMMETRY_TOLERANCE * scale[i].min(scale[j])
        })
    }))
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
