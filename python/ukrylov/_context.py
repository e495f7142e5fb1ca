"""The context of one solve by the host. A solve may take several runs, each a call to the library."""

from dataclasses import dataclass, replace
from functools import partial, reduce

import numpy as np

from ._arrays import Array, DType, as_columns, column_norms, double_type
from ._callbacks import CallbackGuard
from ._errors import last_message
from ._errstate import ErrstateWrapper
from ._handle import Counts, Handle, total
from ._library import MonitorFn, Status
from ._linear_maps import ApplySettings
from ._options import Options
from ._problem import Problem
from ._progress import Monitor
from ._requests import Call, Sources
from ._state import SolverState


@dataclass(frozen=True)
class Outcome:
    """The result of one run."""

    status: int
    message: str
    output: Array
    residuals: Array
    # The cost of this run alone. It is valid only if the run got as far as applying A.
    cost: Counts


@dataclass(frozen=True)
class SolveContext:
    """The data of one solve. The methods are collective, so that all ranks make the same decisions."""

    state: SolverState
    request: Sources
    # The type that the data require. The type of the handle may be wider.
    dtype: DType
    complex_data: bool
    # The norm of each system's right-hand side. It is empty if nothing needs it.
    norms: Array
    monitor: Monitor
    with_errstate: ErrstateWrapper

    def on_any_rank(self, condition: bool) -> bool:
        return any(self.state.ranks.gather(condition))

    def column_norms(self, array: Array) -> Array:
        """The norms over all ranks, in the library's order of the columns."""
        norms: Array = reduce(np.hypot, self.state.ranks.gather(column_norms(array)))
        return norms

    def mass_norms(self, array: Array) -> Array:
        """The M-norms of the columns, in double precision."""
        state, norms = self.state, self.column_norms(array)
        mass = state.problem.maps.get("mass")
        if mass is None:
            return norms
        dtype = double_type(self.dtype)
        units = as_columns(array).astype(dtype) / np.where(norms > 0, norms, 1)
        images = np.empty_like(units)
        apply_settings = state.apply_settings(
            self.complex_data, frozenset(), self.with_errstate
        )
        guard = CallbackGuard(state.ranks.is_distributed)
        # M may communicate, so Ctrl-C is deferred until it returns, as it is during a library call.
        with state.ranks.sharing_errors(), guard.running():
            action = mass.action(dtype, replace(apply_settings, has_few_products=True))
            guard.guarded(partial(action, units, images))(None)
        squares = sum(state.ranks.gather((units.conj() * images).real.sum(axis=0)))
        return np.asarray(norms * np.sqrt(squares))

    def targets(self) -> Array:
        return self.state.problem.options.targets(self.dtype, self.norms)

    def run(
        self,
        dtype: DType,
        guess: Array | None,
        fraction: float = 1,
        single: frozenset[str] = frozenset(),
    ) -> Outcome:
        """Solves in this type, with the tolerances times `fraction`. `single` is as in `ApplySettings`."""
        state = self.state
        problem = replace(state.problem, options=self._options(fraction))
        apply_settings = state.apply_settings(
            self.complex_data, single, self.with_errstate
        )
        guard = CallbackGuard(state.ranks.is_distributed)
        with state.ranks.sharing_errors():
            handle = state.handle_for(self.request.n, dtype)
            call = self._prepare(handle, problem, guard, apply_settings, guess)
            handle.call("set_monitor", guard.callback(MonitorFn, self.monitor), None)
        outcome = self._call_library(call, handle, guard)
        if outcome.status >= Status.OK:
            state.adopt(handle, self.dtype, self.complex_data)
        return outcome

    def check(self, x: Array, single: frozenset[str]) -> Outcome:
        """Computes the residuals of x in double precision, on a separate handle that runs no cycle."""
        state = self.state
        problem = replace(
            state.problem,
            maps=state.problem.equation(),
            tau=None,
            options=self._options(fraction=1).for_residuals_only(),
        )
        apply_settings = state.apply_settings(
            self.complex_data, single, self.with_errstate
        )
        apply_settings = replace(apply_settings, has_few_products=True)
        guard = CallbackGuard(state.ranks.is_distributed)
        with state.ranks.sharing_errors():
            handle = Handle(double_type(self.dtype), self.request.n)
            call = self._prepare(handle, problem, guard, apply_settings, x)
        return self._call_library(call, handle, guard)

    def _options(self, fraction: float) -> Options:
        options = self.state.problem.options.with_tolerances(self.dtype, fraction)
        return options.with_remaining_budget(self.monitor.spent)

    def _prepare(
        self,
        handle: Handle,
        problem: Problem,
        guard: CallbackGuard,
        apply_settings: ApplySettings,
        guess: Array | None,
    ) -> Call:
        call = self.request.call(handle.dtype, guess)
        self.state.configure(handle, problem, guard, apply_settings, guess is not None)
        if self.request.has_shifts_to_set:
            handle.set_list("set_shifts", self.request.listed_shifts(), handle.dtype)
        return call

    def _call_library(
        self, call: Call, handle: Handle, guard: CallbackGuard
    ) -> Outcome:
        state, request = self.state, self.request
        with state.ranks.sharing_errors(), guard.running():
            status = handle.status_of(request.function, *call.arguments)
            message, cost = last_message(), handle.counts()
            if status >= Status.OK or status == Status.CALLBACK_FAILED:
                state.counts = total(self.monitor.spent, cost)
                self.monitor.spent = state.counts
                state.residuals = handle.residuals(request.systems)
        return Outcome(status, message, call.output, state.residuals, cost)
