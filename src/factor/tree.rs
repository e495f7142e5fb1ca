//! The assembly tree: the fronts that an ordering leads to, and their sizes.

use super::assembly::{Fill, PURPOSE};
use super::ordering::{Graph, NONE};
use crate::error::{Result, try_filled, try_with_capacity};
use crate::kernels::Trapezoid;

/// A child front is merged into its parent (amalgamation) if the explicit zeros are at most this fraction of the merged
/// entries plus this constant. A larger front is updated faster, and one contribution block is saved.
const MAX_PADDING: [f64; 2] = [0.05, 12.0];
/// Setting up a front takes as long as assembling this many entries.
const FRONT_OVERHEAD: f64 = 150.0;

/// The size of a front if no pivot is delayed.
#[derive(Clone, Copy, Default)]
pub struct Shape {
    /// The number of rows that the front eliminates, and the number of later rows that those pivots update.
    pub pivots: u32,
    pub border: u32,
    pub children: u32,
}

impl Shape {
    pub fn rows(&self) -> usize {
        self.pivots as usize + self.border as usize
    }

    /// The number of entries that this front adds to one triangle of the factor.
    pub fn entries(&self) -> f64 {
        Trapezoid::entries(self.rows(), self.pivots as usize) as f64
    }

    /// The number of entries in one triangle of the front.
    pub fn area(&self) -> f64 {
        Trapezoid::entries(self.rows(), self.rows()) as f64
    }

    /// The cost of assembling the front, in entries, including the overhead of setting it up.
    pub fn assembly_cost(&self) -> f64 {
        self.area() + FRONT_OVERHEAD
    }

    /// The multiply-adds that update one triangle.
    pub fn multiply_adds(&self) -> f64 {
        let sum = |rows: f64| (rows.powi(3) - rows) / 6.0;
        sum(self.rows() as f64) - sum(self.border.into())
    }
}

/// The fronts in postorder. The pivots of each front are consecutive rows.
pub struct Tree {
    pub fronts: Vec<Shape>,
    /// The first row of each vertex.
    pub offsets: Vec<u32>,
}

impl Tree {
    /// Builds the tree for eliminating the vertices in this order.
    pub fn new(graph: &Graph, ordering: &[u32]) -> Result<Self> {
        let (ordering, parents) = in_postorder(ordering, &elimination_tree(graph, ordering)?)?;
        let mut shapes = shapes_of(graph, &ordering, &parents)?;

        // Each vertex either is the last of a front, or is merged into its parent's front.
        let mut zeros = try_filled(0.0, shapes.len(), PURPOSE)?;
        let mut last = try_with_capacity(shapes.len(), PURPOSE)?;
        for (child, &parent) in parents.iter().enumerate() {
            last.push(child as u32);
            let (own, at) = (shapes[child], parent as usize);
            let Some(parent) = shapes.get_mut(at) else { continue };
            let (pivots, children) = (parent.pivots + own.pivots, parent.children + own.children);
            let joint = Shape { pivots, children, ..*parent };
            let added = f64::from(own.pivots) * (parent.rows() - own.border as usize) as f64;
            let padding = zeros[child] + zeros[at] + added;
            if padding <= MAX_PADDING[0] * joint.entries() + MAX_PADDING[1] {
                (*parent, zeros[at], last[child]) = (joint, padding, at as u32);
            } else {
                parent.children += 1;
            }
        }
        (0..last.len()).rev().for_each(|vertex| last[vertex] = last[last[vertex] as usize]);

        let is_last = |&vertex: &usize| last[vertex] == vertex as u32;
        let mut fronts = try_with_capacity((0..last.len()).filter(is_last).count(), PURPOSE)?;
        let (mut next_rows, mut rows) = (parents, 0);
        for vertex in (0..last.len()).filter(is_last) {
            fronts.push(shapes[vertex]);
            (next_rows[vertex], rows) = (rows, rows + shapes[vertex].pivots);
        }
        let mut offsets = try_filled(0, last.len(), PURPOSE)?;
        for (&vertex, &last) in ordering.iter().zip(&last) {
            offsets[vertex as usize] = next_rows[last as usize];
            next_rows[last as usize] += graph.weights[vertex as usize];
        }
        Ok(Self { fronts, offsets })
    }
}

/// The size of the factorisation if these consecutive fronts are factored one after another.
pub fn fill_of(fronts: &[Shape]) -> Result<Fill> {
    let (mut fill, [mut stacked, mut highest, mut largest]) = (Fill::default(), [0.0f64; 3]);
    let mut waiting: Vec<f64> = try_with_capacity(fronts.len(), PURPOSE)?;
    for front in fronts {
        fill.entries += front.entries();
        fill.multiply_adds += front.multiply_adds();
        fill.indices += front.rows() as f64;
        fill.front_entries += front.assembly_cost();
        let first = waiting.len().saturating_sub(front.children as usize);
        let block = front.area() - front.entries();
        stacked += block - waiting.drain(first..).sum::<f64>();
        waiting.push(block);
        (highest, largest) = (highest.max(stacked), largest.max(front.area()));
    }
    fill.peak_front_entries = highest + largest;
    Ok(fill)
}

