//! Products of a sparse matrix with a block, reading the matrix once for all its columns.
//!
//! The block is packed row by row, so that each stored entry multiplies one contiguous piece of memory. It stays packed
//! through all the steps of a polynomial.

use super::layout::{Entries, StoredMatrix, Values};
use super::packing::{pack, unpack};
use super::rows::{LongRows, Rows};
use super::step::{Step, StepChunk};
use super::tiles::{AcrossColumns, DownTiles};
use crate::kernels::block::Block;
use crate::kernels::context::Context;
use crate::kernels::mat::{MatMut, MatRef};
use crate::kernels::shared_rows::SharedRows;
use crate::kernels::simd::Isa;
use crate::kernels::view::{Columns, ColumnsMut, with_entries};
use crate::scalar::{Precision, Scalar};

/// The maximum number of real numbers in a packed row. A wider block is processed in several groups.
const WIDEST_PACKED_ROW: usize = 16;

/// If a matrix row has at least this many real numbers on average, the product with a single column is vectorised along
/// the rows.
const LONG_ROW: usize = 32;

/// The columns of scratch that [`sparse_steps`] needs for blocks of up to `width` columns.
pub fn packing_columns<T: Scalar>(width: usize) -> usize {
    2 * width.next_power_of_two().min(WIDEST_PACKED_ROW / T::PARTS)
}

/// The width to which `count` columns are padded: a whole number of SIMD vectors for which a kernel exists.
fn packed_width<T: Scalar>(isa: Isa, count: usize) -> usize {
    match count * T::PARTS {
        9..=12 if isa.vector_bytes() == 32 && T::PRECISION == Precision::Double => 12 / T::PARTS,
        _ => count.next_power_of_two(),
    }
}

/// Runs the recurrence `steps` starting from x, and writes the last block to y. A complex matrix needs complex blocks.
///
/// If `rounded` holds the values that [`StoredMatrix::round_into`] has written, the arithmetic is in single precision.
pub fn sparse_steps<T: Scalar, S: Scalar>(
    context: &Context,
    matrix: &StoredMatrix,
    rounded: Option<&Block<S>>,
    steps: &[Step<T>],
    x: Columns<T>,
    y: ColumnsMut<T>,
    scratch: &mut Block<S>,
) {
    assert!(x.rows() == matrix.order() && (x.rows(), x.count()) == (y.rows(), y.count()));
    let job = Job { context, steps, x, y, scratch: bytemuck::cast_slice_mut(scratch.values_mut()) };
    match &matrix.values {
        Values::Real(layout) => job.run(layout.entries(), rounded),
        Values::Complex(layout) if T::COMPLEX => job.run(layout.entries(), rounded),
        Values::Complex(_) => unreachable!("a complex matrix acts on complex blocks"),
    }
}

struct Job<'a, T> {
    context: &'a Context<'a>,
    steps: &'a [Step<T>],
    x: Columns<'a, T>,
    y: ColumnsMut<'a, T>,
    scratch: &'a mut [f64],
}

impl<T: Scalar> Job<'_, T> {
    fn run<E: Scalar, S: Scalar>(self, matrix: Entries<E>, rounded: Option<&Block<S>>) {
        match rounded {
            Some(copy) => self.packed_as::<T::Single, _>(matrix.rounded(copy)),
            None => self.packed_as::<T::Double, _>(matrix),
        }
    }

    fn packed_as<P: Scalar, E: Scalar>(self, matrix: Entries<E>) {
        let Self { context, steps, x, mut y, scratch } = self;
        let (rows, scratch) = (x.rows(), bytemuck::cast_slice_mut::<f64, P>(scratch));
        for first in (0..x.count()).step_by(WIDEST_PACKED_ROW / T::PARTS) {
            let count = (x.count() - first).min(WIDEST_PACKED_ROW / T::PARTS);
            let (x, y) = (x.part(first, count), y.part_mut(first, count));
            if let ([step], 1, true) =
                (steps, count, [x.precision(), y.precision()] == [P::PRECISION; 2])
            {
                multiply(
                    context,
                    matrix,
                    *step,
                    1,
                    x.retyped::<P>().column(0),
                    y.retyped().column(0),
                );
                continue;
            }
            let width = packed_width::<P>(context.isa, count);
            let (mut current, rest) = scratch.split_at_mut(rows.next_multiple_of(8) * width);
            let mut other = &mut rest[..current.len()];
            with_entries!(x, |x| pack_in_parallel(context, x, current, width));
            for &step in steps {
                multiply(context, matrix, step, width, &current[..rows * width], other);
                (current, other) = (other, current);
            }
            with_entries!(y, |y| unpack_in_parallel(context, current, width, y));
        }
    }
}

