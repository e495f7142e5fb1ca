//! The input and the output of one step of the small recurrences.

use super::tridiagonal::BlockColumn;
use crate::scalar::Scalar;

/// Why a step was not taken.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Breakdown {
    /// The residual of this right-hand side is a null vector, so it cannot be reduced further.
    Singular(usize),
    /// The matrix is nearly singular.
    NearlySingular,
}

/// The images of the directions that later steps need, and of the solutions.
#[derive(Default)]
pub struct Images<T> {
    /// The length of one image.
    pub length: usize,
    pub directions: Vec<T>,
    pub solutions: Vec<T>,
}

/// The input of a step: a block column of T̄ + σĪ, and the images of its block Vⱼ.
#[derive(Clone, Copy)]
pub struct Incoming<'a, T> {
    pub column: BlockColumn<'a, T>,
    pub shift: T,
    pub unit: f64,
    pub images: &'a [T],
    /// The number of right-hand sides.
    pub count: usize,
}

impl<T: Scalar> Incoming<'_, T> {
    /// Writes column `k`, shifted and scaled, on the rows of Vⱼ₋₁ to Vⱼ₊₁ for blocks of these widths.
    #[inline(always)]
    pub fn write_column(&self, [before, width, after]: [usize; 3], k: usize, to: &mut [T]) {
        let rows = before + width + after;
        to.copy_from_slice(&self.column.entries[k * rows..][..rows]);
        to[before + k] += self.shift;
        to.iter_mut().for_each(|entry| *entry = entry.times(self.unit));
    }
}

#[inline(always)]
pub fn add_multiple<T: Scalar>(factor: T, x: &[T], y: &mut [T]) {
    y.iter_mut().zip(x).for_each(|(y, &x)| *y += factor * x);
}
