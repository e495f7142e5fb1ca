//! The cache-blocked product that updates a front: F ← F − L·D·Rᵀ, on and below the diagonal.
//!
//! It follows Goto and van de Geijn (2008). Both operands are copied into panels, a block of L stays in the L2 cache,
//! and a tile of F is summed in registers. The block sizes are fixed, so the result depends neither on the caches nor
//! on the number of threads.
//!
//! A complex product runs on the same real tile. Its rows are the interleaved parts of L, and its columns
//! are the real and the imaginary parts of D·Rᵀ.

use super::trapezoid::{Pivot, Trapezoid};
use crate::error::{Result, try_reserve_exact};
use crate::kernels::lanes::{LINE_BYTES, Lanes, subtract_multiple};
use crate::kernels::simd::{Kernel, prefetch, prefetch_run};
use crate::kernels::team::Team;
use crate::scalar::Scalar;
use bytemuck::{cast_slice, cast_slice_mut};
use std::marker::PhantomData;
use std::ops::Range;

/// The height of a register tile in SIMD vectors, and its maximum width in real columns.
const VECTORS: usize = 3;
const WIDEST: usize = 8;
/// The maximum number of pivots in one pass over F.
const DEPTH: usize = 256;
/// The height of a block of L in tiles. The block then takes at most 384 KiB.
const TILES: usize = 8;
/// The number of panels of R that are copied together, so that each column is read in long runs.
const PANELS: usize = 16;
/// With at most this many pivots, or rows, copying the operands costs more than it saves.
const UNPACKED_DEPTH: usize = 2;
const UNPACKED_ROWS: usize = 4;
/// The minimum number of real multiply-adds in a pass for which waking the workers is worthwhile.
const MIN_PARALLEL_WORK: usize = 100_000;

/// A range of eliminated columns. Their last rows correspond to the rows of the trapezoid that they update.
#[derive(Clone, Copy)]
pub struct Elimination<'a, E> {
    /// L.
    pub left: Trapezoid<&'a [E]>,
    /// R, of the same shape.
    pub right: Trapezoid<&'a [E]>,
    /// Whether R is to be conjugated.
    pub conjugates: bool,
    /// D.
    pub pivots: &'a [Pivot<E>],
}

/// One thread's buffers for the packed operands.
#[derive(Default)]
pub struct PackingBuffers {
    left: Vec<f64>,
    right: Vec<f64>,
}

/// Subtracts L·D·Rᵀ from `target`. A large product uses up to one thread per element of `buffers`.
pub fn subtract_product<E: Scalar>(
    team: &Team,
    buffers: &mut [PackingBuffers],
    target: Trapezoid<&mut [E]>,
    source: Elimination<E>,
) -> Result<()> {
    let (rows, columns, depth) = (target.rows, target.columns, source.pivots.len());
    assert!(columns <= rows && target.values.len() >= Trapezoid::entries(rows, columns));
    if depth <= UNPACKED_DEPTH || rows <= UNPACKED_ROWS || columns == 0 {
        team.isa.run(Unpacked { target, source });
        return Ok(());
    }
    let start = target.values.as_mut_ptr();
    let target = &Target { rows, columns, start, borrowed: PhantomData };
    let (isa, length) = (team.isa, depth.div_ceil(depth.div_ceil(DEPTH)));
    let [height, width] = tile_shape::<E>(isa.vector_bytes());
    let work = Trapezoid::entries(rows, columns) * length * E::PARTS.pow(2);
    let team = team.parallel_if(work >= MIN_PARALLEL_WORK);
    // Each thread should get several blocks, since those at the bottom are the widest.
    let min_blocks = if team.size() > 1 { 4 * team.size() } else { 1 };
    let block = height * rows.div_ceil(height * min_blocks).min(TILES);
    let mut storage = std::mem::take(&mut buffers[0].right);
    for pivots in (0..depth).step_by(length).map(|first| first..depth.min(first + length)) {
        let right = aligned::<E>(&mut storage, columns.next_multiple_of(width) * pivots.len())?;
        let runs = right.chunks_mut(PANELS * width * pivots.len()).enumerate();
        team.parallel_if(columns > PANELS * width).for_each(runs, |(run, packed)| {
            let first = run * PANELS * width;
            let columns = first..columns.min(first + PANELS * width);
            isa.run(PackRight { source, rows, columns, pivots: pivots.clone(), packed });
        })?;
        let right = &*right;
        team.try_for_each(buffers, (0..rows).step_by(block).rev(), |team, buffer, first| {
            let (rows, pivots) = (first..rows.min(first + block), pivots.clone());
            let left = aligned::<E>(&mut buffer.left, block * pivots.len())?;
            isa.run(RowBlock { target, rows, source: source.left, pivots, left, right });
            if work >= MIN_PARALLEL_WORK { team.check() } else { Ok(()) }
        })?;
    }
    buffers[0].right = storage;
    Ok(())
}

/// The rows and columns of a register tile. AVX-512 has twice as many registers as the other instruction sets.
const fn tile_shape<E: Scalar>(vector_bytes: usize) -> [usize; 2] {
    let reals = if vector_bytes == LINE_BYTES { WIDEST } else { WIDEST / 2 };
    [VECTORS * vector_bytes / size_of::<E>(), reals / E::PARTS]
}

