//! The eigenvectors for selected eigenvalues of a Hessenberg matrix H, by inverse iteration.
//!
//! Each vector is x = (H − μI)⁻¹P(H − μI)⁻ᴴb, where b is random and P projects out the earlier vectors. The
//! projection gives a multiple eigenvalue a new vector each time. The adjoint solve keeps the residual small when H
//! is far from normal, where a second plain solve would raise it (Ipsen, SIAM Review 39, 1997).

use super::hessenberg::Hessenberg;
use crate::kernels::{Kernel, Lanes, Mat, dot, noise, run_small, subtract_multiple};
use crate::krylov::dense::{dependence_level, norm};
use crate::scalar::Scalar;

/// A solution is scaled down whenever an entry exceeds this, since each tiny pivot multiplies it by 1/ε.
const LARGEST_ENTRY: f64 = 1e100;

/// The eigenvectors found so far, and the workspace in which H − μI is factored.
pub struct InverseIteration<T> {
    /// The eigenvectors, which are linearly independent and have norm one.
    pub vectors: Vec<Vec<T>>,
    /// An orthonormal basis of their span.
    basis: Vec<Vec<T>>,
    matrix: Mat<T>,
    /// The number of diagonals that H has above the main one.
    bandwidth: usize,
    /// The upper triangular U = (H − μI)E, with its diagonal inverted.
    triangle: Mat<T>,
    /// The column operations E. Each entry says whether the column was exchanged with the previous one, and which
    /// multiple of it was then subtracted from the previous one.
    eliminations: Vec<(bool, T)>,
    /// The number of random vectors that have been used.
    starts: usize,
}

impl<T: Scalar> InverseIteration<T> {
    /// Starts without eigenvectors. The norm of H should be about one.
    pub fn new<S: Scalar>(form: &Hessenberg<S>) -> Self {
        let (matrix, order) = (form.matrix(), form.matrix().nrows());
        Self {
            vectors: Vec::new(),
            basis: Vec::new(),
            matrix: Mat::from_fn(order, order, |i, j| matrix[(i, j)].cast()),
            bandwidth: if form.is_hermitian { 1 } else { order },
            triangle: Mat::zeros(order, order),
            eliminations: vec![(false, T::ZERO); order],
            starts: 0,
        }
    }

    /// Adds an eigenvector for this eigenvalue, unless it depends on the earlier vectors. With `real`, the real part of
    /// the eigenvector is added instead, and also its imaginary part if the eigenvalue is complex.
    pub fn extend(&mut self, value: T, real: bool) {
        run_small(Extend { iteration: self, value, real });
    }

    /// The first row in which this column of U can have an entry.
    #[inline(always)]
    fn top(&self, column: usize) -> usize {
        column.saturating_sub(self.bandwidth + 1)
    }

    /// Eliminates the subdiagonal of H − μI by operations on columns, from the last row up.
    #[inline(always)]
    fn factor<L: Lanes>(&mut self, lanes: L, value: T) {
        let last = self.matrix.nrows() - 1;
        let mut pending = self.matrix.col(last).to_vec();
        pending[..last.saturating_sub(self.bandwidth)].fill(T::ZERO);
        pending[last] -= value;
        let mut next = vec![T::ZERO; last + 1];
        for column in (1..=last).rev() {
            let rows = self.top(column)..column + 1;
            next[rows.clone()].copy_from_slice(&self.matrix.col(column - 1)[rows.clone()]);
            next[column - 1] -= value;
            let is_exchanged = next[column].squared() > pending[column].squared();
            if is_exchanged {
                std::mem::swap(&mut next, &mut pending);
            }
            pending[column] = inverse_of_pivot(pending[column]);
            let multiple = next[column] * pending[column];
            subtract_multiple(
                lanes,
                multiple,
                &pending[rows.start..column],
                &mut next[rows.start..],
            );
            self.triangle.col_mut(column)[rows.clone()].copy_from_slice(&pending[rows]);
            self.eliminations[column] = (is_exchanged, multiple);
            std::mem::swap(&mut next, &mut pending);
        }
        self.triangle[(0, 0)] = inverse_of_pivot(pending[0]);
    }

