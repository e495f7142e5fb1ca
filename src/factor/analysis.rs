//! The analysis of a complete factorisation: the order of its rows and columns, and its fronts.
//!
//! 1. The rows are grouped into the vertices of a graph. If the diagonal is weak, they are permuted first.
//! 2. The graph is ordered by minimum degree, with its dense rows last.
//! 3. If the policy expects it to save work, nested dissection is tried too, and the better ordering is kept.
//!
//! Only step 1 depends on the values. If the analysis is reused for very different values, many pivots may be delayed.

use super::assembly::{Equilibrated, Fill, Matrices, PURPOSE, is_dense};
use super::ordering::{Graph, dissect, minimum_degree};
use super::tree::{Shape, Tree, fill_of};
use super::vertices::{Matched, Vertices};
use crate::error::{Error, Result, try_with_capacity};
use crate::kernels::{Symmetry, Team};
use crate::scalar::Scalar;
use num_complex::Complex64;

/// A hub is a vertex whose degree is more than this many times the mean.
const HUB_RATIO: usize = 10;
/// Without hubs, minimum degree takes about this many steps per edge.
const STEPS_PER_EDGE: usize = 10;

/// The ordering and the assembly tree for all matrices with one sparsity pattern.
pub struct Analysis {
    vertices: Vertices,
    fronts: Vec<Shape>,
    /// The position of each row, and of each column, in the elimination order.
    positions: [Vec<u32>; 2],
    /// The predicted size of a factorisation.
    pub fill: Fill,
    /// The graph, which is kept until the ordering is final.
    graph: Option<Graph>,
}

impl Analysis {
    /// Runs steps 1 and 2 on the values of A + τM.
    pub fn new(team: &Team, matrices: Matrices, tau: Complex64) -> Result<Self> {
        let vertices = Vertices::new(team, matrices, tau)?;
        let graph = vertices.graph(matrices)?;
        team.check()?;
        let Tree { fronts, offsets } = tree_by_minimum_degree(&graph)?;
        let graph_size = Some([graph.edges() as f64, graph.order() as f64]);
        let (positions, fill) =
            (vertices.positions(offsets)?, Fill { graph_size, ..fill_of(&fronts)? });
        Ok(Self { vertices, fronts, positions, fill, graph: Some(graph) })
    }

    /// Runs step 3 and makes the ordering final, unless the host stops it. If nested dissection runs out of memory, the
    /// minimum degree ordering is kept.
    pub fn dissect(&mut self, team: &Team) -> Result<()> {
        match self.take_dissection_if_better(team) {
            Ok(()) | Err(Error::OutOfMemory(_)) => self.finalise(),
            Err(error) => return Err(error),
        }
        Ok(())
    }

    fn take_dissection_if_better(&mut self, team: &Team) -> Result<()> {
        let Some(graph) = &self.graph else { return Ok(()) };
        let Tree { fronts, offsets } = tree_of(graph, usize::MAX, |graph| dissect(team, graph))?;
        let fill = fill_of(&fronts)?;
        if fill.multiply_adds < self.fill.multiply_adds {
            (self.positions, self.fronts, self.fill) =
                (self.vertices.positions(offsets)?, fronts, fill);
        }
        Ok(())
    }

    /// Makes the current ordering final, and frees the graph.
    pub fn finalise(&mut self) {
        (self.graph, self.fill.graph_size) = (None, None);
    }

    /// Whether this analysis covers the pattern of A + σM and preserves its symmetry. Only a matching can prevent that.
    pub fn is_valid_for(&self, shift: Complex64, symmetry: Symmetry) -> bool {
        let covers_pattern = |matched: &Matched| matched.has_mass || shift == Complex64::ZERO;
        self.vertices
            .matched
            .as_ref()
            .is_none_or(|matched| covers_pattern(matched) && symmetry == Symmetry::General)
    }

