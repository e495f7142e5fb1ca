//! Approximate minimum degree (Amestoy, Davis and Duff, SIAM J. Matrix Anal. Appl. 17, 1996).
//!
//! The elimination is simulated on a quotient graph. A *variable* i is a vertex that remains, and is adjacent to the
//! variables Aᵢ and the elements Eᵢ. An *element* e is an eliminated vertex, and stands for the clique on its variables
//! Lₑ. Each step turns a variable p of the lowest degree into an element, and then bounds the degree of each i in Lₚ by
//!
//!   dᵢ = |Lₚ ∖ i| + min(dᵢ, |Aᵢ ∖ Lₚ| + Σ |Lₑ ∖ Lₚ|), where the sum is over Eᵢ ∖ p.
//!
//! Variables with the same neighbours are merged into a supervariable, and |·| counts the vertices in a set. A vertex
//! of degree d takes about d² steps, so the analysis removes those that are dense in the whole graph first.

use super::NONE;
use super::absorption::AbsorptionTree;
use super::degree_lists::DegreeLists;
use super::graph::Graph;
use crate::error::{Result, try_filled, try_with_capacity};
use crate::factor::assembly::PURPOSE;
use std::ops::Range;

/// The vertices in the order of their elimination.
pub fn minimum_degree(graph: &Graph) -> Result<Vec<u32>> {
    simulate_elimination(graph)?.into_ordering()
}

fn simulate_elimination(graph: &Graph) -> Result<AbsorptionTree> {
    let mut quotient = QuotientGraph::new(graph)?;
    while let Some(pivot) = quotient.by_degree.pop() {
        let remaining = quotient.remaining;
        quotient.form_element(pivot);
        quotient.count_outside(pivot);
        quotient.update_variables(pivot);
        quotient.merge_indistinguishable();
        let border = quotient.finish_element(pivot);
        quotient.tree.push(pivot, remaining - quotient.remaining + border);
    }
    Ok(quotient.tree)
}

/// A variable or an element.
#[derive(Clone, Copy)]
struct Node {
    /// Where its list is: Eᵢ followed by Aᵢ for a variable, and Lₑ for an element. A list may name nodes that are gone.
    start: u32,
    len: u32,
    /// The length of Eᵢ.
    elements: u32,
    /// The number of vertices in a supervariable. It is negated while the variable is in Lₚ, and is zero once the
    /// variable has been merged or eliminated.
    size: i32,
    /// dᵢ for a variable, and |Lₑ| for an element.
    degree: u32,
    /// The next vertex in the circular list of a supervariable.
    next_member: u32,
    /// For an element that meets Lₚ, `QuotientGraph::stamp` plus |Lₑ ∖ Lₚ|. Any lower value is out of date.
    mark: u64,
}

/// The mark of an element whose variables all belong to a later element.
const ABSORBED: u64 = 0;

impl Node {
    fn list(&self) -> Range<usize> {
        self.start as usize..(self.start + self.len) as usize
    }

    fn element_list(&self) -> Range<usize> {
        self.start as usize..(self.start + self.elements) as usize
    }

    fn variable_list(&self) -> Range<usize> {
        self.element_list().end..self.list().end
    }
}

/// A variable of Lₚ in the hash table that finds equal lists.
#[derive(Clone, Copy)]
struct Candidate {
    variable: u32,
    /// The sum of its list.
    hash: u32,
    /// The next candidate in the same bucket.
    next: u32,
}

struct QuotientGraph {
    nodes: Vec<Node>,
    /// The lists of all nodes. The entries from `used` on are free.
    lists: Vec<u32>,
    used: usize,
    by_degree: DegreeLists,
    stamp: u64,
    candidates: Vec<Candidate>,
    buckets: Vec<u32>,
    /// The number of vertices that have not been eliminated.
    remaining: u32,
    tree: AbsorptionTree,
}

impl QuotientGraph {
    fn new(graph: &Graph) -> Result<Self> {
        let (order, used) = (graph.order(), graph.edges());
        // The lists never hold more than the graph, so `order` free entries are enough. More save compactions.
        let capacity = used + used / 5 + order;
        let mut lists = try_with_capacity(capacity, PURPOSE)?;
        lists.extend_from_slice(&graph.neighbours);
        lists.resize(capacity, 0);
        let (mut nodes, mut by_degree) =
            (try_with_capacity(order, PURPOSE)?, DegreeLists::new(order)?);
        for vertex in graph.vertices() {
            let (start, len) = (graph.starts[vertex as usize], graph.edges_of(vertex).len() as u32);
            nodes.push(Node {
                start,
                len,
                elements: 0,
                size: 1,
                degree: len,
                next_member: vertex,
                mark: 1,
            });
            by_degree.insert(vertex, len);
        }
        Ok(Self {
            nodes,
            lists,
            used,
            by_degree,
            stamp: 2,
            candidates: try_with_capacity(order, PURPOSE)?,
            buckets: try_filled(NONE, order.next_power_of_two(), PURPOSE)?,
            remaining: order as u32,
            tree: AbsorptionTree::new(order)?,
        })
    }

