"""Runs one request, from the host's arguments to a result or an exception."""

from collections.abc import Callable
from dataclasses import replace
from functools import reduce

import numpy as np

from ._arrays import Array, column_norms, is_single, working_type
from ._context import Outcome, SolveContext
from ._errors import ComplexResultError, ConvergenceError, error_for
from ._errstate import ErrstateWrapper, errors_ignored
from ._library import Status
from ._progress import Monitor, Progress, ProgressBar
from ._requests import FunctionRequest, Sources
from ._single_precision import solve_in_single
from ._single_precision_function import apply_in_single
from ._state import SolverState


def run_request(
    state: SolverState,
    read_request: Callable[[int | None], Sources],
    callback: Callable[[Progress], object] | None,
    progress: bool,
) -> Array:
    with errors_ignored() as with_errstate:
        with state.ranks.sharing_errors():
            if callback is not None and not callable(callback):
                raise TypeError(f"callback must be a function, not {callback!r}")
            state.problem.refresh()
            request = read_request(state.problem.n)
            request.check(state.problem.options)
        report = None if callback is None else with_errstate(callback)
        while True:
            try:
                return _attempt(state, request, report, progress, with_errstate)
            except ComplexResultError:
                continue


def _attempt(
    state: SolverState,
    request: Sources,
    callback: Callable[[Progress], object] | None,
    progress: bool,
    with_errstate: ErrstateWrapper,
) -> Array:
    b_type = working_type("b", request.b.dtype)
    dtype, complex_data = state.common_type(
        np.promote_types(state.dtype(request.is_complex), b_type), b_type.kind == "c"
    )
    norms = np.zeros(0)
    # Another rank may have a callback or a progress bar, and then needs this rank's part of the norms.
    if (
        callback is not None
        or progress
        or state.ranks.is_distributed
        or is_single(dtype)
    ):
        norms = _norms_of_systems(state, request)
    bar = None
    if progress and state.ranks.is_root:
        bar = ProgressBar(
            state.problem.options.targets(dtype, norms), dtype, request.measure
        )
    monitor = Monitor(callback, bar, norms, request.systems)
    context = SolveContext(
        state, request, dtype, complex_data, norms, monitor, with_errstate
    )

    try:
        outcome = _run(context)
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


def _run(context: SolveContext) -> Outcome:
    request = context.request
    if isinstance(request, FunctionRequest):
        return _apply_function(context, request)
    return (
        solve_in_single(context)
        if is_single(context.dtype)
        else context.run(context.dtype, request.x0)
    )


def _apply_function(context: SolveContext, request: FunctionRequest) -> Outcome:
    in_single = is_single(context.dtype)
    outcome = (
        apply_in_single(context, request)
        if in_single
        else context.run(context.dtype, None)
    )
    maps = context.state.problem.equation().values()
    if context.complex_data or context.on_any_rank(any(it.is_complex for it in maps)):
        return outcome
    # The handle may be complex only because an earlier solve had complex shifts, which do not affect y.
    return replace(outcome, output=np.asfortranarray(outcome.output.real))


def _norms_of_systems(state: SolverState, request: Sources) -> Array:
    rank_norms = state.ranks.gather(column_norms(request.b))
    counts = [norms.size for norms in rank_norms]
    if len(set(counts)) > 1:
        raise ValueError(f"the ranks' b differ in their numbers of columns: {counts}")
    return request.for_each_system(reduce(np.hypot, rank_norms))
