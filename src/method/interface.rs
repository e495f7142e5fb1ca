//! The trait that every method implements, and the data that the driver passes to it.

use super::auxiliary_solutions::Auxiliary;
use super::budget::Budget;
use super::iterate::Iterate;
use super::sums_and_samples::SumsAndSamples;
use crate::error::Result;
use crate::kernels::{Block, Columns, ColumnsMut, Context};
use crate::krylov::{Basis, Tridiagonal};
use crate::operator::{Operator, Pencil};
use crate::problem::Description;
use crate::recycle::RecycleSpace;
use crate::strategy::{Footprint, Plan};

/// A Krylov method that is solving one batch. It borrows nothing between calls, so the driver can do other work between
/// two cycles.
pub trait Method<T> {
    /// The memory that the method needs for this plan.
    fn footprint(description: &Description, plan: &Plan) -> Footprint
    where
        Self: Sized;

    /// Sets the corrections to zero, and prepares the first cycle.
    fn start(job: &mut Job<T>) -> Result<Self>
    where
        Self: Sized;

    /// Runs one cycle and records it in the iterates. Returns false if no cycle was possible.
    fn advance(&mut self, job: &mut Job<T>) -> Result<bool>;

    /// Leaves each system's best correction in the job. `outcome` holds the error that ended the cycles, if any.
    /// Returns that error, or else any error that occurs here.
    fn finish(&mut self, job: &mut Job<T>, outcome: Result<()>) -> Result<()>;

    /// Whether the method's restarts lose nothing in exact arithmetic, so that longer cycles would not help.
    fn restarts_without_loss(&self) -> bool {
        false
    }

    /// Whether the method relies on symmetry and has found that the problem is not Hermitian.
    fn has_met_asymmetry(&self) -> bool {
        false
    }

    /// The tridiagonal matrix of the method's Lanczos process on A, if it runs one, and the number of steps that it
    /// took in full precision.
    fn tridiagonal(&self) -> Option<(&Tridiagonal<T>, usize)> {
        None
    }
}

/// The systems that a method solves and the storage that it uses. Every call gets the same ones.
pub struct Job<'a, T> {
    pub context: &'a Context<'a>,
    pub description: &'a Description<'a>,
    pub plan: &'a Plan,
    pub budget: Budget<'a>,
    /// The maximum number of directions that the next cycle of a restarted method may add.
    pub max_directions: usize,
    /// The transformed family.
    pub pencil: &'a Pencil<'a, T>,
    /// A on real columns, if it can be applied to them.
    pub real_operator: Option<&'a dyn Operator<f64>>,
    /// The vectors to project on, if projections are formed without the solutions.
    pub left: Option<Columns<'a, T>>,
    /// The shift for which the recycle space is extracted. `None` selects the hardest shift.
    pub target: Option<T>,
    /// The initial residuals, with norm one.
    pub sources: ColumnsMut<'a, T>,
    pub iterates: &'a mut [Iterate<T>],
    /// One column per system, or one per sum and sample if `sums_and_samples` is set. A Galerkin method may get twice
    /// as many columns, and keeps the best corrections so far in the second half.
    pub corrections: ColumnsMut<'a, T>,
    /// The linear combinations of the corrections to form, if the corrections themselves are not wanted.
    pub sums_and_samples: Option<&'a mut SumsAndSamples<T>>,
    pub basis: &'a mut Basis<T>,
    /// The recycle space, as coordinates in `basis`, unless the plan sets it aside.
    pub space: Option<&'a mut RecycleSpace<T>>,
    /// The solver's own basis and recycle space, if the plan sets them aside.
    pub set_aside: Option<SetAside<'a, T>>,
    /// Workspace for the vectors of a short recurrence, or for residual replacement.
    pub vectors: &'a mut Block<T>,
}

/// The solver's main basis and what is stored with it, for a round that works in a second basis.
pub struct SetAside<'a, T> {
    pub basis: &'a Basis<T>,
    pub space: &'a RecycleSpace<T>,
    pub auxiliary: &'a mut Auxiliary<T>,
}
