//! Exact and approximate inverses, for shift-and-invert and for preconditioning.

use super::*;

/// The LU factors of a band matrix, by Gaussian elimination with row pivoting.
pub struct BandedLu<T> {
    below: usize,
    /// The upper bandwidth, including the fill caused by pivoting.
    above: usize,
    band: Vec<T>,
    pivots: Vec<usize>,
}

impl<T: Number> BandedLu<T> {
    pub fn new(matrix: &Sparse<T>) -> Self {
        let n = matrix.n();
        let (below, above) = matrix.entries().fold((0, 0), |(below, above), (i, j, _)| {
            (i.saturating_sub(j).max(below), j.saturating_sub(i).max(above))
        });
        let above = above + below;
        let mut band = vec![T::ZERO; n * (below + above + 1)];
        let at = |i, j| Self::place(below, above, i, j);
        for (i, j, value) in matrix.entries() {
            band[at(i, j)] = value;
        }
        let mut pivots = Vec::new();
        for k in 0..n {
            let (row_end, column_end) = (n.min(k + below + 1), n.min(k + above + 1));
            let size = |i: &usize| band[at(*i, k)].modulus();
            let pivot = (k..row_end).max_by(|i, j| size(i).total_cmp(&size(j)));
            pivots.push(pivot.expect("the diagonal is in the band"));
            for j in k..column_end {
                band.swap(at(k, j), at(pivots[k], j));
            }
            for i in k + 1..row_end {
                let multiplier = band[at(i, k)].divided_by(band[at(k, k)]);
                band[at(i, k)] = multiplier;
                for j in k + 1..column_end {
                    let update = multiplier * band[at(k, j)];
                    band[at(i, j)] -= update;
                }
            }
        }
        Self { below, above, band, pivots }
    }

    fn place(below: usize, above: usize, i: usize, j: usize) -> usize {
        i * (below + above) + j + below
    }

    pub fn map(self) -> Map<T> {
        Box::new(move |b, x| {
            let n = x.len();
            let entry = |i, j| self.band[Self::place(self.below, self.above, i, j)];
            x.copy_from_slice(b);
            for k in 0..n {
                x.swap(k, self.pivots[k]);
                for i in k + 1..n.min(k + self.below + 1) {
                    let update = entry(i, k) * x[k];
                    x[i] -= update;
                }
            }
            for i in (0..n).rev() {
                let known = i + 1..n.min(i + self.above + 1);
                let rest = known.fold(x[i], |rest, j| rest - entry(i, j) * x[j]);
                x[i] = rest.divided_by(entry(i, i));
            }
        })
    }
}

/// Forward and backward Gauss-Seidel sweeps from a zero guess. A zero on the diagonal counts as one.
pub struct SymmetricGaussSeidel<T>(pub Sparse<T>);

impl<T: Number> SymmetricGaussSeidel<T> {
    pub fn apply(&self, sweeps: usize, b: &[T], x: &mut [T]) {
        let n = x.len();
        x.fill(T::ZERO);
        for i in (0..sweeps).flat_map(|_| (0..n).chain((0..n).rev())) {
            let (mut rest, mut pivot) = (b[i], T::ONE);
            for &(j, value) in self.0.row(i) {
                if j != i {
                    rest -= value * x[j];
                } else if value != T::ZERO {
                    pivot = value;
                }
            }
            x[i] = rest.divided_by(pivot);
        }
    }

    pub fn map(self) -> Map<T> {
        Box::new(move |b, x| self.apply(1, b, x))
    }

    /// Alternates between one sweep and two, so it is not a fixed linear map.
    pub fn varying_map(self) -> Map<T> {
        let mut sweeps = 2;
        Box::new(move |b, x| {
            sweeps = 3 - sweeps;
            self.apply(sweeps, b, x);
        })
    }
}
