//! The small algebra of adding a block to the basis: pivoted Cholesky QR from its inner products.

use crate::kernels::{adjoint_times, times};
use crate::scalar::{Precision, Scalar};
use faer::{Mat, MatRef};

/// A column that keeps less than this share of its squared norm goes round again: Cholesky QR
/// would magnify rounding by the inverse.
pub const fn least_pivot(precision: Precision) -> f64 {
    match precision {
        Precision::Single => 1e-3,
        Precision::Double => 1e-4,
    }
}

/// One pass of Gram-Schmidt and pivoted Cholesky QR on incoming columns W.
pub struct CholeskyQr<T> {
    /// How many new basis vectors there are.
    pub accepted: usize,
    /// The columns that cancelled too much to be trusted, whose remainders go round again.
    again: Vec<usize>,
    /// W in the extended basis, less those remainders.
    coordinates: Mat<T>,
    /// The new vectors and then the remainders, from [V, W].
    pub weights: Mat<T>,
}

impl<T: Scalar> CholeskyQr<T> {
    /// Completes E = VᴴV − I for the `len` columns of V, from the products of [V, W] with the columns
    /// of V that were not yet measured and with W. Returns [V, W]ᴴW.
    pub fn take_defect<'a>(defect: &mut Mat<T>, products: &'a Mat<T>, len: usize) -> MatRef<'a, T> {
        let measured = defect.nrows();
        defect.resize_with(len, len, |row, column| match column >= measured {
            true => products[(row, column - measured)] - T::from_real(f64::from(row == column)),
            false => products[(column, row - measured)].conjugate(),
        });
        products.get(.., len - measured..)
    }

    /// Adds this pass's share to the coordinates of the columns `open`, times their scales, and
    /// returns those of them that go round again.
    pub fn record(
        &self,
        coordinates: &mut Mat<T>,
        open: &[usize],
        scale: impl Fn(usize) -> f64,
    ) -> Vec<usize> {
        for (at, &index) in open.iter().enumerate() {
            for (row, &value) in self.coordinates.col_as_slice(at).iter().enumerate() {
                coordinates[(row, index)] += value.times(scale(index));
            }
        }
        self.again.iter().map(|&at| open[at]).collect()
    }

    /// From [V, W]ᴴW and E = VᴴV − I. Columns that are not `alive` are only projected.
    pub fn new(
        products: MatRef<T>,
        defect: MatRef<T>,
        precision: Precision,
        alive: impl Fn(usize) -> bool,
    ) -> Self {
        let (len, count) = (defect.nrows(), products.ncols());
        let (with_basis, with_itself) = products.split_at_row(len);
        let projection = with_basis - times(defect, with_basis);
        let mut schur = with_itself - adjoint_times(with_basis, &projection);

        let mut again: Vec<usize> = (0..count).filter(|&index| alive(index)).collect();
        let mut pivots = Vec::new();
        let mut factor = Mat::<T>::zeros(count, count);
        loop {
            let share =
                |index: usize| schur[(index, index)].re() / with_itself[(index, index)].re();
            let best = again.iter().copied().rev().max_by(|&a, &b| share(a).total_cmp(&share(b)));
            let Some(pivot) = best.filter(|&pivot| share(pivot) >= least_pivot(precision)) else {
                break;
            };
            let (row, length) = (pivots.len(), schur[(pivot, pivot)].re().sqrt());
            again.retain(|&index| index != pivot);
            pivots.push(pivot);
            factor[(row, pivot)] = T::from_real(length);
            for &index in &again {
                factor[(row, index)] = schur[(pivot, index)].times(1.0 / length);
            }
            for (&i, &j) in again.iter().flat_map(|i| again.iter().map(move |j| (i, j))) {
                schur[(i, j)] -= factor[(row, i)].conjugate() * factor[(row, j)];
            }
        }

        // W − V·projection = [new vectors, remainders]·factor, for the columns in this order.
        let accepted = pivots.len();
        let order: Vec<usize> = pivots.iter().chain(&again).copied().collect();
        let mut weights = Mat::from_fn(len + count, order.len(), |row, at| match row < len {
            true => -projection[(row, order[at])],
            false => T::from_real(f64::from(row - len == order[at])),
        });
        for at in 0..order.len() {
            for earlier in 0..at.min(accepted) {
                let (from, to) = weights.two_cols_mut(earlier, at);
                let factor = factor[(earlier, order[at])];
                to.iter_mut().zip(from.iter()).for_each(|(to, &from)| *to -= factor * from);
            }
            let inverse = if at < accepted { 1.0 / factor[(at, order[at])].re() } else { 1.0 };
            weights
                .col_as_slice_mut(at)
                .iter_mut()
                .for_each(|weight| *weight = weight.times(inverse));
        }
        let coordinates = Mat::from_fn(len + accepted, count, |row, index| match row < len {
            true => projection[(row, index)],
            false => factor[(row - len, index)],
        });
        Self { accepted, again, coordinates, weights }
    }
}
