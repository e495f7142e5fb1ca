//! The graph of A + Aᵀ, in which a vertex stands for one or more rows that are eliminated together.

use super::NONE;
use crate::error::{Result, fail, try_filled, try_with_capacity};
use crate::factor::assembly::PURPOSE;
use crate::kernels::Pattern;
use std::ops::Range;

/// Minimum degree uses 31-bit indices, and needs workspace in addition to the edges.
const MAX_EDGES: usize = 1 << 29;

/// An undirected graph without loops.
pub struct Graph {
    /// Where the neighbours of each vertex start, and where those of the last one end.
    pub(super) starts: Vec<u32>,
    pub(super) neighbours: Vec<u32>,
    /// The number of rows that each vertex represents.
    pub weights: Vec<u32>,
}

impl Graph {
    /// Builds the graph from the sorted list of each vertex's `later` (higher-numbered) neighbours. The full lists of
    /// neighbours are then sorted too.
    pub fn new(later: &Pattern, weights: Vec<u32>) -> Result<Self> {
        let (order, edges) = (later.order(), later.indices().len());
        if edges >= MAX_EDGES {
            fail!(
                OutOfMemory,
                "the matrix has {edges} pairs of off-diagonal entries, but the 32-bit indices allow fewer than {MAX_EDGES}"
            );
        }
        let mut starts = try_filled(0, order + 2, PURPOSE)?;
        later.indices().iter().for_each(|&vertex| starts[vertex as usize + 2] += 1);
        for vertex in 0..order {
            starts[vertex + 2] += starts[vertex + 1] + later.line(vertex).len() as u32;
        }
        let mut neighbours = try_filled(0, 2 * edges, PURPOSE)?;
        for (vertex, line) in (0..order).map(|vertex| (vertex, later.line(vertex))) {
            neighbours[starts[vertex + 1] as usize..][..line.len()].copy_from_slice(line);
            starts[vertex + 1] += line.len() as u32;
            for &other in line {
                neighbours[starts[other as usize + 1] as usize] = vertex as u32;
                starts[other as usize + 1] += 1;
            }
        }
        starts.pop();
        Ok(Self { starts, neighbours, weights })
    }

    pub fn bytes(&self) -> usize {
        size_of::<u32>() * (self.starts.len() + self.neighbours.len() + self.weights.len())
    }

    /// The number of vertices.
    pub fn order(&self) -> usize {
        self.weights.len()
    }

    /// The number of edges, with each counted in both directions.
    pub fn edges(&self) -> usize {
        self.neighbours.len()
    }

    pub fn vertices(&self) -> Range<u32> {
        0..self.order() as u32
    }

    pub fn weight(&self, vertex: u32) -> i64 {
        self.weights[vertex as usize].into()
    }

    /// The range of a vertex's edges in the array of all edges.
    pub(super) fn edges_of(&self, vertex: u32) -> Range<usize> {
        self.starts[vertex as usize] as usize..self.starts[vertex as usize + 1] as usize
    }

    pub fn neighbours(&self, vertex: u32) -> &[u32] {
        &self.neighbours[self.edges_of(vertex)]
    }

    /// The subgraph on the vertices that are `kept`, and the original number of each of its vertices.
    pub fn subgraph(&self, kept: impl Fn(u32) -> bool) -> Result<(Self, Vec<u32>)> {
        let mut numbers = try_filled(NONE, self.order(), PURPOSE)?;
        let (mut order, mut edges) = (0, 0);
        for vertex in self.vertices().filter(|&vertex| kept(vertex)) {
            numbers[vertex as usize] = order as u32;
            (order, edges) = (order + 1, edges + self.edges_of(vertex).len());
        }
        let allocate = |count| try_with_capacity::<u32>(count, PURPOSE);
        let (mut starts, mut weights, mut originals) =
            (allocate(order + 1)?, allocate(order)?, allocate(order)?);
        let (mut neighbours, mut count) = (try_filled(0, edges, PURPOSE)?, 0);
        starts.push(0);
        for vertex in self.vertices().filter(|&vertex| numbers[vertex as usize] != NONE) {
            for &other in self.neighbours(vertex) {
                neighbours[count] = numbers[other as usize];
                count += usize::from(numbers[other as usize] != NONE);
            }
            starts.push(count as u32);
            weights.push(self.weights[vertex as usize]);
            originals.push(vertex);
        }
        neighbours.truncate(count);
        Ok((Self { starts, neighbours, weights }, originals))
    }
}
