//! Finds a light set of vertices that cuts a graph in two, by the multilevel method (Karypis and Kumar, 1998).
//!
//! The graph is coarsened until a few trials find a good separator. On the way back, each level improves it by
//! moving vertices out of it, which pulls their neighbours in (Fiduccia and Mattheyses, 1982).

use super::coarsening::{Level, coarsen};
use super::graph::Graph;
use super::heap::Heap;
use crate::error::{Result, try_filled, try_with_capacity};
use crate::factor::assembly::PURPOSE;
use crate::kernels::Team;

/// The side of the vertices in the separator. The other two are 0 and 1.
pub const SEPARATOR: u8 = 2;
/// Coarsening ends at this many vertices, where this many separators are tried.
const COARSEST: usize = 100;
const TRIALS: usize = 3;
/// The largest share of the weight that one side may take. Some imbalance allows a lighter separator.
const LARGEST_SIDE: f64 = 0.6;
/// The most passes over one level.
const MOST_PASSES: u8 = 10;
/// A pass ends after this many moves without a gain: for each vertex of the separator, and at most.
const PATIENCE: [usize; 2] = [3, 300];

/// The side of each vertex.
pub fn separate(team: &Team, graph: &Graph) -> Result<Vec<u8>> {
    let total: i64 = graph.vertices().map(|vertex| graph.weight(vertex)).sum();
    let mut levels: Vec<Level> = Vec::new();
    loop {
        team.check()?;
        let finer = levels.last().map_or(graph, |level| &level.graph);
        if finer.order() <= COARSEST {
            break;
        }
        let strengths = levels.last().map(|level| &level.strengths[..]);
        let level = coarsen(finer, strengths, 2 * total / COARSEST as i64)?;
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
    while let Some(Level { joined, .. }) = levels.pop() {
        team.check()?;
        let mut finer = try_with_capacity(joined.len(), PURPOSE)?;
        finer.extend(joined.iter().map(|&vertex| sides[vertex as usize]));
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
        // When a component is used up, another one begins.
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
    /// The most that a side may weigh.
    heaviest: i64,
    /// The weights of the two sides and of the separator.
    weights: [i64; 3],
    separator: Vec<u32>,
    /// The separator's vertices, by the weight that it would lose if each left.
    gains: Heap<i64>,
    /// The changes of this pass: a vertex, and the side that it has left.
    moves: Vec<(u32, u8)>,
}

impl Refiner {
    fn new(order: usize, total: i64) -> Result<Self> {
        Ok(Self {
            heaviest: (LARGEST_SIDE * total as f64) as i64,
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

    /// Moves the separator to each side in turn while that helps, and returns its cost.
    fn refine(&mut self, graph: &Graph, sides: &mut [u8]) -> (i64, i64) {
        self.weights = [0; 3];
        self.separator.clear();
        for (vertex, &side) in graph.vertices().zip(&*sides) {
            self.weights[usize::from(side)] += graph.weight(vertex);
            self.separator.extend((side == SEPARATOR).then_some(vertex));
        }
        let (lighter, mut failures) = (u8::from(self.weights[1] < self.weights[0]), 0);
        for pass in 0..MOST_PASSES {
            let before = self.weights[2];
            self.enlarge(graph, sides, (lighter + pass) % 2);
            failures = if self.weights[2] < before { 0 } else { failures + 1 };
            if failures == 2 {
                break;
            }
        }
        self.cost()
    }

    /// Moves vertices to the side `to`, the best first and also at a loss, and returns to the best state.
    fn enlarge(&mut self, graph: &Graph, sides: &mut [u8], to: u8) {
        let from = 1 - to;
        for &vertex in &self.separator {
            let pulled = graph.neighbours(vertex).iter();
            let pulled = pulled.map(|&it| graph.weight(it) * i64::from(sides[it as usize] == from));
            self.gains.raise(vertex, graph.weight(vertex) - pulled.sum::<i64>());
        }
        let patience = PATIENCE[1].min(PATIENCE[0] * self.separator.len());
        let (mut best, mut kept, mut fruitless) = (self.cost(), 0, 0);
        while let Some((_, vertex)) = self.gains.pop() {
            if self.weights[usize::from(to)] + graph.weight(vertex) > self.heaviest
                || fruitless > patience
            {
                break;
            }
            let left = self.shift(graph, sides, vertex, to);
            self.moves.push((vertex, left));
            for &pulled in graph.neighbours(vertex) {
                if sides[pulled as usize] == from {
                    self.pull(graph, sides, pulled);
                }
            }
            fruitless += 1;
            if self.cost() < best {
                (best, kept, fruitless) = (self.cost(), self.moves.len(), 0);
            }
        }
        self.gains.clear();
        for at in (kept..self.moves.len()).rev() {
            self.shift(graph, sides, self.moves[at].0, self.moves[at].1);
        }
        let pulled = self.moves.drain(..).take(kept).filter(|&(_, left)| left == from);
        self.separator.extend(pulled.map(|(vertex, _)| vertex));
        self.separator.retain(|&vertex| sides[vertex as usize] == SEPARATOR);
    }

    /// Takes a vertex into the separator, and updates the gains.
    fn pull(&mut self, graph: &Graph, sides: &mut [u8], vertex: u32) {
        let (from, weight) = (self.shift(graph, sides, vertex, SEPARATOR), graph.weight(vertex));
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

    /// Puts a vertex on a side, and returns the side that it has left.
    fn shift(&mut self, graph: &Graph, sides: &mut [u8], vertex: u32, to: u8) -> u8 {
        let from = std::mem::replace(&mut sides[vertex as usize], to);
        self.weights[usize::from(from)] -= graph.weight(vertex);
        self.weights[usize::from(to)] += graph.weight(vertex);
        from
    }
}
