//! Chooses the transform, the method and the precision for a group with a given preconditioner.

use super::payoff::{has_budget, may_mix, mixing_pays, saves_matvecs};
use super::queue::Group;
use super::situation::Situation;
use super::sizes::{self, MANY_ROWS, MOST_SOURCES, MOST_SYSTEMS};
use super::{bicgstab, blocks, deflation, memory};
use crate::options::{Arithmetic, Method, Preconditioner};
use crate::problem::{Barred, Choice, Description, PreconditionerRole as Role, Reduced};
use crate::recycle::Extraction;
use crate::scalar::Scalar;
use crate::strategy::MethodKind::{self, *};
use crate::strategy::{Deflation, Footprint, Plan, Preconditioning, Strategy, TransformKind};

/// From this many rows on, conjugate gradients save more time than a recycle space would.
const GRADIENT_ROWS: usize = 2000;
/// The most systems in one search space with a preconditioner for each shift. Their QR factors then take
/// about 0.5 GB.
const MOST_POOLED: usize = 128;

const NAMED: &str = "you named it";
const HERMITIAN: &str = "A is Hermitian, so a short recurrence needs no restarts";

/// Returns the best plan that fits in memory, or else the bytes of the smallest. If nothing fits, the
/// choices that take extra memory are dropped.
pub fn plan<T: Scalar>(
    situation: &Situation<T>,
    given: Preconditioning,
    barred: Barred,
) -> Result<Plan, u128> {
    let mut least = u128::MAX;
    let is_named = situation.description.options.polynomial_degree.is_some();
    let lean = if is_named { barred } else { barred.with(Choice::Transform) };
    let fallbacks = [barred, lean, lean.with(Choice::Sharing)].into_iter();
    for barred in fallbacks.flat_map(|it| [it, it.with(Choice::MixedPrecision)]) {
        let case = Case::new(situation, given, barred, situation.is_hermitian());
        match memory::first_that_fits(situation, &case.plans()) {
            Ok(plan) => return Ok(plan),
            Err(bytes) => least = least.min(bytes),
        }
    }
    Err(least)
}

/// Whether it is unknown if A is Hermitian, and the group would get a short recurrence if it were.
pub fn needs_symmetry_test<T: Scalar>(situation: &Situation<T>, given: Preconditioning) -> bool {
    let (barred, dim) = (situation.group().standing.barred, situation.experience.space.dim());
    let is_short = |plan: &Plan| !plan.strategy.method.is_restarted();
    situation.hermitian.is_none()
        && Case::new(situation, given, barred, true).plans().first().is_some_and(is_short)
        && situation.fits(&Footprint::checking::<T>(situation.description, 2).beside_space(dim))
}

/// The facts on which the choice of method rests.
struct Case<'a, T> {
    situation: &'a Situation<'a, T>,
    description: &'a Description<'a>,
    group: &'a Group<T>,
    barred: Barred,
    is_hermitian: bool,
    /// The strategy if the method were flexible GMRES in full precision. Lanczos takes no transform.
    base: Strategy,
    /// Whether the systems start from zero, with enough shifts on each source to gain from one Krylov space.
    has_many_shifts: bool,
    /// Whether such a space can be had, and whether Lanczos can build it.
    can_share_space: bool,
    can_use_lanczos: bool,
    /// Whether `auto` is to use it.
    will_share_space: bool,
    /// Whether the host insists on the recycle space that is there.
    is_frozen: bool,
}

