//! The inner loops of the product for a matrix in tiles, which needs only one column index per tile.

use super::layout::{Entries, TILES_AHEAD};
use super::step::StepChunk;
use crate::kernels::lanes::Lanes;
use crate::kernels::simd::{Kernel, prefetch_far_run, prefetch_run};
use crate::scalar::{Field, Scalar};
use bytemuck::cast_slice;
use std::ops::Range;

/// How many real numbers ahead the tiles are prefetched.
const AHEAD: usize = 1024;

/// One step on packed blocks, vectorised across their columns. Each load from the block is used for all rows of a tile.
pub struct AcrossColumns<'a, E, T: Scalar, const SIZE: usize>(pub Entries<'a, E>, pub StepChunk<T>);

/// One step on a single column of the matrix's own scalar type, vectorised down the columns of each tile.
pub struct DownTiles<'a, E, T: Scalar, const SIZE: usize>(pub Entries<'a, E>, pub StepChunk<T>);

/// The tiles of one node, which is `SIZE` consecutive rows.
struct Node<'a, P> {
    first_row: usize,
    columns: &'a [u32],
    /// For each tile, the column of a later tile, for prefetching.
    later_columns: &'a [u32],
    values: *const P,
}

#[inline(always)]
fn nodes<E: Scalar, const SIZE: usize>(
    tiles: Entries<'_, E>,
    rows: Range<usize>,
) -> impl Iterator<Item = Node<'_, E::Part>> {
    assert!(tiles.size == SIZE && rows.start.is_multiple_of(SIZE) && rows.end.is_multiple_of(SIZE));
    let values = tiles.values.as_ptr();
    let bounds = tiles.starts[rows.start / SIZE..=rows.end / SIZE].windows(2);
    bounds.enumerate().map(move |(node, bounds)| Node {
        first_row: rows.start + node * SIZE,
        columns: &tiles.columns[bounds[0]..bounds[1]],
        later_columns: &tiles.columns[TILES_AHEAD..][bounds[0]..bounds[1]],
        values: values.wrapping_add(bounds[0] * SIZE * SIZE).cast(),
    })
}

impl<E: Scalar, T: Scalar, const SIZE: usize> Kernel for AcrossColumns<'_, E, T, SIZE> {
    type Output = ();

    #[inline(always)]
    fn run<L: Lanes>(self, lanes: L) {
        let Self(tiles, chunk) = &self;
        if const { L::WIDTH == 1 || E::PARTS > T::PARTS } {
            unreachable!(
                "`DownTiles` takes a single real column, and a complex matrix needs complex columns"
            );
        }
        let vectors = chunk.length / L::WIDTH;
        // Each sweep over a node prefetches part of a later node, to keep the memory bus busy.
        let fetch_step = (SIZE * SIZE * E::PARTS).div_ceil(vectors.div_ceil(2));
        for node in nodes::<E, SIZE>(*tiles, chunk.rows.clone()) {
            let mut ahead = node.values.wrapping_add(AHEAD);
            for vector in (0..vectors).step_by(2) {
                let (offset, fetched) = (vector * L::WIDTH, (ahead, fetch_step));
                // SAFETY: the vectors lie inside a packed row, and `StepChunk` guarantees that the blocks are valid.
                unsafe {
                    if const { L::NARROW } || vectors - vector == 1 {
                        self.sweep::<L, 1>(lanes, &node, offset, fetched)
                    } else {
                        self.sweep::<L, 2>(lanes, &node, offset, fetched)
                    }
                }
                ahead = ahead.wrapping_add(fetch_step * node.columns.len());
            }
        }
    }
}

