//! What `verbose=1` prints: each choice with its reason, and where the time went.

use crate::kernels::{Context, Phase};
use crate::policy::{Action, Interruption, Quote, Situation, may_use_polynomial};
use crate::preconditioner::Kept;
use crate::problem::{Description, Obstacle, PreconditionerRole, Status, System};
use crate::scalar::Scalar;
use crate::strategy::{MethodKind, Plan, TransformKind};
use std::fmt::Arguments;
use std::io::Write;
use std::time::Instant;

/// An operator that takes less than this share of a solve is cheap enough for a polynomial to pay.
const SMALL_SHARE: f64 = 0.4;

#[derive(Clone, Copy)]
pub struct Story {
    is_told: bool,
    started: Instant,
}

impl Story {
    pub fn begin(context: &Context, description: &Description, systems: usize) -> Self {
        let (options, rows) = (description.options, description.rows);
        let story = Self { is_told: options.verbose > 0, started: Instant::now() };
        let (threads, isa) = (context.thread_count(), context.isa.name());
        story.say(format_args!("{options}"));
        story.say(format_args!("{rows} rows, {systems} systems, {threads} threads, {isa}"));
        story
    }

    pub fn muted(self) -> Self {
        Self { is_told: false, ..self }
    }

    pub fn say(self, line: Arguments) {
        if self.is_told {
            // A closed stderr is no reason to fail, and one write keeps the lines of different ranks whole.
            let _ = std::io::stderr().write_all(format!("ukrylov: {line}\n").as_bytes());
        }
    }

    pub fn tell<T: Scalar>(self, action: &Action, situation: Situation<T>) {
        if let Some(line) = self.is_told.then(|| describe(action, situation)).flatten() {
            self.say(format_args!("{line}"));
        }
    }

    pub fn tell_cycle(self, context: &Context, norms: impl Iterator<Item = f64>) {
        if self.is_told {
            let (counts, worst) = (context.counts(), norms.fold(0.0, f64::max));
            self.say(format_args!(
                "cycle {}: {} matvecs, largest residual {worst:.3e}",
                counts.cycles, counts.matvecs
            ));
        }
    }

    pub fn tell_factor<T: Scalar>(self, kept: Option<&Kept<T>>) {
        let Some(Kept { shift, tau, bytes, .. }) = kept else {
            return self.say(format_args!(
                "the matrix needs pivoting, which changes the price of a complete factor"
            ));
        };
        let moved =
            if shift == tau { "" } else { ", since the matrix is singular at the shift itself" };
        self.say(format_args!(
            "the factor takes {bytes} bytes, and is for tau = {}{moved}",
            tau.to_complex()
        ));
    }

    pub fn tell_result<'s, T: 's>(self, systems: impl Iterator<Item = &'s System<T>> + Clone) {
        let unsolved = systems.clone().filter(|system| system.status != Status::Solved);
        match self.is_told.then(|| (unsolved.clone().count(), systems.count())) {
            None => {}
            Some((0, count)) => {
                self.say(format_args!("the check has accepted all {count} systems"))
            }
            Some((left, count)) => {
                let failed = unsolved.clone().find(|system| {
                    system.standing.barred != system.standing.barred.preconditioners()
                });
                let cause = failed.map_or("", |system| match system.obstacle {
                    Obstacle::Accuracy => "; the true residual stays above that of the recurrence",
                    Obstacle::Singular => "; the matrix looks singular",
                    Obstacle::Restarts | Obstacle::Scaling => "; the cycles have stalled",
                });
                self.say(format_args!("{left} of {count} systems are not yet solved{cause}"));
            }
        }
    }

    /// Says where the time went. `work` is what the policy has counted.
    pub fn end(self, context: &Context, description: &Description, work: f64) {
        use Phase::*;
        let phases = [
            HostOperator,
            Operator,
            Preconditioner,
            Analysis,
            Factorisation,
            Orthogonalisation,
            Updates,
        ];
        let (seconds, total) =
            (phases.map(|phase| context.seconds(phase)), self.started.elapsed().as_secs_f64());
        let [host, own, preconditioner, analysis, factorisation, orthogonalisation, updates] =
            seconds;
        let (operator, dense) = (host + own, total - seconds.iter().sum::<f64>());
        if description.cost.is_none()
            && may_use_polynomial(description)
            && host < SMALL_SHARE * total
        {
            self.say(format_args!(
                "the operator took only {:.0}% of the time; operator_cost=measure would spend matvecs to save the rest",
                100.0 * host / total
            ));
        }
        if description.pencil.is_some() {
            self.say(format_args!(
                "the solve took {:.3} ms, and its counted work was {}",
                1e3 * total,
                units(work)
            ));
        }
        self.say(format_args!(
            "seconds: analysis {analysis:.6}, factorisation {factorisation:.6}, operator {operator:.6}, \
             preconditioner {preconditioner:.6}, orthogonalisation {orthogonalisation:.6}, updates {updates:.6}, dense {dense:.6}"
        ));
    }
}

