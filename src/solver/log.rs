//! What `verbose=1` prints: each choice with its reason, and where the time went.

use crate::kernels::{Context, Phase};
use crate::options::{Options, Preconditioner};
use crate::policy::{Action, CostEstimator, Interruption, Round, Situation, Trial, matvec_cost};
use crate::preconditioner::KeptFactor;
use crate::problem::{Barred, Description, FailureCause, PreconditionerRole, Status, System};
use crate::scalar::Scalar;
use crate::strategy::{MethodKind, Plan, TransformKind};
use std::fmt::{self, Display, Formatter};
use std::io::Write;
use std::time::Instant;

/// If a callback of unknown cost takes more than this fraction of the time, the log suggests measuring its cost.
const LARGE_FRACTION: f64 = 0.95;

/// The log of one call, which goes to standard error.
#[derive(Clone, Copy)]
pub struct Log {
    is_enabled: bool,
    started: Instant,
    /// The seconds of each phase that earlier solves of the call have taken.
    earlier: [f64; 7],
}

impl Log {
    pub fn new(options: &Options) -> Self {
        Self { is_enabled: options.verbose, started: Instant::now(), earlier: [0.0; 7] }
    }

    pub fn begin(context: &Context, description: &Description, systems: usize) -> Self {
        let (options, rows) = (description.options, description.rows);
        let log = Self { earlier: context.all_seconds(), ..Self::new(options) };
        let (threads, isa) = (Counted(context.thread_count(), "thread"), context.isa.name());
        log.line(options);
        let (rows, systems) = (Counted(rows, "row"), Counted(systems, "system"));
        log.line(format_args!("{rows}, {systems}, {threads}, {isa} instructions"));
        log
    }

    pub fn muted(self) -> Self {
        Self { is_enabled: false, ..self }
    }

    pub fn line(self, line: impl Display) {
        if self.is_enabled {
            // A closed stderr is no reason to fail, and one write keeps the lines of different ranks whole.
            let _ = std::io::stderr().write_all(format!("ukrylov: {line}\n").as_bytes());
        }
    }

    pub fn action<T: Scalar>(self, action: &Action, situation: &Situation<T>) {
        let line = self.is_enabled.then(|| describe(action, situation));
        line.flatten().into_iter().for_each(|line| self.line(line));
    }

    /// Logs a cycle. Only running systems are shown, since a converged recurrence may be far below the true residual.
    pub fn cycle<T: Scalar>(self, context: &Context, round: &Round<T>) {
        let (cycle, matvecs) =
            (context.counts().cycles, Counted(context.counts().matvecs, "matvec"));
        let start = format_args!("cycle {cycle}: {matvecs}");
        match round.running().map(|iterate| iterate.latest * iterate.scale).reduce(f64::max) {
            Some(worst) => self.line(format_args!("{start}, largest residual {worst:.3e}")),
            None => self.line(format_args!("{start}, and the iteration has ended")),
        }
    }

    pub fn polynomial(self, degree: Option<usize>) {
        match degree {
            Some(degree) => self.line(format_args!("using a polynomial of degree {degree}")),
            None => self.line("using no polynomial, because none suits this spectrum, these shifts and this budget"),
        }
    }

    pub fn factor<T: Scalar>(self, kept: Option<&KeptFactor<T>>) {
        let Some(KeptFactor { shift, tau, bytes, .. }) = kept else {
            return self.line(
                "the matrix had to be ordered again, which may change the cost of the factor",
            );
        };
        let moved =
            if shift == tau { "" } else { ", because the matrix is singular at the shift itself" };
        let tau = tau.to_complex();
        self.line(format_args!("the factor takes {bytes} bytes and has tau = {tau}{moved}"));
    }

    pub fn result<'s, T: 's>(self, systems: impl ExactSizeIterator<Item = &'s System<T>>) {
        let count = systems.len();
        let unsolved: Vec<_> = systems.filter(|system| system.status != Status::Solved).collect();
        let failed = unsolved.iter().find(|system| system.policy_state.barred != Barred::default());
        let cause = failed.map_or("", |system| match system.failure_cause {
            FailureCause::Accuracy => "; the true residual is larger than the iteration's estimate",
            FailureCause::Singular => "; the matrix looks singular",
            FailureCause::Restarts | FailureCause::Scaling => "; the iteration has stalled",
        });
        let (solved, count) = (count - unsolved.len(), Counted(count, "system"));
        self.line(format_args!("solved {solved} of {count} in this round{cause}"));
    }

    /// Logs where the time went. `work` is the work that the policy has counted.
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
            && !matvec_cost::is_costly(description)
            && host > LARGE_FRACTION * total
        {
            self.line(format_args!(
                "the operator took {:.0}% of the time; set operator_cost=measure to let the solver save matvecs",
                100.0 * host / total
            ));
        }
        if description.pencil.is_some() {
            let (time, work) = (1e3 * total, units(work));
            self.line(format_args!("the solve took {time:.3} ms, and its counted work was {work}"));
        }
        let dense = total - parts.iter().map(|part| part.1).sum::<f64>();
        let parts = parts.map(|(name, seconds)| format!("{name} {seconds:.6}")).join(", ");
        self.line(format_args!("seconds: {parts}, dense {dense:.6}"));
    }
}

