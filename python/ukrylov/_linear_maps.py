"""Wraps matrices, LinearOperators and functions as linear maps that the library can apply to blocks."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from . import _scipy
from ._arrays import (
    Array,
    DType,
    complex_type,
    is_single,
    numbers,
    real_type,
    single_type,
    working_type,
)
from ._errors import ComplexResultError
from ._errstate import ErrstateWrapper, Function
from ._handle import CompressedRows, Matrix

# These maps only approximate an inverse, so their rounding errors cannot make a result wrong.
INVERSES = frozenset({"preconditioner", "shift_invert"})


@dataclass(frozen=True, kw_only=True)
class ApplySettings:
    """How the maps are applied during one call to the library."""

    # The names of the maps that are real on every rank.
    real: frozenset[str]
    # The names of the functions that get single-precision vectors from a double-precision handle.
    single: frozenset[str]
    # Whether a single-precision array is converted piece by piece in each product, to avoid a full copy.
    has_few_products: bool = False
    is_distributed: bool
    with_errstate: ErrstateWrapper


class LinearMap:
    """A, D, M, a preconditioner or an inverse. `name` identifies it in error messages."""

    def __init__(self, name: str, source: Any, vectorized: bool) -> None:
        self.name, self._source = name, source
        self.is_sparse = hasattr(source, "tocsr")
        self._function: Function | None = None
        self._takes_blocks = True
        # Whether the host's own code computes the products.
        self.is_function = False
        self._factor_type: DType | None = None
        if hasattr(source, "matvec"):
            self._takes_blocks = _scipy.takes_blocks(source)
            self._function = source.matmat if self._takes_blocks else source.matvec
            self.is_function = not _scipy.is_made_of_matrices(source)
        elif name in INVERSES and _scipy.is_factor(source):
            self._function, self._factor_type = source.solve, _scipy.factor_type(source)
        elif name in INVERSES and (factor := _scipy.factor_of_method(source)):
            self._function, self._factor_type = source, _scipy.factor_type(factor)
        elif callable(source):
            self._function, self._takes_blocks = source, vectorized
            self.is_function = True
        elif source is None or np.isscalar(source):
            raise TypeError(
                f"{name} must be a matrix, a LinearOperator or a function, "
                f"not {type(source).__name__}"
            )
        # For a function, these properties are known only from its results and its exceptions.
        self._returns_complex = self._returns_double = self._refuses_complex = False
        self._stored: tuple[object, Matrix] | None = None
        self.refresh()

    def refresh(self) -> None:
        """Reads the matrix again, since the host may have changed its entries, type or shape."""
        is_dense = self._function is None and not self.is_sparse
        self._matrix: Any = (
            numbers(self.name, self._source) if is_dense else self._source
        )
        self._stored_is_current = False
        # A function has neither a shape nor a type.
        self.shape: tuple[int, ...] | None = getattr(self._matrix, "shape", None)
        if self.shape is not None:
            self.shape = tuple(map(int, self.shape))
            if len(self.shape) != 2 or self.shape[0] != self.shape[1]:
                raise ValueError(
                    f"{self.name} has shape {self.shape}, but must be square"
                )
        declared = getattr(self._matrix, "dtype", self._factor_type)
        self.dtype = None if declared is None else working_type(self.name, declared)

    @property
    def is_complex(self) -> bool:
        is_declared = self.dtype is not None and self.dtype.kind == "c"
        return is_declared or self._returns_complex

    @property
    def loses_digits_in_single(self) -> bool:
        """Whether a single-precision solve rounds products that are available in double precision."""
        return self._returns_double if self.is_function else not self.is_sparse

    @property
    def cost(self) -> int | None:
        """The floating-point operations per row of a product, or None if this is not a dense array."""
        if self._function or self.is_sparse or self.shape is None:
            return None
        return (8 if self.is_complex else 2) * self.shape[1]

    def is_real(self, complex_data: bool) -> bool:
        """A function is assumed to be real if the right-hand sides are, until it shows otherwise."""
        is_known = self.dtype is not None or self._refuses_complex
        return not self.is_complex and (is_known or not complex_data)

    def stored(self) -> Matrix:
        """The library's copy of a sparse matrix. It is rebuilt if the host has changed the matrix in place."""
        if self._stored is None or not self._stored_is_current:
            rows = CompressedRows(self.name, self._matrix)
            fingerprint = rows.fingerprint()
            if self._stored is None or self._stored[0] != fingerprint:
                self._stored = fingerprint, Matrix(self.name, rows)
            self._stored_is_current = True
        return self._stored[1]

    def action(
        self, dtype: DType, apply_settings: ApplySettings
    ) -> Callable[..., None]:
        """Returns a function that applies the map to x and writes y. It passes on any shifts."""
        product, is_distributed = (
            self._product(dtype, apply_settings),
            apply_settings.is_distributed,
        )
        gets_single = is_single(dtype) or self.name in apply_settings.single
        store = partial(self._store, gets_single)

        def apply(x: Array, y: Array, *shifts: Array) -> None:
            if self._takes_blocks:
                return store(product(x, *shifts), y)
            failure = None
            for j in range(x.shape[1]):
                try:
                    store(product(x[:, j], *(s[j] for s in shifts)), y[:, j])
                except BaseException as error:
                    if not is_distributed:
                        raise
                    # Continue, because the other ranks wait for this rank's halos of the remaining columns.
                    failure = failure or error
            if failure is not None:
                raise failure

        def apply_by_parts(x: Array, y: Array) -> None:
            count = x.shape[1]
            images = np.empty((len(x), 2 * count), dtype, order="F")
            apply(np.concatenate([x.real.T, x.imag.T]).T, images)
            np.multiply(images[:, count:], 1j, out=y)
            y += images[:, :count]

        def apply_to_complex(x: Array, y: Array, *shifts: Array) -> None:
            if shifts:
                return apply(x, y, *shifts)
            if self._splits_complex(apply_settings):
                return apply_by_parts(x, y)
            try:
                return apply(x, y)
            except TypeError as error:
                # A function that wraps a real factor raises this error. A retry on one rank would deadlock.
                if is_distributed or self.is_complex or not _refuses_to_cast(error):
                    raise
            apply_by_parts(x, y)
            self._refuses_complex = True

        return apply_to_complex if dtype.kind == "c" else apply

    def _splits_complex(self, apply_settings: ApplySettings) -> bool:
        """Whether the map is applied to the real and imaginary parts of a vector separately."""
        is_agreed_real = self.name in apply_settings.real
        if self.is_function and apply_settings.is_distributed:
            # A function may communicate, so every rank must call it equally often.
            return is_agreed_real
        return self.is_real(complex_data=not is_agreed_real)

    def _product(self, dtype: DType, apply_settings: ApplySettings) -> Function:
        if self._function is None:
            matrix = self._matrix.tocsr() if self.is_sparse else self._matrix
            if apply_settings.has_few_products and not self.is_sparse:
                return partial(_product_by_panels, matrix)
            # NumPy and SciPy would otherwise convert it for every product.
            entries = complex_type(dtype) if self.is_complex else real_type(dtype)
            product: Function = matrix.astype(entries, copy=False).__matmul__
            return product
        if self.is_function:
            function = apply_settings.with_errstate(self._function)
            return _with_copied_argument(
                function, dtype, self.name in apply_settings.single
            )
        if self._factor_type is not None:
            return _with_copied_argument(
                self._function, dtype, is_single(self._factor_type)
            )
        return self._function

    def _store(self, gets_single: bool, result: Any, y: Array) -> None:
        if result is None:
            raise TypeError(f"{self.name} returned None, but must return its product")
        image = result
        if type(result) is not np.ndarray or result.dtype != y.dtype:
            image = numbers(f"the result of {self.name}", result)
        if gets_single and image.real.itemsize > 4:
            self._returns_double = True
        if image.shape != y.shape and {image.shape, y.shape} != {
            (len(y),),
            (len(y), 1),
        }:
            raise ValueError(
                f"{self.name} returned shape {image.shape} for an argument of shape {y.shape}"
            )
        if image.dtype.kind == "c":
            was_complex = self.is_complex
            self._returns_complex = self._function is not None
            if y.dtype.kind != "c":
                is_newly_complex = self.is_complex and not was_complex
                raise (ComplexResultError if is_newly_complex else TypeError)(
                    f"{self.name} returned complex numbers for real ones; pass dtype=complex"
                )
        y[...] = image.reshape(y.shape)