    /// Eliminates the vertices of a supervariable in the step of this pivot.
    fn eliminate(&mut self, variable: u32, pivot: u32) {
        self.remaining -= std::mem::take(&mut self.nodes[variable as usize].size).unsigned_abs();
        let mut member = variable;
        while self.tree.pivot_of[member as usize] == NONE {
            self.tree.pivot_of[member as usize] = pivot;
            member = self.nodes[member as usize].next_member;
        }
    }

    /// Forms Lₚ as the union of Aₚ and the elements of Eₚ, which are absorbed.
    fn form_element(&mut self, pivot: u32) {
        self.eliminate(pivot, pivot);
        let Node { elements, degree, .. } = self.nodes[pivot as usize];
        // Without elements, Lₚ is a subset of Aₚ and can overwrite it.
        let is_in_place = elements == 0;
        if !is_in_place && self.used + degree as usize > self.lists.len() {
            self.compact();
        }
        let old = self.nodes[pivot as usize];
        let start = if is_in_place { old.start as usize } else { self.used };
        let (nodes, lists, mut end) = (&mut self.nodes[..], &mut self.lists[..], start);
        for at in old.element_list().start..old.element_list().end + 1 {
            let members = if at < old.element_list().end {
                let element = &mut nodes[lists[at] as usize];
                let members = element.list();
                (element.len, element.mark) = (0, ABSORBED);
                self.tree.parents[lists[at] as usize] = pivot;
                members
            } else {
                old.variable_list()
            };
            for at in members {
                let (variable, node) = (lists[at], &mut nodes[lists[at] as usize]);
                if node.size > 0 {
                    self.by_degree.remove(variable, node.degree);
                    (node.size, lists[end]) = (-node.size, variable);
                    end += 1;
                }
            }
        }
        self.used = self.used.max(end);
        let node = &mut nodes[pivot as usize];
        (node.start, node.len) = (start as u32, (end - start) as u32);
    }

    /// Moves all lists to the front, to reclaim the gaps between them.
    fn compact(&mut self) {
        // The first entry of each list is replaced by the complement of its owner, which has the top bit set.
        for (node, owner) in self.nodes.iter_mut().zip(0u32..).filter(|(node, _)| node.len > 0) {
            node.start = std::mem::replace(&mut self.lists[node.start as usize], !owner);
        }
        let (mut from, end) = (0, std::mem::take(&mut self.used));
        while let Some(gap) =
            self.lists[from..end].iter().position(|entry| entry.leading_ones() > 0)
        {
            from += gap;
            let node = &mut self.nodes[!self.lists[from] as usize];
            self.lists[from] = std::mem::replace(&mut node.start, self.used as u32);
            let len = node.len as usize;
            self.lists.copy_within(from..from + len, self.used);
            (from, self.used) = (from + len, self.used + len);
        }
    }

    /// Marks each element that meets Lₚ with |Lₑ ∖ Lₚ|.
    fn count_outside(&mut self, pivot: u32) {
        let (nodes, lists, stamp) = (&mut self.nodes[..], &self.lists[..], self.stamp);
        for &variable in &lists[nodes[pivot as usize].list()] {
            let variable = &nodes[variable as usize];
            let size = u64::from(variable.size.unsigned_abs());
            for &element in &lists[variable.element_list()] {
                let element = &mut nodes[element as usize];
                if element.mark >= stamp {
                    element.mark -= size;
                } else if element.mark != ABSORBED {
                    element.mark = stamp + u64::from(element.degree) - size;
                }
            }
        }
    }

