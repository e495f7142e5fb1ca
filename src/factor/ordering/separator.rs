//! Finds a vertex separator of small weight by the multilevel method (Karypis and Kumar, 1998).
//!
//! The graph is coarsened until it is small enough for a few trials to find a good separator. The separator is then
//! projected back and refined on each level. Refinement moves a vertex from the separator to one side, which brings its
//! neighbours on the other side into the separator (Fiduccia and Mattheyses, 1982).

use super::coarsening::{Level, coarsen};
use super::graph::Graph;
use super::heap::Heap;
use crate::error::{Result, try_filled, try_with_capacity};
use crate::factor::assembly::PURPOSE;
use crate::kernels::Team;

/// The label of the vertices in the separator. The two sides have the labels 0 and 1.
pub const SEPARATOR: u8 = 2;
/// Coarsening stops at this many vertices.
const COARSEST: usize = 100;
/// The number of separators that are tried on the coarsest graph.
const TRIALS: usize = 3;
/// The largest fraction of the total weight that one side may have. Some imbalance allows a smaller separator.
const MAX_SIDE_FRACTION: f64 = 0.6;
/// The maximum number of refinement passes on one level.
const MAX_PASSES: u8 = 10;
/// A pass ends after this many moves without improvement: the first number per separator vertex, but at most the second
/// number in all.
const MAX_IDLE_MOVES: [usize; 2] = [3, 300];

/// Returns the label of each vertex: 0, 1 or [`SEPARATOR`].
pub fn separate(team: &Team, graph: &Graph) -> Result<Vec<u8>> {
    let total: i64 = graph.vertices().map(|vertex| graph.weight(vertex)).sum();
    let mut levels: Vec<Level> = Vec::new();
    loop {
        team.check()?;
        let finer = levels.last().map_or(graph, |level| &level.graph);
        if finer.order() <= COARSEST {
            break;
        }
        let edge_weights = levels.last().map(|level| &level.edge_weights[..]);
        let level = coarsen(finer, edge_weights, 2 * total / COARSEST as i64)?;
        if 10 * level.graph.order() > 9 * finer.order() {
            break;
        }
        levels.push(level);
    }
    let mut refiner = Refiner::new(graph.order(), total)?;
    let coarsest = levels.last().map_or(graph, |level| &level.graph);
    let mut best: Option<((i64, i64), Vec<u8>)> = None;
    for trial in 0..TRIALS {
        let mut sides = grow(coarsest, (trial * coarsest.order() / TRIALS) as u32, total)?;
        let cost = refiner.refine(coarsest, &mut sides);
        if best.as_ref().is_none_or(|best| cost < best.0) {
            best = Some((cost, sides));
        }
    }
    let mut sides = best.expect("there is a trial").1;
    while let Some(Level { coarse_vertices, .. }) = levels.pop() {
        team.check()?;
        let mut finer = try_with_capacity(coarse_vertices.len(), PURPOSE)?;
        finer.extend(coarse_vertices.iter().map(|&vertex| sides[vertex as usize]));
        sides = finer;
        refiner.refine(levels.last().map_or(graph, |level| &level.graph), &mut sides);
    }
    Ok(sides)
}

/// Grows side 0 from a seed, breadth first, until it balances side 1. The separator is the frontier.
fn grow(graph: &Graph, seed: u32, total: i64) -> Result<Vec<u8>> {
    let mut sides = try_filled(1, graph.order(), PURPOSE)?;
    let mut queue = try_with_capacity(graph.order(), PURPOSE)?;
    let (mut seeds, mut weights) = ((seed..graph.order() as u32).chain(0..seed), [0, total]);
    let mut next = 0;
    while weights[0] < weights[1] {
        // When a connected component is exhausted, the search continues from a new seed.
        let reached = match queue.get(next) {
            Some(&vertex) => {
                (sides[vertex as usize], next) = (0, next + 1);
                weights[0] += graph.weight(vertex);
                graph.neighbours(vertex)
            }
            None => &[seeds.find(|&it| sides[it as usize] == 1).expect("side 1 has weight")],
        };
        for &vertex in reached {
            if sides[vertex as usize] == 1 {
                sides[vertex as usize] = SEPARATOR;
                weights[1] -= graph.weight(vertex);
                queue.push(vertex);
            }
        }
    }
    Ok(sides)
}

