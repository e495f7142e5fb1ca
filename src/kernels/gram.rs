//! Inner products of the columns of two blocks, in one pass over each.

use super::context::Context;
use super::lanes::{LINE_BYTES, Lanes};
use super::mat::{Mat, MatRef};
use super::simd::{Isa, Kernel, prefetch_stream};
use super::view::Columns;
use super::widening::{WIDENED_ROWS, Widened};
use crate::error::Result;
use crate::scalar::{Field, Precision, Scalar};
use num_complex::Complex64;
use std::ops::Range;
use std::sync::atomic::{Ordering, compiler_fence};

/// The cache lines per column in a panel. The right block's panel stays in cache while the left block is streamed, and
/// longer streams are faster.
const SHORT_PANEL: usize = 128;
const LONG_PANEL: usize = 512;

/// leftᴴ·right, summed over the ranks.
pub fn gram<T: Scalar>(context: &Context, left: Columns<T>, right: Columns<T>) -> Result<Mat<T>> {
    let mut sums = local_sums(context, left, right);
    context.sum(bytemuck::cast_slice_mut(&mut sums))?;
    Ok(as_matrix(&sums, left.count(), right.count()))
}

/// This rank's contribution to leftᴴ·right.
pub fn local_gram<T: Scalar>(context: &Context, left: Columns<T>, right: Columns<T>) -> Mat<T> {
    as_matrix(&local_sums(context, left, right), left.count(), right.count())
}

pub(super) fn as_matrix<T: Scalar>(sums: &[impl Scalar], height: usize, width: usize) -> Mat<T> {
    Mat::from_fn(height, width, |i, j| sums[j * height + i].cast())
}

fn local_sums<T: Scalar>(context: &Context, left: Columns<T>, right: Columns<T>) -> Vec<T::Double> {
    assert_eq!(left.rows(), right.rows());
    let (height, width, isa) = (left.count(), right.count(), context.isa);
    let work = height * (width * T::PARTS + 2) * T::PARTS;
    let chunks = context.map_rows(left.rows(), work, &|rows| {
        let mut sums = vec![T::Double::ZERO; height * width];
        add_products(isa, left.panel(rows.clone()), right.panel(rows), &mut sums);
        sums
    });
    let mut chunks = chunks.into_iter();
    let mut sums = chunks.next().unwrap_or_else(|| vec![T::Double::ZERO; height * width]);
    for chunk in chunks {
        sums.iter_mut().zip(chunk).for_each(|(sum, part)| *sum += part);
    }
    sums
}

/// sums += leftᴴ·right. If both blocks are in single precision, each panel is multiplied in single precision and the
/// panels are summed in double precision.
pub(super) fn add_products<T: Scalar>(
    isa: Isa,
    left: Columns<T>,
    right: Columns<T>,
    sums: &mut [T::Double],
) {
    match (left.precision(), right.precision()) {
        (Precision::Single, Precision::Single) => {
            isa.run_in::<T::Single, _>(Gram { left: left.singles(), right: right.singles(), sums })
        }
        (Precision::Double, Precision::Double) => {
            isa.run(Gram { left: left.doubles(), right: right.doubles(), sums })
        }
        _ => {
            let (mut lefts, mut rights) = (Widened::default(), Widened::default());
            for first in (0..left.rows()).step_by(WIDENED_ROWS) {
                let rows = first..left.rows().min(first + WIDENED_ROWS);
                add_products(
                    isa,
                    lefts.of(left.panel(rows.clone())),
                    rights.of(right.panel(rows)),
                    sums,
                );
            }
        }
    }
}

struct Gram<'a, T, D> {
    left: MatRef<'a, T>,
    right: MatRef<'a, T>,
    sums: &'a mut [D],
}

impl<T: Scalar, D: Scalar> Kernel for Gram<'_, T, D> {
    type Output = ();

    #[inline(always)]
    fn run<L: Lanes>(self, lanes: L) {
        if const { L::REGISTERS >= 32 } {
            self.in_tiles::<L, 4, 6>(lanes)
        } else if self.right.ncols() * T::PARTS <= 2 {
            self.in_tiles::<L, 4, 2>(lanes)
        } else {
            self.in_tiles::<L, 3, 4>(lanes)
        }
    }
}

