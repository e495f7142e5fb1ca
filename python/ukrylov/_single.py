"""Solves for single-precision data, whose success must hold for the numbers that the host passed.

A single-precision handle rounds the shifts, τ, the weights and the left vectors, and it checks x
with dense products that are rounded too. That is nearly always harmless, so it is tried first. Its
x is returned if a bound or a check in double precision confirms it. Otherwise the solve goes on in
double precision.
"""

from dataclasses import replace

import numpy as np

from ._arrays import Array, changes_in_single, double_type, overflows
from ._job import Job, Outcome
from ._library import Status
from ._maps import INVERSES
from ._problem import MAPS

# The first run aims at this share of the tolerance, which leaves the rest for rounding.
SHARE = 0.9
# Neither a budget nor the host has cut such a run short.
_FINISHED = Status.OK, Status.STAGNATED
# Rounding can make a regular system singular, and a finite number infinite.
MAY_BE_DUE_TO_ROUNDING = Status.STAGNATED, Status.NOT_FINITE
_ALL_MAPS = frozenset(MAPS)


def solve_in_single(job: Job) -> Outcome:
    request = job.request
    parameters = *request.parameters(), job.state.problem.tau
    is_rounded = job.holds_anywhere(any(map(changes_in_single, parameters)))
    dtype = job.state.agree_on_handle(job.dtype)
    if dtype == job.dtype and not (is_rounded or rounds_products(job)):
        outcome = job.run(job.dtype, request.x0)
        # Only its results show that a function works in double precision.
        if outcome.status not in _FINISHED or not rounds_products(job):
            return outcome
        if request.returns_solutions:
            return _confirmed_or_repaired(job, outcome)
    if not request.returns_solutions:
        return _sums_or_projections(job)
    if job.holds_anywhere(any(overflows(it, job.dtype) for it in parameters)):
        return _in_double(job, request.x0)
    return _confirmed_or_repaired(job, job.run(dtype, request.x0, SHARE, _ALL_MAPS))


def rounds_products(job: Job) -> bool:
    maps = job.state.problem.equation().values()
    return job.holds_anywhere(any(it.loses_digits_in_single for it in maps))


def _confirmed_or_repaired(job: Job, first: Outcome) -> Outcome:
    if first.status == Status.NOT_FINITE:
        return _in_double(job, job.request.x0)
    if first.status < Status.OK:
        return first
    first, is_bound = _with_rounding_of_shifts(job, first)
    if first.status not in _FINISHED:
        return first
    if is_bound and np.all(first.residuals.ravel(order="F") <= job.targets()):
        return replace(first, status=Status.OK)
    return _confirmed(job, first.output, _ALL_MAPS) or _in_double(job, first.output)


def _in_double(job: Job, guess: Array | None) -> Outcome:
    outcome = job.run(double_type(job.dtype), guess, single=INVERSES)
    if outcome.status != Status.OK:
        return outcome
    return _confirmed(job, outcome.output, INVERSES) or outcome


def _with_rounding_of_shifts(job: Job, outcome: Outcome) -> tuple[Outcome, bool]:
    """Adds |σ − fl(σ)|·‖x‖ to each residual, and tells whether the sum bounds the true one."""
    multiplies_matrix = job.holds_anywhere(len(job.state.problem.equation()) > 1)
    if multiplies_matrix or outcome.output.dtype != job.dtype:
        return outcome, False
    shifts = job.request.listed_shifts()
    errors = np.abs(shifts.astype(double_type(job.dtype)) - shifts.astype(job.dtype))
    gaps = np.resize(errors, job.norms.size) * job.column_norms(outcome.output)
    gaps /= np.where(job.norms > 0, job.norms, 1)
    residuals = outcome.residuals + gaps.reshape(outcome.residuals.shape, order="F")
    return replace(outcome, residuals=np.asarray(residuals)), not rounds_products(job)


def _confirmed(job: Job, x: Array, single: frozenset[str]) -> Outcome | None:
    """x in single precision, if it meets the tolerance in that form."""
    check = job.check(x.astype(job.dtype, copy=False), single)
    if check.status != Status.OK:
        return None
    return replace(check, output=check.output.astype(job.dtype))


def _working_in_single(job: Job) -> frozenset[str]:
    """All but the functions that have returned doubles, which a rounded argument would spoil."""
    maps = job.state.problem.equation().items()
    return _ALL_MAPS - {
        name for name, it in maps if it.is_function and it.loses_digits_in_single
    }


def _sums_or_projections(job: Job) -> Outcome:
    """There is no x to confirm, so nothing is rounded but the functions' vectors and the result."""
    double, single = double_type(job.dtype), _working_in_single(job)
    outcome = job.run(double, None, single=single)
    maps = job.state.problem.maps.values()
    if job.holds_anywhere(any(it.is_function for it in maps)):
        if outcome.status == Status.OK and job.holds_anywhere(
            _working_in_single(job) != single
        ):
            outcome = job.run(double, None, single=_working_in_single(job))
        if outcome.status in MAY_BE_DUE_TO_ROUNDING:
            outcome = job.run(double, None, single=INVERSES)
    if outcome.status < Status.OK:
        return outcome
    rounded, exact = outcome.output.astype(job.dtype), np.atleast_1d(outcome.output)
    errors = job.column_norms(rounded - exact)
    allowed = job.targets().min(initial=1) * job.column_norms(exact)
    return replace(outcome, output=rounded) if np.all(errors <= allowed) else outcome
