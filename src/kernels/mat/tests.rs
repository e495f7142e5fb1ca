//! Tests of the matrix type, and the plain arithmetic with which other tests compute their expected values.

use super::{AsMatRef, Mat, MatRef};
use crate::scalar::Scalar;
use num_complex::Complex64;
use std::ops::Mul;

impl<T: Scalar, Right: AsMatRef<T>> Mul<Right> for MatRef<'_, T> {
    type Output = Mat<T>;

    fn mul(self, right: Right) -> Mat<T> {
        let right = right.as_mat_ref();
        assert_eq!(self.ncols(), right.nrows());
        Mat::from_fn(self.nrows(), right.ncols(), |i, j| {
            self.row(i).zip(right.col(j)).fold(T::ZERO, |sum, (&a, &b)| sum + a * b)
        })
    }
}

impl<T: Scalar, Right: AsMatRef<T>> Mul<Right> for &Mat<T> {
    type Output = Mat<T>;

    fn mul(self, right: Right) -> Mat<T> {
        self.as_ref() * right
    }
}

impl<T: Scalar, Right: AsMatRef<T>> Mul<Right> for Mat<T> {
    type Output = Mat<T>;

    fn mul(self, right: Right) -> Mat<T> {
        self.as_ref() * right
    }
}

impl<T: Scalar> Mat<T> {
    pub(crate) fn frobenius_norm(&self) -> f64 {
        self.as_ref().iter().map(|entry| entry.squared()).sum::<f64>().sqrt()
    }

    pub(crate) fn to_faer(&self) -> faer::Mat<Complex64> {
        faer::Mat::from_fn(self.nrows(), self.ncols(), |i, j| self[(i, j)].to_complex())
    }

    pub(crate) fn from_faer(matrix: faer::Mat<T>) -> Self {
        Self::from_fn(matrix.nrows(), matrix.ncols(), |i, j| matrix[(i, j)])
    }
}

/// The digits of each entry are its row and its column, counted from one.
fn numbered(rows: usize, cols: usize) -> Mat<f64> {
    Mat::from_fn(rows, cols, |i, j| (10 * i + j + 11) as f64)
}

fn entries(matrix: MatRef<f64>) -> Vec<f64> {
    matrix.iter().copied().collect()
}

#[test]
fn views_of_views_address_the_right_entries() {
    let mut matrix = numbered(4, 5);
    let inner = matrix.get(1.., 2..).get(..=1, 1..);
    assert_eq!(entries(inner), [24.0, 34.0, 25.0, 35.0]);
    assert_eq!(entries(inner.adjoint().as_ref()), [24.0, 25.0, 34.0, 35.0]);
    assert_eq!(entries((inner - numbered(2, 2)).as_ref()), [13.0; 4]);
    matrix.get_mut(2.., 1..2).copy_from(numbered(2, 1).as_ref());
    assert_eq!(matrix.col(1), [12.0, 22.0, 11.0, 21.0]);
    assert_eq!(matrix.get(4.., 5..).shape(), (0, 0));
    assert!(matrix.get(4.., ..).col(4).is_empty());
}

#[test]
fn resizing_keeps_entries_and_never_uncovers_old_ones() {
    let mut matrix = numbered(3, 3);
    matrix.resize(1, 2);
    matrix.resize(2, 3);
    assert_eq!(entries(matrix.as_ref()), [11.0, 0.0, 12.0, 0.0, 0.0, 0.0]);
    matrix.resize(4, 1);
    assert_eq!(entries(matrix.as_ref()), [11.0, 0.0, 0.0, 0.0]);
    matrix.reserve(9, 9);
    let start = matrix.col(0).as_ptr();
    assert_eq!(start.addr() % 64, 0);
    matrix.resize(9, 9);
    assert_eq!((matrix.col(0).as_ptr(), matrix.frobenius_norm()), (start, 11.0));
}

#[test]
fn an_index_outside_a_view_panics_even_if_the_memory_exists() {
    let matrix = numbered(4, 4);
    let view = matrix.get(..2, ..2);
    let accesses: [fn(MatRef<f64>); 5] = [
        |view| _ = view[(2, 0)],
        |view| _ = view[(0, 2)],
        |view| _ = view.col(2),
        |view| _ = view.subrows(1, 2),
        |view| _ = view.subcols(3, 0),
    ];
    for access in accesses {
        assert!(std::panic::catch_unwind(|| access(view)).is_err());
    }
}
