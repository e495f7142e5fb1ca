"""Measures the gain from a second thread, and whether it interferes with a callback's own threads."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from .drivers import Finished, Solver, remark, ukrylov
from .rounds import alternate, enter, time_ratio
from .table import print_table
from .workloads import Workload

WORKLOADS = ("wilson", "poisson", "crack", "lattice-large", "convection-large")
OPERATORS = ("matrix", "callback")


def _compare(
    title: str,
    workloads: Sequence[Workload],
    repeats: int,
    solver: Callable[[int], Solver],
) -> bool:
    rows, solved = [], True
    for workload in workloads:
        pair = [enter(solver(threads), workload.path) for threads in (1, 2)]
        alternate(pair, repeats)
        one, two = (each.outcome for each in pair)
        trouble = remark(one) or remark(two)
        solved &= not trouble
        cells = [""] * 5
        if isinstance(one, Finished) and isinstance(two, Finished):
            cells = [
                f"{one.matvecs:,}",
                f"{two.matvecs:,}",
                f"{one.seconds:.4f}",
                f"{two.seconds:.4f}",
            ]
            cells.append(f"{time_ratio(*pair):.2f}")
        rows.append([workload.name, f"{workload.n:,}", *cells, trouble])
    header = [
        "workload",
        "n",
        "matvecs, 1",
        "matvecs, 2",
        "seconds, 1",
        "seconds, 2",
        "speed-up",
        "remark",
    ]
    print_table(title, header, rows)
    return solved


def report(
    workloads: Sequence[Workload], operators: Sequence[str], repeats: int, options: str
) -> bool:
    """Prints the tables, and returns whether every workload was solved."""

    def matrix(threads: int) -> Solver:
        return replace(ukrylov(options, threads), label=f"matrix, threads={threads}")

    def callback(threads: int) -> Solver:
        label = f"OpenMP callback, threads={threads}"
        return replace(
            matrix(threads), label=label, driver="ukrylov-openmp", openmp_threads=2
        )

    comparisons = {
        "matrix": ("Built-in matrix: threads=1 and threads=2", matrix),
        "callback": (
            "Callback on two OpenMP threads: threads=1 and threads=2",
            callback,
        ),
    }
    solved = True
    for title, solver in map(comparisons.__getitem__, operators):
        solved &= _compare(title, workloads, repeats, solver)
    return solved
