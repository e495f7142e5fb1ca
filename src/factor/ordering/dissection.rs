//! Nested dissection (George, 1973). A separator is eliminated after the two sides, which are ordered recursively.

use super::graph::Graph;
use super::minimum_degree::minimum_degree;
use super::separator::{SEPARATOR, separate};
use crate::error::{Error, Result, try_reserve, try_with_capacity};
use crate::factor::assembly::PURPOSE;
use crate::kernels::Team;

/// Up to this many vertices, minimum degree is as good and much faster.
const LARGEST_LEAF: usize = 200;

/// A subgraph and its segment of the ordering. The segment holds the original numbers of the subgraph's vertices.
type Part<'a> = (Graph, &'a mut [u32]);

/// The vertices in the order of their elimination.
pub fn dissect(team: &Team, graph: &Graph) -> Result<Vec<u32>> {
    let mut ordering = try_with_capacity(graph.order(), PURPOSE)?;
    ordering.extend(graph.vertices());
    let mut parts = split(team, graph, &mut ordering)?;
    // The parts of one level are independent, so the threads share them.
    let mut found: Vec<Vec<Part>> = (0..team.size()).map(|_| Vec::new()).collect();
    while !parts.is_empty() {
        parts.sort_unstable_by_key(|(graph, _)| std::cmp::Reverse(graph.edges()));
        let count = 2 * parts.len();
        team.try_for_each(&mut found, parts.into_iter(), |team, found, (graph, originals)| {
            let sides = split(team, &graph, originals)?;
            try_reserve(found, 2, PURPOSE)?;
            found.extend(sides);
            Ok::<_, Error>(())
        })?;
        parts = try_with_capacity(count, PURPOSE)?;
        found.iter_mut().for_each(|found| parts.append(found));
    }
    drop((parts, found));
    Ok(ordering)
}

/// Finds a separator, moves its vertices to the end of `originals`, and returns the two sides. A graph that is small or
/// has no separator is ordered by minimum degree instead.
fn split<'a>(team: &Team, graph: &Graph, originals: &'a mut [u32]) -> Result<Vec<Part<'a>>> {
    let sides = if graph.order() > LARGEST_LEAF { separate(team, graph)? } else { Vec::new() };
    if !(sides.contains(&0) && sides.contains(&1)) {
        reorder(originals, minimum_degree(graph)?);
        return Ok(Vec::new());
    }
    let side = |side: u8| graph.subgraph(|vertex| sides[vertex as usize] == side);
    let ((first, in_first), (second, in_second)) = (side(0)?, side(1)?);
    let separator = graph.vertices().filter(|&vertex| sides[vertex as usize] == SEPARATOR);
    let mut vertices = try_with_capacity(graph.order(), PURPOSE)?;
    vertices.extend(in_first.into_iter().chain(in_second).chain(separator));
    reorder(originals, vertices);
    let (front, rest) = originals.split_at_mut(first.order());
    let middle = &mut rest[..second.order()];
    Ok(vec![(first, front), (second, middle)])
}

/// Permutes `originals` into the order that `vertices` gives.
fn reorder(originals: &mut [u32], mut vertices: Vec<u32>) {
    vertices.iter_mut().for_each(|vertex| *vertex = originals[*vertex as usize]);
    originals.copy_from_slice(&vertices);
}
