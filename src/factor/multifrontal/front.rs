//! A frontal matrix, and its assembly from the sparse matrix and from its children.

use crate::error::{Result, try_filled, try_with_capacity};
use crate::factor::assembly::PURPOSE;
use crate::factor::ordering::NONE;
use crate::kernels::{Symmetry, Team, Trapezoid, advise_huge_pages, extend_in_runs};
use crate::scalar::Scalar;
use crate::sparse::Csr;
use std::ops::Range;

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

/// Room for the assembly.
pub struct Positions {
    /// The row of the present front for each place. It is [`NONE`] between fronts.
    pub of_places: Vec<u32>,
    /// The places after the pivots.
    border: Vec<u32>,
}

impl Positions {
    pub fn new(order: usize) -> Result<Self> {
        let of_places = try_filled(NONE, order, PURPOSE)?;
        Ok(Self { of_places, border: try_with_capacity(order, PURPOSE)? })
    }

    /// Lists the places after these `pivots` that the matrix or a child has, in ascending order.
    fn find_border<E: Scalar>(
        &mut self,
        source: &Source<E>,
        pivots: Range<u32>,
        children: &[Front<E>],
    ) {
        self.border.clear();
        let mut add = |place: u32| {
            if place >= pivots.end
                && std::mem::replace(&mut self.of_places[place as usize], 0) == NONE
            {
                self.border.push(place);
            }
        };
        for child in children {
            child.indices[0][child.summed..].iter().copied().for_each(&mut add);
        }
        for side in source.symmetry.sides() {
            pivots.clone().for_each(|pivot| source.visit(side, pivot, |place, _| add(place)));
        }
        self.border.sort_unstable();
    }
}

impl<E: Scalar> Front<E> {
    /// The front for the rows at the places `pivots`. The rows that its children have delayed come first.
    pub fn assemble(
        team: &Team,
        source: &Source<E>,
        pivots: Range<u32>,
        children: &mut [Self],
        positions: &mut Positions,
    ) -> Result<Self> {
        positions.find_border(source, pivots.clone(), children);
        let Positions { of_places, border } = positions;
        let delayed: usize = children.iter().map(|child| child.summed - child.eliminated).sum();
        let (summed, symmetry) = (delayed + pivots.len(), source.symmetry);
        let (rows, undelayed) =
            (summed + border.len(), pivots.clone().chain(border.iter().copied()));
        let triangles = [(); 2].map(|()| Trapezoid { rows, columns: rows, values: Vec::new() });
        let mut front =
            Self { symmetry, triangles, indices: Default::default(), summed, eliminated: 0 };
        for side in symmetry.sides() {
            let mut indices = try_with_capacity(rows, PURPOSE)?;
            for child in &*children {
                indices.extend_from_slice(&child.indices[side][child.eliminated..child.summed]);
            }
            indices.extend(undelayed.clone());
            front.indices[side] = indices;
        }
        undelayed
            .clone()
            .zip(delayed as u32..)
            .for_each(|(place, row)| of_places[place as usize] = row);

        // The indices of a child now give way to the rows here, which ascend.
        let mut slots = 0..;
        for Self { indices: [indices, _], summed, eliminated, .. } in &mut *children {
            indices[*eliminated..*summed]
                .iter_mut()
                .zip(&mut slots)
                .for_each(|(to, slot)| *to = slot);
            indices[*summed..].iter_mut().for_each(|index| *index = of_places[*index as usize]);
        }
        front.add_children(team, children)?;
        for side in symmetry.sides() {
            for (pivot, at) in pivots.clone().zip(delayed..) {
                let column = front.triangles[side].column_mut(at);
                source.visit(side, pivot, |place, entry| {
                    if place >= pivot {
                        column[of_places[place as usize] as usize - at] += entry;
                    }
                });
            }
        }
        undelayed.for_each(|place| of_places[place as usize] = NONE);
        Ok(front)
    }

    /// The number of rows, and of columns.
    pub fn order(&self) -> usize {
        self.indices[0].len()
    }

    /// Allocates the entries as the sum of the contribution blocks, in strips of columns that the threads share.
    fn add_children(&mut self, team: &Team, children: &[Self]) -> Result<()> {
        let order = self.order();
        let width = STRIP.div_ceil(order);
        let shape = |first: usize| (order - first, width.min(order - first));
        let team = &team.only_if(order * order > 8 * STRIP);
        for side in self.symmetry.sides() {
            let values = &mut self.triangles[side].values;
            *values = try_with_capacity(Trapezoid::entries(order, order), PURPOSE)?;
            advise_huge_pages(values);
            let strips = (0..order).step_by(width).map(shape);
            extend_in_runs(
                team,
                values,
                strips.map(|(rows, columns)| Trapezoid::entries(rows, columns)),
                |strip, values| {
                    let (first, (rows, columns)) = (strip * width, shape(strip * width));
                    let mut strip = Trapezoid { rows, columns, values };
                    children.iter().for_each(|child| child.add_to(side, first, &mut strip));
                },
            )?;
        }
        Ok(())
    }

    /// Adds the contribution block to the parent's columns from `first` on.
    fn add_to(&self, side: usize, first: usize, strip: &mut Trapezoid<&mut [E]>) {
        let rows = &self.indices[0][self.eliminated..];
        let bound = |column: usize| rows.partition_point(|&row| (row as usize) < column);
        for at in bound(first)..bound(first + strip.columns) {
            let (column, target) = (rows[at], strip.column_mut(rows[at] as usize - first));
            for (&row, &entry) in
                rows[at..].iter().zip(self.triangles[side].column(self.eliminated + at))
            {
                target[(row - column) as usize] += entry;
            }
        }
    }
}