impl<'a, T: Scalar> Case<'a, T> {
    fn new(
        situation: &'a Situation<'a, T>,
        given: Preconditioning,
        barred: Barred,
        is_hermitian: bool,
    ) -> Self {
        let (description, group) = (situation.description, situation.group());
        let (options, role) = (description.options, given.role);
        let by_rows = role == Role::None || barred.contains(Choice::RightPreconditioning);
        let untransformed =
            if description.damped { TransformKind::OneShift } else { TransformKind::None };
        let transform = match situation.degree {
            _ if barred.contains(Choice::PlainCycles) => TransformKind::Rescaled { by_rows },
            _ if barred.contains(Choice::Transform) => untransformed,
            // Conjugate gradients take an inverse as their preconditioner.
            _ if role == Role::Inverse && options.method != Method::Cg => {
                TransformKind::ShiftInvert
            }
            Some(degree) if role == Role::None => TransformKind::Polynomial(degree),
            _ => untransformed,
        };
        let base = Strategy {
            preconditioner: given,
            transform,
            method: FlexibleGmres,
            mixed: false,
            relaxed: false,
        };
        // A real basis halves the matvecs even for one complex shift.
        let has_many_shifts = group.has_many_shifts
            || group.has_complex_shifts && has_real_basis(situation) && description.is_plain();
        let can_share_space =
            base.is_shift_invariant(description) && !barred.contains(Choice::Sharing);
        let can_use_lanczos = can_share_space
            && is_hermitian
            && transform != TransformKind::ShiftInvert
            && options.polynomial_degree.is_none_or(|degree| degree <= 1);
        let keeps_collinear =
            can_use_lanczos || options.extraction.is_none_or(|it| it == Extraction::Ritz);
        let will_share_space =
            options.method == Method::Auto && has_many_shifts && can_share_space && keeps_collinear;
        let has_space = situation.experience.space.dim() > 0 && options.recycle_dim != Some(0);
        let is_frozen = has_space && !options.recycle_update;
        Self {
            situation,
            description,
            group,
            barred,
            is_hermitian,
            base,
            has_many_shifts,
            can_share_space,
            can_use_lanczos,
            will_share_space,
            is_frozen,
        }
    }

    /// The best plan, followed by any that take less memory. Their batches are upper bounds.
    fn plans(&self) -> Vec<Plan> {
        let alone = |reason| vec![self.plan(FlexibleGmres, reason, 1, 1)];
        match self.base.transform {
            TransformKind::Rescaled { .. } => {
                return alone(
                    "very large rows must be scaled down, which serves one system at a time",
                );
            }
            TransformKind::OneShift if self.group.shifts == 1 => return vec![self.unrelated()],
            TransformKind::OneShift => {
                return alone("damped systems share a Krylov space only under shift-invert");
            }
            _ => {}
        }
        let named = |method, systems| vec![self.plan(method, NAMED, MOST_SYSTEMS, systems)];
        // Block Arnoldi needs shift invariance.
        let is_invariant = self.base.is_shift_invariant(self.description);
        match self.description.options.method {
            Method::Cg | Method::Minres if self.can_use_lanczos => vec![self.lanczos(NAMED)],
            Method::Cg if self.can_use_gradients() => vec![self.gradients(NAMED)],
            Method::Auto | Method::Cg | Method::Minres => self.automatic(),
            Method::Fom if !is_invariant => named(FlexibleFom, MOST_SYSTEMS),
            _ if !is_invariant => named(FlexibleGmres, MOST_SYSTEMS),
            Method::Fom => named(Fom, if self.can_share_space { usize::MAX } else { MOST_SYSTEMS }),
            Method::Gmres => named(Gmres, MOST_SYSTEMS),
            Method::ProjectedGmres => named(ProjectedGmres, MOST_SYSTEMS),
        }
    }

    fn automatic(&self) -> Vec<Plan> {
        if self.suits_gradients() {
            return vec![self.gradients("the problem is Hermitian and looks positive definite")];
        }
        let cycles = match self.base.is_pooled() {
            true => self.pooled(),
            false if self.will_share_space && !self.is_frozen => self.collinear(MOST_SOURCES),
            false => self.unrelated(),
        };
        let plain = match self.can_use_lanczos && !self.is_frozen {
            true if self.prefers_lanczos() => vec![self.lanczos(HERMITIAN)],
            true => vec![cycles, self.lanczos(HERMITIAN)],
            false if self.prefers_bicgstab() => vec![self.bicgstab(), cycles],
            false => vec![cycles],
        };
        self.deflating().into_iter().chain(plain).collect()
    }

