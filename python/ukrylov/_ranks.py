"""Communication between the MPI ranks that share the rows. It also works for a single process."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

import numpy as np

from ._arrays import view
from ._errors import ComplexResultError

T = TypeVar("T")
_COMPLEX_RESULT = "complex result"


class Ranks:
    def __init__(self, comm: Any) -> None:
        if comm is not None and not hasattr(comm, "Allreduce"):
            raise TypeError(
                f"comm must be an mpi4py communicator, not {type(comm).__name__}"
            )
        self._comm = comm
        self.is_distributed = comm is not None
        self.is_root: bool = comm is None or comm.Get_rank() == 0

    def gather(self, value: T) -> list[T]:
        return list(self._comm.allgather(value)) if self.is_distributed else [value]

    def sum(self, address: int, count: int) -> None:
        values = view(address, count, 1, count, np.dtype(np.float64))[:, 0]
        # The communicator may keep its arguments, so it gets a copy and not a view of the workspace.
        sums = np.empty(count)
        self._comm.Allreduce(values.copy(), sums)
        values[...] = sums

    @contextmanager
    def sharing_errors(self) -> Iterator[None]:
        """Raises an exception on all ranks if one rank fails, since the others would wait for it forever.

        If a map returns complex numbers on one rank, all ranks raise ComplexResultError and try again.
        """
        try:
            yield
        except ComplexResultError:
            self._raise_any(self.gather(_COMPLEX_RESULT))
            raise
        except BaseException as error:
            self.gather(f"{type(error).__name__}: {error}")
            raise
        reports = self.gather("")
        self._raise_any(reports)
        if _COMPLEX_RESULT in reports:
            raise ComplexResultError

    @staticmethod
    def _raise_any(reports: list[str]) -> None:
        for rank, failure in enumerate(reports):
            if failure not in ("", _COMPLEX_RESULT):
                raise RuntimeError(f"rank {rank} failed with {failure}")