    /// x ← U⁻ᴴx. This equals the adjoint solve for another right-hand side, which is as random as x.
    #[inline(always)]
    fn solve_adjoint<L: Lanes>(&self, lanes: L, x: &mut [T]) {
        for row in 0..x.len() {
            let (top, column) = (self.top(row), self.triangle.col(row));
            x[row] = (x[row] - dot(lanes, &column[top..row], &x[top..])) * column[row].conjugate();
            limit_growth(x, row);
        }
    }

    /// x ← EU⁻¹x = (H − μI)⁻¹x, up to a factor.
    #[inline(always)]
    fn solve<L: Lanes>(&self, lanes: L, x: &mut [T]) {
        for row in (0..x.len()).rev() {
            let (top, column) = (self.top(row), self.triangle.col(row));
            x[row] *= column[row];
            limit_growth(x, row);
            subtract_multiple(lanes, x[row], &column[top..row], &mut x[top..]);
        }
        for (row, &(is_exchanged, multiple)) in self.eliminations.iter().enumerate().skip(1) {
            let change = multiple * x[row - 1];
            x[row] -= change;
            if is_exchanged {
                x.swap(row - 1, row);
            }
        }
    }

    /// x ← Px/‖Px‖. Returns ‖Px‖.
    #[inline(always)]
    fn project<L: Lanes>(&self, lanes: L, x: &mut [T]) -> f64 {
        for vector in &self.basis {
            subtract_multiple(lanes, dot(lanes, vector, x), vector, x);
        }
        normalise(x)
    }

    /// Keeps x if it is independent of the earlier vectors.
    #[inline(always)]
    fn add<L: Lanes>(&mut self, lanes: L, mut x: Vec<T>) {
        normalise(&mut x);
        let mut new_part = x.clone();
        let length = self.project(lanes, &mut new_part);
        if length > dependence_level::<T>() {
            // After much cancellation, one projection does not make the vector orthogonal.
            if length < 0.5 {
                self.project(lanes, &mut new_part);
            }
            self.basis.push(new_part);
            self.vectors.push(x);
        }
    }
}

/// x ← x/‖x‖. Returns ‖x‖.
#[inline(always)]
fn normalise<T: Scalar>(x: &mut [T]) -> f64 {
    let length = norm(x);
    x.iter_mut().for_each(|entry| *entry = entry.times(1.0 / length.max(f64::MIN_POSITIVE)));
    length
}

struct Extend<'a, T> {
    iteration: &'a mut InverseIteration<T>,
    value: T,
    real: bool,
}

impl<T: Scalar> Kernel for Extend<'_, T> {
    type Output = ();

    #[inline(always)]
    fn run<L: Lanes>(self, lanes: L) {
        let Self { iteration, value, real } = self;
        let order = iteration.matrix.nrows();
        let mut x: Vec<T> =
            (0..order).map(|row| T::from_real(noise(iteration.starts * order + row))).collect();
        iteration.starts += 1;
        iteration.factor(lanes, value);
        iteration.solve_adjoint(lanes, &mut x);
        iteration.project(lanes, &mut x);
        iteration.solve(lanes, &mut x);
        let imaginary =
            (real && value.im() != 0.0).then(|| x.iter().map(|it| T::from_real(it.im())).collect());
        if real {
            x.iter_mut().for_each(|it| *it = T::from_real(it.re()));
        }
        for part in [Some(x), imaginary].into_iter().flatten() {
            iteration.add(lanes, part);
        }
    }
}

/// The reciprocal of a pivot. H − μI is singular to working precision, so a pivot below ε is replaced by ε.
#[inline(always)]
fn inverse_of_pivot<T: Scalar>(pivot: T) -> T {
    let pivot = if pivot.squared() < T::EPSILON.powi(2) { T::from_real(T::EPSILON) } else { pivot };
    pivot.conjugate().times(1.0 / pivot.squared())
}

#[inline(always)]
fn limit_growth<T: Scalar>(x: &mut [T], latest: usize) {
    if x[latest].squared() > LARGEST_ENTRY.powi(2) {
        x.iter_mut().for_each(|entry| *entry = entry.times(1.0 / LARGEST_ENTRY));
    }
}
