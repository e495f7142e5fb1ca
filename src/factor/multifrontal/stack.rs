//! The stack of contribution blocks that have not yet been assembled into their parents. Fronts are factored in
//! postorder, so the blocks of a front's children are always on top.

use super::front::{Contribution, Front};
use crate::error::{Result, try_reserve};
use crate::factor::assembly::PURPOSE;
use crate::kernels::{Symmetry, Team, Trapezoid, advise_huge_pages, append, append_in_parallel};
use crate::scalar::Scalar;

/// Contribution blocks, one after another.
pub struct Stack<E> {
    symmetry: Symmetry,
    /// The number of rows of each block, and how many of them are delayed.
    shapes: Vec<[usize; 2]>,
    values: [Vec<E>; 2],
    indices: [Vec<u32>; 2],
}

impl<E: Scalar> Stack<E> {
    /// An empty stack with capacity for this many entries per triangle.
    pub fn new(symmetry: Symmetry, entries: usize) -> Result<Self> {
        let (mut values, indices): ([Vec<E>; 2], _) = Default::default();
        for side in symmetry.sides() {
            try_reserve(&mut values[side], entries, PURPOSE)?;
            advise_huge_pages(&mut values[side]);
        }
        Ok(Self { symmetry, shapes: Vec::new(), values, indices })
    }

    pub fn push(&mut self, team: &Team, front: &Front<E>) -> Result<()> {
        let (order, done) = (front.order(), front.eliminated);
        for side in self.symmetry.sides() {
            let rest = &front.triangles[side].values[Trapezoid::entries(order, done)..];
            append_in_parallel(team, &mut self.values[side], rest, PURPOSE)?;
            append(&mut self.indices[side], &front.indices[side][done..], PURPOSE)?;
        }
        append(&mut self.shapes, &[[order - done, front.fully_summed - done]], PURPOSE)
    }

    /// Puts all blocks of another stack on top.
    pub fn push_all(&mut self, team: &Team, other: Self) -> Result<()> {
        for side in self.symmetry.sides() {
            append_in_parallel(team, &mut self.values[side], &other.values[side], PURPOSE)?;
            append(&mut self.indices[side], &other.indices[side], PURPOSE)?;
        }
        append(&mut self.shapes, &other.shapes, PURPOSE)
    }

    /// The top `count` blocks, from the top down.
    pub fn top(&self, count: usize) -> impl Iterator<Item = Contribution<'_, E>> + Clone {
        let (mut value_end, mut index_end) = (self.values[0].len(), self.indices[0].len());
        self.shapes.iter().rev().take(count).map(move |&[rows, delayed]| {
            let entries = Trapezoid::entries(rows, rows);
            (value_end, index_end) = (value_end - entries, index_end - rows);
            let sides = [0, self.symmetry.sides().end - 1];
            let values = sides.map(|side| &self.values[side][value_end..][..entries]);
            let triangles = values.map(|values| Trapezoid { rows, columns: rows, values });
            let indices = sides.map(|side| &self.indices[side][index_end..][..rows]);
            Contribution { delayed, triangles, indices }
        })
    }

    /// Removes the top `count` blocks.
    pub fn pop(&mut self, count: usize) {
        for [rows, _] in self.shapes.drain(self.shapes.len() - count..) {
            for side in self.symmetry.sides() {
                let (values, indices) = (&mut self.values[side], &mut self.indices[side]);
                values.truncate(values.len() - Trapezoid::entries(rows, rows));
                indices.truncate(indices.len() - rows);
            }
        }
    }

    /// Frees the unused capacity.
    pub fn shrink(&mut self) {
        self.values.iter_mut().for_each(Vec::shrink_to_fit);
    }
}
