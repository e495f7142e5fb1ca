//! The inner loops of the product for a matrix in compressed rows.

use super::layout::Entries;
use super::step::StepChunk;
use crate::kernels::lanes::Lanes;
use crate::kernels::simd::{Kernel, prefetch};
use crate::scalar::Scalar;
use num_complex::Complex64;

/// How many stored entries ahead the matrix is prefetched.
const AHEAD: usize = 256;

/// One step on packed blocks, vectorised across their columns.
pub struct Rows<'a, E, T: Scalar>(pub Entries<'a, E>, pub StepChunk<T>);

impl<E: Scalar, T: Scalar> Kernel for Rows<'_, E, T> {
    type Output = ();

    #[inline(always)]
    fn run<L: Lanes>(self, lanes: L) {
        // SAFETY: each sweep is as wide as a packed row.
        unsafe {
            match self.1.length / L::WIDTH {
                _ if const { L::WIDTH < T::PARTS || E::PARTS > T::PARTS } => {
                    unreachable!("a vector holds at least one value")
                }
                1 => self.sweep::<L, 1, 4>(lanes),
                _ if const { L::NARROW } => unreachable!("a narrow row is one vector"),
                2 if const { L::WIDTH <= 8 } => self.sweep::<L, 2, 2>(lanes),
                3 if const { size_of::<L::Vector>() == 32 && L::WIDTH == 4 } => {
                    self.sweep::<L, 3, 1>(lanes)
                }
                4 if const { L::WIDTH <= 4 } => self.sweep::<L, 4, 1>(lanes),
                8 if const { L::WIDTH == 2 } => self.sweep::<L, 8, 1>(lanes),
                _ => unreachable!("`packed_width` gives no other width"),
            }
        }
    }
}

impl<E: Scalar, T: Scalar> Rows<'_, E, T> {
    /// A row is `VECTORS` vectors wide; `CHAINS` partial sums hide the latency of the additions.
    ///
    /// # Safety
    /// A packed row must be exactly `VECTORS` vectors wide.
    #[inline(always)]
    unsafe fn sweep<L: Lanes, const VECTORS: usize, const CHAINS: usize>(&self, lanes: L) {
        let Self(matrix, chunk) = self;
        let (starts, columns) = (matrix.starts, matrix.columns.as_ptr());
        let values = matrix.values.as_ptr();
        let starts = &starts[chunk.rows.start..=chunk.rows.end];
        // SAFETY: sprs keeps row starts and columns in range, and `StepChunk` guarantees that the blocks are valid.
        unsafe {
            for (row, bounds) in (chunk.rows.start..).zip(starts.windows(2)) {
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
                    let product = lanes.total::<E>(sums.iter().map(|sums| &sums[vector]));
                    chunk.finish_vector(lanes, (row * VECTORS + vector) * L::WIDTH, product);
                }
            }
        }
    }

    /// Multiplies row `column` of the current block by the real and the imaginary part of `value`, and adds the
    /// products to `sums`.
    ///
    /// # Safety
    /// The current block must have that row.
    #[inline(always)]
    unsafe fn add<L: Lanes, const VECTORS: usize>(
        &self,
        lanes: L,
        column: u32,
        value: E,
        sums: &mut [[L::Vector; 2]; VECTORS],
    ) {
        for (vector, [re, im]) in sums.iter_mut().enumerate() {
            let at = (column as usize * VECTORS + vector) * L::WIDTH;
            // SAFETY: the caller's promise.
            let x = unsafe { lanes.load(self.1.current.add(at)) };
            *re = lanes.fma(lanes.splat(value.re()), x, *re);
            if E::COMPLEX {
                *im = lanes.fma(lanes.splat(value.im()), x, *im);
            }
        }
    }
}

/// One step on a single column of the matrix's own scalar type, vectorised along each row of the matrix.
pub struct LongRows<'a, E, T: Scalar>(pub Entries<'a, E>, pub StepChunk<T>);

impl<E: Scalar, T: Scalar> Kernel for LongRows<'_, E, T> {
    type Output = ();

    #[inline(always)]
    fn run<L: Lanes>(self, lanes: L) {
        let Self(matrix, chunk) = self;
        assert!(E::PARTS == T::PARTS && L::WIDTH >= T::PARTS && chunk.length == T::PARTS);
        let (starts, values) = (matrix.starts, bytemuck::cast_slice::<E, T>(matrix.values));
        let starts = &starts[chunk.rows.start..=chunk.rows.end];
        for (row, bounds) in (chunk.rows.start..).zip(starts.windows(2)) {
            let stored = bounds[0]..bounds[1];
            let (values, columns) = (&values[stored.clone()], &matrix.columns[stored]);
            // SAFETY: sprs keeps columns in range, and `StepChunk` guarantees that the blocks are valid.
            unsafe {
                chunk.finish_value(row, row_product(lanes, values, columns, chunk.current.cast()));
            }
        }
    }
}

/// The sum of `values[i] * x[columns[i]]`.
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
    // The lane-wise products with x and, for a complex type, with x's real and imaginary parts swapped.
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
            let values = unsafe { lanes.load(values) };
            *straight = lanes.fma(values, gathered[0], *straight);
            if T::COMPLEX {
                *crossed = lanes.fma(values, lanes.swap_parts(gathered[0]), *crossed);
            }
        }
    }
    let (straight, crossed) =
        (lanes.add(sums[0][0], sums[1][0]), lanes.add(sums[0][1], sums[1][1]));
    let mut product = T::from_real(lanes.sum(straight));
    if T::COMPLEX {
        let real = -lanes.sum(lanes.negate_real_parts(straight));
        product = T::from_complex(Complex64::new(real, lanes.sum(crossed)));
    }
    for (&value, &column) in rest {
        // SAFETY: the caller's promise.
        product += value * unsafe { *x.add(column as usize) };
    }
    product
}
