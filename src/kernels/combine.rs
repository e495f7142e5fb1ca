//! Linear combinations of the columns of tall blocks, in one pass and in place.

use super::simd::{Kernel, Lanes, prefetch_run};
use super::view::SharedRows;
use super::{Context, column, column_mut};
use crate::scalar::Scalar;
use faer::reborrow::ReborrowMut;
use faer::{Mat, MatMut, MatRef};
use std::ops::Range;

/// Doubles a column in a panel. A panel's results wait in cache until its inputs have been read,
/// which is what lets a combination overwrite them. A whole page would put them in one cache set.
const PANEL: usize = 480;
/// Input columns streamed at once.
const CHUNK: usize = 8;
/// Outputs in a register tile.
const WIDEST_TILE: usize = 6;

/// target[:, to] ← [source, target[:, own]]·weights, or that added to it.
pub struct Combination<T> {
    /// Columns of the target that are read, after all of the source's.
    pub own: Vec<usize>,
    /// Columns of the target that are written; they may be among `own`.
    pub to: Vec<usize>,
    /// A row for each column read and a column for each written.
    pub weights: Mat<T>,
    /// Whether to add to what the target holds.
    pub accumulate: bool,
}

/// Carries out the combinations, in order, reading the source from memory once for them all.
pub fn combine<T: Scalar>(
    context: &Context,
    source: MatRef<T>,
    target: MatMut<T>,
    combinations: &[Combination<T>],
) {
    assert_eq!(source.nrows(), target.nrows());
    let mut work = 0;
    for Combination { own, to, weights, .. } in combinations {
        assert_eq!(weights.shape(), (source.ncols() + own.len(), to.len()));
        work += weights.nrows() * (to.len() * T::PARTS + 2) * T::PARTS;
    }
    let (target, isa) = (SharedRows::new(target), context.isa);
    context.threads.map_rows(source.nrows(), work, &|rows| {
        // SAFETY: the ranges of `map_rows` are disjoint.
        let target = unsafe { target.take(rows.clone()) };
        isa.run(Combine { source: source.get(rows, ..), target, combinations });
    });
}

struct Combine<'a, T> {
    source: MatRef<'a, T>,
    target: MatMut<'a, T>,
    combinations: &'a [Combination<T>],
}

#[derive(Clone, Copy)]
#[repr(align(64))]
struct PanelColumn(#[expect(dead_code, reason = "reached through pointers")] [f64; PANEL]);

impl<T: Scalar> Kernel for Combine<'_, T> {
    type Output = ();

    #[inline(always)]
    fn run<L: Lanes>(mut self, lanes: L) {
        let targets: Vec<*mut f64> = (0..self.target.ncols())
            .map(|index| column_mut(self.target.rb_mut(), index).as_mut_ptr().cast())
            .collect();
        let plans: Vec<_> =
            self.combinations.iter().map(|c| Plan::new(c, self.source, &targets)).collect();
        let most = plans.iter().map(|plan| plan.outputs.len()).max().unwrap_or(0);
        let mut results = vec![PanelColumn([0.0; PANEL]); most];
        let results = results.as_mut_ptr().cast::<f64>();
        let total = self.source.nrows() * T::PARTS;
        for offset in (0..total).step_by(PANEL) {
            for plan in &plans {
                // SAFETY: the panel lies inside the columns, and `results` has room for each plan.
                unsafe { plan.run(lanes, offset, PANEL.min(total - offset), results) };
            }
        }
    }
}

/// A combination as column addresses, with its weights in the order that the tiles read them.
struct Plan<T> {
    inputs: Vec<*const f64>,
    /// For each input, what is read one chunk later.
    ahead: Vec<*const f64>,
    outputs: Vec<*mut f64>,
    tiles: Vec<Range<usize>>,
    weights: Vec<T>,
    accumulate: bool,
}

impl<T: Scalar> Plan<T> {
    fn new(plan: &Combination<T>, source: MatRef<T>, targets: &[*mut f64]) -> Self {
        let inputs: Vec<*const f64> = (0..source.ncols())
            .map(|index| column(source, index).as_ptr().cast())
            .chain(plan.own.iter().map(|&index| targets[index].cast_const()))
            .collect();
        let count = inputs.len();
        let ahead = (CHUNK..CHUNK + count)
            .map(|next| inputs[next % count].wrapping_add(next / count * PANEL))
            .collect();
        let (width, passes) = (plan.to.len(), plan.to.len().div_ceil(WIDEST_TILE));
        let tiles: Vec<_> =
            (0..passes).map(|pass| pass * width / passes..(pass + 1) * width / passes).collect();
        let mut weights = Vec::with_capacity(count * width);
        for (tile, row) in tiles.iter().flat_map(|tile| (0..count).map(move |row| (tile, row))) {
            weights.extend(tile.clone().map(|output| plan.weights[(row, output)]));
        }
        let outputs = plan.to.iter().map(|&index| targets[index]).collect();
        Self { inputs, ahead, outputs, tiles, weights, accumulate: plan.accumulate }
    }

