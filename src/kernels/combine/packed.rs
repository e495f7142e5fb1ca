//! Many linear combinations of one source block, for cases that are limited by arithmetic and not by memory traffic.
//!
//! A panel of all inputs is copied into real arrays (planes) in the precision of the source, and multiplied as in a
//! dense matrix product. A complex product then takes three real products instead of four (Higham, 1992):
//!
//! ```text
//! (a + ib)(c + id) = ac − bd + i((a + b)(c + d) − ac − bd)
//! ```

use super::pass::{Combination, combine};
use super::tile::WIDEST_TILE;
use crate::kernels::column_list::ColumnList;
use crate::kernels::context::Context;
use crate::kernels::lanes::{LINE_BYTES, Lanes};
use crate::kernels::mat::Mat;
use crate::kernels::simd::{Kernel, prefetch_far_run};
use crate::kernels::view::{Columns, Span};
use crate::scalar::{Precision, Scalar};
use std::ops::Range;
use std::slice::{from_raw_parts, from_raw_parts_mut};

/// The height of a register tile in SIMD vectors, and its maximum number of outputs.
const VECTORS: usize = 3;
const OUTPUTS: usize = 8;
/// The height of a panel in register tiles. It is chosen so that the planes stay in the L2 cache.
const TILES: usize = 6;
/// With fewer outputs, copying the inputs costs more than the fourth real product.
const MIN_OUTPUTS: usize = 12;

/// The number of outputs per tile. AVX-512 has twice as many registers as the other instruction sets.
const fn tile_outputs(vector_bytes: usize) -> usize {
    if vector_bytes == LINE_BYTES { OUTPUTS } else { OUTPUTS / 2 }
}

/// Like [`combine`], but no combination may read a column that another one writes. If the source is stored in single
/// precision, the arithmetic is in single precision too. A column that is only added to keeps its own precision.
pub fn combine_independent<T: Scalar>(
    context: &Context,
    source: Columns<T>,
    target: ColumnList<T>,
    combinations: &[Combination<T>],
) {
    let is_real = combinations.iter().all(Combination::is_real);
    let outputs: usize = combinations.iter().map(|it| it.to.len()).sum();
    if source.precision() == Precision::Double && (is_real || outputs < MIN_OUTPUTS) {
        return combine(context, source, target, &merged(source.count(), combinations));
    }
    assert!(target.0.iter().all(|column| column.rows == source.rows()));
    let product = Product::new(source, &target.0, combinations);
    match (source.precision(), is_real) {
        (Precision::Double, _) => product.run::<f64, 3>(context, source.rows()),
        (Precision::Single, false) => product.run::<f32, 3>(context, source.rows()),
        (Precision::Single, true) => product.run::<f32, 1>(context, source.rows()),
    }
}

/// Merges adjacent combinations until they fill a register tile. A narrow combination does too little arithmetic per
/// source entry that it loads.
fn merged<T: Scalar>(sources: usize, combinations: &[Combination<T>]) -> Vec<Combination<T>> {
    let mut all: Vec<Combination<T>> = Vec::with_capacity(combinations.len());
    for Combination { target_inputs: own, to, weights, accumulate } in combinations {
        let fits = |last: &Combination<T>| {
            last.to.len() + to.len() <= WIDEST_TILE && last.accumulate == *accumulate
        };
        if !all.last().is_some_and(fits) {
            all.push(Combination {
                target_inputs: Vec::new(),
                to: Vec::new(),
                weights: Mat::zeros(sources, 0),
                accumulate: *accumulate,
            });
        }
        let last = all.last_mut().expect("the list is not empty");
        let (rows, columns) = last.weights.shape();
        let (of_sources, of_own) = weights.as_ref().split_at_row(sources);
        last.weights.resize(rows + own.len(), columns + to.len());
        last.weights.get_mut(..sources, columns..).copy_from(of_sources);
        last.weights.get_mut(rows.., columns..).copy_from(of_own);
        last.target_inputs.extend(own);
        last.to.extend(to);
    }
    all
}

/// The combinations as one product.
struct Product<T> {
    inputs: Vec<Span>,
    outputs: Vec<Output<T>>,
}

struct Output<T> {
    column: Span,
    accumulates: bool,
    /// The indices of this output's inputs, in ascending order, each with its weight.
    terms: Vec<(usize, T)>,
}