/// Returns a slice of `count` values that starts on a cache line, and grows `storage` if necessary.
fn aligned<E: Scalar>(storage: &mut Vec<f64>, count: usize) -> Result<&mut [E]> {
    let length = count * E::PARTS + LINE_BYTES / size_of::<f64>();
    if storage.len() < length {
        try_reserve_exact(storage, length - storage.len(), "the panels of a matrix product")?;
        storage.resize(length, 0.0);
    }
    let offset = storage.as_ptr().align_offset(LINE_BYTES);
    Ok(cast_slice_mut(&mut storage[offset..][..count * E::PARTS]))
}

/// The last `rows` entries of a column.
#[inline(always)]
fn tail<'a, E>(source: &Trapezoid<&'a [E]>, column: usize, rows: usize) -> &'a [E] {
    &source.values[source.span(column).end - rows..][..rows]
}

impl<E: Scalar> Elimination<'_, E> {
    /// One row of D·Rᵀ, indexed by the columns of a target that has `rows` rows.
    #[inline(always)]
    fn weights(&self, pivot: usize, rows: usize) -> Weights<'_, E> {
        let other = pivot.wrapping_add_signed(self.pivots[pivot].partner_offset);
        let (own, other) = (tail(&self.right, pivot, rows), tail(&self.right, other, rows));
        Weights { pivot: self.pivots[pivot], own, other, conjugates: self.conjugates }
    }
}

struct Weights<'a, E> {
    pivot: Pivot<E>,
    own: &'a [E],
    other: &'a [E],
    conjugates: bool,
}

impl<E: Scalar> Weights<'_, E> {
    /// Writes the entries of the row to `to`, starting at column `first`.
    #[inline(always)]
    fn write(&self, first: usize, to: &mut [E]) {
        let Pivot { diagonal, off_diagonal, partner_offset } = self.pivot;
        let read = |entry: E| if self.conjugates { entry.conjugate() } else { entry };
        let (own, other) = (&self.own[first..][..to.len()], &self.other[first..][..to.len()]);
        to.iter_mut().zip(own).for_each(|(to, &entry)| *to = diagonal * read(entry));
        if partner_offset != 0 {
            to.iter_mut().zip(other).for_each(|(to, &entry)| *to += off_diagonal * read(entry));
        }
    }
}

/// The update without packing, one column at a time.
struct Unpacked<'a, E> {
    target: Trapezoid<&'a mut [E]>,
    source: Elimination<'a, E>,
}

impl<E: Scalar> Kernel for Unpacked<'_, E> {
    type Output = ();

    #[inline(always)]
    fn run<L: Lanes>(self, lanes: L) {
        let (Self { mut target, source }, mut weight) = (self, [E::ZERO]);
        for pivot in 0..source.pivots.len() {
            let left = tail(&source.left, pivot, target.rows);
            let weights = source.weights(pivot, target.rows);
            for column in 0..target.columns {
                weights.write(column, &mut weight);
                subtract_multiple(lanes, weight[0], &left[column..], target.entries_of_mut(column));
            }
        }
    }
}

/// Copies some rows and columns of D·Rᵀ into panels that are one tile wide.
struct PackRight<'a, E> {
    source: Elimination<'a, E>,
    /// The rows of the target.
    rows: usize,
    columns: Range<usize>,
    pivots: Range<usize>,
    packed: &'a mut [E],
}

impl<E: Scalar> Kernel for PackRight<'_, E> {
    type Output = ();

    #[inline(always)]
    fn run<L: Lanes>(self, _: L) {
        let Self { source, rows, columns, pivots, packed } = self;
        let (width, depth) = (const { tile_shape::<E>(size_of::<L::Vector>())[1] }, pivots.len());
        let (whole, rest) = (columns.len() / width, columns.len() % width);
        for (at, pivot) in pivots.enumerate() {
            let weights = source.weights(pivot, rows);
            for panel in 0..whole {
                let to = &mut packed[(panel * depth + at) * width..][..width];
                weights.write(columns.start + panel * width, to);
            }
            if rest > 0 {
                let to = &mut packed[(whole * depth + at) * width..][..width];
                to.fill(E::ZERO);
                weights.write(columns.end - rest, &mut to[..rest]);
            }
        }
    }
}

/// A trapezoid whose rows are divided among the threads.
struct Target<'a, E> {
    rows: usize,
    columns: usize,
    start: *mut E,
    borrowed: PhantomData<&'a mut [E]>,
}

// SAFETY: it is written only through a `RowBlock`, and no two of those have a row in common.
unsafe impl<E: Send> Sync for Target<'_, E> {}

impl<E> Target<'_, E> {
    /// The address of an entry. It is valid only on and below the diagonal.
    #[inline(always)]
    fn address(&self, row: usize, column: usize) -> *mut E {
        self.start.wrapping_add(Trapezoid::entries(self.rows, column) - column + row)
    }
}

