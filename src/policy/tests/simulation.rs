//! A simulated driver, whose methods follow synthetic convergence curves.

use super::Case;
use crate::check::{CheckResult, IterationResult};
use crate::factor::{Fill, Matrices, MatrixSummary};
use crate::kernels::{Context, Threads};
use crate::method::{Iterate, State};
use crate::operator::Matrix;
use crate::options::Preconditioner;
use crate::policy::{
    Action, CostEstimator, Experience, Interruption, Round, Situation, Trial, assignment, decide,
    learning,
};
use crate::preconditioner::{BuildInput, Factors};
use crate::problem::{Description, StoredPencil};
use crate::scalar::Precision;
use crate::strategy::Plan;

/// The digits that a system must gain.
const DIGITS: f64 = 8.0;

/// The convergence of one Krylov sequence, which reaches the tolerance after `steps` steps.
#[derive(Clone, Copy, Debug)]
pub struct Curve {
    pub steps: f64,
    /// 1 is steady convergence. A large power is a plateau that ends late, and a small one is a fast start
    /// that almost stalls.
    pub power: f64,
}

impl Curve {
    fn digits(self, steps: f64) -> f64 {
        DIGITS * (steps / self.steps).powf(self.power)
    }

    fn steps_for(self, digits: f64) -> f64 {
        self.steps * (digits / DIGITS).powf(1.0 / self.power)
    }
}

/// A stored matrix of 40,000 rows with 7 entries per row, for which a complete factor is exact.
#[derive(Clone, Copy, Debug)]
pub struct Scenario {
    pub unpreconditioned: Curve,
    pub incomplete: Curve,
    /// The entries in a row of the complete factor.
    pub fill: f64,
    pub sources: usize,
    pub hermitian: bool,
}

impl Scenario {
    fn curve(&self, kind: Preconditioner) -> Curve {
        match kind {
            Preconditioner::None | Preconditioner::Jacobi => self.unpreconditioned,
            Preconditioner::Ilu => self.incomplete,
            Preconditioner::Lu => Curve { steps: 1.0, power: 1.0 },
        }
    }

    /// The work of one solve with these options, and the preconditioner of each round.
    pub fn solve(&self, options: &str) -> (f64, Vec<Preconditioner>) {
        let case = Case::new(&format!("medium operator_cost=14 {options}"), self.sources, 1);
        let summary = MatrixSummary {
            order: 40_000,
            entries: 280_000,
            complex: false,
            hermitian: self.hermitian,
            symmetric: self.hermitian,
        };
        let pencil = StoredPencil {
            summary,
            tile: 1,
            row_spread: 1.0,
            shift_scales: [1.0; 2],
            allows_any_tau: true,
            patterns: [1; 2],
            values: [1; 2],
        };
        let description = &Description {
            pencil: Some(pencil),
            has_stored_matrix: true,
            hermitian: Some(self.hermitian),
            ..case.description()
        };
        let mut experience = Experience::default();
        let situation = Situation::new(description, &mut experience, case.systems.clone());
        let mut run = Simulation { scenario: self, situation, rounds: Vec::new() };
        (run.situation.remaining, run.situation.is_fitted) = (u64::MAX, true);
        let is_solved = run.run();
        (if is_solved { run.situation.work } else { f64::INFINITY }, run.rounds)
    }
}

struct Simulation<'a> {
    scenario: &'a Scenario,
    situation: Situation<'a, f64>,
    rounds: Vec<Preconditioner>,
}

