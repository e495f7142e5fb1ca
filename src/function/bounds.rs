//! Chooses the bounds on the spectrum, and tests them against the Ritz values of the solves.

use super::approximation::RestrictedFunction;
use super::definition::MatrixFunction::{self, Exp, Sign};
use super::shifted_solver::ShiftedSolver;
use super::spectrum::SpectrumEstimator;
use super::stages::Evaluator;
use crate::error::{Result, fail};
use crate::krylov::Bounds;
use crate::options::Method;
use crate::policy::SpectrumEstimate;
use crate::scalar::Scalar;
use crate::solver::BoundsCheck;

/// A loose bound overestimates the exponential, and the errors grow by the same factor. So the host's bounds are used
/// only if the exponent tx is at most this value on them.
const MAX_EXPONENT: f64 = 3.0;

/// Returns the host's bounds, slightly widened, and whether the approximation should use them.
fn given<T>(solver: &ShiftedSolver<T>, function: MatrixFunction) -> Option<(Bounds, bool)> {
    let [low, high] = solver.problem.spectrum?;
    let exponent = if let Exp(time) = function { f64::max(time * low, time * high) } else { 0.0 };
    let is_used = exponent <= MAX_EXPONENT && !function.is_identity();
    Some((function.loosen(Bounds { low, high, of_moduli: function == Sign }), is_used))
}

/// The bounds for the first attempt: the host's if they are usable, and otherwise an estimate.
pub fn first_bounds<'a, T: Scalar>(
    solver: &mut ShiftedSolver<'a, '_, T>,
    spectrum: &mut SpectrumEstimator<'a, T>,
    function: MatrixFunction,
) -> Result<RestrictedFunction> {
    let bounds @ Bounds { low, high, .. } = match given(solver, function) {
        Some((given, true)) => {
            // A Lanczos process on b can confirm the bounds as they are. An estimate can confirm them only after they
            // have been widened by its margins.
            let (description, method) = (solver.description, solver.description.options.method);
            let expects_lanczos = description.is_plain()
                && description.pencil.is_none()
                && !description.ignores_symmetry
                && (method == Method::Auto || method.is_hermitian());
            if expects_lanczos && spectrum.known.estimate.is_none() {
                given
            } else {
                function.widen(given)
            }
        }
        _ => {
            let SpectrumEstimate { inner, bounds } = spectrum.estimate(solver, function)?;
            check_given(solver, spectrum, function, &[inner.low, inner.high]).map(|()| bounds)?
        }
    };
    solver
        .state
        .log
        .line(format_args!("{function} is approximated between {low:.3e} and {high:.3e}"));
    Ok(RestrictedFunction { function, bounds })
}

/// Returns whether the bounds of an attempt remain valid. If the spectrum extends outside them, estimated bounds are
/// widened, and bounds from the host cause an error.
pub fn validate_bounds<T: Scalar>(
    evaluator: &mut Evaluator<T>,
    bounds_check: &BoundsCheck,
    is_interrupted: bool,
) -> Result<bool> {
    let Evaluator { solver, spectrum, restricted: RestrictedFunction { function, bounds }, .. } =
        evaluator;
    check_given(solver, spectrum, *function, bounds_check.value_outside.as_slice())?;
    if let (Some(value), Some(SpectrumEstimate { inner, .. })) =
        (bounds_check.value_outside, spectrum.known.estimate)
    {
        let inner = Bounds { low: inner.low.min(value), high: inner.high.max(value), ..inner };
        spectrum.check(*function, inner)?;
        *bounds = function.widen(inner);
        spectrum.known.estimate = Some(SpectrumEstimate { inner, bounds: *bounds });
        solver.state.log.line("starting again, since the spectrum is wider than its estimate");
        return Ok(false);
    }
    let Some((given, true)) = given(solver, *function).filter(|_| !is_interrupted) else {
        return Ok(true);
    };
    let used = *bounds;
    // A preconditioned solve gives no Ritz values, so the host's bounds are compared with an estimate.
    if !bounds_check.is_confirmed && spectrum.known.confirmed != Some(used) {
        let inner = spectrum.estimate_for_check(solver, *function)?;
        check_given(solver, spectrum, *function, &[inner.low, inner.high])?;
        *bounds = function.widen(given);
    }
    spectrum.known.confirmed = Some(*bounds);
    Ok(*bounds == used)
}

/// Fails if the host's bounds exclude a value that the spectrum is known to reach.
fn check_given<T: Scalar>(
    solver: &ShiftedSolver<T>,
    spectrum: &SpectrumEstimator<T>,
    function: MatrixFunction,
    reached: &[f64],
) -> Result<()> {
    let (Some([low, high]), Some((given, _))) = (solver.problem.spectrum, given(solver, function))
    else {
        return Ok(());
    };
    if let Some(value) = reached.iter().find(|value| !(given.low < **value && **value < given.high))
    {
        let what = if function == Sign { "moduli of the eigenvalues" } else { "eigenvalues" };
        fail!(
            InvalidArgument,
            "the bounds on the spectrum, {low:e} and {high:e}, are wrong: the {what} of {} reach {value:.3e}; correct or unset them",
            spectrum.name()
        );
    }
    Ok(())
}
