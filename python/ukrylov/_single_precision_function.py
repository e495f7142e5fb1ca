"""Functions of single-precision matrices. A success must hold for the exact numbers that the host passed.

There is no residual with which to check y afterwards. A single-precision handle is therefore used
only if the package rounds no product. Otherwise, or if that handle misses the tolerance, y is
computed in double precision and then rounded.
"""

from dataclasses import replace

import numpy as np

from ._arrays import double_type, overflows
from ._context import Outcome, SolveContext
from ._handle import total
from ._library import Status
from ._linear_maps import INVERSES
from ._requests import FunctionRequest
from ._single_precision import (
    MAY_BE_DUE_TO_ROUNDING,
    TOLERANCE_FRACTION,
    rounds_products,
)


def apply_in_single(context: SolveContext, request: FunctionRequest) -> Outcome:
    suits_single = (
        context.state.common_handle_type(context.dtype) == context.dtype
        and not rounds_products(context)
        and not context.on_any_rank(overflows(context.state.problem.tau, context.dtype))
    )
    if not suits_single:
        outcome = _in_double(context, request)
        if not _was_refused_for(context, outcome, "is not Hermitian"):
            return outcome
        # The matrix may be Hermitian only to single precision, and then rounding loses nothing.
        _count_failed_run(context, outcome)
        return context.run(context.dtype, None)

    first = context.run(context.dtype, None)
    # Only the results of a function reveal that it works in double precision, so ask again.
    is_unconfirmed = first.status == Status.OK and rounds_products(context)
    missed_tolerance = first.status in MAY_BE_DUE_TO_ROUNDING or _was_refused_for(
        context, first, "singular"
    )
    if not (is_unconfirmed or missed_tolerance):
        return first
    _count_failed_run(context, first)
    second = _in_double(context, request)
    if _was_refused_for(context, second, "is not Hermitian"):
        return first
    if first.status >= Status.OK and second.status > Status.OK:
        return _best_of_each_source(first, second)
    return second


def _was_refused_for(context: SolveContext, outcome: Outcome, cause: str) -> bool:
    """Whether the call was refused for this cause, which has no status of its own."""
    is_refused = outcome.status == Status.INVALID_ARGUMENT
    return context.on_any_rank(is_refused and cause in outcome.message)


def _count_failed_run(context: SolveContext, outcome: Outcome) -> None:
    """Adds the cost of a failed run to the total. A run with a result has already been counted."""
    if outcome.status < Status.OK:
        context.monitor.spent = total(context.monitor.spent, outcome.cost)


def _best_of_each_source(first: Outcome, second: Outcome) -> Outcome:
    """The second run starts from zero, so it may end with a worse result than the first."""
    is_better = first.residuals < second.residuals
    return replace(
        second,
        output=np.where(is_better, first.output, second.output),
        residuals=np.where(is_better, first.residuals, second.residuals),
    )


def _in_double(context: SolveContext, request: FunctionRequest) -> Outcome:
    """Computes y in double precision, and rounds it if the unused tolerance covers the rounding error."""
    outcome = context.run(
        double_type(context.dtype), None, TOLERANCE_FRACTION, INVERSES
    )
    y = outcome.output
    if outcome.status < Status.OK or context.on_any_rank(overflows(y, context.dtype)):
        return outcome
    rounded = y.astype(context.dtype)
    errors, sizes = context.mass_norms(rounded - y), context.mass_norms(y)
    if request.is_relative_to_b:
        sizes = np.maximum(sizes, context.mass_norms(request.b))
    # The exact result may be smaller than y by the error of y.
    sizes /= 1 + outcome.residuals.ravel()
    errors /= np.where(sizes > 0, sizes, 1)
    allowed = (1 - TOLERANCE_FRACTION) * context.state.problem.options.targets(
        context.dtype, sizes
    )
    if not np.all(errors <= allowed):
        return outcome
    residuals = outcome.residuals + errors.reshape(request.systems)
    return replace(outcome, output=rounded, residuals=np.asarray(residuals))
