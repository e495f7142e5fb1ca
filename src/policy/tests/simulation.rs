//! A stand-in for the driver, whose methods follow made-up convergence curves.

use super::Case;
use crate::check::Finding;
use crate::factor::{Fill, Matrices, Outline};
use crate::kernels::{Context, Threads};
use crate::method::State;
use crate::operator::Matrix;
use crate::options::Preconditioner;
use crate::policy::offers::{Market, sequences};
use crate::policy::{self, Action, Experience, Progress, Round, RoundResult, Situation};
use crate::preconditioner::Factors;
use crate::problem::{Description, StoredPencil};
use crate::scalar::Precision;
use crate::strategy::Plan;

/// The digits that a system must gain.
const DIGITS: f64 = 8.0;

/// The digits that one Krylov sequence has gained after some steps. It is finished after `steps`.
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

/// A stored matrix of 40,000 rows with 7 entries in each, on which a complete factor is exact.
#[derive(Clone, Copy, Debug)]
pub struct World {
    pub unpreconditioned: Curve,
    pub incomplete: Curve,
    /// The entries in a row of the complete factor.
    pub fill: f64,
    pub sources: usize,
    pub hermitian: bool,
}

impl World {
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
        let outline =
            Outline { order: 40_000, entries: 280_000, complex: false, hermitian: self.hermitian };
        let pencil = StoredPencil {
            outline,
            tile: 1,
            row_spread: 1.0,
            shift_scales: [1.0; 2],
            any_tau: true,
            patterns: [1; 2],
            values: [1; 2],
        };
        let description = &Description {
            pencil: Some(pencil),
            stored: true,
            hermitian: self.hermitian,
            ..case.description()
        };
        let progress = Progress::new(description, case.systems.clone(), false);
        let mut run = Simulation {
            world: self,
            description,
            experience: Experience::new(),
            progress,
            extra: 0.0,
            rounds: Vec::new(),
        };
        (run.progress.remaining, run.progress.is_fitted) = (u64::MAX, true);
        let is_solved = run.run();
        (if is_solved { run.progress.work + run.extra } else { f64::INFINITY }, run.rounds)
    }
}

struct Simulation<'a> {
    world: &'a World,
    description: &'a Description<'a>,
    experience: Experience<f64>,
    progress: Progress<f64>,
    /// The work of analyses and trials.
    extra: f64,
    rounds: Vec<Preconditioner>,
}

