//! The systems that one round solves together.

use crate::problem::System;

pub struct Batch {
    /// The indices of the systems, ascending.
    pub systems: Vec<usize>,
    /// For each system, the source of which its residual is a multiple.
    pub source_of: Vec<usize>,
    /// For each source, the first system that has it.
    pub sources: Vec<usize>,
    /// The columns of b that the systems have.
    pub columns: Vec<usize>,
}

impl Batch {
    /// Systems share a source only as long as they start from zero.
    pub fn new<T>(all: &[System<T>], mut systems: Vec<usize>) -> Self {
        systems.sort_unstable();
        let (mut source_of, mut sources) = (Vec::new(), Vec::<usize>::new());
        for &index in &systems {
            let is_shared = |&first: &usize| {
                !all[index].standing.started && all[first].source.column == all[index].source.column
            };
            let known = sources.iter().position(is_shared);
            source_of.push(known.unwrap_or(sources.len()));
            sources.extend(known.is_none().then_some(index));
        }
        let mut columns: Vec<usize> = systems.iter().map(|&index| all[index].rhs).collect();
        columns.dedup();
        Self { systems, source_of, sources, columns }
    }
}
