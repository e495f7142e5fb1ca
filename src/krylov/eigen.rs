//! The small eigenproblem behind every extraction.

use super::dense::column_norms;
use crate::scalar::Scalar;
use faer::linalg::triangular_solve::{
    solve_lower_triangular_in_place, solve_upper_triangular_in_place,
};
use faer::{Mat, MatRef, Par, Side};
use num_complex::Complex64;

/// A matrix this close to its adjoint takes the Hermitian solver, which is several times faster.
const HERMITIAN: f64 = 1e-9;

/// The pairs (μ, g) with Fg − μGg ⊥ G, for tall F and G.
///
/// With G = QR they are those of QᴴF·R⁻¹, so no normal equations are formed.
pub struct Eigenpairs<T> {
    /// Each μ. For a real type, those that are not real come in conjugate pairs.
    pub values: Vec<Complex64>,
    /// Each Rg.
    rotated: Mat<Complex64>,
    triangle: Mat<T>,
}

impl<T: Scalar> Eigenpairs<T> {
    /// Nothing if the QR algorithm fails.
    pub fn new(f: MatRef<T>, g: MatRef<T>) -> Option<Self> {
        let (f, f_scale) = normalised(f);
        let (g, g_scale) = normalised(g);
        let qr = g.qr();
        let mut triangle = qr.thin_R().cloned();
        for index in 0..triangle.ncols() {
            // Where G is singular, μ is infinite; a huge one selects the same vector.
            if triangle[(index, index)].modulus() < T::EPSILON {
                triangle[(index, index)] = T::from_real(T::EPSILON);
            }
        }
        let mut quotient = qr.compute_thin_Q().adjoint() * f;
        solve_lower_triangular_in_place(
            triangle.transpose(),
            quotient.as_mut().transpose_mut(),
            Par::Seq,
        );
        if !quotient.is_all_finite() {
            return None;
        }
        let (quotient, scale) = normalised(quotient.as_ref());
        let (values, rotated) = decompose(quotient.as_ref())?;
        let values = values.into_iter().map(|value| value * scale * (f_scale / g_scale)).collect();
        rotated.is_all_finite().then_some(Self { values, rotated, triangle })
    }

    /// The indices of the values, least `key` first.
    pub fn sorted_by(&self, key: impl Fn(Complex64) -> f64) -> Vec<usize> {
        let mut order: Vec<usize> = (0..self.values.len()).collect();
        order.sort_by(|&a, &b| key(self.values[a]).total_cmp(&key(self.values[b])));
        order
    }

    /// The first `count` vectors g in this order. A real type keeps a conjugate pair whole, as its
    /// real and imaginary parts, and passes over a pair that does not fit.
    pub fn vectors(&self, order: &[usize], count: usize) -> Mat<T> {
        let mut parts: Vec<(usize, Complex64)> = Vec::new();
        for &index in order {
            let imaginary = self.values[index].im;
            if T::COMPLEX || imaginary == 0.0 {
                parts.push((index, Complex64::ONE));
            } else if imaginary > 0.0 && parts.len() + 2 <= count {
                parts.extend([(index, Complex64::ONE), (index, -Complex64::I)]);
            }
        }
        let mut vectors = Mat::from_fn(self.rotated.nrows(), count.min(parts.len()), |row, at| {
            T::from_complex(self.rotated[(row, parts[at].0)] * parts[at].1)
        });
        solve_upper_triangular_in_place(self.triangle.as_ref(), vectors.as_mut(), Par::Seq);
        vectors
    }
}

/// The matrix over its largest column norm, and that norm.
fn normalised<T: Scalar>(matrix: MatRef<T>) -> (Mat<T>, f64) {
    let scale = column_norms(matrix).into_iter().fold(f64::MIN_POSITIVE, f64::max);
    (Mat::from_fn(matrix.nrows(), matrix.ncols(), |i, j| matrix[(i, j)].times(1.0 / scale)), scale)
}

fn decompose<T: Scalar>(matrix: MatRef<T>) -> Option<(Vec<Complex64>, Mat<Complex64>)> {
    let order = matrix.nrows();
    let skew = matrix - matrix.adjoint();
    if column_norms(skew.as_ref()).iter().all(|&norm| norm <= HERMITIAN) {
        let eigen = matrix.self_adjoint_eigen(Side::Lower).ok()?;
        let values = (0..order).map(|index| eigen.S()[index].re().into()).collect();
        return Some((values, Mat::from_fn(order, order, |i, j| eigen.U()[(i, j)].to_complex())));
    }
    let eigen = match T::COMPLEX {
        true => Mat::from_fn(order, order, |i, j| matrix[(i, j)].to_complex()).eigen(),
        false => Mat::from_fn(order, order, |i, j| matrix[(i, j)].re()).eigen(),
    };
    let eigen = eigen.ok()?;
    Some(((0..order).map(|index| eigen.S()[index]).collect(), eigen.U().cloned()))
}
