//! Plain sparse algebra, independent of the solver's kernels so that it can check them.

use crate::error::Result;
use crate::scalar::Scalar;
use crate::sparse::{Csr, CsrBuilder, Sparse};
use num_complex::Complex64;

/// The square matrix whose row i has the (column, value) pairs `row(i)`; repeated columns add up.
pub fn from_rows<T: Scalar, R: IntoIterator<Item = (usize, T)>>(
    order: usize,
    mut row: impl FnMut(usize) -> R,
) -> Csr<T> {
    let mut assemble = || -> Result<_> {
        let mut matrix = CsrBuilder::new(order, 0)?;
        for i in 0..order {
            for (column, value) in row(i) {
                matrix.add(column, value)?;
            }
            matrix.end_row(0)?;
        }
        matrix.finish()
    };
    assemble().unwrap_or_else(|error| panic!("{error}"))
}

fn row<T: Copy>(matrix: &Csr<T>, i: usize) -> impl Iterator<Item = (usize, T)> {
    let entries = matrix.indptr().outer_inds_sz(i);
    entries.map(|entry| (matrix.indices()[entry] as usize, matrix.data()[entry]))
}

/// factor·A + diag(d₀, d₁, …).
pub(super) fn plus_diagonal<T: Scalar>(
    factor: f64,
    matrix: &Csr<T>,
    diagonal: impl Fn(usize) -> f64,
) -> Csr<T> {
    from_rows(matrix.rows(), |i| {
        let scaled = row(matrix, i).map(|(j, value)| (j, value.times(factor)));
        scaled.chain([(i, T::from_real(diagonal(i)))])
    })
}

/// A + shift·I.
pub fn shifted<T: Scalar>(matrix: &Csr<T>, shift: f64) -> Csr<T> {
    plus_diagonal(1.0, matrix, |_| shift)
}

/// AᴴA.
pub(super) fn normal(matrix: &Csr<Complex64>) -> Csr<Complex64> {
    &matrix.transpose_view().to_csr().map(Complex64::conj) * matrix
}

/// A·x for one column x.
pub fn apply(matrix: &Sparse, x: &[Complex64]) -> Vec<Complex64> {
    fn product<T: Scalar>(matrix: &Csr<T>, x: &[Complex64]) -> Vec<Complex64> {
        assert_eq!(x.len(), matrix.cols());
        let entry = |i| row(matrix, i).map(|(j, a)| a.to_complex() * x[j]).sum();
        (0..matrix.rows()).map(entry).collect()
    }
    match matrix {
        Sparse::Real(matrix) => product(matrix, x),
        Sparse::Complex(matrix) => product(matrix, x),
    }
}

/// ‖A‖_F.
pub fn frobenius_norm(matrix: &Sparse) -> f64 {
    let squares: f64 = match matrix {
        Sparse::Real(matrix) => matrix.data().iter().map(|a| a * a).sum(),
        Sparse::Complex(matrix) => matrix.data().iter().map(Complex64::norm_sqr).sum(),
    };
    squares.sqrt()
}
