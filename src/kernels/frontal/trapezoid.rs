//! The storage of fronts and of their factors.

use crate::scalar::Scalar;
use std::ops::{Deref, DerefMut, Range};

/// The first columns of a lower triangle, packed one after another. Column j starts at row j.
#[derive(Clone, Copy)]
pub struct Trapezoid<S> {
    /// The length of the first column.
    pub rows: usize,
    /// The number of columns.
    pub columns: usize,
    /// The entries.
    pub values: S,
}

impl Trapezoid<()> {
    /// The number of entries in the first `columns` columns of a triangle with `rows` rows.
    #[inline(always)]
    pub fn entries(rows: usize, columns: usize) -> usize {
        columns * (2 * rows + 1 - columns) / 2
    }
}

impl<E, S: Deref<Target = [E]>> Trapezoid<S> {
    /// The range of a column in `values`.
    #[inline(always)]
    pub fn span(&self, column: usize) -> Range<usize> {
        let start = Trapezoid::entries(self.rows, column);
        start..start + self.rows - column
    }

    /// A column, from the diagonal down.
    #[inline(always)]
    pub fn entries_of(&self, column: usize) -> &[E] {
        &self.values[self.span(column)]
    }
}

impl<E, S: DerefMut<Target = [E]>> Trapezoid<S> {
    /// A column, for writing.
    #[inline(always)]
    pub fn entries_of_mut(&mut self, column: usize) -> &mut [E] {
        let span = self.span(column);
        &mut self.values[span]
    }

    /// The columns `left` for reading, and the later columns `right` for writing.
    pub fn split(
        &mut self,
        left: Range<usize>,
        right: Range<usize>,
    ) -> (Trapezoid<&[E]>, Trapezoid<&mut [E]>) {
        let rows = self.rows;
        let (before, after) = self.values.split_at_mut(Trapezoid::entries(rows, right.start));
        let before = &before[Trapezoid::entries(rows, left.start)..];
        (
            Trapezoid { rows: rows - left.start, columns: left.len(), values: before },
            Trapezoid { rows: rows - right.start, columns: right.len(), values: after },
        )
    }
}

/// A row of a block diagonal matrix D whose blocks have order 1 or 2.
#[derive(Clone, Copy, Debug)]
pub struct Pivot<E> {
    /// The entry on the diagonal.
    pub diagonal: E,
    /// The other entry of the row.
    pub off_diagonal: E,
    /// The column of that other entry relative to the diagonal: 1 or −1, or 0 in a block of order 1.
    pub partner_offset: isize,
}

impl<E: Scalar> Pivot<E> {
    /// A block of order 1.
    pub fn single(diagonal: E) -> Self {
        Self { diagonal, off_diagonal: E::ZERO, partner_offset: 0 }
    }

    /// The rows of the block [a b; c d].
    pub fn pair([a, b, c, d]: [E; 4]) -> [Self; 2] {
        [
            Self { diagonal: a, off_diagonal: b, partner_offset: 1 },
            Self { diagonal: d, off_diagonal: c, partner_offset: -1 },
        ]
    }
}
