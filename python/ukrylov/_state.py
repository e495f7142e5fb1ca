"""What a Solver holds, and the course of a solve."""

from collections.abc import Callable
from dataclasses import replace
from functools import reduce

import numpy as np

from ._arrays import Array, DType, column_norms, complex_type, working_type
from ._errors import ConvergenceError, check, last_message
from ._guard import Guard
from ._handle import SCALARS, Counts, FilePath, Handle
from ._library import AllreduceFn, MonitorFn, Status
from ._maps import TurnedComplex
from ._problem import Problem, one_number
from ._progress import Bar, Monitor, Progress
from ._ranks import Ranks
from ._requests import Sources


class State:
    """The handle is made when it is first needed, since b and the shifts bear on its type."""

    def __init__(self, problem: Problem, ranks: Ranks, dtype: DType) -> None:
        self.problem = problem
        self.handle: Handle | None = None
        self.counts = Counts()
        self.residuals: Array = np.zeros(0)
        self._ranks = ranks
        # Neither ever narrows, because the recycle space could not follow.
        self._dtype = dtype
        self._complex_data = dtype.kind == "c"

    def dtype(self, is_complex: bool = False) -> DType:
        dtype = self.problem.widen(self._dtype)
        return complex_type(dtype) if is_complex else dtype

    def rows(self) -> int:
        if self.problem.n is None:
            raise ValueError("the size of A is not known yet: pass n= to the Solver")
        return self.problem.n

    def handle_for(self, n: int, dtype: DType) -> Handle:
        """A handle of this type, which takes over the recycle space if it is a new one."""
        old = self.handle
        if old and old.dtype == dtype and self.problem.options.can_be_applied(old):
            return old
        new = Handle(dtype, n)
        if old and (space := old.recycle_get()).shape[1]:
            new.recycle_set(space)
        return new

    def adopt(self, handle: Handle) -> None:
        self.handle = handle
        self.problem = replace(self.problem, n=handle.n)
        self._dtype = np.promote_types(self._dtype, handle.dtype)

    def solve(
        self,
        read_request: Callable[[int | None], Sources],
        callback: Callable[[Progress], object] | None,
        progress: bool,
    ) -> Array:
        with self._ranks.together():
            if callback is not None and not callable(callback):
                raise TypeError(f"callback must be a function, not {callback!r}")
            request = read_request(self.problem.n)
            self.problem.options.check_shifts(request.shifts)
        norms = np.zeros(0)
        # Another rank may be watching, and needs this one's share of the norms.
        if callback is not None or progress or self._ranks.are_used:
            norms = column_norms(request.b)
        while True:
            try:
                return self._attempt(request, norms, callback, progress)
            except TurnedComplex:
                # The other ranks cannot know that this failure calls for a second try.
                if self._ranks.are_used:
                    raise

    def _agree(self, dtype: DType, complex_data: bool) -> tuple[DType, bool]:
        types, flags = zip(*self._ranks.gather((dtype, complex_data)), strict=True)
        return reduce(np.promote_types, types), any(flags)

    def _attempt(
        self,
        request: Sources,
        local_norms: Array,
        callback: Callable[[Progress], object] | None,
        progress: bool,
    ) -> Array:
        of_b = working_type("b", request.b.dtype)
        dtype, complex_data = self._agree(
            np.promote_types(self.dtype(request.is_complex), of_b),
            self._complex_data or of_b.kind == "c",
        )
        shares = self._ranks.gather(local_norms)
        if len({share.size for share in shares}) > 1:
            counts = [share.size for share in shares]
            raise ValueError(
                f"the ranks' b differ in their columns, which number {counts}"
            )
        norms = request.for_each_system(reduce(np.hypot, shares))
        bar = None
        if progress and self._ranks.is_first:
            bar = Bar(self.problem.options.targets(dtype, norms))

        guard = Guard(self._ranks.are_used)
        with self._ranks.together():
            call = request.call(dtype)
            handle = self.handle_for(request.n, dtype)
            self._configure(handle, guard, complex_data, request.x0 is not None)
            handle.set_list("set_shifts", request.listed_shifts(), dtype)
            monitor = Monitor(callback, bar, norms, request.systems)
            handle.call("set_monitor", guard.callback(MonitorFn, monitor), None)

        try:
            with guard.running():
                status = handle.status_of(request.function, *call.arguments)
                message = last_message()
                if status >= Status.OK or status == Status.CALLBACK_FAILED:
                    self.counts = handle.counts()
                    self.residuals = handle.residuals(request.systems)
            if status < Status.OK:
                check(status)
            self.adopt(handle)
            self._complex_data = complex_data
            if bar is not None:
                bar.draw(self.counts.matvecs, self.residuals)
        finally:
            if bar is not None:
                bar.close()
        if status != Status.OK:
            raise ConvergenceError(message, call.output, self.residuals.copy())
        return call.output

    def _configure(
        self, handle: Handle, guard: Guard, complex_data: bool, guess: bool
    ) -> None:
        self.problem.options.apply(handle, guess, self.problem.maps["A"].cost)
        self.problem.install(handle, guard, complex_data)
        handle.call("set_monitor", MonitorFn(), None)
        if self._ranks.are_used:
            total = guard.callback(AllreduceFn, self._ranks.sum, is_sum=True)
            handle.call("set_allreduce", total, None)

    def recycle_update(self, shift: object) -> None:
        with self._ranks.together():
            n = self.rows()
            target = None if shift is None else one_number("shift", shift)
        dtype, complex_data = self._agree(
            self.dtype(target is not None and target.dtype.kind == "c"),
            self._complex_data,
        )
        guard = Guard(self._ranks.are_used)
        with self._ranks.together():
            handle = self.handle_for(n, dtype)
            self._configure(handle, guard, complex_data, guess=False)
        packed = None if target is None else np.array(target, dtype)
        try:
            with guard.running():
                address = None if packed is None else packed.ctypes.data
                status = handle.status_of("recycle_update", address)
        except TurnedComplex:
            if self._ranks.are_used:
                raise
            return self.recycle_update(shift)
        check(status)
        self.adopt(handle)

    def recycle_load(self, path: FilePath) -> None:
        """Only the library reads the file, so its type is found by trying each."""
        n, own = self.rows(), self.dtype()
        if self.handle is None and self.problem.maps["A"].dtype is None:
            # Nothing has shown the precision yet, and double loses none of the file's.
            own = np.promote_types(own, np.float64)
        refusals = []
        for dtype in sorted(SCALARS, key=lambda dtype: dtype != own):
            handle = self.handle
            if handle is None or handle.dtype != dtype:
                handle = Handle(dtype, n)
            try:
                handle.use_file("recycle_load", path)
            except ValueError as refusal:
                refusals.append(str(refusal))
            else:
                return self.adopt(handle)
        raise ValueError(refusals[0])
