//! Residual replacement (as in van der Vorst and Ye, 2000), by which a basis in single precision reaches a
//! tolerance in double.
//!
//! Such a basis represents AZ only to within ε‖A‖, so a gap of about ε‖A + σM‖‖Δx‖ opens between the recurrence's
//! residual and the true one. The corrections are summed in double precision, and at a restart
//!
//! ```text
//! rᵢ ← bᵢ − (A + σᵢM)xᵢ        with the operator in double precision
//! ```
//!
//! closes the gap at the cost of one matvec. The recycle space and the last steps are kept, so this restart loses no
//! more than any other. Each replacement also measures the gap, which improves the next estimate.

use super::interface::Job;
use super::iterate::{Iterate, State};
use crate::error::Result;
use crate::kernels::{Phase, norms, scale, scale_add};
use crate::krylov::CycleOutput;
use crate::krylov::dense::{norm, padded};
use crate::problem::scale_of;
use crate::scalar::{Precision, Scalar};

/// The lower limit on the estimate of gap/(‖A + σM‖‖Δx‖). On the gallery's problems this ratio is 0.03ε to 2ε until a
/// restart has rounded the recycle space, and up to 8ε afterwards.
const MIN_GAP_RATIO: f64 = 4.0 * Precision::Single.epsilon();
/// The relative gap of a segment may be this many times that of the previous segment, because the residual becomes
/// concentrated in the slow modes.
const GAP_GROWTH: f64 = 10.0;
/// A gap of up to this fraction of the tolerance is offset by a lower target. The squares of the gap and the residual
/// add.
const TOLERATED_GAP: f64 = 0.4;
/// Single precision gains too little if the gap exceeds this fraction of the residual at the start of a segment.
const MAX_RELATIVE_GAP: f64 = 0.02;

/// The part of a system's iteration since its true residual was last computed.
#[derive(Clone, Copy)]
struct Segment {
    /// The residual norm at the start of the segment, and after the last cycle.
    start: f64,
    latest: f64,
    /// An estimate of ‖A + σM‖‖Δx‖.
    update_size: f64,
    /// The estimated gap per unit of `update_size`.
    gap_ratio: f64,
    /// Whether the residual is to be replaced at the next restart.
    due: bool,
}

impl Segment {
    fn new(start: f64, gap_ratio: f64) -> Self {
        Self { start, latest: start, update_size: 0.0, gap_ratio, due: false }
    }

    fn gap(&self) -> f64 {
        self.gap_ratio * self.update_size.max(self.start)
    }
}

/// The current segment of each system of a round.
pub struct ResidualReplacement(Vec<Segment>);

impl ResidualReplacement {
    pub fn new<T>(iterates: &[Iterate<T>]) -> Self {
        Self(iterates.iter().map(|iterate| Segment::new(iterate.best, MIN_GAP_RATIO)).collect())
    }

    /// The residual norm at which a cycle should stop. The recurrence is meaningless below the gap.
    pub fn target(&self, at: usize, tolerance: f64) -> f64 {
        let gap = self.0[at].gap();
        gap.max(tolerance * (1.0 - (gap / tolerance).min(TOLERATED_GAP).powi(2)).sqrt())
    }

    /// Records a cycle that added `update_size` to ‖A + σM‖‖Δx‖ and ended with this recurrence `norm`. Returns an
    /// estimate of the true residual norm.
    pub fn record(&mut self, at: usize, tolerance: f64, update_size: f64, norm: f64) -> f64 {
        let (target, segment) = (self.target(at, tolerance), &mut self.0[at]);
        segment.update_size = segment.update_size.hypot(update_size);
        let (gap, before) = (segment.gap(), std::mem::replace(&mut segment.latest, norm));
        let (next, is_harmful) = (norm * norm / before, gap > TOLERATED_GAP * tolerance);
        // An early replacement disturbs convergence least, so replace as soon as one more segment can reach the
        // tolerance.
        let can_finish = GAP_GROWTH * norm * gap / segment.start <= TOLERATED_GAP * tolerance;
        segment.due = is_harmful && (can_finish || norm <= target || next <= gap);
        if is_harmful { norm.hypot(gap).max(1.001 * tolerance) } else { norm.hypot(gap) }
    }

