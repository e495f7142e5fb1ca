//! Chooses the transform, the method and the precision for a group with a given preconditioner.

use super::payoff::mixing_pays;
use super::progress::Situation;
use super::queue::Group;
use super::sizes::{self, Candidate, MANY_ROWS, MOST_SOURCES, MOST_SYSTEMS};
use super::{deflation, failure};
use crate::options::{Method, Preconditioner};
use crate::problem::{Barred, Choice, Description, PreconditionerRole, Reduced};
use crate::recycle::Extraction;
use crate::scalar::Scalar;
use crate::strategy::{Deflation, MethodKind, Plan, Preconditioning, Strategy, TransformKind};

/// From this many rows on, conjugate gradients save more time than a recycle space would.
const GRADIENT_ROWS: usize = 2000;
/// The most systems in one search space with a preconditioner for each shift. Their QR factors then take
/// about 0.5 GB.
const MOST_POOLED: usize = 128;

/// Returns the best plan that fits beside factors of this size, or else the message of the refusal.
/// If nothing fits, the choices that take extra memory are dropped.
pub fn plan<T: Scalar>(
    situation: Situation<T>,
    group: &Group<T>,
    preconditioner: Preconditioning,
    barred: Barred,
    factor_bytes: u64,
) -> Result<Plan, String> {
    let named = situation.description.options.polynomial_degree.is_some();
    let untransformed = if named { barred } else { barred.with(Choice::Transform) };
    let mut least = u128::MAX;
    for barred in
        [barred, untransformed].into_iter().flat_map(|it| [it, it.with(Choice::MixedPrecision)])
    {
        let candidates = Case::new(situation, group, preconditioner, barred).candidates();
        match sizes::largest_that_fits(situation, group, &candidates, factor_bytes) {
            Ok(plan) => return Ok(plan),
            Err(bytes) => least = least.min(bytes),
        }
    }
    Err(sizes::refusal(situation.description, least))
}

/// The facts on which the choice of method rests.
struct Case<'a, T> {
    situation: Situation<'a, T>,
    description: &'a Description<'a>,
    group: &'a Group<T>,
    barred: Barred,
    /// The strategy if the method were flexible GMRES in full precision.
    base: Strategy,
    /// Whether one Krylov space for the shifts of a source is both possible and worthwhile.
    is_multishift: bool,
    /// Whether the host insists on the recycle space that is there.
    is_frozen: bool,
}

impl<'a, T: Scalar> Case<'a, T> {
    fn new(
        situation: Situation<'a, T>,
        group: &'a Group<T>,
        preconditioner: Preconditioning,
        barred: Barred,
    ) -> Self {
        let (description, role) = (situation.description, preconditioner.role);
        let transform = match situation.progress.degree {
            _ if barred.contains(Choice::PlainCycles) => failure::rescaling(barred, role),
            _ if barred.contains(Choice::Transform) => TransformKind::None,
            _ if role == PreconditionerRole::Inverse => TransformKind::ShiftInvert,
            Some(degree) if role == PreconditionerRole::None => TransformKind::Polynomial(degree),
            _ => TransformKind::None,
        };
        let base =
            Strategy { preconditioner, transform, method: MethodKind::FlexibleGmres, mixed: false };
        // A real basis halves the matvecs even for one complex shift.
        let gains_from_real_basis = group.has_complex_shifts
            && description.real_callback
            && description.real_sources
            && !group.standing.started
            && description.is_plain();
        let options = description.options;
        let is_frozen = !options.recycle_update
            && situation.experience.space.dim() > 0
            && options.recycle_dim != Some(0);
        let is_multishift = group.is_multishift || gains_from_real_basis;
        Self { situation, description, group, barred, base, is_multishift, is_frozen }
    }