def _with_copied_argument(
    function: Function, dtype: DType, in_single: bool
) -> Function:
    """Calls the function on a copy of x, since it may keep its argument after the workspace is freed.

    All calls share one buffer, because allocating a new one each time would cost more than a stencil.
    """
    dtype = single_type(dtype) if in_single else dtype
    real_entries, buffer = real_type(dtype), np.empty(0, dtype)

    def call(x: Array, *shifts: Any) -> Any:
        nonlocal buffer
        if buffer.size < x.size:
            buffer = np.empty(x.size, dtype)
        entries = dtype if x.dtype.kind == "c" else real_entries
        argument = np.ndarray(x.shape, entries, buffer, order="F")
        argument[...] = x
        argument.setflags(write=False)
        return function(argument, *[shift.astype(dtype) for shift in shifts])

    return call


def _refuses_to_cast(error: TypeError) -> bool:
    """Whether NumPy has refused to convert complex numbers for a routine that takes real ones."""
    return str(error).startswith("Cannot cast array data from dtype('complex")


def _product_by_panels(matrix: Array, x: Array) -> Array:
    """Multiplies a few rows at a time, so that NumPy never converts the whole matrix to the type of x."""
    rows = max(16, 2**18 // max(len(x), 1))
    starts = range(0, max(len(matrix), 1), rows)
    return np.concatenate([matrix[start : start + rows] @ x for start in starts])
