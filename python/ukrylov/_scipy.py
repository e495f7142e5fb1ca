"""Inspects SciPy's LinearOperators and factors without importing SciPy."""

from functools import partial
from typing import Any

import numpy as np

from ._arrays import DType


def _is_from_scipy(value: Any) -> bool:
    return type(value).__module__.startswith("scipy.")


def _parts(operator: Any) -> list[Any]:
    """The operators of which this one is a sum, a product, a power or a transpose."""
    arguments = getattr(operator, "args", ())
    if not isinstance(arguments, tuple | list):
        return []
    return [part for part in arguments if hasattr(part, "matvec")]


def takes_blocks(operator: Any, is_adjoint: bool = False) -> bool:
    """Whether a LinearOperator, or its adjoint, has a matmat of its own.

    SciPy's default matmat passes columns of shape (n, 1) to matvec. Many matvec functions that
    work with SciPy's solvers do not expect that shape.
    """
    if is_made_of_matrices(operator):
        return True
    name = "rmatmat" if is_adjoint else "matmat"
    inherited = getattr(getattr(operator, f"_{name}", None), "__qualname__", "")
    transposes = "_TransposedLinearOperator", "_AdjointLinearOperator"
    parts_are_adjoint = is_adjoint != (type(operator).__name__ in transposes)
    return (
        hasattr(operator, name)
        and inherited != f"LinearOperator._{name}"
        and getattr(operator, f"_CustomLinearOperator__{name}_impl", True) is not None
        and all(takes_blocks(part, parts_are_adjoint) for part in _parts(operator))
    )


def is_made_of_matrices(operator: Any) -> bool:
    """Whether a LinearOperator consists only of matrices, and so accepts any type of vector."""
    if not _is_from_scipy(operator):
        return False
    if type(operator).__name__.endswith(
        ("MatrixLinearOperator", "MatrixOperator", "IdentityOperator")
    ):
        return True
    parts = _parts(operator)
    return bool(parts) and all(map(is_made_of_matrices, parts))


def is_factor(value: Any) -> bool:
    """Whether this is a result of splu or spilu."""
    return type(value).__name__ == "SuperLU" and hasattr(value, "solve")


def factor_of_method(function: Any) -> Any:
    """The result of splu or spilu whose `solve` this function is, or None."""
    while isinstance(function, partial):
        function = function.func
    owner = getattr(function, "__self__", None)
    return owner if is_factor(owner) else None


def factor_type(factor: Any) -> DType:
    """Finds the type of a factor, which has no dtype attribute but refuses vectors of a wider type."""
    no_vectors = np.zeros((factor.shape[0], 0), np.float32)
    dtype: DType = factor.solve(no_vectors).dtype
    return dtype
