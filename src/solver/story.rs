//! What `verbose=1` prints: each choice with its reason, and where the time went.

use crate::kernels::{Context, Phase};
use crate::options::{Options, Preconditioner};
use crate::policy::{Action, Interruption, Market, Round, Situation, Trial, payoff};
use crate::preconditioner::Kept;
use crate::problem::{Barred, Description, Obstacle, PreconditionerRole, Status, System};
use crate::scalar::Scalar;
use crate::strategy::{MethodKind, Plan, TransformKind};
use std::fmt::Display;
use std::io::Write;
use std::time::Instant;

/// An operator that takes more than this share of a solve may be too costly to be taken for a stencil.
const LARGE_SHARE: f64 = 0.95;

#[derive(Clone, Copy)]
pub struct Story {
    is_told: bool,
    started: Instant,
    /// The seconds of each phase that earlier solves of the call have taken.
    earlier: [f64; 7],
}

impl Story {
    pub fn new(options: &Options) -> Self {
        Self { is_told: options.verbose, started: Instant::now(), earlier: [0.0; 7] }
    }

    pub fn begin(context: &Context, description: &Description, systems: usize) -> Self {
        let (options, rows) = (description.options, description.rows);
        let story = Self { earlier: context.all_seconds(), ..Self::new(options) };
        let (threads, isa) = (context.thread_count(), context.isa.name());
        story.say(options);
        story.say(format_args!("{rows} rows, {systems} systems, {threads} threads, {isa}"));
        story
    }

    pub fn muted(self) -> Self {
        Self { is_told: false, ..self }
    }

    pub fn say(self, line: impl Display) {
        if self.is_told {
            // A closed stderr is no reason to fail, and one write keeps the lines of different ranks whole.
            let _ = std::io::stderr().write_all(format!("ukrylov: {line}\n").as_bytes());
        }
    }

    pub fn tell<T: Scalar>(self, action: &Action, situation: &Situation<T>) {
        let line = self.is_told.then(|| describe(action, situation));
        line.flatten().into_iter().for_each(|line| self.say(line));
    }

    /// A recurrence that has converged may claim far more than is true, so only the others are shown.
    pub fn tell_cycle<T: Scalar>(self, context: &Context, round: &Round<T>) {
        let (cycle, matvecs) = (context.counts().cycles, context.counts().matvecs);
        let start = format_args!("cycle {cycle}: {matvecs} matvecs");
        match round.running().map(|iterate| iterate.latest * iterate.scale).reduce(f64::max) {
            Some(worst) => self.say(format_args!("{start}, largest residual {worst:.3e}")),
            None => self.say(format_args!("{start}, and the iteration has ended")),
        }
    }

    pub fn tell_polynomial(self, degree: Option<usize>) {
        match degree {
            Some(degree) => self.say(format_args!("using a polynomial of degree {degree}")),
            None => self.say("no polynomial suits this spectrum, these shifts and this budget"),
        }
    }

    pub fn tell_factor<T: Scalar>(self, kept: Option<&Kept<T>>) {
        let Some(Kept { shift, tau, bytes, .. }) = kept else {
            return self
                .say("the matrix has been ordered anew, which may change the price of the factor");
        };
        let moved = if shift == tau { "" } else { ", since the shift itself is singular" };
        let tau = tau.to_complex();
        self.say(format_args!("the factor takes {bytes} bytes, and is for tau = {tau}{moved}"));
    }

    pub fn tell_result<'s, T: 's>(self, systems: impl ExactSizeIterator<Item = &'s System<T>>) {
        let count = systems.len();
        let unsolved: Vec<_> = systems.filter(|system| system.status != Status::Solved).collect();
        let failed = unsolved.iter().find(|system| system.standing.barred != Barred::default());
        let cause = failed.map_or("", |system| match system.obstacle {
            Obstacle::Accuracy => "; the true residual stays above that of the recurrence",
            Obstacle::Singular => "; the matrix looks singular",
            Obstacle::Restarts | Obstacle::Scaling => "; the cycles have stalled",
        });
        match unsolved.len() {
            0 => self.say(format_args!("the check has accepted all {count} systems")),
            left => self.say(format_args!("{left} of {count} systems are not yet solved{cause}")),
        }
    }

    /// Says where the time went. `work` is what the policy has counted.
    pub fn end(self, context: &Context, description: &Description, work: f64) {
        use Phase::*;
        let seconds = |phases: &[Phase]| {
            phases.iter().map(|&it| context.seconds(it) - self.earlier[it as usize]).sum::<f64>()
        };
        let (total, host) = (self.started.elapsed().as_secs_f64(), seconds(&[HostOperator]));
        let parts = [
            ("analysis", seconds(&[Analysis])),
            ("factorisation", seconds(&[Factorisation])),
            ("operator", seconds(&[HostOperator, Operator])),
            ("preconditioner", seconds(&[Preconditioner])),
            ("orthogonalisation", seconds(&[Orthogonalisation])),
            ("updates", seconds(&[Updates])),
        ];
        if description.cost.is_none()
            && !payoff::is_costly(description)
            && host > LARGE_SHARE * total
        {
            self.say(format_args!(
                "the operator took {:.0}% of the time; operator_cost=measure would spend other work to save matvecs",
                100.0 * host / total
            ));
        }
        if description.pencil.is_some() {
            let (time, work) = (1e3 * total, units(work));
            self.say(format_args!("the solve took {time:.3} ms, and its counted work was {work}"));
        }
        let dense = total - parts.iter().map(|part| part.1).sum::<f64>();
        let parts = parts.map(|(name, seconds)| format!("{name} {seconds:.6}")).join(", ");
        self.say(format_args!("seconds: {parts}, dense {dense:.6}"));
    }
}