    fn can_use_gradients(&self) -> bool {
        self.is_hermitian
            && !self.group.has_complex_shifts
            && !self.barred.contains(Choice::Sharing)
    }

    /// Whether a problem with a mass matrix or a preconditioner looks definite, and recycling would not pay.
    fn suits_gradients(&self) -> bool {
        let Description { options, rows, mass, pencil, .. } = *self.description;
        let Preconditioning { role, factor, definite, .. } = self.base.preconditioner;
        // Only a factor shows that a matrix is definite despite negative shifts.
        let is_positive = factor != Preconditioner::None || self.group.negative_span.is_none();
        let is_cheap = pencil.is_some() || !self.wants_recycling();
        self.can_use_gradients()
            && (definite && is_positive && !self.is_frozen)
            && (role == Role::None && mass || role == Role::Approximate)
            && options.recycle_dim.map_or(rows > GRADIENT_ROWS && is_cheap, |dim| dim == 0)
    }

    fn wants_recycling(&self) -> bool {
        saves_matvecs(self.description) || self.situation.experience.wants_recycling
    }

    /// Restarted cycles beat a short recurrence only by recycling. For a cheap callback that costs more than it
    /// saves. A stored matrix applies a polynomial so fast that it pays, unless the problem is large and alone.
    fn prefers_lanczos(&self) -> bool {
        let is_alone = self.group.sources() == 1 && self.description.rows > MANY_ROWS;
        self.has_many_shifts
            || self.needs_no_space()
            || is_alone && self.base.transform.degree() > 1
    }

    fn needs_no_space(&self) -> bool {
        match self.description.options.recycle_dim {
            Some(dim) => dim == 0,
            None => !(self.description.stored || self.wants_recycling()),
        }
    }

    /// BiCGStab replaces only cycles on a polynomial that the host has not asked for. Its recurrence drifts
    /// from the true residual, so it needs the closing check.
    fn prefers_bicgstab(&self) -> bool {
        let options = self.description.options;
        let is_named =
            options.polynomial_degree.is_some() || options.precision == Some(Arithmetic::Mixed);
        self.base.transform.degree() > 1
            && options.verify
            && self.needs_no_space()
            && !(is_named || self.description.stored || self.has_many_shifts || self.is_frozen)
            && !self.barred.contains(Choice::Galerkin)
            && bicgstab::is_due(self.situation)
    }

    /// At the same residual CG leaves a much smaller error, and it has half the directions to update. MINRES
    /// takes a few steps less, and has the best iterate when a solve ends early.
    fn prefers_minres(&self, is_direct: bool) -> bool {
        let options = self.description.options;
        let looks_definite = !self.group.has_complex_shifts && self.group.negative_span.is_none();
        match options.method {
            _ if self.barred.contains(Choice::Galerkin) => true,
            Method::Auto if self.situation.experience.was_stopped => true,
            Method::Auto if looks_definite => has_budget(options),
            Method::Auto => saves_matvecs(self.description) || is_direct,
            named => named == Method::Minres,
        }
    }

    fn gradients(&self, reason: &'static str) -> Plan {
        self.plan(ConjugateGradients, reason, MOST_SOURCES, MOST_SOURCES)
    }

    fn bicgstab(&self) -> Plan {
        let plan = self.plan(BiCgStab, "the recycle space has stopped saving matvecs", 1, 1);
        Plan { strategy: Strategy { transform: TransformKind::None, ..plan.strategy }, ..plan }
    }

    fn lanczos(&self, reason: &'static str) -> Plan {
        let (direct, started) = (self.direct(TransformKind::None), self.group.standing.started);
        let width = blocks::width(self.situation, direct.is_some());
        let (sources, systems) = if started { (1, 1) } else { (width, usize::MAX) };
        let method = if self.prefers_minres(direct.is_some()) { Minres } else { MultiShiftCg };
        let mut plan = self.plan(method, reason, sources, systems);
        (plan.strategy.transform, plan.strategy.relaxed) = (TransformKind::None, self.relaxes());
        Plan { direct, real: self.description.real_sources && !started, ..plan }
    }

