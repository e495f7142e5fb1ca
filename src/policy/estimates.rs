//! Estimates the cost of each preconditioner that a group of systems could use.
//!
//! The cost is the work of building the factor, if it is new, and of solving the group with it, in the units of
//! `work.rs`. The number of steps comes from earlier solves with the same sparsity pattern if there were any, and
//! otherwise from the assumptions below.

use super::experience::ASSUMED_STEPS;
use super::memory::factor_memory_limit;
use super::methods;
use super::queue::Group;
use super::situation::Situation;
use super::work::WorkModel;
use crate::options::Preconditioner::{self, Ilu, Jacobi, Lu};
use crate::preconditioner::KeptFactor;
use crate::problem::{Assignment, Barred, PreconditionerRole, scale_of};
use crate::scalar::Scalar;
use crate::strategy::{Plan, Preconditioning};

/// An incomplete factor is assumed to need this fraction of the steps that a well-scaled matrix needs without one. On
/// grids it needs a third or less, but elsewhere it often gains nothing.
const INCOMPLETE_FRACTION: f64 = 2.0 / 3.0;
/// The diagonal is assumed to need this many times the steps of an incomplete factor. At best, it only removes the
/// effect of unequal row sizes.
const JACOBI_SLOWDOWN: f64 = 2.5;
/// An incomplete factor of an earlier matrix is assumed to need this many times the steps of a new one.
const STALE_SLOWDOWN: f64 = 1.25;
/// The steps that one system is assumed to need with a complete factor for another shift.
pub const SHIFT_INVERT_STEPS: f64 = 7.0;
/// The least and the most steps that all shifts of a source are assumed to need with one complete factor.
const SHARED_STEPS: (f64, f64) = (20.0, 50.0);
/// Shifts inside the spectrum need two more steps per eigenvalue between them, and one more factor per this many
/// eigenvalues.
const EIGENVALUES_PER_FACTOR: f64 = 100.0;
/// A shift at the distance η from a real spectrum takes about this many times ‖A‖/η steps. The number is ln(10⁸).
const DAMPED_STEPS: f64 = 18.0;
/// Nested dissection is assumed to need at least this fraction of the memory that minimum degree needs.
const MIN_DISSECTED_MEMORY: f64 = 0.25;
/// With a budget of fewer matvecs per system, `auto` builds no factor, because recovering and checking the solutions
/// would leave too few for the iteration.
const FACTOR_BUDGET: u64 = 8;

/// The estimated cost of solving a group with one preconditioner.
#[derive(Clone, Copy, Debug, Default)]
pub struct CostEstimate {
    pub kind: Preconditioner,
    /// Whether a factor must be built.
    pub is_new: bool,
    /// Whether the factor is a kept one that was built for earlier values of the matrix.
    pub is_stale: bool,
    /// The total work, and the parts of it that go to the analysis and to solving.
    pub work: f64,
    pub analysis: f64,
    pub solving: f64,
    /// The total work, less the work that a new complete factor would have saved in earlier rounds.
    pub cost: f64,
    /// The work of one more step in every Krylov sequence of the group.
    pub per_step: f64,
}

/// Estimates the costs of preconditioners for the first group.
pub struct CostEstimator<'a, T> {
    pub situation: &'a Situation<'a, T>,
    pub group: &'a Group<T>,
    pub model: WorkModel<'a>,
    /// The index of the system that most needs a preconditioner: the slowest one of the round, or else the first.
    pub system: usize,
}

impl<'a, T: Scalar> CostEstimator<'a, T> {
    /// Returns `None` if the solver does not choose the preconditioner.
    pub fn new(situation: &'a Situation<'a, T>) -> Option<Self> {
        let (description, group) = (situation.description, situation.queue.first()?);
        let (pencil, analysed) = (description.pencil.as_ref()?, situation.experience.factors.fill);
        let tau = if pencil.allows_any_tau { group.median } else { T::ZERO }.to_complex();
        let round = situation.round.as_ref().filter(|round| round.history.len() > 1);
        let system =
            round.and_then(|round| round.worst()).map_or(group.first_system(), |it| it.index);
        Some(Self {
            situation,
            group,
            model: WorkModel { description, pencil, analysed, tau },
            system,
        })
    }

