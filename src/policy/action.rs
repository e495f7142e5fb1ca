//! What the policy can tell the driver to do.

use super::trial::Trial;
use crate::error::Error;
use crate::options::Preconditioner;
use crate::strategy::{Plan, TransformKind};

/// The next thing to do. Unless its comment says otherwise, an action concerns the first group in the queue.
#[derive(Clone, Debug)]
pub enum Action {
    /// Compute the residuals of all initial guesses, and set the poor ones aside.
    MeasureGuesses,
    /// Order the matrix and analyse its pattern, which gives the cost of a complete factor.
    Analyse,
    /// Build a new factor for the group.
    Factorise(Preconditioner),
    /// Give the group an existing factor of this kind, or no factor.
    Assign(Preconditioner),
    /// Try a preconditioner on one system. If the trial succeeds, the current round ends.
    Try(Trial),
    /// Fit the polynomial of this plan.
    FitPolynomial(Plan),
    /// Find out whether the recycle space can deflate the batch of this plan.
    ExamineSpace(Plan, TransformKind),
    /// Find out whether A is Hermitian.
    TestSymmetry,
    /// Count the nonzero entries in a column of A, to estimate the cost of a callback.
    MeasureStencil,
    /// Take the fingerprint of A, which shows whether A has changed since an earlier solve.
    Fingerprint,
    /// Find out whether some rows are so large that they explain a failure.
    MeasureRows,
    /// Make the group wait for a window: a block of columns that holds solutions until they are added to the sums or
    /// projections.
    Defer,
    /// Add the solutions in the current window to the output, and open the next window.
    OpenWindow,
    StartRound(Plan),
    /// Run one cycle of the round, with at most this many directions.
    RunCycle(usize),
    /// Continue the round with the sizes of this plan.
    Resize(Plan),
    /// End the round and check its results. If its systems have not converged, the interruption gives the reason for
    /// ending it.
    EndRound(Option<Interruption>),
    /// Bar the group's preconditioner, since every method has failed with it.
    BarPreconditioner,
    /// Give up on the group, since every preconditioner is barred.
    GiveUp,
    /// Fail for lack of memory.
    Refuse(Error),
    Finish,
}

/// Why a round ends early.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Interruption {
    /// A factor of this kind is estimated to cost no more than continuing the round.
    CheaperFactor { kind: Preconditioner, cost: f64, continuing: f64 },
    /// Another preconditioner has succeeded in its trial, or needs the round's memory for the trial.
    Superseded,
    /// The round gathers eigenvectors, deflates or runs BiCGStab, and is taking much longer than the method that it
    /// replaced.
    Overrun,
    /// A short recurrence has found that the problem is not Hermitian.
    Asymmetry,
    /// A Lanczos process has taken so many steps that keeping its basis would have been cheaper.
    LostOrthogonality,
    /// The matrix is known to be singular, and the residual has almost stopped falling.
    Singular,
}

impl From<Interruption> for Action {
    fn from(interruption: Interruption) -> Self {
        Self::EndRound(Some(interruption))
    }
}
