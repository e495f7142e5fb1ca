"""Time to solution beside the peers."""

import math
import statistics
from collections.abc import Sequence
from dataclasses import dataclass

from . import petsc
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

PEERS = ("lanczos", "petsc", "mumps", "hypre", "belos")
SOLVERS = ("ukrylov", *PEERS)
# Basis size, recycled vectors among them, and orthogonalisation.
BELOS_SETTINGS = ((20, 10, "ICGS"), (30, 10, "DGKS"), (40, 20, "DGKS"))

Results = dict[Solver, Outcome]


def _package(solver: Solver) -> str:
    """Returns the package that a solver belongs to. SciPy's LU counts as PETSc's."""
    for package in ("mumps", "hypre"):
        if package in solver.setting:
            return package
    return "petsc" if solver.driver == "superlu" else solver.driver.split("-")[0]


def _fastest(results: Results, *packages: str) -> tuple[float, str]:
    """The time and label of the fastest of these packages' solvers that met the tolerance."""
    solved = [
        (outcome.seconds, solver.label)
        for solver, outcome in results.items()
        if _package(solver) in packages
        and isinstance(outcome, Finished)
        and outcome.solved
    ]
    return min(solved, default=(math.inf, ""))


def _limit(results: Results, package: str) -> float:
    """Returns the time limit for the next setting of a package."""
    ours, _ = _fastest(results, "ukrylov")
    best, _ = _fastest(results, *PEERS)
    if math.isinf(best):
        return min(20 * ours + 10, LONGEST_RUN)
    if package == "petsc":
        # PETSc has many settings, and only the fastest counts.
        return min(2 * best + 0.25, 1.1 * best + 2)
    # The limit is generous for short runs, and tighter for runs of minutes.
    return min(3 * best + 5, 1.1 * best + 10)


def _race(
    workload: Workload, solvers: Sequence[str], repeats: int, options: str, quick: bool
) -> Results:
    entered: list[Contender] = []

    def results() -> Results:
        return {each.solver: each.outcome for each in entered}

    def run(*settings: Solver) -> None:
        for solver in settings:
            package = _package(solver)
            if package in solvers:
                entered.append(enter(solver, workload.path, _limit(results(), package)))

    def factor() -> None:
        first = len(entered)
        run(*petsc.factorisations(workload, quick), *petsc.reused_mumps(workload))
        outcomes = [
            it.outcome for it in entered[first:] if _package(it.solver) == "petsc"
        ]
        # PETSc's LU does not pivot, so SciPy's replaces it if it has failed, but not if it was merely slow.
        if all(map(remark, outcomes)) and not all(
            isinstance(each, CutOff) for each in outcomes
        ):
            run(Solver("SciPy LU", "superlu"), petsc.refined_lu(workload))

    def may_win(each: Contender) -> bool:
        best, _ = _fastest(results(), _package(each.solver))
        return (
            isinstance(each.outcome, Finished)
            and each.outcome.solved
            and each.outcome.seconds < 2 * best
        )

    # The likeliest winners go first: they set the others' time limit.
    run(ukrylov(options))
    if workload.hermitian and workload.shares_rhs and not workload.mass_entries:
        run(Solver("multi-shift Lanczos", "lanczos"))
    if not petsc.is_lattice(workload):
        factor()
        run(*petsc.multigrids(workload, quick))
    run(*petsc.iterations(workload, quick))
    if petsc.is_lattice(workload):
        factor()
        run(*petsc.multigrids(workload, quick))
    if not (
        quick or workload.is_complex or workload.is_public or workload.mass_entries
    ):
        for basis, recycled, orthogonalisation in BELOS_SETTINGS:
            label = f"Belos GCRO-DR({basis}, {recycled})"
            run(Solver(label, "belos", f"{basis} {recycled} {orthogonalisation}"))
    alternate(list(filter(may_win, entered)), repeats)
    return results()


@dataclass(frozen=True)
class Ratio:
    value: float
    is_bound: bool

    def __str__(self) -> str:
        return f"{'> ' if self.is_bound else ''}{self.value:.2f}"


def _ratio(results: Results, *packages: str) -> Ratio | None:
    """Returns the packages' best time divided by ours. It is a lower bound if a setting that was cut off could be the best."""
    ours, _ = _fastest(results, "ukrylov")
    best, _ = _fastest(results, *packages)
    bounds = [
        outcome.seconds
        for solver, outcome in results.items()
        if _package(solver) in packages and isinstance(outcome, CutOff)
    ]
    seconds = min([best, *bounds])
    if math.isinf(ours) or math.isinf(seconds):
        return None
    return Ratio(seconds / ours, seconds < best)


def _summarise_public(races: Sequence[Results]) -> None:
    ratios = [ratio for results in races if (ratio := _ratio(results, *PEERS))]
    if not ratios:
        return
    solved = sum(math.isfinite(_fastest(each, "ukrylov")[0]) for each in races)
    mean = Ratio(
        statistics.geometric_mean(ratio.value for ratio in ratios),
        any(ratio.is_bound for ratio in ratios),
    )
    least = min(ratios, key=lambda ratio: ratio.value)
    print_table(
        "Public matrices: the best peer's time ÷ ours",
        ["matrices", "we solved", "compared", "geometric mean", "least"],
        [[str(cell) for cell in (len(races), solved, len(ratios), mean, least)]],
    )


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
            return ["", f"> {seconds:.2f}", "", "", ""]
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
            "MUMPS",
            "BoomerAMG",
            "Belos",
        ],
        (
            [name, f"{outcome.seconds:.4f}", _fastest(races[name], *PEERS)[1]]
            + [str(_ratio(races[name], *PEERS) or "")]
            + [str(_ratio(races[name], package) or "") for package in PEERS]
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
                *(f"{outcome.split.get(phase, 0):.4f}" for phase in phases),
            ]
            for name, outcome in ours.items()
        ),
    )


def report(
    workloads: Sequence[Workload],
    solvers: Sequence[str],
    repeats: int,
    options: str,
    quick: bool,
) -> bool:
    """Prints the tables, and returns whether we solved every workload."""
    races: dict[str, Results] = {}
    for workload in workloads:
        results = races[workload.name] = _race(
            workload, solvers, repeats, options, quick
        )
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
    _summarise_public([races[each.name] for each in workloads if each.is_public])
    return not any(
        solver.is_ours and remark(outcome)
        for results in races.values()
        for solver, outcome in results.items()
    )
