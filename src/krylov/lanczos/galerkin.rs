//! The small recurrences of block CG for one shift, real or complex.
//!
//! CG is the LU factorisation of T + σI (Saad, 2003, section 6.7), computed here by column operations. Each direction p
//! is stored with the coordinates of (A + σI)p in the last blocks of V, and each solution with the coordinates of its
//! residual r.
//!
//! ```text
//! 1. append the columns of Vⱼ to the directions
//! 2. use the old directions to eliminate the rows of Vⱼ₋₁ from the new ones, and discard the old ones
//! 3. use the new directions to eliminate the rows of Vⱼ from r, which makes r orthogonal to the Krylov space
//! ```
//!
//! An indefinite matrix can give a tiny pivot, at which plain CG would break down. Step 3 then leaves that row in r,
//! and the next Lanczos step eliminates it with a column of the next block. This is threshold pivoting, so the
//! recurrence stays stable, and it needs half as many directions as MINRES.

use super::step::{Breakdown, Images, Incoming, add_multiple};
use crate::scalar::Scalar;

/// A pivot must be at least this fraction of the other candidates for the pivot.
const THRESHOLD: f64 = 0.01;
/// A pivot below this multiple of ε‖A + σI‖ is rounding error.
const MIN_PIVOT: f64 = 16.0;

/// The coordinates in Vⱼ and Vⱼ₊₁ that the next step needs.
pub struct Galerkin<T> {
    /// The number of directions, and the coordinates of (A + σI)P.
    width: usize,
    products: Vec<T>,
    residuals: Vec<T>,
}

/// The columns of a step: the directions, and then the residuals.
struct Tableau<'a, T> {
    rows: usize,
    directions: usize,
    entries: &'a mut [T],
    images: &'a mut Images<T>,
}

impl<T: Scalar> Galerkin<T> {
    pub fn new(rhs: Vec<T>) -> Self {
        Self { width: 0, products: Vec::new(), residuals: rhs }
    }

    pub fn direction_count(&self) -> usize {
        self.width
    }

    pub fn residuals(&self) -> &[T] {
        &self.residuals
    }

    pub fn step(
        &mut self,
        incoming: Incoming<T>,
        images: &mut Images<T>,
        work: &mut Vec<T>,
    ) -> Result<(), Breakdown> {
        match (incoming.column.widths, incoming.count) {
            // With many shifts this step costs as much as the matvec, so the usual case has specialised code.
            ([1, 1, 1], 1) => self.step_with([1; 3], 1, incoming, images, work),
            (widths, count) => self.step_with(widths, count, incoming, images, work),
        }
    }

    #[inline(always)]
    fn step_with(
        &mut self,
        widths @ [before, width, after]: [usize; 3],
        count: usize,
        incoming: Incoming<T>,
        images: &mut Images<T>,
        work: &mut Vec<T>,
    ) -> Result<(), Breakdown> {
        // Step 1.
        let (directions, rows, length) = (before + width, before + width + after, images.length);
        work.resize(rows * (directions + count), T::ZERO);
        let entries = &mut work[..rows * (directions + count)];
        entries.fill(T::ZERO);
        for (first, count, known) in
            [(0, before, &self.products), (directions, count, &self.residuals)]
        {
            for k in 0..count {
                entries[(first + k) * rows..][..directions]
                    .copy_from_slice(&known[k * directions..][..directions]);
            }
        }
        for k in 0..width {
            incoming.write_column(widths, k, &mut entries[(before + k) * rows..][..rows]);
        }
        let added = incoming.images[..width * length].iter();
        images.directions.extend(added.map(|image| image.times(incoming.unit)));

        // Steps 2 and 3.
        let mut tableau = Tableau { rows, directions, entries, images };
        for row in 0..directions {
            let pivot = tableau.choose_pivot(row);
            let below = tableau.entries[row * rows..][directions..rows].iter();
            let largest_below = below.map(|entry| entry.squared()).fold(0.0, f64::max);
            if pivot > (MIN_PIVOT * T::EPSILON).powi(2) {
                let is_stable = row < before || pivot >= THRESHOLD.powi(2) * largest_below;
                tableau.eliminate(row, directions + if is_stable { count } else { 0 });
            } else if row < before {
                return Err(Breakdown::NearlySingular);
            }
        }

        images.directions.drain(..before * length);
        for (first, count, kept) in
            [(before, width, &mut self.products), (directions, count, &mut self.residuals)]
        {
            kept.resize(count * (width + after), T::ZERO);
            for k in 0..count {
                kept[k * (width + after)..][..width + after]
                    .copy_from_slice(&work[(first + k) * rows..][before..rows]);
            }
        }
        self.width = width;
        Ok(())
    }
}

impl<T: Scalar> Tableau<'_, T> {
    /// Exchanges directions if necessary, so that direction `row` has an acceptable pivot in this row. Returns the
    /// squared modulus of the pivot.
    #[inline(always)]
    fn choose_pivot(&mut self, row: usize) -> f64 {
        let (rows, length) = (self.rows, self.images.length);
        let size = |k: usize| self.entries[k * rows + row].squared();
        let best =
            (row..self.directions).fold(row, |best, k| if size(k) > size(best) { k } else { best });
        if size(row) < THRESHOLD.powi(2) * size(best) {
            (0..rows).for_each(|at| self.entries.swap(row * rows + at, best * rows + at));
            (0..length)
                .for_each(|at| self.images.directions.swap(row * length + at, best * length + at));
        }
        self.entries[row * rows + row].squared()
    }

    /// Eliminates this row from the columns after the pivot column and before the column `end`.
    #[inline(always)]
    fn eliminate(&mut self, row: usize, end: usize) {
        let (rows, Images { length, directions, solutions }) = (self.rows, &mut *self.images);
        let (pivot, later) = self.entries[row * rows..].split_at_mut(rows);
        let (image, later_images) = directions[row * *length..].split_at_mut(*length);
        let inverse = pivot[row].conjugate().times(1.0 / pivot[row].squared());
        for k in row + 1..end {
            let column = &mut later[(k - row - 1) * rows..][..rows];
            let factor = std::mem::replace(&mut column[row], T::ZERO) * inverse;
            if factor != T::ZERO {
                add_multiple(-factor, &pivot[row + 1..], &mut column[row + 1..]);
                match k.checked_sub(self.directions) {
                    None => {
                        add_multiple(-factor, image, &mut later_images[(k - row - 1) * *length..])
                    }
                    Some(system) => add_multiple(factor, image, &mut solutions[system * *length..]),
                }
            }
        }
    }
}
