//! Brings large entries to a weak diagonal, so that few pivots have to be delayed.

use super::NONE;
use super::heap::Heap;
use crate::error::{Result, try_filled, try_with_capacity};
use crate::factor::assembly::{PURPOSE, is_dense};
use crate::kernels::Team;
use crate::scalar::Scalar;
use crate::sparse::{Csr, WEAK_DIAGONAL, magnitude};

/// The scale factors are used only if their binary exponents are below this in magnitude.
const MAX_EXPONENT: f64 = 200.0;

fn is_weak<E: Scalar>(matrix: &Csr<E>, row: usize) -> bool {
    matrix.get(row, row).is_none_or(|&entry| magnitude(entry) < WEAK_DIAGONAL)
}

/// Pairs each weak row of an equilibrated symmetric matrix with the unpaired neighbour that has the largest entry, so
/// that the two can form a 2 × 2 pivot (Duff and Pralet, 2005). Returns the partner of each row, which is the row
/// itself if it has none.
pub fn pair_weak_rows<E: Scalar>(matrix: &Csr<E>) -> Result<Vec<u32>> {
    let order = matrix.rows();
    let mut partners = try_with_capacity(order, PURPOSE)?;
    partners.extend(0..order as u32);
    for (row, entries) in matrix.outer_iterator().enumerate() {
        // A dense row needs no partner. It is eliminated last, and by then its diagonal entry has filled in.
        let is_free = |row: usize| {
            partners[row] == row as u32 && !is_dense(matrix.indptr().nnz_in_outer(row), order)
        };
        if is_free(row) && is_weak(matrix, row) {
            let free = entries.iter().filter(|&(other, _)| is_free(other));
            if let Some((other, _)) =
                free.max_by(|a, b| magnitude(*a.1).total_cmp(&magnitude(*b.1)))
            {
                partners.swap(row, other);
            }
        }
    }
    Ok(partners)
}

/// A maximum-product matching: one column per row, chosen to maximise the product of the matched entries (Duff and
/// Koster, 2001).
///
/// This is the assignment problem with costs cᵢⱼ = −⌊log₂|aᵢⱼ|⌋, solved by shortest augmenting paths. Integer costs
/// make many paths equally short, which ends the searches sooner. The dual variables satisfy uᵢ + vⱼ ≤ cᵢⱼ, with
/// equality on the matching. So 2^uᵢ and 2^vⱼ scale the matched entries to at least one, and all entries to less than
/// two.
pub struct Matching {
    pub columns: Vec<u32>,
    /// The scale factors of the rows and of the columns, unless they would be extreme.
    pub scales: Option<[Vec<f64>; 2]>,
}

impl Matching {
    /// Matches an equilibrated matrix. If it is structurally singular, some rows get a column in which they have no
    /// entry.
    pub fn new<E: Scalar>(team: &Team, matrix: &Csr<E>) -> Result<Self> {
        let mut search = Search::new(matrix)?;
        search.start();
        for row in 0..matrix.rows() as u32 {
            if search.columns[row as usize] == NONE {
                team.check()?;
                search.augment(row);
            }
        }
        let Search { mut columns, rows, mut duals, .. } = search;
        // A row or a column of zeros has no bound on its dual.
        duals.iter_mut().flatten().filter(|dual| **dual == f64::MAX).for_each(|dual| *dual = 0.0);
        let is_usable = duals.iter().flatten().all(|dual| dual.abs() < MAX_EXPONENT);
        let free = rows.iter().zip(0..).filter(|(row, _)| **row == NONE).map(|(_, column)| column);
        columns
            .iter_mut()
            .filter(|column| **column == NONE)
            .zip(free)
            .for_each(|(to, free)| *to = free);
        duals.iter_mut().flatten().for_each(|dual| *dual = libm::exp2(*dual));
        Ok(Self { columns, scales: is_usable.then_some(duals) })
    }
}

struct Search<'a> {
    starts: &'a [usize],
    indices: &'a [u32],
    costs: Vec<f64>,
    /// The dual variables u and v.
    duals: [Vec<f64>; 2],
    /// The matched column of each row, and the matched row of each column.
    columns: Vec<u32>,
    rows: Vec<u32>,
    /// For each column, the shortest path so far: its length, and the row that it comes from.
    paths: Vec<(f64, u32)>,
    reached: Vec<u32>,
    /// The columns that the search has yet to expand, keyed by their negated distance.
    nearest: Heap<f64>,
}

