//! The small recurrences of one shift, for several right-hand sides.
//!
//! Each step forms new directions P from the block Vⱼ and the old directions, and adds a combination of them to the
//! solutions X. These updates are linear in V, so they also hold for short images of the long vectors under any linear
//! map: their coordinates, or linear functionals of them. All matrices are stored by columns.

use super::galerkin::Galerkin;
use super::minres::Minres;
use super::step::{Breakdown, Images, Incoming};
use super::tridiagonal::BlockColumn;
use crate::scalar::Scalar;

/// The recurrences of CG or of MINRES.
pub struct Recurrence<T> {
    shift: T,
    count: usize,
    /// The reciprocal of the estimate of ‖A + σI‖ at the first step. The matrix is scaled by it, so that squares
    /// neither overflow nor underflow.
    unit: f64,
    factors: Factors<T>,
    pub images: Images<T>,
}

enum Factors<T> {
    Galerkin(Galerkin<T>),
    Minres(Minres<T>),
}

impl<T: Scalar> Recurrence<T> {
    /// Starts the recurrence for `count` right-hand sides with these coordinates in V₁. With `is_galerkin` the
    /// residuals are orthogonal to the Krylov space, and otherwise they are minimal.
    pub fn new(is_galerkin: bool, shift: T, rhs: Vec<T>, count: usize) -> Self {
        let factors = match is_galerkin {
            true => Factors::Galerkin(Galerkin::new(rhs)),
            false => Factors::Minres(Minres::new(rhs)),
        };
        Self { shift, count, unit: 0.0, factors, images: Images::default() }
    }

    /// The number of directions that the next steps need.
    pub fn direction_count(&self) -> usize {
        match &self.factors {
            Factors::Galerkin(it) => it.direction_count(),
            Factors::Minres(it) => it.direction_count(),
        }
    }

    /// The squared residual norm of one right-hand side.
    #[inline]
    pub fn squared_residual(&self, index: usize) -> f64 {
        let all = match &self.factors {
            Factors::Galerkin(it) => it.residuals(),
            Factors::Minres(it) => it.residuals(),
        };
        let rows = if self.count == 1 { all.len() } else { all.len() / self.count };
        all[index * rows..][..rows].iter().map(|entry| entry.squared()).sum()
    }

    /// Resets the images of the directions and the solutions to vectors of this length. They become zero, or
    /// consecutive unit vectors from the index `first` on if that is given.
    pub fn restart_images(&mut self, length: usize, first: Option<usize>) {
        let counts = [self.direction_count(), self.count];
        let mut units = first.into_iter().flat_map(|first| first..);
        let Images { directions, solutions, .. } = &mut self.images;
        for (images, count) in [directions, solutions].into_iter().zip(counts) {
            images.clear();
            images.resize(length * count, T::ZERO);
            (0..count).zip(&mut units).for_each(|(at, unit)| images[at * length + unit] = T::ONE);
        }
        self.images.length = length;
    }

    /// Processes a block column, given the images of its block Vⱼ. `work` is scratch space.
    pub fn step(
        &mut self,
        column: BlockColumn<T>,
        images: &[T],
        work: &mut Vec<T>,
    ) -> Result<(), Breakdown> {
        if self.unit == 0.0 {
            self.unit = 1.0 / column.norm.max(self.shift.modulus());
        }
        let incoming =
            Incoming { column, shift: self.shift, unit: self.unit, images, count: self.count };
        match &mut self.factors {
            Factors::Galerkin(it) => it.step(incoming, &mut self.images, work),
            Factors::Minres(it) => it.step(incoming, &mut self.images, work),
        }
    }

    /// The coordinates of the solutions in all the Lanczos vectors of these block columns. The recurrence must not have
    /// taken a step.
    pub fn solve<'c>(self, columns: impl Iterator<Item = BlockColumn<'c, T>>) -> Vec<Vec<T>> {
        let (mut columns, Self { shift, count, factors, .. }) = (Vec::from_iter(columns), self);
        let unit = 1.0 / columns.first().map_or(1.0, |first| first.norm).max(shift.modulus());
        let mut square = Vec::new();
        let minres = match factors {
            Factors::Minres(it) => it,
            // Without its last block row the matrix is square, and least squares give the Galerkin solution.
            Factors::Galerkin(it) => {
                if let Some(last) = columns.last_mut() {
                    let [before, width, after] = last.widths;
                    let parts = last.entries.chunks(before + width + after);
                    square.extend(parts.flat_map(|part| &part[..before + width]));
                    (last.widths[2], last.entries) = (0, &square);
                }
                Minres::new(it.residuals().to_vec())
            }
        };
        let incoming = |column| Incoming { column, shift, unit, images: &[], count };
        minres.solve(columns.into_iter().map(incoming), count, unit)
    }
}
