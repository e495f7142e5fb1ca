//! The pass over the rows that computes linear combinations, one panel at a time.

use super::tile::{Panel, Tile, WIDEST_TILE};
use crate::error::Result;
use crate::kernels::column_list::ColumnList;
use crate::kernels::context::Context;
use crate::kernels::gram::{add_products, as_matrix};
use crate::kernels::lanes::{LINE_BYTES, Lanes, Line, has_long_streams};
use crate::kernels::mat::{Mat, MatRef};
use crate::kernels::simd::{Isa, Kernel};
use crate::kernels::view::{Columns, ColumnsMut, Span};
use crate::kernels::widening::{WIDENED_ROWS, Widened};
use crate::scalar::{Field, Precision, Scalar};
use std::ops::Range;

/// The cache lines per column in a short panel. With a whole page per column, all columns would map to one cache set.
const SHORT_PANEL: usize = 60;
/// The number of input columns that are streamed at once.
const CHUNK: usize = 8;

/// target[:, to] ← [source, target[:, target_inputs]]·weights. With `accumulate`, the product is added instead.
pub struct Combination<T> {
    /// The columns of the target that are inputs. They follow the source's columns.
    pub target_inputs: Vec<usize>,
    /// The columns of the target that are written. They may also be inputs.
    pub to: Vec<usize>,
    /// The weights, with one row per input and one column per output.
    pub weights: Mat<T>,
    /// Whether to add to what the target holds.
    pub accumulate: bool,
}

impl<T: Scalar> Combination<T> {
    /// Adds the source times these weights to the leading columns of the target.
    pub fn adding(weights: Mat<T>) -> Self {
        Self {
            target_inputs: Vec::new(),
            to: (0..weights.ncols()).collect(),
            weights,
            accumulate: true,
        }
    }

    pub(super) fn is_real(&self) -> bool {
        self.weights.as_ref().is_real()
    }
}

/// Computes the combinations in order, and reads the source from memory only once. The arithmetic is in single
/// precision only if all columns are stored in it.
pub fn combine<T: Scalar>(
    context: &Context,
    source: Columns<T>,
    target: ColumnList<T>,
    combinations: &[Combination<T>],
) {
    assert!(target.0.iter().all(|column| column.rows == source.rows()));
    let mut work = 0;
    for Combination { target_inputs, to, weights, .. } in combinations {
        assert_eq!(weights.shape(), (source.count() + target_inputs.len(), to.len()));
        work += weights.nrows() * (to.len() * T::PARTS + 2) * T::PARTS;
    }
    let (target, isa) = (&target.0, context.isa);
    context.map_rows(source.rows(), work, &|rows| {
        // The ranges of `map_rows` are disjoint, so no other thread writes to these rows.
        let targets: Vec<_> = target.iter().map(|column| column.panel(rows.clone())).collect();
        if targets.iter().all(|column| column.entry == source.0.entry) {
            in_one_precision(isa, source.panel(rows), &targets, combinations);
        } else {
            in_widened_panels(isa, source.panel(rows), &targets, combinations);
        }
    });
}

/// (XG)ᴴ(XG), summed over the ranks, in double precision throughout and without storing XG.
pub fn gram_of_combination<T: Scalar>(
    context: &Context,
    x: Columns<T>,
    g: Mat<T>,
) -> Result<Mat<T>> {
    let (count, isa) = (g.ncols(), context.isa);
    let combination = [Combination {
        target_inputs: Vec::new(),
        to: (0..count).collect(),
        weights: g,
        accumulate: false,
    }];
    let (mut sums, [mut inputs, mut outputs]) =
        (vec![T::Double::ZERO; count * count], [(); 2].map(|()| Widened::default()));
    for first in (0..x.rows()).step_by(WIDENED_ROWS) {
        let panel = inputs.of(x.panel(first..x.rows().min(first + WIDENED_ROWS)));
        let mut product = outputs.scratch(panel.rows(), count);
        in_one_precision(isa, panel, &ColumnList::from(product.view_mut()).0, &combination);
        add_products(isa, product.view(), product.view(), &mut sums);
    }
    context.sum(bytemuck::cast_slice_mut(&mut sums))?;
    Ok(as_matrix(&sums, count, count))
}

fn in_one_precision<T: Scalar>(
    isa: Isa,
    source: Columns<T>,
    targets: &[Span],
    combinations: &[Combination<T>],
) {
    if T::COMPLEX && combinations.iter().all(Combination::is_real) {
        // Real weights act on both parts alike, at half the arithmetic.
        let targets: Vec<_> = targets.iter().map(|column| column.parts::<T>()).collect();
        run(isa, source.parts(), &targets, combinations)
    } else {
        run(isa, source, targets, combinations)
    }
}