impl<E: Scalar, T: Scalar, const SIZE: usize> AcrossColumns<'_, E, T, SIZE> {
    /// # Safety
    /// `VECTORS` vectors from `offset` on must lie inside a packed row.
    #[inline(always)]
    unsafe fn sweep<L: Lanes, const VECTORS: usize>(
        &self,
        lanes: L,
        node: &Node<E::Part>,
        offset: usize,
        (mut ahead, fetch_step): (*const E::Part, usize),
    ) {
        let chunk = &self.1;
        // Where registers allow, each column of a tile has its own sums, to hide their latency.
        let chains = if SIZE * SIZE * VECTORS * E::PARTS <= 12 { SIZE } else { 1 };
        let mut sums = [[[[lanes.zero(); 2]; VECTORS]; SIZE]; SIZE];
        let mut values = node.values;
        // SAFETY: `Tiles` keeps its columns in range, and the caller guarantees that the offset is valid.
        unsafe {
            for (&column, &later) in node.columns.iter().zip(node.later_columns) {
                prefetch_far_run(ahead, SIZE * SIZE * E::PARTS);
                // Streaming the matrix evicts a wide block from the caches, so prefetch the block's rows too.
                if VECTORS * L::WIDTH >= L::LINE || offset > 0 {
                    for row in later as usize..later as usize + SIZE {
                        let start = chunk.current.wrapping_add(row * chunk.length + offset);
                        prefetch_run(start, VECTORS * L::WIDTH);
                    }
                }
                ahead = ahead.wrapping_add(fetch_step);
                let mut from = chunk.current.add(column as usize * chunk.length + offset);
                for across in 0..SIZE {
                    let mut x = [lanes.zero(); VECTORS];
                    for (vector, x) in x.iter_mut().enumerate() {
                        *x = lanes.load(from.add(vector * L::WIDTH));
                    }
                    for sums in &mut sums[across % chains] {
                        for part in 0..E::PARTS {
                            let value = lanes.splat((*values).re());
                            for (sums, &x) in sums.iter_mut().zip(&x) {
                                sums[part] = lanes.fma(value, x, sums[part]);
                            }
                            values = values.add(1);
                        }
                    }
                    from = from.wrapping_add(chunk.length);
                }
            }
            for below in 0..SIZE {
                for vector in 0..VECTORS {
                    let sums = sums[..chains].iter().map(|sums| &sums[below][vector]);
                    let at = (node.first_row + below) * chunk.length + offset + vector * L::WIDTH;
                    chunk.finish_vector(lanes, at, lanes.total::<E>(sums));
                }
            }
        }
    }
}

impl<E: Scalar, T: Scalar, const SIZE: usize> Kernel for DownTiles<'_, E, T, SIZE> {
    type Output = ();

    #[inline(always)]
    fn run<L: Lanes>(self, lanes: L) {
        let Self(tiles, chunk) = self;
        if const { L::WIDTH == 1 } {
            unreachable!("a tile has at least two rows");
        }
        assert!(E::PARTS == T::PARTS && chunk.length == T::PARTS);
        // The last vector may reach into the next column. Those lanes are dropped at the end.
        let (height, mut products) = (SIZE * E::PARTS, [lanes.zero(); SIZE]);
        let vectors = height.div_ceil(L::WIDTH);
        let chains = if SIZE * vectors * E::PARTS <= 12 { SIZE } else { 1 };
        for node in nodes::<E, SIZE>(tiles, chunk.rows.clone()) {
            let mut sums = [[[lanes.zero(); 2]; SIZE]; SIZE];
            let mut values = node.values;
            // SAFETY: `Tiles` keeps its columns in range and has one vector of padding after its values, and
            // `StepChunk` guarantees that the blocks are valid.
            unsafe {
                for &column in node.columns {
                    prefetch_far_run(values.wrapping_add(AHEAD), SIZE * height);
                    let x = chunk.current.add(column as usize * E::PARTS);
                    for across in 0..SIZE {
                        for (vector, sums) in
                            sums[across % chains][..vectors].iter_mut().enumerate()
                        {
                            let entries = lanes.load(values.add(vector * L::WIDTH));
                            for (part, sum) in sums[..E::PARTS].iter_mut().enumerate() {
                                let x = lanes.splat((*x.add(across * E::PARTS + part)).re());
                                *sum = lanes.fma(entries, x, *sum);
                            }
                        }
                        values = values.add(height);
                    }
                }
                for (vector, product) in products[..vectors].iter_mut().enumerate() {
                    *product = lanes.total::<E>(sums[..chains].iter().map(|sums| &sums[vector]));
                }
                for (below, &product) in cast_slice::<_, T>(&products)[..SIZE].iter().enumerate() {
                    chunk.finish_value(node.first_row + below, product);
                }
            }
        }
    }
}
