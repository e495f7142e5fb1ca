//! The limits on matvecs and cycles.

use crate::kernels::Context;
use crate::problem::Description;

/// The budget that `max_matvecs=auto` allows for each system.
const MATVECS_PER_SYSTEM: u64 = 100_000;

/// What a solve may still use, counted in columns of the solver's type. Applications of the shifted
/// inverse count as matvecs.
#[derive(Clone, Copy)]
pub struct Budget<'a> {
    context: &'a Context<'a>,
    matvecs: u64,
    cycles: Option<u64>,
    /// The most matvecs that one column takes.
    unit: u64,
}

impl<'a> Budget<'a> {
    pub fn new(context: &'a Context<'a>, description: &Description, systems: usize) -> Self {
        let (options, unit) = (description.options, 1 + u64::from(description.real_callback));
        // A call may make several solves. A named budget covers them all, and the default one each.
        let used = context.counts().matvecs + context.counts().inverted;
        let matvecs =
            options.max_matvecs.unwrap_or(used + MATVECS_PER_SYSTEM * unit * systems as u64);
        Self { context, matvecs, cycles: options.max_cycles, unit }
    }

    /// The matvecs so far.
    pub fn used(&self) -> u64 {
        let counts = self.context.counts();
        counts.matvecs + counts.inverted
    }

    pub fn remaining(&self) -> u64 {
        self.matvecs.saturating_sub(self.used()) / self.unit
    }

    /// The budget with at most this many more matvecs.
    pub fn capped(&self, matvecs: u64) -> Self {
        Self { matvecs: self.matvecs.min(self.used().saturating_add(matvecs)), ..*self }
    }

    /// The budget with this many columns held back.
    pub fn less(&self, columns: u64) -> Self {
        Self { matvecs: self.matvecs.saturating_sub(columns * self.unit), ..*self }
    }

    /// The share of a round's iteration. It holds back the matvecs that recover the solutions. It also
    /// holds back those that check them, `block` at a time, but no more than half of the rest.
    pub fn for_iteration(&self, recovery: u64, checks: u64, block: u64) -> Self {
        let half = self.remaining().saturating_sub(recovery) / 2;
        self.less(recovery + if checks <= half { checks } else { half - half % block })
    }

    /// Whether a cycle of this many directions, at `cost` each, would be the last.
    pub fn ends_within(&self, directions: usize, cost: u64) -> bool {
        self.affordable(cost) <= directions || self.cycles == Some(self.context.counts().cycles + 1)
    }

    /// The number of directions, at `cost` each, that a further cycle may take.
    pub fn allowance(&self, cost: u64) -> usize {
        let has_cycles = self.cycles.is_none_or(|most| self.context.counts().cycles < most);
        if has_cycles { self.affordable(cost) } else { 0 }
    }

    /// The same, whether or not a further cycle is allowed.
    pub fn affordable(&self, cost: u64) -> usize {
        usize::try_from(self.remaining() / cost).unwrap_or(usize::MAX)
    }
}
