//! Chooses the method for a group with a given preconditioner. `plans.rs` fills in the plan for that method.
//!
//! `method=auto` takes the first row that applies.
//!
//! | if | the method is |
//! | --- | --- |
//! | large rows must be scaled down, or a damped family has no shift-invert | GMRES, one shift at a time |
//! | the problem looks definite, and has a mass matrix or an approximate inverse | preconditioned CG |
//! | `deflation.rs` wants to gather eigenvectors or to deflate by them | collinear FOM, or deflated Lanczos |
//! | A + σI is Hermitian, and recycling would gain little | multi-shift CG or MINRES |
//! | recycling has stopped shortening the solves of a cheap callback | BiCGStab |
//! | each shift has its own preconditioner | GMRES, with one search space for all systems |
//! | the sources have several shifts each, which can share a Krylov space | collinear FOM |
//! | none of these holds | GMRES, on batches that share the recycle space |

use super::facts::Facts;
use super::matvec_cost::{is_costly, minimises_matvecs};
use super::situation::Situation;
use super::sizes::{MANY_ROWS, MAX_SOURCES, MAX_SYSTEMS};
use super::{bicgstab, deflation, memory, output, plans};
use crate::options::{Method, PrecisionMode, Preconditioner};
use crate::problem::{Barred, Choice, Description, PreconditionerRole as Role};
use crate::scalar::Scalar;
use crate::strategy::MethodKind::*;
use crate::strategy::{Deflation, Footprint, Plan, Preconditioning, TransformKind};

/// Above this many rows, preconditioned CG saves more time than a recycle space would.
const CG_MIN_ROWS: usize = 2000;

const NAMED: &str = "the options ask for it";
const HERMITIAN: &str = "A is Hermitian, which allows a short recurrence";

/// Returns the best plan that fits in memory, or else the bytes of the smallest plan. Before it gives up, it drops
/// the choices that take extra memory: mixed precision, then the transform, and then the shared Krylov space.
pub fn plan<T: Scalar>(
    situation: &Situation<T>,
    given: Preconditioning,
    barred: Barred,
) -> Result<Plan, u128> {
    let mut least = u128::MAX;
    let has_named_degree = situation.description.options.polynomial_degree.is_some();
    let untransformed = if has_named_degree { barred } else { barred.with(Choice::Transform) };
    let fallbacks = [barred, untransformed, untransformed.with(Choice::Sharing)].into_iter();
    for barred in fallbacks.flat_map(|it| [it, it.with(Choice::MixedPrecision)]) {
        let facts = Facts::new(situation, given, barred, situation.is_hermitian());
        match memory::first_that_fits(situation, &candidates(&facts)) {
            Ok(plan) => return Ok(plan),
            Err(bytes) => least = least.min(bytes),
        }
    }
    Err(least)
}

/// Whether to test A for symmetry. The test is made only if a Hermitian A would get a short recurrence.
pub fn needs_symmetry_test<T: Scalar>(situation: &Situation<T>, given: Preconditioning) -> bool {
    let (barred, dim) = (situation.group().state.barred, situation.experience.space.dim());
    let is_short = |plan: &Plan| !plan.strategy.method.is_restarted();
    situation.hermitian.is_none()
        && candidates(&Facts::new(situation, given, barred, true)).first().is_some_and(is_short)
        && situation
            .fits(&Footprint::checking::<T>(situation.description, 2).with_recycle_space(dim))
}

/// The best plan, followed by the alternatives in case it does not fit in memory. Their batches are upper bounds.
fn candidates<T: Scalar>(facts: &Facts<T>) -> Vec<Plan> {
    let one_system = |reason| vec![plans::basic(facts, FlexibleGmres, reason, 1, 1)];
    match facts.base.transform {
        TransformKind::Rescaled { .. } => {
            return one_system("very large rows must be scaled down, separately for each system");
        }
        TransformKind::OneShift if facts.group.shifts == 1 => return vec![plans::unrelated(facts)],
        TransformKind::OneShift => {
            return one_system("damped systems share a Krylov space only under shift-invert");
        }
        _ => {}
    }
    let named = |method, systems| vec![plans::basic(facts, method, NAMED, MAX_SYSTEMS, systems)];
    // Block Arnoldi needs shift invariance. Without it, a named method only selects the constraint on the residual.
    let is_invariant = facts.base.is_shift_invariant(facts.description);
    match facts.description.options.method {
        Method::Cg | Method::Minres if facts.can_use_lanczos => vec![lanczos(facts, NAMED)],
        Method::Cg if can_use_cg(facts) => vec![plans::preconditioned_cg(facts, NAMED)],
        // If the host has named a short recurrence and it has failed, `auto` chooses the next method.
        Method::Auto | Method::Cg | Method::Minres => automatic(facts),
        Method::Fom if !is_invariant => named(FlexibleFom, MAX_SYSTEMS),
        _ if !is_invariant => named(FlexibleGmres, MAX_SYSTEMS),
        Method::Fom => named(Fom, if facts.can_share_space { usize::MAX } else { MAX_SYSTEMS }),
        Method::Gmres => named(Gmres, MAX_SYSTEMS),
        Method::ProjectedGmres => named(ProjectedGmres, MAX_SYSTEMS),
    }
}

