//! Guesses the norm of f(A)b, on which the tolerances of the solves depend.
//!
//! A few Lanczos steps from b give a Gauss quadrature rule for ‖f(A)b‖² = bᴴf(A)²b. For a negative power and the
//! exponential, the rule gives a lower bound (Golub and Meurant, 2010). A guess that is too low costs extra steps, and
//! a guess that is too high costs a second attempt.

use super::approximation::Bounded;
use super::definition::MatrixFunction::{Exp, Log, Power, Sign};
use super::probe::Probe;
use super::solves::check_budget;
use super::stages::Stages;
use crate::error::Result;
use crate::kernels::Columns;
use crate::krylov::Bounds;
use crate::scalar::Scalar;
use libm::{exp, log, pow};

/// More Lanczos steps than this cost more than a better guess saves.
const MOST_STEPS: f64 = 10.0;

/// The nodes and weights of the rule for one of `count` sources. For a power or the logarithm the steps are divided
/// among the sources, because a block solve converges faster and so gains less from a good guess.
pub fn quadrature<T: Scalar>(
    stages: &mut Stages<T>,
    source: Columns<T>,
    count: usize,
) -> Result<Vec<(f64, f64)>> {
    let Stages { solves, spectrum, bounded, .. } = stages;
    let steps = match bounded.function {
        Sign => 0.0,
        Exp(_) => {
            if bounded.least_scale() > 0.3 {
                0.0
            } else {
                MOST_STEPS
            }
        }
        Power(_) | Log => {
            (0.1 * (bounded.bounds.high / bounded.bounds.low).sqrt()).min(MOST_STEPS) / count as f64
        }
    };
    if steps == 0.0 {
        return Ok(Vec::new());
    }
    let (accounts, budget) = (solves.accounts, solves.budget());
    let mut vectors = solves.vectors(Probe::<T>::columns(spectrum.mass.is_some()))?;
    vectors.part_mut(0, 1).copy_from(source);
    let operators = solves.operators()?;
    let pencil = &operators.pencil();
    let mut probe = Probe::new(accounts.context, vectors, pencil.mass)?;
    while (probe.jacobi.steps() as f64) < steps && !probe.is_exhausted() {
        check_budget(&budget, 1)?;
        spectrum.step(accounts, pencil, &mut probe)?;
    }
    Ok(probe.jacobi.quadrature())
}

/// The norm of the result according to this rule, for a source of norm one and a function whose maximum modulus is one.
pub fn guess(bounded: &Bounded, rule: &[(f64, f64)]) -> f64 {
    let Bounds { low, high, .. } = bounded.bounds;
    let value = |x: f64| match bounded.function {
        Power(exponent) if exponent < 0.0 => pow(x / low, exponent),
        Power(exponent) => 0.5 * pow(x / high, exponent),
        Log => 0.3 * log(x).abs().max(0.3) / bounded.peak()[0],
        Exp(time) => exp(time * (x - bounded.top(time))),
        Sign => 1.0,
    };
    let square: f64 =
        rule.iter().map(|&(x, weight)| weight * value(x.clamp(low, high)).powi(2)).sum();
    if bounded.function == Sign { 1.0 } else { square.sqrt().max(bounded.least_scale()) }
}
