//! The inner loops of the sparse product.

use super::Step;
use super::simd::{Kernel, Lanes, prefetch};
use crate::io::Csr;
use crate::scalar::Scalar;
use bytemuck::cast;
use num_complex::Complex64;
use std::ops::Range;

/// How many stored entries ahead the matrix is fetched.
const AHEAD: usize = 256;

/// One step on some rows of packed blocks, with the vectors running across the columns.
pub struct Rows<'a, E, T> {
    pub matrix: &'a Csr<E>,
    pub step: Step<T>,
    pub rows: Range<usize>,
    /// Doubles in a packed row.
    pub doubles: usize,
    /// The whole current block.
    pub current: *const f64,
    /// The next block, from the first of `rows` on.
    pub next: *mut f64,
}

impl<E: Scalar, T: Scalar> Kernel for Rows<'_, E, T> {
    type Output = ();

    #[inline(always)]
    fn run<L: Lanes>(self, lanes: L) {
        // SAFETY: `multiply` checked that both blocks have a packed row for each of the matrix's.
        unsafe {
            match self.doubles / L::WIDTH {
                _ if L::WIDTH < T::PARTS || E::PARTS > T::PARTS => unreachable!("a value is whole"),
                1 => self.sweep::<L, 1, 4>(lanes),
                2 if L::WIDTH > 1 => self.sweep::<L, 2, 2>(lanes),
                4 if (2..=4).contains(&L::WIDTH) => self.sweep::<L, 4, 1>(lanes),
                8 if L::WIDTH == 2 => self.sweep::<L, 8, 1>(lanes),
                _ => unreachable!("a packed row is a power of two wide"),
            }
        }
    }
}

impl<E: Scalar, T: Scalar> Rows<'_, E, T> {
    /// A row is `VECTORS` vectors wide; `CHAINS` partial sums hide the latency of the additions.
    ///
    /// # Safety
    /// Both blocks must have a packed row for each row of the matrix.
    #[inline(always)]
    unsafe fn sweep<L: Lanes, const VECTORS: usize, const CHAINS: usize>(&self, lanes: L) {
        let (starts, columns) = (self.matrix.indptr(), self.matrix.indices().as_ptr());
        let values = self.matrix.data().as_ptr();
        let starts = &starts.raw_storage()[self.rows.start..=self.rows.end];
        let Step { keep, apply, from_previous } = self.step;
        let doubles = VECTORS * L::WIDTH;
        let mut next = self.next;
        let first = self.current.wrapping_add(self.rows.start * doubles);
        let mut base = if from_previous { next.cast_const() } else { first };
        // SAFETY: sprs keeps row starts and columns in range, and the caller vouches for the blocks.
        unsafe {
            for bounds in starts.windows(2) {
                let mut sums = [[[lanes.zero(); 2]; VECTORS]; CHAINS];
                let mut at = bounds[0];
                while at + CHAINS <= bounds[1] {
                    prefetch(values.wrapping_add(at + AHEAD));
                    for sums in &mut sums {
                        self.add(lanes, *columns.add(at), *values.add(at), sums);
                        at += 1;
                    }
                }
                while at < bounds[1] {
                    self.add(lanes, *columns.add(at), *values.add(at), &mut sums[0]);
                    at += 1;
                }
                for vector in 0..VECTORS {
                    let [mut re, mut im] = sums[0][vector];
                    for sums in &sums[1..] {
                        re = lanes.add_f64s(re, sums[vector][0]);
                        im = lanes.add_f64s(im, sums[vector][1]);
                    }
                    let product =
                        if E::COMPLEX { lanes.add_f64s(re, lanes.times_i(im)) } else { re };
                    let kept = lanes.load(base.add(vector * L::WIDTH));
                    let kept = lanes.scaled_add(keep, kept, lanes.zero());
                    lanes
                        .store(next.add(vector * L::WIDTH), lanes.scaled_add(apply, product, kept));
                }
                (base, next) = (base.add(doubles), next.add(doubles));
            }
        }
    }

    /// Adds one stored entry's real and imaginary part times its row of the current block.
    ///
    /// # Safety
    /// The current block must have that row.
    #[inline(always)]
    unsafe fn add<L: Lanes, const VECTORS: usize>(
        &self,
        lanes: L,
        column: u32,
        value: E,
        sums: &mut [[L::f64s; 2]; VECTORS],
    ) {
        for (vector, [re, im]) in sums.iter_mut().enumerate() {
            let at = (column as usize * VECTORS + vector) * L::WIDTH;
            // SAFETY: the caller's promise.
            let x = unsafe { lanes.load(self.current.add(at)) };
            *re = lanes.fma(lanes.splat_f64s(value.re()), x, *re);
            if E::COMPLEX {
                *im = lanes.fma(lanes.splat_f64s(value.im()), x, *im);
            }
        }
    }
}

/// The same for one column of the matrix's own type, with the vectors running along each row.
pub struct LongRows<'a, E, T>(pub Rows<'a, E, T>);