    /// # Safety
    /// `offset..offset + length` must lie inside every column, and `results` hold a panel an output.
    #[inline(always)]
    unsafe fn run<L: Lanes>(&self, lanes: L, offset: usize, length: usize, results: *mut f64) {
        // SAFETY: the caller's promise covers every access below.
        unsafe {
            for (index, &output) in self.outputs.iter().enumerate() {
                match self.accumulate {
                    true => results.add(index * PANEL).copy_from(output.add(offset), length),
                    false => results.add(index * PANEL).write_bytes(0, length),
                }
            }
            let count = self.inputs.len();
            let fetch_step = size_of::<f64>().div_ceil(self.tiles.len().max(1));
            for first in (0..count).step_by(CHUNK) {
                let chunk = first..count.min(first + CHUNK);
                for output in self.outputs.iter().skip(first / CHUNK).step_by(count.div_ceil(CHUNK))
                {
                    prefetch_run(output.wrapping_add(offset + PANEL), PANEL);
                }
                for (pass, outputs) in self.tiles.iter().enumerate() {
                    let tile = Tile {
                        inputs: &self.inputs[chunk.clone()],
                        ahead: &self.ahead[chunk.clone()],
                        weights: &self.weights[outputs.start * count + first * outputs.len()..],
                        results: results.add(outputs.start * PANEL),
                        offset,
                        fetch_from: offset * size_of::<f64>() + pass * length * fetch_step,
                        fetch_step,
                    };
                    match outputs.len() {
                        1 => tile.sweep::<L, 1>(lanes, length),
                        2 => tile.sweep::<L, 2>(lanes, length),
                        3 => tile.sweep::<L, 3>(lanes, length),
                        4 => tile.sweep::<L, 4>(lanes, length),
                        5 => tile.sweep::<L, 5>(lanes, length),
                        6 => tile.sweep::<L, 6>(lanes, length),
                        _ => unreachable!("a tile fits the registers"),
                    }
                }
            }
            for (index, &output) in self.outputs.iter().enumerate() {
                output.add(offset).copy_from(results.add(index * PANEL), length);
            }
        }
    }
}

/// One chunk of inputs and a few outputs, over one panel.
struct Tile<'a, T> {
    inputs: &'a [*const f64],
    ahead: &'a [*const f64],
    weights: &'a [T],
    results: *mut f64,
    offset: usize,
    /// Each pass over a chunk fetches its share of the next one, so that memory never idles: from
    /// this byte of the columns on, and this many bytes for each double that it reads.
    fetch_from: usize,
    fetch_step: usize,
}

impl<T: Scalar> Tile<'_, T> {
    /// # Safety
    /// As for [`Plan::run`].
    #[inline(always)]
    unsafe fn sweep<L: Lanes, const OUTPUTS: usize>(&self, lanes: L, length: usize) {
        // SAFETY: the caller's promise; each part starts where the last one stopped.
        unsafe {
            // The sums, the input and a weight must fit in the registers.
            let at = match 4 * (OUTPUTS + 1) < L::REGISTERS {
                true => self.runs::<L, OUTPUTS, 4>(lanes, 0..length),
                false => self.runs::<L, OUTPUTS, 2>(lanes, 0..length),
            };
            let at = self.runs::<L, OUTPUTS, 1>(lanes, at..length);
            for at in (at..length).step_by(T::PARTS) {
                for (input, weights) in self.inputs.iter().zip(self.weights.chunks_exact(OUTPUTS)) {
                    let value = input.add(self.offset + at).cast::<T>().read();
                    for (output, &weight) in weights.iter().enumerate() {
                        *self.results.add(output * PANEL + at).cast::<T>() += value * weight;
                    }
                }
            }
        }
    }

    /// Covers `span` in whole runs of `VECTORS` vectors, and returns where they end.
    ///
    /// # Safety
    /// `span` must lie inside the panel.
    #[inline(always)]
    unsafe fn runs<L: Lanes, const OUTPUTS: usize, const VECTORS: usize>(
        &self,
        lanes: L,
        span: Range<usize>,
    ) -> usize {
        let (mut at, run) = (span.start, VECTORS * L::WIDTH);
        let (mut fetched, step) = (self.fetch_from, run * self.fetch_step);
        while at + run <= span.end {
            // SAFETY: the run lies inside `span`.
            unsafe { self.add::<L, OUTPUTS, VECTORS>(lanes, at, fetched) };
            (at, fetched) = (at + run, fetched + step);
        }
        at
    }

    /// # Safety
    /// `VECTORS` vectors from `at` on must lie inside the panel.
    #[inline(always)]
    unsafe fn add<L: Lanes, const OUTPUTS: usize, const VECTORS: usize>(
        &self,
        lanes: L,
        at: usize,
        fetched: usize,
    ) {
        let result =
            |output, vector| self.results.wrapping_add(output * PANEL + at + vector * L::WIDTH);
        let mut sums = [[lanes.zero(); VECTORS]; OUTPUTS];
        for (output, sums) in sums.iter_mut().enumerate() {
            for (vector, sum) in sums.iter_mut().enumerate() {
                // SAFETY: the caller's promise.
                *sum = unsafe { lanes.load(result(output, vector)) };
            }
        }
        let columns = self.inputs.iter().zip(self.ahead).zip(self.weights.chunks_exact(OUTPUTS));
        for ((input, ahead), weights) in columns {
            prefetch_run(ahead.wrapping_byte_add(fetched), VECTORS * L::WIDTH);
            let mut x = [lanes.zero(); VECTORS];
            for (vector, x) in x.iter_mut().enumerate() {
                // SAFETY: the caller's promise.
                *x = unsafe { lanes.load(input.add(self.offset + at + vector * L::WIDTH)) };
            }
            for part in 0..T::PARTS {
                for (sums, weight) in sums.iter_mut().zip(weights) {
                    let weight =
                        lanes.splat_f64s(if part == 0 { weight.re() } else { weight.im() });
                    for (sum, &x) in sums.iter_mut().zip(&x) {
                        *sum = lanes.fma(x, weight, *sum);
                    }
                }
                if T::COMPLEX {
                    for x in &mut x {
                        *x = lanes.times_i(*x);
                    }
                }
            }
        }
        for (output, sums) in sums.iter().enumerate() {
            for (vector, &sum) in sums.iter().enumerate() {
                // SAFETY: the caller's promise.
                unsafe { lanes.store(result(output, vector), sum) };
            }
        }
    }
}
