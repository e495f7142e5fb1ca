//! Turns a projected pencil into a standard eigenproblem, and its eigenvectors back.

use super::hessenberg::Hessenberg;
use super::inverse_iteration::InverseIteration;
use super::{francis, tridiagonal};
use crate::kernels::column;
use crate::krylov::dense::{ascending, column_norms, from_columns, is_hermitian};
use crate::krylov::least_squares::GrowingQr;
use crate::scalar::Scalar;
use faer::{Mat, MatRef};
use num_complex::Complex64;

/// The pairs (μ, g) with Fg − μGg ⊥ G, for tall F and G.
///
/// With G = QR they are those of QᴴF·R⁻¹, so no normal equations are formed.
pub struct Eigenpairs<T> {
    /// Each μ. For a real type, those that are not real come in conjugate pairs.
    pub values: Vec<Complex64>,
    /// QᴴF·R⁻¹, scaled to a norm of about one, and its eigenvalues.
    quotient: Hessenberg<T>,
    scaled_values: Vec<Complex64>,
    qr: GrowingQr<T>,
}

impl<T: Scalar> Eigenpairs<T> {
    /// Nothing if the QR algorithm fails.
    pub fn new(f: MatRef<T>, g: MatRef<T>) -> Option<Self> {
        Self::of_kind(f, g, false)
    }

    /// The same, where GᴴF may be known to be `hermitian` but for the rounding of single precision.
    pub fn of_kind(f: MatRef<T>, g: MatRef<T>, hermitian: bool) -> Option<Self> {
        let ((mut f, f_scale), (g, g_scale), order) = (normalised(f), normalised(g), g.ncols());
        let mut qr = GrowingQr::new();
        for index in 0..order {
            // Where G is singular, μ is infinite; a huge one selects the same vector.
            qr.push_independent(column(g.as_ref(), index).to_vec(), T::EPSILON);
        }
        (0..order).for_each(|index| qr.rotate(0, f.col_as_slice_mut(index)));
        let mut quotient = qr.divide(f.subrows(0, order));
        if !quotient.is_all_finite() {
            return None;
        }
        let hermitian = hermitian || is_hermitian(quotient.as_ref());
        if hermitian {
            quotient = (&quotient + quotient.adjoint()) * faer::Scale(T::from_real(0.5));
        }
        let (quotient, scale) = normalised(quotient.as_ref());
        let quotient = Hessenberg::new(quotient.as_ref(), hermitian);
        let eigenvalues = if hermitian { tridiagonal::eigenvalues } else { francis::eigenvalues };
        let scaled_values = eigenvalues(quotient.matrix())?;
        let values = scaled_values.iter().map(|it| it * scale * (f_scale / g_scale)).collect();
        Some(Self { values, quotient, scaled_values, qr })
    }

    /// The indices of the values, least `key` first.
    pub fn sorted_by(&self, key: impl Fn(Complex64) -> f64) -> Vec<usize> {
        ascending(self.values.iter().copied().map(key))
    }

    /// The first `count` vectors g in this order. If they are to be `real`, a conjugate pair is kept whole, as its
    /// real and imaginary parts, and one that does not fit is passed over. So is a vector that is nearly dependent.
    pub fn vectors(&self, order: &[usize], count: usize, real: bool) -> Mat<T> {
        if self.quotient.is_hermitian {
            self.vectors_in::<T>(order, count, real)
        } else {
            self.vectors_in::<Complex64>(order, count, real)
        }
    }

    /// The same, in a type that holds the eigenvalues.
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

/// The matrix over its largest column norm, and that norm.
fn normalised<T: Scalar>(matrix: MatRef<T>) -> (Mat<T>, f64) {
    let scale = column_norms(matrix).into_iter().fold(f64::MIN_POSITIVE, f64::max);
    (Mat::from_fn(matrix.nrows(), matrix.ncols(), |i, j| matrix[(i, j)].times(1.0 / scale)), scale)
}
