"""Counts the matvecs for a costly operator, with and without recycling, and those of SciPy's GCROT(m, k)."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.sparse.linalg import LinearOperator, gcrotmk

from .counting import CountingSolver
from .drivers import RTOL
from .environment import progress
from .sequences import SEQUENCES, Array, Family
from .table import print_table

# The most matvecs that any solver may take for a sequence.
BUDGET = 50_000


@dataclass(frozen=True)
class Gcrot:
    m: int
    k: int
    truncate: str
    # Whether the space passes from system to system, at k matvecs each time.
    recycle: bool

    def __str__(self) -> str:
        return f"m={self.m} k={self.k} {self.truncate}{'' if self.recycle else ', not recycled'}"


GCROT_SETTINGS = (
    Gcrot(20, 80, "oldest", recycle=True),
    Gcrot(50, 150, "oldest", recycle=True),
    Gcrot(20, 20, "smallest", recycle=True),
    Gcrot(50, 50, "oldest", recycle=False),
)


class _OverBudget(Exception):
    pass


def _gcrot_matvecs(
    families: Sequence[Family], setting: Gcrot, budget: int
) -> int | None:
    """The matvecs to solve every system, or None if the budget runs out."""
    matvecs = 0

    def apply(family: Family, shift: complex, x: Array) -> Array:
        nonlocal matvecs
        matvecs += 1
        if matvecs > budget:
            raise _OverBudget
        return np.asarray(family.matrix @ x + shift * x)

    space: list[tuple[Array | None, Array]] = []
    for family in families:
        b = np.broadcast_to(family.b, (len(family.b), len(family.shifts))).astype(
            family.dtype
        )
        x = np.zeros_like(b)
        for i, shift in enumerate(family.shifts):
            shifted = LinearOperator(
                family.matrix.shape, partial(apply, family, shift), dtype=family.dtype
            )
            try:
                # Every system has another operator, so only U carries over, never C.
                x[:, i], _ = gcrotmk(
                    shifted,
                    b[:, i].copy(),
                    rtol=RTOL,
                    maxiter=budget,
                    m=setting.m,
                    k=setting.k,
                    truncate=setting.truncate,
                    CU=space if setting.recycle else None,
                    discard_C=True,
                )
            except _OverBudget:
                return None
        if not family.worst_residual(x) <= RTOL:
            return None
    return matvecs


def _best_gcrot(families: Sequence[Family]) -> tuple[int | None, str]:
    best: tuple[int | None, str] = None, ""
    for setting in GCROT_SETTINGS:
        if matvecs := _gcrot_matvecs(families, setting, best[0] or BUDGET):
            best = matvecs, str(setting)
    return best


def _our_matvecs(families: Sequence[Family], options: str) -> tuple[int | None, int]:
    """The matvecs to solve every system, or None; and the size that the recycle space ends with."""
    counting = CountingSolver(f"rtol={RTOL} max_matvecs={BUDGET} {options}")
    for index, family in enumerate(families):
        try:
            residual = family.worst_residual(counting.solve(family))
        except (ValueError, RuntimeError, MemoryError) as error:
            progress(f"family {index}: {error}")
            return None, 0
        if not residual <= RTOL:
            progress(
                f"family {index}: residual {residual:.2e} after {counting.matvecs:,} matvecs"
            )
            return None, 0
    return counting.matvecs, counting.solver.recycle_get().shape[1]


def _beside(theirs: int | None, ours: int | None) -> list[str]:
    return [
        f"{theirs:,}" if theirs else "unsolved",
        f"{theirs / ours:.2f}" if theirs and ours else "",
    ]


def report(names: Sequence[str], with_scipy: bool, options: str) -> bool:
    """Prints the table, and returns whether we solved every sequence."""
    rows, solved = [], True
    for name in names:
        families = list(SEQUENCES[name]())
        if not families:
            continue
        progress(name)
        ours, k = _our_matvecs(families, options)
        plain, _ = _our_matvecs(families, f"{options} recycle_dim=0")
        solved &= ours is not None
        row = [
            name,
            f"{len(families[0].b):,}",
            f"{len(families)} × {len(families[0].shifts)}",
            str(k),
        ]
        row += [_beside(ours, None)[0], *_beside(plain, ours)]
        if with_scipy:
            theirs, setting = _best_gcrot(families)
            row += [*_beside(theirs, ours), setting]
        rows.append(row)
    header = [
        "sequence",
        "n",
        "families × shifts",
        "our k",
        "ukrylov",
        "recycle_dim=0",
        "÷ ours",
    ]
    if with_scipy:
        header += ["SciPy gcrotmk", "÷ ours", "its best setting"]
    print_table(f"Matvecs to a true relative residual of {RTOL}", header, rows)
    return solved