impl<E: Scalar, T: Scalar> Kernel for LongRows<'_, E, T> {
    type Output = ();

    #[inline(always)]
    fn run<L: Lanes>(self, lanes: L) {
        assert!(E::PARTS == T::PARTS && L::WIDTH >= T::PARTS && self.0.doubles == T::PARTS);
        let Rows { matrix, step, rows, current, next, .. } = self.0;
        let (current, next) = (current.cast::<T>(), next.cast::<T>());
        let (starts, values) = (matrix.indptr(), bytemuck::cast_slice::<E, T>(matrix.data()));
        for (done, bounds) in starts.raw_storage()[rows.start..=rows.end].windows(2).enumerate() {
            let stored = bounds[0]..bounds[1];
            // SAFETY: sprs keeps columns in range, and `multiply` checked the blocks' length.
            unsafe {
                let product =
                    row_product(lanes, &values[stored.clone()], &matrix.indices()[stored], current);
                let base = if step.from_previous {
                    next.add(done)
                } else {
                    current.add(rows.start + done)
                };
                *next.add(done) = step.keep * *base + step.apply * product;
            }
        }
    }
}

/// Σ values[i]·x[columns[i]].
///
/// # Safety
/// `x` must be readable at every column.
#[inline(always)]
unsafe fn row_product<L: Lanes, T: Scalar>(
    lanes: L,
    values: &[T],
    columns: &[u32],
    x: *const T,
) -> T {
    let entries = L::WIDTH / T::PARTS;
    let (groups, indices) = (values.chunks_exact(2 * entries), columns.chunks_exact(2 * entries));
    let rest = groups.remainder().iter().zip(indices.remainder());
    // Lane by lane: the products with x, and for a complex type with x's parts exchanged.
    let mut sums = [[lanes.zero(); 2]; 2];
    for (group, indices) in groups.zip(indices) {
        for (half, [straight, crossed]) in sums.iter_mut().enumerate() {
            let values = group[half * entries..].as_ptr();
            prefetch(values.wrapping_add(AHEAD));
            let mut gathered = [lanes.zero()];
            for (entry, &column) in bytemuck::cast_slice_mut::<_, T>(&mut gathered)
                .iter_mut()
                .zip(&indices[half * entries..])
            {
                // SAFETY: the caller's promise.
                *entry = unsafe { *x.add(column as usize) };
            }
            // SAFETY: half a group is one vector.
            let values = unsafe { lanes.load(values.cast()) };
            *straight = lanes.fma(values, gathered[0], *straight);
            if T::COMPLEX {
                *crossed = lanes.fma(values, lanes.swap_parts(gathered[0]), *crossed);
            }
        }
    }
    let (straight, crossed) =
        (lanes.add_f64s(sums[0][0], sums[1][0]), lanes.add_f64s(sums[0][1], sums[1][1]));
    let mut product = T::from_real(lanes.reduce_sum_f64s(straight));
    if T::COMPLEX {
        let parts = lanes.reduce_sum_c64s(cast(straight));
        product =
            T::from_complex(Complex64::new(parts.re - parts.im, lanes.reduce_sum_f64s(crossed)));
    }
    for (&value, &column) in rest {
        // SAFETY: the caller's promise.
        product += value * unsafe { *x.add(column as usize) };
    }
    product
}

/// The same for one real column and a pattern of full `SIZE` by `SIZE` tiles, each of which needs
/// one index and one run of the column.
pub struct TiledRows<'a, E, T, const SIZE: usize>(pub Rows<'a, E, T>);

impl<E: Scalar, T: Scalar, const SIZE: usize> Kernel for TiledRows<'_, E, T, SIZE> {
    type Output = ();

    #[inline(always)]
    fn run<L: Lanes>(self, lanes: L) {
        let Rows { matrix, step, rows, doubles, current, next } = self.0;
        assert!(!E::COMPLEX && doubles == 1 && L::WIDTH == 2);
        assert!(rows.start.is_multiple_of(SIZE) && rows.end.is_multiple_of(SIZE));
        let (starts, columns) = (matrix.indptr(), matrix.indices().as_ptr());
        let values = matrix.data().as_ptr().cast::<f64>();
        for first in rows.clone().step_by(SIZE) {
            let (start, end) = (starts.raw_storage()[first], starts.raw_storage()[first + 1]);
            // A vector for a tile's first two columns, and a number for a third.
            let (mut pairs, mut thirds) = ([lanes.zero(); SIZE], [0.0; SIZE]);
            // SAFETY: `Analysed` found these rows equally long and their tiles whole, and `multiply`
            // checked the blocks' length.
            unsafe {
                let mut at = start;
                while at < end {
                    let x = current.add(*columns.add(at) as usize);
                    for (below, (pair, third)) in pairs.iter_mut().zip(&mut thirds).enumerate() {
                        let values = values.add(at + below * (end - start));
                        *pair = lanes.fma(lanes.load(values), lanes.load(x), *pair);
                        if SIZE == 3 {
                            *third += *values.add(2) * *x.add(2);
                        }
                    }
                    at += SIZE;
                }
                for (row, (pair, third)) in (first..).zip(pairs.into_iter().zip(thirds)) {
                    let next = next.add(row - rows.start);
                    let base = if step.from_previous { *next } else { *current.add(row) };
                    *next = step.keep.re() * base
                        + step.apply.re() * (lanes.reduce_sum_f64s(pair) + third);
                }
            }
        }
    }
}
