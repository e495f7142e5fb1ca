//! A frontal matrix, and its assembly from the sparse matrix and from its children.

use crate::error::{Result, try_filled, try_reserve, try_with_capacity};
use crate::factor::assembly::PURPOSE;
use crate::factor::ordering::NONE;
use crate::factor::tree::Shape;
use crate::kernels::{Symmetry, Team, Trapezoid, advise_huge_pages, extend_in_parallel};
use crate::scalar::Scalar;
use crate::sparse::{Csr, magnitude};
use std::ops::Range;

/// In an equilibrated matrix, a pivot below this is considered rounding error.
pub const MIN_PIVOT: f64 = 1e-15;
/// The number of entries of a front that one task assembles. A strip of this size stays in the cache while all the
/// children are added to it.
const STRIP_ENTRIES: usize = 1 << 15;

/// The sparse matrix in elimination order. In each pair, side 0 is for L, which reads columns, and side 1 is for U,
/// which reads rows.
pub struct PermutedMatrix<'a, E> {
    pub symmetry: Symmetry,
    /// The transpose and the matrix. If the matrix is symmetric or Hermitian, both are the matrix itself.
    pub lines: [&'a Csr<E>; 2],
    /// The original column and the original row at each position.
    pub originals: [&'a [u32]; 2],
    /// The position of each original row, and of each original column.
    pub positions: [&'a [u32]; 2],
}

impl<E: Scalar> PermutedMatrix<'_, E> {
    /// Visits the entries of the column (side 0) or the row (side 1) at this position. `visit` receives each entry with
    /// the position of its row or column.
    #[inline(always)]
    fn visit(&self, side: usize, position: u32, mut visit: impl FnMut(u32, E)) {
        let matrix = self.lines[side];
        let entries =
            matrix.indptr().outer_inds_sz(self.originals[side][position as usize] as usize);
        for (&index, &entry) in
            matrix.indices()[entries.clone()].iter().zip(&matrix.data()[entries])
        {
            visit(self.positions[side][index as usize], self.symmetry.mirror(entry));
        }
    }
}

/// A dense matrix on some rows and columns of the sparse one.
///
/// Side 0 is the lower triangle, including the diagonal. Side 1 is the transpose of the upper triangle, and its
/// diagonal is not used. Side 1 is empty if the matrix is symmetric or Hermitian.
pub struct Front<E> {
    pub symmetry: Symmetry,
    pub triangles: [Trapezoid<Vec<E>>; 2],
    /// The positions of the rows and of the columns. After the fully summed ones, the two lists are equal and sorted.
    pub indices: [Vec<u32>; 2],
    /// The number of leading rows that no later front adds to, and how many of them have been eliminated.
    pub fully_summed: usize,
    pub eliminated: usize,
}

/// A contribution block: the Schur complement that remains after a front's elimination. Its sides are those of a
/// [`Front`].
pub struct Contribution<'a, E> {
    /// The number of leading rows that are fully summed but had no stable pivot.
    pub delayed: usize,
    pub triangles: [Trapezoid<&'a [E]>; 2],
    pub indices: [&'a [u32]; 2],
}

impl<E: Scalar> Contribution<'_, E> {
    /// Whether the block of delayed rows and columns is zero up to rounding error.
    pub fn delays_only_zeros(&self, symmetry: Symmetry) -> bool {
        let is_zero = |side: usize, at: usize| {
            self.triangles[side].entries_of(at)[side..self.delayed - at]
                .iter()
                .all(|&it| magnitude(it) < MIN_PIVOT)
        };
        symmetry.sides().all(|side| (0..self.delayed).all(|at| is_zero(side, at)))
    }
}

/// The index maps that are used to assemble a front.
pub struct IndexMaps {
    /// The row of the current front for each position. Every entry is [`NONE`] between fronts.
    pub front_rows: Vec<u32>,
    /// The positions of the front's rows after its pivots.
    border: Vec<u32>,
    /// The row of the current front for each row of each child. The rows of each child are in ascending order.
    child_rows: Vec<u32>,
}

impl IndexMaps {
    pub fn new(order: usize) -> Result<Self> {
        let front_rows = try_filled(NONE, order, PURPOSE)?;
        Ok(Self { front_rows, border: try_with_capacity(order, PURPOSE)?, child_rows: Vec::new() })
    }

    /// Lists in ascending order the positions after `pivots` at which the matrix or a child has entries. The analysis
    /// has found that there are at most `max_border`.
    fn find_border<'a, E: Scalar>(
        &mut self,
        permuted: &PermutedMatrix<E>,
        (pivots, max_border): (Range<u32>, usize),
        children: impl Children<'a, E>,
    ) {
        let Self { front_rows, border, .. } = self;
        border.clear();
        let mut add = |border: &mut Vec<u32>, position: u32| {
            if position >= pivots.end
                && std::mem::replace(&mut front_rows[position as usize], 0) == NONE
            {
                border.push(position);
            }
        };
        for child in children {
            child.indices[0][child.delayed..].iter().for_each(|&position| add(border, position));
        }
        for side in permuted.symmetry.sides() {
            for pivot in pivots.clone() {
                if border.len() < max_border {
                    permuted.visit(side, pivot, |position, _| add(border, position));
                }
            }
        }
        border.sort_unstable();
    }

    /// Maps the rows of the children to rows of the front, once `front_rows` is filled. The delayed rows come first.
    fn map_children<'a, E: Scalar>(&mut self, children: impl Children<'a, E>) -> Result<()> {
        self.child_rows.clear();
        let mut slots = 0..;
        for Contribution { delayed, indices: [indices, _], .. } in children {
            try_reserve(&mut self.child_rows, indices.len(), PURPOSE)?;
            self.child_rows.extend(slots.by_ref().take(delayed));
            self.child_rows
                .extend(indices[delayed..].iter().map(|&it| self.front_rows[it as usize]));
        }
        Ok(())
    }
}

