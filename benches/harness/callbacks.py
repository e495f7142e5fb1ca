"""Time through a plain C callback, beside PETSc without a preconditioner."""

from collections.abc import Sequence
from dataclasses import replace

from . import petsc
from .drivers import LONGEST_RUN, Finished, Solver, remark, ukrylov
from .rounds import Contender, alternate, enter, time_ratio
from .table import mebibytes, print_table
from .workloads import Workload

WORKLOADS = (
    "paper-qcd",
    "wilson",
    "qcd-drift",
    "poisson",
    "poisson-drift",
    "crack",
    "one-source",
    "convection-large",
)
COST_WORKLOADS = ("poisson-drift",)
WORKS = ("1", "10", "100", "1000")
# The last value represents all costs that are too high for a polynomial preconditioner.
DECLARED_COSTS = ("10", "100", "200", "400", "800", "1600", "1e6")


def _seconds(each: Contender) -> float:
    return each.outcome.seconds if isinstance(each.outcome, Finished) else LONGEST_RUN


def _ours(options: str) -> list[Solver]:
    plain = replace(ukrylov(options), label="callback", driver="ukrylov-plain")
    measured = f"{plain.setting} operator_cost=measure"
    return [
        plain,
        replace(plain, label="callback, single", driver="ukrylov-single"),
        replace(plain, label="callback, measure", setting=measured),
    ]


def _fastest_peer(workload: Workload) -> Contender:
    """For a shared source PETSc solves the hardest shift alone, which is a lower bound for any multi-shift method."""
    entered: list[Contender] = []
    for solver in petsc.unpreconditioned(workload):
        if workload.shares_rhs:
            solver = replace(
                solver, label=f"{solver.label}, one shift", request="first"
            )
        limit = min((1.1 * _seconds(each) + 1 for each in entered), default=LONGEST_RUN)
        entered.append(enter(solver, workload.path, limit))
    return min(entered, key=lambda each: (bool(remark(each.outcome)), _seconds(each)))


def _cells(each: Contender, reference: Contender) -> list[str]:
    outcome = each.outcome
    if (
        remark(outcome)
        or remark(reference.outcome)
        or not isinstance(outcome, Finished)
    ):
        return ["", "", "", "", "", remark(outcome)]
    ratios = sorted(
        a / b
        for a, b in zip(reversed(reference.turns), reversed(each.turns), strict=False)
    )
    return [
        f"{outcome.matvecs:,}",
        f"{outcome.seconds:.4f}",
        f"{time_ratio(reference, each):.2f}",
        f"{ratios[0]:.2f} to {ratios[-1]:.2f}",
        mebibytes(outcome.solver_bytes),
        "",
    ]


def report(workloads: Sequence[Workload], repeats: int, options: str) -> bool:
    """Prints the table, and returns whether we solved every workload."""
    rows, solved = [], True
    for workload in workloads:
        peer = _fastest_peer(workload)
        ours = [enter(solver, workload.path) for solver in _ours(options)]
        alternate([peer, *ours], repeats)
        rows += [
            [workload.name, each.solver.label, *_cells(each, peer)]
            for each in (peer, *ours)
        ]
        solved &= not any(remark(each.outcome) for each in ours)
    heads = ["matvecs", "seconds", "PETSc ÷ this", "its range", "MiB", "remark"]
    print_table("Through a callback", ["workload", "solver", *heads], rows)
    return solved


def report_costs(
    workloads: Sequence[Workload], works: Sequence[int], repeats: int, options: str
) -> bool:
    """Prints how `operator_cost=measure` compares with the best declared cost, as the callback grows costlier."""
    rows, solved = [], True
    for workload in workloads:
        costs = list(DECLARED_COSTS)
        for work in works:
            entered = [
                enter(
                    Solver(
                        cost,
                        "ukrylov-plain",
                        f"threads=1 operator_cost={cost} {options}",
                        work=work,
                    ),
                    workload.path,
                )
                for cost in ("measure", *costs)
            ]
            solved &= not any(remark(each.outcome) for each in entered)
            least = min(map(_seconds, entered[1:]))
            measured, *close = entered[:1] + [
                each for each in entered[1:] if _seconds(each) < 1.3 * least
            ]
            alternate([measured, *close], repeats)
            best = min(close, key=_seconds)
            rows.append(
                [
                    workload.name,
                    str(work),
                    best.solver.label,
                    *_cells(measured, best)[:4],
                ]
            )
            # The best degree of the polynomial never rises with the cost, so the lower costs need no further trial.
            costs = [each.solver.label for each in entered[entered.index(close[0]) :]]
    heads = ["matvecs", "seconds", "the best's ÷ measure's", "its range"]
    print_table("A measured cost", ["workload", "work", "best declared", *heads], rows)
    return solved
