//! Guesses the norm of f(A)b, on which the tolerances of the solves depend.
//!
//! A few Lanczos steps from b give a Gauss quadrature rule for ‖f(A)b‖² = bᴴf(A)²b. For a negative power and the
//! exponential, the rule gives a lower bound (Golub and Meurant, 2010). A guess that is too low costs extra steps, and
//! a guess that is too high costs a second attempt.

use super::approximation::RestrictedFunction;
use super::definition::MatrixFunction::{Exp, Log, Power, Sign};
use super::lanczos::LanczosProcess;
use super::shifted_solver::check_budget;
use super::stages::Evaluator;
use crate::error::Result;
use crate::kernels::Columns;
use crate::krylov::Bounds;
use crate::scalar::Scalar;
use libm::{exp, log, pow};

/// More Lanczos steps than this cost more than a better guess saves.
const MAX_STEPS: f64 = 10.0;

/// The nodes and weights of the rule for one of `count` sources. For a power or the logarithm the steps are divided
/// among the sources, because a block solve converges faster and so gains less from a good guess.
pub fn quadrature<T: Scalar>(
    evaluator: &mut Evaluator<T>,
    source: Columns<T>,
    count: usize,
) -> Result<Vec<(f64, f64)>> {
    let Evaluator { solver, spectrum, restricted, .. } = evaluator;
    let steps = match restricted.function {
        Sign => 0.0,
        Exp(_) => {
            if restricted.least_scale() > 0.3 {
                0.0
            } else {
                MAX_STEPS
            }
        }
        Power(_) | Log => {
            (0.1 * (restricted.bounds.high / restricted.bounds.low).sqrt()).min(MAX_STEPS)
                / count as f64
        }
    };
    if steps == 0.0 {
        return Ok(Vec::new());
    }
    let (state, budget) = (solver.state, solver.budget());
    let mut vectors = solver.vectors(LanczosProcess::<T>::columns(spectrum.mass.is_some()))?;
    vectors.part_mut(0, 1).copy_from(source);
    let operators = solver.operators()?;
    let pencil = &operators.pencil();
    let mut lanczos = LanczosProcess::new(state.context, vectors, pencil.mass)?;
    while (lanczos.jacobi.steps() as f64) < steps && !lanczos.is_exhausted() {
        check_budget(&budget, 1)?;
        spectrum.step(state, pencil, &mut lanczos)?;
    }
    Ok(lanczos.jacobi.quadrature())
}

/// The norm of the result according to this rule, for a source of norm one and a function whose maximum modulus is one.
pub fn guess(restricted: &RestrictedFunction, rule: &[(f64, f64)]) -> f64 {
    let Bounds { low, high, .. } = restricted.bounds;
    let value = |x: f64| match restricted.function {
        Power(exponent) if exponent < 0.0 => pow(x / low, exponent),
        Power(exponent) => 0.5 * pow(x / high, exponent),
        Log => 0.3 * log(x).abs().max(0.3) / restricted.max_modulus()[0],
        Exp(time) => exp(time * (x - restricted.dominant_end(time))),
        Sign => 1.0,
    };
    let square: f64 =
        rule.iter().map(|&(x, weight)| weight * value(x.clamp(low, high)).powi(2)).sum();
    if restricted.function == Sign { 1.0 } else { square.sqrt().max(restricted.least_scale()) }
}
