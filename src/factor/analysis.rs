//! The analysis of a complete factorisation: the order of its rows and columns, and its fronts.
//!
//! 1. Rows are grouped into the vertices of a graph, after a permutation if the diagonal is weak.
//! 2. The graph is ordered by minimum degree, with its dense rows last.
//! 3. If the policy finds it worth the work, nested dissection is tried too, and the better ordering is kept.
//!
//! Only step 1 looks at the values. Pivoting keeps the factorisation stable for any others.

use super::assembly::{Fill, Matrices, PURPOSE, is_dense};
use super::ordering::{Graph, dissect, minimum_degree};
use super::tree::{Shape, Tree, fill_of};
use super::vertices::{Matched, Vertices};
use crate::error::{Result, try_with_capacity};
use crate::kernels::{Symmetry, Team};
use num_complex::Complex64;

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
        let Tree { fronts, offsets } = tree_of(&graph, minimum_degree)?;
        let undissected = Some([graph.edges() as f64, graph.order() as f64]);
        let (places, fill) = (vertices.places(offsets)?, Fill { undissected, ..fill_of(&fronts)? });
        Ok(Self { vertices, fronts, places, fill, graph: Some(graph) })
    }

    /// Step 3, which settles the ordering. If it fails, the analysis is as it was.
    pub fn dissect(&mut self, team: &Team) -> Result<()> {
        let Some(graph) = &self.graph else { return Ok(()) };
        let Tree { fronts, offsets } = tree_of(graph, |graph| dissect(team, graph))?;
        let fill = fill_of(&fronts)?;
        if fill.updates < self.fill.updates {
            (self.places, self.fronts, self.fill) = (self.vertices.places(offsets)?, fronts, fill);
        }
        self.settle();
        Ok(())
    }

    /// Keeps the present ordering for good, and frees the graph.
    pub fn settle(&mut self) {
        (self.graph, self.fill.undissected) = (None, None);
    }

    /// Whether it has room for the entries of A + σM, and keeps any symmetry of that.
    pub fn serves(&self, shift: Complex64, symmetry: Symmetry) -> bool {
        let has_room = |matched: &Matched| matched.has_mass || shift == Complex64::ZERO;
        self.matched().is_none_or(|matched| has_room(matched) && symmetry == Symmetry::General)
    }

    /// The bytes that it holds.
    pub fn bytes(&self) -> u64 {
        // Two places and a vertex for each row, and with a matching a column and two scale factors.
        let of_rows = self.places[0].len() * if self.matched().is_some() { 32 } else { 12 };
        (of_rows + size_of_val(&self.fronts[..]) + self.graph.as_ref().map_or(0, Graph::bytes))
            as u64
    }

    pub(super) fn fronts(&self) -> &[Shape] {
        &self.fronts
    }

    pub(super) fn places(&self) -> [&[u32]; 2] {
        [&self.places[0], &self.places[1]]
    }

    pub(super) fn matched(&self) -> Option<&Matched> {
        self.vertices.matched.as_ref()
    }
}

/// The tree for the ordering that `order` gives, with the dense rows last.
fn tree_of(graph: &Graph, order: impl FnOnce(&Graph) -> Result<Vec<u32>>) -> Result<Tree> {
    let is_last = |vertex: &u32| is_dense(graph.neighbours(*vertex).len(), graph.order());
    if !graph.vertices().any(|vertex| is_last(&vertex)) {
        return Tree::new(graph, &order(graph)?);
    }
    let (sparse, names) = graph.restricted(|vertex| !is_last(&vertex))?;
    let mut ordering = try_with_capacity(graph.order(), PURPOSE)?;
    ordering.extend(order(&sparse)?.into_iter().map(|vertex| names[vertex as usize]));
    ordering.extend(graph.vertices().filter(is_last));
    Tree::new(graph, &ordering)
}
