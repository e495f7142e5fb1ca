"""As much of the C interface as the experiments use, through ctypes."""

import ctypes
from collections.abc import Callable
from contextlib import AbstractContextManager
from ctypes import POINTER, byref, c_char_p, c_double, c_int, c_int32, c_int64, c_void_p
from functools import cache
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import DTypeLike, NDArray

from .environment import library

Array: TypeAlias = NDArray[Any]
# Given the matvecs so far and the residual norms, says whether to stop.
Monitor = Callable[[int, Array], bool]

_SCALARS: dict[np.dtype[Any], int] = {
    np.dtype(np.float64): 1,
    np.dtype(np.complex128): 2,
}
_ApplyFn = ctypes.CFUNCTYPE(
    c_int, c_void_p, c_int64, c_int64, c_void_p, c_int64, c_void_p, c_int64
)
_MonitorFn = ctypes.CFUNCTYPE(
    c_int, c_void_p, c_int64, c_int64, c_int64, POINTER(c_double)
)
_ARGUMENTS: dict[str, list[Any]] = {
    "create": [c_int32, c_int64, POINTER(c_void_p)],
    "destroy": [c_void_p],
    "set_options": [c_void_p, c_char_p],
    "set_operator": [c_void_p, _ApplyFn, c_void_p],
    "set_monitor": [c_void_p, _MonitorFn, c_void_p],
    "set_shifts": [c_void_p, c_int64, c_void_p],
    "solve": [c_void_p, c_int64, c_void_p, c_int64, c_void_p, c_int64],
    "recycle_size": [c_void_p, POINTER(c_int64)],
    "recycle_get": [c_void_p, c_int64, c_void_p, c_int64],
    "recycle_set": [c_void_p, c_int64, c_void_p, c_int64],
}


class UkrylovError(Exception):
    """A negative status, with the library's message."""


@cache
def _library() -> ctypes.CDLL:
    loaded = ctypes.CDLL(str(library()))
    for name, arguments in _ARGUMENTS.items():
        getattr(loaded, f"ukrylov_{name}").argtypes = arguments
    loaded.ukrylov_last_error.restype = c_char_p
    loaded.ukrylov_destroy.restype = None
    return loaded


def _call(name: str, *arguments: object) -> None:
    """A positive status is no error here: the experiments judge the iterate themselves."""
    if getattr(_library(), f"ukrylov_{name}")(*arguments) < 0:
        raise UkrylovError(_library().ukrylov_last_error().decode())


class Solver(AbstractContextManager["Solver"]):
    """A handle whose operator is a callback, which counts the columns that it is given."""

    def __init__(self, n: int, dtype: DTypeLike, options: str) -> None:
        self.n = n
        self.dtype = np.dtype(dtype)
        self.matvecs = 0
        self._handle = c_void_p()
        _call("create", _SCALARS[self.dtype], n, byref(self._handle))
        _call("set_options", self._handle, f"threads=1 {options}".encode())

    def __exit__(self, *_: object) -> None:
        _library().ukrylov_destroy(self._handle)

    def _view(self, address: int, ncols: int, ld: int) -> Array:
        size = self.dtype.itemsize
        memory = (ctypes.c_byte * (size * (ld * (ncols - 1) + self.n))).from_address(
            address
        )
        return np.ndarray(
            (self.n, ncols), self.dtype, memoryview(memory), strides=(size, size * ld)
        )

    def solve(
        self, matrix: Any, shifts: Array, b: Array, monitor: Monitor | None = None
    ) -> Array:
        """Solves (matrix + shifts[i] I) x_i = b_i, where b has a column a shift, or one for all."""

        def apply(
            _user: int, _n: int, ncols: int, x: int, ldx: int, y: int, ldy: int
        ) -> int:
            self._view(y, ncols, ldy)[:] = matrix @ self._view(x, ncols, ldx)
            self.matvecs += ncols
            return 0

        def watch(_user: int, _cycle: int, matvecs: int, count: int, norms: Any) -> int:
            return int(
                monitor is not None and monitor(matvecs, np.array(norms[:count]))
            )

        apply_fn, monitor_fn = _ApplyFn(apply), _MonitorFn(watch)
        shifts = np.ascontiguousarray(shifts, self.dtype)
        b = np.asfortranarray(b, self.dtype)
        x = np.zeros((self.n, len(shifts)), self.dtype, order="F")
        _call("set_operator", self._handle, apply_fn, None)
        _call("set_monitor", self._handle, monitor_fn, None)
        _call("set_shifts", self._handle, len(shifts), shifts.ctypes.data)
        _call(
            "solve",
            self._handle,
            b.shape[1],
            b.ctypes.data,
            self.n,
            x.ctypes.data,
            self.n,
        )
        return x

    def recycle_space(self) -> Array:
        k = c_int64()
        _call("recycle_size", self._handle, byref(k))
        u = np.zeros((self.n, k.value), self.dtype, order="F")
        if k.value:
            _call("recycle_get", self._handle, k, u.ctypes.data, self.n)
        return u

    def set_recycle_space(self, u: Array) -> None:
        u = np.asfortranarray(u, self.dtype)
        _call("recycle_set", self._handle, u.shape[1], u.ctypes.data, self.n)
