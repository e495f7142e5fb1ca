"""The ranks that share the rows, or a lone process."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

import numpy as np

from ._arrays import view
from ._errors import TurnedComplex

T = TypeVar("T")
_TURNED_COMPLEX = "turned complex"


class Ranks:
    def __init__(self, comm: Any) -> None:
        if comm is not None and not hasattr(comm, "Allreduce"):
            raise TypeError(
                f"comm must be an mpi4py communicator, not {type(comm).__name__}"
            )
        self._comm = comm
        self.are_used = comm is not None
        self.is_first: bool = comm is None or comm.Get_rank() == 0

    def gather(self, value: T) -> list[T]:
        return list(self._comm.allgather(value)) if self.are_used else [value]

    def sum(self, address: int, count: int) -> None:
        values = view(address, count, 1, count, np.dtype(np.float64))[:, 0]
        # The communicator may keep its arguments, so it gets no view of the workspace.
        sums = np.empty(count)
        self._comm.Allreduce(values.copy(), sums)
        values[...] = sums

    @contextmanager
    def together(self) -> Iterator[None]:
        """Makes a failure on one rank a failure on all, which would otherwise wait for it.

        A map that has turned complex on one rank raises TurnedComplex on all, so that all try again.
        """
        try:
            yield
        except TurnedComplex:
            self._raise_any(self.gather(_TURNED_COMPLEX))
            raise
        except BaseException as error:
            self.gather(f"{type(error).__name__}: {error}")
            raise
        reports = self.gather("")
        self._raise_any(reports)
        if _TURNED_COMPLEX in reports:
            raise TurnedComplex

    @staticmethod
    def _raise_any(reports: list[str]) -> None:
        for rank, failure in enumerate(reports):
            if failure not in ("", _TURNED_COMPLEX):
                raise RuntimeError(f"rank {rank} failed with {failure}")
