"""One solve as the host sees it. It may take several runs, each a call to the library."""

from dataclasses import dataclass, replace
from functools import partial, reduce

import numpy as np

from ._arrays import Array, DType, as_columns, column_norms, double_type
from ._errors import last_message
from ._floating_point import AsHost
from ._guard import Guard
from ._handle import Counts, Handle, total
from ._library import MonitorFn, Status
from ._maps import Convention
from ._options import Options
from ._problem import Problem
from ._progress import Monitor
from ._requests import Call, Sources
from ._state import State


@dataclass(frozen=True)
class Outcome:
    """How a run has ended."""

    status: int
    message: str
    output: Array
    residuals: Array
    # What this run alone has cost, if it has got as far as to apply A.
    cost: Counts


@dataclass(frozen=True)
class Job:
    """Its methods are collective, and give every rank the same grounds for a decision."""

    state: State
    request: Sources
    # The type that the data call for. The handle's may be wider.
    dtype: DType
    complex_data: bool
    # The norm of each system's right-hand side, if anything needs it.
    norms: Array
    monitor: Monitor
    as_host: AsHost

    def holds_anywhere(self, condition: bool) -> bool:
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
        convention = state.convention(self.complex_data, frozenset(), self.as_host)
        guard = Guard(state.ranks.are_used)
        # M may communicate, so Ctrl-C must wait for it here as it does in the library.
        with state.ranks.together(), guard.running():
            action = mass.action(dtype, replace(convention, has_few_products=True))
            guard.guarded(partial(action, units, images))(None)
        squares = sum(state.ranks.gather((units.conj() * images).real.sum(axis=0)))
        return np.asarray(norms * np.sqrt(squares))

    def targets(self) -> Array:
        return self.state.problem.options.targets(self.dtype, self.norms)

    def run(
        self,
        dtype: DType,
        guess: Array | None,
        share: float = 1,
        single: frozenset[str] = frozenset(),
    ) -> Outcome:
        """Solves in this type, to this share of the tolerances. `single` is as in `Convention`."""
        state = self.state
        problem = replace(state.problem, options=self._options(share))
        convention = state.convention(self.complex_data, single, self.as_host)
        guard = Guard(state.ranks.are_used)
        with state.ranks.together():
            handle = state.handle_for(self.request.n, dtype)
            call = self._prepare(handle, problem, guard, convention, guess)
            handle.call("set_monitor", guard.callback(MonitorFn, self.monitor), None)
        outcome = self._make(call, handle, guard)
        if outcome.status >= Status.OK:
            state.adopt(handle, self.dtype, self.complex_data)
        return outcome

    def check(self, x: Array, single: frozenset[str]) -> Outcome:
        """Measures x in double precision, on a handle of its own that may take no cycle."""
        state = self.state
        problem = replace(
            state.problem,
            maps=state.problem.equation(),
            tau=None,
            options=self._options(share=1).only_measuring(),
        )
        convention = state.convention(self.complex_data, single, self.as_host)
        convention = replace(convention, has_few_products=True)
        guard = Guard(state.ranks.are_used)
        with state.ranks.together():
            handle = Handle(double_type(self.dtype), self.request.n)
            call = self._prepare(handle, problem, guard, convention, x)
        return self._make(call, handle, guard)

    def _options(self, share: float) -> Options:
        options = self.state.problem.options.with_tolerances(self.dtype, share)
        return options.after(self.monitor.spent)

    def _prepare(
        self,
        handle: Handle,
        problem: Problem,
        guard: Guard,
        convention: Convention,
        guess: Array | None,
    ) -> Call:
        call = self.request.call(handle.dtype, guess)
        self.state.configure(handle, problem, guard, convention, guess is not None)
        if self.request.has_shifts_to_set:
            handle.set_list("set_shifts", self.request.listed_shifts(), handle.dtype)
        return call

    def _make(self, call: Call, handle: Handle, guard: Guard) -> Outcome:
        state, request = self.state, self.request
        with state.ranks.together(), guard.running():
            status = handle.status_of(request.function, *call.arguments)
            message, cost = last_message(), handle.counts()
            if status >= Status.OK or status == Status.CALLBACK_FAILED:
                state.counts = total(self.monitor.spent, cost)
                self.monitor.spent = state.counts
                state.residuals = handle.residuals(request.systems)
        return Outcome(status, message, call.output, state.residuals, cost)
