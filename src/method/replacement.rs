//! Residual replacement (as in van der Vorst and Ye, 2000), by which a basis in single precision reaches a
//! tolerance in double.
//!
//! Such a basis holds AZ only to ε‖A‖, so a gap of about ε‖A + σM‖‖Δx‖ opens between a recurrence's
//! residual and the true one. The corrections are summed in double precision, and at a restart
//!
//! ```text
//! rᵢ ← bᵢ − (A + σᵢM)xᵢ        with the operator in double precision
//! ```
//!
//! closes that gap for one matvec. The recycle space and the last steps carry over, so the restart loses
//! nothing more than any other. Each replacement also measures the gap, which corrects the next estimate.

use super::interface::Job;
use super::iterate::{Iterate, State};
use crate::error::Result;
use crate::kernels::{Phase, norms, scale, scale_add};
use crate::krylov::CycleOutput;
use crate::krylov::dense::{norm, padded};
use crate::problem::scale_of;
use crate::scalar::{Precision, Scalar};

/// The least estimate of the gap, over ‖A + σM‖‖Δx‖. The gallery's problems have 0.03 to 2 times ε until
/// a restart has rounded the recycle space, and then up to 8.
const LEAST_RATE: f64 = 4.0 * Precision::Single.epsilon();
/// A segment may open this many times the relative gap of the one before, because the residual gathers
/// in the slow modes.
const WORSENING: f64 = 10.0;
/// A gap of up to this share of the tolerance is made up for by aiming lower; the squares add.
const HARMLESS: f64 = 0.4;
/// With a gap above this share of the residual that a segment began with, single precision gains too little.
const LEAST_GAIN: f64 = 0.02;

/// A system's progress since its residual was last true.
#[derive(Clone, Copy)]
struct Segment {
    /// The residual norm then, and after the last cycle.
    start: f64,
    latest: f64,
    /// About ‖A + σM‖‖Δx‖.
    travel: f64,
    /// The gap for each unit of `travel`.
    rate: f64,
    /// Whether the residual is to be replaced at the next restart.
    due: bool,
}

impl Segment {
    fn new(start: f64, rate: f64) -> Self {
        Self { start, latest: start, travel: 0.0, rate, due: false }
    }

    fn gap(&self) -> f64 {
        self.rate * self.travel.max(self.start)
    }
}

/// The current segment of each system of a round.
pub struct Replacement(Vec<Segment>);

impl Replacement {
    pub fn new<T>(iterates: &[Iterate<T>]) -> Self {
        Self(iterates.iter().map(|iterate| Segment::new(iterate.best, LEAST_RATE)).collect())
    }

    /// The norm that a cycle should take a system's recurrence to. Below the gap it would mean nothing.
    pub fn aim(&self, at: usize, tolerance: f64) -> f64 {
        let gap = self.0[at].gap();
        gap.max(tolerance * (1.0 - (gap / tolerance).min(HARMLESS).powi(2)).sqrt())
    }

    /// Notes a cycle that added `travel` to ‖A + σM‖‖Δx‖ and left the recurrence at `norm`. Returns what
    /// the true residual is taken to be.
    pub fn record(&mut self, at: usize, tolerance: f64, travel: f64, norm: f64) -> f64 {
        let (aim, segment) = (self.aim(at, tolerance), &mut self.0[at]);
        segment.travel = segment.travel.hypot(travel);
        let (gap, before) = (segment.gap(), std::mem::replace(&mut segment.latest, norm));
        let (next, is_harmful) = (norm * norm / before, gap > HARMLESS * tolerance);
        // An early replacement disturbs least, so make it as soon as one more segment can finish.
        let last = WORSENING * norm * gap / segment.start <= HARMLESS * tolerance;
        segment.due = is_harmful && (last || norm <= aim || next <= gap);
        if is_harmful { norm.hypot(gap).max(1.001 * tolerance) } else { norm.hypot(gap) }
    }

    /// Whether a system is still far from its aim. If its cycle has ended early all the same, rounding errors
    /// have looked like a null vector along which it is solved at once, and every cycle would end so.
    pub fn is_far<T>(&self, at: usize, iterate: &Iterate<T>) -> bool {
        iterate.latest > 2.0 * self.aim(at, iterate.system.tolerance)
    }

    /// Replaces the residuals that are due in the output of a cycle on the `active` systems. If single
    /// precision has failed for one system, all of them end, since all go on in full precision.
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
        self.0.iter().any(|segment| segment.gap() > LEAST_GAIN * segment.start)
    }

    /// `block` has the place of each residual in the output, and the index of its system.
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
            context.timed(Phase::Updates, || scale_add(context, b, r, |_| (*factor, -T::ONE)));
        }
        let lengths = norms(context, residuals.view())?;
        scale(residuals.view_mut(), |at| 1.0 / scale_of(lengths[at]));
        job.basis.incoming(context, count).copy_from(residuals.view());
        let coordinates = job.basis.absorb(context, count)?;
        output.residuals = padded(output.residuals.as_ref(), job.basis.len());
        for (column, (&(place, at), length)) in block.iter().zip(lengths).enumerate() {
            let truth = coordinates.col_as_slice(column).iter().map(|entry| entry.times(length));
            let pairs = output.residuals.col_as_slice_mut(place).iter_mut().zip(truth);
            let gap: Vec<T> = pairs.map(|(old, new)| std::mem::replace(old, new) - new).collect();
            let (Segment { start, travel, .. }, gap) = (self.0[at], norm(&gap));
            self.0[at] = Segment::new(length, f64::max(1.2 * gap / travel.max(start), LEAST_RATE));
            output.norms[place] = length;
            job.iterates[at].correct(length);
            if gap > LEAST_GAIN * start {
                job.iterates[at].end_with(State::Stalled);
            }
        }
        Ok(())
    }
}