/// The candidates of `method=auto`.
fn automatic<T: Scalar>(facts: &Facts<T>) -> Vec<Plan> {
    if prefers_cg(facts) {
        let reason = "the problem is Hermitian and looks positive definite";
        return vec![plans::preconditioned_cg(facts, reason)];
    }
    let restarted = if facts.base.is_pooled() {
        plans::pooled(facts)
    } else if facts.will_share_space && !facts.is_frozen {
        plans::collinear(facts, MAX_SOURCES)
    } else {
        plans::unrelated(facts)
    };
    // A short recurrence would ignore a frozen recycle space.
    let undeflated = match facts.can_use_lanczos && !facts.is_frozen {
        true if prefers_lanczos(facts) => vec![lanczos(facts, HERMITIAN)],
        true => vec![restarted, lanczos(facts, HERMITIAN)],
        false if prefers_bicgstab(facts) => vec![plans::bicgstab(facts), restarted],
        false => vec![restarted],
    };
    with_deflation(facts).into_iter().chain(undeflated).collect()
}

/// The plan that gathers a Krylov decomposition or deflates by one, if `deflation.rs` wants either.
fn with_deflation<T: Scalar>(facts: &Facts<T>) -> Option<Plan> {
    let plan = match facts.can_use_lanczos {
        true => lanczos(facts, HERMITIAN),
        false => plans::collinear(facts, MAX_SOURCES),
    };
    let could_gather = deflation::is_single_source_lanczos(&plan) && !facts.is_frozen;
    match deflation::choose(facts.situation, plan.deflatable?, could_gather) {
        Deflation::None => None,
        Deflation::Gather => Some(plans::gathering(facts)),
        deflation => Some(plans::deflated(facts, plan, deflation)),
    }
}

fn can_use_cg<T: Scalar>(facts: &Facts<T>) -> bool {
    facts.is_hermitian && !facts.group.has_complex_shifts && !facts.barred.contains(Choice::Sharing)
}

/// With a mass matrix or a preconditioner the shifts cannot share a Krylov space. CG on each system is then fastest,
/// if the problem looks definite and a recycle space is not worth its cost.
fn prefers_cg<T: Scalar>(facts: &Facts<T>) -> bool {
    let Description { options, rows, has_mass_or_damping, pencil, .. } = *facts.description;
    let Preconditioning { role, factor, definite, .. } = facts.base.preconditioner;
    // Only a factor can show that a matrix is definite despite negative shifts.
    let is_positive = factor != Preconditioner::None || facts.group.negative_span.is_none();
    let is_cheap = pencil.is_some() || !wants_recycling(facts);
    can_use_cg(facts)
        && (definite && is_positive && !facts.is_frozen)
        && (role == Role::None && has_mass_or_damping || role == Role::Approximate)
        && options.recycle_dim.map_or(rows > CG_MIN_ROWS && is_cheap, |dim| dim == 0)
}

/// On a Hermitian problem, restarted cycles beat a short recurrence only by recycling. Shifts that share a source
/// gain more from one Krylov space, and one large system is solved faster without a basis.
fn prefers_lanczos<T: Scalar>(facts: &Facts<T>) -> bool {
    let is_one_large_system = facts.group.sources() == 1 && facts.description.rows > MANY_ROWS;
    facts.has_many_shifts
        || needs_no_recycling(facts)
        || is_one_large_system && facts.base.transform.degree() > 1
}

/// Whether the solve can do without a recycle space. For a cheap callback, recycling costs more time than it saves. A
/// stored matrix applies a polynomial so fast that recycling is worthwhile.
fn needs_no_recycling<T: Scalar>(facts: &Facts<T>) -> bool {
    match facts.description.options.recycle_dim {
        Some(dim) => dim == 0,
        None => !(facts.description.has_stored_matrix || wants_recycling(facts)),
    }
}

/// Whether the host wants a recycle space, to save matvecs or for its own use.
fn wants_recycling<T: Scalar>(facts: &Facts<T>) -> bool {
    minimises_matvecs(facts.description) || facts.situation.experience.wants_recycling
}

/// BiCGStab replaces only GMRES on a polynomial, for unrelated systems, and only if the host has asked for neither
/// the polynomial nor mixed precision. Its recurrence drifts from the true residual, so it needs the final check.
/// Its residual is erratic, so it does not suit a solve that may end early.
fn prefers_bicgstab<T: Scalar>(facts: &Facts<T>) -> bool {
    let options = facts.description.options;
    let is_named =
        options.polynomial_degree.is_some() || options.precision == Some(PrecisionMode::Mixed);
    facts.base.transform.degree() > 1
        && options.verify
        && needs_no_recycling(facts)
        && !(is_named
            || facts.description.has_stored_matrix
            || facts.has_many_shifts
            || facts.is_frozen)
        && !(facts.barred.contains(Choice::Galerkin) || facts.situation.may_end_early())
        && bicgstab::is_promising(facts.situation.experience)
}

/// Chooses between multi-shift CG and MINRES. At the same residual CG leaves a much smaller error, and it has half as
/// many directions to update. MINRES takes slightly fewer steps, and has the best iterate if the solve ends early.
fn lanczos<T: Scalar>(facts: &Facts<T>, reason: &'static str) -> Plan {
    let looks_definite = !facts.group.has_complex_shifts && facts.group.negative_span.is_none();
    let direct = output::direct(facts, TransformKind::None);
    let prefers_minres = match facts.description.options.method {
        _ if facts.barred.contains(Choice::Galerkin) => true,
        Method::Auto if facts.situation.may_end_early() => true,
        // The updates hardly matter beside a costly matvec, or if no solutions are formed.
        Method::Auto => !looks_definite && (is_costly(facts.description) || direct.is_some()),
        named => named == Method::Minres,
    };
    plans::lanczos(facts, if prefers_minres { Minres } else { MultiShiftCg }, direct, reason)
}
