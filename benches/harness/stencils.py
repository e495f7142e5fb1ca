"""Matrix-free operators, beside the short recurrences that their hosts have."""

import json
import statistics
import subprocess
from collections.abc import Sequence
from dataclasses import dataclass

from .drivers import build
from .environment import progress
from .table import print_table

JOBS = ("rhmc", "rhmc-wilson", "propagators", "tikhonov", "advection")
# The Wilson stencil exists only in double precision.
DOUBLE_ONLY = ("rhmc-wilson", "propagators")
# This one is large enough for threads, and runs only if it is named.
LARGE_JOB = "rhmc-large"
# The seconds that a reduction takes on one node, and on a cluster.
LATENCIES = (0.0, 20e-6)
SOLVERS = {
    "peer": "the host's",
    "double": "ukrylov",
    "single": "ukrylov, single precision too",
}


@dataclass(frozen=True)
class Run:
    seconds: float
    matvecs: int
    reductions: int
    vectors: int
    # The largest true residual over its tolerance, and the relative error of the hardest solution.
    excess: float
    error: float


def _run(job: str, solver: str, latency: float, options: str) -> Run:
    command = [str(build("stencils")), job, solver, str(latency), options]
    return Run(**json.loads(subprocess.check_output(command)))


def report(jobs: Sequence[str], repeats: int, options: str) -> bool:
    """Prints the table, and returns whether we solved every job."""
    rows, solved = [], True
    for job, latency in ((job, latency) for job in jobs for latency in LATENCIES):
        progress(f"{job}, {1e6 * latency:.0f} µs per reduction")
        names = [it for it in SOLVERS if it != "single" or job not in DOUBLE_ONLY]
        turns = [
            {name: _run(job, name, latency, f"threads=1 {options}") for name in names}
            for _ in range(repeats)
        ]
        for name in names:
            ratios = [turn["peer"].seconds / turn[name].seconds for turn in turns]
            run = turns[0][name]
            solved &= name == "peer" or run.excess <= 1
            rows.append(
                [
                    job,
                    f"{1e6 * latency:.0f}",
                    SOLVERS[name],
                    f"{statistics.median(turn[name].seconds for turn in turns):.3f}",
                    f"{statistics.median(ratios):.2f}",
                    f"{min(ratios):.2f} to {max(ratios):.2f}",
                    *(f"{count:,}" for count in (run.matvecs, run.reductions)),
                    str(run.vectors),
                    f"{run.error:.1e}",
                    "" if run.excess <= 1 else "missed the tolerance",
                ]
            )
    heads = ["job", "µs per reduction", "solver", "seconds", "peer ÷ this", "its range"]
    heads += ["matvecs", "reductions", "vectors", "error", "remark"]
    print_table("Beside the host's multi-shift CG or BiCGStab", heads, rows)
    return solved
