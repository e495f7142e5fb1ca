//! The counts and residuals of a finished solve, and the message that explains a failure.

use super::log::Counted;
use crate::error::{Error, Result};
use crate::kernels::Counts;
use crate::options::{Method, Options};
use crate::policy::Situation;
use crate::problem::{Description, FailureCause, PreconditionerRole, Status, System};
use crate::scalar::Scalar;

/// The most systems that a message names for each cause.
const NAMED: usize = 3;

/// A quantity that is counted in each solve.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Counter {
    /// The columns that the operator was applied to.
    Matvecs,
    /// The calls of the operator, each on a block of columns.
    OperatorCalls,
    /// The cycles of the iteration.
    Cycles,
    /// The sums over the ranks. They are counted even if there is only one rank.
    Reductions,
    /// The columns that the preconditioner or the shifted inverse was applied to.
    Preconditioner,
    /// The bytes of the workspace, including the recycle space and any factors.
    WorkspaceBytes,
    /// The complete and incomplete factorisations.
    Factorizations,
}

#[derive(Default)]
pub struct Report {
    pub residuals: Option<Vec<f64>>,
    counts: Counts,
    pub workspace_bytes: u64,
}

impl Report {
    pub fn new<T>(systems: &[System<T>], counts: Counts, workspace_bytes: u128) -> Self {
        Self::from_residuals(
            systems.iter().map(relative_residual).collect(),
            counts,
            workspace_bytes,
        )
    }

    pub fn from_residuals(residuals: Vec<f64>, counts: Counts, workspace_bytes: u128) -> Self {
        Self {
            residuals: Some(residuals),
            counts,
            workspace_bytes: workspace_bytes.try_into().unwrap_or(u64::MAX),
        }
    }

    pub fn count(&self, counter: Counter) -> u64 {
        match counter {
            Counter::Matvecs => self.counts.matvecs,
            Counter::OperatorCalls => self.counts.operator_calls,
            Counter::Factorizations => self.counts.factorizations,
            Counter::Cycles => self.counts.cycles,
            Counter::Reductions => self.counts.reductions,
            Counter::Preconditioner => self.counts.preconditioned + self.counts.inverted,
            Counter::WorkspaceBytes => self.workspace_bytes,
        }
    }

    /// Returns success, or an error that says which systems are unsolved, why, and what to try. `shifts` is the
    /// number of shifts per source, or `None` if the shifts are paired with the columns of b.
    pub fn status<T: Scalar>(&self, situation: &Situation<T>, shifts: Option<usize>) -> Result<()> {
        use FailureCause::{Accuracy, Restarts, Scaling, Singular};
        let Situation { systems, description, .. } = situation;
        let mut unsolved: Vec<_> = systems.iter().enumerate().collect();
        unsolved.retain(|(_, system)| system.status != Status::Solved);
        unsolved.sort_by(|a, b| relative_residual(b.1).total_cmp(&relative_residual(a.1)));
        // A system that has not been given up was stopped by the budget.
        let failure_cause =
            |it: &System<T>| (it.status == Status::GivenUp).then_some(it.failure_cause);
        let explain = |cause: Option<FailureCause>| {
            let found: Vec<_> = unsolved.iter().filter(|it| failure_cause(it.1) == cause).collect();
            let mut names =
                Vec::from_iter(found.iter().take(NAMED).map(|it| name(it.0, it.1, shifts)));
            let more = found.len().saturating_sub(NAMED);
            let verb = if more == 1 { "is" } else { "are" };
            names.extend((more > 0).then(|| format!("and {more} more {verb} unsolved")));
            let budget = || budget_advice(description, systems.len(), self.counts);
            let advice =
                || cause.map_or_else(budget, |failure_cause| advice(failure_cause, description));
            (!names.is_empty()).then(|| format!("{}: {}", names.join(", "), advice()))
        };
        match [None, Some(Scaling), Some(Singular), Some(Restarts), Some(Accuracy)].map(explain) {
            [None, None, None, None, None] => Ok(()),
            parts => {
                let error = if parts[0].is_some() { Error::NotConverged } else { Error::Stagnated };
                Err(error(Vec::from_iter(parts.into_iter().flatten()).join(". ")))
            }
        }
    }
}

