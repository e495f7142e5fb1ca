//! The limits on matvecs and cycles.

use crate::kernels::Context;
use crate::problem::Description;

/// The budget that `max_matvecs=auto` allows for each system.
const MATVECS_PER_SYSTEM: u64 = 100_000;

/// The work that a solve may still do, counted in columns of the solver's scalar type. Applications of the shifted
/// inverse count as matvecs.
#[derive(Clone, Copy)]
pub struct Budget<'a> {
    context: &'a Context<'a>,
    matvecs: u64,
    cycles: Option<u64>,
    /// The maximum number of matvecs per column: two for a real callback in a complex solver, and otherwise one.
    matvecs_per_column: u64,
}

impl<'a> Budget<'a> {
    pub fn new(context: &'a Context<'a>, description: &Description, systems: usize) -> Self {
        let (options, matvecs_per_column) =
            (description.options, 1 + u64::from(description.real_callback));
        // One call may run several solves. An explicit `max_matvecs` covers all of them, whereas the default applies to
        // each solve separately.
        let used = context.counts().matvecs + context.counts().inverted;
        let matvecs = options
            .max_matvecs
            .unwrap_or(used + MATVECS_PER_SYSTEM * matvecs_per_column * systems as u64);
        Self { context, matvecs, cycles: options.max_cycles, matvecs_per_column }
    }

    /// The number of matvecs so far.
    pub fn used(&self) -> u64 {
        let counts = self.context.counts();
        counts.matvecs + counts.inverted
    }

    pub fn remaining(&self) -> u64 {
        self.matvecs.saturating_sub(self.used()) / self.matvecs_per_column
    }

    /// The budget with at most this many more matvecs.
    pub fn capped(&self, matvecs: u64) -> Self {
        Self { matvecs: self.matvecs.min(self.used().saturating_add(matvecs)), ..*self }
    }

    /// The budget that is left after this many columns have been reserved.
    pub fn reserving(&self, columns: u64) -> Self {
        Self { matvecs: self.matvecs.saturating_sub(columns * self.matvecs_per_column), ..*self }
    }

    /// The budget for a round's iteration. It reserves `recovery` matvecs to recover the solutions, and `checks`
    /// matvecs to check them. The checks run `block` at a time, and get at most half of what the recovery leaves.
    pub fn for_iteration(&self, recovery: u64, checks: u64, block: u64) -> Self {
        let half = self.remaining().saturating_sub(recovery) / 2;
        self.reserving(recovery + if checks <= half { checks } else { half - half % block })
    }

    /// Whether a cycle of this many directions, at `cost` each, would be the last.
    pub fn is_last_cycle(&self, directions: usize, cost: u64) -> bool {
        self.affordable(cost) <= directions || self.cycles == Some(self.context.counts().cycles + 1)
    }

    /// The number of directions, at `cost` each, that a further cycle may take.
    pub fn cycle_allowance(&self, cost: u64) -> usize {
        let has_cycles = self.cycles.is_none_or(|most| self.context.counts().cycles < most);
        if has_cycles { self.affordable(cost) } else { 0 }
    }

    /// The number of columns, at `cost` each, that the remaining matvecs allow. This ignores the limit on cycles.
    pub fn affordable(&self, cost: u64) -> usize {
        usize::try_from(self.remaining() / cost).unwrap_or(usize::MAX)
    }
}
