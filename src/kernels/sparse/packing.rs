//! Copies between columns and blocks that are packed row by row.

use crate::scalar::Scalar;
use std::ops::Range;

/// Packs the given rows of the columns. `target` maps each row to its packed row and a scale factor. Unused lanes
/// repeat the last column, since stale values there could be subnormal and therefore slow.
pub fn pack<T: Scalar, P: Scalar>(
    columns: &[&[T]],
    rows: Range<usize>,
    packed: &mut [P],
    width: usize,
    target: impl Fn(usize) -> (usize, f64),
) {
    fn run<const WIDTH: usize, T: Scalar, P: Scalar>(
        columns: &[&[T]],
        rows: Range<usize>,
        packed: &mut [P],
        target: impl Fn(usize) -> (usize, f64),
    ) {
        let columns: [&[T]; WIDTH] =
            std::array::from_fn(|lane| &columns[lane.min(columns.len() - 1)][..rows.end]);
        let packed = packed.as_chunks_mut::<WIDTH>().0;
        for row in rows {
            let (position, factor) = target(row);
            packed[position] = std::array::from_fn(|lane| scaled(columns[lane][row], factor));
        }
    }
    // With the width known at compile time, a whole row is moved at once.
    match width {
        1 => run::<1, T, P>(columns, rows, packed, target),
        2 => run::<2, T, P>(columns, rows, packed, target),
        4 => run::<4, T, P>(columns, rows, packed, target),
        6 if const { T::COMPLEX } => run::<6, T, P>(columns, rows, packed, target),
        8 => run::<8, T, P>(columns, rows, packed, target),
        12 if const { !T::COMPLEX } => run::<12, T, P>(columns, rows, packed, target),
        16 if const { !T::COMPLEX } => run::<16, T, P>(columns, rows, packed, target),
        _ => unreachable!("no block is packed to another width"),
    }
}

/// The inverse of [`pack`], for all rows of the columns.
pub fn unpack<T: Scalar, P: Scalar>(
    packed: &[P],
    width: usize,
    columns: &mut [&mut [T]],
    source: impl Fn(usize) -> (usize, f64),
) {
    const PANEL: usize = 128;
    let rows = columns[0].len();
    for panel in (0..rows).step_by(PANEL).map(|first| first..rows.min(first + PANEL)) {
        // Unpack two columns at a time, which halves the number of passes and still keeps the addresses in registers.
        for (lane, pair) in (0..width).step_by(2).zip(columns.chunks_mut(2)) {
            let read = |row: usize, lane: usize| {
                let (position, factor) = source(row);
                scaled(packed[position * width + lane], factor)
            };
            match pair {
                [a, b] => {
                    let entries = a[panel.clone()].iter_mut().zip(&mut b[panel.clone()]);
                    for (row, (a, b)) in panel.clone().zip(entries) {
                        (*a, *b) = (read(row, lane), read(row, lane + 1));
                    }
                }
                _ => panel
                    .clone()
                    .zip(&mut pair[0][panel.clone()])
                    .for_each(|(row, a)| *a = read(row, lane)),
            }
        }
    }
}

/// The factor is applied in double precision, so that it can bring a value into the range of single precision.
#[inline(always)]
fn scaled<F: Scalar, T: Scalar>(value: F, factor: f64) -> T {
    T::from_complex(value.to_complex() * factor)
}