/// The inputs that a few outputs need. For each plane, there is one row of weights per input.
struct Tile<P, const PLANES: usize> {
    inputs: Vec<usize>,
    weights: [Vec<[P; OUTPUTS]>; PLANES],
}

impl<T: Scalar> Product<T> {
    fn new(source: Columns<T>, targets: &[Span], combinations: &[Combination<T>]) -> Self {
        let shared = source.count();
        let mut inputs: Vec<_> = (0..shared).map(|at| source.part(at, 1).0).collect();
        let mut outputs = Vec::new();
        for Combination { target_inputs, to, weights, accumulate } in combinations {
            let mut positions: Vec<_> =
                (0..shared).map(Some).chain(target_inputs.iter().map(|_| None)).collect();
            for (at, &index) in to.iter().enumerate() {
                let (mut accumulates, mut terms) =
                    (*accumulate, Vec::with_capacity(positions.len()));
                for (row, &weight) in weights.col(at).iter().enumerate() {
                    if row >= shared
                        && target_inputs[row - shared] == index
                        && weight == T::ONE
                        && !accumulates
                    {
                        accumulates = true;
                    } else if weight != T::ZERO {
                        let position = positions[row].get_or_insert_with(|| {
                            inputs.push(targets[target_inputs[row - shared]]);
                            inputs.len() - 1
                        });
                        terms.push((*position, weight));
                    }
                }
                outputs.push(Output { column: targets[index], accumulates, terms });
            }
        }
        Self { inputs, outputs }
    }

    fn tile<P: Scalar, const PLANES: usize>(&self, outputs: &[Output<T>]) -> Tile<P, PLANES> {
        let mut rows = vec![[T::ZERO; OUTPUTS]; self.inputs.len()];
        for (at, output) in outputs.iter().enumerate() {
            output.terms.iter().for_each(|&(input, weight)| rows[input][at] = weight);
        }
        let inputs: Vec<_> = (0..rows.len()).filter(|&at| rows[at] != [T::ZERO; OUTPUTS]).collect();
        let part = |plane: usize, it: T| P::from_real([it.re(), it.im(), it.re() + it.im()][plane]);
        let plane = |plane| inputs.iter().map(|&at| rows[at].map(|it| part(plane, it))).collect();
        Tile { weights: std::array::from_fn(plane), inputs }
    }

    fn run<P: Scalar, const PLANES: usize>(&self, context: &Context, rows: usize) {
        let width = tile_outputs(context.isa.vector_bytes());
        let tiles: Vec<Tile<P, PLANES>> =
            self.outputs.chunks(width).map(|outputs| self.tile(outputs)).collect();
        let work = tiles.iter().map(|tile| tile.inputs.len() * width * PLANES.max(T::PARTS)).sum();
        let inputs: Vec<_> = self.inputs.iter().map(|column| column.parts::<T>()).collect();
        let outputs: Vec<_> =
            self.outputs.iter().map(|it| (it.column.parts::<T>(), it.accumulates)).collect();
        let (isa, per_row) = (context.isa, if PLANES == 1 { T::PARTS } else { 1 });
        context.map_rows(rows, work, &|rows| {
            let entries = rows.start * per_row..rows.end * per_row;
            isa.run_in::<P, _>(ProductChunk {
                entries,
                inputs: &inputs,
                outputs: &outputs,
                tiles: &tiles,
            })
        });
    }
}

/// The entries of the product that one thread computes. With three planes, an entry is a complex number.
struct ProductChunk<'a, P, const PLANES: usize> {
    entries: Range<usize>,
    inputs: &'a [Span],
    outputs: &'a [(Span, bool)],
    tiles: &'a [Tile<P, PLANES>],
}

