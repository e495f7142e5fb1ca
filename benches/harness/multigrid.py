"""A callback with the host's multigrid cycle as its preconditioner, beside SciPy's CG with the same cycle."""

import statistics
import time
from collections.abc import Callable
from typing import Any

import numpy as np
import pyamg  # type: ignore[import-not-found]
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, cg

import ukrylov

from .drivers import RTOL
from .table import print_table
from .workloads import Workload


def _first_system(workload: Workload) -> tuple[Any, Any]:
    n, entries = workload.n, workload.entries
    with workload.open_first_family() as file:
        row_start = np.fromfile(file, np.int32, n + 1)
        column = np.fromfile(file, np.int32, entries)
        a = sparse.csr_matrix((np.fromfile(file, float, entries), column, row_start))
        shift = np.fromfile(file, float, workload.nshifts)[0]
        return sparse.csr_matrix(a + shift * sparse.eye(n)), np.fromfile(file, float, n)


def report(workload: Workload, repeats: int) -> bool:
    """Prints the table for the first system of a real workload, and returns whether both solved it."""
    a, b = _first_system(workload)
    hierarchy = pyamg.ruge_stuben_solver(a).aspreconditioner()
    applied, vectors = 0, ""

    def apply_cycle(r: Any) -> Any:
        nonlocal applied
        applied += 1
        return hierarchy @ r

    cycle = LinearOperator(a.shape, apply_cycle, dtype=a.dtype)

    def by_ukrylov() -> Any:
        nonlocal vectors
        solver = ukrylov.Solver(lambda x: a @ x, preconditioner=cycle, threads=1)
        x = solver.solve(b)
        vectors = f"{solver.counts.workspace_bytes / b.nbytes:.0f}"
        return x

    solvers: dict[str, Callable[[], Any]] = {
        "SciPy CG": lambda: cg(a, b, rtol=RTOL, M=cycle)[0],
        "ukrylov": by_ukrylov,
    }
    times: dict[str, list[float]] = {name: [] for name in solvers}
    cycles, worst = {}, 0.0
    for name, solve in list(solvers.items()) * repeats:
        applied, start = 0, time.perf_counter()
        x = solve()
        times[name].append(time.perf_counter() - start)
        cycles[name] = applied
        worst = max(worst, float(np.linalg.norm(b - a @ x) / np.linalg.norm(b)))
    rows = []
    for name, own in times.items():
        ratios = [peer / it for peer, it in zip(times["SciPy CG"], own, strict=True)]
        rows.append(
            [
                name,
                f"{statistics.median(own):.3f}",
                f"{statistics.median(ratios):.2f}",
                str(cycles[name]),
                vectors if name == "ukrylov" else "",
            ]
        )
    heads = ["solver", "seconds", "peer ÷ this", "cycles", "vectors"]
    print_table(f"{workload.name} with a multigrid cycle", heads, rows)
    return worst <= RTOL
