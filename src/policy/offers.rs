//! Puts a price on each preconditioner that a group of systems could use.
//!
//! A price is the counted work of building the factor, if it is new, and of solving the group with it. The
//! steps come from experience where there is some, and otherwise from the assumptions below.

use super::experience::ASSUMED_STEPS;
use super::methods;
use super::progress::Situation;
use super::queue::Group;
use super::sizes::MODEST_MEMORY;
use super::work::Model;
use crate::kernels::Block;
use crate::options::Preconditioner;
use crate::preconditioner::Kept;
use crate::problem::{Assignment, Choice, Description, PreconditionerRole, StoredPencil, scale_of};
use crate::scalar::Scalar;
use crate::strategy::{Plan, Preconditioning};

/// The diagonal is assumed to need this many times the steps of an incomplete factor, or to undo only the spread.
const JACOBI_LOSS: f64 = 2.5;
/// The steps with a complete factor of a nearby matrix: for one system, and the least and the most for all
/// shifts of a source.
pub const INVERTED_STEPS: [f64; 3] = [7.0, 20.0, 50.0];
/// Shifts inside the spectrum add two steps for each eigenvalue among them, and a factor for this many.
const EIGENVALUES_PER_FACTOR: f64 = 100.0;
/// An incomplete factor of an earlier matrix is rebuilt once the work with it is this many times its cost.
pub const INCOMPLETE_LIFE: f64 = 4.0;
/// A shift at the distance η from a real spectrum takes about this many times ‖A‖/η steps, which is ln(10⁸).
const DAMPED_STEPS: f64 = 18.0;
/// The columns that an efficient cycle with a factor takes, its recycle space included.
const METHOD_COLUMNS: f64 = 72.0;
/// With fewer matvecs for each system, `auto` builds no factor: recovery and checks would leave too few.
const LEAST_BUDGET: u64 = 8;

/// A way to solve a group.
#[derive(Clone, Copy, Debug)]
pub struct Offer {
    pub kind: Preconditioner,
    /// Whether a factor must be built.
    pub is_new: bool,
    /// The work of building it, and of solving the group with it.
    pub building: f64,
    pub solving: f64,
    /// The work of one more step in every Krylov sequence of the group.
    pub per_step: f64,
}

impl Offer {
    pub fn price(&self) -> f64 {
        self.building + self.solving
    }
}

/// The most bytes that factors may take. They leave room for an efficient method if they can.
pub fn factor_room<T: Scalar>(situation: Situation<T>) -> f64 {
    let memory = situation.description.memory;
    let Some(limit) = memory.limit else { return 0.75 * MODEST_MEMORY as f64 };
    let free = limit as f64 - situation.progress.bytes(memory.rows) as f64;
    f64::max(free - METHOD_COLUMNS * Block::<T>::column_bytes(memory.rows) as f64, 0.75 * free)
}

/// The kinds of preconditioner that the options allow and that have not failed for the group.
pub fn allowed<T>(description: &Description, group: &Group<T>) -> Vec<Preconditioner> {
    let is_left =
        |kind: &Preconditioner| !group.standing.barred.contains(Choice::Preconditioner(*kind));
    let kinds = match (description.pencil, description.options.preconditioner) {
        (Some(_), Some(named)) if is_left(&named) => vec![named],
        (Some(_), None) if description.budget_per_system >= LEAST_BUDGET => {
            Preconditioner::ALL.to_vec()
        }
        _ => vec![Preconditioner::None],
    };
    kinds.into_iter().filter(is_left).collect()
}

/// The number of Krylov sequences in one batch. Shifts that share a source but no Krylov space still help
/// one another, and count half.
pub fn sequences(plan: &Plan) -> f64 {
    let (systems, sources) = (plan.batch.systems as f64, plan.batch.sources as f64);
    match plan.strategy.method {
        _ if plan.shares_sources() => sources,
        method if method.is_restarted() => 0.5 * (systems + sources),
        _ => systems,
    }
}

