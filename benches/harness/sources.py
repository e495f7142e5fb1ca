"""Every source with every shift: matvecs with a callback, and time beside a peer."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from .drivers import Finished, Solver, remark, ukrylov
from .rounds import Contender, alternate, enter, time_ratio
from .table import print_table
from .workloads import Workload


@dataclass(frozen=True)
class Case:
    label: str
    # One of the requests that drivers/harness.h lists.
    request: str
    peer: Solver | None = None
    driver: str = "ukrylov-plain"
    timed: bool = True


_LANCZOS = Solver("multi-shift Lanczos", "lanczos")
CASES = {
    "many-sources": [Case("at once", "sources"), Case("one source per call", "each")],
    "many-sources-normal": [
        Case("at once", "sources", _LANCZOS),
        Case("one source per call", "each", _LANCZOS),
    ],
    "spin-chain": [
        Case("bᴴx only", "projections", _LANCZOS),
        Case("one sum", "sums=1"),
    ],
    "contour": [Case("four sums", "sums=4")],
    "response": [
        Case("(diag(A) + σ)⁻¹", "sources", driver="ukrylov-diagonal", timed=False)
    ],
}


def _matvec_cells(workload: Workload, ours: Contender) -> list[str]:
    outcome = ours.outcome
    if not isinstance(outcome, Finished):
        return ["", "", "", "", remark(outcome)]
    column = 8 * workload.vector_width * workload.n
    return [
        f"{outcome.matvecs:,} {'real' if workload.matrix_width == 1 else 'complex'}",
        f"{outcome.last_matvecs:,}" if ours.solver.request == "each" else "",
        f"{-(-outcome.workspace_bytes // column):,}",
        f"{outcome.residual:.2e}",
        remark(outcome),
    ]


def _time_cells(each: Contender, peer: Contender | None) -> list[str]:
    outcome = each.outcome
    if not isinstance(outcome, Finished):
        return ["", "", "", "", remark(outcome)]
    ratio = ""
    if peer and peer is not each and not (remark(peer.outcome) or remark(outcome)):
        ratio = f"{time_ratio(peer, each):.2f}"
    return [
        f"{outcome.matvecs:,}",
        f"{outcome.seconds:.4f}",
        ratio,
        f"{outcome.residual:.2e}",
        remark(outcome),
    ]


def _fair(peer: Contender | None, ours: Contender) -> Contender | None:
    """The peer uses our plain callback only for projections. Otherwise its product is too fast to compare with that."""
    is_stored = ours.solver.driver == "ukrylov"
    return peer if is_stored or ours.solver.request == "projections" else None


def report(workloads: Sequence[Workload], repeats: int, options: str) -> bool:
    """Prints the matvecs, and the times unless `repeats` is 0. Returns whether we solved every case."""
    matvecs, times, solved = [], [], True
    for workload in workloads:
        stored = ukrylov(options)
        for case in CASES[workload.name]:
            timed = repeats > 0 and case.timed
            solvers = [replace(stored, label="ukrylov, callback", driver=case.driver)]
            if timed:
                solvers.append(replace(stored, label="ukrylov, stored"))
            name = f"{workload.name}, {case.label}"
            entered = [
                enter(replace(solver, request=case.request), workload.path)
                for solver in solvers
            ]
            matvecs.append([name, *_matvec_cells(workload, entered[0])])
            peer = None
            if timed and case.peer:
                peer = enter(replace(case.peer, request=case.request), workload.path)
                entered.append(peer)
            if timed:
                alternate(entered, repeats)
                times += [
                    [name, each.solver.label, *_time_cells(each, _fair(peer, each))]
                    for each in entered
                ]
            solved &= not any(
                remark(each.outcome) for each in entered if each is not peer
            )
    check = ["worst residual", "remark"]
    print_table(
        "Sources × shifts: matvecs with a callback",
        ["workload", "matvecs", "the last call's", "columns of workspace", *check],
        matvecs,
    )
    print_table(
        "Sources × shifts: time",
        ["workload", "solver", "matvecs", "seconds", "the peer's ÷ ours", *check],
        times,
    )
    return solved
