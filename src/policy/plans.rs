//! Fills in the plan for a method that `methods.rs` has chosen: its batch, its precision and its output. The sizes of
//! its cycles follow in `sizes.rs`.

use super::facts::{Facts, has_real_basis};
use super::sizes::{self, MAX_SOURCES, MAX_SYSTEMS};
use super::{blocks, deflation, output, precision, recycling};
use crate::problem::ReducedOutput;
use crate::recycle::Extraction;
use crate::scalar::Scalar;
use crate::strategy::MethodKind::{self, *};
use crate::strategy::{Deflation, Plan, Strategy, TransformKind};

/// The most systems in one search space if each shift has its own preconditioner. Their QR factors then take about
/// 0.5 GB.
const MAX_POOLED: usize = 128;

/// A plan with the base strategy and this method, on at most this many sources and systems.
pub fn basic<T: Scalar>(
    facts: &Facts<T>,
    method: MethodKind,
    reason: &'static str,
    sources: usize,
    systems: usize,
) -> Plan {
    let usual = if method.is_galerkin() { Extraction::Ritz } else { Extraction::Harmonic };
    let extraction = facts.description.options.extraction.unwrap_or(usual);
    // Systems that do not start from zero have unrelated residuals.
    let systems = if facts.group.state.started { systems.min(MAX_SYSTEMS) } else { systems };
    let deflated = if facts.can_use_lanczos { TransformKind::None } else { facts.base.transform };
    // Deflation works on vectors of length n, and those of a linearised damped family have length 2n.
    let may_deflate = facts.will_share_space
        && !facts.description.has_damping
        && output::required_direct(facts).is_none();
    let mixed = method.is_restarted() && precision::is_mixed(facts);
    Plan {
        strategy: Strategy { method, mixed, ..facts.base },
        reason,
        batch: facts.group.batch(sources, systems),
        sizes: Default::default(),
        deflation: Deflation::None,
        deflatable: may_deflate.then_some(deflated),
        direct_output: None,
        in_place: false,
        from_preimages: false,
        real: false,
        extraction,
        slow_mode_threshold: recycling::slow_mode_threshold(facts, method, extraction),
        set_aside: None,
    }
}

/// CG on several systems side by side, which share the passes over the matrix and the reductions.
pub fn preconditioned_cg<T: Scalar>(facts: &Facts<T>, reason: &'static str) -> Plan {
    basic(facts, ConjugateGradients, reason, MAX_SOURCES, MAX_SOURCES)
}

/// BiCGStab on one system, without the polynomial.
pub fn bicgstab<T: Scalar>(facts: &Facts<T>) -> Plan {
    let plan = basic(facts, BiCgStab, "the recycle space has stopped saving matvecs", 1, 1);
    Plan { strategy: Strategy { transform: TransformKind::None, ..plan.strategy }, ..plan }
}

/// One Lanczos process for all shifts of a block of sources. It uses no polynomial, because it has no orthogonalisation
/// that a polynomial could save.
pub fn lanczos<T: Scalar>(
    facts: &Facts<T>,
    method: MethodKind,
    direct_output: Option<ReducedOutput>,
    reason: &'static str,
) -> Plan {
    let started = facts.group.state.started;
    let width = blocks::width(facts.situation, direct_output.is_some());
    let (sources, systems) = if started { (1, 1) } else { (width, usize::MAX) };
    let mut plan = basic(facts, method, reason, sources, systems);
    plan.strategy.transform = TransformKind::None;
    plan.strategy.relaxed = precision::is_relaxed(facts);
    Plan { direct_output, real: facts.description.real_sources && !started, ..plan }
}

/// Collinear FOM on all shifts of at most this many sources. Its block has one column per source.
pub fn collinear<T: Scalar>(facts: &Facts<T>, sources: usize) -> Plan {
    let reason = "all shifts of a source can share one Krylov space";
    let mut plan = basic(facts, CollinearFom, reason, sources, usize::MAX);
    // A decomposition for later Lanczos rounds must be of A itself. A direct output rules out the polynomial too,
    // because each shift recovers its solution by a different polynomial.
    if facts.can_use_lanczos
        || facts.base.transform.degree() > 1 && output::required_direct(facts).is_some()
    {
        plan.strategy.transform = TransformKind::None;
    }
    let real = has_real_basis(facts.situation) && plan.strategy.transform == TransformKind::None;
    let direct_output = output::direct(facts, plan.strategy.transform);
    // Single-precision products would spoil the Krylov decomposition that the round leaves for later sources.
    let is_reused = plan.deflatable.is_some() && deflation::will_be_needed(facts.situation, &plan);
    plan.strategy.relaxed = precision::is_relaxed(facts) && !is_reused && !facts.is_hermitian;
    Plan { direct_output, real, extraction: Extraction::Ritz, ..plan }
}

/// GMRES on one search space, which grows by the preconditioned residuals of all shifts and sources.
pub fn pooled<T: Scalar>(facts: &Facts<T>) -> Plan {
    let reason = "each shift has its own preconditioner, so all systems build one search space";
    let plan = basic(facts, FlexibleGmres, reason, MAX_POOLED, MAX_POOLED);
    // Harmonic Ritz vectors for a complex shift would be complex, so a real basis needs Ritz vectors.
    let real = has_real_basis(facts.situation) && facts.description.options.extraction.is_none();
    if real { Plan { real, extraction: Extraction::Ritz, ..plan } } else { plan }
}

/// GMRES on a batch of systems whose residuals are unrelated.
pub fn unrelated<T: Scalar>(facts: &Facts<T>) -> Plan {
    let reason = "no shifts share a Krylov space, so the method relies on the recycle space";
    let sources = sizes::equal_width(facts.group, MAX_SOURCES);
    basic(facts, FlexibleGmres, reason, sources, MAX_SYSTEMS)
}

/// Collinear FOM in place of a Lanczos process, in order to leave a Krylov decomposition.
pub fn gathering<T: Scalar>(facts: &Facts<T>) -> Plan {
    let reason = "A has not changed, so its eigenvectors will shorten later solves";
    Plan { deflation: Deflation::Gather, reason, ..collinear(facts, 1) }
}

/// A plan for shared sources, changed to deflate by the Krylov decomposition in the recycle space.
pub fn deflated<T: Scalar>(facts: &Facts<T>, plan: Plan, deflation: Deflation) -> Plan {
    // The recycle space has the solver's scalar type, so a deflated Lanczos process cannot stay real. A real callback
    // still takes only one matvec for a real column.
    let real = plan.real && !facts.can_use_lanczos;
    let relaxed = precision::is_relaxed(facts) && !facts.can_use_lanczos;
    Plan {
        strategy: Strategy { relaxed, ..plan.strategy },
        deflation,
        real,
        direct_output: None,
        ..plan
    }
}