/// One pass over some rows of the target.
struct RowBlock<'a, E> {
    target: &'a Target<'a, E>,
    rows: Range<usize>,
    source: Trapezoid<&'a [E]>,
    pivots: Range<usize>,
    /// The buffer for the panels of L, and the packed panels of D·Rᵀ.
    left: &'a mut [E],
    right: &'a [E],
}

impl<E: Scalar> Kernel for RowBlock<'_, E> {
    type Output = ();

    #[inline(always)]
    fn run<L: Lanes>(self, lanes: L) {
        if const { size_of::<L::Vector>() == LINE_BYTES } {
            self.in_tiles::<L, WIDEST>(lanes)
        } else {
            self.in_tiles::<L, { WIDEST / 2 }>(lanes)
        }
    }
}

impl<E: Scalar> RowBlock<'_, E> {
    #[inline(always)]
    fn in_tiles<L: Lanes, const REALS: usize>(self, lanes: L) {
        let Self { target, rows, source, pivots, left, right } = self;
        let ([height, width], depth) =
            (const { tile_shape::<E>(size_of::<L::Vector>()) }, pivots.len());
        let (whole, rest) = (rows.len() / height, rows.len() % height);
        for (at, pivot) in pivots.clone().enumerate() {
            let from = &tail(&source, pivot, target.rows)[rows.clone()];
            if pivot + 2 < pivots.end {
                prefetch_run(
                    &raw const tail(&source, pivot + 2, target.rows)[rows.start],
                    rows.len(),
                );
            }
            for (tile, from) in from.chunks_exact(height).enumerate() {
                left[(tile * depth + at) * height..][..height].copy_from_slice(from);
            }
            if rest > 0 {
                let to = &mut left[(whole * depth + at) * height..][..height];
                to.fill(E::ZERO);
                to[..rest].copy_from_slice(&from[whole * height..]);
            }
        }
        let columns = target.columns.min(rows.end);
        for (first, right) in (0..columns).step_by(width).zip(right.chunks_exact(width * depth)) {
            let columns = first..columns.min(first + width);
            for tile in first.saturating_sub(rows.start) / height..rows.len().div_ceil(height) {
                let top = rows.start + tile * height;
                for column in columns.clone() {
                    prefetch_run(target.address(top, column), height + 1);
                }
                let left = &left[tile * height * depth..][..height * depth];
                let sums = multiply::<L, REALS>(lanes, cast_slice(left), cast_slice(right));
                let rows = top..rows.end.min(top + height);
                // SAFETY: these rows and columns lie in the target, and only this thread uses the rows.
                unsafe { target.subtract_tile(lanes, &sums, rows, columns.clone()) };
            }
        }
    }
}

/// The product of two panels.
#[inline(always)]
fn multiply<L: Lanes, const REALS: usize>(
    lanes: L,
    left: &[f64],
    right: &[f64],
) -> [[L::Vector; VECTORS]; REALS] {
    let mut sums = [[lanes.zero(); VECTORS]; REALS];
    for (left, weights) in left.chunks_exact(VECTORS * L::WIDTH).zip(right.as_chunks::<REALS>().0) {
        let mut x = [lanes.zero(); VECTORS];
        for (at, x) in x.iter_mut().enumerate() {
            // SAFETY: the chunk is this many vectors long.
            *x = unsafe { lanes.load(left.as_ptr().add(at * L::WIDTH)) };
        }
        prefetch(weights.as_ptr().wrapping_add(16 * REALS));
        for (sums, &weight) in sums.iter_mut().zip(weights) {
            let weight = lanes.splat(weight);
            for (sum, &x) in sums.iter_mut().zip(&x) {
                *sum = lanes.fma(x, weight, *sum);
            }
        }
    }
    sums
}

impl<E: Scalar> Target<'_, E> {
    /// Subtracts the part of a tile that has these rows and columns and is not above the diagonal.
    ///
    /// # Safety
    /// The rows and columns must lie in the target, and no other thread may touch the rows.
    #[inline(always)]
    unsafe fn subtract_tile<L: Lanes, const REALS: usize>(
        &self,
        lanes: L,
        sums: &[[L::Vector; VECTORS]; REALS],
        rows: Range<usize>,
        columns: Range<usize>,
    ) {
        let count = L::WIDTH / E::PARTS;
        for (column, sums) in columns.zip(sums.chunks_exact(E::PARTS)) {
            let mut product = sums[0];
            if E::COMPLEX {
                for (product, &imaginary) in product.iter_mut().zip(&sums[1]) {
                    *product = lanes.add(*product, lanes.times_i(imaginary));
                }
            }
            let first = rows.start.max(column);
            // SAFETY: the caller's promise, and no row is above the diagonal.
            unsafe {
                if rows.end == first + VECTORS * count {
                    for (at, &product) in product.iter().enumerate() {
                        let to = self.address(first + at * count, column);
                        lanes.store(to, lanes.fma(product, lanes.splat(-1.0), lanes.load(to)));
                    }
                } else {
                    let product = cast_slice::<_, E>(&product);
                    for row in first..rows.end {
                        *self.address(row, column) -= product[row - rows.start];
                    }
                }
            }
        }
    }
}