impl<T: Scalar, D: Scalar> Gram<'_, T, D> {
    /// A register tile has `LEFT` left columns, and up to `RIGHT` real right columns or half as many complex ones.
    #[inline(always)]
    fn in_tiles<L: Lanes, const LEFT: usize, const RIGHT: usize>(self, lanes: L) {
        let Self { left, right, sums } = self;
        let (height, width) = (left.ncols(), right.ncols());
        if sums.is_empty() {
            return;
        }
        let (lefts, rights) = (column_starts(left), column_starts(right));
        // The last tile overlaps the one before it.
        let start = |first: usize| first.min(height.saturating_sub(LEFT));
        let group =
            |first: usize, offset: usize| addresses::<_, LEFT>(&lefts[start(first)..], offset);
        let widest = RIGHT / T::PARTS;
        let passes = width.div_ceil(widest);
        let whole = left.nrows() * T::PARTS / L::LINE * L::LINE;
        let long = width <= if L::LONG_STREAMS { 8 } else { 2 };
        let panel = L::LINE * if long { LONG_PANEL } else { SHORT_PANEL };
        // With a narrow right block and a single pass, the loads would overtake the prefetches. Reloading the right
        // block for each left column slows the loop down, which raises the memory throughput on a Zen 4.
        let is_single_pass = passes == 1;
        for offset in (0..whole).step_by(panel) {
            let length = panel.min(whole - offset);
            for first in (0..height).step_by(LEFT) {
                let columns = group(first, offset);
                let next = match first + LEFT < height {
                    true => group(first + LEFT, offset),
                    false => group(0, offset + panel),
                };
                let ahead = next[0].addr().wrapping_sub(columns[0].addr());
                for pass in 0..passes {
                    let (from, to) = (pass * width / passes, (pass + 1) * width / passes);
                    let tile = Tile {
                        left: columns,
                        right: &rights[from..to],
                        offset,
                        length,
                        ahead: ahead.wrapping_add(pass * length / passes * size_of::<T::Part>()),
                        ahead_step: LINE_BYTES / passes,
                        kept: first - start(first)..LEFT.min(height),
                        stride: height,
                    };
                    let sums = &mut sums[from * height + first..];
                    // SAFETY: every column holds `whole` real numbers, and `offset + length <= whole`.
                    unsafe {
                        match to - from {
                            2 if const { L::LONG_STREAMS } && is_single_pass => {
                                tile.add_to::<L, D, 2, 1>(lanes, sums)
                            }
                            3 if const { L::LONG_STREAMS && !T::COMPLEX } && is_single_pass => {
                                tile.add_to::<L, D, 3, 1>(lanes, sums)
                            }
                            4 if const { L::LONG_STREAMS && !T::COMPLEX } && is_single_pass => {
                                tile.add_to::<L, D, 4, 1>(lanes, sums)
                            }
                            1 => tile.add_to::<L, D, 1, LEFT>(lanes, sums),
                            2 if const { RIGHT >= 2 * T::PARTS } => {
                                tile.add_to::<L, D, 2, LEFT>(lanes, sums)
                            }
                            3 if const { RIGHT >= 3 * T::PARTS } => {
                                tile.add_to::<L, D, 3, LEFT>(lanes, sums)
                            }
                            4 if const { RIGHT >= 4 * T::PARTS } => {
                                tile.add_to::<L, D, 4, LEFT>(lanes, sums)
                            }
                            5 if const { RIGHT >= 5 * T::PARTS } => {
                                tile.add_to::<L, D, 5, LEFT>(lanes, sums)
                            }
                            6 if const { RIGHT >= 6 * T::PARTS } => {
                                tile.add_to::<L, D, 6, LEFT>(lanes, sums)
                            }
                            _ => unreachable!("a tile is at most {widest} wide"),
                        }
                    }
                }
            }
        }
        let rest = whole / T::PARTS..;
        add_row_by_row(left.get(rest.clone(), ..), right.get(rest, ..), sums);
    }
}

fn column_starts<T: Scalar>(block: MatRef<T>) -> Vec<*const T::Part> {
    (0..block.ncols()).map(|index| block.col(index).as_ptr().cast()).collect()
}

/// The addresses at this offset in the first `COUNT` columns. If there are fewer, the last one is repeated.
#[inline]
fn addresses<P, const COUNT: usize>(columns: &[*const P], offset: usize) -> [*const P; COUNT] {
    std::array::from_fn(|at| columns[at.min(columns.len() - 1)].wrapping_add(offset))
}