/// The contribution blocks of a front's children.
pub trait Children<'a, E: 'a>: Iterator<Item = Contribution<'a, E>> + Clone + Sync {}
impl<'a, E: 'a, I: Iterator<Item = Contribution<'a, E>> + Clone + Sync> Children<'a, E> for I {}

impl<E: Scalar> Front<E> {
    /// An empty front. Its memory is reused for each front in turn.
    pub fn new(symmetry: Symmetry) -> Self {
        let triangles = [(); 2].map(|()| Trapezoid { rows: 0, columns: 0, values: Vec::new() });
        Self { symmetry, triangles, indices: Default::default(), fully_summed: 0, eliminated: 0 }
    }

    /// Discards the current entries, and reserves capacity for this many entries per triangle.
    pub fn reserve(&mut self, entries: usize) -> Result<()> {
        for Trapezoid { values, .. } in &mut self.triangles[self.symmetry.sides()] {
            values.clear();
            if values.capacity() < entries {
                try_reserve(values, entries, PURPOSE)?;
                advise_huge_pages(values);
            }
        }
        Ok(())
    }

    /// Assembles the front of this shape whose pivots begin at the position `first`. The front also gets the rows that
    /// its children have delayed.
    pub fn assemble<'a>(
        &mut self,
        team: &Team,
        permuted: &PermutedMatrix<E>,
        (first, shape): (u32, &Shape),
        children: impl Children<'a, E>,
        maps: &mut IndexMaps,
    ) -> Result<()> {
        let pivots = first..first + shape.pivots;
        maps.find_border(permuted, (pivots.clone(), shape.border as usize), children.clone());
        let delayed: usize = children.clone().map(|child| child.delayed).sum();
        (self.fully_summed, self.eliminated) = (delayed + pivots.len(), 0);
        for side in self.symmetry.sides() {
            let indices = &mut self.indices[side];
            indices.clear();
            try_reserve(indices, self.fully_summed + maps.border.len(), PURPOSE)?;
            children
                .clone()
                .for_each(|child| indices.extend(&child.indices[side][..child.delayed]));
            indices.extend(pivots.clone());
            indices.extend(&maps.border);
        }
        for (row, &position) in self.indices[0].iter().enumerate().skip(delayed) {
            maps.front_rows[position as usize] = row as u32;
        }
        maps.map_children(children.clone())?;
        self.add_children(team, children, &maps.child_rows)?;
        for side in self.symmetry.sides() {
            for (pivot, at) in pivots.clone().zip(delayed..) {
                let column = self.triangles[side].entries_of_mut(at);
                permuted.visit(side, pivot, |position, entry| {
                    if position >= pivot {
                        column[maps.front_rows[position as usize] as usize - at] += entry;
                    }
                });
            }
        }
        self.indices[0][delayed..].iter().for_each(|&it| maps.front_rows[it as usize] = NONE);
        Ok(())
    }

    /// The number of rows, and of columns.
    pub fn order(&self) -> usize {
        self.indices[0].len()
    }

    /// Sets the entries to the sum of the contribution blocks, in strips of columns that the threads share.
    fn add_children<'a>(
        &mut self,
        team: &Team,
        children: impl Children<'a, E>,
        rows: &[u32],
    ) -> Result<()> {
        let order = self.order();
        self.reserve(Trapezoid::entries(order, order))?;
        let width =
            if order * order <= STRIP_ENTRIES { order } else { STRIP_ENTRIES.div_ceil(order) };
        let shape = |first: usize| (order - first, width.min(order - first));
        let team = &team.parallel_if(order * order > 4 * STRIP_ENTRIES);
        for side in self.symmetry.sides() {
            let triangle = &mut self.triangles[side];
            (triangle.rows, triangle.columns) = (order, order);
            let strips = (0..order).step_by(width).map(shape);
            let lengths = strips.map(|(height, columns)| Trapezoid::entries(height, columns));
            extend_in_parallel(team, &mut triangle.values, lengths, |number, values| {
                let (first, (height, columns)) = (number * width, shape(number * width));
                let (mut strip, mut rest) = (Trapezoid { rows: height, columns, values }, rows);
                for block in children.clone().map(|child| child.triangles[side]) {
                    let rows;
                    (rows, rest) = rest.split_at(block.rows);
                    extend_add(&mut strip, first, block, rows);
                }
            })?;
        }
        Ok(())
    }
}

/// Adds a contribution block to the strip of a front that starts at column `first`. `rows` maps the block's rows and
/// columns to those of the front.
fn extend_add<E: Scalar>(
    strip: &mut Trapezoid<&mut [E]>,
    first: usize,
    block: Trapezoid<&[E]>,
    rows: &[u32],
) {
    let bound = |column: usize| rows.partition_point(|&row| (row as usize) < column);
    for at in bound(first)..bound(first + strip.columns) {
        let (column, target) = (rows[at], strip.entries_of_mut(rows[at] as usize - first));
        for (&row, &entry) in rows[at..].iter().zip(block.entries_of(at)) {
            target[(row - column) as usize] += entry;
        }
    }
}
