//! Eliminates the fully summed rows of a front, with threshold pivoting.
//!
//! The columns are halved recursively (Toledo, 1997), so that nearly all the work is in matrix products. Pivots are
//! chosen within a narrow panel of fully updated columns. If the diagonal entry is too small, LU exchanges rows within
//! the panel, and a symmetric factorisation takes a 2 × 2 pivot (Duff and Reid, 1983). Columns without a stable pivot
//! move to the end, and are tried again after the others.

use super::front::{Front, MIN_PIVOT};
use crate::error::Result;
use crate::factor::failure::Failure;
use crate::kernels::{
    Elimination, PackingBuffers, Pivot, Symmetry, Team, largest_part, subtract_product,
};
use crate::scalar::Scalar;
use crate::sparse::magnitude;
use std::ops::Range;

/// The largest element growth that one step may cause in an equilibrated matrix. MUMPS has the same default.
const MAX_GROWTH: f64 = 100.0;
/// Up to this many columns are eliminated one by one.
const PANEL_WIDTH: usize = 8;

/// A stable pivot.
enum Choice {
    /// The entry in this row and this column.
    Entry(usize, usize),
    /// The block on these two rows and columns.
    Block(usize, usize),
}

/// The elimination of one front.
pub struct Pivoting<'a, E> {
    pub team: &'a Team<'a>,
    pub buffers: &'a mut [PackingBuffers],
    pub front: &'a mut Front<E>,
    /// The entries of D for the eliminated rows. The vector starts empty, with capacity for all fully summed rows.
    pub pivots: &'a mut Vec<Pivot<E>>,
}

