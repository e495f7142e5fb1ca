//! Pivoted Cholesky QR of a new block of the basis, computed from its inner products alone.

use crate::kernels::{Mat, MatRef, adjoint_times, times};
use crate::scalar::{Precision, Scalar};

/// A column is orthogonalised again if less than this fraction of its squared norm remains. Cholesky QR would magnify
/// rounding errors by the reciprocal of that fraction.
pub const fn min_pivot(precision: Precision) -> f64 {
    match precision {
        Precision::Single => 1e-3,
        Precision::Double => 1e-4,
    }
}

/// One pass of Gram-Schmidt and pivoted Cholesky QR on incoming columns W.
pub struct CholeskyQr<T> {
    /// The number of new basis vectors.
    pub accepted: usize,
    /// The columns that suffered too much cancellation. Their remainders need another pass.
    remaining: Vec<usize>,
    /// The coordinates of W, minus those remainders, in the extended basis.
    coordinates: Mat<T>,
    /// The weights on [V, W] that give the new basis vectors, followed by the remainders.
    pub weights: Mat<T>,
}

impl<T: Scalar> CholeskyQr<T> {
    /// Completes E = VᴴV − I for the `len` columns of V, and returns [V, W]ᴴW. `products` holds the inner products of
    /// [V, W] with the unmeasured columns of V and with W.
    pub fn update_defect<'a>(
        defect: &mut Mat<T>,
        products: &'a Mat<T>,
        len: usize,
    ) -> MatRef<'a, T> {
        let measured = defect.nrows();
        defect.resize(len, len);
        for new in measured..len {
            for (row, &product) in products.col(new - measured)[..len].iter().enumerate() {
                defect[(row, new)] = product - T::from_real(f64::from(row == new));
                if row < measured {
                    defect[(new, row)] = product.conjugate();
                }
            }
        }
        products.get(.., len - measured..)
    }

    /// Adds this pass's contribution, times `scale`, to the coordinates of the columns `open`. Returns the columns that
    /// need another pass.
    pub fn record(
        &self,
        coordinates: &mut Mat<T>,
        open: &[usize],
        scale: impl Fn(usize) -> f64,
    ) -> Vec<usize> {
        for (at, &index) in open.iter().enumerate() {
            for (row, &value) in self.coordinates.col(at).iter().enumerate() {
                coordinates[(row, index)] += value.times(scale(index));
            }
        }
        self.remaining.iter().map(|&at| open[at]).collect()
    }

    /// Factors W, given [V, W]ᴴW and E = VᴴV − I. A column that is not `significant` is only projected, and its
    /// remainder is dropped.
    pub fn new(
        products: MatRef<T>,
        defect: MatRef<T>,
        precision: Precision,
        significant: impl Fn(usize) -> bool,
    ) -> Self {
        let (len, count) = (defect.nrows(), products.ncols());
        let (with_basis, with_itself) = products.split_at_row(len);
        let projection = with_basis - times(defect, with_basis);
        let mut schur = with_itself - adjoint_times(with_basis, &projection);

        let mut remaining: Vec<usize> = (0..count).filter(|&index| significant(index)).collect();
        let mut pivots = Vec::new();
        let mut factor = Mat::<T>::zeros(count, count);
        loop {
            let fraction =
                |index: usize| schur[(index, index)].re() / with_itself[(index, index)].re();
            let best = remaining
                .iter()
                .copied()
                .rev()
                .max_by(|&a, &b| fraction(a).total_cmp(&fraction(b)));
            let Some(pivot) = best.filter(|&pivot| fraction(pivot) >= min_pivot(precision)) else {
                break;
            };
            let (row, length) = (pivots.len(), schur[(pivot, pivot)].re().sqrt());
            remaining.retain(|&index| index != pivot);
            pivots.push(pivot);
            factor[(row, pivot)] = T::from_real(length);
            for &index in &remaining {
                factor[(row, index)] = schur[(pivot, index)].times(1.0 / length);
            }
            for (&i, &j) in remaining.iter().flat_map(|i| remaining.iter().map(move |j| (i, j))) {
                schur[(i, j)] -= factor[(row, i)].conjugate() * factor[(row, j)];
            }
        }

        // W − V·projection = [new vectors, remainders]·factor, for the columns in this order.
        let accepted = pivots.len();
        let order: Vec<usize> = pivots.iter().chain(&remaining).copied().collect();
        let mut weights = Mat::from_fn(len + count, order.len(), |row, at| match row < len {
            true => -projection[(row, order[at])],
            false => T::from_real(f64::from(row - len == order[at])),
        });
        for at in 0..order.len() {
            let (done, rest) = weights.get_mut(.., ..).split_at_col(at);
            let (done, to) = (done.into_ref(), rest.into_col(0));
            for earlier in 0..at.min(accepted) {
                let factor = factor[(earlier, order[at])];
                to.iter_mut().zip(done.col(earlier)).for_each(|(to, &from)| *to -= factor * from);
            }
            let inverse = if at < accepted { 1.0 / factor[(at, order[at])].re() } else { 1.0 };
            to.iter_mut().for_each(|weight| *weight = weight.times(inverse));
        }
        let coordinates = Mat::from_fn(len + accepted, count, |row, index| match row < len {
            true => projection[(row, index)],
            false => factor[(row - len, index)],
        });
        Self { accepted, remaining, coordinates, weights }
    }
}