    /// The memory that the analysis occupies, in bytes.
    pub fn bytes(&self) -> u64 {
        // Each row has two positions and a vertex. With a matching it also has a column and two scale factors.
        let row_bytes =
            self.positions[0].len() * if self.vertices.scales.is_some() { 32 } else { 12 };
        (row_bytes + size_of_val(&self.fronts[..]) + self.graph.as_ref().map_or(0, Graph::bytes))
            as u64
    }

    pub(super) fn fronts(&self) -> &[Shape] {
        &self.fronts
    }

    pub(super) fn positions(&self) -> [&[u32]; 2] {
        [&self.positions[0], &self.positions[1]]
    }

    /// Whether a matching has permuted the rows. A matching suits only values close to those it was computed from.
    pub fn is_matched(&self) -> bool {
        self.vertices.matched.is_some()
    }

    /// Returns A + τM, scaled so that any matched entries are large. If the analysis leaves out M, the only purpose of
    /// a nonzero τ is to make a singular A nonsingular, so the matched entries are enlarged by the relative
    /// `perturbation` instead.
    pub(super) fn equilibrate<E: Scalar>(
        &self,
        matrices: Matrices,
        tau: Complex64,
        perturbation: f64,
    ) -> Result<Equilibrated<E>> {
        let keeps_symmetry = |[rows, columns]: &&[Vec<f64>; 2]| {
            rows == columns || matrices.summary().symmetry(tau) == Symmetry::General
        };
        let guess = self.vertices.scales.as_ref().filter(keeps_symmetry);
        let Some(Matched { columns, has_mass }) = &self.vertices.matched else {
            return Equilibrated::new(matrices, tau, guess);
        };
        let tau = if *has_mass { tau } else { Complex64::ZERO };
        let mut scaled = Equilibrated::new(matrices, tau, guess)?;
        if !has_mass && perturbation > 0.0 {
            scaled.enlarge(columns, perturbation)?;
        }
        Ok(scaled)
    }
}

/// Minimum degree takes about d² steps on a vertex of degree d, so the hubs of a network can dominate its time. In that
/// case the hubs are ordered last, unless the factorisation would then take more steps than the ordering saves.
fn tree_by_minimum_degree(graph: &Graph) -> Result<Tree> {
    let max_degree = HUB_RATIO * graph.edges().div_ceil(graph.order().max(1));
    let degrees = graph.vertices().map(|vertex| graph.neighbours(vertex).len());
    let hub_degrees =
        degrees.filter(|&degree| degree > max_degree && !is_dense(degree, graph.order()));
    let steps: usize = hub_degrees.map(|degree| degree * degree).sum();
    if steps > STEPS_PER_EDGE * graph.edges() {
        let tree = tree_of(graph, max_degree, minimum_degree)?;
        if fill_of(&tree.fronts)?.multiply_adds <= steps as f64 {
            return Ok(tree);
        }
    }
    tree_of(graph, usize::MAX, minimum_degree)
}

/// The assembly tree for the ordering that `order` computes. Vertices that are dense, or whose degree exceeds
/// `max_degree`, are ordered last.
fn tree_of(
    graph: &Graph,
    max_degree: usize,
    order: impl FnOnce(&Graph) -> Result<Vec<u32>>,
) -> Result<Tree> {
    let is_last = |vertex: &u32| {
        let degree = graph.neighbours(*vertex).len();
        degree > max_degree || is_dense(degree, graph.order())
    };
    if !graph.vertices().any(|vertex| is_last(&vertex)) {
        return Tree::new(graph, &order(graph)?);
    }
    let (sparse, originals) = graph.subgraph(|vertex| !is_last(&vertex))?;
    let mut ordering = try_with_capacity(graph.order(), PURPOSE)?;
    ordering.extend(order(&sparse)?.into_iter().map(|vertex| originals[vertex as usize]));
    ordering.extend(graph.vertices().filter(is_last));
    Tree::new(graph, &ordering)
}
