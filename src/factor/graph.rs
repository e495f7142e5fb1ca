//! The patterns of factors, from the graph of A + Aᵀ.

use super::assembly::{Matrices, PURPOSE};
use crate::error::{Result, try_filled};
use crate::kernels::Pattern;

const NONE: u32 = u32::MAX;

/// Takes pairs (line, index). It only counts them until it has room for the indices.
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

/// Collects the pairs that `visit` gives, twice alike, in their order.
fn collect(order: usize, mut visit: impl FnMut(&mut Pairs)) -> Result<Pattern> {
    let mut pairs = Pairs { starts: try_filled(0, order + 2, PURPOSE)?, indices: Vec::new() };
    visit(&mut pairs);
    (2..order + 2).for_each(|line| pairs.starts[line] += pairs.starts[line - 1]);
    pairs.indices = try_filled(0, pairs.starts[order + 1], PURPOSE)?;
    visit(&mut pairs);
    pairs.starts.pop();
    Ok(Pattern::new(pairs.starts, pairs.indices))
}

/// For each vertex, its neighbours with lower numbers, in no order and perhaps repeated. A vertex is
/// `size` rows that have one pattern, and `number` gives its number.
pub fn earlier_neighbours(
    matrices: Matrices,
    size: usize,
    number: impl Fn(usize) -> usize,
) -> Result<Pattern> {
    collect(matrices.order() / size, |pairs| {
        for matrix in std::iter::once(matrices.operator).chain(matrices.mass) {
            let step = if matrix.tile_size() == size { size } else { 1 };
            for row in (0..matrices.order()).step_by(step) {
                let own = number(row / size);
                matrix.visit_columns(row, step, |column| {
                    let other = number(if size > 1 { column / size } else { column });
                    if own != other {
                        pairs.add(own.max(other), own.min(other) as u32);
                    }
                });
            }
        }
    })
}

/// For each vertex, its neighbours with higher numbers: the pattern of a factor without fill.
pub fn without_fill(earlier: &Pattern) -> Result<Pattern> {
    above(earlier, |_| NONE)
}

/// An incomplete factor has at most this many times the entries of the matrix.
pub const MOST_ENRICHMENT: f64 = 2.0;

/// Whether the rows are so short that an incomplete factor is given some fill. A solve with it then
/// costs little beside the passes over the vectors.
pub fn is_enriched(entries: f64, rows: f64) -> bool {
    entries <= 10.0 * rows
}

/// The pattern of an incomplete factor: with the first level of fill if that is little, or else with none.
pub fn with_little_fill(matrices: Matrices) -> Result<Pattern> {
    let plain = without_fill(&earlier_neighbours(matrices, 1, |row| row)?)?;
    let (order, edges) = (plain.order(), plain.indices().len() as f64);
    let fill: f64 = (0..order)
        .map(|line| plain.line(line).len() as f64)
        .map(|count| count * (count - 1.0) / 2.0)
        .sum();
    if !is_enriched(matrices.entries() as f64, order as f64)
        || edges + fill > MOST_ENRICHMENT * edges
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

/// The pattern of the complete factor. Column k of U is the paths that lead to k in the elimination
/// tree from its earlier neighbours (Liu, 1990).
pub fn with_fill(earlier: &Pattern) -> Result<Pattern> {
    let (mut parents, mut ancestors) =
        (try_filled(NONE, earlier.order(), PURPOSE)?, try_filled(NONE, earlier.order(), PURPOSE)?);
    for k in 0..earlier.order() as u32 {
        for mut vertex in earlier.line(k as usize).iter().copied() {
            while vertex < k {
                let next = std::mem::replace(&mut ancestors[vertex as usize], k);
                if next == NONE {
                    parents[vertex as usize] = k;
                }
                vertex = next;
            }
        }
    }
    above(earlier, |vertex| parents[vertex])
}

/// Lists each k on the line of its earlier neighbours, and of all that follow those by `next`.
fn above(earlier: &Pattern, next: impl Fn(usize) -> u32) -> Result<Pattern> {
    let mut reached = try_filled(NONE, earlier.order(), PURPOSE)?;
    collect(earlier.order(), |pairs| {
        reached.fill(NONE);
        for k in 0..earlier.order() as u32 {
            for mut vertex in earlier.line(k as usize).iter().copied() {
                while vertex < k && std::mem::replace(&mut reached[vertex as usize], k) != k {
                    pairs.add(vertex as usize, k);
                    vertex = next(vertex as usize);
                }
            }
        }
    })
}
