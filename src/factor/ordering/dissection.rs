//! Nested dissection (George, 1973): a separator is eliminated after the two sides, which are ordered alike.

use super::graph::Graph;
use super::minimum_degree::minimum_degree;
use super::separator::{SEPARATOR, separate};
use crate::error::{Error, Result, try_reserve, try_with_capacity};
use crate::factor::assembly::PURPOSE;
use crate::kernels::Team;

/// Up to this many vertices, minimum degree is as good and much faster.
const LARGEST_LEAF: usize = 200;

/// A part of the graph, and its stretch of the ordering. That holds the names of its vertices.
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
        team.each(&mut found, parts.into_iter(), |team, found, (graph, names)| {
            let sides = split(team, &graph, names)?;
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

/// Moves the names of a separator to the end, and returns the two sides. A graph that is small, or that has
/// no separator, is ordered by minimum degree instead.
fn split<'a>(team: &Team, graph: &Graph, names: &'a mut [u32]) -> Result<Vec<Part<'a>>> {
    let sides = if graph.order() > LARGEST_LEAF { separate(team, graph)? } else { Vec::new() };
    if !(sides.contains(&0) && sides.contains(&1)) {
        reorder(names, minimum_degree(graph)?);
        return Ok(Vec::new());
    }
    let side = |side: u8| graph.restricted(|vertex| sides[vertex as usize] == side);
    let ((first, in_first), (second, in_second)) = (side(0)?, side(1)?);
    let separator = graph.vertices().filter(|&vertex| sides[vertex as usize] == SEPARATOR);
    let mut vertices = try_with_capacity(graph.order(), PURPOSE)?;
    vertices.extend(in_first.into_iter().chain(in_second).chain(separator));
    reorder(names, vertices);
    let (front, rest) = names.split_at_mut(first.order());
    let middle = &mut rest[..second.order()];
    Ok(vec![(first, front), (second, middle)])
}

/// Puts the names in the order of these vertices.
fn reorder(names: &mut [u32], mut vertices: Vec<u32>) {
    vertices.iter_mut().for_each(|vertex| *vertex = names[*vertex as usize]);
    names.copy_from_slice(&vertices);
}