/// Improves separators.
struct Refiner {
    /// The maximum weight of a side.
    max_side_weight: i64,
    /// The weights of the two sides and of the separator.
    weights: [i64; 3],
    separator: Vec<u32>,
    /// The separator's vertices, keyed by how much the separator's weight would fall if that vertex were moved out.
    gains: Heap<i64>,
    /// The moves of this pass, each with the vertex and its previous side.
    moves: Vec<(u32, u8)>,
}

impl Refiner {
    fn new(order: usize, total: i64) -> Result<Self> {
        Ok(Self {
            max_side_weight: (MAX_SIDE_FRACTION * total as f64) as i64,
            weights: [0; 3],
            separator: try_with_capacity(order, PURPOSE)?,
            gains: Heap::new(order)?,
            moves: try_with_capacity(2 * order, PURPOSE)?,
        })
    }

    /// The weight of the separator, and then the imbalance.
    fn cost(&self) -> (i64, i64) {
        (self.weights[2], (self.weights[0] - self.weights[1]).abs())
    }

    /// Enlarges the two sides alternately for as long as that shrinks the separator, and returns the final cost.
    fn refine(&mut self, graph: &Graph, sides: &mut [u8]) -> (i64, i64) {
        self.weights = [0; 3];
        self.separator.clear();
        for (vertex, &side) in graph.vertices().zip(&*sides) {
            self.weights[usize::from(side)] += graph.weight(vertex);
            self.separator.extend((side == SEPARATOR).then_some(vertex));
        }
        let (lighter, mut failures) = (u8::from(self.weights[1] < self.weights[0]), 0);
        for pass in 0..MAX_PASSES {
            let before = self.weights[2];
            self.enlarge(graph, sides, (lighter + pass) % 2);
            failures = if self.weights[2] < before { 0 } else { failures + 1 };
            if failures == 2 {
                break;
            }
        }
        self.cost()
    }

    /// Moves separator vertices to the side `to` in order of gain, even if the gain is negative. Then undoes the moves
    /// that came after the best state.
    fn enlarge(&mut self, graph: &Graph, sides: &mut [u8], to: u8) {
        let from = 1 - to;
        for &vertex in &self.separator {
            let pulled = graph.neighbours(vertex).iter();
            let pulled = pulled.map(|&it| graph.weight(it) * i64::from(sides[it as usize] == from));
            self.gains.raise(vertex, graph.weight(vertex) - pulled.sum::<i64>());
        }
        let max_idle_moves = MAX_IDLE_MOVES[1].min(MAX_IDLE_MOVES[0] * self.separator.len());
        let (mut best, mut kept, mut idle_moves) = (self.cost(), 0, 0);
        while let Some((_, vertex)) = self.gains.pop() {
            if self.weights[usize::from(to)] + graph.weight(vertex) > self.max_side_weight
                || idle_moves > max_idle_moves
            {
                break;
            }
            let previous = self.move_to(graph, sides, vertex, to);
            self.moves.push((vertex, previous));
            for &pulled in graph.neighbours(vertex) {
                if sides[pulled as usize] == from {
                    self.pull(graph, sides, pulled);
                }
            }
            idle_moves += 1;
            if self.cost() < best {
                (best, kept, idle_moves) = (self.cost(), self.moves.len(), 0);
            }
        }
        self.gains.clear();
        for at in (kept..self.moves.len()).rev() {
            self.move_to(graph, sides, self.moves[at].0, self.moves[at].1);
        }
        let pulled = self.moves.drain(..).take(kept).filter(|&(_, previous)| previous == from);
        self.separator.extend(pulled.map(|(vertex, _)| vertex));
        self.separator.retain(|&vertex| sides[vertex as usize] == SEPARATOR);
    }

    /// Takes a vertex into the separator, and updates the gains.
    fn pull(&mut self, graph: &Graph, sides: &mut [u8], vertex: u32) {
        let (from, weight) = (self.move_to(graph, sides, vertex, SEPARATOR), graph.weight(vertex));
        self.moves.push((vertex, from));
        let mut gain = weight;
        for &other in graph.neighbours(vertex) {
            gain -= graph.weight(other) * i64::from(sides[other as usize] == from);
            if let Some(key) = self.gains.key(other) {
                self.gains.raise(other, key + weight);
            }
        }
        self.gains.raise(vertex, gain);
    }

    /// Moves a vertex to a side, and returns its previous side.
    fn move_to(&mut self, graph: &Graph, sides: &mut [u8], vertex: u32, to: u8) -> u8 {
        let from = std::mem::replace(&mut sides[vertex as usize], to);
        self.weights[usize::from(from)] -= graph.weight(vertex);
        self.weights[usize::from(to)] += graph.weight(vertex);
        from
    }
}
