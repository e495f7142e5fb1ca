//! The state of one system during a round, and the stopping tests.

use crate::krylov::ShiftedSystem;
use crate::problem::{System, scale_of};
use crate::scalar::Scalar;

/// Progress is judged over this many cycles.
pub const PROGRESS_CYCLES: usize = 4;
/// A vector v counts as a null vector if ‖(A + σM)v‖/‖v‖ is at most this fraction of the norm of the matrix.
const NULL_SINGULAR_VALUE: f64 = 1e-12;
/// The iteration has diverged if the residual is this many times the smallest one so far.
const DIVERGED: f64 = 1e12;
/// CG stalls once its residual is this many times the minimal residual. For a definite matrix the ratio is at most the
/// square root of the condition number, so the matrix is then singular or nearly so.
pub const MAX_GROWTH: f64 = 1e6;
/// A cycle makes progress if the residual falls below this fraction of its value at the last progress.
const PROGRESS: f64 = 0.999;
/// The residual must also have fallen by this fraction per cycle since then. At this rate, one digit takes 230,000
/// cycles.
const MIN_PROGRESS_PER_CYCLE: f64 = 1e-5;

/// Whether a system is still being iterated on, and if not, how its iteration ended.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum State {
    #[default]
    Running,
    /// The recurrence met the tolerance.
    Converged,
    /// The residual stopped improving, or the method could not continue with this system.
    Stalled,
    /// The residual stopped improving, and the search space contains a null vector of the system's matrix.
    Singular,
}

/// The state of one system during a round. Its initial residual is `factor` times a source of norm one.
#[derive(Default)]
pub struct Iterate<T> {
    /// The index of the system in the solve, and the number by which its residual has been divided.
    pub index: usize,
    pub scale: f64,
    pub system: ShiftedSystem<T>,
    pub factor: T,
    pub state: State,
    /// The smallest residual norm that the recurrence has reached.
    pub best: f64,
    /// The residual norm after the last cycle.
    pub latest: f64,
    /// The true residual norm, if that is known before x is formed.
    pub true_norm: Option<f64>,
    /// Inner products of fixed vectors with the correction, such as projections. They are accumulated from the inner
    /// products that the operator computes for each basis vector.
    pub functionals: Vec<T>,
    /// An estimate of the norm of the correction.
    pub correction_norm: f64,
    /// An estimate of the norm of the operator times the correction. Only samples under shift-invert need it.
    pub image_norm: f64,
    /// Whether a stall ends the iteration. With a tolerance of zero, only a budget does.
    may_stall: bool,
    /// The number of cycles that have worked on this system.
    pub cycles: usize,
    /// The residual norm at the last progress, and the number of cycles since then.
    reference: f64,
    idle_cycles: usize,
}

impl<T: Scalar> Iterate<T> {
    /// Starts from the system's current residual. `shift` is its shift under the round's transform.
    pub fn new(index: usize, system: &System<T>, shift: T, source: usize) -> Self {
        let scale = scale_of(system.residual);
        let target = match system.attained_ratio {
            None => 0.99 * system.tolerance / scale,
            // An earlier recurrence drifted from the true residual, so do not iterate far below the level at which that
            // happened.
            Some(attained) => f64::max(0.5 * system.tolerance / scale, 0.3 * attained.min(0.1)),
        };
        // A recurrence means nothing far below rounding level, so stop there and check the residual.
        let (may_stall, norm) = (system.tolerance > 0.0, system.residual / scale);
        let tolerance = target.max(if may_stall { T::EPSILON / 4.0 * norm } else { 1e-150 });
        let factor = if system.policy_state.started { T::ONE } else { system.source.factor };
        let system = ShiftedSystem { shift, tolerance, source };
        Self { index, scale, factor, may_stall, ..Self::from_norm(system, norm) }
    }

    /// Starts a system whose residual is its source, which has approximately this norm.
    pub fn from_norm(system: ShiftedSystem<T>, norm: f64) -> Self {
        let [best, latest, reference] = [norm; 3];
        Self { system, factor: T::ONE, best, latest, reference, may_stall: true, ..Self::default() }
    }

    /// Records the residual norm after a cycle. A system stalls after `patience` cycles without progress, or after a
    /// quarter of all its cycles if that is more, since a long solve has long plateaus.
    pub fn record(&mut self, norm: f64, patience: usize) {
        self.record_smoothed(norm, norm, patience);
    }

    /// Like [`Self::record`], for a residual that does not fall monotonically. Progress is judged by the `smoothed`
    /// norm.
    pub fn record_smoothed(&mut self, norm: f64, smoothed: f64, patience: usize) {
        (self.best, self.latest) = (self.best.min(smoothed), norm);
        self.cycles += 1;
        self.idle_cycles += 1;
        let required = PROGRESS.min(1.0 / (1.0 + MIN_PROGRESS_PER_CYCLE * self.idle_cycles as f64));
        if smoothed < required * self.reference {
            (self.reference, self.idle_cycles) = (smoothed, 0);
        }
        let diverged = norm.is_nan() || norm > DIVERGED * self.best;
        if self.has_converged() {
            self.state = State::Running;
        }
        if norm <= self.system.tolerance {
            self.state = State::Converged;
        } else if diverged || (self.may_stall && self.idle_cycles >= patience.max(self.cycles / 4))
        {
            self.end_with(State::Stalled);
        }
    }

    /// Records that the true residual, which has this norm, has replaced the recurrence's residual.
    pub fn record_true_residual(&mut self, norm: f64) {
        (self.best, self.latest, self.reference) = (norm, norm, norm);
        if norm <= self.system.tolerance {
            self.state = State::Converged;
        }
    }

    /// Ends the iteration, unless it has ended already.
    pub fn end_with(&mut self, state: State) {
        if self.state == State::Running {
            self.state = state;
        }
    }

    /// Records the `singular_value`, which is the smallest ‖(A + σM)v‖/‖v‖ over the last search space, relative to the
    /// norm of the matrix. If the space contains a null vector, neither more cycles nor longer ones would help, so the
    /// iteration ends after `patience` cycles without progress.
    pub fn record_singular_value(&mut self, singular_value: f64, patience: usize) {
        let is_idle = self.may_stall && self.idle_cycles >= patience;
        if singular_value <= NULL_SINGULAR_VALUE && is_idle && !self.has_converged() {
            self.state = State::Singular;
        }
    }

    pub fn is_running(&self) -> bool {
        self.state == State::Running
    }

    pub fn has_converged(&self) -> bool {
        self.state == State::Converged
    }

    /// The ratio of the smallest residual norm so far to the tolerance.
    pub fn residual_over_tolerance(&self) -> f64 {
        self.best / self.system.tolerance.max(f64::MIN_POSITIVE)
    }

    /// Resets the count of cycles without progress.
    pub fn reset_patience(&mut self) {
        self.idle_cycles = 0;
    }
}
