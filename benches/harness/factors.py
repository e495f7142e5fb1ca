"""The complete factorisation beside MUMPS: its time, its memory, and the gain from a second thread."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from . import petsc, workloads
from .drivers import Finished, Solver, remark, ukrylov
from .rounds import Contender, alternate, enter, time_ratio
from .table import mebibytes, print_table
from .workloads import Workload

WORKLOADS = ("solid", "solid-damped", "convection-3d")
SWEEP = "solid-sweep"


def _finished(contender: Contender) -> Finished:
    if remark(contender.outcome) or not isinstance(contender.outcome, Finished):
        raise SystemExit(f"{contender.solver.label}: {remark(contender.outcome)}")
    return contender.outcome


def fastest_of(solvers: Sequence[Solver], workload: Path) -> Contender:
    peers = [enter(solver, workload) for solver in solvers]
    solved = [peer for peer in peers if not remark(peer.outcome)]
    return min(solved or peers, key=lambda peer: _finished(peer).seconds)


def extrapolated(one: Contender, several: Contender, sampled: int, count: int) -> float:
    """The seconds for `count` systems with one analysis, from those for one and for `sampled`."""
    start = _finished(one).seconds
    each = (_finished(several).seconds - start) / (sampled - 1)
    return start + each * (count - 1)


def _compare(workload: Workload, repeats: int, options: str) -> list[str]:
    peer = fastest_of(petsc.mumps(workload), workload.path)
    one, two = (
        enter(ukrylov(f"preconditioner=lu {options}", threads), workload.path)
        for threads in (1, 2)
    )
    alternate([peer, one, two], repeats)
    ours, theirs = _finished(one), _finished(peer)
    return [
        workload.name,
        f"{workload.n:,}",
        f"{ours.seconds:.2f}",
        peer.solver.label,
        f"{time_ratio(peer, one):.2f}",
        f"{time_ratio(one, two):.2f}",
        *(mebibytes(it.solver_bytes) for it in (ours, _finished(two), theirs)),
    ]


def _compare_sweep(repeats: int, options: str) -> list[str]:
    """MUMPS would take a quarter of an hour, so its time is extrapolated from one frequency and from three."""
    sweep, single, sample = workloads.export([SWEEP, "solid-damped", f"{SWEEP}-sample"])
    first = fastest_of(petsc.mumps(single), single.path)
    several = enter(first.solver, sample.path)
    ours = enter(replace(ukrylov(options), label="the sweep"), sweep.path)
    alternate([first, several, ours], repeats)
    seconds = _finished(ours).seconds
    theirs = extrapolated(first, several, sample.nshifts, sweep.nshifts)
    return [SWEEP, f"{seconds:.1f}", f"{theirs:.0f}", f"{theirs / seconds:.0f}"]


def report(names: Sequence[str], repeats: int, options: str) -> None:
    """Prints the tables, and exits if a solver fails."""
    single = workloads.export([name for name in names if name != SWEEP])
    heads = ["workload", "n", "our seconds", "fastest peer", "its ratio"]
    print_table(
        "One analysis, factorisation and solve",
        [*heads, "gain from threads=2", "our MiB", "with threads=2", "its MiB"],
        [_compare(workload, repeats, options) for workload in single],
    )
    if SWEEP in names:
        print_table(
            "A sweep with default options, beside MUMPS at each frequency with one analysis",
            ["workload", "our seconds", "its seconds", "its ratio"],
            [_compare_sweep(repeats, options)],
        )
