//! The state of a solve.

use super::bounds_check::BoundsCheck;
use super::log::Log;
use super::monitor::Observer;
use super::workspace::Workspace;
use crate::check::{Equation, Sums};
use crate::kernels::{Columns, Context};
use crate::method::{Budget, Method};
use crate::policy::{Round, Situation};
use crate::problem::{Assignment, Description, OperatorStorage, Operators, Output, Problem};
use crate::scalar::{Precision, Scalar};
use crate::strategy::TransformKind;

/// The message of the assertions that a round has been started.
pub const UNDER_WAY: &str = "a round is under way";

/// What stays the same during a solve.
#[derive(Clone, Copy)]
pub struct Task<'a, 'f, T> {
    pub context: &'a Context<'a>,
    pub description: &'a Description<'a>,
    pub problem: &'a Problem<'f, T>,
    pub b: Columns<'a, T>,
    pub budget: Budget<'a>,
    pub log: Log,
}

/// The state of one solve. Its loop is in `driver.rs`.
pub struct Driver<'a, 'f, 'o, T> {
    pub task: Task<'a, 'f, T>,
    pub situation: Situation<'a, T>,
    pub workspace: &'a mut Workspace<T>,
    pub output: Output<'o, T>,
    pub observer: Observer<'a>,
    pub bounds_check: Option<&'a mut BoundsCheck>,
    pub installed: Installed,
    /// The method of the current round.
    pub method: Option<Box<dyn Method<T>>>,
    /// The sums that the method forms instead of the solutions, if any.
    pub sums: Option<Sums<T>>,
    /// The part of the budget that the cycles of the round may use.
    pub round_budget: Budget<'a>,
}

/// What the operators and the recycle space have been set up for.
#[derive(Default)]
pub struct Installed {
    /// The preconditioner that the operators use.
    pub assignment: Assignment,
    /// The operator that the images of the recycle space belong to, and their precision.
    pub images: Option<(TransformKind, Precision)>,
    /// The budget that was left when those images had to be recomputed for a changed operator, and the cost of one
    /// image.
    pub refreshed_at: Option<(u64, u64)>,
}

impl<'a, T: Scalar> Task<'a, '_, T> {
    pub fn equation(&self, storage: &'a OperatorStorage<T>) -> Equation<'a, T> {
        Equation { operators: Operators::new(self.context, self.problem, storage), b: self.b }
    }
}

impl<'a, 'f, 'o, T: Scalar> Driver<'a, 'f, 'o, T> {
    pub fn new(
        task: Task<'a, 'f, T>,
        situation: Situation<'a, T>,
        workspace: &'a mut Workspace<T>,
        output: Output<'o, T>,
        observer: Observer<'a>,
    ) -> Self {
        let (installed, method, sums, round_budget) =
            (Installed::default(), None, None, task.budget);
        Self {
            task,
            situation,
            workspace,
            output,
            observer,
            bounds_check: None,
            installed,
            method,
            sums,
            round_budget,
        }
    }

    /// The round that is under way.
    pub fn round(&mut self) -> &mut Round<T> {
        self.situation.round.as_mut().expect(UNDER_WAY)
    }
}