/// The position of each vertex in an ordering.
pub fn inverse_permutation(ordering: &[u32]) -> Result<Vec<u32>> {
    let mut positions = try_filled(0, ordering.len(), PURPOSE)?;
    ordering.iter().zip(0..).for_each(|(&vertex, position)| positions[vertex as usize] = position);
    Ok(positions)
}

/// The elimination tree (Liu, 1990), with each vertex identified by its position in the ordering.
fn elimination_tree(graph: &Graph, ordering: &[u32]) -> Result<Vec<u32>> {
    let (positions, none) =
        (inverse_permutation(ordering)?, || try_filled(NONE, ordering.len(), PURPOSE));
    let (mut parents, mut ancestors) = (none()?, none()?);
    for (&vertex, position) in ordering.iter().zip(0..) {
        for mut earlier in graph.neighbours(vertex).iter().map(|&it| positions[it as usize]) {
            while earlier < position {
                let next = std::mem::replace(&mut ancestors[earlier as usize], position);
                if next == NONE {
                    parents[earlier as usize] = position;
                }
                earlier = next;
            }
        }
    }
    Ok(parents)
}

/// An ordering with the same fill in which every subtree is consecutive, and its elimination tree.
fn in_postorder(ordering: &[u32], parents: &[u32]) -> Result<(Vec<u32>, Vec<u32>)> {
    let count = ordering.len();
    // The roots are treated as children of an extra vertex at the end.
    let parent = |position: usize| count.min(parents[position] as usize);
    let mut ends = try_filled(1, count + 1, PURPOSE)?;
    (0..count).for_each(|position| ends[parent(position)] += ends[position]);
    ends[count] -= 1;
    // Working from the root down, the size of each subtree is replaced by the end of its unassigned positions.
    let (mut moved, mut new_ordering, mut new_parents) = (
        try_filled(NONE, count + 1, PURPOSE)?,
        try_filled(0, count, PURPOSE)?,
        try_filled(0, count, PURPOSE)?,
    );
    for position in (0..count).rev() {
        let new = ends[parent(position)] - 1;
        ends[parent(position)] -= std::mem::replace(&mut ends[position], new);
        moved[position] = new;
        (new_ordering[new as usize], new_parents[new as usize]) =
            (ordering[position], moved[parent(position)]);
    }
    Ok((new_ordering, new_parents))
}

/// The shape of each vertex's front before amalgamation. These are the column counts of L, computed without forming its
/// pattern (Gilbert, Ng and Peyton, 1994).
///
/// The pattern of a row of L is the union of the tree paths from its earlier neighbours up to the row. So the row's
/// weight is added at each of those neighbours, and subtracted where two paths meet and above the row itself.
fn shapes_of(graph: &Graph, ordering: &[u32], parents: &[u32]) -> Result<Vec<Shape>> {
    let (count, positions) = (ordering.len(), inverse_permutation(ordering)?);
    let (mut rows, mut previous) =
        (try_filled(0, count, PURPOSE)?, try_filled(NONE, count, PURPOSE)?);
    let (mut ancestors, mut shapes) =
        (try_filled(NONE, count, PURPOSE)?, try_with_capacity(count, PURPOSE)?);
    for (&vertex, position) in ordering.iter().zip(0..) {
        let later =
            graph.neighbours(vertex).iter().filter(|&&it| positions[it as usize] > position);
        for &row in later.chain([&vertex]) {
            rows[position as usize] += graph.weight(row);
            let earlier = std::mem::replace(&mut previous[row as usize], position);
            if earlier != NONE {
                rows[root_of(&mut ancestors, earlier)] -= graph.weight(row);
            }
        }
        let border = rows[position as usize] - graph.weight(vertex);
        shapes.push(Shape {
            pivots: graph.weight(vertex) as u32,
            border: border as u32,
            children: 0,
        });
        ancestors[position as usize] = parents[position as usize];
        if let Some(rows) = rows.get_mut(parents[position as usize] as usize) {
            *rows += border;
        }
    }
    Ok(shapes)
}

/// Finds the root of a vertex in the disjoint-set forest, with path halving.
fn root_of(ancestors: &mut [u32], vertex: u32) -> usize {
    let mut at = vertex as usize;
    while ancestors[at] != NONE {
        let next = ancestors[at] as usize;
        if ancestors[next] != NONE {
            ancestors[at] = ancestors[next];
        }
        at = ancestors[at] as usize;
    }
    at
}
