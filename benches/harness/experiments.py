"""The paper's experiments: its problems, and the measurements that the figures show."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from scipy import io, sparse
from scipy.sparse.linalg import eigs

import ukrylov

from .counting import CountingSolver
from .drivers import RTOL
from .sequences import Array, Family
from .workloads import HEADER, export


def qcd_matrix(path: Path | None) -> Any:
    """The Wilson-Dirac matrix in this file, or the gallery's, shifted so that its spectrum starts at zero."""
    matrix = sparse.csr_array(io.mmread(path)) if path else _gallery_matrix()
    (leftmost,) = eigs(
        matrix,
        1,
        which="SR",
        v0=np.ones(matrix.shape[0]),
        ncv=60,
        return_eigenvectors=False,
    )
    return plus_identity(matrix, -leftmost.real)


def _gallery_matrix() -> Any:
    (lattice,) = export(["lattice-small"])
    with lattice.path.open("rb") as file:
        file.seek(HEADER.size)
        row_start = np.fromfile(file, np.int32, lattice.n + 1)
        column = np.fromfile(file, np.int32, lattice.entries)
        return sparse.csr_array(
            (np.fromfile(file, np.complex128, lattice.entries), column, row_start)
        )


def plus_identity(matrix: Any, multiple: float) -> Any:
    return sparse.csr_array(matrix + multiple * sparse.eye_array(matrix.shape[0]))


def random_family(matrix: Any, shifts: Sequence[float], seed: int) -> Family:
    return Family(
        matrix,
        np.array(shifts),
        np.random.default_rng(seed).random((matrix.shape[0], len(shifts))),
    )


def drifting_families(matrix: Any, count: int) -> Iterator[Family]:
    """Each family has five new shifts 1e-4 apart, and up to 0.01 added to every entry of the last matrix."""
    random = np.random.default_rng(100)
    for index in range(count):
        yield random_family(
            matrix, [1e-4 * (5 * index + i) for i in range(5)], seed=index
        )
        matrix = matrix.copy()
        matrix.data += 0.01 * random.random(matrix.nnz)


@dataclass(frozen=True)
class History:
    """The block residual's Frobenius norm, relative to B's, at the start and after each cycle."""

    norms: list[float]
    matvecs: list[int]
    # The recycle space that the solve leaves.
    space: Array


def history(family: Family, options: str, space: Array | None = None) -> History:
    """Solves as the paper does: whole cycles, with every system kept until the block's norm is small."""
    norms, matvecs = [1.0], [0]
    scale = np.linalg.norm(family.b)

    def record(progress: ukrylov.Progress) -> None:
        each = progress.residuals * np.linalg.norm(family.b, axis=0)
        norms.append(float(np.linalg.norm(each) / scale))
        matvecs.append(progress.matvecs)
        if norms[-1] <= RTOL:
            raise StopIteration

    counting = CountingSolver(f"rtol=0 max_cycles=100 recycle_shift=first {options}")
    if space is not None and space.size:
        counting.solver.recycle_set(space)
    x = counting.solve(family, record)
    true_norm = np.linalg.norm(family.residuals(x)) / scale
    if not true_norm <= 1.1 * norms[-1]:
        raise ArithmeticError(
            f"{options}: the residual is {true_norm:.2e}, not {norms[-1]:.2e}"
        )
    return History(norms, matvecs, counting.solver.recycle_get())


def matvecs_by_family(families: Sequence[Family], options: str) -> list[int]:
    counts, counting = [], CountingSolver(f"rtol={RTOL} {options}")
    for family in families:
        counting.matvecs = 0
        residual = family.worst_residual(counting.solve(family))
        if not residual <= RTOL:
            raise ArithmeticError(f"{options}: a residual is still {residual:.2e}")
        counts.append(counting.matvecs)
    return counts
