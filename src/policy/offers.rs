//! Puts a price on each preconditioner that a group of systems could use.
//!
//! A price is the counted work of building the factor, if it is new, and of solving the group with it. The
//! steps come from experience where there is some, and otherwise from the assumptions below.

use super::experience::ASSUMED_STEPS;
use super::memory::factor_room;
use super::methods;
use super::queue::Group;
use super::situation::Situation;
use super::work::Model;
use crate::options::Preconditioner::{self, Ilu, Jacobi, Lu};
use crate::preconditioner::Kept;
use crate::problem::{Assignment, Barred, PreconditionerRole, scale_of};
use crate::scalar::Scalar;
use crate::strategy::{Plan, Preconditioning};

/// An incomplete factor is assumed to need this share of the steps of a well scaled matrix without one. On grids it
/// needs a third or less, but elsewhere it often gains nothing.
const INCOMPLETE_SHARE: f64 = 2.0 / 3.0;
/// The diagonal is assumed to need this many times the steps of an incomplete factor, or to undo only the spread.
const JACOBI_LOSS: f64 = 2.5;
/// An incomplete factor of an earlier matrix is assumed to need this many times the steps of a new one.
const STALE_LOSS: f64 = 1.25;
/// The steps with a complete factor for another shift: for one system, and the least and the most for all
/// shifts of a source.
pub const INVERTED_STEPS: [f64; 3] = [7.0, 20.0, 50.0];
/// Shifts inside the spectrum add two steps for each eigenvalue among them, and a factor for this many.
const EIGENVALUES_PER_FACTOR: f64 = 100.0;
/// A shift at the distance η from a real spectrum takes about this many times ‖A‖/η steps, which is ln(10⁸).
const DAMPED_STEPS: f64 = 18.0;
/// Nested dissection is assumed to leave at least this share of the memory that minimum degree needs.
const MOST_SHRINKAGE: f64 = 0.25;
/// With fewer matvecs for each system, `auto` builds no factor: recovery and checks would leave too few.
const FACTOR_BUDGET: u64 = 8;

/// A way to solve a group.
#[derive(Clone, Copy, Debug, Default)]
pub struct Offer {
    pub kind: Preconditioner,
    /// Whether a factor must be built.
    pub is_new: bool,
    /// Whether the factor is a kept one that was built for earlier values of the matrix.
    pub is_stale: bool,
    /// The work in all, and its parts for an analysis and for solving.
    pub work: f64,
    pub analysis: f64,
    pub solving: f64,
    /// The work, less what a new complete factor would have saved in earlier rounds.
    pub price: f64,
    /// The work of one more step in every Krylov sequence of the group.
    pub per_step: f64,
}

/// Prices preconditioners for the first group.
pub struct Market<'a, T> {
    pub situation: &'a Situation<'a, T>,
    pub group: &'a Group<T>,
    pub model: Model<'a>,
    /// The system that most needs a preconditioner.
    pub system: usize,
}

impl<'a, T: Scalar> Market<'a, T> {
    /// Returns nothing if the solver has no say in the preconditioner.
    pub fn new(situation: &'a Situation<'a, T>) -> Option<Self> {
        let (description, group) = (situation.description, situation.queue.first()?);
        let (pencil, analysed) = (description.pencil.as_ref()?, situation.experience.factors.fill);
        let tau = if pencil.any_tau { group.median } else { T::ZERO }.to_complex();
        let round = situation.round.as_ref().filter(|round| round.history.len() > 1);
        let system = round.and_then(|round| round.worst()).map_or(group.leader(), |it| it.index);
        Some(Self { situation, group, model: Model { description, pencil, analysed, tau }, system })
    }

    /// Whether the options allow this kind, and it has not failed for the group.
    pub fn allows(&self, kind: Preconditioner) -> bool {
        let (description, standing) = (self.situation.description, self.group.standing);
        let is_wanted = match description.options.preconditioner {
            // A factor would magnify the null space, so the least residual is found without one.
            _ if standing.singular => kind == Preconditioner::None,
            Some(named) if !standing.failed[named as usize] => kind == named,
            None if description.budget_per_system >= FACTOR_BUDGET => true,
            _ => kind == Preconditioner::None,
        };
        is_wanted && !standing.failed[kind as usize]
    }

    /// Every allowed way to solve the group that fits in memory, with the lowest price first.
    pub fn offers(&self) -> Vec<Offer> {
        let (factors, mut offers) = (&self.situation.experience.factors, Vec::new());
        let (pencil, shift) = (self.model.pencil, self.situation.systems[self.system].shift);
        let may_reuse = self.group.standing.assignment != Assignment::NeedsNewFactor;
        for kind in Preconditioner::ALL.into_iter().filter(|&kind| self.allows(kind)) {
            let kept = factors.nearest(pencil, kind, shift).filter(|_| may_reuse);
            let is_same =
                |kept: &Kept<T>| kept.kind == kind && kept.is_exact_for(self.group.median);
            let is_built = kept.is_some() && factors.kept.iter().any(is_same);
            if kept.is_some() || kind == Preconditioner::None {
                offers.extend(self.offer(self.situation.preconditioning(kept), kept));
            }
            if kind != Preconditioner::None && !is_built {
                offers.extend(self.with_new(kind));
            }
        }
        offers.sort_by(|a, b| a.price.total_cmp(&b.price));
        offers
    }

