//! The tree in which each element of a minimum degree ordering is a child of the element that absorbed it.

use super::NONE;
use crate::error::{Result, try_filled, try_with_capacity};
use crate::factor::assembly::PURPOSE;

/// The steps of an elimination. A step is named by its pivot.
pub(super) struct AbsorptionTree {
    /// The pivots, in the order of their elimination.
    pivots: Vec<u32>,
    /// The pivot with which each vertex was eliminated.
    pub(super) pivot_of: Vec<u32>,
    /// For each pivot, the pivot whose element absorbed its element, and the rows of its front.
    pub(super) parents: Vec<u32>,
    rows: Vec<u32>,
}

impl AbsorptionTree {
    pub(super) fn new(order: usize) -> Result<Self> {
        let unset = || try_filled(NONE, order, PURPOSE);
        let pivots = try_with_capacity(order, PURPOSE)?;
        Ok(Self { pivots, pivot_of: unset()?, parents: unset()?, rows: unset()? })
    }

    pub(super) fn push(&mut self, pivot: u32, rows: u32) {
        self.pivots.push(pivot);
        self.rows[pivot as usize] = rows;
    }

    /// The vertices in a postorder of the tree, which has the same fill as the order of the steps.
    ///
    /// The child with the largest front comes last, next to its parent, since those two are the likeliest to be merged.
    /// Its siblings, and the vertices that precede a pivot in its step, keep their original order for locality.
    pub(super) fn into_ordering(self) -> Result<Vec<u32>> {
        let Self { pivots, pivot_of, parents, rows } = self;
        let order = pivot_of.len();
        // The roots are treated as children of an extra pivot at the end.
        let parent = |pivot: u32| order.min(parents[pivot as usize] as usize);
        let mut sizes = try_filled(0, order + 1, PURPOSE)?;
        pivot_of.iter().for_each(|&pivot| sizes[pivot as usize] += 1);
        pivots.iter().for_each(|&pivot| sizes[parent(pivot)] += sizes[pivot as usize]);

        // Each subtree gets an offset within its parent's range, of which `next` is the first free position.
        let (mut offsets, mut next, mut last_child) = (
            try_filled(0, order + 1, PURPOSE)?,
            try_filled(0, order + 1, PURPOSE)?,
            try_filled(NONE, order + 1, PURPOSE)?,
        );
        let by_index = || (0..order as u32).filter(|&vertex| pivot_of[vertex as usize] == vertex);
        for pivot in by_index().filter(|&pivot| parent(pivot) < order) {
            let last = &mut last_child[parent(pivot)];
            if *last == NONE || rows[pivot as usize] >= rows[*last as usize] {
                *last = pivot;
            }
        }
        let earlier = by_index().filter(|&pivot| last_child[parent(pivot)] != pivot);
        for pivot in earlier.chain(last_child.iter().copied().filter(|&last| last != NONE)) {
            offsets[pivot as usize] = next[parent(pivot)];
            next[parent(pivot)] += sizes[pivot as usize];
        }

        let mut ordering = rows;
        for &pivot in pivots.iter().rev() {
            let start = offsets[parent(pivot)] + offsets[pivot as usize];
            offsets[pivot as usize] = start;
            next[pivot as usize] += start;
            ordering[(start + sizes[pivot as usize]) as usize - 1] = pivot;
        }
        for (vertex, &pivot) in (0..).zip(&pivot_of).filter(|&(vertex, &pivot)| vertex != pivot) {
            ordering[next[pivot as usize] as usize] = vertex;
            next[pivot as usize] += 1;
        }
        Ok(ordering)
    }
}