fn relative_residual<T>(system: &System<T>) -> f64 {
    if system.rhs_norm > 0.0 { system.residual / system.rhs_norm } else { 0.0 }
}

fn name<T: Scalar>(index: usize, system: &System<T>, shifts: Option<usize>) -> String {
    let (re, im, residual) = (system.shift.re(), system.shift.im(), relative_residual(system));
    let value = if im == 0.0 { format!("{re:?}") } else { format!("{re:?}{im:+?}i") };
    let source = shifts.map_or(String::new(), |shifts| format!(" with source {}", index / shifts));
    let index = shifts.map_or(index, |shifts| index % shifts);
    format!("shift {index} (from 0; value {value}){source} is at relative residual {residual:.2e}")
}

fn advice(failure_cause: FailureCause, description: &Description) -> String {
    let Description { options, preconditioner: role, .. } = *description;
    let automatic = if options.method == Method::Auto { "" } else { ", or try method=auto" };
    let preconditioner = if role == PreconditionerRole::None { "a" } else { "a better" };
    match failure_cause {
        FailureCause::Restarts if options.max_memory.is_some() => format!(
            "the iteration has stopped making progress. If max_memory has shortened its cycles, raise max_memory. \
             Otherwise the system may be singular, or may need {preconditioner} preconditioner{automatic}"
        ),
        FailureCause::Restarts => format!(
            "the iteration has stopped making progress. The system may be singular; if it is not, give \
             {preconditioner} preconditioner, or raise cycle_length and recycle_dim{automatic}"
        ),
        FailureCause::Accuracy => "the iteration reaches the tolerance, but the true residual does not. Either \
             rounding errors put the tolerance out of reach, so raise rtol or atol; or a callback \
             is inexact or wrong: it must be linear and overwrite all ncols columns of y, using ldx and ldy".into(),
        FailureCause::Singular => "the shifted matrix is singular to working precision, and b is not in its range. \
             x is the best iterate found; move the shift, or remove the null-space component from b".into(),
        FailureCause::Scaling => format!(
            "the matrix has poor scaling: some rows are over a million times larger than most, as penalty rows \
             are, and their rounding errors swamp the other rows. Scale the rows and columns to similar sizes{automatic}"
        ),
    }
}

/// Says which limit has run out.
pub fn exhausted_budget_message(
    options: &Options,
    Counts { cycles, matvecs, inverted, .. }: Counts,
) -> String {
    let limit = if is_out_of_cycles(options, cycles) { "max_cycles" } else { "max_matvecs" };
    let inversions = match inverted {
        0 => String::new(),
        _ => format!(
            " (plus {} of the inverse, also counted against max_matvecs)",
            Counted(inverted, "application")
        ),
    };
    let (cycles, matvecs) = (Counted(cycles, "cycle"), Counted(matvecs, "matvec"));
    format!("{limit} ran out after {cycles} and {matvecs}{inversions}")
}

fn is_out_of_cycles(options: &Options, cycles: u64) -> bool {
    options.max_cycles.is_some_and(|most| cycles >= most)
}

fn budget_advice(description: &Description, systems: usize, counts: Counts) -> String {
    let options = description.options;
    let out_of_cycles = is_out_of_cycles(options, counts.cycles);
    let least = 2 * systems as u64 + 4;
    let remedy = match options.max_matvecs {
        _ if description.reduced.is_some() => "Raise it",
        Some(most) if options.initial_guess && !out_of_cycles && most < least => &format!(
            "Each call first computes the residuals of its guesses, so max_matvecs must be at least {least} to make progress"
        ),
        _ if options.method == Method::Cg => {
            "Raise it, or solve again with initial_guess=given and method=minres, whose residual falls in every step"
        }
        _ => "Raise it, or solve again with initial_guess=given",
    };
    format!("{}. {remedy}", exhausted_budget_message(options, counts))
}
