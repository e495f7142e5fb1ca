"""Recycled block Krylov solvers for sequences of shifted linear systems (A + σᵢM)xᵢ = bᵢ.

`solve` solves one family of systems. A `Solver` carries a recycle space from one family to the
next, and also returns sums and projections of the solutions. With `damping`, both solve
(A + σᵢD + σᵢ²M)xᵢ = bᵢ. `apply_function` applies a power, the sign, the logarithm or the
exponential of a Hermitian matrix.
"""

from ._errors import ConvergenceError
from ._handle import Counts
from ._library import library as _c
from ._progress import Progress
from ._rational import RationalPower, rational_power
from ._solve import apply_function, solve
from ._solver import Solver

__all__ = [
    "ConvergenceError",
    "Counts",
    "Progress",
    "RationalPower",
    "Solver",
    "apply_function",
    "rational_power",
    "solve",
]
__version__: str = _c.ukrylov_version().decode()

# Tracebacks and pickles then use the public names.
for _name in __all__:
    globals()[_name].__module__ = __name__
