//! Groups the open systems into batches.

use super::family::Family;
use crate::scalar::Scalar;
use std::collections::HashSet;

/// The most systems in a batch whose residuals drift apart.
pub const MOST_SYSTEMS: usize = 32;
/// With this many shifts a source, staying collinear beats recycling from earlier solves.
const SHIFTS_A_SOURCE: f64 = 1.5;

/// Systems that are solved together.
#[derive(Clone, Default)]
pub struct Batch {
    pub systems: Vec<usize>,
    /// For each system, which of the batch's sources its residual is a multiple of.
    pub source_of: Vec<usize>,
    /// For each source, the first system that has it.
    pub sources: Vec<usize>,
}

impl Batch {
    /// The first open system and those that can go with it, within the limits.
    pub fn gather<T: Scalar>(
        family: &Family<T>,
        first: usize,
        sources: usize,
        systems: usize,
    ) -> Self {
        let route = family.members[first].route;
        let (mut batch, mut origins) = (Self::default(), Vec::new());
        for index in family.open_systems().filter(|&index| family.members[index].route == route) {
            // Residuals that have drifted apart from one right-hand side still have much in common.
            let origin = family.members[index].source.0;
            let known = origins.iter().position(|&other| other == origin);
            let systems = if route.fresh { systems } else { systems.min(MOST_SYSTEMS) };
            if batch.systems.len() < systems && (known.is_some() || origins.len() < sources) {
                origins.extend(known.is_none().then_some(origin));
                let shared = known.filter(|_| route.fresh);
                batch.source_of.push(shared.unwrap_or(batch.sources.len()));
                batch.sources.extend(shared.is_none().then_some(index));
                batch.systems.push(index);
            }
        }
        batch
    }

    /// Whether its sources have several different shifts each.
    pub fn is_multishift<T: Scalar>(&self, family: &Family<T>) -> bool {
        let pairs = self.systems.iter().zip(&self.source_of);
        let distinct: HashSet<_> = pairs
            .map(|(&index, source)| (source, bytemuck::bytes_of(&family.members[index].shift)))
            .collect();
        distinct.len() as f64 >= SHIFTS_A_SOURCE * self.sources.len() as f64
    }
}