    /// Whether the options allow this kind, and it has not failed for the group.
    pub fn allows(&self, kind: Preconditioner) -> bool {
        let (description, state) = (self.situation.description, self.group.state);
        let is_wanted = match description.options.preconditioner {
            // A factor would magnify the null space, so the least residual is found without one.
            _ if state.singular => kind == Preconditioner::None,
            Some(named) if !state.failed_preconditioners[named as usize] => kind == named,
            None if description.budget_per_system >= FACTOR_BUDGET => true,
            _ => kind == Preconditioner::None,
        };
        is_wanted && !state.failed_preconditioners[kind as usize]
    }

    /// The estimates for all allowed preconditioners that fit in memory, the cheapest first. A kind can appear twice,
    /// with an existing factor and with a new one.
    pub fn estimates(&self) -> Vec<CostEstimate> {
        let (factors, mut estimates) = (&self.situation.experience.factors, Vec::new());
        let (pencil, shift) = (self.model.pencil, self.situation.systems[self.system].shift);
        let may_reuse = self.group.state.assignment != Assignment::NeedsNewFactor;
        for kind in Preconditioner::ALL.into_iter().filter(|&kind| self.allows(kind)) {
            let kept = factors.nearest(pencil, kind, shift).filter(|_| may_reuse);
            let is_same =
                |kept: &KeptFactor<T>| kept.kind == kind && kept.is_exact_for(self.group.median);
            let is_built = kept.is_some() && factors.kept.iter().any(is_same);
            if kept.is_some() || kind == Preconditioner::None {
                estimates.extend(self.estimate(self.situation.preconditioning(kept), kept));
            }
            if kind != Preconditioner::None && !is_built {
                estimates.extend(self.with_new_factor(kind));
            }
        }
        estimates.sort_by(|a, b| a.cost.total_cmp(&b.cost));
        estimates
    }

    /// The estimate for a new factor of this kind, if one fits in memory.
    pub fn with_new_factor(&self, kind: Preconditioner) -> Option<CostEstimate> {
        let (description, experience) = (self.situation.description, &self.situation.experience);
        let analysis = if kind == Lu { self.model.analysis() } else { 0.0 };
        // Until the analysis is finished, the size of a complete factor is only a guess, and should not rule it out.
        let is_guess = analysis > 0.0;
        let [bytes, peak] = self.bytes(kind);
        let is_unlimited =
            description.options.preconditioner.is_some() && description.memory.limit.is_none();
        let least = match self.model.analysed {
            _ if !is_guess => peak,
            Some(_) => MIN_DISSECTED_MEMORY * peak,
            None => 0.0,
        };
        if least > factor_memory_limit(self.situation) && !is_unlimited {
            return None;
        }
        let span = self.group.negative_span;
        let definite = self.situation.preconditioning(None).definite && span.is_none();
        let role = PreconditionerRole::of(kind == Lu);
        let bytes = if is_guess { 0 } else { bytes as u64 };
        let estimate =
            self.estimate(Preconditioning { factor: kind, role, definite, bytes }, None)?;
        let (mut building, mut missed_savings) = (self.model.factorisation(kind), 0.0);
        if kind == Lu {
            // At worst, each shift gets a factor of its own.
            let extra = self.eigenvalues_within(span.unwrap_or(0.0))
                * (2.0 * estimate.per_step + building / EIGENVALUES_PER_FACTOR);
            building += extra.min((self.group.shifts - 1) as f64 * building);
            missed_savings = experience.missed_savings;
        }
        let work = analysis + building + estimate.solving;
        Some(CostEstimate { is_new: true, work, analysis, cost: work - missed_savings, ..estimate })
    }

    /// The bytes that a new factor holds, and the most that it takes while it is built.
    pub fn bytes(&self, kind: Preconditioner) -> [f64; 2] {
        let tau = T::from_complex(self.model.tau);
        self.situation.experience.factors.estimated_bytes(self.model.pencil, kind, tau)
    }