impl Simulation<'_> {
    fn run(&mut self) -> bool {
        let description = self.description;
        loop {
            match policy::decide(description, &self.experience, &self.progress) {
                Action::Analyse => {
                    let (rows, fill) = (description.rows as f64, self.world.fill);
                    self.extra += self.market().model.analysis();
                    self.experience.factors.fill = Some(Fill {
                        entries: rows * fill,
                        updates: rows * fill * fill,
                        pivoted: false,
                    });
                }
                Action::Factorise(quote) => {
                    self.build(quote.kind);
                    policy::assign(
                        description,
                        &mut self.experience,
                        &mut self.progress,
                        quote.kind,
                    );
                }
                Action::Assign(quote) => policy::assign(
                    description,
                    &mut self.experience,
                    &mut self.progress,
                    quote.kind,
                ),
                Action::Try(trial) => {
                    let per_step = self.market().gamble(trial.challenger).unwrap().per_step
                        / self.world.sources as f64;
                    let needed =
                        self.world.curve(trial.challenger).steps_for(-trial.target.log10());
                    self.extra += per_step * needed.min(trial.steps as f64);
                    if trial.challenger != Preconditioner::None
                        && self.market().kept(trial.challenger).is_none()
                    {
                        self.build(trial.challenger);
                    }
                    policy::record_trial(
                        &mut self.experience,
                        &mut self.progress,
                        &trial,
                        needed <= trial.steps as f64,
                    );
                }
                Action::Fingerprint => self.progress.operator_norm = Some(1.0),
                Action::StartRound(plan) => {
                    self.rounds.push(plan.strategy.preconditioner.factor);
                    self.progress.round =
                        Some(Round { resized_at: None, ..Round::new(plan, 10f64.powf(DIGITS)) });
                }
                Action::RunCycle(most) => self.cycle(most),
                Action::EndRound(interruption) => {
                    let Plan { batch, .. } = self.progress.round.as_ref().unwrap().plan;
                    let members: Vec<usize> = self
                        .progress
                        .queue
                        .first()
                        .unwrap()
                        .members()
                        .take(batch.systems)
                        .collect();
                    let solved =
                        Finding::Ended { state: State::Converged, gain: 0.0, confirmed: true };
                    for &index in members.iter().filter(|_| interruption.is_none()) {
                        self.progress.systems[index].residual = 0.0;
                    }
                    let findings = members
                        .iter()
                        .map(|&index| (index, interruption.map_or(solved, |_| Finding::Unfinished)))
                        .collect();
                    let result = RoundResult {
                        findings,
                        interruption,
                        slow: members,
                        had_guesses: false,
                        spread: 0.0,
                        auxiliary_solves: None,
                    };
                    policy::record_round(
                        description,
                        &mut self.experience,
                        &mut self.progress,
                        result,
                    );
                }
                Action::Refuse(_) => return false,
                Action::Finish => return true,
                other => panic!("{other:?}"),
            }
        }
    }

    fn market(&self) -> Market<'_, f64> {
        let situation = Situation {
            description: self.description,
            experience: &self.experience,
            progress: &self.progress,
        };
        let group = self.progress.queue.first().unwrap();
        Market::new(situation, self.description.pencil.as_ref().unwrap(), group, group.leader())
    }

    fn cycle(&mut self, most: usize) {
        let (leader, round) =
            (self.progress.queue.first().unwrap().leader(), self.progress.round.as_mut().unwrap());
        let (plan, curve) =
            (round.plan, self.world.curve(round.plan.strategy.preconditioner.factor));
        let whole = match plan.strategy.method.is_restarted() {
            true => plan.sizes.directions.min(most) * plan.strategy.transform.degree(),
            false => plan.sizes.steps * plan.batch.sources,
        };
        let left = (curve.steps * sequences(&plan)).ceil() as u64 - round.matvecs;
        let matvecs = left.min(whole as u64);
        let digits = curve.digits((round.matvecs + matvecs) as f64 / sequences(&plan));
        (round.is_over, round.worst) = (matvecs == left, (leader, 10f64.powf(-digits)));
        let excess = (matvecs < left).then(|| 10f64.powf(DIGITS - digits));
        policy::record_cycle(
            self.description,
            &self.experience,
            &mut self.progress,
            matvecs,
            excess,
        );
    }

    /// The policy never applies a factor, so that of a 1 × 1 matrix will do.
    fn build(&mut self, kind: Preconditioner) {
        let (matrix, threads) =
            (Matrix::from_csr(1, &[0, 1], &[0], &[1.0], 0).unwrap(), Threads::new(1));
        let matrices = Matrices { operator: matrix.storage(), mass: None, hermitian: true };
        let (pencil, context) =
            (self.description.pencil.as_ref().unwrap(), &Context::new(&threads, None));
        let mut store = Factors::new();
        let kept = store.build(
            context,
            (matrices, pencil),
            Preconditioner::Jacobi,
            0.0,
            Precision::Double,
        );
        let (mut kept, factors) = (kept.unwrap().unwrap().clone(), &mut self.experience.factors);
        factors.built += 1;
        (kept.kind, kept.number, kept.bytes) =
            (kind, factors.built, factors.bytes_of(pencil, kind, 0.0)[0] as u64);
        factors.kept.push(kept);
        policy::record_factor(self.description, &mut self.experience, &mut self.progress, kind);
    }
}
