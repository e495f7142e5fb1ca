//! What a matvec is taken to cost, and whether a polynomial, mixed precision or the host's guesses would save time.

use super::experience::Experience;
use crate::options::{Arithmetic, Method, Options};
use crate::problem::{Description, System};
use crate::scalar::Precision;

/// A callback of unknown cost is taken for a stencil with this many operations for each row, in real
/// arithmetic. The methods for that need no more matvecs than a short recurrence, so a costlier one loses nothing.
const STENCIL_COST: f64 = 100.0;
/// From this cost on, a matvec outweighs the work on a basis that could save some.
const HIGH_COST: f64 = 800.0;
/// Below this many rows a solve takes milliseconds, and fitting a polynomial does not pay.
const POLYNOMIAL_LEAST_ROWS: usize = 1000;
/// With a smaller budget for each system, no matvecs are spent on a polynomial or on mixed precision.
const AMPLE_BUDGET: u64 = 2000;
/// The solver's own work on one basis vector, in real operations for each row. The degree is chosen so
/// that the matvecs of a step cost as much.
const VECTOR_COST: f64 = 1200.0;
/// The fit, the test of the recycle space and the last step each waste up to a degree's worth of matvecs,
/// which only a long solve hides. So the degree is at most 1.5·n^¼, within these bounds.
const TOP_DEGREE: (f64, f64) = (12.0, 32.0);
/// For a callback of unknown cost the degree is √n over this. A solve takes about 5√n steps, so the waste is a few per cent.
const STEPS_PER_DEGREE: f64 = 12.0;
/// If the polynomial shrinks a random vector this much, the problem is too easy for a higher degree.
const EASY: f64 = 1e-3;
/// On a hard problem the residual of the fit falls no faster than 1/degree². If doubling the degree reduces it
/// by this factor, the problem is easy, and a higher degree would waste much of its short solve.
const GEOMETRIC: f64 = 0.25;
/// Below this many rows the small matrices take most of the time, and mixed precision saves little.
const MIXING_LEAST_ROWS: usize = 2000;
/// Above this many real operations for each row, its extra matvecs cost what the faster passes save.
const MIXING_MOST_COST: f64 = 5000.0;

/// With less budget, the host is resuming a solve in slices, and its guesses are all the progress that it has.
const GUESS_LEAST_BUDGET: u64 = 500;

/// Whether the host has limited the matvecs or the cycles.
pub fn has_budget(options: &Options) -> bool {
    options.max_matvecs.is_some() || options.max_cycles.is_some()
}

/// The operations for each row that a matvec is taken to cost. A budget shows that matvecs are precious.
pub fn matvec_cost(description: &Description) -> f64 {
    let assumed = if has_budget(description.options) { f64::INFINITY } else { STENCIL_COST };
    description.cost.unwrap_or(assumed * description.arithmetic())
}

/// Whether saving matvecs matters more than the solver's own work.
pub fn is_costly(description: &Description) -> bool {
    matvec_cost(description) >= HIGH_COST * description.arithmetic()
}

/// Whether the fewest matvecs are wanted, for their cost or to stay within a budget.
pub fn saves_matvecs(description: &Description) -> bool {
    is_costly(description) || has_budget(description.options)
}

pub fn has_ample_budget(description: &Description) -> bool {
    description.budget_per_system >= AMPLE_BUDGET
}

/// Whether `auto` would use a polynomial if the operator were cheap.
fn may_use_polynomial(description: &Description) -> bool {
    description.options.method == Method::Auto
        && description.is_plain()
        && description.rows >= POLYNOMIAL_LEAST_ROWS
}