    /// The best method, followed by any that take less memory.
    fn candidates(&self) -> Vec<Candidate> {
        let named =
            |method, systems| vec![self.candidate(method, "you named it", MOST_SYSTEMS, systems)];
        // Block Arnoldi needs shift invariance.
        let is_invariant = self.base.is_shift_invariant(self.description);
        match self.description.options.method {
            Method::Auto => self.automatic(),
            Method::Fom if !is_invariant => named(MethodKind::FlexibleFom, MOST_SYSTEMS),
            _ if !is_invariant => named(MethodKind::FlexibleGmres, MOST_SYSTEMS),
            Method::Fom if self.may_share() => named(MethodKind::Fom, usize::MAX),
            Method::Fom => named(MethodKind::Fom, MOST_SYSTEMS),
            Method::Gmres => named(MethodKind::Gmres, MOST_SYSTEMS),
            Method::ProjectedGmres => named(MethodKind::ProjectedGmres, MOST_SYSTEMS),
        }
    }

    fn automatic(&self) -> Vec<Candidate> {
        let (Description { options, rows, .. }, transform) =
            (*self.description, self.base.transform);
        if let TransformKind::Rescaled { .. } = transform {
            let reason = "very large rows must be scaled down, which serves one system at a time";
            return vec![self.candidate(MethodKind::FlexibleGmres, reason, 1, 1)];
        }
        if self.is_definite() && options.recycle_dim.map_or(rows > GRADIENT_ROWS, |dim| dim == 0) {
            let reason = "the problem is Hermitian and looks positive definite";
            return vec![self.candidate(
                MethodKind::ConjugateGradients,
                reason,
                MOST_SOURCES,
                MOST_SOURCES,
            )];
        }
        // A single cheap system gains only from recycling, and a few polynomial steps find no eigenvectors.
        let prefers_minres = self.is_multishift
            || match transform {
                TransformKind::Polynomial(_) => self.group.sources() == 1 && rows > MANY_ROWS,
                _ => options.recycle_dim == Some(0),
            };
        let minres = self.minres();
        let plain = match minres.filter(|_| !self.is_frozen) {
            Some(minres) if prefers_minres => vec![minres],
            minres => std::iter::once(self.cycles()).chain(minres).collect(),
        };
        self.deflating(minres).into_iter().chain(plain).collect()
    }

    fn cycles(&self) -> Candidate {
        if self.is_shareable() && !self.is_frozen {
            // Under a polynomial each solution must be formed, since each is recovered in its own way.
            let is_plain = self.base.transform.degree() > 1 && self.required_output().is_some();
            return self.collinear(
                if is_plain { TransformKind::None } else { self.base.transform },
                MOST_SOURCES,
            );
        }
        if !self.base.is_pooled() {
            let reason = "the systems cannot share one Krylov space, but can share a recycle space";
            return self.candidate(
                MethodKind::FlexibleGmres,
                reason,
                sizes::equal_width(self.group, MOST_SOURCES),
                MOST_SYSTEMS,
            );
        }
        let reason = "each shift has its own preconditioner, so all systems feed one search space";
        let mut pooled =
            self.candidate(MethodKind::FlexibleGmres, reason, MOST_POOLED, MOST_POOLED);
        if self.description.options.extraction.is_none() && self.has_real_basis(TransformKind::None)
        {
            // Harmonic Ritz vectors for a complex shift would be complex.
            (pooled.plan.real, pooled.plan.extraction) = (true, Extraction::Ritz);
        }
        pooled
    }

    fn collinear(&self, transform: TransformKind, sources: usize) -> Candidate {
        let reason = "one Krylov space then serves all shifts of a source";
        let mut candidate = self.candidate(MethodKind::CollinearFom, reason, sources, usize::MAX);
        let plan = &mut candidate.plan;
        (plan.strategy.transform, plan.direct) = (transform, self.direct_output(transform));
        (plan.real, plan.extraction) = (self.has_real_basis(transform), Extraction::Ritz);
        candidate
    }