    /// For each i in Lₚ, removes from its list what p now covers, adds p, and bounds its degree outside Lₚ.
    fn update_variables(&mut self, pivot: u32) {
        for at in self.nodes[pivot as usize].list() {
            let variable = self.lists[at];
            let (old, nodes) = (self.nodes[variable as usize], &mut self.nodes[..]);
            let list = &mut self.lists[old.list()];
            let (mut len, mut outside, mut hash) = (0, 0, 0u32);
            for at in 0..old.elements as usize {
                let (element, node) = (list[at], &mut nodes[list[at] as usize]);
                if node.mark > self.stamp {
                    (outside, hash) =
                        (outside + node.mark - self.stamp, hash.wrapping_add(element));
                    list[len] = element;
                    len += 1;
                } else if node.mark != ABSORBED {
                    // Lₑ is a subset of Lₚ (aggressive absorption).
                    (node.len, node.mark) = (0, ABSORBED);
                    self.tree.parents[element as usize] = pivot;
                }
            }
            let elements = len;
            for at in old.elements as usize..list.len() {
                let (neighbour, size) = (list[at], nodes[list[at] as usize].size);
                if size > 0 {
                    (outside, hash) = (outside + size as u64, hash.wrapping_add(neighbour));
                    list[len] = neighbour;
                    len += 1;
                }
            }
            let node = &mut nodes[variable as usize];
            if len == 0 {
                // Its only neighbours are in Lₚ, so it is eliminated with p (mass elimination).
                node.len = 0;
                self.eliminate(variable, pivot);
                continue;
            }
            // There is room for p, because the list has lost either the variable p or an element of Eₚ.
            list[len] = list[elements];
            list[elements] = list[0];
            list[0] = pivot;
            (node.len, node.elements) = (len as u32 + 1, elements as u32 + 1);
            node.degree = outside.min(old.degree.into()) as u32;
            self.candidates.push(Candidate { variable, hash, next: NONE });
        }
        // This puts every mark out of date.
        self.stamp += self.nodes.len() as u64;
    }

    /// Merges the variables of Lₚ that have the same list.
    fn merge_indistinguishable(&mut self) {
        // A table that is only as large as it need be stays in cache.
        let slots = (2 * self.candidates.len()).next_power_of_two().min(self.buckets.len());
        for at in (0..self.candidates.len()).rev() {
            let Candidate { variable, hash, .. } = self.candidates[at];
            let slot = ((u64::from(hash.wrapping_mul(0x9E37_79B9)) * slots as u64) >> 32) as usize;
            let mut next = self.buckets[slot];
            while let Some(&other) = self.candidates.get(next as usize) {
                if other.hash == hash && self.have_same_list(other.variable, variable) {
                    self.merge(other.variable, variable);
                    break;
                }
                next = other.next;
            }
            if next == NONE {
                self.candidates[at].next = std::mem::replace(&mut self.buckets[slot], at as u32);
            }
        }
        self.buckets[..slots].fill(NONE);
        self.candidates.clear();
    }

    /// The order within a list is arbitrary, so the nodes of one list are marked, and then looked up from the other.
    fn have_same_list(&mut self, first: u32, second: u32) -> bool {
        let (first, second) = (self.nodes[first as usize], self.nodes[second as usize]);
        if (first.len, first.elements) != (second.len, second.elements) {
            return false;
        }
        let (nodes, stamp) = (&mut self.nodes[..], self.stamp);
        self.stamp += 1;
        self.lists[first.list()].iter().for_each(|&node| nodes[node as usize].mark = stamp);
        self.lists[second.list()].iter().all(|&node| nodes[node as usize].mark == stamp)
    }

    fn merge(&mut self, kept: u32, merged: u32) {
        let nodes = self.nodes.get_disjoint_mut([kept as usize, merged as usize]);
        let [kept, merged] = nodes.expect("a variable is a candidate only once");
        kept.size += std::mem::take(&mut merged.size);
        merged.len = 0;
        std::mem::swap(&mut kept.next_member, &mut merged.next_member);
    }

    /// Completes the degrees of the variables that are left in Lₚ, drops the others from it, and returns |Lₚ|.
    fn finish_element(&mut self, pivot: u32) -> u32 {
        let nodes = &mut self.nodes[..];
        let list = &mut self.lists[nodes[pivot as usize].list()];
        let total: u32 = list.iter().map(|&it| nodes[it as usize].size.unsigned_abs()).sum();
        let mut len = 0;
        for at in 0..list.len() {
            let (variable, node) = (list[at], &mut nodes[list[at] as usize]);
            if node.size < 0 {
                node.size = -node.size;
                node.degree = (node.degree + total).min(self.remaining) - node.size as u32;
                self.by_degree.insert(variable, node.degree);
                list[len] = variable;
                len += 1;
            }
        }
        let node = &mut nodes[pivot as usize];
        if node.list().end == self.used {
            self.used = node.start as usize + len;
        }
        (node.len, node.degree) = (len as u32, total);
        total
    }
}
