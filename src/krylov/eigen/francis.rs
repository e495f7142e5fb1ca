//! The eigenvalues of a Hessenberg matrix, by Francis's double-shift QR algorithm (Golub and Van Loan, Matrix
//! Computations, section 7.5). No Schur form is kept, so a step touches only the block that has not converged.

use super::WIDEST_VECTOR;
use crate::kernels::{Kernel, Lanes, Mat, MatRef, run_small, values_in};
use crate::scalar::Scalar;
use num_complex::Complex64;
use std::ops::{Index, IndexMut, Range};

/// After this many steps without a deflation, one step uses exceptional shifts to break a possible cycle.
const STEPS_PER_EXCEPTIONAL_SHIFT: usize = 10;
/// The algorithm has failed after this many steps without a deflation.
const MAX_STEPS: usize = 300;

/// The eigenvalues of a matrix whose norm is about one, or `None` if the iteration fails. The eigenvalues of a real
/// matrix are real or come in exactly conjugate pairs.
pub fn eigenvalues<T: Scalar>(matrix: MatRef<T>) -> Option<Vec<Complex64>> {
    if matrix.is_real() {
        run_small(Iterate::<f64>::new(matrix))
    } else {
        run_small(Iterate::<Complex64>::new(matrix))
    }
}

/// The Hessenberg matrix that the steps transform, in one aligned array. Its columns are `stride` entries apart, and
/// each is padded with zeros.
struct Iterate<T> {
    order: usize,
    stride: usize,
    entries: Mat<T>,
}

impl<T> Index<(usize, usize)> for Iterate<T> {
    type Output = T;

    #[inline(always)]
    fn index(&self, (row, column): (usize, usize)) -> &T {
        &self.entries.col(0)[column * self.stride + row]
    }
}

impl<T> IndexMut<(usize, usize)> for Iterate<T> {
    #[inline(always)]
    fn index_mut(&mut self, (row, column): (usize, usize)) -> &mut T {
        &mut self.entries.col_mut(0)[column * self.stride + row]
    }
}

impl<T: Scalar> Kernel for Iterate<T> {
    type Output = Option<Vec<Complex64>>;

    #[inline(always)]
    fn run<L: Lanes>(mut self, lanes: L) -> Self::Output {
        let (mut values, mut steps) = (Vec::with_capacity(self.order), 0);
        while values.len() < self.order {
            let end = self.order - values.len();
            let is_negligible = |&row: &usize| self[(row, row - 1)].squared() <= T::EPSILON.powi(2);
            let start = (1..end).rev().find(is_negligible).unwrap_or(0);
            steps = if end - start > 2 { steps + 1 } else { 0 };
            let shifts = match end - start {
                1 => {
                    values.push(self[(start, start)].to_complex());
                    continue;
                }
                2 => {
                    values.extend(block_eigenvalues(self.block(start)));
                    continue;
                }
                _ if steps > MAX_STEPS => return None,
                _ if steps % STEPS_PER_EXCEPTIONAL_SHIFT == 0 => self.exceptional_shifts(end),
                _ => self.block(end - 2),
            };
            self.step(lanes, start..end, shifts);
        }
        Some(values)
    }
}

impl<T: Scalar> Iterate<T> {
    fn new<S: Scalar>(matrix: MatRef<S>) -> Self {
        let order = matrix.nrows();
        // An odd multiple spreads the entries of a row over the cache sets.
        let stride = ((order.div_ceil(WIDEST_VECTOR) + 1) | 1) * WIDEST_VECTOR;
        let mut iterate = Self { order, stride, entries: Mat::zeros(stride * (order + 1), 1) };
        for column in 0..order {
            (0..order.min(column + 2))
                .for_each(|row| iterate[(row, column)] = matrix[(row, column)].cast());
        }
        iterate
    }

    /// The 2 × 2 diagonal block that starts at this index, in row-major order.
    #[inline(always)]
    fn block(&self, at: usize) -> [T; 4] {
        [self[(at, at)], self[(at, at + 1)], self[(at + 1, at)], self[(at + 1, at + 1)]]
    }

    /// A 2 × 2 block whose eigenvalues are the exceptional shifts of Martin, Peters and Wilkinson (1970).
    fn exceptional_shifts(&self, end: usize) -> [T; 4] {
        let size = self[(end - 1, end - 2)].modulus() + self[(end - 2, end - 3)].modulus();
        let centre = self[(end - 1, end - 1)] + T::from_real(0.75 * size);
        [centre, T::from_real(-0.4375 * size), T::from_real(size), centre]
    }