    fn minres(&self) -> Option<Candidate> {
        let (direct, started) =
            (self.direct_output(TransformKind::None), self.group.standing.started);
        let width = sizes::lanczos_width(self.description, self.group, direct.is_some());
        let (sources, systems) = if started { (1, 1) } else { (width, usize::MAX) };
        let reason = "A is Hermitian, so a short recurrence needs no restarts";
        let mut candidate = self.candidate(MethodKind::Minres, reason, sources, systems);
        let plan = &mut candidate.plan;
        (plan.strategy.transform, plan.direct) = (TransformKind::None, direct);
        plan.real = self.description.real_sources && !started;
        self.is_hermitian().then_some(candidate)
    }

    /// The round that gathers a Krylov decomposition or deflates by one, if either is due.
    fn deflating(&self, minres: Option<Candidate>) -> Option<Candidate> {
        let transform = self.deflatable()?;
        let is_lone_lanczos =
            minres.is_some_and(|it| self.group.batch(it.sources, it.systems).sources == 1);
        let deflation =
            deflation::choose(self.situation, transform, is_lone_lanczos && !self.is_frozen)?;
        let mut candidate = match deflation {
            Deflation::Gather => self.collinear(transform, 1),
            _ => minres.unwrap_or(self.collinear(transform, MOST_SOURCES)),
        };
        let plan = &mut candidate.plan;
        plan.deflation = deflation;
        if deflation == Deflation::Gather {
            plan.reason = "A has not changed, so its eigenvectors will shorten later solves";
        } else {
            // The recycle space is in the solver's type. A real callback still detects real columns.
            (plan.direct, plan.real) = (None, plan.real && minres.is_none());
        }
        Some(candidate)
    }

    /// A candidate with the base strategy and this method.
    fn candidate(
        &self,
        method: MethodKind,
        reason: &'static str,
        sources: usize,
        systems: usize,
    ) -> Candidate {
        let usual = if method.is_galerkin() { Extraction::Ritz } else { Extraction::Harmonic };
        let extraction = self.description.options.extraction.unwrap_or(usual);
        let plan = Plan {
            strategy: Strategy {
                method,
                mixed: method.is_restarted() && self.mixes(),
                ..self.base
            },
            reason,
            batch: Default::default(),
            sizes: Default::default(),
            deflation: Deflation::None,
            deflatable: self.deflatable(),
            direct: None,
            in_place: false,
            real: false,
            extraction,
            useful_gain: self.useful_gain(method, extraction),
            set_aside: None,
        };
        let systems = if self.group.standing.started { systems.min(MOST_SYSTEMS) } else { systems };
        Candidate { plan, sources, systems }
    }

    fn mixes(&self) -> bool {
        let (experience, Preconditioning { factor, role, .. }) =
            (self.situation.experience, self.base.preconditioner);
        // An inverse leaves too few steps to gain from. A single Hermitian system may converge only by
        // exhausting the space, which the restart at a replacement would undo.
        let inverts = role == PreconditionerRole::Inverse || factor == Preconditioner::Lu;
        let may_exhaust = self.is_hermitian()
            && self.base.transform == TransformKind::None
            && self.group.sources() == 1
            && experience.space.dim() == 0;
        let options = self.description.options;
        // Single precision cannot tell a singular matrix from a nearly singular one.
        mixing_pays(self.description, experience)
            && !(self.barred.contains(Choice::MixedPrecision) || self.group.standing.singular)
            && (options.recycle_update || !self.is_frozen && options.recycle_dim != Some(0))
            && !self.base.is_pooled()
            && (options.precision.is_some() || !(self.is_multishift || inverts || may_exhaust))
    }

