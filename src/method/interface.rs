//! What every method can do, and what the driver lends to it.

use super::auxiliary::Auxiliary;
use super::budget::Budget;
use super::iterate::Iterate;
use super::mixture::Mixture;
use crate::error::Result;
use crate::kernels::{Block, Columns, ColumnsMut, Context};
use crate::krylov::{Basis, Tridiagonal};
use crate::operator::{Operator, Pencil};
use crate::problem::Description;
use crate::recycle::RecycleSpace;
use crate::strategy::{Footprint, Plan};

/// A Krylov method at work on one batch. It borrows nothing between calls, so the driver can do other
/// things between two cycles.
pub trait Method<T> {
    /// The memory that it needs for this plan.
    fn footprint(description: &Description, plan: &Plan) -> Footprint
    where
        Self: Sized;

    /// Sets the corrections to zero, and prepares the first cycle.
    fn start(job: &mut Job<T>) -> Result<Self>
    where
        Self: Sized;

    /// Runs one cycle and records it in the iterates. Returns false if no cycle was possible.
    fn advance(&mut self, job: &mut Job<T>) -> Result<bool>;

    /// Leaves each system's best correction in the job. `outcome` is any failure that has ended the
    /// cycles, and the result is that failure or a later one.
    fn finish(&mut self, job: &mut Job<T>, outcome: Result<()>) -> Result<()>;

    /// Whether its restarts lose nothing in exact arithmetic, so that long cycles would gain nothing.
    fn restarts_without_loss(&self) -> bool {
        false
    }

    /// Whether it relies on symmetry, and has found that the problem lacks it.
    fn has_met_asymmetry(&self) -> bool {
        false
    }

    /// The coefficients of its Lanczos process on A, if it has one, and the steps that it took in full precision.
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
    /// The most directions that the next cycle of a restarted method may add.
    pub most_directions: usize,
    /// The transformed family.
    pub pencil: &'a Pencil<'a, T>,
    /// A on real columns, if it can be applied to them.
    pub real_operator: Option<&'a dyn Operator<f64>>,
    /// The vectors to project on, if projections are formed without the solutions.
    pub left: Option<Columns<'a, T>>,
    /// The shift to extract the recycle space for, unless it is to be the hardest one.
    pub target: Option<T>,
    /// The initial residuals, with norm one.
    pub sources: ColumnsMut<'a, T>,
    pub iterates: &'a mut [Iterate<T>],
    /// A column for each system, or for each vector of the mixture. A Galerkin method may get as many
    /// again, in which to keep the best corrections so far.
    pub corrections: ColumnsMut<'a, T>,
    /// The combinations of the corrections to form in their place.
    pub mixture: Option<&'a mut Mixture<T>>,
    pub basis: &'a mut Basis<T>,
    /// The recycle space in that basis, unless the plan sets it aside.
    pub space: Option<&'a mut RecycleSpace<T>>,
    /// The solver's own basis and recycle space, if the plan sets them aside.
    pub set_aside: Option<SetAside<'a, T>>,
    /// Room for the vectors of a short recurrence, or for replacing residuals.
    pub vectors: &'a mut Block<T>,
}

/// What a round on a second basis may read of the first.
pub struct SetAside<'a, T> {
    pub basis: &'a Basis<T>,
    pub space: &'a RecycleSpace<T>,
    pub auxiliary: &'a mut Auxiliary<T>,
}