fn pack_in_parallel<T: Scalar, P: Scalar>(
    context: &Context,
    x: MatRef<T>,
    packed: &mut [P],
    width: usize,
) {
    let columns: Vec<_> = (0..x.ncols()).map(|index| x.col(index)).collect();
    let packed = SharedRows::packed(&mut packed[..x.nrows() * width]);
    context.map_rows(x.nrows(), width * T::PARTS * 8, &|rows| {
        // SAFETY: the ranges of `map_rows` are disjoint, and a packed block's rows are contiguous.
        let chunk = unsafe {
            std::slice::from_raw_parts_mut(
                packed.start().add(rows.start * width),
                rows.len() * width,
            )
        };
        pack(&columns, rows.clone(), chunk, width, |row| (row - rows.start, 1.0));
    });
}

fn unpack_in_parallel<T: Scalar, P: Scalar>(
    context: &Context,
    packed: &[P],
    width: usize,
    y: MatMut<T>,
) {
    let (rows, y) = (y.nrows(), SharedRows::new(y));
    context.map_rows(rows, width * T::PARTS * 8, &|rows| {
        // SAFETY: the ranges of `map_rows` are disjoint.
        let mut columns = unsafe { y.take(rows.clone()) }.into_cols();
        unpack(&packed[rows.start * width..], width, &mut columns, |row| (row, 1.0));
    });
}

/// One step on packed blocks of `width` columns; `next` holds the previous block on entry.
fn multiply<E: Scalar, T: Scalar>(
    context: &Context,
    matrix: Entries<E>,
    step: Step<impl Scalar>,
    width: usize,
    current: &[T],
    next: &mut [T],
) {
    let step = Step::<T> {
        base_factor: step.base_factor.cast(),
        product_factor: step.product_factor.cast(),
        from_previous: step.from_previous,
    };
    let (rows, length, isa) = (current.len() / width, width * T::PARTS, context.isa);
    let next = SharedRows::packed(&mut next[..rows * width]);
    let values_per_row = matrix.count() / rows.max(1);
    let work = (values_per_row + 2) * (16 * E::PARTS).max(2 * length * E::PARTS);
    context.map_rows(rows, work, &|rows| {
        // The ranges of `map_rows` are disjoint, as `StepChunk` requires.
        let (current, next) = (current.as_ptr().cast(), next.start().cast());
        let chunk = StepChunk { step, rows, length, current, next };
        match matrix.size {
            1 if const { E::PARTS == T::PARTS }
                && width == 1
                && values_per_row * E::PARTS >= LONG_ROW =>
            {
                isa.run_narrow::<T, _>(4 * E::PARTS, LongRows(matrix, chunk))
            }
            1 => isa.run_narrow::<T, _>(length, Rows(matrix, chunk)),
            2 => in_tiles::<E, T, 2>(isa, matrix, chunk),
            _ => in_tiles::<E, T, 3>(isa, matrix, chunk),
        }
    });
}

fn in_tiles<E: Scalar, T: Scalar, const SIZE: usize>(
    isa: Isa,
    tiles: Entries<E>,
    chunk: StepChunk<T>,
) {
    if const { E::PARTS == T::PARTS } && chunk.length == T::PARTS {
        let height = (SIZE * E::PARTS).next_power_of_two();
        isa.run_narrow::<T, _>(height, DownTiles::<E, T, SIZE>(tiles, chunk))
    } else {
        isa.run_narrow::<T, _>(chunk.length, AcrossColumns::<E, T, SIZE>(tiles, chunk))
    }
}
