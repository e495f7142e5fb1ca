"""The C interface, as ukrylov.h declares it. ctypes releases the GIL for every call."""

import ctypes
from ctypes import CFUNCTYPE, c_char_p, c_double, c_int, c_int32, c_int64, c_void_p
from enum import IntEnum
from importlib.resources import files
from typing import Any


class Status(IntEnum):
    OK = 0
    NOT_CONVERGED = 1
    STAGNATED = 2
    STOPPED = 3
    INVALID_ARGUMENT = -1
    INVALID_STATE = -2
    CALLBACK_FAILED = -3
    NOT_FINITE = -4
    OUT_OF_MEMORY = -5
    IO_ERROR = -6
    INTERNAL_ERROR = -7


class Scalar(IntEnum):
    DOUBLE = 1
    DOUBLE_COMPLEX = 2
    FLOAT = 3
    FLOAT_COMPLEX = 4


class Counter(IntEnum):
    MATVECS = 1
    OPERATOR_CALLS = 2
    CYCLES = 3
    REDUCTIONS = 4
    PRECONDITIONER = 5
    WORKSPACE_BYTES = 6
    FACTORIZATIONS = 7


class MatrixFunction(IntEnum):
    POWER = 1
    SIGN = 2
    LOG = 3
    EXP = 4


# An address and a leading dimension.
_BLOCK = (c_void_p, c_int64)

ApplyFn = CFUNCTYPE(c_int, c_void_p, c_int64, c_int64, *_BLOCK, *_BLOCK)
ShiftedApplyFn = CFUNCTYPE(
    c_int, c_void_p, c_int64, c_int64, c_void_p, *_BLOCK, *_BLOCK
)
AllreduceFn = CFUNCTYPE(c_int, c_void_p, c_void_p, c_int64)
MonitorFn = CFUNCTYPE(c_int, c_void_p, c_int64, c_int64, c_int64, c_void_p)

_CSR = (c_int32, c_int64, c_void_p, c_void_p, c_void_p, c_int32, c_void_p)
_SOURCES = (c_void_p, c_int64, *_BLOCK)

# The result type and the argument types of each function. The names omit the prefix ukrylov_.
SIGNATURES: dict[str, tuple[Any, ...]] = {
    "version": (c_char_p,),
    "last_error": (c_char_p,),
    "create": (c_int32, c_int32, c_int64, c_void_p),
    "destroy": (None, c_void_p),
    "set_operator": (c_int32, c_void_p, ApplyFn, c_void_p),
    "set_real_operator": (c_int32, c_void_p, ApplyFn, c_void_p),
    "set_single_operator": (c_int32, c_void_p, ApplyFn, c_void_p),
    "set_mass": (c_int32, c_void_p, ApplyFn, c_void_p),
    "set_damping": (c_int32, c_void_p, ApplyFn, c_void_p),
    "set_preconditioner": (c_int32, c_void_p, ApplyFn, c_void_p),
    "set_shifted_preconditioner": (c_int32, c_void_p, ShiftedApplyFn, c_void_p),
    "set_shift_invert": (c_int32, c_void_p, c_void_p, ApplyFn, c_void_p),
    "set_allreduce": (c_int32, c_void_p, AllreduceFn, c_void_p),
    "set_monitor": (c_int32, c_void_p, MonitorFn, c_void_p),
    "set_shifts": (c_int32, c_void_p, c_int64, c_void_p),
    "set_shift_tolerances": (c_int32, c_void_p, c_int64, c_void_p),
    "set_options": (c_int32, c_void_p, c_char_p),
    "set_matrix": (c_int32, c_void_p, c_void_p),
    "set_mass_matrix": (c_int32, c_void_p, c_void_p),
    "set_damping_matrix": (c_int32, c_void_p, c_void_p),
    "solve": (c_int32, *_SOURCES, *_BLOCK),
    "solve_sources": (c_int32, *_SOURCES, *_BLOCK),
    "solve_sums": (c_int32, *_SOURCES, c_int64, c_void_p, *_BLOCK),
    "solve_projections": (c_int32, *_SOURCES, c_int64, *_BLOCK, c_void_p),
    "apply_function": (c_int32, c_void_p, c_int32, c_double, c_int64, *_BLOCK, *_BLOCK),
    "set_spectrum": (c_int32, c_void_p, c_double, c_double),
    "rational_power": (c_int32, *[c_double] * 4, c_int64, *[c_void_p] * 5),
    "get_residuals": (c_int32, c_void_p, c_int64, c_void_p),
    "get_count": (c_int32, c_void_p, c_int32, c_void_p),
    "recycle_size": (c_int32, c_void_p, c_void_p),
    "recycle_get": (c_int32, c_void_p, c_int64, *_BLOCK),
    "recycle_set": (c_int32, c_void_p, c_int64, *_BLOCK),
    "recycle_values": (c_int32, c_void_p, c_int64, c_void_p),
    "recycle_update": (c_int32, c_void_p, c_void_p),
    "recycle_clear": (c_int32, c_void_p),
    "recycle_save": (c_int32, c_void_p, c_char_p),
    "recycle_load": (c_int32, c_void_p, c_char_p),
    "matrix_from_csr32": (c_int32, *_CSR),
    "matrix_from_csr64": (c_int32, *_CSR),
    "matrix_destroy": (None, c_void_p),
}


def _load() -> ctypes.CDLL:
    path = files("ukrylov") / "libukrylov.so"
    if not path.is_file():
        raise ImportError(
            f"{path} is missing: ukrylov does not run from its sources, so install it with pip"
        )
    loaded = ctypes.CDLL(str(path))
    for name, (result, *arguments) in SIGNATURES.items():
        function = getattr(loaded, f"ukrylov_{name}")
        function.restype, function.argtypes = result, arguments
    return loaded


library = _load()
