"""Functions of single-precision matrices, whose success must hold for the numbers that the host passed.

No residual can confirm y afterwards. So a single-precision handle serves only where the package
rounds no product. Otherwise, or if that handle falls short, y is computed in double precision and
then rounded.
"""

from dataclasses import replace

import numpy as np

from ._arrays import double_type, overflows
from ._handle import total
from ._job import Job, Outcome
from ._library import Status
from ._maps import INVERSES
from ._requests import Application
from ._single import MAY_BE_DUE_TO_ROUNDING, SHARE, rounds_products


def apply_in_single(job: Job, request: Application) -> Outcome:
    suits_single = (
        job.state.agree_on_handle(job.dtype) == job.dtype
        and not rounds_products(job)
        and not job.holds_anywhere(overflows(job.state.problem.tau, job.dtype))
    )
    if not suits_single:
        outcome = _in_double(job, request)
        if not _says(job, outcome, "is not Hermitian"):
            return outcome
        # A matrix that is Hermitian only to single precision has no more digits to lose.
        _charge_refusal(job, outcome)
        return job.run(job.dtype, None)

    first = job.run(job.dtype, None)
    # Only its results show that a function works in double precision.
    is_in_doubt = first.status == Status.OK and rounds_products(job)
    falls_short = first.status in MAY_BE_DUE_TO_ROUNDING or _says(
        job, first, "singular"
    )
    if not (is_in_doubt or falls_short):
        return first
    _charge_refusal(job, first)
    second = _in_double(job, request)
    if _says(job, second, "is not Hermitian"):
        return first
    if first.status >= Status.OK and second.status > Status.OK:
        return _best_of_each_source(first, second)
    return second


def _says(job: Job, outcome: Outcome, cause: str) -> bool:
    """Whether the call was refused for this cause, which has no status of its own."""
    is_refused = outcome.status == Status.INVALID_ARGUMENT
    return job.holds_anywhere(is_refused and cause in outcome.message)


def _charge_refusal(job: Job, outcome: Outcome) -> None:
    """A run that has a result is already counted."""
    if outcome.status < Status.OK:
        job.monitor.spent = total(job.monitor.spent, outcome.cost)


def _best_of_each_source(first: Outcome, second: Outcome) -> Outcome:
    """The second run starts from nothing, so it may end before it has caught up."""
    is_better = first.residuals < second.residuals
    return replace(
        second,
        output=np.where(is_better, first.output, second.output),
        residuals=np.where(is_better, first.residuals, second.residuals),
    )


def _in_double(job: Job, request: Application) -> Outcome:
    """y is returned in single precision if the rest of the tolerance covers its rounding."""
    outcome = job.run(double_type(job.dtype), None, SHARE, INVERSES)
    y = outcome.output
    if outcome.status < Status.OK or job.holds_anywhere(overflows(y, job.dtype)):
        return outcome
    rounded = y.astype(job.dtype)
    errors, sizes = job.mass_norms(rounded - y), job.mass_norms(y)
    if request.is_relative_to_b:
        sizes = np.maximum(sizes, job.mass_norms(request.b))
    # The exact result may be smaller than y by the error of y.
    sizes /= 1 + outcome.residuals.ravel()
    errors /= np.where(sizes > 0, sizes, 1)
    allowed = (1 - SHARE) * job.state.problem.options.targets(job.dtype, sizes)
    if not np.all(errors <= allowed):
        return outcome
    residuals = outcome.residuals + errors.reshape(request.systems)
    return replace(outcome, output=rounded, residuals=np.asarray(residuals))
