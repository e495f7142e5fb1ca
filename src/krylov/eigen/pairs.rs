//! Reduces a projected pencil to a standard eigenproblem, and transforms the eigenvectors back.

use super::hessenberg::Hessenberg;
use super::inverse_iteration::InverseIteration;
use super::{francis, tridiagonal};
use crate::kernels::{Mat, MatRef};
use crate::krylov::dense::{argsort, column_norms, from_columns, is_hermitian};
use crate::krylov::least_squares::GrowingQr;
use crate::scalar::Scalar;
use num_complex::Complex64;

/// The pairs (μ, g) with Fg − μGg ⊥ G, for tall F and G.
///
/// With G = QR they follow from the eigenpairs of QᴴF·R⁻¹, so no normal equations are formed.
pub struct Eigenpairs<T> {
    /// The eigenvalues μ. For a real type, complex eigenvalues come in conjugate pairs.
    pub values: Vec<Complex64>,
    /// QᴴF·R⁻¹, scaled to a norm of about one, and its eigenvalues.
    quotient: Hessenberg<T>,
    scaled_values: Vec<Complex64>,
    qr: GrowingQr<T>,
}

impl<T: Scalar> Eigenpairs<T> {
    /// Computes the eigenvalues, or returns `None` if the QR algorithm fails.
    pub fn new(f: MatRef<T>, g: MatRef<T>) -> Option<Self> {
        Self::with_symmetry(f, g, false)
    }

    /// Like [`Self::new`]. `hermitian` says that GᴴF is known to be Hermitian up to single-precision rounding errors.
    pub fn with_symmetry(f: MatRef<T>, g: MatRef<T>, hermitian: bool) -> Option<Self> {
        let ((mut f, f_scale), (g, g_scale), order) = (normalised(f), normalised(g), g.ncols());
        let mut qr = GrowingQr::new();
        for index in 0..order {
            // If G is singular, some μ is infinite. A huge μ selects the same vector.
            qr.push_independent(g.col(index).to_vec(), T::EPSILON);
        }
        (0..order).for_each(|index| qr.apply_q_adjoint(0, f.col_mut(index)));
        let mut quotient = qr.times_r_inverse(f.subrows(0, order));
        if !quotient.as_ref().is_finite() {
            return None;
        }
        let hermitian = hermitian || is_hermitian(quotient.as_ref());
        if hermitian {
            quotient = (quotient.adjoint() + quotient).scaled(T::from_real(0.5));
        }
        let (quotient, scale) = normalised(quotient.as_ref());
        let quotient = Hessenberg::new(quotient.as_ref(), hermitian);
        let eigenvalues = if hermitian { tridiagonal::eigenvalues } else { francis::eigenvalues };
        let scaled_values = eigenvalues(quotient.matrix())?;
        let values = scaled_values.iter().map(|it| it * scale * (f_scale / g_scale)).collect();
        Some(Self { values, quotient, scaled_values, qr })
    }

    /// The indices of the eigenvalues, in ascending order of `key`.
    pub fn sorted_by(&self, key: impl Fn(Complex64) -> f64) -> Vec<usize> {
        argsort(self.values.iter().copied().map(key))
    }

    /// The first `count` vectors g in this order. With `real`, a conjugate pair gives its real and imaginary parts, and
    /// is skipped if there is no room for both. Nearly dependent vectors are skipped too.
    pub fn vectors(&self, order: &[usize], count: usize, real: bool) -> Mat<T> {
        if self.quotient.is_hermitian {
            self.vectors_in::<T>(order, count, real)
        } else {
            self.vectors_in::<Complex64>(order, count, real)
        }
    }

    /// Computes [`Self::vectors`] in a type `S` that can represent the eigenvalues.
    fn vectors_in<S: Scalar>(&self, order: &[usize], count: usize, real: bool) -> Mat<T> {
        let mut iteration = InverseIteration::<S>::new(&self.quotient);
        for value in order.iter().map(|&index| self.scaled_values[index]) {
            let is_pair = real && value.im != 0.0;
            if iteration.vectors.len() + usize::from(is_pair) < count
                && !(is_pair && value.im < 0.0)
            {
                iteration.extend(S::from_complex(value), real);
            }
        }
        let original = |vector: &Vec<S>| {
            let mut vector: Vec<T> = vector.iter().map(|&entry| entry.cast()).collect();
            self.quotient.transform_back(&mut vector);
            self.qr.solve(&vector)
        };
        from_columns(self.values.len(), &iteration.vectors.iter().map(original).collect::<Vec<_>>())
    }
}

/// Returns the matrix divided by its largest column norm, and that norm.
fn normalised<T: Scalar>(matrix: MatRef<T>) -> (Mat<T>, f64) {
    let scale = column_norms(matrix).into_iter().fold(f64::MIN_POSITIVE, f64::max);
    (Mat::from_fn(matrix.nrows(), matrix.ncols(), |i, j| matrix[(i, j)].times(1.0 / scale)), scale)
}
