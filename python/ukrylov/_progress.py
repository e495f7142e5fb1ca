"""Reports the progress of a solve to the host's callback and on a progress bar."""

import sys
import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ._arrays import Array, DType, copy_of
from ._handle import Counts


@dataclass(frozen=True, kw_only=True, eq=False)
class Progress:
    """The argument that a callback receives after each cycle.

    Attributes
    ----------
    cycle : int
        The number of the cycle that has just ended, counting from 1.
    matvecs : int
        The number of columns that A has been applied to so far.
    residuals : ndarray
        The relative residual of each system, in the shape of `Solver.residuals`. It is the
        recurrence's estimate, or the true residual once a converged system has been checked.
        For a function of the matrix it is a bound on the error of each column, divided by the 2-norm
        of b because the norm of the result is not yet known. The bound is infinite at first.
    """

    cycle: int
    matvecs: int
    residuals: Array


class ProgressBar:
    """A progress bar on standard error. It shows the fraction of the required digits gained so far."""

    _WIDTH = 30
    _SECONDS_BETWEEN_DRAWINGS = 0.1

    def __init__(self, targets: Array, dtype: DType, measure: str) -> None:
        self._measure = measure
        self._targets = np.maximum(targets, np.finfo(dtype).eps)
        self._drawn_at = -np.inf

    def update(self, matvecs: int, residuals: Array) -> None:
        if time.monotonic() - self._drawn_at >= self._SECONDS_BETWEEN_DRAWINGS:
            self.draw(matvecs, residuals)

    def draw(self, matvecs: int, residuals: Array, is_done: bool = False) -> None:
        self._drawn_at = time.monotonic()
        flat = residuals.ravel(order="F")
        reached = np.fmin(np.fmax(flat, self._targets), 1)
        needed = -np.log(np.minimum(self._targets, 1)).sum()
        fraction = -np.log(reached).sum() / needed if needed and not is_done else 1
        filled = "#" * int(fraction * self._WIDTH)
        line = (
            f"\r[{filled:.<{self._WIDTH}}] {int(100 * fraction):3}%  {matvecs:,} matvecs, "
            f"worst {self._measure} {flat.max(initial=0):.1e}"
        )
        print(line, end="", file=sys.stderr, flush=True)

    def close(self) -> None:
        if self._drawn_at > -np.inf:
            print(file=sys.stderr)


class Monitor:
    """The monitor callback. It is set even with nothing to report, so that Python can handle Ctrl-C."""

    def __init__(
        self,
        callback: Callable[[Progress], object] | None,
        bar: ProgressBar | None,
        norms: Array,
        shape: tuple[int, ...],
    ) -> None:
        self._callback, self._bar, self._shape = callback, bar, shape
        self._scales = np.where(norms > 0, norms, 1)
        self._cycle = 0
        # The cost of the earlier runs of the same solve.
        self.spent = Counts()

    def __call__(self, cycle: int, matvecs: int, count: int, address: int) -> bool:
        cycle, matvecs = self.spent.cycles + cycle, self.spent.matvecs + matvecs
        # The calls during a factorisation repeat the number of the last cycle.
        if cycle <= max(self._cycle, self.spent.cycles) or (
            self._callback is None and self._bar is None
        ):
            return False
        self._cycle = cycle
        relative = copy_of(address, count, np.dtype(np.float64)) / self._scales
        if self._bar is not None:
            self._bar.update(matvecs, relative)
        if self._callback is not None:
            residuals = relative.reshape(self._shape, order="F")
            try:
                self._callback(
                    Progress(cycle=cycle, matvecs=matvecs, residuals=residuals)
                )
            except StopIteration:
                return True
        return False
