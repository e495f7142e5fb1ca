"""Damped sweeps of the gallery's elastic block, beside our sweep without D and beside MUMPS."""

import statistics
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.linalg import norm
from scipy import sparse

import ukrylov

from . import factors, petsc, workloads
from .counting import set_options
from .drivers import RTOL
from .environment import SCRATCH, progress
from .rounds import alternate, enter
from .table import mebibytes, print_table
from .workloads import Workload

# Each job's workload, and the nodes on the free end of its block, whose unknowns come last.
BLOCKS = {
    "solutions": ("solid-sweep-small", 11 * 9),
    "response": (factors.SWEEP, 17 * 15),
}
# The dashpots' force per unit area and velocity, as a fraction of the material's impedance.
STRENGTH = 0.05
# A sweep of the larger block takes many seconds, so it takes no more turns than this.
MOST_RESPONSE_TURNS = 3


@dataclass(frozen=True)
class Sweep:
    """(K + σM)x = b, or (K + σD + σ²M)x = b."""

    K: Any
    D: Any
    M: Any
    b: Any
    shifts: Any

    def matrix(self, shift: complex) -> Any:
        return self.K + shift * (self.M if self.D is None else self.D + shift * self.M)

    def solver(self, options: str) -> ukrylov.Solver:
        solver = ukrylov.Solver(self.K, damping=self.D, mass=self.M, rtol=RTOL)
        set_options(solver, options)
        return solver

    def worst_residual(self, shifts: Any, x: Any) -> float:
        of_shifts = self.M @ x if self.D is None else self.D @ x + self.M @ x * shifts
        residuals = self.b[:, None] - self.K @ x - of_shifts * shifts
        return float(norm(residuals, axis=0).max() / norm(self.b))


def _read(workload: Workload, end_nodes: int) -> tuple[Sweep, Sweep]:
    """Returns the file's sweep, which has structural damping, and the same sweep with dashpots instead."""
    n = workload.n
    with workload.open_first_family() as file:

        def matrix(entries: int) -> Any:
            starts, columns = (
                np.fromfile(file, np.int32, it) for it in (n + 1, entries)
            )
            return sparse.csr_array(
                (np.fromfile(file, float, entries), columns, starts)
            )

        K = matrix(workload.entries)
        shifts = np.fromfile(file, complex, workload.nshifts)
        b = np.fromfile(file, complex, n).real.copy()
        M = matrix(workload.mass_entries)
    on_end = sparse.diags_array(1.0 * (np.arange(n) >= n - 3 * end_nodes))
    # For unit cubes, this part of M is a third of the mass matrix of the face.
    D = sparse.csr_array(3 * STRENGTH * on_end @ M @ on_end)
    return Sweep(K, None, M, b, shifts), Sweep(K, D, M, b, 1j * np.sqrt(abs(shifts)))


def _write(sweep: Sweep, shifts: Any, path: Path) -> Path:
    """A workload file with a family for each assembled quadratic, since the format has no D."""
    n = len(sweep.b)
    with path.open("wb") as file:
        file.write(b"UKBENCH2")
        np.array([n, len(shifts), 2, 2, 0, 0], np.int64).tofile(file)
        for shift in shifts:
            quadratic = sweep.matrix(shift).sorted_indices()
            np.array([quadratic.nnz, 1, 1], np.int64).tofile(file)
            np.concatenate(
                [quadratic.indptr, quadratic.indices], dtype=np.int32
            ).tofile(file)
            np.concatenate([quadratic.data, [0], sweep.b], dtype=complex).tofile(file)
    return path


def _costs(counts: ukrylov.Counts) -> dict[str, str]:
    return {
        "factorisations": str(counts.factorizations),
        "inversions": f"{counts.preconditioner:,}",
        "workspace MiB": mebibytes(counts.workspace_bytes),
    }


def _solutions(plain: Sweep, damped: Sweep, repeats: int, options: str) -> bool:
    sweeps = {"structural damping, no D": plain, "dashpots": damped}
    times: dict[str, list[float]] = {name: [] for name in sweeps}
    costs, worst = {}, dict.fromkeys(sweeps, 0.0)
    for name, sweep in list(sweeps.items()) * repeats:
        start = time.perf_counter()
        with sweep.solver(options) as solver:
            x = solver.solve(sweep.b, sweep.shifts)
            times[name].append(time.perf_counter() - start)
            costs[name] = _costs(solver.counts)
        worst[name] = max(worst[name], sweep.worst_residual(sweep.shifts, x))
    first = next(iter(sweeps))
    rows = [
        [
            name,
            f"{statistics.median(own):.2f}",
            f"{np.median(np.divide(own, times[first])):.2f}",
            *costs[name].values(),
            f"{worst[name]:.1e}",
        ]
        for name, own in times.items()
    ]
    title = f"All solutions for {len(damped.shifts)} frequencies, n = {len(damped.b):,}"
    heads = ["sweep", "seconds", "this ÷ the first", *costs[first], "residual"]
    print_table(title, heads, rows)
    return max(worst.values()) <= RTOL


def _seconds_of_mumps(
    workload: Workload, sweep: Sweep, sample: Any, repeats: int
) -> float:
    shifts = sweep.shifts[sample]
    one = _write(sweep, shifts[1:2], SCRATCH / "solid-dashpots.bin")
    several = _write(sweep, shifts, SCRATCH / "solid-dashpots-sample.bin")
    # The settings are chosen for the undamped block, so that MUMPS uses the symmetry.
    first = factors.fastest_of(petsc.mumps(workload), one)
    second = enter(first.solver, several)
    alternate([first, second], repeats)
    return factors.extrapolated(first, second, len(shifts), len(sweep.shifts))


def _response(workload: Workload, sweep: Sweep, repeats: int, options: str) -> bool:
    b, shifts, times = sweep.b, sweep.shifts, []
    sample = len(shifts) * np.array([3, 6, 9]) // 10
    theirs = _seconds_of_mumps(workload, sweep, sample, repeats)
    for turn in range(min(repeats, MOST_RESPONSE_TURNS)):
        start = time.perf_counter()
        with sweep.solver(options) as solver:
            g = solver.solve_projections(b, shifts, b)
            times.append(time.perf_counter() - start)
            costs = _costs(solver.counts)
            if turn == 0:
                x = solver.solve(b, shifts[sample])
    # The quadratic is symmetric and b is real, so a residual r changes bᴴx by xᵀr.
    gap = np.max(abs(g[sample] - b @ x) / (norm(x, axis=0) * norm(b)))
    solved = sweep.worst_residual(shifts[sample], x) <= RTOL and gap <= 2 * RTOL
    ours = statistics.median(times)
    row = [f"{len(b):,}", f"{ours:.1f}", f"{theirs:.0f}", f"{theirs / ours:.0f}"]
    print_table(
        f"bᴴx for {len(shifts)} frequencies, beside MUMPS at each with one analysis",
        ["n", "our seconds", "its seconds", "its ratio", *costs, "remark"],
        [[*row, *costs.values(), "" if solved else "missed the tolerance"]],
    )
    return bool(solved)


def report(jobs: Sequence[str], repeats: int, options: str) -> bool:
    """Prints a table for each job, and returns whether we met every tolerance."""
    solved, options = True, f"threads=1 {options}"
    for job in jobs:
        progress(job)
        name, end_nodes = BLOCKS[job]
        (workload,) = workloads.export([name])
        plain, damped = _read(workload, end_nodes)
        if job == "solutions":
            solved &= _solutions(plain, damped, repeats, options)
        else:
            solved &= _response(workload, damped, repeats, options)
    return solved
