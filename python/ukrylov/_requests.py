"""One class per kind of request. Each checks the shapes of its arrays and builds its C arguments."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import prod
from typing import Any

import numpy as np

from ._arrays import Array, DType, as_block, as_columns, location, numbers, vectors
from ._library import MatrixFunction
from ._options import Options
from ._problem import real_number


@dataclass(frozen=True)
class Call:
    """The C arguments and the output array of a request, in the solver's scalar type."""

    arguments: Sequence[float]
    output: Array
    # The arguments point into these arrays, which must be kept alive.
    blocks: Sequence[Array]


class Sources:
    """Solves for every column of b with every shift. This is the base class of the other requests."""

    function = "solve_sources"
    returns_solutions = True
    has_shifts_to_set = True
    # The progress bar's label for the numbers that the monitor receives.
    measure = "residual"

    def __init__(self, n: int | None, b: Any, shifts: Any) -> None:
        self.b = vectors("b", b, n)
        self.n = len(self.b)
        self.shifts = numbers("shifts", 0 if shifts is None else shifts)
        if self.shifts.ndim > 1 or self.shifts.size == 0:
            raise ValueError(
                f"shifts has shape {self.shifts.shape}, but must be one number or a nonempty list"
            )
        # The shape of the array of systems, which is also the shape of their residuals.
        self.systems = self.shifts.shape + self.b.shape[1:]
        self.x0: Array | None = None
        self.is_complex = np.iscomplexobj(self.shifts)

    def _note_type(self, array: Array) -> Array:
        self.is_complex |= np.iscomplexobj(array)
        return array

    def start_from(self, x0: Any) -> "Sources":
        if x0 is not None:
            self.x0, shape = self._note_type(numbers("x0", x0)), (self.n, *self.systems)
            if self.x0.shape not in (shape, (self.n,)):
                raise ValueError(
                    f"x0 has shape {self.x0.shape}, but the solution has shape {shape}"
                )
        return self

    def check(self, options: Options) -> None:
        options.check_shifts(self.shifts)

    def listed_shifts(self) -> Array:
        return self.shifts

    def parameters(self) -> list[Array | None]:
        """The input arrays whose type does not affect the precision of the solve."""
        return [self.shifts, self.x0]

    def for_each_system(self, of_columns: Array) -> Array:
        """Expands one value per column of b to one value per system, in the library's order."""
        return np.repeat(of_columns, prod(self.systems) // max(of_columns.size, 1))

    def call(self, dtype: DType, guess: Array | None) -> Call:
        b, rest = as_block(self.b, dtype), self._arguments_after_b(dtype, guess)
        arguments = [b.shape[1], *location(b), *rest.arguments]
        return Call(arguments, rest.output, [b, *rest.blocks])

    def _arguments_after_b(self, dtype: DType, guess: Array | None) -> Call:
        """The arguments that follow b."""
        x = np.zeros((self.n, *self.systems), dtype, order="F")
        if guess is not None:
            # Transposing both sides lets a single vector broadcast to all the systems.
            x.T[...] = guess.T
        return Call([x.ctypes.data, max(self.n, 1)], x, [])


class Family(Sources):
    """Solves for each shift with its own column of b, or for all shifts with the same column."""

    function = "solve"

    def __init__(self, n: int | None, b: Any, shifts: Any) -> None:
        super().__init__(n, b, shifts)
        self._has_shifts = shifts is not None
        if self.shifts.ndim:
            self.systems = self.shifts.shape
            if as_columns(self.b).shape[1] not in (1, self.shifts.size):
                raise ValueError(
                    f"b has shape {self.b.shape} and shifts has shape {self.shifts.shape}: give one "
                    "column of b or one for each shift, or call Solver.solve_sources for every pair"
                )

    def listed_shifts(self) -> Array:
        if not self._has_shifts:
            return np.zeros(0)
        return np.broadcast_to(self.shifts, self.systems)


class Sums(Sources):
    function = "solve_sums"
    returns_solutions = False

    def __init__(self, n: int | None, b: Any, shifts: Any, weights: Any) -> None:
        super().__init__(n, b, shifts)
        self._weights = np.atleast_1d(self._note_type(numbers("weights", weights)))
        if self._weights.ndim > 2 or len(self._weights) != self.shifts.size:
            raise ValueError(
                f"weights has shape {self._weights.shape}, but must have a row for each shift, "
                f"and shifts has shape {self.shifts.shape}"
            )

    def parameters(self) -> list[Array | None]:
        return [self.shifts, self._weights]

    def _arguments_after_b(self, dtype: DType, guess: Array | None) -> Call:
        weights = np.array(as_columns(self._weights), dtype, order="F")
        shape = self.n, *self._weights.shape[1:], *self.b.shape[1:]
        y = np.zeros(shape, dtype, order="F")
        arguments = weights.shape[1], weights.ctypes.data, y.ctypes.data, max(self.n, 1)
        return Call(arguments, y, [weights])


class Projections(Sources):
    function = "solve_projections"
    returns_solutions = False

    def __init__(self, n: int | None, b: Any, shifts: Any, left: Any) -> None:
        super().__init__(n, b, shifts)
        self._left = self._note_type(vectors("left", left, self.n))

    def parameters(self) -> list[Array | None]:
        return [self.shifts, self._left]

    def _arguments_after_b(self, dtype: DType, guess: Array | None) -> Call:
        left = as_block(self._left, dtype)
        g = np.zeros(self._left.shape[1:] + self.systems, dtype, order="F")
        return Call([left.shape[1], *location(left), g.ctypes.data], g, [left])


class FunctionRequest(Sources):
    """A function of the matrix, applied to each column of b."""

    function = "apply_function"
    returns_solutions = False
    # The shifts of the last solve are kept, because `recycle_update` uses them by default.
    has_shifts_to_set = False
    measure = "error"

    def __init__(self, n: int | None, name: Any, b: Any, parameter: Any) -> None:
        self._kind = _kind_of_function(name)
        super().__init__(n, b, None)
        # Whether the tolerance is relative to the norm of b when that exceeds the norm of the result.
        self.is_relative_to_b = self._kind == MatrixFunction.EXP
        self._parameter = _parameter_of(self._kind, parameter)

    def check(self, options: Options) -> None:
        if options.shift_tolerances is not None:
            raise ValueError(
                "rtol has a value for each shift, but a function of the matrix takes one number"
            )

    def call(self, dtype: DType, guess: Array | None) -> Call:
        call = super().call(dtype, guess)
        return replace(call, arguments=[self._kind, self._parameter, *call.arguments])


def _kind_of_function(name: Any) -> MatrixFunction:
    choices = 'function must be "power", "sign", "log" or "exp"'
    if not isinstance(name, str):
        raise TypeError(f"{choices}, not {type(name).__name__}")
    if name.upper() not in MatrixFunction.__members__:
        raise ValueError(f"{choices}, not {name!r}")
    return MatrixFunction[name.upper()]


def _parameter_of(kind: MatrixFunction, parameter: Any) -> float:
    if kind in (MatrixFunction.SIGN, MatrixFunction.LOG):
        if parameter is not None:
            raise TypeError(f'"{kind.name.lower()}" takes no parameter')
        return 0
    if parameter is not None:
        return real_number("parameter", parameter)
    if kind == MatrixFunction.POWER:
        raise TypeError('"power" needs its exponent as the parameter')
    return 1
