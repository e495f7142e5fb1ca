//! One system during a round, and the tests that end its iteration.

use crate::krylov::ShiftedSystem;
use crate::problem::{System, scale_of};
use crate::scalar::Scalar;

/// Progress is judged over this many cycles.
pub const SLOW_CYCLES: usize = 4;
/// A vector that A + σM shrinks to this share of its norm is a null vector, as far as the images tell.
const NULL_GAIN: f64 = 1e-12;
/// A residual this many times the least so far has diverged.
const DIVERGED: f64 = 1e12;
/// CG stalls once its residual is this many times the least that it could have. For a definite matrix the
/// ratio is at most the root of the condition number, so the matrix is singular or nearly so.
pub const MOST_GROWTH: f64 = 1e6;
/// A residual has made progress once it falls below this share of where it last did.
const PROGRESS: f64 = 0.999;
/// It must also have fallen by this share for each cycle since then. At that pace a digit takes 230,000 cycles.
const LEAST_PACE: f64 = 1e-5;

/// Whether the iteration on a system goes on, and if not, how it ended.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum State {
    #[default]
    Running,
    /// The recurrence met the tolerance.
    Converged,
    /// It stopped improving, or no longer fitted the method.
    Stalled,
    /// It stopped improving, and the search space holds a null vector of its matrix.
    Singular,
}

/// One system during a round, whose residual starts as `factor` times a source of norm one.
#[derive(Default)]
pub struct Iterate<T> {
    /// Its index among the systems of the solve, and the number by which its residual has been divided.
    pub index: usize,
    pub scale: f64,
    pub system: ShiftedSystem<T>,
    pub factor: T,
    pub state: State,
    /// The least residual norm that the recurrence has reached.
    pub best: f64,
    /// The norm after the last cycle.
    pub latest: f64,
    /// The true residual norm, if that is known before x is formed.
    pub checked: Option<f64>,
    /// The values that the operator would read from its correction, such as projections.
    pub readings: Vec<T>,
    /// An estimate of the norm of its correction.
    pub size: f64,
    /// The same for the image of that under the operator, if a mixture needs it.
    pub image_size: f64,
    /// Whether a stall ends the iteration. With a tolerance of zero, only a budget does.
    may_stall: bool,
    /// The cycles that have worked on it.
    pub cycles: usize,
    /// The norm at the last progress, and the cycles since.
    reference: f64,
    idle: usize,
}

impl<T: Scalar> Iterate<T> {
    /// For a system as it stands, whose shift becomes `shift` under the round's transform.
    pub fn new(index: usize, system: &System<T>, shift: T, source: usize) -> Self {
        let scale = scale_of(system.residual);
        let aim = match system.attained {
            None => 0.99 * system.tolerance / scale,
            // An earlier recurrence drifted from the true residual, so do not go far past that point.
            Some(attained) => f64::max(0.5 * system.tolerance / scale, 0.3 * attained.min(0.1)),
        };
        // A recurrence means nothing far below rounding level, so stop there and check the residual.
        let (may_stall, norm) = (system.tolerance > 0.0, system.residual / scale);
        let tolerance = aim.max(if may_stall { T::EPSILON / 4.0 * norm } else { 1e-150 });
        let factor = if system.standing.started { T::ONE } else { system.source.factor };
        let system = ShiftedSystem { shift, tolerance, source };
        Self { index, scale, factor, may_stall, ..Self::from_norm(system, norm) }
    }

    /// For a system whose residual is its source, of about this norm.
    pub fn from_norm(system: ShiftedSystem<T>, norm: f64) -> Self {
        let [best, latest, reference] = [norm; 3];
        Self { system, factor: T::ONE, best, latest, reference, may_stall: true, ..Self::default() }
    }

    /// Notes a cycle's residual norm. A system stalls after `patience` cycles without progress, or
    /// after a quarter of all so far, since a long solve has long plateaus.
    pub fn record(&mut self, norm: f64, patience: usize) {
        self.record_erratic(norm, norm, patience);
    }

    /// The same for a residual that does not fall steadily, whose progress is judged by a `smoothed` norm.
    pub fn record_erratic(&mut self, norm: f64, smoothed: f64, patience: usize) {
        (self.best, self.latest) = (self.best.min(smoothed), norm);
        self.cycles += 1;
        self.idle += 1;
        if smoothed < PROGRESS.min(1.0 / (1.0 + LEAST_PACE * self.idle as f64)) * self.reference {
            (self.reference, self.idle) = (smoothed, 0);
        }
        let diverged = norm.is_nan() || norm > DIVERGED * self.best;
        if self.has_converged() {
            self.state = State::Running;
        }
        if norm <= self.system.tolerance {
            self.state = State::Converged;
        } else if diverged || (self.may_stall && self.idle >= patience.max(self.cycles / 4)) {
            self.end_with(State::Stalled);
        }
    }

    /// Notes that the true residual has this norm, and has taken the place of the recurrence's.
    pub fn correct(&mut self, norm: f64) {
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

    /// Notes the least gain of its matrix on the last cycle's search space. With a null vector there,
    /// a longer wait or a longer cycle would not help, so `patience` idle cycles end it.
    pub fn record_gain(&mut self, gain: f64, patience: usize) {
        if gain <= NULL_GAIN && self.may_stall && self.idle >= patience && !self.has_converged() {
            self.state = State::Singular;
        }
    }

    pub fn is_running(&self) -> bool {
        self.state == State::Running
    }

    pub fn has_converged(&self) -> bool {
        self.state == State::Converged
    }

    /// The ratio of the least residual norm so far to the tolerance.
    pub fn excess(&self) -> f64 {
        self.best / self.system.tolerance.max(f64::MIN_POSITIVE)
    }

    /// Starts the wait for progress afresh.
    pub fn reset_patience(&mut self) {
        self.idle = 0;
    }
}
