"""Time to solution beside the peers."""

import math
from collections.abc import Iterator, Sequence

from .drivers import (
    LONGEST_RUN,
    CutOff,
    Failed,
    Finished,
    Outcome,
    Solver,
    remark,
    ukrylov,
)
from .rounds import Contender, alternate, enter
from .table import mebibytes, print_table
from .workloads import Workload

PEERS = ("lanczos", "petsc", "belos")
SOLVERS = ("ukrylov", *PEERS)
# Basis size, recycled vectors among them, and orthogonalisation.
BELOS_SETTINGS = ((20, 10, "ICGS"), (30, 10, "DGKS"), (40, 20, "DGKS"))

Results = dict[Solver, Outcome]


def _peers(workload: Workload) -> Iterator[Solver]:
    """The settings that apply, the likeliest winners first: they set the others' time limit."""
    if workload.hermitian and workload.shares_rhs:
        yield Solver("multi-shift Lanczos", "lanczos")
    petsc = "petsc-complex" if workload.is_complex else "petsc-real"
    if workload.hermitian and workload.has_real_shifts:
        # With no preconditioner this is the residual's 2-norm, for one inner product fewer.
        yield Solver("PETSc CG", petsc, "-ksp_type cg -ksp_norm_type natural")
    norm = "-ksp_norm_type unpreconditioned"
    yield Solver("PETSc BiCGStab", petsc, f"-ksp_type bcgs {norm}")
    for restart in (30, 100):
        yield Solver(
            f"PETSc GMRES({restart})",
            petsc,
            f"-ksp_type gmres -ksp_gmres_restart {restart} {norm}",
        )
    if not workload.is_complex:
        for basis, recycled, orthogonalisation in BELOS_SETTINGS:
            yield Solver(
                f"Belos GCRO-DR({basis}, {recycled})",
                "belos",
                f"{basis} {recycled} {orthogonalisation}",
            )


def _fastest(results: Results, drivers: str | tuple[str, ...]) -> tuple[float, str]:
    """The time and label of the fastest of these solvers that met the tolerance."""
    solved = [
        (outcome.seconds, solver.label)
        for solver, outcome in results.items()
        if solver.driver.startswith(drivers)
        and isinstance(outcome, Finished)
        and outcome.solved
    ]
    return min(solved, default=(math.inf, ""))


def _race(
    workload: Workload, solvers: Sequence[str], repeats: int, options: str
) -> Results:
    entered: list[Contender] = []

    def results() -> Results:
        return {each.solver: each.outcome for each in entered}

    def may_win(each: Contender) -> bool:
        best, _ = _fastest(results(), each.solver.driver)
        return isinstance(each.outcome, Finished) and each.outcome.seconds < 2 * best

    for solver in (ukrylov(options), *_peers(workload)):
        if solver.driver.startswith(tuple(solvers)):
            best, _ = _fastest(results(), PEERS)
            # Generous where runs are short, and less so where they take minutes.
            limit = min(3 * best + 5, 1.1 * best + 10, LONGEST_RUN)
            entered.append(enter(solver, workload.path, limit))
    alternate(list(filter(may_win, entered)), repeats)
    return results()


def _ratio(results: Results, peer: str | tuple[str, ...]) -> str:
    """The peer's best time over ours; only a bound if a setting that was cut off could be the best."""
    ours, _ = _fastest(results, "ukrylov")
    best, _ = _fastest(results, peer)
    bounds = [
        outcome.seconds
        for solver, outcome in results.items()
        if solver.driver.startswith(peer) and isinstance(outcome, CutOff)
    ]
    seconds = min([best, *bounds])
    if math.isinf(ours) or math.isinf(seconds):
        return ""
    return f"{'' if seconds == best else '> '}{seconds / ours:.2f}"


def _cells(outcome: Outcome) -> list[str]:
    match outcome:
        case Finished():
            memory = map(mebibytes, (outcome.peak_bytes, outcome.solver_bytes))
            return [
                f"{outcome.matvecs:,}",
                f"{outcome.seconds:.4f}",
                *memory,
                f"{outcome.residual:.2e}",
            ]
        case CutOff(seconds):
            return ["", f"> {seconds:.1f}", "", "", ""]
        case Failed():
            return [""] * 5


def _summarise(races: dict[str, Results]) -> None:
    ours = {
        name: outcome
        for name, results in races.items()
        for solver, outcome in results.items()
        if solver.is_ours and isinstance(outcome, Finished) and outcome.solved
    }
    print_table(
        "Each peer's best time ÷ ours",
        [
            "workload",
            "our seconds",
            "fastest peer",
            "its ratio",
            "Lanczos",
            "PETSc",
            "Belos",
        ],
        (
            [name, f"{outcome.seconds:.4f}", _fastest(races[name], PEERS)[1]]
            + [_ratio(races[name], peer) for peer in (PEERS, *PEERS)]
            for name, outcome in ours.items()
            if len(races[name]) > 1
        ),
    )
    phases = list(
        dict.fromkeys(phase for outcome in ours.values() for phase in outcome.split)
    )
    print_table(
        "Where our time goes, in seconds (phases from one run with verbose=1)",
        ["workload", "matvecs", "median", *phases],
        (
            [
                name,
                *_cells(outcome)[:2],
                *(f"{outcome.split[phase]:.4f}" for phase in phases),
            ]
            for name, outcome in ours.items()
        ),
    )


def report(
    workloads: Sequence[Workload], solvers: Sequence[str], repeats: int, options: str
) -> bool:
    """Prints the tables, and returns whether we solved every workload."""
    races: dict[str, Results] = {}
    for workload in workloads:
        results = races[workload.name] = _race(workload, solvers, repeats, options)
        print_table(
            f"{workload.name} (n = {workload.n:,})",
            [
                "solver",
                "matvecs",
                "seconds",
                "peak MiB",
                "solver's MiB",
                "worst residual",
                "remark",
            ],
            (
                [solver.label, *_cells(outcome), remark(outcome)]
                for solver, outcome in results.items()
            ),
        )
    _summarise(races)
    return not any(
        solver.is_ours and remark(outcome)
        for results in races.values()
        for solver, outcome in results.items()
    )