impl<E: Scalar> Pivoting<'_, E> {
    /// Eliminates every row that has a stable pivot, and leaves the Schur complement in the rest of the front.
    pub fn run(mut self) -> std::result::Result<(), Failure> {
        let (fully_summed, order) = (self.front.fully_summed, self.front.order());
        loop {
            let before = self.pivots.len();
            self.eliminate(fully_summed)?;
            // Once a pass finds few pivots, searching all remaining columns is faster than making more passes.
            if self.pivots.len() - before <= (fully_summed - self.pivots.len()) / 4 {
                break;
            }
        }
        self.eliminate_unblocked(fully_summed)?;
        self.front.eliminated = self.pivots.len();
        Ok(self.update(0, fully_summed..order)?)
    }

    /// Eliminates pivots from the columns before `end`. These columns must be fully updated on entry, and the ones that
    /// remain are fully updated on return.
    fn eliminate(&mut self, end: usize) -> std::result::Result<(), Failure> {
        let first = self.pivots.len();
        if end - first <= PANEL_WIDTH {
            return self.eliminate_unblocked(end);
        }
        let middle = first + ((end - first) / 2).next_multiple_of(PANEL_WIDTH);
        self.eliminate(middle)?;
        self.update(first, middle..end)?;
        let (next, failed) = (self.pivots.len(), middle - self.pivots.len());
        (0..failed.min(end - middle)).for_each(|at| self.exchange_both(next + at, end - 1 - at));
        self.eliminate(end - failed)?;
        Ok(self.update(next, end - failed..end)?)
    }

    /// Does the same as `eliminate`, one pivot at a time.
    fn eliminate_unblocked(&mut self, end: usize) -> std::result::Result<(), Failure> {
        while let Some(choice) = self.choose(end)? {
            let first = self.pivots.len();
            match choice {
                Choice::Entry(row, column) => self.take_entry(row, column),
                Choice::Block(one, other) => self.take_block(one.min(other), one.max(other)),
            }
            self.update(first, self.pivots.len()..end)?;
        }
        Ok(())
    }

    /// Applies the pivots from `first` on to these columns of each triangle.
    fn update(&mut self, first: usize, columns: Range<usize>) -> Result<()> {
        let (Front { symmetry, triangles: [lower, upper], .. }, done) =
            (&mut *self.front, first..self.pivots.len());
        if columns.is_empty() {
            return Ok(());
        }
        let (pivots, conjugates) = (&self.pivots[first..], *symmetry == Symmetry::Hermitian);
        let mut subtract = |target, left, right| {
            subtract_product(
                self.team,
                self.buffers,
                target,
                Elimination { left, right, conjugates, pivots },
            )
        };
        let (l, lower) = lower.split(done.clone(), columns.clone());
        if *symmetry != Symmetry::General {
            return subtract(lower, l, l);
        }
        let (u, upper) = upper.split(done, columns);
        subtract(lower, l, u).and_then(|()| subtract(upper, u, l))
    }

    /// The first stable pivot in the rows and columns before `end`. The diagonal is preferred.
    fn choose(&self, end: usize) -> std::result::Result<Option<Choice>, Failure> {
        let (open, is_general) = (self.pivots.len()..end, self.front.symmetry == Symmetry::General);
        for column in open.clone() {
            let others = self.largest(0, column, column);
            let diagonal = magnitude(self.entry(column, column));
            if others.max(diagonal) < MIN_PIVOT || !(others + diagonal).is_finite() {
                return Err(Failure::Singular);
            }
            // The update is at most others·across/pivot, so a small pivot is safe if its row and column are small too.
            // An equilibrated positive definite matrix has no entry above one, so all its pivots pass.
            let is_stable = |pivot: f64, across: f64| {
                pivot >= MIN_PIVOT && MAX_GROWTH * pivot >= others * across.min(1.0)
            };
            let across = || if is_general { self.largest(1, column, column) } else { others };
            if is_stable(diagonal, 1.0) || is_stable(diagonal, across()) {
                return Ok(Some(Choice::Entry(column, column)));
            }
            let candidates = open.clone().filter(|&row| row != column);
            let candidates = candidates.map(|row| (magnitude(self.entry(row, column)), row));
            match candidates.max_by(|a, b| a.0.total_cmp(&b.0)) {
                Some((pivot, row)) if is_general && is_stable(pivot, 1.0) => {
                    return Ok(Some(Choice::Entry(row, column)));
                }
                Some((_, row)) if !is_general && self.is_stable_block(column, row) => {
                    return Ok(Some(Choice::Block(column, row)));
                }
                _ => {}
            }
        }
        Ok(None)
    }

    /// Whether the 2 × 2 pivot on these two rows keeps every entry of L within the growth limit.
    fn is_stable_block(&self, one: usize, other: usize) -> bool {
        let block = self.block(one, other);
        let ([a, b, _, d], determinant) = (block.map(magnitude), magnitude(determinant(block)));
        let (first, second) = (self.largest(0, one, other), self.largest(0, other, one));
        determinant > MIN_PIVOT * a.max(b).max(d)
            && determinant >= 0.5 * a * d
            && MAX_GROWTH * determinant >= f64::max(d * first + b * second, b * first + a * second)
    }

    fn take_entry(&mut self, row: usize, column: usize) {
        let (next, symmetry) = (self.pivots.len(), self.front.symmetry);
        self.exchange_both(next, column);
        if row != column {
            self.exchange(0, next, if row == next { column } else { row });
        }
        let pivot = self.entry(next, next);
        let inverse = E::ONE.divided_by(pivot);
        for side in symmetry.sides() {
            self.front.triangles[side]
                .entries_of_mut(next)
                .iter_mut()
                .for_each(|it| *it *= inverse);
        }
        self.pivots.push(Pivot::single(pivot));
    }

    fn take_block(&mut self, one: usize, other: usize) {
        let next = self.pivots.len();
        self.exchange_both(next, one);
        self.exchange_both(next + 1, other);
        let block = self.block(next, next + 1);
        let ([a, b, c, d], lower) = (inverse(block), &mut self.front.triangles[0]);
        let spans = [lower.span(next), lower.span(next + 1)];
        let [first, second] = lower.values.get_disjoint_mut(spans).expect("columns do not overlap");
        first[1] = E::ZERO;
        for (x, y) in first[2..].iter_mut().zip(&mut second[1..]) {
            (*x, *y) = (*x * a + *y * c, *x * b + *y * d);
        }
        self.pivots.extend(Pivot::pair(block));
    }

    fn block(&self, one: usize, other: usize) -> [E; 4] {
        [(one, one), (one, other), (other, one), (other, other)].map(|(i, j)| self.entry(i, j))
    }

    /// The side and the offset at which an entry is stored, and whether it is stored transposed.
    fn locate(&self, row: usize, column: usize) -> (usize, usize, bool) {
        let side = usize::from(row < column && self.front.symmetry == Symmetry::General);
        let start = self.front.triangles[side].span(row.min(column)).start;
        (side, start + row.abs_diff(column), row < column)
    }

    fn entry(&self, row: usize, column: usize) -> E {
        let ((side, at, is_mirrored), symmetry) = (self.locate(row, column), self.front.symmetry);
        match self.front.triangles[side].values[at] {
            entry if row == column && symmetry == Symmetry::Hermitian => E::from_real(entry.re()),
            entry if is_mirrored => symmetry.mirror(entry),
            entry => entry,
        }
    }

    fn set(&mut self, (row, column): (usize, usize), value: E) {
        let (side, at, is_mirrored) = self.locate(row, column);
        self.front.triangles[side].values[at] =
            if is_mirrored { self.front.symmetry.mirror(value) } else { value };
    }

    /// The largest uneliminated entry of a column (side 0) or a row (side 1), excluding the diagonal and the index
    /// `skipped`.
    fn largest(&self, side: usize, line: usize, skipped: usize) -> f64 {
        let entry = |at| if side == 0 { self.entry(at, line) } else { self.entry(line, at) };
        let last = line.max(skipped);
        let head = (self.pivots.len()..last).filter(|&at| at != line && at != skipped);
        let tail = &self.front.triangles[side].entries_of(line)[last + 1 - line..];
        head.map(|at| magnitude(entry(at))).fold(largest_part(self.team.isa, tail), f64::max)
    }

    /// Exchanges two rows, and the same two columns.
    fn exchange_both(&mut self, first: usize, second: usize) {
        if first == second {
            return;
        }
        self.exchange(0, first, second);
        if self.front.symmetry == Symmetry::General {
            self.exchange(1, first, second);
        }
    }

    /// Exchanges two rows (side 0) or two columns (side 1), where `first` < `second`. In a symmetric or Hermitian
    /// front, the columns are exchanged together with the rows.
    fn exchange(&mut self, side: usize, first: usize, second: usize) {
        let is_general = self.front.symmetry == Symmetry::General;
        let coordinates = |line: usize, at: usize| if side == 0 { (line, at) } else { (at, line) };
        for at in 0..=second {
            let (one, other) = match at {
                _ if is_general => (coordinates(first, at), coordinates(second, at)),
                _ if at == first => ((first, first), (second, second)),
                _ if at == second => ((first, second), (second, first)),
                _ => ((first, at), (second, at)),
            };
            let values = [one, other].map(|(row, column)| self.entry(row, column));
            self.set(one, values[1]);
            self.set(other, values[0]);
        }
        // To the right of column `second`, a row is stored as a column of side 1.
        let triangle = &mut self.front.triangles[usize::from(is_general && side == 0)];
        let spans = [first, second]
            .map(|line| triangle.span(line).start + second + 1 - line..triangle.span(line).end);
        let [one, other] = triangle.values.get_disjoint_mut(spans).expect("columns do not overlap");
        one.swap_with_slice(other);
        self.front.indices[side].swap(first, second);
    }
}

fn determinant<E: Scalar>([a, b, c, d]: [E; 4]) -> E {
    a * d - b * c
}

/// The inverse of [a b; c d].
pub fn inverse<E: Scalar>(block @ [a, b, c, d]: [E; 4]) -> [E; 4] {
    let factor = E::ONE.divided_by(determinant(block));
    [d, -b, -c, a].map(|entry| entry * factor)
}