/// sums += leftᴴ·right, for the rows that do not fill a cache line.
fn add_row_by_row<T: Scalar, D: Scalar>(left: MatRef<T>, right: MatRef<T>, sums: &mut [D]) {
    for row in 0..left.nrows() {
        for (j, sums) in sums.chunks_exact_mut(left.ncols()).enumerate() {
            for (i, sum) in sums.iter_mut().enumerate() {
                *sum += left[(row, i)].cast::<D>().conjugate() * right[(row, j)].cast::<D>();
            }
        }
    }
}

/// A few columns of each block, over one panel.
struct Tile<'a, P, const LEFT: usize> {
    /// The left columns, already offset to the panel's first row.
    left: [*const P; LEFT],
    right: &'a [*const P],
    offset: usize,
    length: usize,
    /// The distance in bytes to the next left columns. Prefetching them is spread evenly over the passes, to keep the
    /// memory bus busy.
    ahead: usize,
    ahead_step: usize,
    /// The left columns whose products are kept, and the distance between the columns of the sums.
    kept: Range<usize>,
    stride: usize,
}

impl<P, const LEFT: usize> Tile<'_, P, LEFT> {
    /// Adds the tile's products to `sums`. Each load from the right block is used for `SHARED` left columns.
    ///
    /// # Safety
    /// The panel must lie inside every column, and be a whole number of cache lines long.
    #[inline(always)]
    unsafe fn add_to<L: Lanes, T: Scalar, const RIGHT: usize, const SHARED: usize>(
        &self,
        lanes: L,
        sums: &mut [T],
    ) {
        let right = addresses::<P, RIGHT>(self.right, self.offset);
        let mut re = [[lanes.zero(); LEFT]; RIGHT];
        let mut im = re;
        let mut fetched = self.ahead;
        for line in (0..self.length).step_by(L::LINE) {
            for group in 0..LEFT / SHARED {
                if SHARED < LEFT {
                    // Keeps the compiler from merging the groups' loads.
                    compiler_fence(Ordering::SeqCst);
                }
                let first = group * SHARED;
                for i in 0..SHARED {
                    prefetch_stream::<L, P>(
                        self.left[first + i].wrapping_byte_add(fetched),
                        L::LINE,
                    );
                }
                for vector in 0..L::LINE / L::WIDTH {
                    let at = line + vector * L::WIDTH;
                    let mut x = [lanes.zero(); SHARED];
                    #[expect(
                        clippy::needless_range_loop,
                        reason = "with an iterator, complex solves take 30% longer on AVX2"
                    )]
                    for i in 0..SHARED {
                        // SAFETY: the caller's promise.
                        x[i] = unsafe { lanes.load(self.left[first + i].add(at)) };
                    }
                    for j in 0..RIGHT {
                        // SAFETY: the caller's promise.
                        let y = unsafe { lanes.load(right[j].add(at)) };
                        for i in 0..SHARED {
                            re[j][first + i] = lanes.fma(x[i], y, re[j][first + i]);
                        }
                        if T::COMPLEX {
                            let swapped = lanes.swap_parts(y);
                            for i in 0..SHARED {
                                im[j][first + i] = lanes.fma(x[i], swapped, im[j][first + i]);
                            }
                        }
                    }
                }
            }
            fetched = fetched.wrapping_add(self.ahead_step);
        }
        let mut totals = [[T::ZERO; LEFT]; RIGHT];
        for j in 0..RIGHT {
            for i in 0..LEFT {
                let re = lanes.sum(re[j][i]);
                // Im(x̄y) = Re x·Im y − Im x·Re y. The sign is applied here to keep it out of the inner loop.
                let im = -lanes.sum(lanes.negate_real_parts(im[j][i]));
                totals[j][i] = T::from_complex(Complex64::new(re, im));
            }
        }
        self.add_totals(&totals, sums);
    }

    #[inline]
    fn add_totals<T: Scalar>(&self, totals: &[[T; LEFT]], sums: &mut [T]) {
        for (j, totals) in totals.iter().enumerate() {
            let sums = sums[j * self.stride..].iter_mut();
            sums.zip(&totals[self.kept.clone()]).for_each(|(sum, &add)| *sum += add);
        }
    }
}