/// A million units of work take about a millisecond.
fn units(work: f64) -> String {
    format!("{:.3} M", 1e-6 * work)
}

fn describe<T: Scalar>(action: &Action, situation: Situation<T>) -> Option<String> {
    Some(match action {
        Action::MeasureGuesses { .. } => "computing the residuals of the guesses".into(),
        Action::Analyse => "ordering the matrix, to learn what a complete factor would cost".into(),
        Action::Factorise(quote) => {
            format!("building {}", describe_quote(quote, situation.description))
        }
        Action::Assign(quote) => format!("using {}", describe_quote(quote, situation.description)),
        Action::Try(trial) => format!(
            "trying {} on one system, because it may be cheaper: it must reach a residual of {:.1e} in {} steps",
            trial.challenger.description(),
            trial.target,
            trial.steps
        ),
        Action::FitPolynomial { .. } => {
            "fitting a polynomial, which trades matvecs for work on the basis".into()
        }
        Action::ExamineSpace(..) => {
            "testing whether the recycle space can deflate these sources".into()
        }
        Action::MeasureRows => {
            "measuring the rows, since very large ones could explain the failure".into()
        }
        Action::Defer => {
            "the solutions must be formed, which is done for a window of systems at a time".into()
        }
        Action::StartRound(plan) => describe_plan(plan),
        Action::Resize(plan) => format!(
            "changing to cycles of {} directions, because progress is slow",
            plan.sizes.directions
        ),
        Action::EndRound(Some(interruption)) => {
            format!("leaving this round, because {}", describe_interruption(interruption))
        }
        Action::BarPreconditioner => "every method has failed with this preconditioner".into(),
        Action::GiveUp => "giving these systems up, because nothing is left to try".into(),
        _ => return None,
    })
}

fn describe_quote(quote: &Quote, description: &Description) -> String {
    let reason = match quote.runner_up {
        Some((kind, price)) => format!(
            "its estimated work is {}, against {} with {}",
            units(quote.price),
            units(price),
            kind.description()
        ),
        None if description.options.preconditioner == Some(quote.kind) => "you named it".into(),
        None => "the others have failed, or do not fit the memory or the budget".into(),
    };
    format!("{}, because {reason}", quote.kind.description())
}

fn describe_interruption(interruption: &Interruption) -> String {
    match *interruption {
        Interruption::Outbid { kind, price, staying } => {
            format!(
                "staying would take work of {}, and building {} only {}",
                units(staying),
                kind.description(),
                units(price)
            )
        }
        Interruption::Beaten => "another preconditioner has proved faster".into(),
        Interruption::ForTrial(trial) => format!(
            "it is slow, and a trial of {} needs its memory",
            trial.challenger.description()
        ),
        Interruption::Overrun => "recycling across sources has not paid".into(),
        Interruption::Singular => {
            "the matrix is singular, and the residual has almost stopped falling".into()
        }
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
        MethodKind::Minres => "multi-shift MINRES",
        MethodKind::ConjugateGradients => "conjugate gradients",
    };
    let operator = match strategy.transform {
        TransformKind::Polynomial(_) => " on the polynomial",
        TransformKind::ShiftInvert => " with shift-invert",
        TransformKind::Rescaled { by_rows: true } => " with large rows scaled down",
        _ if strategy.preconditioner.role != PreconditionerRole::None => " with the preconditioner",
        _ => "",
    };
    let precision = if strategy.mixed { " in mixed precision" } else { "" };
    let cycles = match strategy.method.is_restarted() {
        true => format!(
            "cycles of {} directions with {} recycled vectors",
            sizes.directions, sizes.recycled
        ),
        false => format!("{} steps per cycle", sizes.steps),
    };
    format!(
        "solving {} systems on {} sources by {method}{operator}{precision}, because {reason}; {cycles}",
        batch.systems, batch.sources
    )
}