/// A count with its noun, such as "1 system" or "2 systems". It allocates nothing, since the log is usually off.
pub(super) struct Counted<N>(pub N, pub &'static str);

impl<N: Display + PartialEq + From<u8>> Display for Counted<N> {
    fn fmt(&self, formatter: &mut Formatter) -> fmt::Result {
        let Self(count, noun) = self;
        write!(formatter, "{count} {noun}{}", if *count == N::from(1) { "" } else { "s" })
    }
}

/// Formats counted work. A million units take about a millisecond.
fn units(work: f64) -> String {
    format!("{:.3} million units", 1e-6 * work)
}

fn describe<T: Scalar>(action: &Action, situation: &Situation<T>) -> Option<String> {
    let line = match *action {
        Action::MeasureGuesses => "computing the residuals of the initial guesses",
        Action::Analyse if situation.experience.factors.fill.is_some() => {
            "ordering the matrix by nested dissection, since its complete factor is large"
        }
        Action::Analyse => "ordering the matrix, to learn what a complete factor would cost",
        Action::Factorise(kind) => {
            &format!("building {kind}, because {}", reason_for(kind, situation))
        }
        Action::Assign(kind) => &format!("using {kind}, because {}", reason_for(kind, situation)),
        Action::Try(Trial { candidate, target, steps, .. }) => &format!(
            "trying {candidate} on one system, because it may be cheaper: it must reach a residual of {target:.1e} in {steps} steps"
        ),
        Action::FitPolynomial(_) => {
            "fitting a polynomial, which takes more matvecs but less orthogonalisation"
        }
        Action::ExamineSpace(..) => "testing whether the recycle space can deflate these sources",
        Action::TestSymmetry => {
            "testing whether A is Hermitian, which would allow a short recurrence"
        }
        Action::MeasureStencil => {
            "counting the entries in a column of A, to decide whether to solve several sources as a block"
        }
        Action::MeasureRows => {
            "measuring the sizes of the rows, because very large ones could explain the failure"
        }
        Action::Defer => {
            "the output will be computed from the solutions, for some of the systems at a time"
        }
        Action::StartRound(plan) => &describe_plan(&plan),
        Action::Resize(Plan { sizes, .. }) => &format!(
            "changing to cycles of {}, because progress is slow",
            Counted(sizes.directions, "direction")
        ),
        Action::EndRound(Some(Interruption::CheaperFactor { kind, cost, continuing })) => {
            let [cost, continuing] = [cost, continuing].map(units);
            &format!(
                "interrupting this round, because its remaining work is about {continuing}, against {cost} with {kind}"
            )
        }
        Action::EndRound(Some(Interruption::Overrun)) => {
            "interrupting this round, because it is slower than the method that it replaced"
        }
        Action::EndRound(Some(Interruption::Singular)) => {
            "interrupting this round, because the matrix is singular and the residual has almost stopped falling"
        }
        Action::EndRound(Some(Interruption::Asymmetry)) => {
            "interrupting this round, because A, M or the preconditioner is not Hermitian after all"
        }
        Action::EndRound(Some(Interruption::LostOrthogonality)) => {
            "interrupting this round, because the Lanczos vectors have lost their orthogonality; the next round reorthogonalises them"
        }
        Action::BarPreconditioner => "every method has failed with this preconditioner",
        Action::GiveUp => "giving up on these systems, because nothing is left to try",
        _ => return None,
    };
    Some(line.into())
}

/// The reason for choosing this kind of preconditioner, in words that follow "because".
fn reason_for<T: Scalar>(kind: Preconditioner, situation: &Situation<T>) -> String {
    let estimates =
        CostEstimator::new(situation).map_or(Vec::new(), |estimator| estimator.estimates());
    match estimates.iter().find(|estimate| estimate.kind != kind) {
        Some(other) => {
            let [own, work] = [estimates[0].work, other.work].map(units);
            let note = match estimates[0].work > other.work {
                true => ", and it would have saved more than the difference in earlier rounds",
                false => "",
            };
            format!("its estimated work is {own}, against {work} with {}{note}", other.kind)
        }
        None if situation.description.options.preconditioner == Some(kind) => {
            "the options ask for it".into()
        }
        None => "the alternatives have failed, or do not fit in the memory or the budget".into(),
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
    let cycles = match strategy.method.is_restarted() {
        true => format!(
            "{} per cycle, {}",
            Counted(sizes.directions, "direction"),
            Counted(sizes.recycled, "recycled vector")
        ),
        false => format!("{} per cycle", Counted(sizes.steps, "step")),
    };
    let (systems, sources) = (Counted(batch.systems, "system"), Counted(batch.sources, "source"));
    format!(
        "solving {systems} with {sources} by {method}{operator}{precision}, because {reason}; {cycles}"
    )
}
