"""The solver that recycles from one family of systems to the next."""

import operator
import threading
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from ._arrays import NARROWEST, Array, working_type
from ._driver import run_request
from ._handle import Counts, FilePath
from ._problem import Problem
from ._progress import Progress
from ._ranks import Ranks
from ._requests import Family, FunctionRequest, Projections, Sources, Sums
from ._state import SolverState


class Solver:
    """Solves families of systems (A + σᵢM)xᵢ = bᵢ, and keeps the recycle space and factors between solves.

    Parameters
    ----------
    A : sparse matrix, dense array, LinearOperator or function
        The operator, without any shift. It may change in place between solves. A function takes a
        vector and returns its product with A. The vector is read-only and later calls overwrite it, so
        copy it if you need to keep it. It is real as long as b and the function's results are real.
    mass : like A, optional
        The mass matrix M. The default is the identity.
    damping : like A, optional
        The damping matrix D. The systems are then (A + σᵢD + σᵢ²M)xᵢ = bᵢ, so the shift iω gives
        A + iωD − ω²M. That quadratic replaces A + σM everywhere below. The solver still recycles,
        but refuses `apply_function` and every call on the recycle space except `recycle_clear`.
    preconditioner : like A, or str, optional
        An approximate inverse of A + σM that all shifts share. It may also be a result of SciPy's
        splu or spilu. With a sparse A, the string "none", "jacobi", "ilu" or "lu" selects a
        preconditioner that the library builds. By default the library chooses.
    shifted_preconditioner : function, optional
        ``f(x, shift)`` approximates (A + shift M)⁻¹x.
    shift_invert : (number, like A), optional
        The pair of τ and (A + τM)⁻¹, which lets all shifts share one Krylov space. The inverse may
        also be a result of SciPy's splu.
    single_operator : like A, optional
        The same A, for single-precision vectors. A double-precision solve may iterate with it, and
        still checks with A. Replacing A unsets it.
    spectrum : (float, float), optional
        A lower and an upper bound on the eigenvalues of M⁻¹A for `apply_function`, or on their
        moduli for the sign. They save the work of finding bounds, and stay when A is replaced.
    rtol : float or array_like, optional
        A system is solved when its residual norm is at most ``max(rtol * norm(b), atol)``. Give
        one value, or one for each shift. The default is 1e-8, and 1e-5 in single precision.
    atol : float, optional
        The absolute tolerance, which is 0 by default.
    vectorized : bool, optional
        If True, functions receive a block of shape (n, k) and k shifts, instead of one vector and one shift.
    dtype : dtype, optional
        The narrowest type to work in. The solver promotes it to hold its data, and never demotes it.
        By default the solver works in single precision if A, D, M and b all have single precision.
        It continues in double precision if rounding the shifts would spoil the result.
    n : int, optional
        The number of rows on this rank. It is needed only to load or save a recycle space before
        the first solve, when A is a function.
    comm : mpi4py communicator, optional
        Each rank then passes its own rows, and A does its own communication. The solves,
        `apply_function` and `recycle_update` are collective.
    **options
        The library's options, such as ``hermitian=True`` or ``max_matvecs=5000``. For a dense
        array, `operator_cost` is computed from its size. Set that option yourself for a function
        that costs much more than a stencil.

    Notes
    -----
    The GIL is released while the library works. Threads may each use a solver of their own.
    An exception in a function, or Ctrl-C, ends the solve and leaves the solver usable.
    """

    def __init__(
        self,
        A: Any,
        *,
        mass: Any = None,
        damping: Any = None,
        preconditioner: Any = None,
        shifted_preconditioner: Callable[[Array, Any], ArrayLike] | None = None,
        shift_invert: tuple[complex, Any] | None = None,
        single_operator: Any = None,
        spectrum: ArrayLike | None = None,
        rtol: ArrayLike | None = None,
        atol: float | None = None,
        vectorized: bool = False,
        dtype: DTypeLike | None = None,
        n: int | None = None,
        comm: Any = None,
        **options: Any,
    ) -> None:
        if n is not None and (n := operator.index(n)) < 0:
            raise ValueError(f"n is {n}, but cannot be negative")
        settings = {
            "A": A,
            "mass": mass,
            "damping": damping,
            "preconditioner": preconditioner,
            "shifted_preconditioner": shifted_preconditioner,
            "shift_invert": shift_invert,
            "single_operator": single_operator,
            "spectrum": spectrum,
            "rtol": rtol,
            "atol": atol,
        }
        problem = Problem(vectorized, n).changed(settings | options)
        narrowest = NARROWEST if dtype is None else working_type("dtype", dtype)
        self._open_state: SolverState | None = SolverState(
            problem, Ranks(comm), narrowest
        )
        self._lock = threading.Lock()

    def _exclusive_lock(self) -> AbstractContextManager[bool]:
        """Returns the bare lock, because Ctrl-C inside a Python wrapper could leave it locked."""
        if self._lock.locked():
            raise RuntimeError(
                "the solver is running: neither a callback nor another thread may call it now"
            )
        return self._lock

    @property
    def _state(self) -> SolverState:
        if self._open_state is None:
            raise ValueError("the solver is closed")
        return self._open_state

    def set(self, **settings: Any) -> None:
        """Replaces A, the mass matrix, preconditioners or any other setting, named as for `Solver`.

        The recycle space is kept, unless damping is added or removed. None restores a default. If any
        setting is invalid, nothing is changed.
        """
        with self._exclusive_lock():
            self._state.change(settings)

    def solve(
        self,
        b: ArrayLike,
        shifts: ArrayLike | None = None,
        *,
        x0: ArrayLike | None = None,
        callback: Callable[[Progress], object] | None = None,
        progress: bool = False,
    ) -> Array:
        """Solves (A + shifts[i] M) x[:, i] = b[:, i].

        Parameters
        ----------
        b : array_like, shape (n,) or (n, s)
            One right-hand side that all shifts share, or one column per shift.
        shifts : array_like, shape (s,), optional
            The shifts. A single number applies to every column of b. The default is 0.
        x0 : array_like, optional
            An initial guess with the shape of x, or one vector for all systems. It is not modified.
        callback : function, optional
            Called with a `Progress` after each cycle. It may raise StopIteration to stop the solve.
        progress : bool, optional
            Whether to show a progress bar on standard error.

        Returns
        -------
        x : ndarray, shape (n, s)
            One column per shift. Without a list of shifts, x has the shape of b.

        Raises
        ------
        ConvergenceError
            If a residual, recomputed from x, misses its tolerance. The exception holds the best x.
        """
        with self._exclusive_lock():
            return run_request(
                self._state,
                lambda n: Family(n, b, shifts).start_from(x0),
                callback,
                progress,
            )

    def solve_sources(
        self,
        b: ArrayLike,
        shifts: ArrayLike | None = None,
        *,
        x0: ArrayLike | None = None,
        callback: Callable[[Progress], object] | None = None,
        progress: bool = False,
    ) -> Array:
        """Solves (A + shifts[i] M) x[:, i, j] = b[:, j] for every i and j.

        If b is one vector or `shifts` is one number, the result omits that axis. `solve_sums` and
        `solve_projections` follow the same rule. The other arguments are as for `solve`.
        """
        with self._exclusive_lock():
            return run_request(
                self._state,
                lambda n: Sources(n, b, shifts).start_from(x0),
                callback,
                progress,
            )

    def solve_sums(
        self,
        b: ArrayLike,
        shifts: ArrayLike,
        weights: ArrayLike,
        *,
        callback: Callable[[Progress], object] | None = None,
        progress: bool = False,
    ) -> Array:
        """Returns y[:, m, j] = Σᵢ weights[i, m] x[:, i, j] for the x of `solve_sources`.

        The memory does not grow with the number of shifts.
        """
        with self._exclusive_lock():
            return run_request(
                self._state, lambda n: Sums(n, b, shifts, weights), callback, progress
            )

    def solve_projections(
        self,
        b: ArrayLike,
        shifts: ArrayLike,
        left: ArrayLike,
        *,
        callback: Callable[[Progress], object] | None = None,
        progress: bool = False,
    ) -> Array:
        """Returns g[p, i, j] = vdot(left[:, p], x[:, i, j]) for the x of `solve_sources`.

        The memory does not grow with the number of shifts, and every rank gets all of g. A small
        residual does not bound the relative error of a small g.
        """
        with self._exclusive_lock():
            return run_request(
                self._state,
                lambda n: Projections(n, b, shifts, left),
                callback,
                progress,
            )

    def apply_function(
        self,
        function: str,
        b: ArrayLike,
        parameter: float | None = None,
        *,
        callback: Callable[[Progress], object] | None = None,
        progress: bool = False,
    ) -> Array:
        """Returns y = f(A)b for Hermitian A, or f(M⁻¹A)b with a positive definite mass matrix.

        Here the tolerances bound the error and not a residual. The error of each column, in the
        M-norm, is at most ``max(rtol * norm(f(A)b), atol)``. For the exponential, norm(b) replaces
        norm(f(A)b) if it is larger. `residuals` then holds the estimated errors.

        Parameters
        ----------
        function : {"power", "sign", "log", "exp"}
            A power and the logarithm need a positive definite A, and the sign a nonsingular one.
        b : array_like, shape (n,) or (n, k)
            One vector, or a block of column vectors.
        parameter : float, optional
            The exponent of a power, from -2 to 2, or the t of exp(tA), which is 1 by default.
        callback, progress : optional
            As for `solve`.

        Returns
        -------
        y : ndarray
            The result, in the shape of b. Complex shifts in earlier solves do not make it complex.

        Raises
        ------
        ValueError
            If A or M is not Hermitian or does not suit the function, if the bounds in `spectrum`
            prove wrong, or if y overflows.
        ConvergenceError
            If the estimated error misses its tolerance. The exception holds the best y as `x`.
        """
        with self._exclusive_lock():
            return run_request(
                self._state,
                lambda n: FunctionRequest(n, function, b, parameter),
                callback,
                progress,
            )

    @property
    def residuals(self) -> Array:
        """The last solve's relative residuals, one for each column of its x.

        After `apply_function` they are the estimated relative errors of the columns of y.
        """
        with self._exclusive_lock():
            return self._state.residuals.copy()

    @property
    def counts(self) -> Counts:
        """The cost of the last solve."""
        with self._exclusive_lock():
            return self._state.counts

    def recycle_get(self) -> Array:
        """A copy of the recycle space, of shape (n, k), with the most important columns first."""
        with self._exclusive_lock():
            self._state.check_undamped("recycle_get")
            return self._state.recycle_get()

    def recycle_set(self, u: ArrayLike) -> None:
        """Replaces the recycle space by the span of the columns of u, such as known eigenvectors."""
        with self._exclusive_lock():
            self._state.check_undamped("recycle_set")
            self._state.recycle_set(u)

    def recycle_values(self) -> Array:
        """Estimates of the eigenvalues of Ax = λMx from the recycle space, the most important first.

        After `recycle_set`, they are available only after a solve or `recycle_update`.
        """
        with self._exclusive_lock():
            self._state.check_undamped("recycle_values")
            if self._state.handle is None:
                return np.zeros(0, np.complex128)
            return self._state.handle.recycle_values()

    def recycle_update(self, shift: complex | None = None) -> None:
        """Updates the recycle space for the current A, and extracts it for this shift or the default one."""
        with self._exclusive_lock():
            self._state.recycle_update(shift)

    def recycle_clear(self) -> None:
        """Discards the recycle space, the factors and everything else kept from earlier solves."""
        with self._exclusive_lock():
            if self._state.handle is not None:
                self._state.handle.call("recycle_clear")

    def recycle_save(self, path: FilePath) -> None:
        """Writes this rank's rows of the recycle space to a file, which C and Fortran also read."""
        with self._exclusive_lock():
            self._state.check_undamped("recycle_save")
            handle = self._state.handle or self._state.handle_for(
                self._state.rows(), self._state.dtype()
            )
            handle.use_file("recycle_save", path)

    def recycle_load(self, path: FilePath) -> None:
        """Replaces the recycle space by the one saved in a file."""
        with self._exclusive_lock():
            self._state.check_undamped("recycle_load")
            self._state.recycle_load(path)

    def close(self) -> None:
        """Frees the workspace now. Leaving a `with` block or dropping the solver does the same."""
        with self._exclusive_lock():
            # A traceback may keep the state alive.
            if self._open_state is not None:
                self._open_state.handle = None
            self._open_state = None

    def __copy__(self) -> "Solver":
        """A shallow copy shares the settings and the recycle space with the original."""
        alias = object.__new__(type(self))
        vars(alias).update(vars(self))
        return alias

    def __reduce__(self) -> NoReturn:
        raise TypeError(
            "a Solver cannot be pickled or deep-copied: make a new one, and carry the recycle space "
            "over with recycle_save and recycle_load, or with recycle_get and recycle_set"
        )

    def __enter__(self) -> "Solver":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
