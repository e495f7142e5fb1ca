//! What the iterations of a round are given, and what they hand back.

use super::family::{Member, scale_of};
use crate::krylov::System;
use crate::operator::Transform;
use crate::scalar::Scalar;

/// A residual has made progress once it falls below this share of where it last did.
const PROGRESS: f64 = 0.999;

/// How a system left the iteration.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum End {
    /// It had not when the iteration was cut short.
    Interrupted,
    /// The recurrence met the tolerance.
    Converged,
    /// It stopped improving, or no longer fitted the method.
    Stalled,
}

/// One system during a round, whose residual starts as `factor` times a source of norm one.
pub struct Iterate<T> {
    pub system: System<T>,
    pub factor: T,
    pub end: End,
    /// The least residual norm that the recurrence has reached.
    pub best: f64,
    /// Whether stalling ends it. With no tolerance at all, only a budget does.
    may_stall: bool,
    /// The norm at the last progress, and the cycles before and since.
    reference: f64,
    cycles: usize,
    idle: usize,
}

impl<T: Scalar> Iterate<T> {
    /// For a system as it stands, on the operator that `transform` makes if there is one.
    pub fn new(member: &Member<T>, source: usize, transform: Option<&dyn Transform<T>>) -> Self {
        let scale = scale_of(member.residual);
        let aim = match member.reach {
            None => 0.99 * member.tolerance / scale,
            // A recurrence that has parted from the truth is not followed much further than that.
            Some(reach) => f64::max(0.5 * member.tolerance / scale, 0.3 * reach.min(0.1)),
        };
        // Far below rounding the true residual must have its say; with no tolerance it has none.
        let may_stall = member.tolerance > 0.0;
        let tolerance = aim.max(if may_stall { T::EPSILON / 4.0 } else { 1e-250 });
        let shift = transform.map_or(member.shift, |transform| transform.shift(member.shift));
        Self {
            system: System { shift, tolerance, source },
            factor: if member.route.fresh { member.source.1 } else { T::ONE },
            end: End::Interrupted,
            best: member.residual / scale,
            may_stall,
            reference: member.residual / scale,
            cycles: 0,
            idle: 0,
        }
    }

    /// Notes a cycle's residual norm. A system stalls after `patience` cycles without progress, or
    /// after a quarter of all so far, since a long solve has long plateaus.
    pub fn record(&mut self, norm: f64, patience: usize) {
        self.best = self.best.min(norm);
        self.cycles += 1;
        self.idle += 1;
        if norm < PROGRESS * self.reference {
            (self.reference, self.idle) = (norm, 0);
        }
        let diverged = norm.is_nan() || norm > 1e12 * self.best;
        if norm <= self.system.tolerance {
            self.end = End::Converged;
        } else if diverged || (self.may_stall && self.idle >= patience.max(self.cycles / 4)) {
            self.end = End::Stalled;
        }
    }

    /// Whether any cycle has worked on it.
    pub fn has_moved(&self) -> bool {
        self.cycles > 0
    }

    /// Starts the wait for progress afresh.
    pub fn reprieve(&mut self) {
        self.idle = 0;
    }
}