impl<P: Scalar, const PLANES: usize> Kernel for ProductChunk<'_, P, PLANES> {
    type Output = ();

    #[inline(always)]
    fn run<L: Lanes>(self, lanes: L) {
        let Self { entries, inputs, outputs, tiles } = self;
        let (length, parts) = (TILES * VECTORS * L::WIDTH, PLANES.min(2));
        let width = tile_outputs(size_of::<L::Vector>());
        let plane = [[lanes.zero(); VECTORS]; TILES];
        let (mut packed, mut sums) =
            (vec![[plane; PLANES]; inputs.len()], [[plane; PLANES]; OUTPUTS]);
        let accumulated = outputs.iter().filter(|output| output.1).map(|output| &output.0);
        let fetched: Vec<&Span> = inputs.iter().chain(accumulated).collect();
        let fetches = fetched.len().div_ceil((tiles.len() * PLANES * TILES).max(1));
        for first in entries.clone().step_by(length) {
            let panel = first * parts..entries.end.min(first + length) * parts;
            for (column, planes) in inputs.iter().zip(&mut packed) {
                let (Span { start, rows, .. }, planes) =
                    (column.panel(panel.clone()), as_reals(planes));
                // SAFETY: the panel lies inside the column, and has entries of this size.
                unsafe {
                    match column.entry == size_of::<f32>() {
                        true => pack::<f32, P, PLANES>(from_raw_parts(start.cast(), rows), planes),
                        false => pack::<f64, P, PLANES>(from_raw_parts(start.cast(), rows), planes),
                    }
                }
            }
            let mut ahead = fetched.iter();
            for (tile, outputs) in tiles.iter().zip(outputs.chunks(width)) {
                for (plane, position) in
                    (0..PLANES).flat_map(|plane| (0..TILES).map(move |at| (plane, at)))
                {
                    for Span { start, entry, .. } in ahead.by_ref().take(fetches) {
                        prefetch_far_run(
                            start.wrapping_add(panel.end * entry),
                            panel.len() * entry,
                        );
                    }
                    let mut registers = [[lanes.zero(); VECTORS]; OUTPUTS];
                    for (&input, weights) in tile.inputs.iter().zip(&tile.weights[plane]) {
                        let x = packed[input][plane][position];
                        for (registers, weight) in registers.iter_mut().zip(&weights[..width]) {
                            let weight = lanes.splat(weight.re());
                            for (sum, &x) in registers.iter_mut().zip(&x) {
                                *sum = lanes.fma(x, weight, *sum);
                            }
                        }
                    }
                    for (sums, registers) in sums[..width].iter_mut().zip(registers) {
                        sums[plane][position] = registers;
                    }
                }
                for (&(column, adds), planes) in outputs.iter().zip(&mut sums) {
                    let (Span { start, rows, .. }, planes) =
                        (column.panel(panel.clone()), as_reals(planes));
                    // SAFETY: as above. Only this thread uses these entries, and all inputs have been copied.
                    unsafe {
                        match column.entry == size_of::<f32>() {
                            true => unpack::<f32, P, PLANES>(
                                planes,
                                from_raw_parts_mut(start.cast(), rows),
                                adds,
                            ),
                            false => unpack::<f64, P, PLANES>(
                                planes,
                                from_raw_parts_mut(start.cast(), rows),
                                adds,
                            ),
                        }
                    }
                }
            }
        }
    }
}

#[inline(always)]
fn as_reals<V: bytemuck::Pod, P: Scalar>(planes: &mut [[[V; VECTORS]; TILES]]) -> &mut [P] {
    bytemuck::cast_slice_mut(planes.as_flattened_mut().as_flattened_mut())
}

/// Copies real numbers into one plane, or complex numbers a + ib into the three planes a, b and a + b.
#[inline(always)]
fn pack<S: Scalar, P: Scalar, const PLANES: usize>(from: &[S], planes: &mut [P]) {
    if PLANES == 1 {
        return planes.iter_mut().zip(from).for_each(|(to, from)| *to = from.cast());
    }
    let (a, rest) = planes.split_at_mut(planes.len() / 3);
    let (b, both) = rest.split_at_mut(a.len());
    for (((a, b), both), [re, im]) in a.iter_mut().zip(b).zip(both).zip(from.as_chunks().0) {
        (*a, *b) = (re.cast(), im.cast());
        *both = *a + *b;
    }
}

/// Reconstructs the results from the planes of a product, and stores them in `to` or adds them to it.
#[inline(always)]
fn unpack<S: Scalar, P: Scalar, const PLANES: usize>(planes: &[P], to: &mut [S], adds: bool) {
    let put =
        |to: &mut S, value: P| *to = if adds { *to + value.cast::<S>() } else { value.cast() };
    if PLANES == 1 {
        return to.iter_mut().zip(planes).for_each(|(to, &value)| put(to, value));
    }
    let (ac, rest) = planes.split_at(planes.len() / 3);
    let (bd, both) = rest.split_at(ac.len());
    for (((&ac, &bd), &both), [re, im]) in ac.iter().zip(bd).zip(both).zip(to.as_chunks_mut().0) {
        put(re, ac - bd);
        put(im, both - ac - bd);
    }
}
