//! Groups the rows and columns of A + τM into the vertices of the graph that is ordered.
//!
//! The unknowns of one node of a mesh share a vertex, so that the graph is ordered in a small part of the time.
//! If the diagonal is weak, large entries are permuted onto it instead. Where that would destroy a symmetry,
//! each weak row shares a vertex with a neighbour.

use super::assembly::{Equilibrated, Matrices, PURPOSE};
use super::ordering::{Graph, Matching, pair_weak_rows};
use super::pattern::{earlier_neighbours, without_fill};
use crate::error::{Result, try_filled, try_reserve, try_with_capacity};
use crate::kernels::{Stored, Symmetry, Team};
use crate::scalar::Scalar;
use num_complex::Complex64;

/// The most unknowns of a node, which a Wilson fermion has.
const LARGEST_NODE: usize = 12;
/// The number of nodes that are examined to find their size.
const SAMPLES: usize = 17;

/// The rows and columns that are eliminated together.
pub struct Vertices {
    of_columns: Vec<u32>,
    /// The rows of a node, if each vertex is one, and otherwise 1.
    node: usize,
    pub matched: Option<Matched>,
    /// The scales of the rows and the columns with which a weak diagonal was examined. They are the first guess
    /// for a factor, and make any matched entries large.
    pub scales: Option<[Vec<f64>; 2]>,
}

/// A permutation of the rows that brings large entries to the diagonal.
pub struct Matched {
    /// The column that meets each row on the diagonal.
    pub columns: Vec<u32>,
    /// Whether the analysis includes M. The permutation moves that off the diagonal, where it can add much fill.
    pub has_mass: bool,
}

impl Vertices {
    pub fn new(team: &Team, matrices: Matrices, tau: Complex64) -> Result<Self> {
        match matrices.has_weak_diagonal {
            false => Self::nodes(matrices.order(), node_size(matrices.operator)?),
            true if matrices.is_complex() || tau.im != 0.0 => {
                Self::rearranged::<Complex64>(team, matrices, tau)
            }
            true => Self::rearranged::<f64>(team, matrices, tau),
        }
    }

    fn nodes(order: usize, node: usize) -> Result<Self> {
        let mut of_columns = try_with_capacity(order, PURPOSE)?;
        of_columns.extend((0..order as u32).map(|column| column / node as u32));
        Ok(Self { of_columns, node, matched: None, scales: None })
    }

    /// For a weak diagonal. Scaling may be all that it needs.
    fn rearranged<E: Scalar>(team: &Team, matrices: Matrices, tau: Complex64) -> Result<Self> {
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
        let (mut of_columns, mut count) = (partners, 0);
        for column in 0..of_columns.len() {
            let partner = of_columns[column] as usize;
            of_columns[column] = if partner < column { of_columns[partner] } else { count };
            count += u32::from(partner >= column);
        }
        Self { of_columns, node: 1, matched: None, scales: None }
    }

    /// The column that meets this row on the diagonal.
    fn column_of(&self, row: usize) -> usize {
        self.matched.as_ref().map_or(row, |matched| matched.columns[row] as usize)
    }

    pub fn graph(&self, matrices: Matrices) -> Result<Graph> {
        let count = self.of_columns.iter().max().map_or(0, |&last| last as usize + 1);
        let mut weights = try_filled(0, count, PURPOSE)?;
        self.of_columns.iter().for_each(|&vertex| weights[vertex as usize] += 1);
        let has_mass = self.matched.as_ref().is_none_or(|matched| matched.has_mass);
        let has_identity = has_mass && self.matched.is_some() && matrices.mass.is_none();
        let matrices =
            if has_mass { matrices } else { Matrices { mass: None, damping: None, ..matrices } };
        let of_column = |column: usize| self.of_columns[column] as usize;
        let of_row = |row: usize| of_column(self.column_of(row));
        let earlier =
            earlier_neighbours(matrices, has_identity, (count, self.node), of_row, of_column)?;
        Graph::new(&without_fill(&earlier)?, weights)
    }

    /// The places of the rows and the columns, if each vertex starts at its offset.
    pub fn places(&self, mut offsets: Vec<u32>) -> Result<[Vec<u32>; 2]> {
        let room = || try_with_capacity(self.of_columns.len(), PURPOSE);
        let (mut rows, mut columns) = (room()?, room()?);
        for &vertex in &self.of_columns {
            columns.push(offsets[vertex as usize]);
            offsets[vertex as usize] += 1;
        }
        rows.extend((0..columns.len()).map(|row| columns[self.column_of(row)]));
        Ok([rows, columns])
    }
}

/// The most consecutive rows that form a node: they reach the same nodes, and fill over half of the blocks
/// that join those. Their patterns need not be equal, since an assembly often drops the entries that cancel.
fn node_size(matrix: &Stored) -> Result<usize> {
    let (order, mut reached) = (matrix.order(), Vec::new());
    for size in (2..=LARGEST_NODE.min(order)).rev().filter(|&size| order.is_multiple_of(size)) {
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
