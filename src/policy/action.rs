//! What the policy can tell the driver to do.

use crate::error::Error;
use crate::options::Preconditioner;
use crate::strategy::{Plan, TransformKind};

/// The next thing to do. Except where it says otherwise, an action concerns the first group of the queue.
#[derive(Clone, Debug)]
pub enum Action {
    /// Compute the residuals of all guesses, and set the poor ones aside.
    MeasureGuesses,
    /// Order the matrix, to learn the price of a complete factor.
    Analyse,
    /// Build a new factor for the group.
    Factorise(Preconditioner),
    /// Give the group no factor, or one that is already there.
    Assign(Preconditioner),
    /// Try a preconditioner on one system. A round that is under way ends if the trial succeeds.
    Try(Trial),
    /// Fit the polynomial of this plan.
    FitPolynomial(Plan),
    /// Find out whether the recycle space can deflate the batch of this plan.
    ExamineSpace(Plan, TransformKind),
    /// Find out whether A is Hermitian.
    TestSymmetry,
    /// Count the entries in a column of A.
    MeasureStencil,
    /// Find out whether A is the operator of the previous solve.
    Fingerprint,
    /// Find out whether some rows are so large that they explain a failure.
    MeasureRows,
    /// Let the group wait until its solutions can be formed in a window.
    Defer,
    /// Add the present window to the output, and open the next.
    OpenWindow,
    StartRound(Plan),
    /// Run one cycle of the round, with at most this many directions.
    RunCycle(usize),
    /// Go on with the round at the sizes of this plan.
    Resize(Plan),
    /// Check the results of the round, which may be interrupted before its systems have converged.
    EndRound(Option<Interruption>),
    /// Bar the group's preconditioner, since every method has failed with it.
    BarPreconditioner,
    /// Give the group up, since every preconditioner is barred.
    GiveUp,
    /// Fail for lack of memory.
    Refuse(Error),
    Finish,
}

/// Why a round ends early.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Interruption {
    /// A factor of this kind has a lower price than staying with the round.
    Outbid { kind: Preconditioner, price: f64, staying: f64 },
    /// Another preconditioner has won its trial, or needs the round's memory for it.
    Challenged,
    /// Gathering, deflating or BiCGStab is taking much longer than the method that it has replaced.
    Overrun,
    /// A short recurrence has found that the problem is not Hermitian.
    Asymmetry,
    /// A Lanczos process has taken so many steps that keeping its basis would have been cheaper.
    LostOrthogonality,
    /// The matrix is known to be singular, and the residual has almost stopped falling.
    Singular,
}

/// A race of bounded length for a preconditioner whose convergence cannot be predicted.
#[derive(Clone, Copy, Debug)]
pub struct Trial {
    pub challenger: Preconditioner,
    /// Whether its factor must be built first.
    pub is_new: bool,
    /// The challenger solves this system from zero.
    pub system: usize,
    /// It wins if it reaches this relative residual within this many steps.
    pub target: f64,
    pub steps: u64,
    /// The estimates to remember in either case: a preconditioner, and the steps that it needs.
    pub if_won: (Preconditioner, f64),
    pub if_lost: Option<(Preconditioner, f64)>,
    /// Whether the round must end first, since both do not fit in memory.
    pub ends_round: bool,
}

impl From<Interruption> for Action {
    fn from(interruption: Interruption) -> Self {
        Self::EndRound(Some(interruption))
    }
}
