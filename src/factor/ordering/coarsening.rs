//! Halves a graph by merging the ends of its strongest edges (Karypis and Kumar, 1998).

use super::NONE;
use super::graph::Graph;
use crate::error::{Result, try_filled, try_with_capacity};
use crate::factor::assembly::PURPOSE;

/// A coarser graph.
pub struct Level {
    pub graph: Graph,
    /// The number of original edges that each edge stands for.
    pub strengths: Vec<u32>,
    /// The vertex that each one of the finer graph has joined.
    pub joined: Vec<u32>,
}

/// Merges pairs of neighbours that weigh at most `heaviest`. Without `strengths`, all edges are alike.
pub fn coarsen(graph: &Graph, strengths: Option<&[u32]>, heaviest: i64) -> Result<Level> {
    let strength = |edge: usize| strengths.map_or(1, |strengths| strengths[edge]);
    let mut joined = try_filled(NONE, graph.order(), PURPOSE)?;
    let mut pairs = try_with_capacity(graph.order(), PURPOSE)?;
    for vertex in graph.vertices() {
        if joined[vertex as usize] != NONE {
            continue;
        }
        let (mut partner, mut best, room) = (vertex, 0, heaviest - graph.weight(vertex));
        for (edge, &other) in graph.edges_of(vertex).zip(graph.neighbours(vertex)) {
            let is_free = joined[other as usize] == NONE;
            if is_free && strength(edge) > best && graph.weight(other) <= room {
                (partner, best) = (other, strength(edge));
            }
        }
        (joined[vertex as usize], joined[partner as usize]) =
            (pairs.len() as u32, pairs.len() as u32);
        pairs.push([vertex, partner]);
    }

    let room = |count| try_with_capacity::<u32>(count, PURPOSE);
    let (mut starts, mut weights) = (room(pairs.len() + 1)?, room(pairs.len())?);
    let (mut neighbours, mut sums) = (room(graph.edges())?, room(graph.edges())?);
    // The edges of the present pair, by their other end, and a list of those ends.
    let mut gathered = try_filled(0, pairs.len(), PURPOSE)?;
    let mut ends = try_filled(0, pairs.len() + 1, PURPOSE)?;
    starts.push(0);
    for (own, pair) in pairs.iter().enumerate() {
        let (members, mut count) = (&pair[..1 + usize::from(pair[0] != pair[1])], 0);
        gathered[own] = 1;
        for &member in members {
            for (edge, &other) in graph.edges_of(member).zip(graph.neighbours(member)) {
                let end = joined[other as usize];
                ends[count] = end;
                count += usize::from(gathered[end as usize] == 0);
                gathered[end as usize] += strength(edge);
            }
        }
        gathered[own] = 0;
        neighbours.extend_from_slice(&ends[..count]);
        sums.extend(ends[..count].iter().map(|&end| std::mem::take(&mut gathered[end as usize])));
        starts.push(neighbours.len() as u32);
        weights.push(members.iter().map(|&member| graph.weights[member as usize]).sum());
    }
    Ok(Level { graph: Graph { starts, neighbours, weights }, strengths: sums, joined })
}
