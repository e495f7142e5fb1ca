"""The course of a solve, from the host's arguments to its result or its exception."""

from collections.abc import Callable
from dataclasses import replace
from functools import reduce

import numpy as np

from ._arrays import Array, column_norms, is_single, working_type
from ._errors import ConvergenceError, TurnedComplex, error_for
from ._floating_point import AsHost, errors_ignored
from ._job import Job, Outcome
from ._library import Status
from ._progress import Bar, Monitor, Progress
from ._requests import Application, Sources
from ._single import solve_in_single
from ._single_function import apply_in_single
from ._state import State


def carry_out(
    state: State,
    read_request: Callable[[int | None], Sources],
    callback: Callable[[Progress], object] | None,
    progress: bool,
) -> Array:
    with errors_ignored() as as_host:
        with state.ranks.together():
            if callback is not None and not callable(callback):
                raise TypeError(f"callback must be a function, not {callback!r}")
            state.problem.refresh()
            request = read_request(state.problem.n)
            request.check(state.problem.options)
        report = None if callback is None else as_host(callback)
        while True:
            try:
                return _attempt(state, request, report, progress, as_host)
            except TurnedComplex:
                continue


def _attempt(
    state: State,
    request: Sources,
    callback: Callable[[Progress], object] | None,
    progress: bool,
    as_host: AsHost,
) -> Array:
    of_b = working_type("b", request.b.dtype)
    dtype, complex_data = state.agree(
        np.promote_types(state.dtype(request.is_complex), of_b), of_b.kind == "c"
    )
    norms = np.zeros(0)
    # Another rank may be watching, and needs this one's share of the norms.
    if callback is not None or progress or state.ranks.are_used or is_single(dtype):
        norms = _norms_of_systems(state, request)
    bar = None
    if progress and state.ranks.is_first:
        bar = Bar(state.problem.options.targets(dtype, norms), dtype, request.measure)
    monitor = Monitor(callback, bar, norms, request.systems)
    job = Job(state, request, dtype, complex_data, norms, monitor, as_host)

    try:
        outcome = _run(job)
        if outcome.status < Status.OK:
            raise error_for(outcome.status, outcome.message)
        state.residuals = outcome.residuals
        if bar is not None:
            bar.draw(state.counts.matvecs, state.residuals, outcome.status == Status.OK)
    finally:
        if bar is not None:
            bar.close()
    if outcome.status != Status.OK:
        raise ConvergenceError(outcome.message, outcome.output, state.residuals.copy())
    return outcome.output


def _run(job: Job) -> Outcome:
    request = job.request
    if isinstance(request, Application):
        return _apply_function(job, request)
    return (
        solve_in_single(job) if is_single(job.dtype) else job.run(job.dtype, request.x0)
    )


def _apply_function(job: Job, request: Application) -> Outcome:
    is_narrow = is_single(job.dtype)
    outcome = apply_in_single(job, request) if is_narrow else job.run(job.dtype, None)
    maps = job.state.problem.equation().values()
    if job.complex_data or job.holds_anywhere(any(it.is_complex for it in maps)):
        return outcome
    # The handle may be complex for the shifts of an earlier solve, which have no bearing on y.
    return replace(outcome, output=np.asfortranarray(outcome.output.real))


def _norms_of_systems(state: State, request: Sources) -> Array:
    shares = state.ranks.gather(column_norms(request.b))
    counts = [share.size for share in shares]
    if len(set(counts)) > 1:
        raise ValueError(f"the ranks' b differ in their columns, which number {counts}")
    return request.for_each_system(reduce(np.hypot, shares))
