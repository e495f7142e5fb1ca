//! Inner products of two tall blocks, in one pass over each.

use super::simd::{Kernel, Lanes, prefetch, prefetch_run};
use super::{Context, column};
use crate::error::Result;
use crate::scalar::Scalar;
use faer::{Mat, MatRef};
use num_complex::Complex64;

/// Doubles a column in a panel. The right block's panel stays in the first-level cache while the
/// left block streams past; a very narrow one may leave it, for the sake of longer streams.
const PANEL: usize = 384;
const NARROW_PANEL: usize = 4096;
/// Left columns in a register tile.
const LEFT: usize = 4;

/// leftᴴ·right, summed over the ranks.
pub fn gram<T: Scalar>(context: &Context, left: MatRef<T>, right: MatRef<T>) -> Result<Mat<T>> {
    assert_eq!(left.nrows(), right.nrows());
    let (height, width, isa) = (left.ncols(), right.ncols(), context.isa);
    let work = height * (width * T::PARTS + 2) * T::PARTS;
    let shares = context.threads.map_rows(left.nrows(), work, &|rows| {
        let (left, right) = (left.get(rows.clone(), ..), right.get(rows, ..));
        isa.run(Gram { left, right })
    });
    let mut shares = shares.into_iter();
    let mut sums = shares.next().unwrap_or_default();
    for share in shares {
        sums.iter_mut().zip(share).for_each(|(sum, part)| *sum += part);
    }
    context.sum(bytemuck::cast_slice_mut(&mut sums))?;
    Ok(MatRef::from_column_major_slice(&sums, height, width).cloned())
}

struct Gram<'a, T> {
    left: MatRef<'a, T>,
    right: MatRef<'a, T>,
}

impl<T: Scalar> Kernel for Gram<'_, T> {
    type Output = Vec<T>;

    #[inline(always)]
    fn run<L: Lanes>(self, lanes: L) -> Vec<T> {
        let Self { left, right } = self;
        let (height, width) = (left.ncols(), right.ncols());
        let mut sums = vec![T::ZERO; height * width];
        if sums.is_empty() {
            return sums;
        }
        let starts = |block: MatRef<T>| -> Vec<*const f64> {
            (0..block.ncols()).map(|index| column(block, index).as_ptr().cast()).collect()
        };
        let (lefts, rights) = (starts(left), starts(right));
        // A tile past the last column repeats it, and its extra sums are dropped.
        let group = |first: usize, offset: usize| -> [*const f64; LEFT] {
            std::array::from_fn(|i| lefts[(first + i).min(height - 1)].wrapping_add(offset))
        };
        let widest = if L::REGISTER_COUNT >= 32 { 6 } else { 2 } / T::PARTS;
        let passes = width.div_ceil(widest);
        let whole = left.nrows() * T::PARTS / L::WIDTH * L::WIDTH;
        let panel = if width <= 2 { NARROW_PANEL } else { PANEL };
        for offset in (0..whole).step_by(panel) {
            let length = panel.min(whole - offset);
            for first in (0..height).step_by(LEFT) {
                let ahead = match first + LEFT < height {
                    true => group(first + LEFT, offset),
                    false => group(0, offset + panel),
                };
                for right in rights
                    .iter()
                    .skip(first / LEFT)
                    .step_by(height.div_ceil(LEFT))
                    .filter(|_| panel == PANEL)
                {
                    prefetch_run(right.wrapping_add(offset + panel), panel);
                }
                for pass in 0..passes {
                    let (from, to) = (pass * width / passes, (pass + 1) * width / passes);
                    let tile = Tile {
                        left: group(first, offset),
                        right: &rights[from..to],
                        offset,
                        length,
                        ahead: ahead.map(|start| start.wrapping_add(pass * length / passes)),
                        ahead_step: L::WIDTH * size_of::<f64>() / passes,
                    };
                    let sums = &mut sums[from * height + first..];
                    let kept = LEFT.min(height - first);
                    // SAFETY: every column holds `whole` doubles, and `offset + length <= whole`.
                    unsafe {
                        match to - from {
                            1 => tile.add_to::<L, T, 1>(lanes, sums, kept, height),
                            2 if widest >= 2 => tile.add_to::<L, T, 2>(lanes, sums, kept, height),
                            3 if widest >= 3 => tile.add_to::<L, T, 3>(lanes, sums, kept, height),
                            4 if widest >= 4 => tile.add_to::<L, T, 4>(lanes, sums, kept, height),
                            5 if widest >= 5 => tile.add_to::<L, T, 5>(lanes, sums, kept, height),
                            6 if widest >= 6 => tile.add_to::<L, T, 6>(lanes, sums, kept, height),
                            _ => unreachable!("a tile is at most {widest} wide"),
                        }
                    }
                }
            }
        }
        for row in whole / T::PARTS..left.nrows() {
            for (j, sums) in sums.chunks_exact_mut(height).enumerate() {
                for (i, sum) in sums.iter_mut().enumerate() {
                    *sum += left[(row, i)].conjugate() * right[(row, j)];
                }
            }
        }
        sums
    }
}

/// A few columns of each block, over one panel.
struct Tile<'a> {
    /// Already at the panel's first row.
    left: [*const f64; LEFT],
    right: &'a [*const f64],
    offset: usize,
    length: usize,
    /// The next left columns, fetched evenly over the passes so that memory never idles.
    ahead: [*const f64; LEFT],
    ahead_step: usize,
}

impl Tile<'_> {
    /// # Safety
    /// The panel must lie inside every column, and be whole vectors long.
    #[inline(always)]
    unsafe fn add_to<L: Lanes, T: Scalar, const RIGHT: usize>(
        &self,
        lanes: L,
        sums: &mut [T],
        kept: usize,
        stride: usize,
    ) {
        let right: [_; RIGHT] = std::array::from_fn(|j| self.right[j].wrapping_add(self.offset));
        let mut re = [[lanes.zero(); LEFT]; RIGHT];
        let mut im = re;
        let mut fetched = 0;
        for at in (0..self.length).step_by(L::WIDTH) {
            let mut x = [lanes.zero(); LEFT];
            for (i, x) in x.iter_mut().enumerate() {
                // SAFETY: the caller's promise.
                *x = unsafe { lanes.load(self.left[i].add(at)) };
                prefetch(self.ahead[i].wrapping_byte_add(fetched));
            }
            fetched += self.ahead_step;
            for j in 0..RIGHT {
                // SAFETY: the caller's promise.
                let y = unsafe { lanes.load(right[j].add(at)) };
                for i in 0..LEFT {
                    re[j][i] = lanes.fma(x[i], y, re[j][i]);
                }
                if T::COMPLEX {
                    // Im(x̄y) = −Re(x̄·iy).
                    let turned = lanes.times_i(y);
                    for i in 0..LEFT {
                        im[j][i] = lanes.fma(x[i], turned, im[j][i]);
                    }
                }
            }
        }
        let mut totals = [[T::ZERO; LEFT]; RIGHT];
        for j in 0..RIGHT {
            for i in 0..LEFT {
                let (re, im) = (lanes.reduce_sum_f64s(re[j][i]), lanes.reduce_sum_f64s(im[j][i]));
                totals[j][i] = T::from_complex(Complex64::new(re, -im));
            }
        }
        for (j, totals) in totals.iter().enumerate() {
            sums[j * stride..][..kept].iter_mut().zip(totals).for_each(|(sum, &add)| *sum += add);
        }
    }
}