    fn collinear(&self, sources: usize) -> Plan {
        let reason = "one Krylov space then serves all shifts of a source";
        let mut plan = self.plan(CollinearFom, reason, sources, usize::MAX);
        // Under a polynomial each solution must be formed, since each is recovered in its own way.
        if self.can_use_lanczos
            || self.base.transform.degree() > 1 && self.required_output().is_some()
        {
            plan.strategy.transform = TransformKind::None;
        }
        let real = has_real_basis(self.situation) && plan.strategy.transform == TransformKind::None;
        let direct = self.direct(plan.strategy.transform);
        // Rounded products would spoil the Krylov decomposition that the round leaves behind.
        let is_spent =
            plan.deflatable.is_none() || !deflation::will_be_needed(self.situation, &plan);
        plan.strategy.relaxed = self.relaxes() && is_spent && !self.is_hermitian;
        Plan { direct, real, extraction: Extraction::Ritz, ..plan }
    }

    fn pooled(&self) -> Plan {
        let reason = "each shift has its own preconditioner, so all systems feed one search space";
        let plan = self.plan(FlexibleGmres, reason, MOST_POOLED, MOST_POOLED);
        // Harmonic Ritz vectors for a complex shift would be complex.
        let real = has_real_basis(self.situation) && self.description.options.extraction.is_none();
        if real { Plan { real, extraction: Extraction::Ritz, ..plan } } else { plan }
    }

    fn unrelated(&self) -> Plan {
        let reason = "the systems cannot share one Krylov space, but can share a recycle space";
        self.plan(FlexibleGmres, reason, sizes::equal_width(self.group, MOST_SOURCES), MOST_SYSTEMS)
    }

    /// The round that gathers a Krylov decomposition or deflates by one, if either is due.
    fn deflating(&self) -> Option<Plan> {
        let plan = if self.can_use_lanczos {
            self.lanczos(HERMITIAN)
        } else {
            self.collinear(MOST_SOURCES)
        };
        let could_gather = deflation::is_lone_lanczos(&plan) && !self.is_frozen;
        let reason = "A has not changed, so its eigenvectors will shorten later solves";
        // The recycle space is in the solver's type. A real callback still detects real columns.
        let real = plan.real && !self.can_use_lanczos;
        match deflation::choose(self.situation, plan.deflatable?, could_gather) {
            Deflation::None => None,
            deflation @ Deflation::Gather => Some(Plan { deflation, reason, ..self.collinear(1) }),
            deflation => {
                let relaxed = self.relaxes() && !self.can_use_lanczos;
                let strategy = Strategy { relaxed, ..plan.strategy };
                Some(Plan { strategy, deflation, real, direct: None, ..plan })
            }
        }
    }

    /// A plan with the base strategy and this method, on at most this many sources and systems.
    fn plan(&self, method: MethodKind, reason: &'static str, sources: usize, most: usize) -> Plan {
        let usual = if method.is_galerkin() { Extraction::Ritz } else { Extraction::Harmonic };
        let extraction = self.description.options.extraction.unwrap_or(usual);
        let systems = if self.group.standing.started { most.min(MOST_SYSTEMS) } else { most };
        let deflated = if self.can_use_lanczos { TransformKind::None } else { self.base.transform };
        // The vectors of deflation have the host's length, which those of a linearisation have not.
        let may_deflate =
            self.will_share_space && !self.description.damped && self.required_output().is_none();
        let mixed = method.is_restarted() && self.mixes();
        Plan {
            strategy: Strategy { method, mixed, ..self.base },
            reason,
            batch: self.group.batch(sources, systems),
            sizes: Default::default(),
            deflation: Deflation::None,
            deflatable: may_deflate.then_some(deflated),
            direct: None,
            in_place: false,
            from_preimages: false,
            real: false,
            extraction,
            useful_gain: self.useful_gain(method, extraction),
            set_aside: None,
        }
    }

