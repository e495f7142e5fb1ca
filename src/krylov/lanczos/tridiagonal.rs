//! The block tridiagonal matrix T̄ of a Lanczos process, for which AV = VT̄.

use crate::scalar::Scalar;
use std::ops::Range;

/// One block column.
#[derive(Clone, Copy)]
pub struct BlockColumn<'a, T> {
    /// The widths of Vⱼ₋₁, Vⱼ and Vⱼ₊₁.
    pub widths: [usize; 3],
    /// The coordinates of AVⱼ in those three blocks, in column-major order.
    pub entries: &'a [T],
    /// An estimate of ‖A‖.
    pub norm: f64,
}

/// The block columns so far.
#[derive(Default)]
pub struct Tridiagonal<T> {
    /// For each block column: its widths, the estimate of ‖A‖, and the offset of its entries.
    columns: Vec<([usize; 3], f64, usize)>,
    entries: Vec<T>,
}

impl<T: Scalar> Tridiagonal<T> {
    /// The number of block columns.
    pub fn steps(&self) -> usize {
        self.columns.len()
    }

    /// The latest estimate of ‖A‖, or zero before the first step.
    pub fn norm(&self) -> f64 {
        self.columns.last().map_or(0.0, |column| column.1)
    }

    /// Reserves memory for this many more steps of this width, so that none of them allocates.
    pub fn reserve(&mut self, steps: usize, width: usize) {
        self.columns.reserve(steps);
        self.entries.reserve(3 * width * width * steps);
    }

    /// Appends a block column, and returns it converted to the scalar type `T`.
    pub fn push<V: Scalar>(&mut self, column: BlockColumn<V>) -> BlockColumn<'_, T> {
        self.columns.push((column.widths, column.norm, self.entries.len()));
        self.entries.extend(column.entries.iter().map(|entry| entry.cast::<T>()));
        self.get(self.steps() - 1)
    }

    fn get(&self, step: usize) -> BlockColumn<'_, T> {
        let (widths, norm, start) = self.columns[step];
        let length = widths[1] * widths.iter().sum::<usize>();
        BlockColumn { widths, entries: &self.entries[start..start + length], norm }
    }

    pub fn columns(&self, steps: Range<usize>) -> impl Iterator<Item = BlockColumn<'_, T>> + Clone {
        steps.map(|step| self.get(step))
    }
}
