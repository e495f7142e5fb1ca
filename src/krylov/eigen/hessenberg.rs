//! The reduction A = QHQᴴ to upper Hessenberg form (Golub and Van Loan, Matrix Computations, section 7.4.3).

use super::WIDEST_VECTOR;
use crate::kernels::{Kernel, Lanes, Mat, MatRef, dot, run_small, subtract_multiple};
use crate::krylov::dense::{norm, padded};
use crate::krylov::reflector::{make_reflector, reflect};
use crate::scalar::Scalar;

/// The factors H and Q.
pub struct Hessenberg<T> {
    /// H, padded below with rows of zeros.
    padded: Mat<T>,
    /// The reflectors whose product is Q, each with its first row.
    reflectors: Vec<(usize, Vec<T>)>,
    /// Whether A is Hermitian. H is then tridiagonal.
    pub is_hermitian: bool,
}

impl<T: Scalar> Hessenberg<T> {
    /// The columns of `matrix` should have norms of at most one.
    pub fn new(matrix: MatRef<T>, is_hermitian: bool) -> Self {
        let padded = padded(matrix, matrix.nrows().next_multiple_of(WIDEST_VECTOR));
        let mut form = Self { padded, reflectors: Vec::new(), is_hermitian };
        run_small(Reduce(&mut form));
        form
    }

    /// The matrix H. If it is tridiagonal, the entries above that band must be ignored.
    pub fn matrix(&self) -> MatRef<'_, T> {
        self.padded.subrows(0, self.padded.ncols())
    }

    /// x ← Qx.
    pub fn transform_back(&self, x: &mut [T]) {
        reflect(self.reflectors.iter().rev().map(|(row, reflector)| (*row, reflector)), x);
    }
}

struct Reduce<'a, T>(&'a mut Hessenberg<T>);

impl<T: Scalar> Kernel for Reduce<'_, T> {
    type Output = ();

    #[inline(always)]
    fn run<L: Lanes>(self, lanes: L) {
        let Hessenberg { padded: a, reflectors, is_hermitian } = self.0;
        let (rows, order) = a.shape();
        let (mut v, mut w) = (vec![T::ZERO; rows], vec![T::ZERO; rows]);
        for first in 1..order.saturating_sub(1) {
            let below = &mut a.col_mut(first - 1)[first..order];
            let mut reflector = below.to_vec();
            below[1..].fill(T::ZERO);
            if norm(&reflector[1..]) <= T::EPSILON.powi(2) {
                continue;
            }
            let length = norm(&reflector);
            below[0] = make_reflector(&mut reflector, length);
            v[..first].fill(T::ZERO);
            v[first..order].copy_from_slice(&reflector);
            reflectors.push((first, reflector));

            // With w = Av, A ← (I − vvᴴ)(A − wvᴴ). Above a tridiagonal band the result is known to be zero.
            let aligned = |row: usize| row - row % WIDEST_VECTOR;
            let (start, top) = (aligned(first), if *is_hermitian { aligned(first - 1) } else { 0 });
            let (w, tail) = (&mut w[top..], &v[start..]);
            w.fill(T::ZERO);
            for (index, &weight) in v.iter().enumerate().take(order).skip(first) {
                subtract_multiple(lanes, -weight, &a.col(index)[top..], w);
            }
            for (index, &weight) in v.iter().enumerate().take(order).skip(first) {
                let column = a.col_mut(index);
                subtract_multiple(lanes, weight.conjugate(), w, &mut column[top..]);
                let column = &mut column[start..];
                subtract_multiple(lanes, dot(lanes, tail, column), tail, column);
            }
        }
    }
}
