"""The mutable state of a Solver, and the operations on its recycle space."""

from collections.abc import Mapping
from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np

from ._arrays import (
    Array,
    DType,
    complex_type,
    converted,
    double_type,
    is_single,
    single_type,
    vectors,
    working_type,
)
from ._callbacks import CallbackGuard
from ._errors import ComplexResultError, error_for, last_message
from ._errstate import ErrstateWrapper, errors_ignored
from ._handle import SCALARS, Counts, FilePath, Handle
from ._library import AllreduceFn, MonitorFn, Status
from ._linear_maps import ApplySettings
from ._problem import MAPS, Problem, one_number
from ._ranks import Ranks


class SolverState:
    """The handle is created when it is first needed, because its type depends on b and the shifts."""

    def __init__(self, problem: Problem, ranks: Ranks, dtype: DType) -> None:
        self.problem = problem
        self.handle: Handle | None = None
        self.counts = Counts()
        self.residuals: Array = np.zeros(0)
        self.ranks = ranks
        # These two are only ever promoted, because the recycle space cannot be converted to a narrower type.
        self._dtype = dtype
        self._complex_data = dtype.kind == "c"

    def change(self, settings: Mapping[str, Any]) -> None:
        problem = self.problem.changed(settings)
        if problem.is_damped != self.problem.is_damped:
            # The recycle space and the factors cannot be reused between damped and undamped families.
            self.handle = None
        self.problem = problem

    def check_undamped(self, method: str) -> None:
        """The library refuses these calls too, but it learns of the damping only when it solves."""
        if self.problem.is_damped:
            raise RuntimeError(
                f"{method} is not possible with damping, since the recycle space then belongs to a "
                "single shift or to a linearisation of twice the order; the solver recycles by itself"
            )

    def dtype(self, is_complex: bool = False) -> DType:
        dtype = self.problem.widen(self._dtype)
        return complex_type(dtype) if is_complex else dtype

    @property
    def is_widened(self) -> bool:
        """Whether single-precision data have needed a double-precision handle."""
        is_double = self.handle is not None and not is_single(self.handle.dtype)
        return is_double and is_single(self._dtype)

    def _as_wide_as_handle(self, dtype: DType) -> DType:
        return double_type(dtype) if self.is_widened else dtype

    def common_handle_type(self, dtype: DType) -> DType:
        """The type of the handle with which all ranks begin a call on data of this type.

        A double-precision handle is kept, because it holds the factors. If A, D or M is a function, a
        single-precision handle is used again, since a double one would mistake its rounding for asymmetry.
        """
        has_functions = any(it.is_function for it in self.problem.equation().values())
        widened, functions = zip(
            *self.ranks.gather((self.is_widened, has_functions)), strict=True
        )
        return double_type(dtype) if any(widened) and not any(functions) else dtype

    def rows(self) -> int:
        if self.problem.n is None:
            raise ValueError("the size of A is not known yet: pass n= to the Solver")
        return self.problem.n

    def handle_for(self, n: int, dtype: DType) -> Handle:
        """Returns a handle of this type. A new handle inherits the recycle space, unless there is damping."""
        old = self.handle
        if old and old.dtype == dtype and self.problem.options.can_be_applied(old):
            return old
        new = Handle(dtype, n)
        if old and not self.problem.is_damped and (space := old.recycle_get()).shape[1]:
            new.recycle_set(space)
        return new

    def adopt(self, handle: Handle, dtype: DType, complex_data: bool = False) -> None:
        """Keeps a handle that has been used for data of this type."""
        self.handle = handle
        self.problem = replace(self.problem, n=handle.n)
        self._dtype = np.promote_types(self._dtype, dtype)
        self._complex_data |= complex_data

    def common_type(
        self, dtype: DType, complex_data: bool = False
    ) -> tuple[DType, bool]:
        """The widest type on any rank, and whether any rank has had complex right-hand sides."""
        own = dtype, complex_data or self._complex_data
        types, flags = zip(*self.ranks.gather(own), strict=True)
        return reduce(np.promote_types, types), any(flags)

    def apply_settings(
        self, complex_data: bool, single: frozenset[str], with_errstate: ErrstateWrapper
    ) -> ApplySettings:
        maps = self.problem.maps.items()
        real = frozenset(name for name, it in maps if it.is_real(complex_data))
        return ApplySettings(
            real=real.intersection(*self.ranks.gather(real)),
            single=single,
            is_distributed=self.ranks.is_distributed,
            with_errstate=with_errstate,
        )

    def configure(
        self,
        handle: Handle,
        problem: Problem,
        guard: CallbackGuard,
        apply_settings: ApplySettings,
        guess: bool,
    ) -> None:
        problem.options.apply(handle, guess, problem.maps["A"].cost)
        problem.install(handle, guard, apply_settings)
        handle.call("set_monitor", MonitorFn(), None)
        if self.ranks.is_distributed:
            total = guard.callback(AllreduceFn, self.ranks.sum, is_allreduce=True)
            handle.call("set_allreduce", total, None)

    def recycle_get(self) -> Array:
        if self.handle is None:
            return np.zeros((self.problem.n or 0, 0), self.dtype())
        space = self.handle.recycle_get()
        if self.is_widened:
            return converted("the recycle space", space, single_type(space.dtype))
        return space

    def recycle_set(self, u: object) -> None:
        space = vectors("u", u, self.problem.n)
        dtype = self.dtype(np.iscomplexobj(space))
        if self.problem.maps["A"].dtype is None:
            dtype = np.promote_types(dtype, working_type("u", space.dtype))
        handle = self.handle_for(len(space), self._as_wide_as_handle(dtype))
        handle.recycle_set(converted("u", space, handle.dtype))
        self.adopt(handle, dtype)

    def recycle_update(self, shift: object) -> None:
        with errors_ignored() as with_errstate:
            with self.ranks.sharing_errors():
                self.check_undamped("recycle_update")
                self.problem.refresh()
                n = self.rows()
                target = None if shift is None else one_number("shift", shift)
            while True:
                try:
                    return self._update(n, target, with_errstate)
                except ComplexResultError:
                    continue

    def _update(
        self, n: int, target: Array | None, with_errstate: ErrstateWrapper
    ) -> None:
        dtype, complex_data = self.common_type(
            self.dtype(target is not None and target.dtype.kind == "c")
        )
        single = frozenset(MAPS if is_single(dtype) else ())
        apply_settings = self.apply_settings(complex_data, single, with_errstate)
        handle_type = self.common_handle_type(dtype)
        guard = CallbackGuard(self.ranks.is_distributed)
        with self.ranks.sharing_errors():
            handle = self.handle_for(n, handle_type)
            self.configure(handle, self.problem, guard, apply_settings, guess=False)
            if target is not None:
                target = converted("shift", target, handle.dtype).copy()
        with self.ranks.sharing_errors(), guard.running():
            address = None if target is None else target.ctypes.data
            status = handle.status_of("recycle_update", address)
            message = last_message()
        if status != Status.OK:
            raise error_for(status, message)
        self.adopt(handle, dtype)

    def recycle_load(self, path: FilePath) -> None:
        """Loads a recycle space. Only the library can read the file, so each scalar type is tried in turn."""
        n, own = self.rows(), self._as_wide_as_handle(self.dtype())
        if self.handle is None and self.problem.maps["A"].dtype is None:
            # The precision is not known yet, and double precision loses none of the file's digits.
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
                return self.adopt(
                    handle, single_type(dtype) if self.is_widened else dtype
                )
        raise ValueError(refusals[0])
