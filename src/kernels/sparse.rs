//! Products of a sparse matrix with a block, reading the matrix once for all its columns.
//!
//! The block is packed row by row, so that one stored entry meets one run of memory. It stays
//! packed through all the steps of a polynomial.

use super::simd::{Kernel, Lanes};
use super::view::SharedRows;
use super::{Block, Context, column, column_mut};
use crate::io::Csr;
use crate::scalar::Scalar;
use faer::reborrow::ReborrowMut;
use faer::{MatMut, MatRef};
use std::ops::Range;

/// The most doubles in a packed row; a wider block goes in several groups.
const WIDEST_ROW: usize = 16;

/// One step of a recurrence on blocks: next = keep·base + apply·A·current.
#[derive(Clone, Copy, Debug)]
pub struct Step<T> {
    /// The factor on the base.
    pub keep: T,
    /// The factor on the product.
    pub apply: T,
    /// Whether the base is the block before the current one, rather than the current one.
    pub from_previous: bool,
}

impl<T: Scalar> Step<T> {
    /// next = A·current.
    pub const PRODUCT: Self = Self {
        keep: T::ZERO,
        apply: T::ONE,
        from_previous: false,
    };
}

/// The columns of scratch that [`sparse_steps`] needs for blocks of up to `width` columns.
pub fn packing_columns<T: Scalar>(width: usize) -> usize {
    2 * width.next_power_of_two().min(WIDEST_ROW / T::PARTS)
}

/// Runs `steps` from x and leaves the last block in y. A complex matrix needs complex blocks.
pub fn sparse_steps<E: Scalar, T: Scalar, S: Scalar>(
    context: &Context,
    matrix: &Csr<E>,
    steps: &[Step<T>],
    x: MatRef<T>,
    mut y: MatMut<T>,
    scratch: &mut Block<S>,
) {
    let rows = matrix.rows();
    assert!(E::PARTS <= T::PARTS && matrix.cols() == rows && x.nrows() == rows);
    assert_eq!(x.shape(), (y.nrows(), y.ncols()));
    let scratch: &mut [T] = bytemuck::cast_slice_mut(scratch.values_mut());
    for first in (0..x.ncols()).step_by(WIDEST_ROW / T::PARTS) {
        let count = (x.ncols() - first).min(WIDEST_ROW / T::PARTS);
        let (x, mut y) = (
            x.subcols(first, count),
            y.rb_mut().subcols_mut(first, count),
        );
        if let ([step], 1) = (steps, count) {
            multiply(context, matrix, *step, 1, column(x, 0), column_mut(y, 0));
            continue;
        }
        let width = count.next_power_of_two();
        let (mut current, rest) = scratch.split_at_mut(rows.next_multiple_of(8) * width);
        let mut other = &mut rest[..current.len()];
        transpose(context, x, packed_mut(current, rows, width));
        for &step in steps {
            multiply(context, matrix, step, width, current, other);
            (current, other) = (other, current);
        }
        let result = MatRef::from_row_major_slice(&current[..rows * width], rows, width);
        transpose(context, result.subcols(0, count), y.rb_mut());
    }
}

fn packed_mut<T>(values: &mut [T], rows: usize, width: usize) -> MatMut<'_, T> {
    MatMut::from_row_major_slice_mut(&mut values[..rows * width], rows, width)
}

/// Copies between the packed and the column layout. Spare columns of `to` become zero, since stale
/// values there could be subnormal and slow.
fn transpose<T: Scalar>(context: &Context, from: MatRef<T>, to: MatMut<T>) {
    const PANEL: usize = 128;
    let width = to.ncols();
    let to = SharedRows::new(to);
    context
        .threads
        .map_rows(from.nrows(), width * T::PARTS * 12, &|rows| {
            for first in rows.clone().step_by(PANEL) {
                let panel = first..rows.end.min(first + PANEL);
                // SAFETY: the ranges of `map_rows` are disjoint.
                let mut to = unsafe { to.take(panel.clone()) };
                for index in 0..width {
                    let to = to.rb_mut().col_mut(index).iter_mut();
                    match index < from.ncols() {
                        true => to
                            .zip(from.get(panel.clone(), index).iter())
                            .for_each(|(to, x)| *to = *x),
                        false => to.for_each(|to| *to = T::ZERO),
                    }
                }
            }
        });
}

/// One step on packed blocks of `width` columns; `next` holds the previous block on entry.
fn multiply<E: Scalar, T: Scalar>(
    context: &Context,
    matrix: &Csr<E>,
    step: Step<T>,
    width: usize,
    current: &[T],
    next: &mut [T],
) {
    let (rows, doubles, isa) = (matrix.rows(), width * T::PARTS, context.isa);
    let current = &current[..rows * width];
    let next = SharedRows::new(packed_mut(next, rows, width));
    let work = (matrix.nnz() / rows.max(1) + 2) * (16 * E::PARTS).max(2 * doubles * E::PARTS);
    context.threads.map_rows(rows, work, &|rows| {
        // SAFETY: the ranges of `map_rows` are disjoint.
        let next = unsafe { next.take(rows.clone()) }.as_ptr_mut().cast();
        let current = current.as_ptr().cast();
        isa.run_narrow(
            doubles,
            Rows {
                matrix,
                step,
                rows,
                doubles,
                current,
                next,
            },
        );
    });
}

struct Rows<'a, E, T> {
    matrix: &'a Csr<E>,
    step: Step<T>,
    rows: Range<usize>,
    /// Doubles in a packed row.
    doubles: usize,
    /// The whole current block.
    current: *const f64,
    /// The next block, from the first of `rows` on.
    next: *mut f64,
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
        let Step {
            keep,
            apply,
            from_previous,
        } = self.step;
        let doubles = VECTORS * L::WIDTH;
        let mut next = self.next;
        let first = self.current.wrapping_add(self.rows.start * doubles);
        let mut base = if from_previous {
            next.cast_const()
        } else {
            first
        };
        // SAFETY: sprs keeps row starts and columns in range, and the caller vouches for the blocks.
        unsafe {
            for bounds in starts.windows(2) {
                let mut sums = [[[lanes.zero(); 2]; VECTORS]; CHAINS];
                let mut at = bounds[0];
                while at + CHAINS <= bounds[1] {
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
                    let product = if E::COMPLEX {
                        lanes.add_f64s(re, lanes.times_i(im))
                    } else {
                        re
                    };
                    let kept = lanes.load(base.add(vector * L::WIDTH));
                    let kept = lanes.scaled_add(keep, kept, lanes.zero());
                    lanes.store(
                        next.add(vector * L::WIDTH),
                        lanes.scaled_add(apply, product, kept),
                    );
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
