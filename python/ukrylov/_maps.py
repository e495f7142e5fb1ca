"""Matrices, LinearOperators and functions, as maps that the library can apply to its blocks."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ._arrays import Array, DType, complex_type, numbers, real_type, working_type
from ._handle import CompressedRows, Matrix


class TurnedComplex(TypeError):
    """A map that was taken to be real has returned complex numbers, and is now known as complex."""


def _takes_blocks(operator: Any) -> bool:
    """Whether a LinearOperator has a matmat of its own.

    SciPy's stand-in hands matvec columns of shape (n, 1), which many a matvec that works with
    SciPy's solvers does not expect.
    """
    inherited = getattr(getattr(operator, "_matmat", None), "__qualname__", "")
    parts = [part for part in getattr(operator, "args", ()) if hasattr(part, "matvec")]
    return (
        hasattr(operator, "matmat")
        and inherited != "LinearOperator._matmat"
        and getattr(operator, "_CustomLinearOperator__matmat_impl", True) is not None
        and all(map(_takes_blocks, parts))
    )


class LinearMap:
    """A, the mass matrix, a preconditioner or an inverse, under the name that its errors use."""

    def __init__(self, name: str, source: Any, vectorized: bool) -> None:
        self.name = name
        self.is_sparse = hasattr(source, "tocsr")
        self._function: Callable[..., Any] | None = None
        self._takes_blocks = True
        if hasattr(source, "matvec"):
            self._takes_blocks = _takes_blocks(source)
            self._function = source.matmat if self._takes_blocks else source.matvec
        elif callable(source):
            self._function, self._takes_blocks = source, vectorized
        elif not self.is_sparse:
            if source is None or np.isscalar(source):
                raise TypeError(
                    f"{name} must be a matrix, a LinearOperator or a function, "
                    f"not {type(source).__name__}"
                )
            source = numbers(name, source)
        self._source = source

        # A function has neither a shape nor a type.
        self.shape: tuple[int, ...] | None = getattr(source, "shape", None)
        if self.shape is not None:
            self.shape = tuple(map(int, self.shape))
            if len(self.shape) != 2 or self.shape[0] != self.shape[1]:
                raise ValueError(f"{name} has shape {self.shape}, but must be square")
        declared = getattr(source, "dtype", None)
        self.dtype = None if declared is None else working_type(name, declared)
        self.is_complex = self.dtype is not None and self.dtype.kind == "c"
        self._stored: tuple[object, Matrix] | None = None

    @property
    def cost(self) -> int | None:
        """The floating-point operations for each row of a product, if this is a dense array."""
        if self._function or self.is_sparse or self.shape is None:
            return None
        return (8 if self.is_complex else 2) * self.shape[1]

    def is_real(self, complex_data: bool) -> bool:
        """A function is taken to be as real as the right-hand sides, until it shows otherwise."""
        return not self.is_complex and (self.dtype is not None or not complex_data)

    def _entry_type(self, dtype: DType) -> DType:
        return complex_type(dtype) if self.is_complex else real_type(dtype)

    def stored(self, dtype: DType) -> Matrix:
        """The library's copy of a sparse matrix, made anew if the host has changed it in place."""
        rows = CompressedRows(self.name, self._source, self._entry_type(dtype))
        fingerprint = rows.fingerprint()
        if self._stored is None or self._stored[0] != fingerprint:
            self._stored = fingerprint, Matrix(self.name, rows)
        return self._stored[1]

    def action(
        self, dtype: DType, complex_data: bool, among_ranks: bool
    ) -> Callable[..., None]:
        """A function that writes the map of x to y, and passes on the shifts if it is given any."""
        product = self._function or self._matrix(dtype).__matmul__

        def apply(x: Array, y: Array, *shifts: Array) -> None:
            if self._takes_blocks:
                return self._store(product(x, *shifts), y)
            failure = None
            for j in range(x.shape[1]):
                try:
                    self._store(product(x[:, j], *(s[j] for s in shifts)), y[:, j])
                except BaseException as error:
                    if not among_ranks:
                        raise
                    # The other ranks wait for this one's halos of the remaining columns.
                    failure = failure or error
            if failure is not None:
                raise failure

        def apply_by_parts(x: Array, y: Array, *shifts: Array) -> None:
            if shifts or not self.is_real(complex_data):
                return apply(x, y, *shifts)
            count = x.shape[1]
            images = np.empty((len(x), 2 * count), dtype, order="F")
            apply(np.concatenate([x.real.T, x.imag.T]).T, images)
            np.multiply(images[:, count:], 1j, out=y)
            y += images[:, :count]

        return apply_by_parts if dtype.kind == "c" else apply

    def _matrix(self, dtype: DType) -> Any:
        """Converts once for a solve what NumPy or SciPy would convert for every product."""
        matrix = self._source.tocsr() if self.is_sparse else self._source
        return matrix.astype(self._entry_type(dtype), copy=False)

    def _store(self, result: Any, y: Array) -> None:
        if result is None:
            raise TypeError(f"{self.name} returned None, but must return its product")
        image = numbers(f"the result of {self.name}", result)
        if image.shape != y.shape and {image.shape, y.shape} != {
            (len(y),),
            (len(y), 1),
        }:
            raise ValueError(
                f"{self.name} returned shape {image.shape} for an argument of shape {y.shape}"
            )
        if image.dtype.kind == "c":
            was_complex, self.is_complex = self.is_complex, True
            if y.dtype.kind != "c":
                raise (TypeError if was_complex else TurnedComplex)(
                    f"{self.name} returned complex numbers for real ones; pass dtype=complex"
                )
        y[...] = image.reshape(y.shape)
