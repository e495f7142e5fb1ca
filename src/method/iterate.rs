//! One system during a round, and the tests that end its iteration.

use crate::krylov::ShiftedSystem;
use crate::problem::System;
use crate::scalar::Scalar;

/// Progress is judged over this many cycles.
pub const SLOW_CYCLES: usize = 4;
/// A vector that A + σM shrinks to this share of its norm is a null vector, as far as the images tell.
const NULL_GAIN: f64 = 1e-12;
/// A residual this many times the least so far has diverged.
const DIVERGED: f64 = 1e12;
/// A residual has made progress once it falls below this share of where it last did.
const PROGRESS: f64 = 0.999;

/// Whether the iteration on a system goes on, and if not, how it ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum State {
    Running,
    /// The recurrence met the tolerance.
    Converged,
    /// It stopped improving, or no longer fitted the method.
    Stalled,
    /// It stopped improving, and the search space holds a null vector of its matrix.
    Singular,
}

/// One system during a round, whose residual starts as `factor` times a source of norm one.
pub struct Iterate<T> {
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
    /// Whether a stall ends the iteration. With a tolerance of zero, only a budget does.
    may_stall: bool,
    /// The norm at the last progress, and the cycles before and since.
    reference: f64,
    cycles: usize,
    idle: usize,
}

impl<T: Scalar> Iterate<T> {
    /// For a system as it stands, whose shift becomes `shift` under the round's transform.
    pub fn new(system: &System<T>, shift: T, source: usize) -> Self {
        let scale = system.scale();
        let aim = match system.attained {
            None => 0.99 * system.tolerance / scale,
            // An earlier recurrence drifted from the true residual, so do not go far past that point.
            Some(attained) => f64::max(0.5 * system.tolerance / scale, 0.3 * attained.min(0.1)),
        };
        // A recurrence means nothing far below rounding level, so stop there and check the residual.
        let may_stall = system.tolerance > 0.0;
        let tolerance =
            aim.max(if may_stall { T::EPSILON / 4.0 * (system.residual / scale) } else { 1e-150 });
        let factor = if system.standing.started { T::ONE } else { system.source.factor };
        Self {
            factor,
            may_stall,
            ..Self::from_norm(ShiftedSystem { shift, tolerance, source }, system.residual / scale)
        }
    }

    /// For a system whose residual is its source, of about this norm.
    pub fn from_norm(system: ShiftedSystem<T>, norm: f64) -> Self {
        Self {
            system,
            factor: T::ONE,
            state: State::Running,
            best: norm,
            latest: norm,
            checked: None,
            readings: Vec::new(),
            size: 0.0,
            may_stall: true,
            reference: norm,
            cycles: 0,
            idle: 0,
        }
    }

    /// Notes a cycle's residual norm. A system stalls after `patience` cycles without progress, or
    /// after a quarter of all so far, since a long solve has long plateaus.
    pub fn record(&mut self, norm: f64, patience: usize) {
        (self.best, self.latest) = (self.best.min(norm), norm);
        self.cycles += 1;
        self.idle += 1;
        if norm < PROGRESS * self.reference {
            (self.reference, self.idle) = (norm, 0);
        }
        let diverged = norm.is_nan() || norm > DIVERGED * self.best;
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
        if gain <= NULL_GAIN
            && self.may_stall
            && self.idle >= patience
            && self.state != State::Converged
        {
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

    /// The cycles that have worked on it.
    pub fn cycles(&self) -> usize {
        self.cycles
    }

    /// Whether any cycle has worked on it.
    pub fn has_moved(&self) -> bool {
        self.cycles > 0
    }

    /// Starts the wait for progress afresh.
    pub fn reset_patience(&mut self) {
        self.idle = 0;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// How a system with this tolerance ends on these norms, and after how many cycles.
    fn ending(tolerance: f64, norms: impl Fn(i32) -> f64) -> (State, usize) {
        let mut iterate = Iterate::new(&System::new(0.0, 0, 1.0, tolerance), 0.0, 0);
        for cycle in 1..=1000 {
            if iterate.state == State::Running {
                iterate.record(norms(cycle), 10);
            }
        }
        (iterate.state, iterate.cycles)
    }

    #[test]
    fn a_system_converges_a_little_below_its_tolerance() {
        assert_eq!(ending(0.125, |cycle| 0.5f64.powi(cycle)), (State::Converged, 4));
    }

    #[test]
    fn a_plateau_ends_it_after_its_patience_or_a_quarter_of_its_cycles() {
        assert_eq!(ending(1e-8, |_| 0.5), (State::Stalled, 11));
        assert_eq!(ending(1e-8, |cycle| 0.99f64.powi(cycle.min(300))), (State::Stalled, 399));
    }

    #[test]
    fn slow_progress_and_a_zero_tolerance_run_until_the_budget_ends() {
        assert_eq!(ending(1e-8, |cycle| 0.9995f64.powi(cycle)), (State::Running, 1000));
        assert_eq!(ending(0.0, |_| 0.5), (State::Running, 1000));
    }

    #[test]
    fn a_null_vector_ends_it_as_soon_as_it_stops_improving() {
        let mut iterate = Iterate::new(&System::new(0.0, 0, 1.0, 1e-8), 0.0, 0);
        let ends = [(0.5, 0.0), (0.5, 1e-9), (0.5, 1e-14)].map(|(norm, gain)| {
            iterate.record(norm, 10);
            iterate.record_gain(gain, 1);
            iterate.state
        });
        assert_eq!(ends, [State::Running, State::Running, State::Singular]);
    }

    #[test]
    fn divergence_ends_it_at_once() {
        assert_eq!(ending(0.0, |cycle| 1e5f64.powi(cycle)), (State::Stalled, 3));
        assert_eq!(ending(1e-8, |_| f64::NAN), (State::Stalled, 1));
    }
}