fn run<T: Scalar, W: Scalar>(
    isa: Isa,
    source: Columns<T>,
    targets: &[Span],
    combinations: &[Combination<W>],
) {
    if source.precision() == Precision::Single {
        isa.run_in::<T::Single, _>(Combine::new(isa, source.singles(), targets, combinations))
    } else {
        isa.run(Combine::new(isa, source.doubles(), targets, combinations))
    }
}

fn in_widened_panels<T: Scalar>(
    isa: Isa,
    source: Columns<T>,
    targets: &[Span],
    combinations: &[Combination<T>],
) {
    let narrow: Vec<usize> =
        (0..targets.len()).filter(|&at| targets[at].entry == size_of::<T::Single>()).collect();
    let (mut inputs, mut outputs) = (Widened::default(), Widened::<T>::default());
    for first in (0..source.rows()).step_by(WIDENED_ROWS) {
        let rows = first..source.rows().min(first + WIDENED_ROWS);
        // SAFETY: only this thread uses these rows of the targets, and each view is dropped before the next is made.
        let stored =
            |at: usize| unsafe { ColumnsMut::<T>::from_span(targets[at].panel(rows.clone())) };
        let mut panels: Vec<_> = targets.iter().map(|column| column.panel(rows.clone())).collect();
        let mut copies = outputs.scratch(rows.len(), narrow.len());
        for (position, &at) in narrow.iter().enumerate() {
            copies.part_mut(position, 1).copy_from(stored(at).view());
            panels[at] = copies.part_mut(position, 1).0;
        }
        in_one_precision(isa, inputs.of(source.panel(rows.clone())), &panels, combinations);
        narrow
            .iter()
            .enumerate()
            .for_each(|(position, &at)| stored(at).copy_from(copies.part(position, 1)));
    }
}

/// Combinations of columns that are all stored as type `T`.
struct Combine<T: Scalar> {
    schedules: Vec<Schedule<T>>,
    /// The real numbers in a column, and in a panel of it.
    total: usize,
    panel: usize,
    /// For each input, the address to prefetch: the input that is read one chunk later.
    ahead: Vec<*mut T::Part>,
    /// The columns for partial sums, and the memory that they point to.
    buffer: (Vec<*mut T::Part>, Vec<Line>),
}

impl<T: Scalar> Combine<T> {
    fn new<W: Scalar>(
        isa: Isa,
        source: MatRef<T>,
        targets: &[Span],
        combinations: &[Combination<W>],
    ) -> Self {
        let schedules = combinations.iter().map(|it| Schedule::new(it, source, targets));
        Self::from_schedules(isa, schedules.collect(), source.nrows() * T::PARTS)
    }

    fn from_schedules(isa: Isa, schedules: Vec<Schedule<T>>, total: usize) -> Self {
        let line = LINE_BYTES / size_of::<T::Part>();
        // Long panels are faster as long as the outputs stay in the L2 cache and no source column is read twice.
        let panel = match &schedules[..] {
            [only] if has_long_streams(isa.vector_bytes()) => {
                (64 / only.outputs.len().max(1)).clamp(1, 16)
            }
            _ => 1,
        } * (SHORT_PANEL * line);
        let inputs: Vec<_> = schedules.iter().flat_map(|schedule| &schedule.inputs).collect();
        let ahead = (CHUNK..CHUNK + inputs.len())
            .map(|next| inputs[next % inputs.len()].wrapping_add(next / inputs.len() * panel))
            .collect();

        let buffered = schedules
            .iter()
            .filter(|schedule| !schedule.is_direct(0))
            .map(|schedule| schedule.outputs.len());
        let (columns, lines) = (buffered.max().unwrap_or(0), panel.min(total).div_ceil(line));
        let mut memory = vec![Line::ZERO; columns * lines];
        let start = memory.as_mut_ptr();
        let buffer = (0..columns).map(|at| start.wrapping_add(at * lines).cast()).collect();
        Self { schedules, total, panel, ahead, buffer: (buffer, memory) }
    }
}

impl<T: Scalar> Kernel for Combine<T> {
    type Output = ();

