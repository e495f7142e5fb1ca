//! The systems of one solve: their shifts, their tolerances and their state, but none of their vectors.

use crate::scalar::Scalar;

/// (A + σM)x = b.
#[derive(Clone, Debug, Default)]
pub struct System<T> {
    pub shift: T,
    /// The system's column of b, and the norm of that column.
    pub rhs: usize,
    pub rhs_norm: f64,
    pub source: Source<T>,
    pub tolerance: f64,
    /// The norm of the residual of the current x. It is infinite for a guess whose residual has not been computed yet.
    pub residual: f64,
    /// The residual norm of a guess that stays in x while the system is solved from zero.
    pub guess: Option<f64>,
    pub status: Status,
    pub policy_state: PolicyState,
    /// The factor by which the true residual fell, in the first round in which the recurrence converged but the true
    /// residual did not.
    pub attained_ratio: Option<f64>,
    /// The number of rounds in which the recurrence converged but the true residual hardly improved.
    pub false_convergences: u8,
    /// The cause of the system's most recent failure.
    pub failure_cause: FailureCause,
}

/// The first column of b of which a system's right-hand side is a multiple.
#[derive(Clone, Copy, Debug, Default)]
pub struct Source<T> {
    pub column: usize,
    pub norm: f64,
    /// The ratio of the right-hand side to this column, after both have been normalised.
    pub factor: T,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Status {
    #[default]
    Open,
    /// The system contributes to a sum or a projection, and is waiting for a window in which to form its x.
    Deferred,
    Solved,
    GivenUp,
}

/// Why a method could not solve a system.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum FailureCause {
    /// The cycles made no progress.
    #[default]
    Restarts,
    /// The true residual stays above the one that the recurrence reaches.
    Accuracy,
    /// The matrix is singular, and the residual is the smallest possible.
    Singular,
    /// Some rows of the matrix are so much larger than others that their rounding errors dominate.
    Scaling,
}

/// What the policy must know about a system. Systems are solved together only if these values are equal.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct PolicyState {
    pub assignment: Assignment,
    /// The choices that have failed with this preconditioner, and the kinds of preconditioner that have failed.
    pub barred: Barred,
    pub failed_preconditioners: [bool; 4],
    /// Whether x is no longer zero, so that the residual is no longer the right-hand side.
    pub started: bool,
    /// Whether a complete factorisation has found the matrix singular.
    pub singular: bool,
}

/// The preconditioner that a system has been given. Systems are solved in this order, so that a factor
/// is used before a new one can displace it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Assignment {
    /// The system uses the solver's own factor with this id.
    Factor(u32),
    /// The system uses the host's preconditioner, or none.
    NoFactor,
    #[default]
    Undecided,
    /// The choice is open, and the existing factors have proved too far from the system's matrix.
    NeedsNewFactor,
}

/// A part of a strategy that can fail.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Choice {
    MixedPrecision,
    /// Recycling from one shared source to the next.
    Deflation,
    /// Multi-shift CG or BiCGStab, whose residuals are not minimal and can grow.
    Galerkin,
    /// A short recurrence, or one Krylov space for all shifts of a source.
    Sharing,
    /// The polynomial or shift-invert.
    Transform,
    /// Restarted cycles on A + σM itself.
    PlainCycles,
    RightPreconditioning,
    RowScaling,
}

/// A set of choices.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Barred(u8);

impl Barred {
    pub fn contains(self, choice: Choice) -> bool {
        self == self.with(choice)
    }

    pub fn with(self, choice: Choice) -> Self {
        Self(self.0 | 1 << choice as u8)
    }
}

/// Returns the number by which a vector of this norm is divided to normalise it.
pub fn scale_of(norm: f64) -> f64 {
    norm.max(f64::MIN_POSITIVE)
}

impl<T: Scalar> System<T> {
    /// A system whose x is zero, and whose right-hand side is column `rhs` of b.
    pub fn new(shift: T, rhs: usize, rhs_norm: f64, tolerance: f64) -> Self {
        let (source, residual) = (Source { column: rhs, norm: rhs_norm, factor: T::ONE }, rhs_norm);
        let status = if rhs_norm <= tolerance { Status::Solved } else { Status::Open };
        Self { shift, rhs, rhs_norm, source, tolerance, residual, status, ..Self::default() }
    }

    /// The bytes that this many systems take, including their entries in the queue and the report.
    pub fn bytes(count: usize) -> u128 {
        count as u128 * (size_of::<Self>() + 96) as u128
    }

    /// Whether both residuals are multiples of one vector, as they are until a system has been started.
    pub fn shares_source(&self, other: &Self) -> bool {
        !self.policy_state.started && self.source.column == other.source.column
    }

    /// Makes the next round start from zero. x keeps the guess unless the result is better.
    pub fn set_guess_aside(&mut self) {
        if std::mem::take(&mut self.policy_state.started) {
            (self.guess, self.residual) = (Some(self.residual), self.rhs_norm);
        }
    }

    /// Goes back to the guess, if one was set aside.
    pub fn resume_guess(&mut self) {
        if let Some(residual) = self.guess.take() {
            (self.residual, self.policy_state.started) = (residual, true);
        }
    }

    pub fn bar(&mut self, choice: Choice) {
        self.policy_state.barred = self.policy_state.barred.with(choice);
    }

    /// Clears the system's preconditioner and its barred choices, so that the policy chooses again.
    pub fn unassign(&mut self, assignment: Assignment) {
        self.policy_state.barred = Barred::default();
        (self.policy_state.assignment, self.attained_ratio, self.false_convergences) =
            (assignment, None, 0);
    }
}
