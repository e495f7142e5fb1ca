//! The assembly tree: the fronts that an ordering leads to, and their sizes.

use super::assembly::{Fill, PURPOSE};
use super::ordering::{Graph, NONE};
use crate::error::{Result, try_filled, try_with_capacity};
use crate::kernels::Trapezoid;

/// A child joins its parent's front if the zeros that this stores are at most this share of the entries, and
/// this many more. A larger front is updated faster, and one contribution block is saved.
const PADDING: [f64; 2] = [0.05, 12.0];
/// Setting up a front takes as long as this many of its entries.
const FRONT_OVERHEAD: f64 = 150.0;

/// The size of a front if no pivot is delayed.
#[derive(Clone, Copy, Default)]
pub struct Shape {
    /// The rows that it eliminates, and the later rows that they update.
    pub pivots: u32,
    pub border: u32,
    pub children: u32,
}

impl Shape {
    pub fn rows(&self) -> usize {
        self.pivots as usize + self.border as usize
    }

    /// The entries of one triangle of the factor that it yields.
    pub fn entries(&self) -> f64 {
        Trapezoid::entries(self.rows(), self.pivots as usize) as f64
    }

    /// The entries of one triangle of the front.
    pub fn area(&self) -> f64 {
        Trapezoid::entries(self.rows(), self.rows()) as f64
    }

    /// The same, with an allowance for setting it up.
    pub fn assembled(&self) -> f64 {
        self.area() + FRONT_OVERHEAD
    }

    /// The multiply-adds that update one triangle.
    pub fn updates(&self) -> f64 {
        let sum = |rows: f64| (rows.powi(3) - rows) / 6.0;
        sum(self.rows() as f64) - sum(self.border.into())
    }
}

/// The fronts, each after its descendants. Their pivots are consecutive rows.
pub struct Tree {
    pub fronts: Vec<Shape>,
    /// The first row of each vertex.
    pub offsets: Vec<u32>,
}

impl Tree {
    /// For the vertices in this order.
    pub fn new(graph: &Graph, ordering: &[u32]) -> Result<Self> {
        let (ordering, parents) = in_postorder(ordering, &parents_of(graph, ordering)?)?;
        let mut shapes = shapes_of(graph, &ordering, &parents)?;

        // Each vertex is either the last of a front, or has joined its parent's.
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
            if padding <= PADDING[0] * joint.entries() + PADDING[1] {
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

/// The size of the factorisation of these consecutive fronts, one after another.
pub fn fill_of(fronts: &[Shape]) -> Result<Fill> {
    let (mut fill, [mut stacked, mut highest, mut largest]) = (Fill::default(), [0.0f64; 3]);
    let mut waiting: Vec<f64> = try_with_capacity(fronts.len(), PURPOSE)?;
    for front in fronts {
        fill.entries += front.entries();
        fill.updates += front.updates();
        fill.indices += front.rows() as f64;
        fill.assembled += front.assembled();
        let first = waiting.len().saturating_sub(front.children as usize);
        let block = front.area() - front.entries();
        stacked += block - waiting.drain(first..).sum::<f64>();
        waiting.push(block);
        (highest, largest) = (highest.max(stacked), largest.max(front.area()));
    }
    fill.stacked = highest + largest;
    Ok(fill)
}

/// The place of each vertex in an ordering.
pub fn places_in(ordering: &[u32]) -> Result<Vec<u32>> {
    let mut places = try_filled(0, ordering.len(), PURPOSE)?;
    ordering.iter().zip(0..).for_each(|(&vertex, place)| places[vertex as usize] = place);
    Ok(places)
}

/// The elimination tree, on the places of the vertices (Liu, 1990).
fn parents_of(graph: &Graph, ordering: &[u32]) -> Result<Vec<u32>> {
    let (places, none) = (places_in(ordering)?, || try_filled(NONE, ordering.len(), PURPOSE));
    let (mut parents, mut ancestors) = (none()?, none()?);
    for (&vertex, place) in ordering.iter().zip(0..) {
        for mut earlier in graph.neighbours(vertex).iter().map(|&it| places[it as usize]) {
            while earlier < place {
                let next = std::mem::replace(&mut ancestors[earlier as usize], place);
                if next == NONE {
                    parents[earlier as usize] = place;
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
    // The roots hang on one more vertex, at the end.
    let parent = |place: usize| count.min(parents[place] as usize);
    let mut ends = try_filled(1, count + 1, PURPOSE)?;
    (0..count).for_each(|place| ends[parent(place)] += ends[place]);
    ends[count] -= 1;
    // From the top down, the size of a subtree gives way to the end of the places that are left in it.
    let (mut moved, mut new_ordering, mut new_parents) = (
        try_filled(NONE, count + 1, PURPOSE)?,
        try_filled(0, count, PURPOSE)?,
        try_filled(0, count, PURPOSE)?,
    );
    for place in (0..count).rev() {
        let new = ends[parent(place)] - 1;
        ends[parent(place)] -= std::mem::replace(&mut ends[place], new);
        moved[place] = new;
        (new_ordering[new as usize], new_parents[new as usize]) =
            (ordering[place], moved[parent(place)]);
    }
    Ok((new_ordering, new_parents))
}

/// The front of each vertex alone, without forming the factor's pattern (Gilbert, Ng and Peyton, 1994).
///
/// A row of L is the union of the paths that lead to it in the tree from its earlier neighbours. So its weight
/// is added at each of those, and taken off where two paths meet and above the row itself.
fn shapes_of(graph: &Graph, ordering: &[u32], parents: &[u32]) -> Result<Vec<Shape>> {
    let (count, places) = (ordering.len(), places_in(ordering)?);
    let (mut rows, mut previous) =
        (try_filled(0, count, PURPOSE)?, try_filled(NONE, count, PURPOSE)?);
    let (mut ancestors, mut shapes) =
        (try_filled(NONE, count, PURPOSE)?, try_with_capacity(count, PURPOSE)?);
    for (&vertex, place) in ordering.iter().zip(0..) {
        let later = graph.neighbours(vertex).iter().filter(|&&it| places[it as usize] > place);
        for &row in later.chain([&vertex]) {
            rows[place as usize] += graph.weight(row);
            let earlier = std::mem::replace(&mut previous[row as usize], place);
            if earlier != NONE {
                rows[root_of(&mut ancestors, earlier)] -= graph.weight(row);
            }
        }
        let border = rows[place as usize] - graph.weight(vertex);
        shapes.push(Shape {
            pivots: graph.weight(vertex) as u32,
            border: border as u32,
            children: 0,
        });
        ancestors[place as usize] = parents[place as usize];
        if let Some(rows) = rows.get_mut(parents[place as usize] as usize) {
            *rows += border;
        }
    }
    Ok(shapes)
}

/// Follows the links to their end, and halves the path on the way.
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
