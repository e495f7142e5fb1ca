"""How the time of a matvec and the memory grow with the number of rows."""

import sys
from collections.abc import Sequence

from .drivers import Finished, remark, ukrylov
from .rounds import alternate, enter
from .table import mebibytes, print_table
from .workloads import export


def report(grids: Sequence[int], cycles: int, repeats: int, options: str) -> None:
    """Runs convection-diffusion on each square grid for this many cycles."""
    # A small max_matvecs would change what the default options choose.
    solver = ukrylov(f"max_cycles={cycles} {options}")
    workloads = export([f"convection-{grid}" for grid in grids])
    entered = [enter(solver, workload.path) for workload in workloads]
    alternate(entered, repeats)
    runs: dict[int, Finished] = {}
    for workload, contender in zip(workloads, entered, strict=True):
        outcome = contender.outcome
        if not isinstance(outcome, Finished):
            sys.exit(f"{workload.name}: {remark(outcome)}")
        runs[workload.n] = outcome
    first = next(iter(runs.values()))
    print_table(
        "Growth with the number of rows",
        ["n", "matvecs", "ms a matvec", "growth", "peak MiB", "growth"]
        + ["solver's MiB", "workspace MiB", "solver's ÷ workspace"],
        (
            [
                f"{n:,}",
                f"{run.matvecs:,}",
                f"{1e3 * run.seconds / run.matvecs:.3f}",
                f"{run.seconds / run.matvecs * first.matvecs / first.seconds:.2f}",
                mebibytes(run.peak_bytes),
                f"{run.peak_bytes / first.peak_bytes:.2f}",
                *map(mebibytes, (run.solver_bytes, run.workspace_bytes)),
                f"{run.solver_bytes / run.workspace_bytes:.3f}",
            ]
            for n, run in runs.items()
        ),
    )