    #[inline(always)]
    fn run<L: Lanes>(self, lanes: L) {
        let Self { schedules, total, panel, ahead, buffer: (buffer, _) } = &self;
        for offset in (0..*total).step_by(*panel) {
            let (span, mut ahead) = (offset..(offset + panel).min(*total), &ahead[..]);
            for schedule in schedules {
                // SAFETY: the panel lies inside the columns, and the buffer is large enough for every schedule.
                unsafe { schedule.run(lanes, span.clone(), ahead, buffer) };
                ahead = &ahead[schedule.inputs.len()..];
            }
        }
    }
}

/// A combination as column addresses, with its weights in the order that the tiles read them.
struct Schedule<T: Scalar> {
    /// The target's own columns come first, so that they can be overwritten early. A column whose weights are all zero
    /// is not read.
    inputs: Vec<*mut T::Part>,
    own: usize,
    outputs: Vec<*mut T::Part>,
    tiles: Vec<Range<usize>>,
    weights: Vec<T>,
    accumulate: bool,
}

impl<T: Scalar> Schedule<T> {
    fn new<W: Scalar>(combination: &Combination<W>, source: MatRef<T>, targets: &[Span]) -> Self {
        let is_used = |&row: &usize| combination.weights.as_ref().row(row).any(|it| *it != W::ZERO);
        let own = source.ncols()..combination.weights.nrows();
        let rows: Vec<usize> = own.clone().chain(0..source.ncols()).filter(is_used).collect();
        let input = |&row: &usize| match row.checked_sub(own.start) {
            Some(position) => targets[combination.target_inputs[position]].start.cast(),
            None => source.col(row).as_ptr() as *mut T::Part,
        };
        let inputs: Vec<_> = rows.iter().map(input).collect();
        let outputs = combination.to.iter().map(|&index| targets[index].start.cast()).collect();
        let (width, passes) = (combination.to.len(), combination.to.len().div_ceil(WIDEST_TILE));
        let tiles: Vec<_> =
            (0..passes).map(|pass| pass * width / passes..(pass + 1) * width / passes).collect();
        let mut weights = Vec::with_capacity(inputs.len() * width);
        for tile in &tiles {
            for &row in &rows {
                weights.extend(
                    tile.clone().map(|output| combination.weights[(row, output)].cast::<T>()),
                );
            }
        }
        Self {
            inputs,
            own: rows.iter().filter(|row| own.contains(row)).count(),
            outputs,
            tiles,
            weights,
            accumulate: combination.accumulate,
        }
    }

    /// Whether the chunk that starts at input `first` may write directly to the target, because no later tile reads it.
    fn is_direct(&self, first: usize) -> bool {
        self.own <= if self.tiles.len() == 1 { first + CHUNK } else { first }
    }

    /// Computes one panel. Partial sums are kept in `buffer` while the target's columns are still needed as inputs.
    ///
    /// # Safety
    /// `span` must lie inside every column. Unless the first chunk is direct, `buffer` must have one column of that
    /// length per output.
    #[inline(always)]
    unsafe fn run<L: Lanes>(
        &self,
        lanes: L,
        span: Range<usize>,
        ahead: &[*mut T::Part],
        buffer: &[*mut T::Part],
    ) {
        let (count, offset, length) = (self.inputs.len(), span.start, span.len());
        let target = Panel { columns: &self.outputs, offset };
        let buffer = Panel { columns: buffer, offset: 0 };
        let fetch_step = size_of::<T::Part>().div_ceil(self.tiles.len().max(1));
        let (mut from, mut direct) = (self.accumulate.then_some(target), true);
        for first in (0..count.max(1)).step_by(CHUNK) {
            let chunk = first..count.min(first + CHUNK);
            direct = self.is_direct(first);
            let to = if direct { target } else { buffer };
            for (pass, outputs) in self.tiles.iter().enumerate() {
                let tile = Tile {
                    inputs: Panel { columns: &self.inputs[chunk.clone()], offset },
                    weights: &self.weights[outputs.start * count + first * outputs.len()..],
                    from: from.map(|from| from.part(outputs)),
                    to: to.part(outputs),
                    ahead: &ahead[chunk.clone()],
                    fetch_from: offset * size_of::<T::Part>() + pass * length * fetch_step,
                    fetch_step,
                };
                // SAFETY: the caller's promise.
                unsafe { tile.run(lanes, length) };
            }
            from = Some(to);
        }
        for output in (0..self.outputs.len()).filter(|_| !direct) {
            // SAFETY: the caller's promise.
            unsafe { target.at(output, 0).copy_from(buffer.at(output, 0), length) };
        }
    }
}
