"""Conversions between NumPy arrays and the library's column-major blocks."""

import ctypes
from math import prod
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import DTypeLike, NDArray

Array: TypeAlias = NDArray[Any]
DType: TypeAlias = np.dtype[Any]

# Promoting this type with any other working type gives the other type.
NARROWEST = np.dtype(np.float32)


def working_type(name: str, dtype: DTypeLike) -> DType:
    """The library's scalar type for such data. As in SciPy, all but single precision becomes double."""
    given = np.dtype(dtype)
    if given.kind not in "biufc":
        raise TypeError(f"{name} must hold real or complex numbers, not {given}")
    if given.type in (np.float32, np.complex64):
        return np.dtype(given.type)
    return np.dtype(np.complex128 if given.kind == "c" else np.float64)


def complex_type(dtype: DType) -> DType:
    return np.promote_types(dtype, np.complex64)


def real_type(dtype: DType) -> DType:
    return np.dtype(np.finfo(dtype).dtype)


def single_type(dtype: DType) -> DType:
    return np.dtype(np.complex64 if dtype.kind == "c" else np.float32)


def double_type(dtype: DType) -> DType:
    return np.promote_types(dtype, np.float64)


def is_single(dtype: DType) -> bool:
    return dtype == single_type(dtype)


def changes_in_single(array: Array | None) -> bool:
    """Whether rounding to single precision would change an entry."""
    if array is None or is_single(array.dtype):
        return False
    return bool(np.any(array.astype(single_type(array.dtype)) != array))


def overflows(array: Array | None, dtype: DType) -> bool:
    """Whether finite numbers would become infinite in this type."""
    if array is None or array.dtype == dtype:
        return False
    with np.errstate(all="ignore"):
        return bool(np.any(np.isinf(array.astype(dtype)) & np.isfinite(array)))


def converted(name: str, array: Array, dtype: DType) -> Array:
    """Converts the array to this type, and raises ValueError if an entry would overflow."""
    if overflows(array, dtype):
        advice = "; pass dtype=float" if is_single(dtype) else ""
        raise ValueError(f"{name} is past the range of {dtype}{advice}")
    with np.errstate(all="ignore"):
        return array.astype(dtype, copy=False)


def refuse_masked(name: str, value: Any) -> None:
    """Refuses masked entries, also inside a list, because np.asarray would silently drop the mask."""
    if isinstance(value, list | tuple):
        if not set(map(type, value)) <= {float, complex, int}:
            for item in value:
                refuse_masked(name, item)
    elif hasattr(value, "mask") and np.ma.is_masked(value):
        raise ValueError(
            f"{name} has masked entries; give them values first, for example with its filled()"
        )


def numbers(name: str, value: Any) -> Array:
    if hasattr(value, "toarray"):
        value = value.toarray()
    try:
        array = np.asarray(value)
    except ValueError as error:
        raise ValueError(f"{name} is not an array: {error}") from None
    working_type(name, array.dtype)
    refuse_masked(name, value)
    return array


def vectors(name: str, value: Any, n: int | None) -> Array:
    """Checks that the value is one vector or a block of columns, with n rows if n is known."""
    array = numbers(name, value)
    if array.ndim not in (1, 2) or n not in (None, len(array)):
        rows = "n" if n is None else n
        raise ValueError(
            f"{name} has shape {array.shape}, but must have shape ({rows},) or ({rows}, k)"
        )
    return array


def as_columns(array: Array) -> Array:
    return array[:, np.newaxis] if array.ndim == 1 else array


def as_block(array: Array, dtype: DType) -> Array:
    """The vectors as a column-major block. They are copied only if the library cannot read them in place."""
    block = as_columns(array)
    (rows, count), (row_stride, column_stride) = block.shape, block.strides
    size = dtype.itemsize
    fits = (
        block.dtype == dtype
        and block.flags.aligned
        and (rows <= 1 or row_stride == size)
        and (count <= 1 or (column_stride >= rows * size and column_stride % size == 0))
    )
    return block if fits else np.array(block, dtype, order="F")


def location(block: Array) -> tuple[int, int]:
    """The address and the leading dimension of a block, which the caller must keep alive."""
    rows, count = block.shape
    step = block.strides[1] // block.itemsize if count > 1 else rows
    return block.ctypes.data, max(step, 1)


def view(address: int, rows: int, count: int, step: int, dtype: DType) -> Array:
    """A view of a block in the library's memory. It is valid only until the callback returns."""
    if rows == 0 or count == 0:
        return np.empty((rows, count), dtype)
    size = dtype.itemsize
    memory = (ctypes.c_char * (size * (step * (count - 1) + rows))).from_address(
        address
    )
    return np.ndarray(
        (rows, count), dtype, memoryview(memory), strides=(size, size * step)
    )


def copy_of(address: int, count: int, dtype: DType) -> Array:
    return view(address, count, 1, count, dtype)[:, 0].copy()


def column_norms(array: Array) -> Array:
    """The 2-norms along the first axis, listed in column-major order of the other axes."""
    if is_single(array.dtype):
        parts = (array.real, array.imag) if array.dtype.kind == "c" else (array,)
        squares = (np.einsum("i...,i...", it, it, dtype=np.float64) for it in parts)
        return np.ravel(np.sqrt(sum(squares)), order="F")

    def norm(column: Array) -> float:
        # Scaling keeps the squares from overflowing.
        sizes = np.abs(column).astype(np.float64, copy=False)
        largest = float(sizes.max(initial=0))
        if not 0 < largest < np.inf:
            return largest
        return largest * float(np.linalg.norm(sizes / largest))

    columns = array.reshape(len(array), prod(array.shape[1:]), order="F")
    return np.array([norm(column) for column in columns.T])
