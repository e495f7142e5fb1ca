//! Chooses the bounds on the spectrum, and holds them against what the solves find.

use super::approximation::Bounded;
use super::definition::MatrixFunction::{self, Sign};
use super::solves::Solves;
use super::spectrum::Spectrum;
use super::stages::Stages;
use crate::error::{Result, fail};
use crate::krylov::Bounds;
use crate::policy::Estimate;
use crate::scalar::Scalar;
use crate::solver::Watch;

/// The host's bounds, or else an estimate.
pub fn first_bounds<'a, T: Scalar>(
    solves: &mut Solves<'a, '_, T>,
    spectrum: &mut Spectrum<'a, T>,
    function: MatrixFunction,
) -> Result<Bounded> {
    let bounds @ Bounds { low, high, .. } = match solves.problem.spectrum {
        Some([low, high]) => {
            let given = Bounds { low, high, of_moduli: function == Sign };
            function.check_reach(given, 0.0, "by the bounds that are set, A")?;
            function.loosen(given)
        }
        None => spectrum.estimate(solves, function)?.bounds,
    };
    solves
        .accounts
        .story
        .say(format_args!("{function} is approximated between {low:.3e} and {high:.3e}"));
    Ok(Bounded { function, bounds })
}

/// Whether the bounds have stood the test of an attempt. If they have not, estimated ones are widened, and the
/// host's are refused.
pub fn keeps_bounds<T: Scalar>(
    stages: &mut Stages<T>,
    watch: &Watch,
    is_cut_short: bool,
) -> Result<bool> {
    let Stages { solves, spectrum, bounded: Bounded { function, bounds }, .. } = stages;
    let Some([low, high]) = solves.problem.spectrum else {
        let (Some(value), Some(Estimate { reach, .. })) = (watch.beyond, spectrum.known.estimate)
        else {
            return Ok(true);
        };
        let reach = Bounds { low: reach.low.min(value), high: reach.high.max(value), ..reach };
        spectrum.check(*function, reach)?;
        *bounds = function.widen(reach);
        spectrum.known.estimate = Some(Estimate { reach, bounds: *bounds });
        solves.accounts.story.say("starting again, since the spectrum is wider than its estimate");
        return Ok(false);
    };
    let beyond = match watch.beyond {
        None if is_cut_short => return Ok(true),
        // A preconditioned solve shows nothing of the spectrum, so the host's bounds are compared with an estimate.
        None if !watch.is_confirmed && spectrum.known.confirmed != Some(*bounds) => {
            let reach = spectrum.estimate(solves, *function)?.reach;
            [reach.low, reach.high]
                .into_iter()
                .find(|end| !(bounds.low..=bounds.high).contains(end))
        }
        beyond => beyond,
    };
    if let Some(value) = beyond {
        let what = if *function == Sign { "moduli of the eigenvalues" } else { "eigenvalues" };
        fail!(
            InvalidArgument,
            "the bounds on the spectrum, {low:e} and {high:e}, are wrong: the {what} of {} reach {value:.3e}; correct or unset them",
            spectrum.name()
        );
    }
    spectrum.known.confirmed = Some(*bounds);
    Ok(true)
}
