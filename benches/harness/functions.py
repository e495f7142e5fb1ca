"""Functions of a matrix, beside the host's multi-shift CG and SciPy's expm_multiply."""

import json
import statistics
import subprocess
import time
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft, sparse
from scipy.sparse.linalg import expm_multiply

import ukrylov

from .counting import set_options
from .drivers import RTOL, build
from .environment import progress
from .table import print_table

LATTICES = {
    "staggered": "A^(-1/2)b for staggered fermions on 128² sites, in 4 calls as the field moves",
    "wilson": "A^(-1/2)b for Wilson fermions on 8⁴ sites, with 12 sources at once",
}
SOLVERS = {
    "peer": "the host's, given poles and bounds",
    "estimated": "ukrylov",
    "given": "ukrylov, given bounds",
    "scipy": "SciPy's expm_multiply",
}
# The heat equation: the points on a side of the unit square, and the time.
SIDE, DURATION = 300, 0.01
# SciPy takes many seconds for a turn, so it takes no more than this many.
MOST_HEAT_TURNS = 3
LOW, HIGH = 1e-5, 6.0


@dataclass(frozen=True)
class Turn:
    solver: str
    seconds: float
    # SciPy does not report its matvecs.
    matvecs: int | None
    # The true error, on the same scale as the tolerance.
    error: float


def _print_turns(title: str, turns: Sequence[Turn]) -> bool:
    """The first turn is the peer's. Returns whether all of ours met the tolerance."""
    names = list(dict.fromkeys(turn.solver for turn in turns))
    peer = [turn.seconds for turn in turns if turn.solver == names[0]]
    rows = []
    for name in names:
        own = [turn for turn in turns if turn.solver == name]
        ratios = [other / it.seconds for other, it in zip(peer, own, strict=True)]
        rows.append(
            [
                SOLVERS[name],
                f"{statistics.median(turn.seconds for turn in own):.3f}",
                f"{statistics.median(ratios):.2f}",
                f"{min(ratios):.2f} to {max(ratios):.2f}",
                "" if own[0].matvecs is None else f"{own[0].matvecs:,}",
                f"{max(turn.error for turn in own):.1e}",
                "" if all(it.error <= RTOL for it in own) else "missed the tolerance",
            ]
        )
    heads = ["solver", "seconds", "peer ÷ this", "its range", "matvecs", "error"]
    print_table(title, [*heads, "remark"], rows)
    return all(turn.error <= RTOL for turn in turns if turn.solver != names[0])


def _lattice(job: str, repeats: int, options: str) -> bool:
    command = [str(build("functions")), job, str(repeats), str(RTOL), options]
    lines = subprocess.check_output(command).splitlines()
    return _print_turns(LATTICES[job], [Turn(**json.loads(line)) for line in lines])


def _heat(repeats: int, options: str) -> bool:
    line = (SIDE + 1) ** 2 * sparse.diags([-1.0, 2, -1], [-1, 0, 1], (SIDE, SIDE))
    a = sparse.csr_matrix(sparse.kronsum(line, line))
    # A mean of one half keeps the result from being much smaller than b, which would make the tolerance easy.
    b = np.random.default_rng(0).random(SIDE**2)
    # The sine transform diagonalises A, and is its own inverse.
    angles = np.pi * np.arange(1, SIDE + 1) / (2 * (SIDE + 1))
    decay = np.exp(-DURATION * (2 * (SIDE + 1) * np.sin(angles)) ** 2)
    modes = fft.dstn(b.reshape(SIDE, SIDE), type=1, norm="ortho")
    exact = fft.dstn(np.outer(decay, decay) * modes, type=1, norm="ortho").ravel()

    def take_turn(name: str) -> Turn:
        start, matvecs = time.perf_counter(), None
        if name == "scipy":
            y = expm_multiply(-DURATION * a, b)
        else:
            solver = ukrylov.Solver(a, rtol=RTOL)
            set_options(solver, options)
            y = solver.apply_function("exp", b, -DURATION)
            matvecs = solver.counts.matvecs
        seconds = time.perf_counter() - start
        error = float(np.linalg.norm(y - exact) / np.linalg.norm(b))
        return Turn(name, seconds, matvecs, error)

    names = ["scipy", "estimated"] * min(repeats, MOST_HEAT_TURNS)
    title = f"exp(-{DURATION} A)b for the stored Laplacian on {SIDE}² points"
    return _print_turns(title, [take_turn(name) for name in names])


def _rational(repeats: int) -> bool:
    x = np.geomspace(LOW, HIGH, 20_000)
    rows, solved = [], True
    for power in (-0.5, -0.25, 0.125):
        for tolerance in (1e-6, 1e-12):
            times = []
            for _ in range(repeats):
                start = time.perf_counter()
                found = ukrylov.rational_power(power, LOW, HIGH, tolerance)
                times.append(time.perf_counter() - start)
            terms = found.weights / np.add.outer(x, found.shifts)
            error = np.max(np.abs((found.constant + terms.sum(axis=1)) / x**power - 1))
            solved &= bool(error <= tolerance)
            rows.append(
                [
                    f"{power:g}",
                    f"{tolerance:.0e}",
                    str(len(found.shifts)),
                    f"{statistics.median(times):.4f}",
                    f"{found.error:.2e}",
                    f"{error:.2e}",
                ]
            )
    heads = ["power", "tolerance", "terms", "seconds", "reported error", "true error"]
    print_table(f"Rational functions for a power on [{LOW:g}, {HIGH:g}]", heads, rows)
    return solved


def report(jobs: Sequence[str], repeats: int, options: str) -> bool:
    """Prints a table for each job, and returns whether we met every tolerance."""
    solved, options = True, f"threads=1 {options}"
    for job in jobs:
        progress(job)
        if job in LATTICES:
            solved &= _lattice(job, repeats, options)
        else:
            solved &= _heat(repeats, options) if job == "heat" else _rational(repeats)
    return solved