    /// The offer with a new factor of this kind, if one fits.
    pub fn with_new(&self, kind: Preconditioner) -> Option<Offer> {
        let (description, experience) = (self.situation.description, &self.situation.experience);
        let analysis = if kind == Lu { self.model.analysis() } else { 0.0 };
        // The size of a complete factor is only a guess until the analysis, which comes before it is built.
        let is_guess = analysis > 0.0;
        let [bytes, peak] = self.bytes(kind);
        let is_unlimited =
            description.options.preconditioner.is_some() && description.memory.limit.is_none();
        let least = match self.model.analysed {
            _ if !is_guess => peak,
            Some(_) => MOST_SHRINKAGE * peak,
            None => 0.0,
        };
        if least > factor_room(self.situation) && !is_unlimited {
            return None;
        }
        let span = self.group.negative_span;
        let definite = self.situation.preconditioning(None).definite && span.is_none();
        let role = PreconditionerRole::of(kind == Lu);
        let bytes = if is_guess { 0 } else { bytes as u64 };
        let offer = self.offer(Preconditioning { factor: kind, role, definite, bytes }, None)?;
        let (mut building, mut rent) = (self.model.factorisation(kind), 0.0);
        if kind == Lu {
            // At worst, each shift gets a factor of its own.
            let extra = self.eigenvalues_within(span.unwrap_or(0.0))
                * (2.0 * offer.per_step + building / EIGENVALUES_PER_FACTOR);
            building += extra.min((self.group.shifts - 1) as f64 * building);
            rent = experience.rent;
        }
        let work = analysis + building + offer.solving;
        Some(Offer { is_new: true, work, analysis, price: work - rent, ..offer })
    }

    /// The bytes that a new factor holds, and the most that it takes while it is built.
    pub fn bytes(&self, kind: Preconditioner) -> [f64; 2] {
        let tau = T::from_complex(self.model.tau);
        self.situation.experience.factors.bytes_of(self.model.pencil, kind, tau)
    }

    /// The number of batches of this plan in the group and among the systems that wait for a window.
    pub fn batches(&self, plan: &Plan) -> f64 {
        (self.group.systems() + self.situation.queue.deferred()) as f64 / plan.batch.systems as f64
    }

    /// The work of one step in all of them.
    pub fn per_step(&self, plan: &Plan) -> f64 {
        self.batches(plan) * plan.sequences() * self.model.step(plan)
    }

    fn offer(&self, preconditioner: Preconditioning, kept: Option<&Kept<T>>) -> Option<Offer> {
        let plan = &methods::plan(self.situation, preconditioner, Barred::default()).ok()?;
        let (kind, is_stale) = (plan.factor(), kept.is_some_and(|kept| kept.is_stale));
        let steps = match kind {
            Lu => self.inverted_steps(plan, kept),
            _ => self.steps(kind) * if is_stale { STALE_LOSS } else { 1.0 },
        };
        let per_step = self.per_step(plan);
        let work = steps * per_step + self.batches(plan) * self.model.closing(plan);
        let offer = Offer { kind, is_stale, per_step, ..Offer::default() };
        Some(Offer { work, solving: work, price: work, ..offer })
    }

    /// The steps of one Krylov sequence with no factor or an incomplete one.
    fn steps(&self, kind: Preconditioner) -> f64 {
        let Model { description, pencil, tau, .. } = self.model;
        // Eigenvalues below zero add steps, unless an imaginary part keeps them all at a distance. The guess is
        // a low one, since rule 3 corrects that at little cost.
        let damped = DAMPED_STEPS * pencil.shift_scales[1] / tau.im.abs();
        let assumed = ASSUMED_STEPS * (description.rows as f64 / 1000.0).max(1.0).sqrt().sqrt()
            + damped.min(0.25 * self.eigenvalues_within(-tau.re));
        let scaled = || self.steps(Preconditioner::None) / pencil.row_spread;
        self.situation.experience.steps[kind as usize].unwrap_or_else(|| match kind {
            Preconditioner::None => assumed * pencil.row_spread,
            Jacobi => f64::max(JACOBI_LOSS * self.steps(Ilu), scaled()),
            Ilu | Lu => INCOMPLETE_SHARE * assumed,
        })
    }

    /// The same with a complete factor, which is new unless it is `kept`.
    fn inverted_steps(&self, plan: &Plan, kept: Option<&Kept<T>>) -> f64 {
        let (systems, [one, least, most]) = (&self.situation.systems, INVERTED_STEPS);
        let learnt = kept.and(self.situation.experience.steps[Lu as usize]);
        let is_exact = kept.is_none_or(|kept| kept.is_exact_for(systems[self.system].shift));
        let steps = match kept {
            _ if is_exact && self.group.shifts == 1 => 1.0,
            // The factor of an earlier matrix may be almost exact, and rule 3 bounds the loss if it is not.
            Some(kept) if kept.is_stale => learnt.unwrap_or(2.0),
            _ => learnt.unwrap_or(0.0).max(one),
        };
        // The further the hardest shift lies below τ, the more steps a shared Krylov space takes.
        let hardest = scale_of(systems[self.group.hardest].shift.modulus());
        let shared = (10.0 * (self.group.median.modulus() / hardest).sqrt()).clamp(least, most);
        if plan.shares_sources() { steps.max(shared) } else { steps }
    }

    /// The number of eigenvalues in an interval of this length, if the spectrum is evenly filled.
    fn eigenvalues_within(&self, length: f64) -> f64 {
        let share = 0.5 * length / self.model.pencil.shift_scales[1];
        self.situation.description.rows as f64 * share.clamp(0.0, 1.0)
    }
}
