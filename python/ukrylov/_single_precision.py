"""Solves for single-precision data. A success must hold for the exact numbers that the host passed.

A single-precision handle rounds the shifts, τ, the weights and the left vectors, and it checks x
with dense products that are also rounded. This is nearly always harmless, so single precision is
tried first. The resulting x is returned if a bound or a check in double precision confirms it.
Otherwise the solve continues in double precision.
"""

from dataclasses import replace

import numpy as np

from ._arrays import Array, changes_in_single, double_type, overflows
from ._context import Outcome, SolveContext
from ._library import Status
from ._linear_maps import INVERSES
from ._problem import MAPS

# The first run uses this fraction of the tolerance, and leaves the rest for rounding errors.
TOLERANCE_FRACTION = 0.9
# The statuses of a run that was not cut short by a budget or by the host.
_FINISHED = Status.OK, Status.STAGNATED
# Rounding can make a nonsingular system singular, and a finite number infinite.
MAY_BE_DUE_TO_ROUNDING = Status.STAGNATED, Status.NOT_FINITE
_ALL_MAPS = frozenset(MAPS)


def solve_in_single(context: SolveContext) -> Outcome:
    request = context.request
    parameters = *request.parameters(), context.state.problem.tau
    is_rounded = context.on_any_rank(any(map(changes_in_single, parameters)))
    dtype = context.state.common_handle_type(context.dtype)
    if dtype == context.dtype and not (is_rounded or rounds_products(context)):
        outcome = context.run(context.dtype, request.x0)
        # Only the results of a function reveal that it works in double precision, so ask again.
        if outcome.status not in _FINISHED or not rounds_products(context):
            return outcome
        if request.returns_solutions:
            return _verify_or_refine(context, outcome)
    if not request.returns_solutions:
        return _sums_or_projections(context)
    if context.on_any_rank(any(overflows(it, context.dtype) for it in parameters)):
        return _in_double(context, request.x0)
    return _verify_or_refine(
        context, context.run(dtype, request.x0, TOLERANCE_FRACTION, _ALL_MAPS)
    )


def rounds_products(context: SolveContext) -> bool:
    maps = context.state.problem.equation().values()
    return context.on_any_rank(any(it.loses_digits_in_single for it in maps))


def _verify_or_refine(context: SolveContext, first: Outcome) -> Outcome:
    if first.status == Status.NOT_FINITE:
        return _in_double(context, context.request.x0)
    if first.status < Status.OK:
        return first
    first, is_upper_bound = _with_rounding_of_shifts(context, first)
    if first.status not in _FINISHED:
        return first
    if is_upper_bound and np.all(first.residuals.ravel(order="F") <= context.targets()):
        return replace(first, status=Status.OK)
    return _verified(context, first.output, _ALL_MAPS) or _in_double(
        context, first.output
    )


def _in_double(context: SolveContext, guess: Array | None) -> Outcome:
    outcome = context.run(double_type(context.dtype), guess, single=INVERSES)
    if outcome.status != Status.OK:
        return outcome
    return _verified(context, outcome.output, INVERSES) or outcome


def _with_rounding_of_shifts(
    context: SolveContext, outcome: Outcome
) -> tuple[Outcome, bool]:
    """Adds |σ − fl(σ)|·‖x‖ to each residual, and tells whether the sum bounds the true one."""
    multiplies_matrix = context.on_any_rank(len(context.state.problem.equation()) > 1)
    if multiplies_matrix or outcome.output.dtype != context.dtype:
        return outcome, False
    shifts = context.request.listed_shifts()
    errors = np.abs(
        shifts.astype(double_type(context.dtype)) - shifts.astype(context.dtype)
    )
    gaps = np.resize(errors, context.norms.size) * context.column_norms(outcome.output)
    gaps /= np.where(context.norms > 0, context.norms, 1)
    residuals = outcome.residuals + gaps.reshape(outcome.residuals.shape, order="F")
    return replace(outcome, residuals=np.asarray(residuals)), not rounds_products(
        context
    )


def _verified(
    context: SolveContext, x: Array, single: frozenset[str]
) -> Outcome | None:
    """Rounds x to single precision. Returns None if the rounded x does not meet the tolerance."""
    check = context.check(x.astype(context.dtype, copy=False), single)
    if check.status != Status.OK:
        return None
    return replace(check, output=check.output.astype(context.dtype))


def _working_in_single(context: SolveContext) -> frozenset[str]:
    """The maps that may get single-precision vectors: all but the functions that have returned doubles."""
    maps = context.state.problem.equation().items()
    return _ALL_MAPS - {
        name for name, it in maps if it.is_function and it.loses_digits_in_single
    }


def _sums_or_projections(context: SolveContext) -> Outcome:
    """Solves in double precision, since there is no x to check. Only function arguments and the result are rounded."""
    double, single = double_type(context.dtype), _working_in_single(context)
    outcome = context.run(double, None, single=single)
    maps = context.state.problem.maps.values()
    if context.on_any_rank(any(it.is_function for it in maps)):
        if outcome.status == Status.OK and context.on_any_rank(
            _working_in_single(context) != single
        ):
            outcome = context.run(double, None, single=_working_in_single(context))
        if outcome.status in MAY_BE_DUE_TO_ROUNDING:
            outcome = context.run(double, None, single=INVERSES)
    if outcome.status < Status.OK:
        return outcome
    rounded, exact = outcome.output.astype(context.dtype), np.atleast_1d(outcome.output)
    errors = context.column_norms(rounded - exact)
    allowed = context.targets().min(initial=1) * context.column_norms(exact)
    return replace(outcome, output=rounded) if np.all(errors <= allowed) else outcome
