"""Owners of the library's solvers and matrices. Each frees its C object when it is collected."""

import os
import weakref
import zlib
from ctypes import byref, c_int64, c_void_p
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from ._arrays import Array, DType, as_block, location, numbers, working_type
from ._errors import check
from ._library import Counter, Scalar, library

FilePath: TypeAlias = str | bytes | os.PathLike[str] | os.PathLike[bytes]

SCALARS: dict[DType, Scalar] = {
    np.dtype(np.float64): Scalar.DOUBLE,
    np.dtype(np.complex128): Scalar.DOUBLE_COMPLEX,
    np.dtype(np.float32): Scalar.FLOAT,
    np.dtype(np.complex64): Scalar.FLOAT_COMPLEX,
}


@dataclass(frozen=True, kw_only=True)
class Counts:
    """The cost of a solve.

    Attributes
    ----------
    matvecs : int
        The number of columns that A was applied to, including those for checking residuals.
    operator_calls : int
        The number of times that A was applied to a block.
    cycles : int
        The number of cycles.
    reductions : int
        The number of sums over the ranks. They are counted even without a communicator.
    preconditioner : int
        The number of columns that the preconditioner or the shifted inverse was applied to.
    workspace_bytes : int
        The size of the workspace on this rank, including the recycle space and any factors.
    factorizations : int
        The number of complete or incomplete factorisations.
    """

    matvecs: int = 0
    operator_calls: int = 0
    cycles: int = 0
    reductions: int = 0
    preconditioner: int = 0
    workspace_bytes: int = 0
    factorizations: int = 0


def total(first: Counts, second: Counts) -> Counts:
    """The combined cost of two calls to the library."""
    sums = {name: count + vars(second)[name] for name, count in vars(first).items()}
    largest = max(first.workspace_bytes, second.workspace_bytes)
    return Counts(**sums | {"workspace_bytes": largest})


def _free_with(owner: object, destroy: Any, pointer: c_void_p) -> None:
    # At exit a daemon thread may still be solving, so the memory is left to the system.
    weakref.finalize(owner, destroy, pointer).atexit = False


class Handle:
    """A ukrylov_solver."""

    def __init__(self, dtype: DType, n: int) -> None:
        self.dtype, self.n = dtype, n
        # The options that have been set on this handle.
        self.changed_options: set[str] = set()
        self._pointer = c_void_p()
        check(library.ukrylov_create(SCALARS[dtype], n, byref(self._pointer)))
        _free_with(self, library.ukrylov_destroy, self._pointer)

    def status_of(self, name: str, *arguments: object) -> int:
        return int(getattr(library, f"ukrylov_{name}")(self._pointer, *arguments))

    def call(self, name: str, *arguments: object) -> None:
        check(self.status_of(name, *arguments))

    def _integer(self, name: str, *arguments: object) -> int:
        value = c_int64()
        self.call(name, *arguments, byref(value))
        return value.value

    def set_options(self, options: dict[str, str]) -> None:
        text = " ".join(f"{key}={value}" for key, value in options.items())
        self.call("set_options", text.encode())
        self.changed_options.update(options)

    def set_list(self, name: str, values: Array, dtype: DType) -> None:
        packed = np.array(values, dtype, order="C")
        self.call(name, packed.size, packed.ctypes.data)

    def counts(self) -> Counts:
        return Counts(
            **{kind.name.lower(): self._integer("get_count", kind) for kind in Counter}
        )

    def residuals(self, shape: tuple[int, ...]) -> Array:
        residuals = np.zeros(shape, order="F")
        self.call("get_residuals", residuals.size, residuals.ctypes.data)
        return residuals

    def recycle_get(self) -> Array:
        u = np.zeros((self.n, self._integer("recycle_size")), self.dtype, order="F")
        self.call("recycle_get", u.shape[1], *location(u))
        return u

    def recycle_set(self, u: Array) -> None:
        block = as_block(u, self.dtype)
        self.call("recycle_set", block.shape[1], *location(block))

    def recycle_values(self) -> Array:
        values = np.zeros(self._integer("recycle_size"), np.complex128)
        self.call("recycle_values", values.size, values.ctypes.data)
        return values

    def use_file(self, name: str, path: FilePath) -> None:
        encoded = os.fsencode(path)
        if b"\0" in encoded:
            raise ValueError(f"the path {path!r} holds a null character")
        self.call(name, encoded)


class CompressedRows:
    """The arrays of a SciPy sparse matrix, in types that the library reads."""

    def __init__(self, name: str, matrix: Any) -> None:
        csr = matrix.tocsr()
        values = numbers(name, csr.data)
        narrow = csr.indptr.dtype == csr.indices.dtype == np.int32
        index = np.int32 if narrow else np.int64
        self.n: int = csr.shape[0]
        self.starts = np.require(csr.indptr, index, ("C", "A"))
        self.columns = np.require(csr.indices, index, ("C", "A"))
        self.values = np.require(values, working_type(name, values.dtype), ("C", "A"))
        # The library receives only pointers, so it cannot check the lengths of the arrays.
        entries = min(self.columns.size, self.values.size)
        if self.starts.size != self.n + 1 or self.starts[-1] > entries:
            raise ValueError(
                f"{name} is damaged: its indptr does not match its shape, indices and data"
            )

    def fingerprint(self) -> tuple[object, ...]:
        """A CRC and a sum. A CRC alone misses one change in 2³², and SHA-256 costs three times as much."""
        arrays = self.starts, self.columns, self.values
        return tuple(
            (array.dtype, zlib.crc32(array.data), _sum_of_words(array))
            for array in arrays
        )


def _sum_of_words(array: Array) -> int:
    words = array.view(np.uint64 if array.itemsize >= 8 else np.uint32)
    return int(words.sum(dtype=words.dtype))


class Matrix:
    """A ukrylov_matrix."""

    def __init__(self, name: str, rows: CompressedRows) -> None:
        self.pointer = c_void_p()
        create = getattr(library, f"ukrylov_matrix_from_csr{8 * rows.starts.itemsize}")
        arrays = (a.ctypes.data for a in (rows.starts, rows.columns, rows.values))
        scalar = SCALARS[rows.values.dtype]
        try:
            check(create(scalar, rows.n, *arrays, 0, byref(self.pointer)))
        except ValueError as error:
            raise ValueError(f"{name}: {error}") from None
        _free_with(self, library.ukrylov_matrix_destroy, self.pointer)
