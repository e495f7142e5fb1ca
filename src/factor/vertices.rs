//! Groups the rows and columns of A + τM into the vertices of the graph that is ordered.
//!
//! The unknowns of one mesh node share a vertex, which makes the ordering much faster. If the diagonal is weak, large
//! entries are permuted onto it instead. If that permutation would destroy symmetry, each weak row shares a vertex with
//! a neighbouring row.

use super::assembly::{Equilibrated, Matrices, PURPOSE};
use super::ordering::{Graph, Matching, pair_weak_rows};
use super::pattern::{lower_neighbours, without_fill};
use crate::error::{Result, try_filled, try_reserve, try_with_capacity};
use crate::kernels::{StoredMatrix, Symmetry, Team};
use crate::scalar::Scalar;
use num_complex::Complex64;

/// The largest number of unknowns per node. A Wilson fermion has this many.
const MAX_NODE_SIZE: usize = 12;
/// The number of nodes that are examined to find their size.
const SAMPLES: usize = 17;

/// The rows and columns that are eliminated together.
pub struct Vertices {
    /// The vertex of each column.
    column_vertices: Vec<u32>,
    /// The number of rows per node if the vertices are mesh nodes, and otherwise 1.
    node: usize,
    pub matched: Option<Matched>,
    /// The row and column scales that were used to examine a weak diagonal. They make any matched entries large, and
    /// are the starting point for equilibrating each later matrix.
    pub scales: Option<[Vec<f64>; 2]>,
}

/// A permutation of the rows that brings large entries to the diagonal.
pub struct Matched {
    /// For each row, the column of the entry that moves to the diagonal.
    pub columns: Vec<u32>,
    /// Whether the analysis includes M. The permutation moves M off the diagonal, where it can add much fill.
    pub has_mass: bool,
}

impl Vertices {
    pub fn new(team: &Team, matrices: Matrices, tau: Complex64) -> Result<Self> {
        match matrices.has_weak_diagonal {
            false => Self::nodes(matrices.order(), node_size(matrices.operator)?),
            true if matrices.is_complex() || tau.im != 0.0 => {
                Self::for_weak_diagonal::<Complex64>(team, matrices, tau)
            }
            true => Self::for_weak_diagonal::<f64>(team, matrices, tau),
        }
    }

    fn nodes(order: usize, node: usize) -> Result<Self> {
        let mut column_vertices = try_with_capacity(order, PURPOSE)?;
        column_vertices.extend((0..order as u32).map(|column| column / node as u32));
        Ok(Self { column_vertices, node, matched: None, scales: None })
    }

    /// Builds the vertices for a matrix with a weak diagonal. If scaling alone makes the diagonal strong, no row is
    /// moved.
    fn for_weak_diagonal<E: Scalar>(
        team: &Team,
        matrices: Matrices,
        tau: Complex64,
    ) -> Result<Self> {
        let Equilibrated { matrix, mut scales, symmetry } =
            Equilibrated::<E>::new(matrices, tau, None)?;
        let moves = |targets: &[u32]| targets.iter().zip(0..).any(|(&target, own)| target != own);
        let unmoved = || Self::nodes(matrices.order(), node_size(matrices.operator)?);
        let vertices = if symmetry == Symmetry::General {
            let Matching { columns, scales: factors } = Matching::new(team, &matrix)?;
            if moves(&columns) {
                let factors = factors.iter().flatten().flatten();
                scales
                    .iter_mut()
                    .flatten()
                    .zip(factors)
                    .for_each(|(scale, factor)| *scale *= factor);
                let matched = Some(Matched { columns, has_mass: tau != Complex64::ZERO });
                Self { matched, ..Self::nodes(matrices.order(), 1)? }
            } else {
                unmoved()?
            }
        } else {
            let partners = pair_weak_rows(&matrix)?;
            if moves(&partners) { Self::pairs(partners) } else { unmoved()? }
        };
        Ok(Self { scales: Some(scales), ..vertices })
    }

    /// One vertex for each row and its partner.
    fn pairs(partners: Vec<u32>) -> Self {
        let (mut column_vertices, mut count) = (partners, 0);
        for column in 0..column_vertices.len() {
            let partner = column_vertices[column] as usize;
            column_vertices[column] =
                if partner < column { column_vertices[partner] } else { count };
            count += u32::from(partner >= column);
        }
        Self { column_vertices, node: 1, matched: None, scales: None }
    }

    /// The column of the entry of this row that moves to the diagonal.
    fn column_of(&self, row: usize) -> usize {
        self.matched.as_ref().map_or(row, |matched| matched.columns[row] as usize)
    }

    pub fn graph(&self, matrices: Matrices) -> Result<Graph> {
        let count = self.column_vertices.iter().max().map_or(0, |&last| last as usize + 1);
        let mut weights = try_filled(0, count, PURPOSE)?;
        self.column_vertices.iter().for_each(|&vertex| weights[vertex as usize] += 1);
        let has_mass = self.matched.as_ref().is_none_or(|matched| matched.has_mass);
        let has_identity = has_mass && self.matched.is_some() && matrices.mass.is_none();
        let matrices =
            if has_mass { matrices } else { Matrices { mass: None, damping: None, ..matrices } };
        let of_column = |column: usize| self.column_vertices[column] as usize;
        let of_row = |row: usize| of_column(self.column_of(row));
        let earlier =
            lower_neighbours(matrices, has_identity, (count, self.node), of_row, of_column)?;
        Graph::new(&without_fill(&earlier)?, weights)
    }

    /// The positions of the rows and the columns in the elimination order, given the first position of each vertex.
    pub fn positions(&self, mut offsets: Vec<u32>) -> Result<[Vec<u32>; 2]> {
        let allocate = || try_with_capacity(self.column_vertices.len(), PURPOSE);
        let (mut rows, mut columns) = (allocate()?, allocate()?);
        for &vertex in &self.column_vertices {
            columns.push(offsets[vertex as usize]);
            offsets[vertex as usize] += 1;
        }
        rows.extend((0..columns.len()).map(|row| columns[self.column_of(row)]));
        Ok([rows, columns])
    }
}

/// The largest number of consecutive rows that form a mesh node. Such rows couple to the same nodes, and fill more than
/// half of each coupling block. Their patterns need not be equal, since finite element assembly often drops entries
/// that cancel.
fn node_size(matrix: &StoredMatrix) -> Result<usize> {
    let (order, mut reached) = (matrix.order(), Vec::new());
    for size in (2..=MAX_NODE_SIZE.min(order)).rev().filter(|&size| order.is_multiple_of(size)) {
        let (mut entries, mut by_rows, mut blocks) = (0, 0, 0);
        for node in (0..SAMPLES).map(|sample| sample * (order / size) / SAMPLES) {
            reached.clear();
            for row in node * size..(node + 1) * size {
                let start = reached.len();
                matrix.visit_row(row, |column, _| {
                    entries += 1;
                    let is_new = reached[start..].last() != Some(&(column / size));
                    try_reserve(&mut reached, 1, PURPOSE)
                        .map(|()| reached.extend(is_new.then_some(column / size)))
                })?;
            }
            by_rows += reached.len();
            reached.sort_unstable();
            blocks += reached.chunk_by(usize::eq).count();
        }
        if 20 * by_rows >= 19 * size * blocks && 2 * entries > size * size * blocks {
            return Ok(size);
        }
    }
    Ok(1)
}
