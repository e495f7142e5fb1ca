"""Functions that solve one family of systems, or apply one function of a matrix, in a single call."""

from collections.abc import Callable
from typing import Any

from numpy.typing import ArrayLike

from ._arrays import Array
from ._progress import Progress
from ._solver import Solver


def solve(
    A: Any,
    b: ArrayLike,
    shifts: ArrayLike | None = None,
    *,
    x0: ArrayLike | None = None,
    rtol: ArrayLike | None = None,
    atol: float | None = None,
    callback: Callable[[Progress], object] | None = None,
    progress: bool = False,
    **settings: Any,
) -> Array:
    """Solves (A + shifts[i] M) x[:, i] = b[:, i], and returns x with one column per shift.

    A is a SciPy sparse matrix, a dense array, a LinearOperator or a function. b has one column per
    shift, or is one vector that all shifts share. See `Solver` for A, the tolerances and settings
    such as `mass`, `damping` and `preconditioner`, and `Solver.solve` for the other arguments.
    For a sequence of families, keep a `Solver`, which can reuse work from earlier solves.

    Raises
    ------
    ConvergenceError
        If a residual, recomputed from x, misses its tolerance. The exception holds the best x.

    Examples
    --------
    >>> import ukrylov
    >>> ukrylov.solve([[1, 0], [0, 3]], [4, 12], shifts=[1, 3]).round(6).tolist()
    [[2.0, 1.0], [3.0, 2.0]]
    """
    with Solver(A, rtol=rtol, atol=atol, **settings) as solver:
        return solver.solve(b, shifts, x0=x0, callback=callback, progress=progress)


def apply_function(
    A: Any,
    function: str,
    b: ArrayLike,
    parameter: float | None = None,
    *,
    rtol: float | None = None,
    atol: float | None = None,
    callback: Callable[[Progress], object] | None = None,
    progress: bool = False,
    **settings: Any,
) -> Array:
    """Returns f(A)b for Hermitian A, where the function is "power", "sign", "log" or "exp".

    See `Solver` for A and settings such as `mass` and `spectrum`, and `Solver.apply_function` for
    the other arguments. For a sequence of calls, keep a `Solver`, which remembers any factors and
    the bounds that it has found.

    Raises
    ------
    ConvergenceError
        If the estimated error misses its tolerance. The exception holds the best result.

    Examples
    --------
    >>> import ukrylov
    >>> ukrylov.apply_function([[4, 0], [0, 9]], "power", [2, 6], -0.5).round(6).tolist()
    [1.0, 2.0]
    """
    with Solver(A, rtol=rtol, atol=atol, **settings) as solver:
        return solver.apply_function(
            function, b, parameter, callback=callback, progress=progress
        )
