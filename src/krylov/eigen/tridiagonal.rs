//! The eigenvalues of a Hermitian tridiagonal matrix, by the QR algorithm in the form of Pal, Walker and Kahan,
//! whose inner loop takes no square root (Parlett, The Symmetric Eigenvalue Problem, section 8.15).

use crate::kernels::MatRef;
use crate::scalar::Scalar;
use num_complex::Complex64;

/// Wilkinson's shift always converges, and takes fewer than three steps per eigenvalue on average.
const MAX_STEPS_PER_VALUE: usize = 30;

/// The eigenvalues of a matrix whose norm is about one, or `None` if the iteration fails.
pub fn eigenvalues<T: Scalar>(matrix: MatRef<T>) -> Option<Vec<Complex64>> {
    let order = matrix.nrows();
    let mut diagonal: Vec<f64> = (0..order).map(|at| matrix[(at, at)].re()).collect();
    let mut squares: Vec<f64> = (1..order).map(|at| matrix[(at, at - 1)].squared()).collect();
    let is_negligible = |square: &f64| *square <= T::EPSILON.powi(2);
    for _ in 0..=MAX_STEPS_PER_VALUE * order {
        let Some(last) = squares.iter().rposition(|square| !is_negligible(square)) else {
            return Some(diagonal.into_iter().map(Complex64::from).collect());
        };
        squares.truncate(last + 1);
        let first = squares.iter().rposition(is_negligible).map_or(0, |at| at + 1);
        step(&mut diagonal[first..last + 2], &mut squares[first..]);
    }
    None
}

/// One step with Wilkinson's shift, on a diagonal and the `squares` of the entries below it.
fn step(diagonal: &mut [f64], squares: &mut [f64]) {
    let last = squares.len();
    let half_gap = 0.5 * (diagonal[last - 1] - diagonal[last]);
    let root = (half_gap * half_gap + squares[last - 1]).sqrt().copysign(half_gap);
    let shift = diagonal[last] - squares[last - 1] / (half_gap + root);

    // `cosine`, `sine`, `pivot` and `radius` hold the squares of those quantities of each rotation.
    let (mut cosine, mut sine, mut gamma) = (1.0, 0.0, diagonal[0] - shift);
    let mut pivot = gamma * gamma;
    for at in 0..last {
        let (below, next, earlier_cosine, earlier_gamma) =
            (squares[at], diagonal[at + 1], cosine, gamma);
        let radius = pivot + below;
        if at > 0 {
            squares[at - 1] = sine * radius;
        }
        (cosine, sine) = (pivot / radius, below / radius);
        gamma = cosine * (next - shift) - sine * earlier_gamma;
        diagonal[at] = earlier_gamma + (next - gamma);
        // The new pivot is γ²/cosine, or its limit as the cosine tends to zero.
        pivot = if cosine > f64::EPSILON.powi(4) {
            gamma * gamma * (radius / pivot)
        } else {
            earlier_cosine * below
        };
    }
    (squares[last - 1], diagonal[last]) = (sine * pivot, shift + gamma);
}
