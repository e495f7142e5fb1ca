//! Coarsens a graph to about half its size by heavy-edge matching (Karypis and Kumar, 1998).

use super::NONE;
use super::graph::Graph;
use crate::error::{Result, try_filled, try_with_capacity};
use crate::factor::assembly::PURPOSE;

/// A coarser graph.
pub struct Level {
    pub graph: Graph,
    /// The number of original edges that each edge stands for.
    pub edge_weights: Vec<u32>,
    /// The coarse vertex that each vertex of the finer graph has been merged into.
    pub coarse_vertices: Vec<u32>,
}

/// Merges pairs of neighbours whose combined weight is at most `max_weight`. Without `edge_weights`, every edge has
/// weight one.
pub fn coarsen(graph: &Graph, edge_weights: Option<&[u32]>, max_weight: i64) -> Result<Level> {
    let edge_weight = |edge: usize| edge_weights.map_or(1, |edge_weights| edge_weights[edge]);
    let mut coarse_vertices = try_filled(NONE, graph.order(), PURPOSE)?;
    let mut pairs = try_with_capacity(graph.order(), PURPOSE)?;
    for vertex in graph.vertices() {
        if coarse_vertices[vertex as usize] != NONE {
            continue;
        }
        let (mut partner, mut best, spare_weight) = (vertex, 0, max_weight - graph.weight(vertex));
        for (edge, &other) in graph.edges_of(vertex).zip(graph.neighbours(vertex)) {
            let is_free = coarse_vertices[other as usize] == NONE;
            if is_free && edge_weight(edge) > best && graph.weight(other) <= spare_weight {
                (partner, best) = (other, edge_weight(edge));
            }
        }
        (coarse_vertices[vertex as usize], coarse_vertices[partner as usize]) =
            (pairs.len() as u32, pairs.len() as u32);
        pairs.push([vertex, partner]);
    }

    let allocate = |count| try_with_capacity::<u32>(count, PURPOSE);
    let (mut starts, mut weights) = (allocate(pairs.len() + 1)?, allocate(pairs.len())?);
    let (mut neighbours, mut sums) = (allocate(graph.edges())?, allocate(graph.edges())?);
    // The weight of the current pair's edge to each coarse vertex, and a list of the vertices that it is linked to.
    let mut gathered = try_filled(0, pairs.len(), PURPOSE)?;
    let mut ends = try_filled(0, pairs.len() + 1, PURPOSE)?;
    starts.push(0);
    for (own, pair) in pairs.iter().enumerate() {
        let (members, mut count) = (&pair[..1 + usize::from(pair[0] != pair[1])], 0);
        gathered[own] = 1;
        for &member in members {
            for (edge, &other) in graph.edges_of(member).zip(graph.neighbours(member)) {
                let end = coarse_vertices[other as usize];
                ends[count] = end;
                count += usize::from(gathered[end as usize] == 0);
                gathered[end as usize] += edge_weight(edge);
            }
        }
        gathered[own] = 0;
        neighbours.extend_from_slice(&ends[..count]);
        sums.extend(ends[..count].iter().map(|&end| std::mem::take(&mut gathered[end as usize])));
        starts.push(neighbours.len() as u32);
        weights.push(members.iter().map(|&member| graph.weights[member as usize]).sum());
    }
    Ok(Level { graph: Graph { starts, neighbours, weights }, edge_weights: sums, coarse_vertices })
}
