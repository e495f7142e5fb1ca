//! What a solve leaves to be asked about, and how it explains itself.

use crate::error::{Result, fail};
use crate::kernels::Counts;
use crate::options::{Method, Options};
use crate::problem::{Description, Obstacle, Pairing, PreconditionerRole, Status, System};
use crate::scalar::Scalar;

/// A measure of the last solve.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Counter {
    /// Columns that the operator was applied to.
    Matvecs,
    /// Applications of the operator to a block.
    OperatorCalls,
    /// Cycles.
    Cycles,
    /// Sums over the ranks, counted also where there is one rank.
    Reductions,
    /// Columns that the preconditioner or the shifted inverse was applied to.
    Preconditioner,
    /// Bytes of workspace, the recycle space and any factors included.
    WorkspaceBytes,
    /// Factorisations, complete or incomplete.
    Factorizations,
}

#[derive(Default)]
pub struct Report {
    pub residuals: Option<Vec<f64>>,
    counts: Counts,
    workspace_bytes: u64,
}

impl Report {
    pub fn new<T>(systems: &[System<T>], counts: Counts, workspace_bytes: u128) -> Self {
        let residuals = Some(systems.iter().map(relative_residual).collect());
        Self { residuals, counts, workspace_bytes: workspace_bytes.try_into().unwrap_or(u64::MAX) }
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
}

fn relative_residual<T>(system: &System<T>) -> f64 {
    if system.rhs_norm > 0.0 { system.residual / system.rhs_norm } else { 0.0 }
}

/// Success, or which systems are unsolved, why, and what to try.
pub fn status<T: Scalar>(
    systems: &[System<T>],
    description: &Description,
    pairing: Pairing,
    counts: Counts,
) -> Result<()> {
    use Obstacle::{Accuracy, Restarts, Scaling, Singular};
    let is_open = |system: &System<T>| matches!(system.status, Status::Open | Status::Deferred);
    let out_of_budget = name_worst(systems, pairing, is_open).map(|named| {
        format!("{named}: {}", budget_advice(description.options, pairing, systems.len(), counts))
    });
    let given_up = [Scaling, Singular, Restarts, Accuracy].map(|obstacle| {
        let has_met = |it: &System<T>| it.status == Status::GivenUp && it.obstacle == obstacle;
        let named = name_worst(systems, pairing, has_met)?;
        Some(format!("{named}: {}", advice(obstacle, description)))
    });
    let parts: Vec<_> = [out_of_budget].into_iter().chain(given_up).flatten().collect();
    match parts.join(". ") {
        message if message.is_empty() => Ok(()),
        message if systems.iter().any(is_open) => fail!(NotConverged, "{message}"),
        message => fail!(Stagnated, "{message}"),
    }
}

fn advice(obstacle: Obstacle, description: &Description) -> String {
    let Description { options, preconditioner: role, .. } = *description;
    let automatic = if options.method == Method::Auto { "" } else { ", or try method=auto" };
    let preconditioner = if role == PreconditionerRole::None { "a" } else { "a better" };
    match obstacle {
        Obstacle::Restarts => format!(
            "the cycles make no more progress. The system may be singular; if it is not, give \
             {preconditioner} preconditioner, or raise cycle_length, recycle_dim and max_memory{automatic}"
        ),
        Obstacle::Accuracy => "the true residual stays above the tolerance that the recurrence reaches. That \
             is below what rounding allows for this system, so raise rtol or atol; or a callback \
             is inexact or wrong: it must be linear and overwrite all ncols columns of y, using ldx and ldy".into(),
        Obstacle::Singular => "the shifted matrix is singular to working precision, and b is not in its range. \
             x is the best iterate found; move the shift, or take the null space out of b".into(),
        Obstacle::Scaling => format!(
            "the scaling is bad: some rows of the matrix are over a million times larger than most, as \
             penalty rows are, and their rounding drowns the others. Scale the rows and columns to like size{automatic}"
        ),
    }
}

fn budget_advice(options: &Options, pairing: Pairing, systems: usize, counts: Counts) -> String {
    let Counts { cycles, matvecs, .. } = counts;
    let out_of_cycles = options.max_cycles.is_some_and(|most| cycles >= most);
    let limit = if out_of_cycles { "max_cycles" } else { "max_matvecs" };
    let least = 2 * systems + 4;
    let way_out = match options.max_matvecs {
        _ if !pairing.returns_x => "Raise it".into(),
        Some(most) if options.initial_guess && !out_of_cycles && most < least as u64 => {
            format!(
                "Each call measures its guesses anew, so progress needs max_matvecs of at least {least}"
            )
        }
        _ => "Raise it, or solve again with initial_guess=given".into(),
    };
    format!("{limit} ran out after {cycles} cycles and {matvecs} matvecs. {way_out}")
}

/// Names the worst few of the systems that are `meant`, if there are any.
fn name_worst<T: Scalar>(
    systems: &[System<T>],
    pairing: Pairing,
    is_meant: impl Fn(&System<T>) -> bool,
) -> Option<String> {
    const NAMED: usize = 3;
    let mut found: Vec<_> = systems.iter().enumerate().filter(|it| is_meant(it.1)).collect();
    found.sort_by(|a, b| relative_residual(b.1).total_cmp(&relative_residual(a.1)));
    let name = |&(index, system): &(usize, &System<T>)| {
        let (shift, residual) = (system.shift, relative_residual(system));
        let imaginary =
            if shift.im() == 0.0 { String::new() } else { format!("{:+?}i", shift.im()) };
        let (index, source) = match pairing.shifts_per_source {
            Some(shifts) => (index % shifts, format!(" with source {}", index / shifts)),
            None => (index, String::new()),
        };
        format!(
            "shift {index} (from 0; value {:?}{imaginary}){source} is at relative residual {residual:.2e}",
            shift.re()
        )
    };
    let mut names: Vec<String> = found.iter().take(NAMED).map(name).collect();
    if found.len() > NAMED {
        names.push(format!("and {} more are unsolved", found.len() - NAMED));
    }
    (!names.is_empty()).then(|| names.join(", "))
}
