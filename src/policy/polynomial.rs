//! Decides whether a polynomial preconditioner is used, and its degree.
//!
//! A polynomial of degree d takes more matvecs in all, but builds only one basis vector per d matvecs. That saving
//! comes once per source, while recovering x costs d − 1 matvecs per shift. The two are compared before the fit, for
//! an assumed number of steps, and again after it, for the steps that the fit suggests.

use super::matvec_cost::{has_ample_budget, matvec_cost};
use crate::operator::Polynomial;
use crate::options::Method;
use crate::problem::{Assignment, Choice, Description, System};
use crate::scalar::Scalar;
use std::ops::Range;

/// Below this many rows a solve takes milliseconds, and fitting a polynomial is not worthwhile.
const MIN_ROWS: usize = 1000;
/// The solver's own work on one basis vector, in real operations per row. If the cost of a matvec is known, the
/// degree is chosen so that the matvecs of a step cost as much as this.
const VECTOR_COST: f64 = 1200.0;
/// The fit, the test of the recycle space and the last step each waste up to d matvecs, which is negligible only in a
/// long solve. So the degree is at most 1.5·n^¼, clamped to this interval.
const MAX_DEGREE: (f64, f64) = (12.0, 32.0);
/// For a callback of unknown cost, the degree is √n divided by this. A solve takes about 5√n steps, so the waste is a
/// few per cent.
const STEPS_PER_DEGREE: f64 = 12.0;
/// If the polynomial reduces a random vector by this factor, the problem is too easy for a higher degree.
const EASY_REDUCTION: f64 = 1e-3;
/// On a hard problem the residual of the fit falls no faster than 1/d². If doubling the degree reduces it by this
/// factor, the problem is easy, and a higher degree would waste a large part of a short solve.
const GEOMETRIC_REDUCTION: f64 = 0.25;
/// The values of |π(−σ)| for which a shift σ may use the polynomial π. Below this range the shift lies among the
/// eigenvalues of π(A), and above it the transformed system cannot be scaled safely.
const SAFE_VALUES: Range<f64> = 0.9..1e100;

/// The degree to fit, if the host has asked for a polynomial or one would save time with this many shifts per source.
pub fn degree(description: &Description, shifts: f64) -> Option<usize> {
    let (root, cost) = ((description.rows as f64).sqrt(), matvec_cost(description));
    let best = match description.cost.is_some() || cost.is_infinite() {
        true => {
            let highest = (1.5 * root.sqrt()).clamp(MAX_DEGREE.0, MAX_DEGREE.1);
            (VECTOR_COST * description.flop_factor() / cost).min(highest).round()
        }
        // The callback may be costly after all. So the waste must stay small, and recovering x may take at most √n
        // matvecs per source.
        false => (root / STEPS_PER_DEGREE).min(1.0 + root / shifts).min(MAX_DEGREE.1),
    };
    // A polynomial preserves shift invariance only for A + σI, with no mass matrix or preconditioner.
    let is_allowed = description.options.method == Method::Auto
        && description.is_plain()
        && description.rows >= MIN_ROWS
        && has_ample_budget(description);
    let degree = description.options.polynomial_degree.or(is_allowed.then_some(best as usize));
    degree.filter(|&degree| degree > 1 && saves_time(description, degree, None, shifts))
}

/// Whether the `remaining` budget allows a polynomial for this many systems. The fit takes d matvecs, and each system
/// takes as many again to recover x. Together they must take less than half of the budget.
pub fn is_affordable(degree: usize, systems: usize, remaining: u64) -> bool {
    remaining > 2 * (degree * (1 + systems)) as u64
}

/// Whether a fit should stop, given its relative residual at each degree so far, starting with degree 0.
pub fn is_degree_enough(description: &Description, norms: &[f64]) -> bool {
    let degree = norms.len() - 1;
    let is_geometric =
        degree > 1 && norms[degree] <= GEOMETRIC_REDUCTION * norms[degree.div_ceil(2)];
    match description.options.polynomial_degree {
        Some(_) => norms[degree] <= f64::EPSILON.sqrt(),
        None => norms[degree] <= EASY_REDUCTION || description.cost.is_none() && is_geometric,
    }
}

/// Whether a polynomial saves more work on the basis than it takes to recover x for this many shifts per source.
/// `reduction` is the factor by which it reduces a random vector, which is known once it has been fitted. A
/// polynomial that the host has asked for always passes.
pub fn saves_time(
    description: &Description,
    degree: usize,
    reduction: Option<f64>,
    shifts: f64,
) -> bool {
    let Description { options, rows, .. } = *description;
    // Before the fit, assume 5√n steps; a 2-D Laplacian takes 3.5√n. Afterwards, assume twice the steps that the fit
    // suggests, because a random vector loses its easy components first.
    let steps = reduction.map_or(5.0 * (rows as f64).sqrt(), |reduction| {
        2.0 * degree as f64 * libm::log(options.rtol.max(f64::EPSILON)) / libm::log(reduction)
    });
    let saved = steps * VECTOR_COST * description.flop_factor();
    options.polynomial_degree.is_some()
        || shifts * (degree - 1) as f64 * matvec_cost(description) <= saved
}

/// Bars the polynomial for the systems whose shifts it does not suit.
pub fn bar_unsuited_shifts<T: Scalar>(polynomial: &Polynomial<T>, systems: &mut [System<T>]) {
    for system in systems {
        let is_safe = || SAFE_VALUES.contains(&polynomial.value(-system.shift).modulus());
        if system.policy_state.assignment == Assignment::NoFactor && !is_safe() {
            system.bar(Choice::Transform);
        }
    }
}