impl<'a> Search<'a> {
    fn new<E: Scalar>(matrix: &'a Csr<E>) -> Result<Self> {
        let (order, mut costs) = (matrix.rows(), try_with_capacity(matrix.nnz(), PURPOSE)?);
        for (row, entries) in matrix.outer_iterator().enumerate() {
            // A usable diagonal entry counts as the largest, since moving it would add fill.
            let weight = |column: usize, size: f64| match column == row && size >= WEAK_DIAGONAL {
                true => size.max(1.0),
                false => size.max(f64::MIN_POSITIVE),
            };
            let exponent = |(column, &entry)| libm::ilogb(weight(column, magnitude(entry)));
            costs.extend(entries.iter().map(|entry| -f64::from(exponent(entry))));
        }
        let unmatched = || try_filled(NONE, order, PURPOSE);
        let unbounded = || try_filled(f64::MAX, order, PURPOSE);
        Ok(Self {
            starts: matrix.indptr().into_raw_storage(),
            indices: matrix.indices(),
            costs,
            duals: [unbounded()?, unbounded()?],
            columns: unmatched()?,
            rows: unmatched()?,
            paths: try_filled((f64::INFINITY, NONE), order, PURPOSE)?,
            reached: try_with_capacity(order, PURPOSE)?,
            nearest: Heap::new(order)?,
        })
    }

    /// Finds feasible duals, and greedily matches entries whose reduced cost is zero.
    fn start(&mut self) {
        let [u, v] = &mut self.duals;
        for (&column, &cost) in self.indices.iter().zip(&self.costs) {
            v[column as usize] = v[column as usize].min(cost);
        }
        for (row, u) in u.iter_mut().enumerate() {
            let entries = self.starts[row]..self.starts[row + 1];
            let reduced = |at: usize| self.costs[at] - v[self.indices[at] as usize];
            *u = entries.clone().map(reduced).fold(f64::MAX, f64::min);
            let tight = entries.filter(|&at| reduced(at) <= *u).map(|at| self.indices[at]);
            let free = tight.filter(|&column| self.rows[column as usize] == NONE);
            if let Some(column) = free.min_by_key(|&column| column as usize != row) {
                (self.columns[row], self.rows[column as usize]) = (column, row as u32);
            }
        }
    }

    /// Matches one more row, along the shortest path from it to a free column, if there is any.
    fn augment(&mut self, root: u32) {
        let (mut row, mut distance, mut end, mut length) = (root, 0.0, NONE, f64::INFINITY);
        let [u, v] = &mut self.duals;
        while distance < length {
            for at in self.starts[row as usize]..self.starts[row as usize + 1] {
                let column = self.indices[at];
                let reduced = self.costs[at] - u[row as usize] - v[column as usize];
                let (further, path) = (distance + reduced, &mut self.paths[column as usize]);
                if further < path.0.min(length) {
                    self.reached.extend((path.1 == NONE).then_some(column));
                    *path = (further, row);
                    match self.rows[column as usize] {
                        NONE => (end, length) = (column, further),
                        _ => self.nearest.raise(column, -further),
                    }
                }
            }
            let Some((negated, column)) = self.nearest.pop() else { break };
            (row, distance) = (self.rows[column as usize], -negated);
        }
        if end == NONE {
            // No later path can reach a free column through the columns reached here, so they are never visited again.
            return self
                .reached
                .drain(..)
                .for_each(|it| self.paths[it as usize].0 = f64::NEG_INFINITY);
        }
        u[root as usize] += length;
        for &column in &self.reached {
            let slack = length - self.paths[column as usize].0;
            if slack > 0.0 {
                v[column as usize] -= slack;
                u[self.rows[column as usize] as usize] += slack;
            }
        }
        while end != NONE {
            let row = self.paths[end as usize].1;
            self.rows[end as usize] = row;
            end = std::mem::replace(&mut self.columns[row as usize], end);
        }
        self.reached.drain(..).for_each(|it| self.paths[it as usize] = (f64::INFINITY, NONE));
        self.nearest.clear();
    }
}
