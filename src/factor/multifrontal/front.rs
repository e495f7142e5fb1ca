//! A frontal matrix, and its assembly from the sparse matrix and from its children.

use crate::error::{Result, try_filled, try_reserve, try_with_capacity};
use crate::factor::assembly::PURPOSE;
use crate::factor::ordering::NONE;
use crate::factor::tree::Shape;
use crate::kernels::{Symmetry, Team, Trapezoid, advise_huge_pages, extend_in_runs};
use crate::scalar::Scalar;
use crate::sparse::{Csr, size};
use std::ops::Range;

/// A smaller pivot of an equilibrated matrix is rounding error.
pub const LEAST_PIVOT: f64 = 1e-15;
/// The entries of a front that one task adds up, which then stay in the cache between the children.
const STRIP: usize = 1 << 15;

/// The matrix, as the fronts read it. Each pair is for L, which takes columns, and for U, which takes rows.
pub struct Source<'a, E> {
    pub symmetry: Symmetry,
    /// The transpose and the matrix. With a symmetry, both are the matrix.
    pub lines: [&'a Csr<E>; 2],
    /// The column and the row of the matrix at each place.
    pub at_places: [&'a [u32]; 2],
    /// The place of each row, and of each column.
    pub places: [&'a [u32]; 2],
}

impl<E: Scalar> Source<'_, E> {
    /// Visits the entries of the column (side 0) or the row (side 1) at this place, with their other place.
    #[inline(always)]
    fn visit(&self, side: usize, place: u32, mut visit: impl FnMut(u32, E)) {
        let matrix = self.lines[side];
        let entries = matrix.indptr().outer_inds_sz(self.at_places[side][place as usize] as usize);
        for (&index, &entry) in
            matrix.indices()[entries.clone()].iter().zip(&matrix.data()[entries])
        {
            visit(self.places[side][index as usize], self.symmetry.mirror(entry));
        }
    }
}

/// A dense matrix on some rows and columns of the sparse one.
///
/// Side 0 is its lower triangle, with the diagonal. Side 1 is the transpose of its upper triangle, whose diagonal
/// is not used. With a symmetry, side 1 is empty.
pub struct Front<E> {
    pub symmetry: Symmetry,
    pub triangles: [Trapezoid<Vec<E>>; 2],
    /// The places of its rows and of its columns. Those that are not fully summed agree, and ascend.
    pub indices: [Vec<u32>; 2],
    /// The leading rows that no later front adds to, and those of them that have been eliminated.
    pub summed: usize,
    pub eliminated: usize,
}

/// What is left of a front after its elimination. The sides are those of a [`Front`].
pub struct Contribution<'a, E> {
    /// The number of leading rows that are fully summed, and have found no pivot.
    pub delayed: usize,
    pub triangles: [Trapezoid<&'a [E]>; 2],
    pub indices: [&'a [u32]; 2],
}

impl<E: Scalar> Contribution<'_, E> {
    /// Whether the delayed rows and columns meet only in entries that are rounding error.
    pub fn delays_only_zeros(&self, symmetry: Symmetry) -> bool {
        let is_zero = |side: usize, at: usize| {
            self.triangles[side].entries_of(at)[side..self.delayed - at]
                .iter()
                .all(|&it| size(it) < LEAST_PIVOT)
        };
        symmetry.sides().all(|side| (0..self.delayed).all(|at| is_zero(side, at)))
    }
}

/// Room for the assembly.
pub struct Positions {
    /// The row of the present front for each place. It is [`NONE`] between fronts.
    pub of_places: Vec<u32>,
    /// The places after the pivots.
    border: Vec<u32>,
    /// The row of the present front for each row of each child. Those of a child ascend.
    of_children: Vec<u32>,
}

impl Positions {
    pub fn new(order: usize) -> Result<Self> {
        let of_places = try_filled(NONE, order, PURPOSE)?;
        Ok(Self { of_places, border: try_with_capacity(order, PURPOSE)?, of_children: Vec::new() })
    }

    /// Lists the places after these `pivots` that the matrix or a child has, in ascending order. The analysis has
    /// found the `most` that there can be.
    fn find_border<'a, E: Scalar>(
        &mut self,
        source: &Source<E>,
        (pivots, most): (Range<u32>, usize),
        children: impl Children<'a, E>,
    ) {
        let Self { of_places, border, .. } = self;
        border.clear();
        let mut add = |border: &mut Vec<u32>, place: u32| {
            if place >= pivots.end && std::mem::replace(&mut of_places[place as usize], 0) == NONE {
                border.push(place);
            }
        };
        for child in children {
            child.indices[0][child.delayed..].iter().for_each(|&place| add(border, place));
        }
        for side in source.symmetry.sides() {
            for pivot in pivots.clone() {
                if border.len() < most {
                    source.visit(side, pivot, |place, _| add(border, place));
                }
            }
        }
        border.sort_unstable();
    }

    /// Finds the rows of the children, once those of the places are known. The delayed rows come first.
    fn place_children<'a, E: Scalar>(&mut self, children: impl Children<'a, E>) -> Result<()> {
        self.of_children.clear();
        let mut slots = 0..;
        for Contribution { delayed, indices: [indices, _], .. } in children {
            try_reserve(&mut self.of_children, indices.len(), PURPOSE)?;
            self.of_children.extend(slots.by_ref().take(delayed));
            self.of_children
                .extend(indices[delayed..].iter().map(|&it| self.of_places[it as usize]));
        }
        Ok(())
    }
}

