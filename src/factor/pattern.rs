//! The pattern of A + Aᵀ, and that of an incomplete factor.

use super::assembly::{Matrices, PURPOSE};
use super::ordering::NONE;
use crate::error::{Result, try_filled};
use crate::kernels::Pattern;

/// Collects pairs (line, index) in two passes. The first pass only counts them, and the second stores them.
struct Pairs {
    starts: Vec<usize>,
    indices: Vec<u32>,
}

impl Pairs {
    #[inline(always)]
    fn add(&mut self, line: usize, index: u32) {
        if self.indices.is_empty() {
            self.starts[line + 2] += 1;
        } else {
            self.indices[self.starts[line + 1]] = index;
            self.starts[line + 1] += 1;
        }
    }
}

/// Builds a pattern from the pairs that `visit` adds, keeping their order. `visit` is called twice, and must add the
/// same pairs both times.
fn collect(order: usize, mut visit: impl FnMut(&mut Pairs)) -> Result<Pattern> {
    let mut pairs = Pairs { starts: try_filled(0, order + 2, PURPOSE)?, indices: Vec::new() };
    visit(&mut pairs);
    (2..order + 2).for_each(|line| pairs.starts[line] += pairs.starts[line - 1]);
    pairs.indices = try_filled(0, pairs.starts[order + 1], PURPOSE)?;
    visit(&mut pairs);
    pairs.starts.pop();
    Ok(Pattern::new(pairs.starts, pairs.indices))
}

/// For each of `count` vertices, its neighbours with lower numbers, unsorted and possibly repeated. Each aligned group
/// of `tile` rows must belong to one vertex, and so must each such group of columns.
pub fn lower_neighbours(
    matrices: Matrices,
    has_identity: bool,
    (count, tile): (usize, usize),
    of_row: impl Fn(usize) -> usize,
    of_column: impl Fn(usize) -> usize,
) -> Result<Pattern> {
    collect(count, |pairs| {
        let mut add = |own: usize, other: usize| {
            if own != other {
                pairs.add(own.max(other), own.min(other) as u32);
            }
        };
        for matrix in matrices.all() {
            let step = if tile.is_multiple_of(matrix.tile_size()) { matrix.tile_size() } else { 1 };
            for row in (0..matrices.order()).step_by(step) {
                let (own, mut previous) = (of_row(row), usize::MAX);
                matrix.visit_columns(row, step, |column| {
                    let other = of_column(column);
                    if std::mem::replace(&mut previous, other) != other {
                        add(own, other);
                    }
                });
            }
        }
        (0..matrices.order())
            .filter(|_| has_identity)
            .for_each(|row| add(of_row(row), of_column(row)));
    })
}

/// For each vertex, its neighbours with higher numbers: the pattern of a factor without fill.
pub fn without_fill(earlier: &Pattern) -> Result<Pattern> {
    let mut reached = try_filled(NONE, earlier.order(), PURPOSE)?;
    collect(earlier.order(), |pairs| {
        reached.fill(NONE);
        for k in 0..earlier.order() as u32 {
            for &vertex in earlier.line(k as usize) {
                if std::mem::replace(&mut reached[vertex as usize], k) != k {
                    pairs.add(vertex as usize, k);
                }
            }
        }
    })
}

/// An incomplete factor has at most this many times the entries of the matrix.
pub const MAX_FILL_RATIO: f64 = 2.0;

/// Whether the rows are short enough for an incomplete factor to be given some fill. With short rows, a triangular
/// solve costs little compared with the vector operations of a step.
pub fn allows_fill(entries: f64, rows: f64) -> bool {
    entries <= 10.0 * rows
}

/// The pattern of an incomplete factor. It includes the first level of fill if that adds few entries, and otherwise has
/// no fill.
pub fn incomplete_pattern(matrices: Matrices) -> Result<Pattern> {
    let (rows, own) = ((matrices.order(), 1), std::convert::identity);
    let plain = without_fill(&lower_neighbours(matrices, false, rows, own, own)?)?;
    let (order, edges) = (plain.order(), plain.indices().len() as f64);
    let fill: f64 = (0..order)
        .map(|line| plain.line(line).len() as f64)
        .map(|count| count * (count - 1.0) / 2.0)
        .sum();
    if !allows_fill(matrices.entries() as f64, order as f64)
        || edges + fill > MAX_FILL_RATIO * edges
    {
        return Ok(plain);
    }
    without_fill(&collect(order, |pairs| {
        for k in 0..order {
            for (at, &later) in plain.line(k).iter().enumerate() {
                plain.line(k)[..at]
                    .iter()
                    .chain([&(k as u32)])
                    .for_each(|&earlier| pairs.add(later as usize, earlier));
            }
        }
    })?)
}
