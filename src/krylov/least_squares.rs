//! A small least-squares problem whose matrix grows by rows and columns.

use super::dense::norm;
use super::reflector::{make_reflector, reflect};
use crate::kernels::{Kernel, Lanes, Mat, MatRef, run_small, subtract_multiple};
use crate::scalar::Scalar;

/// The Householder QR factorisation of a matrix that is given column by column. Entries past the end of a column are
/// zero, so a banded Hessenberg matrix takes work only for its band.
pub struct GrowingQr<T> {
    /// Reflector i is I − vvᴴ on the rows from i on.
    reflectors: Vec<Vec<T>>,
    /// For each column of R, its index in the matrix and its entries down to the diagonal.
    triangle: Vec<(usize, Vec<T>)>,
    columns: usize,
}

impl<T: Scalar> GrowingQr<T> {
    /// The factorisation of a matrix without columns.
    pub fn new() -> Self {
        Self { reflectors: Vec::new(), triangle: Vec::new(), columns: 0 }
    }

    /// The number of columns that have been added.
    pub fn columns(&self) -> usize {
        self.columns
    }

    /// The number of columns that were accepted as independent.
    pub fn rank(&self) -> usize {
        self.reflectors.len()
    }

    /// The moduli of R's diagonal.
    pub fn diagonal(&self) -> impl Iterator<Item = f64> {
        self.triangle.iter().map(|(_, column)| column[column.len() - 1].modulus())
    }

    /// An estimate of the smallest singular value from R's diagonal, or `None` if a column was dependent.
    pub fn least_singular_value(&self) -> Option<f64> {
        (self.rank() == self.columns).then(|| self.diagonal().fold(f64::INFINITY, f64::min))
    }

    /// Adds a column. If it lies within `floor` of the span of the earlier columns, it gets no weight in a solution.
    pub fn push(&mut self, mut column: Vec<T>, floor: f64) {
        self.apply_q_adjoint(0, &mut column);
        self.push_rotated(column, floor);
    }

    /// Adds a column. If its distance from the span of the earlier columns is below `least`, it is perturbed to that
    /// distance. It must have more rows than there are earlier columns.
    pub fn push_independent(&mut self, mut column: Vec<T>, least: f64) {
        self.apply_q_adjoint(0, &mut column);
        let remainder = &mut column[self.reflectors.len()..];
        if norm(remainder) < least {
            remainder.fill(T::ZERO);
            remainder[0] = T::from_real(least);
        }
        self.push_rotated(column, 0.0);
    }

    fn push_rotated(&mut self, mut column: Vec<T>, floor: f64) {
        let rank = self.rank();
        self.columns += 1;
        let end = column.iter().rposition(|&x| x != T::ZERO).map_or(0, |last| last + 1);
        let mut reflector = column.get(rank..end).unwrap_or_default().to_vec();
        let length = norm(&reflector);
        if length <= floor.max(f64::MIN_POSITIVE) {
            return;
        }
        column.truncate(rank);
        column.push(make_reflector(&mut reflector, length));
        self.reflectors.push(reflector);
        self.triangle.push((self.columns - 1, column));
    }

    /// x ← Qᴴx, where the first `done` reflectors have been applied already.
    pub fn apply_q_adjoint(&self, done: usize, x: &mut [T]) {
        reflect(self.reflectors.iter().enumerate().skip(done), x);
    }

    /// The product matrix·R⁻¹.
    pub fn times_r_inverse(&self, matrix: MatRef<T>) -> Mat<T> {
        run_small(TimesRInverse { qr: self, matrix })
    }

    /// The residual of the least-squares solution, given the rotated right-hand side Qᴴb.
    pub fn residual(&self, rotated: &[T]) -> Vec<T> {
        let mut x = rotated.to_vec();
        x[..self.rank()].fill(T::ZERO);
        reflect(self.reflectors.iter().enumerate().rev(), &mut x);
        x
    }

    /// The least-squares solution, given the rotated right-hand side Qᴴb.
    pub fn solve(&self, rotated: &[T]) -> Vec<T> {
        run_small(BackSubstitute { qr: self, rotated: rotated[..self.rank()].to_vec() })
    }

    /// The least-squares solution, given the right-hand side b itself.
    pub fn solve_for(&self, mut rhs: Vec<T>) -> Vec<T> {
        self.apply_q_adjoint(0, &mut rhs);
        self.solve(&rhs)
    }
}

struct TimesRInverse<'a, T> {
    qr: &'a GrowingQr<T>,
    matrix: MatRef<'a, T>,
}

impl<T: Scalar> Kernel for TimesRInverse<'_, T> {
    type Output = Mat<T>;

    #[inline(always)]
    fn run<L: Lanes>(self, lanes: L) -> Mat<T> {
        let mut quotient = Mat::zeros(self.matrix.nrows(), self.qr.rank());
        for (at, (_, entries)) in self.qr.triangle.iter().enumerate() {
            let mut x = self.matrix.col(at).to_vec();
            for (earlier, &entry) in entries[..at].iter().enumerate() {
                subtract_multiple(lanes, entry, quotient.col(earlier), &mut x);
            }
            let inverse = T::ONE.divided_by(entries[at]);
            quotient.col_mut(at).iter_mut().zip(x).for_each(|(it, x)| *it = x * inverse);
        }
        quotient
    }
}

struct BackSubstitute<'a, T> {
    qr: &'a GrowingQr<T>,
    rotated: Vec<T>,
}

impl<T: Scalar> Kernel for BackSubstitute<'_, T> {
    type Output = Vec<T>;

    #[inline(always)]
    fn run<L: Lanes>(mut self, lanes: L) -> Vec<T> {
        let mut solution = vec![T::ZERO; self.qr.columns];
        for (row, (index, column)) in self.qr.triangle.iter().enumerate().rev() {
            solution[*index] = self.rotated[row].divided_by(column[row]);
            subtract_multiple(lanes, solution[*index], &column[..row], &mut self.rotated);
        }
        solution
    }
}