    /// One step on the `active` rows and columns. Its shifts s₁ and s₂ are the eigenvalues of [a b; c d].
    #[inline(always)]
    fn step<L: Lanes>(&mut self, lanes: L, active: Range<usize>, [a, b, c, d]: [T; 4]) {
        // The first column of (H − s₁I)(H − s₂I) starts a bulge, which the reflectors chase down the diagonal.
        let [h00, h01, h10, h11] = self.block(active.start);
        let h21 = self[(active.start + 2, active.start + 1)];
        let mut x =
            [(h00 - a) * (h00 - d) - b * c + h01 * h10, h10 * ((h00 - a) + (h11 - d)), h10 * h21];
        // With this zero, the last reflector leaves the row and the column after the active block unchanged.
        self[(active.end, active.end - 1)] = T::ZERO;
        for at in active.start..active.end - 1 {
            let (v, tau, beta) = reflector(x);
            if at > active.start {
                [self[(at, at - 1)], self[(at + 1, at - 1)], self[(at + 2, at - 1)]] =
                    [beta, T::ZERO, T::ZERO];
            }
            let columns = &mut self.entries.col_mut(0)[at * self.stride..];
            reflect_rows(
                lanes,
                columns.chunks_exact_mut(self.stride).take(active.end - at).map(|it| &mut it[at..]),
                v,
                tau,
            );
            let rows = active.start - active.start % WIDEST_VECTOR
                ..active.end.min(at + 4).next_multiple_of(WIDEST_VECTOR);
            let mut columns = columns.chunks_exact_mut(self.stride).map(|it| &mut it[rows.clone()]);
            reflect_columns(
                lanes,
                [(); 3].map(|()| columns.next().expect("there is a spare column")),
                v,
                tau,
            );
            x = [self[(at + 1, at)], self[(at + 2, at)], self[(at + 3, at)]];
        }
    }
}

/// The v, τ and β with (I − τvvᴴ)x = βe₁ and v₁ = 1.
#[inline(always)]
fn reflector<T: Scalar>(x: [T; 3]) -> ([T; 3], f64, T) {
    let length = (x[0].squared() + x[1].squared() + x[2].squared()).sqrt();
    // Below this length the squares have underflowed, and the bulge is negligible.
    if length < f64::MIN_POSITIVE.sqrt() / T::EPSILON {
        return ([T::ONE, T::ZERO, T::ZERO], 0.0, x[0]);
    }
    let head = if T::COMPLEX { x[0].squared().sqrt() } else { x[0].modulus() };
    let phase = match T::COMPLEX && head > T::EPSILON * length {
        true => x[0].times(1.0 / head),
        false => T::from_real(1f64.copysign(x[0].re())),
    };
    let scale = phase.conjugate().times(1.0 / (head + length));
    ([T::ONE, x[1] * scale, x[2] * scale], 1.0 + head / length, -phase.times(length))
}

/// y ← y − τ(vᴴy)v for the leading three entries y of each column.
#[inline(always)]
fn reflect_rows<'a, L: Lanes, T: Scalar>(
    lanes: L,
    columns: impl Iterator<Item = &'a mut [T]>,
    v: [T; 3],
    tau: f64,
) {
    // The columns of −τvvᴴ, padded with zeros.
    let mut change = [[T::ZERO; WIDEST_VECTOR]; 3];
    for (column, weight) in change.iter_mut().zip(v) {
        (0..3).for_each(|row| column[row] = (v[row] * weight.conjugate()).times(-tau));
    }
    for column in columns {
        let y = &mut column[..WIDEST_VECTOR];
        let weights = [y[0], y[1], y[2]];
        for at in (0..3).step_by(values_in::<L, T>()) {
            let mut sum = lanes.read(&y[at..]);
            for (column, weight) in change.iter().zip(weights) {
                sum = lanes.scaled_add(weight, lanes.read(&column[at..]), sum);
            }
            lanes.write(&mut y[at..], sum);
        }
    }
}

/// Y ← Y − τ(Yv)vᴴ for three columns Y whose length is a multiple of the SIMD width.
#[inline(always)]
fn reflect_columns<L: Lanes, T: Scalar>(lanes: L, columns: [&mut [T]; 3], v: [T; 3], tau: f64) {
    let weights = v.map(|it| it.conjugate().times(-tau));
    let [first, second, third] = columns.map(|it| it.chunks_exact_mut(values_in::<L, T>()));
    for ((first, second), third) in first.zip(second).zip(third) {
        let y = [lanes.read(first), lanes.read(second), lanes.read(third)];
        let product = lanes.scaled_add(v[2], y[2], lanes.scaled_add(v[1], y[1], y[0]));
        for (at, column) in [first, second, third].into_iter().enumerate() {
            lanes.write(column, lanes.scaled_add(weights[at], product, y[at]));
        }
    }
}

/// The eigenvalues of [a b; c d].
fn block_eigenvalues<T: Scalar>(block: [T; 4]) -> [Complex64; 2] {
    let [a, b, c, d] = block.map(T::to_complex);
    let root = square_root(0.25 * (a - d) * (a - d) + b * c);
    [0.5 * (a + d) + root, 0.5 * (a + d) - root]
}

/// One of the two square roots. `Complex::sqrt` calls the system's sine, whose rounding depends on the processor.
fn square_root(z: Complex64) -> Complex64 {
    let larger = (0.5 * (z.norm() + z.re.abs())).sqrt();
    let smaller = 0.5 * z.im / larger.max(f64::MIN_POSITIVE);
    if z.re >= 0.0 { Complex64::new(larger, smaller) } else { Complex64::new(smaller, larger) }
}
