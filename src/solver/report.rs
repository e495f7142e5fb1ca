//! What a solve leaves to be asked about, and how it explains itself.

use super::call::Call;
use super::family::{Family, Member, Obstacle, Status};
use super::options::Method;
use super::plan::{Form, Path, Plan};
use crate::error::{Result, fail};
use crate::kernels::Counts;
use crate::krylov::{Constraint, Expansion};
use crate::operator::Polynomial;
use crate::recycle::RecycleSpace;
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
    /// Bytes of workspace, the recycle space included.
    WorkspaceBytes,
}

#[derive(Default)]
pub struct Report {
    pub residuals: Option<Vec<f64>>,
    counts: Counts,
    workspace_bytes: u64,
}

impl Report {
    pub fn new<T: Scalar>(call: &Call<T>, family: &Family<T>, space: &RecycleSpace<T>) -> Self {
        let bytes = call.workspace.footprint(&space.basis).bytes::<T>(space.basis.rows());
        Self {
            residuals: Some(family.members.iter().map(relative_residual).collect()),
            counts: call.context.counts(),
            workspace_bytes: u64::try_from(bytes).unwrap_or(u64::MAX),
        }
    }

    pub fn count(&self, counter: Counter) -> u64 {
        match counter {
            Counter::Matvecs => self.counts.matvecs,
            Counter::OperatorCalls => self.counts.operator_calls,
            Counter::Cycles => self.counts.cycles,
            Counter::Reductions => self.counts.reductions,
            Counter::Preconditioner => self.counts.preconditioned + self.counts.inverted,
            Counter::WorkspaceBytes => self.workspace_bytes,
        }
    }
}

fn relative_residual<T>(member: &Member<T>) -> f64 {
    if member.rhs_norm > 0.0 { member.residual / member.rhs_norm } else { 0.0 }
}

/// Success, or which systems are unsolved, why, and what to try.
pub fn verdict<T: Scalar>(call: &Call<T>, family: &Family<T>) -> Result<()> {
    let with = |status| systems(family, status);
    let restarts = with(Status::GivenUp(Obstacle::Restarts)).map(|systems| {
        format!(
            "{systems}: the cycles make no more progress. The system may be singular; if it is not, \
             give a preconditioner, or raise cycle_length, recycle_dim and max_memory{}",
            if call.options.method == Method::Auto { "" } else { ", or try method=auto" }
        )
    });
    let accuracy = with(Status::GivenUp(Obstacle::Accuracy)).map(|systems| {
        format!(
            "{systems}: the true residual stays above the tolerance that the recurrence reaches. That \
             is below what rounding allows for this system, so raise rtol or atol; or a callback \
             is inexact or wrong: it must be linear and overwrite all ncols columns of y, using ldx and ldy"
        )
    });
    let counts = call.context.counts();
    let open = with(Status::Open).map(|systems| {
        let out_of_cycles = call.options.max_cycles.is_some_and(|most| counts.cycles >= most);
        format!(
            "{systems}: {} ran out after {} cycles and {} matvecs. Raise it, or solve again with \
             initial_guess=given",
            if out_of_cycles { "max_cycles" } else { "max_matvecs" },
            counts.cycles,
            counts.matvecs
        )
    });
    let out_of_budget = open.is_some();
    match [open, restarts, accuracy].into_iter().flatten().collect::<Vec<_>>().join(". ") {
        message if message.is_empty() => Ok(()),
        message if out_of_budget => fail!(NotConverged, "{message}"),
        message => fail!(Stagnated, "{message}"),
    }
}

/// Names the worst few systems with this status, if there are any.
pub fn systems<T: Scalar>(family: &Family<T>, status: Status) -> Option<String> {
    const NAMED: usize = 3;
    let mut found: Vec<_> =
        family.members.iter().enumerate().filter(|(_, member)| member.status == status).collect();
    found.sort_by(|a, b| relative_residual(b.1).total_cmp(&relative_residual(a.1)));
    let name = |&(index, member): &(usize, &Member<T>)| {
        let (shift, residual) = (member.shift, relative_residual(member));
        let imaginary =
            if shift.im() == 0.0 { String::new() } else { format!("{:+?}i", shift.im()) };
        format!(
            "shift {index} (from 0; value {:?}{imaginary}) is at relative residual {residual:.2e}",
            shift.re()
        )
    };
    let mut names: Vec<String> = found.iter().take(NAMED).map(name).collect();
    if found.len() > NAMED {
        names.push(format!("and {} more are unsolved", found.len() - NAMED));
    }
    (!names.is_empty()).then(|| names.join(", "))
}

/// The choices made for a round.
pub fn describe<T: Scalar>(plan: &Plan, polynomial: Option<&Polynomial<T>>) -> String {
    let (batch, sizes) = (&plan.batch, &plan.sizes);
    let method = match plan.path {
        Path::Lanczos { real } => format!(
            "multi-shift MINRES{}, {} steps a cycle",
            if real { " on a real Lanczos process" } else { "" },
            sizes.steps
        ),
        Path::Cycles(recipe) => format!(
            "{} on {}, {} directions a cycle in blocks of {}, recycling {} ({:?})",
            match recipe.constraint {
                Constraint::MinimalResidual => "GMRES",
                Constraint::Galerkin => "FOM",
                Constraint::Collinear => "collinear FOM",
            },
            match recipe.expansion {
                Expansion::Arnoldi => "block Arnoldi",
                Expansion::ProjectedArnoldi => "projected block Arnoldi",
                Expansion::Residuals => "the residuals' directions",
            },
            sizes.directions,
            sizes.width,
            sizes.dim,
            recipe.extraction
        ),
    };
    let form = match (plan.form, polynomial) {
        (Form::Polynomial(_), Some(polynomial)) => {
            format!(", polynomial of degree {}", polynomial.degree())
        }
        (Form::Inverted, _) => ", shift-invert".into(),
        _ => String::new(),
    };
    format!("{} systems from {} sources: {method}{form}", batch.systems.len(), batch.sources.len())
}
