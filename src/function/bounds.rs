//! Chooses the bounds on the spectrum, and tests them against the Ritz values of the solves.

use super::approximation::Bounded;
use super::definition::MatrixFunction::{self, Exp, Sign};
use super::solves::Solves;
use super::spectrum::Spectrum;
use super::stages::Stages;
use crate::error::{Result, fail};
use crate::krylov::Bounds;
use crate::options::Method;
use crate::policy::Estimate;
use crate::scalar::Scalar;
use crate::solver::Watch;

/// A loose bound overestimates the exponential, and the errors grow by the same factor. So the host's bounds are used
/// only if the exponent tx is at most this value on them.
const GREATEST_EXPONENT: f64 = 3.0;

/// Returns the host's bounds, slightly widened, and whether the approximation should use them.
fn given<T>(solves: &Solves<T>, function: MatrixFunction) -> Option<(Bounds, bool)> {
    let [low, high] = solves.problem.spectrum?;
    let exponent = if let Exp(time) = function { f64::max(time * low, time * high) } else { 0.0 };
    let is_used = exponent <= GREATEST_EXPONENT && !function.is_identity();
    Some((function.loosen(Bounds { low, high, of_moduli: function == Sign }), is_used))
}

/// The bounds for the first attempt: the host's if they are usable, and otherwise an estimate.
pub fn first_bounds<'a, T: Scalar>(
    solves: &mut Solves<'a, '_, T>,
    spectrum: &mut Spectrum<'a, T>,
    function: MatrixFunction,
) -> Result<Bounded> {
    let bounds @ Bounds { low, high, .. } = match given(solves, function) {
        Some((given, true)) => {
            // A Lanczos process on b can confirm the bounds as they are. An estimate can confirm them only after they
            // have been widened by its margins.
            let (description, method) = (solves.description, solves.description.options.method);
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
            let Estimate { reach, bounds } = spectrum.estimate(solves, function)?;
            check_given(solves, spectrum, function, &[reach.low, reach.high]).map(|()| bounds)?
        }
    };
    solves
        .accounts
        .story
        .say(format_args!("{function} is approximated between {low:.3e} and {high:.3e}"));
    Ok(Bounded { function, bounds })
}

/// Returns whether the bounds of an attempt remain valid. If the spectrum extends outside them, estimated bounds are
/// widened, and bounds from the host cause an error.
pub fn keeps_bounds<T: Scalar>(
    stages: &mut Stages<T>,
    watch: &Watch,
    is_cut_short: bool,
) -> Result<bool> {
    let Stages { solves, spectrum, bounded: Bounded { function, bounds }, .. } = stages;
    check_given(solves, spectrum, *function, watch.beyond.as_slice())?;
    if let (Some(value), Some(Estimate { reach, .. })) = (watch.beyond, spectrum.known.estimate) {
        let reach = Bounds { low: reach.low.min(value), high: reach.high.max(value), ..reach };
        spectrum.check(*function, reach)?;
        *bounds = function.widen(reach);
        spectrum.known.estimate = Some(Estimate { reach, bounds: *bounds });
        solves.accounts.story.say("starting again, since the spectrum is wider than its estimate");
        return Ok(false);
    }
    let Some((given, true)) = given(solves, *function).filter(|_| !is_cut_short) else {
        return Ok(true);
    };
    let used = *bounds;
    // A preconditioned solve gives no Ritz values, so the host's bounds are compared with an estimate.
    if !watch.is_confirmed && spectrum.known.confirmed != Some(used) {
        let reach = spectrum.survey(solves, *function)?;
        check_given(solves, spectrum, *function, &[reach.low, reach.high])?;
        *bounds = function.widen(given);
    }
    spectrum.known.confirmed = Some(*bounds);
    Ok(*bounds == used)
}

/// Fails if the host's bounds exclude a value that the spectrum is known to reach.
fn check_given<T: Scalar>(
    solves: &Solves<T>,
    spectrum: &Spectrum<T>,
    function: MatrixFunction,
    reached: &[f64],
) -> Result<()> {
    let (Some([low, high]), Some((given, _))) = (solves.problem.spectrum, given(solves, function))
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