/// A million units of work take about a millisecond.
fn units(work: f64) -> String {
    format!("{:.3} M", 1e-6 * work)
}

fn describe<T: Scalar>(action: &Action, situation: &Situation<T>) -> Option<String> {
    let line = match *action {
        Action::MeasureGuesses => "computing the residuals of the guesses",
        Action::Analyse if situation.experience.factors.fill.is_some() => {
            "ordering the matrix by nested dissection, since its complete factor is large"
        }
        Action::Analyse => "ordering the matrix, to learn what a complete factor would cost",
        Action::Factorise(kind) => &format!("building {kind}, because {}", prices(kind, situation)),
        Action::Assign(kind) => &format!("using {kind}, because {}", prices(kind, situation)),
        Action::Try(Trial { challenger, target, steps, .. }) => &format!(
            "trying {challenger} on one system, because it may be cheaper: it must reach a residual of {target:.1e} in {steps} steps"
        ),
        Action::FitPolynomial(_) => "fitting a polynomial, which trades matvecs for other work",
        Action::ExamineSpace(..) => "testing whether the recycle space can deflate these sources",
        Action::TestSymmetry => {
            "testing whether A is Hermitian, which would allow a short recurrence"
        }
        Action::MeasureStencil => {
            "counting the entries in a column of A, to judge whether a block would pay"
        }
        Action::MeasureRows => "measuring the rows, since large ones could explain the failure",
        Action::Defer => "the solutions must be formed, for a window of systems at a time",
        Action::StartRound(plan) => &describe_plan(&plan),
        Action::Resize(Plan { sizes, .. }) => &format!(
            "changing to cycles of {} directions, because progress is slow",
            sizes.directions
        ),
        Action::EndRound(Some(Interruption::Outbid { kind, price, staying })) => {
            let [price, staying] = [price, staying].map(units);
            &format!("leaving this round, because it would take {staying}, and {kind} only {price}")
        }
        Action::EndRound(Some(Interruption::Overrun)) => {
            "leaving this round, because it is slower than the method that it has replaced"
        }
        Action::EndRound(Some(Interruption::Singular)) => {
            "leaving this round, because the matrix is singular and the residual has almost stopped falling"
        }
        Action::EndRound(Some(Interruption::Asymmetry)) => {
            "leaving this round, because A, M or the preconditioner is not Hermitian after all"
        }
        Action::EndRound(Some(Interruption::LostOrthogonality)) => {
            "leaving this round, because the Lanczos vectors have lost their orthogonality and should be kept"
        }
        Action::BarPreconditioner => "every method has failed with this preconditioner",
        Action::GiveUp => "giving these systems up, because nothing is left to try",
        _ => return None,
    };
    Some(line.into())
}

/// Why this kind of preconditioner has been chosen.
fn prices<T: Scalar>(kind: Preconditioner, situation: &Situation<T>) -> String {
    let offers = Market::new(situation).map_or(Vec::new(), |market| market.offers());
    match offers.iter().find(|offer| offer.kind != kind) {
        Some(other) => {
            let [own, work] = [offers[0].work, other.work].map(units);
            format!("its estimated work is {own}, against {work} with {}", other.kind)
        }
        None if situation.description.options.preconditioner == Some(kind) => "you named it".into(),
        None => "the others have failed, or do not fit the memory or the budget".into(),
    }
}

fn describe_plan(Plan { strategy, batch, sizes, reason, .. }: &Plan) -> String {
    let method = match strategy.method {
        MethodKind::Gmres => "recycled block GMRES",
        MethodKind::Fom => "recycled block FOM",
        MethodKind::ProjectedGmres => "projected block GMRES",
        MethodKind::FlexibleGmres => "flexible recycled GMRES",
        MethodKind::FlexibleFom => "flexible recycled FOM",
        MethodKind::CollinearFom => "collinear FOM",
        MethodKind::MultiShiftCg => "multi-shift CG",
        MethodKind::Minres => "multi-shift MINRES",
        MethodKind::BiCgStab => "BiCGStab",
        MethodKind::ConjugateGradients => "conjugate gradients",
    };
    let operator = match strategy.transform {
        TransformKind::Polynomial(_) => " on the polynomial",
        TransformKind::ShiftInvert => " with shift-invert",
        TransformKind::ROW_SCALING => " with large rows scaled down",
        _ if strategy.preconditioner.role != PreconditionerRole::None => " with the preconditioner",
        _ => "",
    };
    let precision = match (strategy.mixed, strategy.relaxed) {
        (true, _) => " in mixed precision",
        (_, true) => " with its last steps in single precision",
        _ => "",
    };
    let (directions, recycled) = (sizes.directions, sizes.recycled);
    let cycles = match strategy.method.is_restarted() {
        true => format!("cycles of {directions} directions with {recycled} recycled vectors"),
        false => format!("{} steps per cycle", sizes.steps),
    };
    format!(
        "solving {} systems on {} sources by {method}{operator}{precision}, because {reason}; {cycles}",
        batch.systems, batch.sources
    )
}