    /// Whether the last steps on shared sources go to the host's single-precision operator.
    fn relaxes(&self) -> bool {
        self.description.single_operator
            && !self.barred.contains(Choice::MixedPrecision)
            && may_mix(self.description, self.situation.experience)
    }

    fn mixes(&self) -> bool {
        let (options, experience) = (self.description.options, &self.situation.experience);
        let Preconditioning { factor, role, .. } = self.base.preconditioner;
        // Single precision cannot tell a singular matrix from a nearly singular one.
        let is_risky = self.barred.contains(Choice::MixedPrecision) || self.group.standing.singular;
        let holds_space =
            !options.recycle_update && (self.is_frozen || options.recycle_dim == Some(0));
        let is_linearised = self.base.is_linearised(self.description);
        let is_possible = !(is_risky || holds_space || self.base.is_pooled() || is_linearised);
        // An inverse leaves too few steps to gain from. A single Hermitian system may converge only by
        // exhausting the space, which the restart at a replacement would undo.
        let inverts = role == Role::Inverse || factor == Preconditioner::Lu;
        let is_alone = self.group.sources() == 1 && experience.space.dim() == 0;
        let may_exhaust = self.can_use_lanczos && is_alone && self.base.transform.degree() == 1;
        let is_wanted =
            options.precision.is_some() || !(self.has_many_shifts || inverts || may_exhaust);
        is_possible && is_wanted && mixing_pays(self.description, experience)
    }

    /// An inherited recycle space must do more good where it can also do harm.
    fn useful_gain(&self, method: MethodKind, extraction: Extraction) -> f64 {
        let is_shared = self.has_many_shifts && self.base.is_shift_invariant(self.description);
        let steps = self.situation.experience.steps[self.base.preconditioner.factor as usize];
        match self.base.transform {
            // Bringing the space up to date would take more steps than the solve.
            TransformKind::ShiftInvert if steps.is_some_and(|steps| steps <= 8.0) => 0.0,
            // These residuals stay collinear only if the space starts empty.
            _ if is_shared && method.is_galerkin() && extraction == Extraction::Ritz => 0.0,
            // The space drives the residuals of a source apart, which widens the block.
            _ if is_shared => 0.01,
            kind if kind.keeps_unknowns() && method != ProjectedGmres => 0.3,
            // The projected method removes it for every shift, and a transform makes its images costly.
            _ => 0.1,
        }
    }

    /// The output, if the method could form it without the solutions.
    fn reduced_output(&self) -> Option<Reduced> {
        let is_named = self.description.options.method.is_hermitian() && self.can_use_lanczos;
        let shares_space = self.will_share_space || is_named && self.has_many_shifts;
        self.description.reduced.filter(|_| self.situation.window == 0 && shares_space)
    }

    /// The output, if the solutions would take too much memory, or far more matvecs than shift-invert does.
    fn required_output(&self) -> Option<Reduced> {
        let Description { options, own_tolerances, .. } = *self.description;
        let (shifts, window) = (self.group.shifts_of_leader(), memory::window(self.situation));
        let is_inverted = self.base.transform == TransformKind::ShiftInvert && !own_tolerances;
        let is_named = self.base.transform.degree() > 1 && options.polynomial_degree.is_some();
        self.reduced_output().filter(|_| !(self.is_frozen || is_named)).filter(|reduced| {
            let most = if reduced.sums > 0 { window } else { window.min(MOST_SYSTEMS) };
            self.description.matrices() * reduced.sums < shifts && (is_inverted || shifts > most)
        })
    }

    /// The output, if the method is to form it directly. Projections cost nothing more that way.
    fn direct(&self, transform: TransformKind) -> Option<Reduced> {
        let is_free = transform == TransformKind::None && !self.description.own_tolerances;
        self.required_output().or(self.reduced_output().filter(|it| it.sums == 0 && is_free))
    }
}

/// Whether a real callback in a complex solver need never see a complex column.
fn has_real_basis<T: Scalar>(situation: &Situation<T>) -> bool {
    let Description { real_callback, real_sources, .. } = *situation.description;
    real_callback && real_sources && !situation.group().standing.started
}