    /// An inherited recycle space must do more good where it can also do harm.
    fn useful_gain(&self, method: MethodKind, extraction: Extraction) -> f64 {
        let is_shared = self.is_multishift && self.base.is_shift_invariant(self.description);
        let is_inverted = self.base.transform == TransformKind::ShiftInvert;
        let steps = self.situation.experience.steps[self.base.preconditioner.factor as usize];
        match is_shared {
            // Bringing the space up to date would take more steps than the solve.
            _ if is_inverted
                && self.description.pencil.is_some()
                && steps.is_some_and(|it| it <= 8.0) =>
            {
                0.0
            }
            // These residuals stay collinear only if the space starts empty.
            true if method.is_galerkin() && extraction == Extraction::Ritz => 0.0,
            // The space drives the residuals of a source apart, which widens the block.
            true => 0.01,
            // The projected method removes it for every shift, and a transform makes its images costly.
            false
                if method == MethodKind::ProjectedGmres
                    || self.base.transform != TransformKind::None =>
            {
                0.1
            }
            false => 0.3,
        }
    }

    fn may_share(&self) -> bool {
        self.base.is_shift_invariant(self.description) && !self.barred.contains(Choice::Sharing)
    }

    /// Whether Lanczos applies.
    fn is_hermitian(&self) -> bool {
        self.description.hermitian
            && self.may_share()
            && self.base.transform != TransformKind::ShiftInvert
            && self.description.options.polynomial_degree.is_none_or(|degree| degree <= 1)
    }

    /// Whether conjugate gradients apply. Without a mass matrix or a factor, MINRES serves as well.
    fn is_definite(&self) -> bool {
        let Preconditioning { role, definite, .. } = self.base.preconditioner;
        let suits = match role {
            PreconditionerRole::None => self.description.mass && self.group.negative_span.is_none(),
            role => role == PreconditionerRole::Approximate,
        };
        definite
            && suits
            && !(self.group.has_complex_shifts
                || self.is_frozen
                || self.barred.contains(Choice::Sharing))
    }

    /// Whether one Krylov space can serve all shifts of each source.
    fn is_shareable(&self) -> bool {
        let options = self.description.options;
        let has_ritz_vectors = options.extraction.is_none_or(|kind| kind == Extraction::Ritz);
        options.method == Method::Auto
            && self.is_multishift
            && self.may_share()
            && (has_ritz_vectors || self.is_hermitian())
    }

    /// Whether a real callback in a complex solver need never see a complex column.
    fn has_real_basis(&self, transform: TransformKind) -> bool {
        let Description { real_callback, real_sources, .. } = *self.description;
        real_callback
            && real_sources
            && !self.group.standing.started
            && transform == TransformKind::None
    }

    fn deflatable(&self) -> Option<TransformKind> {
        (self.is_shareable() && self.required_output().is_none())
            .then(|| if self.is_hermitian() { TransformKind::None } else { self.base.transform })
    }

    /// The output, if the method could form it without the solutions.
    fn reduced_output(&self) -> Option<Reduced> {
        self.description
            .reduced
            .filter(|_| self.situation.progress.window == 0 && self.is_shareable())
    }

    /// The output, if the solutions would take too much memory, or an application of the inverse each.
    fn required_output(&self) -> Option<Reduced> {
        let (shifts, window) =
            (self.group.batch(1, usize::MAX).systems, sizes::window::<T>(self.description));
        let is_inverted =
            self.base.transform == TransformKind::ShiftInvert && !self.description.own_tolerances;
        let has_named_polynomial = self.base.transform.degree() > 1
            && self.description.options.polynomial_degree.is_some();
        self.reduced_output().filter(|reduced| {
            let most = if reduced.sums > 0 { window } else { window.min(MOST_SYSTEMS) };
            2 * reduced.sums < shifts
                && (is_inverted || shifts > most)
                && !self.is_frozen
                && !has_named_polynomial
        })
    }

    /// The output, if the method is to form it directly. Projections cost nothing more that way.
    fn direct_output(&self, transform: TransformKind) -> Option<Reduced> {
        let is_free = transform == TransformKind::None && !self.description.own_tolerances;
        self.required_output()
            .or(self.reduced_output().filter(|reduced| reduced.sums == 0 && is_free))
    }
}
