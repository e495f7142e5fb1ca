//! Compares minimum degree with faer's implementation of the same algorithm.

use super::{Graph, minimum_degree};
use crate::gallery::uniform;
use faer::dyn_stack::{MemBuffer, MemStack};
use faer::sparse::SymbolicSparseColMatRef;
use faer::sparse::linalg::amd;

/// `is_edge` gets the lower vertex first.
fn graph(order: usize, is_edge: impl Fn(usize, usize) -> bool) -> Graph {
    let (mut starts, mut neighbours) = (vec![0], Vec::new());
    for i in 0..order {
        let adjacent = (0..order).filter(|&j| i != j && is_edge(i.min(j), i.max(j)));
        neighbours.extend(adjacent.map(|j| j as u32));
        starts.push(neighbours.len() as u32);
    }
    Graph { starts, neighbours, weights: vec![1; order] }
}

fn reference_ordering(graph: &Graph) -> Vec<u32> {
    let order = graph.order();
    let pattern =
        SymbolicSparseColMatRef::new_checked(order, order, &graph.starts, None, &graph.neighbours);
    let mut scratch = MemBuffer::new(amd::order_scratch::<u32>(order, graph.edges()));
    let (mut ordering, mut inverse) = (vec![0; order], vec![0; order]);
    let scratch = MemStack::new(&mut scratch);
    amd::order(&mut ordering, &mut inverse, pattern, Default::default(), scratch).unwrap();
    ordering
}

/// The entries below the diagonal of the Cholesky factor. Panics unless the ordering is a permutation.
fn factor_entries(graph: &Graph, ordering: &[u32]) -> usize {
    let mut positions = Vec::from_iter(0..ordering.len());
    positions.sort_by_key(|&position| ordering[position]);
    assert!(positions.iter().map(|&position| ordering[position]).eq(graph.vertices()));
    let (mut inherited, mut entries) = (vec![Vec::new(); graph.order()], 0);
    for (position, &vertex) in ordering.iter().enumerate() {
        let mut rows = std::mem::take(&mut inherited[position]);
        rows.extend(graph.neighbours(vertex).iter().map(|&other| positions[other as usize]));
        rows.retain(|&row| row > position);
        rows.sort_unstable();
        rows.dedup();
        entries += rows.len();
        if let Some(&parent) = rows.first() {
            inherited[parent].extend(rows);
        }
    }
    entries
}

#[track_caller]
fn assert_matches_reference(graph: &Graph) {
    assert_eq!(minimum_degree(graph).unwrap(), reference_ordering(graph));
}

#[test]
fn minimum_degree_causes_no_fill_where_none_is_needed() {
    let graphs = [
        graph(0, |_, _| false),
        graph(9, |_, _| false),
        graph(300, |_, _| true),
        graph(300, |i, _| i == 0),
        graph(300, |i, j| i == j / 3),
        graph(300, |i, j| i / 7 == j / 7),
    ];
    for graph in graphs {
        assert_eq!(2 * factor_entries(&graph, &minimum_degree(&graph).unwrap()), graph.edges());
    }
}

/// Several unknowns per point give supervariables from the first step.
#[test]
fn minimum_degree_matches_the_reference_on_grids() {
    for (sides, unknowns) in [([40, 40, 1], 1), ([12, 11, 10], 1), ([7, 7, 7], 3)] {
        let point = |vertex: usize| {
            let at = vertex / unknowns;
            [at % sides[0], at / sides[0] % sides[1], at / sides[0] / sides[1]]
        };
        let distance =
            |i, j| point(i).iter().zip(point(j)).map(|(a, b)| a.abs_diff(b)).sum::<usize>();
        let order = unknowns * sides.iter().product::<usize>();
        assert_matches_reference(&graph(order, |i, j| distance(i, j) <= 1));
    }
}

/// The elements of a random graph are large, so the lists are compacted several times.
#[test]
fn minimum_degree_matches_the_reference_on_random_graphs() {
    for seed in 0..700 {
        let order = if seed < 7 { 1500 } else { 2 + seed as usize % 97 };
        let density = (1 + seed % 7) as f64 / order as f64;
        assert_matches_reference(&graph(order, |i, j| {
            uniform(seed, (i * order + j) as u64) < density
        }));
    }
}