    /// The number of batches that this plan needs for the group and for the systems that wait for a window.
    pub fn batches(&self, plan: &Plan) -> f64 {
        (self.group.systems() + self.situation.queue.deferred()) as f64 / plan.batch.systems as f64
    }

    /// The work of one step in all of those batches.
    pub fn per_step(&self, plan: &Plan) -> f64 {
        self.batches(plan) * plan.sequences() * self.model.step(plan)
    }

    fn estimate(
        &self,
        preconditioner: Preconditioning,
        kept: Option<&KeptFactor<T>>,
    ) -> Option<CostEstimate> {
        let plan = &methods::plan(self.situation, preconditioner, Barred::default()).ok()?;
        let (kind, is_stale) = (plan.factor(), kept.is_some_and(|kept| kept.is_stale));
        let steps = match kind {
            Lu => self.complete_factor_steps(plan, kept),
            _ => self.steps(kind) * if is_stale { STALE_SLOWDOWN } else { 1.0 },
        };
        let per_step = self.per_step(plan);
        let work = steps * per_step + self.batches(plan) * self.model.recovery_and_check(plan);
        let estimate = CostEstimate { kind, is_stale, per_step, ..CostEstimate::default() };
        Some(CostEstimate { work, solving: work, cost: work, ..estimate })
    }

    /// The steps of one Krylov sequence with no factor or with an incomplete one. They are assumed to grow as the
    /// fourth root of the rows. Without a factor they also grow with the spread of the row sizes, which raises the
    /// condition number.
    fn steps(&self, kind: Preconditioner) -> f64 {
        let WorkModel { description, pencil, tau, .. } = self.model;
        // Eigenvalues below zero add steps, unless an imaginary part of the shift keeps them all at a distance. The
        // guess is deliberately low, since rule 3 of `preconditioning.rs` corrects a low guess at little cost.
        let damped = DAMPED_STEPS * pencil.shift_scales[1] / tau.im.abs();
        let assumed = ASSUMED_STEPS * (description.rows as f64 / 1000.0).max(1.0).sqrt().sqrt()
            + damped.min(0.25 * self.eigenvalues_within(-tau.re));
        let scaled = || self.steps(Preconditioner::None) / pencil.row_spread;
        self.situation.experience.steps[kind as usize].unwrap_or_else(|| match kind {
            Preconditioner::None => assumed * pencil.row_spread,
            Jacobi => f64::max(JACOBI_SLOWDOWN * self.steps(Ilu), scaled()),
            Ilu | Lu => INCOMPLETE_FRACTION * assumed,
        })
    }

    /// The steps of one Krylov sequence with a complete factor, which is new unless it is `kept`.
    fn complete_factor_steps(&self, plan: &Plan, kept: Option<&KeptFactor<T>>) -> f64 {
        let (systems, (least, most)) = (&self.situation.systems, SHARED_STEPS);
        let learnt = kept.and(self.situation.experience.steps[Lu as usize]);
        let is_exact = kept.is_none_or(|kept| kept.is_exact_for(systems[self.system].shift));
        let steps = match kept {
            _ if is_exact && self.group.shifts == 1 => 1.0,
            // The factor of an earlier matrix may be almost exact. If it is not, rule 3 of `preconditioning.rs` bounds
            // the loss.
            Some(kept) if kept.is_stale => learnt.unwrap_or(2.0),
            _ => learnt.unwrap_or(0.0).max(SHIFT_INVERT_STEPS),
        };
        // The further the hardest shift lies below τ, the more steps a shared Krylov space takes.
        let hardest = scale_of(systems[self.group.hardest].shift.modulus());
        let shared = (10.0 * (self.group.median.modulus() / hardest).sqrt()).clamp(least, most);
        if plan.shares_sources() { steps.max(shared) } else { steps }
    }

    /// The number of eigenvalues in an interval of this length, if the spectrum is evenly filled.
    fn eigenvalues_within(&self, length: f64) -> f64 {
        let fraction = 0.5 * length / self.model.pencil.shift_scales[1];
        self.situation.description.rows as f64 * fraction.clamp(0.0, 1.0)
    }
}