/// The contribution blocks of a front's children.
pub trait Children<'a, E: 'a>: Iterator<Item = Contribution<'a, E>> + Clone + Sync {}
impl<'a, E: 'a, I: Iterator<Item = Contribution<'a, E>> + Clone + Sync> Children<'a, E> for I {}

impl<E: Scalar> Front<E> {
    /// An empty one. The same memory serves each front in turn.
    pub fn new(symmetry: Symmetry) -> Self {
        let triangles = [(); 2].map(|()| Trapezoid { rows: 0, columns: 0, values: Vec::new() });
        Self { symmetry, triangles, indices: Default::default(), summed: 0, eliminated: 0 }
    }

    /// Makes room for this many entries of a triangle, and loses the present ones.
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

    /// Makes it the front of this shape whose pivots begin at the place `first`, with the rows that its children
    /// have delayed.
    pub fn assemble<'a>(
        &mut self,
        team: &Team,
        source: &Source<E>,
        (first, shape): (u32, &Shape),
        children: impl Children<'a, E>,
        positions: &mut Positions,
    ) -> Result<()> {
        let pivots = first..first + shape.pivots;
        positions.find_border(source, (pivots.clone(), shape.border as usize), children.clone());
        let delayed: usize = children.clone().map(|child| child.delayed).sum();
        (self.summed, self.eliminated) = (delayed + pivots.len(), 0);
        for side in self.symmetry.sides() {
            let indices = &mut self.indices[side];
            indices.clear();
            try_reserve(indices, self.summed + positions.border.len(), PURPOSE)?;
            children
                .clone()
                .for_each(|child| indices.extend(&child.indices[side][..child.delayed]));
            indices.extend(pivots.clone());
            indices.extend(&positions.border);
        }
        for (row, &place) in self.indices[0].iter().enumerate().skip(delayed) {
            positions.of_places[place as usize] = row as u32;
        }
        positions.place_children(children.clone())?;
        self.add_children(team, children, &positions.of_children)?;
        for side in self.symmetry.sides() {
            for (pivot, at) in pivots.clone().zip(delayed..) {
                let column = self.triangles[side].entries_of_mut(at);
                source.visit(side, pivot, |place, entry| {
                    if place >= pivot {
                        column[positions.of_places[place as usize] as usize - at] += entry;
                    }
                });
            }
        }
        self.indices[0][delayed..].iter().for_each(|&it| positions.of_places[it as usize] = NONE);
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
        let width = if order * order <= STRIP { order } else { STRIP.div_ceil(order) };
        let shape = |first: usize| (order - first, width.min(order - first));
        let team = &team.only_if(order * order > 4 * STRIP);
        for side in self.symmetry.sides() {
            let triangle = &mut self.triangles[side];
            (triangle.rows, triangle.columns) = (order, order);
            let strips = (0..order).step_by(width).map(shape);
            let lengths = strips.map(|(height, columns)| Trapezoid::entries(height, columns));
            extend_in_runs(team, &mut triangle.values, lengths, |number, values| {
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

/// Adds a block whose rows and columns are these `rows` of a front to the strip that starts at its column `first`.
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