/// Prices preconditioners for one group.
pub struct Market<'a, T> {
    situation: Situation<'a, T>,
    group: &'a Group<T>,
    pub model: Model<'a>,
    /// The shift that a factor must serve first.
    shift: T,
}

impl<'a, T: Scalar> Market<'a, T> {
    /// `system` is the one that most needs a preconditioner.
    pub fn new(
        situation: Situation<'a, T>,
        pencil: &'a StoredPencil,
        group: &'a Group<T>,
        system: usize,
    ) -> Self {
        let tau = if pencil.any_tau { group.median } else { T::ZERO }.to_complex();
        let model = Model {
            description: situation.description,
            pencil,
            analysed: situation.experience.factors.fill,
            tau,
        };
        Self { situation, group, model, shift: situation.progress.systems[system].shift }
    }

    /// The number of batches of this plan in the group and among the systems that wait for a window.
    pub fn batches(&self, plan: &Plan) -> f64 {
        (self.group.systems() + self.situation.progress.queue.deferred()) as f64
            / plan.batch.systems as f64
    }

    /// The kept factor of this kind that the group would get.
    pub fn kept(&self, kind: Preconditioner) -> Option<&'a Kept<T>> {
        let nearest =
            self.situation.experience.factors.nearest(self.model.pencil, kind, self.shift)?;
        let is_worn = kind != Preconditioner::Lu
            && nearest.stale_work > INCOMPLETE_LIFE * self.model.factorisation(kind);
        (!is_worn && self.group.standing.assignment != Assignment::NeedsNewFactor)
            .then_some(nearest)
    }

    /// The offer that needs no complete factorisation: no factor, a kept one, or a new incomplete one.
    pub fn gamble(&self, kind: Preconditioner) -> Option<Offer> {
        match self.kept(kind) {
            None if kind == Preconditioner::Lu => None,
            None if kind != Preconditioner::None => self.new_factor(kind),
            kept => {
                let steps = match kept.filter(|_| kind == Preconditioner::Lu) {
                    Some(kept) if self.group.shifts == 1 && self.is_exact_for(kept, self.shift) => {
                        Steps::Inverted(1.0)
                    }
                    // The factor of an earlier matrix may be almost exact, and rule 3 bounds the loss if it is not.
                    Some(kept) if self.situation.is_stale(kept) => {
                        Steps::Inverted(self.learnt(kind).unwrap_or(2.0))
                    }
                    Some(_) => {
                        Steps::Inverted(self.learnt(kind).unwrap_or(0.0).max(INVERTED_STEPS[0]))
                    }
                    None => Steps::Learnt,
                };
                self.offer(
                    self.situation.preconditioning(kept),
                    kept.map_or(0, |kept| kept.bytes),
                    steps,
                )
            }
        }
    }

    /// Whether a new complete factor for this shift would be the same as a kept one.
    pub fn is_exact_for(&self, kept: &Kept<T>, shift: T) -> bool {
        !self.situation.is_stale(kept) && (kept.shift == shift || !self.model.pencil.any_tau)
    }

    /// The offer with a new factor of this kind, if one fits.
    pub fn new_factor(&self, kind: Preconditioner) -> Option<Offer> {
        let (description, pencil) = (self.situation.description, self.model.pencil);
        let [held, peak] = self.situation.experience.factors.bytes_of(
            pencil,
            kind,
            T::from_complex(self.model.tau),
        );
        let is_unlimited =
            description.options.preconditioner.is_some() && description.memory.limit.is_none();
        // The size of a complete factor is only a guess until the analysis, which comes before it is built.
        let is_guess = kind == Preconditioner::Lu && self.model.analysed.is_none();
        if peak > factor_room(self.situation) && !(is_unlimited || is_guess) {
            return None;
        }
        let held = if is_guess { 0.0 } else { held };
        let (role, steps) = match kind {
            Preconditioner::Lu if self.group.shifts == 1 => {
                (PreconditionerRole::Inverse, Steps::Inverted(1.0))
            }
            Preconditioner::Lu => (PreconditionerRole::Inverse, Steps::Inverted(INVERTED_STEPS[0])),
            _ => (PreconditionerRole::Approximate, Steps::Learnt),
        };
        let definite =
            self.situation.preconditioning(None).definite && self.group.negative_span.is_none();
        let offer =
            self.offer(Preconditioning { factor: kind, role, definite }, held as u64, steps)?;
        let building = self.model.factorisation(kind);
        if kind != Preconditioner::Lu {
            return Some(Offer { is_new: true, building, ..offer });
        }
        // At worst, each shift gets a factor of its own.
        let eigenvalues = self.eigenvalues_within(self.group.negative_span.unwrap_or(0.0));
        let extra = eigenvalues * (2.0 * offer.per_step + building / EIGENVALUES_PER_FACTOR);
        let building =
            self.model.analysis() + building + extra.min((self.group.shifts - 1) as f64 * building);
        Some(Offer { is_new: true, building, ..offer })
    }

    /// The number of eigenvalues in an interval of this length, if the spectrum is evenly filled.
    fn eigenvalues_within(&self, length: f64) -> f64 {
        self.situation.description.rows as f64
            * (0.5 * length / self.model.pencil.shift_scales[1]).clamp(0.0, 1.0)
    }

    fn learnt(&self, kind: Preconditioner) -> Option<f64> {
        self.situation.experience.steps[kind as usize]
    }

    fn offer(&self, preconditioner: Preconditioning, bytes: u64, steps: Steps) -> Option<Offer> {
        let (kind, barred) = (preconditioner.factor, self.group.standing.barred.preconditioners());
        let plan = methods::plan(self.situation, self.group, preconditioner, barred, bytes).ok()?;
        // Eigenvalues below zero add steps, unless an imaginary part keeps them all at a distance. The guess is
        // a low one, since rule 3 corrects that at little cost.
        let damped = DAMPED_STEPS * self.model.pencil.shift_scales[1] / self.model.tau.im.abs();
        let indefinite = damped.min(0.5 * self.eigenvalues_within(-self.model.tau.re));
        let (rows, spread) = (self.situation.description.rows as f64, self.model.pencil.row_spread);
        let assumed = ASSUMED_STEPS * (rows / 1000.0).max(1.0).sqrt().sqrt() + indefinite;
        let plain = self.learnt(Preconditioner::None).unwrap_or(assumed * spread);
        let incomplete = self.learnt(Preconditioner::Ilu).unwrap_or(assumed);
        let steps = match (steps, kind) {
            (Steps::Inverted(steps), _) if plan.shares_sources() => {
                // The further the hardest shift lies below τ, the more steps it takes.
                let range = self.group.median.modulus()
                    / scale_of(self.situation.progress.systems[self.group.hardest].shift.modulus());
                steps.max((10.0 * range.sqrt()).clamp(INVERTED_STEPS[1], INVERTED_STEPS[2]))
            }
            (Steps::Inverted(steps), _) => steps,
            (_, Preconditioner::None) => plain,
            (_, Preconditioner::Jacobi) => {
                self.learnt(kind).unwrap_or(f64::max(JACOBI_LOSS * incomplete, plain / spread))
            }
            _ => incomplete,
        };
        let per_step = self.batches(&plan) * sequences(&plan) * self.model.step(&plan);
        let closing = self.batches(&plan) * plan.batch.systems as f64 * self.model.closing(&plan);
        Some(Offer {
            kind,
            is_new: false,
            building: 0.0,
            solving: steps * per_step + closing,
            per_step,
        })
    }
}

/// Where the number of steps of an offer comes from.
#[derive(Clone, Copy)]
enum Steps {
    /// It comes from experience, or else from the assumptions.
    Learnt,
    /// A complete factor takes this many for one system.
    Inverted(f64),
}
