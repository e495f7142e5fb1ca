"""Solves families through the Python package, and counts the matvecs in the callback."""

from collections.abc import Callable

import ukrylov

from .sequences import Array, Family


def set_options(solver: ukrylov.Solver, options: str) -> None:
    """Sets options that are written as for the C interface."""
    pairs = options.replace(",", " ").split()
    solver.set(**dict(pair.partition("=")[::2] for pair in pairs))


class CountingSolver:
    """The operator is declared to be costly, so the solver takes the fewest matvecs."""

    def __init__(self, options: str) -> None:
        self.matvecs = 0
        self.solver = ukrylov.Solver(self._apply, vectorized=True)
        set_options(self.solver, f"threads=1 operator_cost=1e6 {options}")

    def _apply(self, x: Array) -> Array:
        self.matvecs += x.shape[1]
        product: Array = self._matrix @ x
        return product

    def solve(
        self,
        family: Family,
        callback: Callable[[ukrylov.Progress], object] | None = None,
    ) -> Array:
        """An early end is no error here: the experiments judge the iterate themselves."""
        self._matrix = family.matrix
        # With b in the family's type, a complex column counts as one matvec, as it does for the peers.
        b = family.b.astype(family.dtype, copy=False)
        try:
            return self.solver.solve(b, family.shifts, callback=callback)
        except ukrylov.ConvergenceError as error:
            return error.x
