//! Products of a sparse matrix with a block, reading the matrix once for all its columns.
//!
//! The block is packed row by row, so that one stored entry meets one run of memory. It stays
//! packed through all the steps of a polynomial.

use super::sparse_rows::{LongRows, Rows, TiledRows};
use super::view::SharedRows;
use super::{Block, Context, column, column_mut};
use crate::io::{Csr, Sparse};
use crate::scalar::Scalar;
use faer::reborrow::ReborrowMut;
use faer::{MatMut, MatRef};

/// The most doubles in a packed row; a wider block goes in several groups.
const WIDEST_ROW: usize = 16;

/// Doubles in a row of the matrix from which a single column is best multiplied along the rows.
const LONG_ROW: usize = 32;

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
    pub const PRODUCT: Self = Self { keep: T::ZERO, apply: T::ONE, from_previous: false };
}

/// The columns of scratch that [`sparse_steps`] needs for blocks of up to `width` columns.
pub fn packing_columns<T: Scalar>(width: usize) -> usize {
    2 * width.next_power_of_two().min(WIDEST_ROW / T::PARTS)
}

/// A sparse matrix, with what has been found out about its pattern.
#[derive(Debug)]
pub struct Analysed {
    matrix: Sparse,
    /// The pattern consists of full, aligned tiles of this many rows and columns.
    tile: usize,
}

impl Analysed {
    /// Looks for the tiles that two or three unknowns a node make in a real matrix.
    pub fn new(matrix: Sparse) -> Self {
        let tiled =
            |&size: &usize| matches!(&matrix, Sparse::Real(matrix) if is_tiled(matrix, size));
        Self { tile: [3, 2].into_iter().find(tiled).unwrap_or(1), matrix }
    }

    /// The matrix itself.
    pub fn matrix(&self) -> &Sparse {
        &self.matrix
    }
}

fn is_tiled(matrix: &Csr<f64>, size: usize) -> bool {
    let columns = |row: usize| &matrix.indices()[matrix.indptr().outer_inds_sz(row)];
    // Columns are sorted and unique, so a run's ends tell whether it is whole.
    let whole = |run: &[u32]| {
        run.len() == size
            && run[0].is_multiple_of(size as u32)
            && run[size - 1] - run[0] == size as u32 - 1
    };
    let tiled = |first: usize| {
        columns(first).chunks(size).all(whole)
            && (1..size).all(|below| columns(first + below) == columns(first))
    };
    matrix.rows().is_multiple_of(size) && (0..matrix.rows()).step_by(size).all(tiled)
}

/// Runs `steps` from x and leaves the last block in y. A complex matrix needs complex blocks.
pub fn sparse_steps<T: Scalar, S: Scalar>(
    context: &Context,
    analysed: &Analysed,
    steps: &[Step<T>],
    x: MatRef<T>,
    y: MatMut<T>,
    scratch: &mut Block<S>,
) {
    let scratch = bytemuck::cast_slice_mut(scratch.values_mut());
    match &analysed.matrix {
        Sparse::Real(matrix) => run_steps(context, (matrix, analysed.tile), steps, x, y, scratch),
        Sparse::Complex(matrix) => run_steps(context, (matrix, 1), steps, x, y, scratch),
    }
}

fn run_steps<E: Scalar, T: Scalar>(
    context: &Context,
    (matrix, tile): (&Csr<E>, usize),
    steps: &[Step<T>],
    x: MatRef<T>,
    mut y: MatMut<T>,
    scratch: &mut [T],
) {
    let rows = matrix.rows();
    assert!(E::PARTS <= T::PARTS && matrix.cols() == rows && x.nrows() == rows);
    assert_eq!(x.shape(), (y.nrows(), y.ncols()));
    for first in (0..x.ncols()).step_by(WIDEST_ROW / T::PARTS) {
        let count = (x.ncols() - first).min(WIDEST_ROW / T::PARTS);
        let (x, mut y) = (x.subcols(first, count), y.rb_mut().subcols_mut(first, count));
        if let ([step], 1) = (steps, count) {
            multiply(context, (matrix, tile), *step, 1, column(x, 0), column_mut(y, 0));
            continue;
        }
        let width = count.next_power_of_two();
        let (mut current, rest) = scratch.split_at_mut(rows.next_multiple_of(8) * width);
        let mut other = &mut rest[..current.len()];
        transpose(context, x, packed_mut(current, rows, width));
        for &step in steps {
            multiply(context, (matrix, tile), step, width, current, other);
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
    context.threads.map_rows(from.nrows(), width * T::PARTS * 12, &|rows| {
        for first in rows.clone().step_by(PANEL) {
            let panel = first..rows.end.min(first + PANEL);
            // SAFETY: the ranges of `map_rows` are disjoint.
            let mut to = unsafe { to.take(panel.clone()) };
            for index in 0..width {
                let to = to.rb_mut().col_mut(index).iter_mut();
                match index < from.ncols() {
                    true => {
                        to.zip(from.get(panel.clone(), index).iter()).for_each(|(to, x)| *to = *x)
                    }
                    false => to.for_each(|to| *to = T::ZERO),
                }
            }
        }
    });
}

/// One step on packed blocks of `width` columns; `next` holds the previous block on entry.
fn multiply<E: Scalar, T: Scalar>(
    context: &Context,
    (matrix, tile): (&Csr<E>, usize),
    step: Step<T>,
    width: usize,
    current: &[T],
    next: &mut [T],
) {
    let (rows, doubles, isa) = (matrix.rows(), width * T::PARTS, context.isa);
    let current = &current[..rows * width];
    let next = SharedRows::new(packed_mut(next, rows, width));
    let entries_a_row = matrix.nnz() / rows.max(1);
    let work = (entries_a_row + 2) * (16 * E::PARTS).max(2 * doubles * E::PARTS);
    context.threads.map_rows(rows, work, &|rows| {
        // SAFETY: the ranges of `map_rows` are disjoint.
        let next = unsafe { next.take(rows.clone()) }.as_ptr_mut().cast();
        let current = current.as_ptr().cast();
        let share = Rows { matrix, step, rows, doubles, current, next };
        match tile {
            _ if width > 1 || E::PARTS != T::PARTS => isa.run_narrow(doubles, share),
            2 if !E::COMPLEX => isa.run_narrow(2, TiledRows::<_, _, 2>(share)),
            3 if !E::COMPLEX => isa.run_narrow(2, TiledRows::<_, _, 3>(share)),
            _ if entries_a_row * E::PARTS >= LONG_ROW => {
                isa.run_narrow(4 * E::PARTS, LongRows(share))
            }
            _ => isa.run_narrow(doubles, share),
        }
    });
}
