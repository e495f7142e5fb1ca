//! The analysis of a complete factorisation: the order of its rows and columns, and its fronts.
//!
//! 1. Rows are grouped into the vertices of a graph, after a permutation if the diagonal is weak.
//! 2. The graph is ordered by minimum degree, with its dense rows last.
//! 3. If the policy finds it worth the work, nested dissection is tried too, and the better ordering is kept.
//!
//! Only step 1 looks at the values. For very different ones, many pivots may be delayed.

use super::assembly::{Equilibrated, Fill, Matrices, PURPOSE, is_dense};
use super::ordering::{Graph, dissect, minimum_degree};
use super::tree::{Shape, Tree, fill_of};
use super::vertices::{Matched, Vertices};
use crate::error::{Error, Result, try_with_capacity};
use crate::kernels::{Symmetry, Team};
use crate::scalar::Scalar;
use num_complex::Complex64;

/// A hub is a vertex with this many times the mean degree.
const HUB_RATIO: usize = 10;
/// Without hubs, minimum degree takes about this many steps for each edge.
const STEPS_PER_EDGE: usize = 10;

/// How matrices of one pattern are factored.
pub struct Analysis {
    vertices: Vertices,
    fronts: Vec<Shape>,
    /// The place of each row, and of each column.
    places: [Vec<u32>; 2],
    /// The size of a factorisation.
    pub fill: Fill,
    /// The graph, until the ordering is settled.
    graph: Option<Graph>,
}

impl Analysis {
    /// Steps 1 and 2, for the values of A + τM.
    pub fn new(team: &Team, matrices: Matrices, tau: Complex64) -> Result<Self> {
        let vertices = Vertices::new(team, matrices, tau)?;
        let graph = vertices.graph(matrices)?;
        team.check()?;
        let Tree { fronts, offsets } = tree_by_minimum_degree(&graph)?;
        let undissected = Some([graph.edges() as f64, graph.order() as f64]);
        let (places, fill) = (vertices.places(offsets)?, Fill { undissected, ..fill_of(&fronts)? });
        Ok(Self { vertices, fronts, places, fill, graph: Some(graph) })
    }

    /// Step 3, which settles the ordering unless the host stops it. Without memory for it, minimum degree stands.
    pub fn dissect(&mut self, team: &Team) -> Result<()> {
        match self.take_dissection_if_better(team) {
            Ok(()) | Err(Error::OutOfMemory(_)) => self.settle(),
            Err(fault) => return Err(fault),
        }
        Ok(())
    }

    fn take_dissection_if_better(&mut self, team: &Team) -> Result<()> {
        let Some(graph) = &self.graph else { return Ok(()) };
        let Tree { fronts, offsets } = tree_of(graph, usize::MAX, |graph| dissect(team, graph))?;
        let fill = fill_of(&fronts)?;
        if fill.updates < self.fill.updates {
            (self.places, self.fronts, self.fill) = (self.vertices.places(offsets)?, fronts, fill);
        }
        Ok(())
    }

    /// Keeps the present ordering for good, and frees the graph.
    pub fn settle(&mut self) {
        (self.graph, self.fill.undissected) = (None, None);
    }

    /// Whether it has room for the entries of A + σM, and keeps any symmetry of that.
    pub fn serves(&self, shift: Complex64, symmetry: Symmetry) -> bool {
        let has_room = |matched: &Matched| matched.has_mass || shift == Complex64::ZERO;
        self.vertices
            .matched
            .as_ref()
            .is_none_or(|matched| has_room(matched) && symmetry == Symmetry::General)
    }

    /// The bytes that it holds.
    pub fn bytes(&self) -> u64 {
        // Two places and a vertex for each row, and with a matching a column and two scale factors.
        let of_rows = self.places[0].len() * if self.vertices.scales.is_some() { 32 } else { 12 };
        (of_rows + size_of_val(&self.fronts[..]) + self.graph.as_ref().map_or(0, Graph::bytes))
            as u64
    }

    pub(super) fn fronts(&self) -> &[Shape] {
        &self.fronts
    }

    pub(super) fn places(&self) -> [&[u32]; 2] {
        [&self.places[0], &self.places[1]]
    }

    /// Whether it has permuted the rows, which suits only values like those that it was made for.
    pub fn is_matched(&self) -> bool {
        self.vertices.matched.is_some()
    }

    /// A + τM, scaled so that any matched entries are large. If the analysis has no room for M, a τ only serves to
    /// make a singular A regular, and the matched entries are enlarged by the `nudge` instead.
    pub(super) fn equilibrate<E: Scalar>(
        &self,
        matrices: Matrices,
        tau: Complex64,
        nudge: f64,
    ) -> Result<Equilibrated<E>> {
        let is_alike = |[rows, columns]: &&[Vec<f64>; 2]| {
            rows == columns || matrices.outline().symmetry(tau) == Symmetry::General
        };
        let guess = self.vertices.scales.as_ref().filter(is_alike);
        let Some(Matched { columns, has_mass }) = &self.vertices.matched else {
            return Equilibrated::new(matrices, tau, guess);
        };
        let tau = if *has_mass { tau } else { Complex64::ZERO };
        let mut scaled = Equilibrated::new(matrices, tau, guess)?;
        if !has_mass && nudge > 0.0 {
            scaled.enlarge(columns, nudge)?;
        }
        Ok(scaled)
    }
}

/// Minimum degree takes about d² steps on a vertex of degree d. Where the hubs of a network would so take most
/// of its time, they are ordered last instead, unless the factor would then cost more steps than that saves.
fn tree_by_minimum_degree(graph: &Graph) -> Result<Tree> {
    let most_degree = HUB_RATIO * graph.edges().div_ceil(graph.order().max(1));
    let degrees = graph.vertices().map(|vertex| graph.neighbours(vertex).len());
    let of_hubs =
        degrees.filter(|&degree| degree > most_degree && !is_dense(degree, graph.order()));
    let steps: usize = of_hubs.map(|degree| degree * degree).sum();
    if steps > STEPS_PER_EDGE * graph.edges() {
        let tree = tree_of(graph, most_degree, minimum_degree)?;
        if fill_of(&tree.fronts)?.updates <= steps as f64 {
            return Ok(tree);
        }
    }
    tree_of(graph, usize::MAX, minimum_degree)
}

/// The tree for the ordering that `order` gives, with the rows last that are dense or exceed the `most_degree`.
fn tree_of(
    graph: &Graph,
    most_degree: usize,
    order: impl FnOnce(&Graph) -> Result<Vec<u32>>,
) -> Result<Tree> {
    let is_last = |vertex: &u32| {
        let degree = graph.neighbours(*vertex).len();
        degree > most_degree || is_dense(degree, graph.order())
    };
    if !graph.vertices().any(|vertex| is_last(&vertex)) {
        return Tree::new(graph, &order(graph)?);
    }
    let (sparse, names) = graph.restricted(|vertex| !is_last(&vertex))?;
    let mut ordering = try_with_capacity(graph.order(), PURPOSE)?;
    ordering.extend(order(&sparse)?.into_iter().map(|vertex| names[vertex as usize]));
    ordering.extend(graph.vertices().filter(is_last));
    Tree::new(graph, &ordering)
}