impl Simulation<'_> {
    fn run(&mut self) -> bool {
        loop {
            match decide(&self.situation) {
                Action::Analyse => self.analyse(),
                Action::Factorise(kind) => {
                    self.build(kind);
                    assignment::assign(&mut self.situation, kind);
                }
                Action::Assign(kind) => assignment::assign(&mut self.situation, kind),
                Action::Try(trial) => self.run_trial(&trial),
                Action::Fingerprint => self.situation.baseline_needs_fingerprint = false,
                Action::StartRound(plan) => self.start_round(plan),
                Action::RunCycle(most) => self.cycle(most),
                Action::EndRound(interruption) => self.end_round(interruption),
                Action::Refuse(_) => return false,
                Action::Finish => return true,
                other => panic!("{other:?}"),
            }
        }
    }

    fn estimator(&self) -> CostEstimator<'_, f64> {
        CostEstimator::new(&self.situation).unwrap()
    }

    fn analyse(&mut self) {
        let entries = self.situation.description.rows as f64 * self.scenario.fill;
        let fill = Fill {
            entries,
            multiply_adds: entries * self.scenario.fill,
            front_entries: 5.0 * entries + 100.0 * self.situation.description.rows as f64,
            ..Fill::default()
        };
        learning::record_analysis(&mut self.situation);
        self.situation.experience.factors.fill = Some(fill);
    }

    fn run_trial(&mut self, trial: &Trial) {
        let estimates = self.estimator().estimates();
        let estimate = estimates.iter().find(|estimate| estimate.kind == trial.candidate).unwrap();
        let needed = self.scenario.curve(estimate.kind).steps_for(-trial.target.log10());
        let (steps, has_succeeded) = (needed.min(trial.steps as f64), needed <= trial.steps as f64);
        let before = self.situation.work;
        self.situation.work += steps * estimate.per_step / self.scenario.sources as f64;
        if trial.ends_round {
            self.end_round(Some(Interruption::Superseded));
        }
        if trial.is_new {
            self.build(estimate.kind);
        }
        let work = self.situation.work - before;
        learning::record_trial(&mut self.situation, trial, has_succeeded, work);
        if has_succeeded {
            self.end_round(Some(Interruption::Superseded));
        }
    }

    fn start_round(&mut self, plan: Plan) {
        let batch = self.situation.group().members().take(plan.batch.systems);
        let iterates = batch.map(|at| Iterate::new(at, &self.situation.systems[at], 0.0, 0));
        let round = Round { resized_at: None, ..Round::new(plan, iterates.collect()) };
        self.situation.round = Some(round);
        self.rounds.push(plan.factor());
    }

    fn cycle(&mut self, most: usize) {
        let round = self.situation.round.as_mut().unwrap();
        let (plan, curve) = (round.plan, self.scenario.curve(round.plan.factor()));
        let whole = match plan.strategy.method.is_restarted() {
            true => plan.sizes.directions.min(most) * plan.strategy.transform.degree(),
            false => plan.sizes.steps * plan.batch.sources,
        };
        let left = (curve.steps * plan.sequences()).ceil() as u64 - round.matvecs;
        let matvecs = left.min(whole as u64);
        let digits = curve.digits((round.matvecs + matvecs) as f64 / plan.sequences());
        let norm = if matvecs == left { 0.0 } else { 10f64.powf(-digits) };
        round.iterates.iter_mut().for_each(|iterate| iterate.record_true_residual(norm));
        learning::record_cycle(&mut self.situation, matvecs);
    }

    fn end_round(&mut self, interruption: Option<Interruption>) {
        let Some(round) = self.situation.round.take() else { return };
        let solved = CheckResult::Ended(IterationResult {
            state: State::Converged,
            residual_ratio: 0.0,
            confirmed: true,
        });
        for iterate in round.iterates.iter().filter(|_| interruption.is_none()) {
            self.situation.systems[iterate.index].residual = 0.0;
        }
        let results =
            vec![interruption.map_or(solved, |_| CheckResult::Unfinished); round.iterates.len()];
        learning::record_round(&mut self.situation, &Round { interruption, ..round }, &results);
    }

    /// Adds a factor of this kind. The policy never applies a factor, so one of a 1 × 1 matrix is enough.
    fn build(&mut self, kind: Preconditioner) {
        let matrix = Matrix::from_csr(1, &[0, 1], &[0], &[1.0], 0).unwrap();
        let matrices = Matrices {
            operator: matrix.storage(),
            mass: None,
            damping: None,
            hermitian: true,
            symmetric: true,
            has_weak_diagonal: false,
        };
        let (pencil, threads) = (&self.situation.description.pencil.unwrap(), Threads::new(1));
        let (mut store, context) = (Factors::default(), &Context::new(&threads, None));
        let (team, precision) = (&context.team(), Precision::Double);
        let input = BuildInput {
            team,
            matrices,
            tau: 0.0.into(),
            perturbation: 0.0,
            precision,
            max_bytes: f64::INFINITY,
        };
        let kept = store.build(context, input, pencil, Preconditioner::Jacobi);
        let mut kept = kept.unwrap().unwrap().clone();
        let factors = &mut self.situation.experience.factors;
        factors.built += 1;
        (kept.kind, kept.id) = (kind, factors.built);
        kept.bytes = factors.estimated_bytes(pencil, kind, 0.0)[0] as u64;
        factors.kept.push(kept);
        learning::record_factor(&mut self.situation, kind);
    }
}