    /// Whether a system is still far from its target. If its cycle nevertheless ended early, rounding errors have
    /// produced a spurious null vector that seems to solve the system at once, and every cycle would end that way.
    pub fn is_far_from_target<T>(&self, at: usize, iterate: &Iterate<T>) -> bool {
        iterate.latest > 2.0 * self.target(at, iterate.system.tolerance)
    }

    /// Replaces the residuals that are due, in the output of a cycle on the `active` systems. If single precision has
    /// failed for one system, this stops all of them, so that they continue together in full precision.
    pub fn apply<T: Scalar>(
        &mut self,
        job: &mut Job<T>,
        active: &[usize],
        output: &mut CycleOutput<T>,
    ) -> Result<()> {
        let is_due = |&(_, at): &(usize, usize)| self.0[at].due && job.iterates[at].is_running();
        let due: Vec<_> = active.iter().copied().enumerate().filter(is_due).collect();
        if !self.has_failed() && job.budget.affordable(job.pencil.cost) >= due.len() {
            for block in due.chunks(job.plan.sizes.block) {
                self.replace(job, block, output)?;
            }
        }
        let has_stalled = |it: &Iterate<T>| matches!(it.state, State::Stalled | State::Singular);
        if self.has_failed() || job.iterates.iter().any(has_stalled) {
            job.iterates.iter_mut().for_each(|iterate| iterate.end_with(State::Stalled));
        }
        Ok(())
    }

    fn has_failed(&self) -> bool {
        self.0.iter().any(|segment| segment.gap() > MAX_RELATIVE_GAP * segment.start)
    }

    /// Each entry of `block` is the column of a residual in the output, and the index of its iterate.
    fn replace<T: Scalar>(
        &mut self,
        job: &mut Job<T>,
        block: &[(usize, usize)],
        output: &mut CycleOutput<T>,
    ) -> Result<()> {
        let (context, count) = (job.context, block.len());
        let (mut x, rest) = job.vectors.view_mut().split(count);
        let (mut residuals, spare) = rest.split(count);
        let iterate = |column: usize| &job.iterates[block[column].1];
        for (column, &(_, at)) in block.iter().enumerate() {
            x.part_mut(column, 1).copy_from(job.corrections.part(at, 1));
        }
        let shift = |column| iterate(column).system.shift;
        job.pencil.apply(context, shift, x.view(), [residuals.view_mut(), spare])?;
        for (at, Iterate { system, factor, .. }) in (0..count).map(iterate).enumerate() {
            let (b, r) = (job.sources.part(system.source, 1), residuals.part_mut(at, 1));
            context.timed(Phase::Updates, || scale_add(context, b, r, &|_| (*factor, -T::ONE)));
        }
        let lengths = norms(context, residuals.view())?;
        scale(residuals.view_mut(), &|at| 1.0 / scale_of(lengths[at]));
        job.basis.incoming(context, count).copy_from(residuals.view());
        let coordinates = job.basis.absorb(context, count)?;
        output.residuals = padded(output.residuals.as_ref(), job.basis.len());
        for (column, (&(position, at), length)) in block.iter().zip(lengths).enumerate() {
            let exact = coordinates.col(column).iter().map(|entry| entry.times(length));
            let pairs = output.residuals.col_mut(position).iter_mut().zip(exact);
            let gap: Vec<T> = pairs.map(|(old, new)| std::mem::replace(old, new) - new).collect();
            let (Segment { start, update_size, .. }, gap) = (self.0[at], norm(&gap));
            self.0[at] =
                Segment::new(length, f64::max(1.2 * gap / update_size.max(start), MIN_GAP_RATIO));
            output.norms[position] = length;
            job.iterates[at].record_true_residual(length);
            if gap > MAX_RELATIVE_GAP * start {
                job.iterates[at].end_with(State::Stalled);
            }
        }
        Ok(())
    }
}