/// The degree of the polynomial, if one is asked for or would save time with this many shifts per source.
pub fn polynomial_degree(description: &Description, shifts: f64) -> Option<usize> {
    let (root, cost) = ((description.rows as f64).sqrt(), matvec_cost(description));
    let best = match description.cost.is_some() || cost.is_infinite() {
        true => {
            let highest = (1.5 * root.sqrt()).clamp(TOP_DEGREE.0, TOP_DEGREE.1);
            (VECTOR_COST * description.arithmetic() / cost).min(highest).round()
        }
        // The callback may be heavy after all, so the waste and the recovery of x must stay small.
        false => (root / STEPS_PER_DEGREE).min(1.0 + root / shifts).min(TOP_DEGREE.1),
    };
    let suits = may_use_polynomial(description) && has_ample_budget(description);
    let automatic = suits.then_some(best as usize);
    let degree = description.options.polynomial_degree.or(automatic);
    degree.filter(|&degree| degree > 1 && polynomial_pays(description, degree, None, shifts))
}

/// Whether a fit should stop, given its relative residual at each degree so far, starting with degree 0.
pub fn is_degree_enough(description: &Description, norms: &[f64]) -> bool {
    let degree = norms.len() - 1;
    let is_geometric = degree > 1 && norms[degree] <= GEOMETRIC * norms[degree.div_ceil(2)];
    match description.options.polynomial_degree {
        Some(_) => norms[degree] <= f64::EPSILON.sqrt(),
        None => norms[degree] <= EASY || description.cost.is_none() && is_geometric,
    }
}

/// Whether a polynomial saves more work on the basis than it takes to recover x for this many shifts per
/// source. Once it is fitted, it is known to reduce a random vector by the factor `reduction`.
pub fn polynomial_pays(
    description: &Description,
    degree: usize,
    reduction: Option<f64>,
    shifts: f64,
) -> bool {
    let Description { options, rows, .. } = *description;
    // A 2-D Laplacian takes 3.5√n steps. A solve takes at least twice the steps that the fit suggests,
    // because a random vector loses its easy components first.
    let steps = reduction.map_or(5.0 * (rows as f64).sqrt(), |reduction| {
        2.0 * degree as f64 * libm::log(options.rtol.max(f64::EPSILON)) / libm::log(reduction)
    });
    let saved = steps * VECTOR_COST * description.arithmetic();
    options.polynomial_degree.is_some()
        || shifts * (degree - 1) as f64 * matvec_cost(description) <= saved
}

/// Whether the options and the experience allow a double-precision solver to use single precision.
pub fn may_mix<T>(description: &Description, experience: &Experience<T>) -> bool {
    let options = description.options;
    let automatic = options.method.is_adaptive()
        && options.verify
        && options.max_cycles.is_none()
        && has_ample_budget(description);
    // The host's second operator may be wrong, so the budget must allow every result to be checked.
    description.precision == Precision::Double
        && (has_ample_budget(description) || !description.single_operator)
        && !experience.mixing.is_barred()
        && options.precision.map_or(automatic, |asked| asked == Arithmetic::Mixed)
}

/// Whether a restarted method should keep its basis in single precision.
pub fn mixing_pays<T>(description: &Description, experience: &Experience<T>) -> bool {
    let Description { options, rows, cost, stored, single_operator, .. } = *description;
    let most = MIXING_MOST_COST * description.arithmetic();
    let is_cheap = cost.map_or(!experience.was_short, |cost| cost <= most);
    let pays = options.recycle_dim != Some(0)
        && (single_operator || rows >= MIXING_LEAST_ROWS && (is_cheap || stored));
    may_mix(description, experience) && (pays || options.precision.is_some())
}

/// Whether poor guesses may be set aside, before the first round and with this much budget left.
pub fn may_drop_guesses(description: &Description, rounds: u64, remaining: u64) -> bool {
    description.options.method == Method::Auto && rounds == 0 && remaining >= GUESS_LEAST_BUDGET
}

/// The cost of finishing a system from its guess, as a share of the cost from zero. From zero the shifts of
/// a source share one Krylov space, so their guesses are set aside if these costs add up to more than 1.
pub fn guess_cost<T>(system: &System<T>) -> f64 {
    let System { residual, rhs_norm, .. } = *system;
    let tolerance = system.tolerance.max(f64::EPSILON * rhs_norm).min(0.5 * rhs_norm);
    // The first digits take longest: on a Laplacian, a quarter of the digits took half of the matvecs.
    (libm::log(residual / tolerance) / libm::log(rhs_norm / tolerance)).max(0.0).sqrt()
}
