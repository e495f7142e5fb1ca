"""How a solve is going, for the host's callback and for a progress bar."""

import sys
import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ._arrays import Array, DType, copy_of
from ._handle import Counts


@dataclass(frozen=True, kw_only=True, eq=False)
class Progress:
    """What a callback is told after each cycle.

    Attributes
    ----------
    cycle : int
        The cycle that has ended, from 1.
    matvecs : int
        The columns that A has been applied to so far.
    residuals : ndarray
        Each system's relative residual, shaped like `Solver.residuals`. It is the recurrence's
        estimate, except that the last cycle of a round gives the checked one of a converged system.
        For a function of the matrix it is a bound on each column's error, divided by the 2-norm of
        its b, since that of the result is not known yet. The bound is infinite at first.
    """

    cycle: int
    matvecs: int
    residuals: Array


class Bar:
    """A line on standard error that fills as the systems gain the digits that they need."""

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
        share = -np.log(reached).sum() / needed if needed and not is_done else 1
        filled = "#" * int(share * self._WIDTH)
        line = (
            f"\r[{filled:.<{self._WIDTH}}] {int(100 * share):3}%  {matvecs:,} matvecs, "
            f"worst {self._measure} {flat.max(initial=0):.1e}"
        )
        print(line, end="", file=sys.stderr, flush=True)

    def close(self) -> None:
        if self._drawn_at > -np.inf:
            print(file=sys.stderr)


class Monitor:
    """The library's monitor. With nothing to report it still gives Ctrl-C a chance."""

    def __init__(
        self,
        callback: Callable[[Progress], object] | None,
        bar: Bar | None,
        norms: Array,
        shape: tuple[int, ...],
    ) -> None:
        self._callback, self._bar, self._shape = callback, bar, shape
        self._scales = np.where(norms > 0, norms, 1)
        self._cycle = 0
        # What the earlier runs of the same solve have cost.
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
