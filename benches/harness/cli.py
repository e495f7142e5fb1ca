"""Benchmarks ukrylov. Tables go to standard output, as Markdown; progress goes to standard error.

The command defaults to `times`. The exit status is 1 if ukrylov leaves a workload unsolved.
Workloads made from files run only if UKRYLOV_TEST_DATA names the folder that holds them.
"""

import argparse
import subprocess
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path

from . import callbacks, factors, scaling, sources, stencils, threads, times, workloads
from .environment import ROOT, require_python_packages, require_ukrylov

_FACTORED = (*factors.WORKLOADS, factors.SWEEP)
_FUNCTION_JOBS = ("staggered", "wilson", "heat", "rational")
_DAMPING_JOBS = ("solutions", "response")


def _add_list(
    parser: argparse.ArgumentParser, flag: str, default: Sequence[str], about: str
) -> None:
    parser.add_argument(
        flag,
        type=lambda text: text.split(","),
        default=default,
        metavar="A,B",
        help=f"{about} (default: {', '.join(default) or 'all'})",
    )


def _known(names: list[str], choices: Iterable[str]) -> list[str]:
    for name in names:
        if name not in choices:
            sys.exit(f"unknown name {name!r}: choose from {', '.join(choices)}")
    return names


def _positive(text: str) -> int:
    if not text.isdigit() or int(text) < 1:
        raise argparse.ArgumentTypeError(
            f"expected a whole number from 1, not {text!r}"
        )
    return int(text)


def _parser() -> argparse.ArgumentParser:
    tuned = argparse.ArgumentParser(add_help=False)
    tuned.add_argument(
        "--options", default="", help="more ukrylov options, as in 'recycle_dim=20'"
    )
    timed = argparse.ArgumentParser(add_help=False, parents=[tuned])
    timed.add_argument(
        "--repeats",
        type=_positive,
        default=7,
        help="turns that each solver takes; slow ones take fewer (default: 7)",
    )

    parser = argparse.ArgumentParser(description=__doc__)
    commands = parser.add_subparsers(dest="command", required=True)

    command = commands.add_parser(
        "times", parents=[timed], help="time to solution beside the peers"
    )
    _add_list(command, "--workloads", workloads.NAMES, "what to solve")
    _add_list(command, "--solvers", times.SOLVERS, "who solves it")
    command.add_argument(
        "--quick",
        action="store_true",
        help="one turn each, only PETSc's likeliest settings, and no Belos",
    )

    command = commands.add_parser(
        "callbacks", parents=[timed], help="a plain C callback beside PETSc"
    )
    _add_list(command, "--workloads", callbacks.WORKLOADS, "what to solve")

    command = commands.add_parser(
        "stencils", parents=[timed], help="stencils beside their hosts' own solvers"
    )
    _add_list(command, "--jobs", stencils.JOBS, f"also {stencils.LARGE_JOB}")

    command = commands.add_parser(
        "functions",
        parents=[timed],
        help="functions of a matrix beside multi-shift CG and SciPy's expm_multiply",
    )
    _add_list(command, "--jobs", _FUNCTION_JOBS, "what to run")

    command = commands.add_parser(
        "factors", parents=[timed], help="the complete factorisation beside MUMPS"
    )
    _add_list(command, "--workloads", _FACTORED, "what to solve")

    command = commands.add_parser(
        "damping",
        parents=[timed],
        help="damped sweeps beside our sweep without D and beside MUMPS",
    )
    _add_list(command, "--jobs", _DAMPING_JOBS, "what to run")

    command = commands.add_parser(
        "multigrid", help="a host's multigrid preconditioner beside CG"
    )
    command.add_argument("--repeats", type=_positive, default=5, help="(default: 5)")

    command = commands.add_parser(
        "costs", parents=[timed], help="operator_cost=measure beside declared costs"
    )
    _add_list(command, "--workloads", callbacks.COST_WORKLOADS, "what to solve")
    _add_list(command, "--works", callbacks.WORKS, "how many times the callback works")

    command = commands.add_parser(
        "sources", parents=[timed], help="every source with every shift"
    )
    _add_list(command, "--workloads", workloads.CROSSED, "what to solve")
    command.add_argument("--no-times", action="store_true", help="only count matvecs")

    command = commands.add_parser(
        "threads", parents=[timed], help="two threads against one"
    )
    _add_list(command, "--workloads", threads.WORKLOADS, "what to solve")
    _add_list(
        command,
        "--operators",
        threads.OPERATORS,
        "the built-in matrix, or an OpenMP callback",
    )

    command = commands.add_parser(
        "scaling", parents=[timed], help="time and memory as n grows"
    )
    command.add_argument(
        "--grids",
        type=_positive,
        nargs="+",
        default=[500, 1581],
        help="n is the square of each",
    )
    command.add_argument(
        "--cycles", type=_positive, default=3, help="the budget of a run (default: 3)"
    )

    command = commands.add_parser(
        "matvecs", parents=[tuned], help="matvecs beside SciPy's gcrotmk"
    )
    _add_list(command, "--sequences", [], "what to solve")
    command.add_argument("--no-scipy", action="store_true", help="run ukrylov alone")

    commands.add_parser(
        "kernels", help="the kernels against the machine's bandwidth and peak"
    )
    commands.add_parser("picture", help="draw the README's table of speed")
    return parser


def _run(given: argparse.Namespace) -> bool:
    names = [*workloads.NAMES, *workloads.public_names()]
    match given.command:
        case "times":
            solvers = _known(given.solvers, times.SOLVERS)
            if "petsc" in solvers:
                require_python_packages("numpy", "scipy")
            chosen = workloads.export(_known(given.workloads, names))
            repeats = 1 if given.quick else given.repeats
            return times.report(chosen, solvers, repeats, given.options, given.quick)
        case "callbacks":
            chosen = workloads.export(_known(given.workloads, names))
            return callbacks.report(chosen, given.repeats, given.options)
        case "stencils":
            jobs = _known(given.jobs, (*stencils.JOBS, stencils.LARGE_JOB))
            return stencils.report(jobs, given.repeats, given.options)
        case "functions":
            jobs = _known(given.jobs, _FUNCTION_JOBS)
            require_python_packages("numpy", "scipy")
            require_ukrylov()
            from . import functions

            return functions.report(jobs, given.repeats, given.options)
        case "factors":
            chosen_names = _known(given.workloads, _FACTORED)
            factors.report(chosen_names, given.repeats, given.options)
            return True
        case "damping":
            jobs = _known(given.jobs, _DAMPING_JOBS)
            require_python_packages("numpy", "scipy")
            require_ukrylov()
            from . import damping

            return damping.report(jobs, given.repeats, given.options)
        case "multigrid":
            require_python_packages("numpy", "scipy", "pyamg")
            require_ukrylov()
            from . import multigrid

            (diffusion,) = workloads.export(["diffusion-3d"])
            return multigrid.report(diffusion, given.repeats)
        case "costs":
            chosen = workloads.export(_known(given.workloads, names))
            works = list(map(_positive, given.works))
            return callbacks.report_costs(chosen, works, given.repeats, given.options)
        case "picture":
            require_python_packages("matplotlib")
            from . import picture

            picture.draw()
            return True
        case "sources":
            chosen = workloads.export(_known(given.workloads, workloads.CROSSED))
            repeats = 0 if given.no_times else given.repeats
            return sources.report(chosen, repeats, given.options)
        case "threads":
            operators = _known(given.operators, threads.OPERATORS)
            chosen = workloads.export(_known(given.workloads, names))
            return threads.report(chosen, operators, given.repeats, given.options)
        case "scaling":
            scaling.report(given.grids, given.cycles, given.repeats, given.options)
            return True
        case "matvecs":
            require_python_packages("numpy", "scipy")
            require_ukrylov()
            from . import matvecs
            from .sequences import SEQUENCES

            names = _known(given.sequences or list(SEQUENCES), SEQUENCES)
            return matvecs.report(names, not given.no_scipy, given.options)
        case _:
            return (
                subprocess.call(["cargo", "bench", "--bench", "kernels"], cwd=ROOT) == 0
            )


def main() -> None:
    arguments = sys.argv[1:]
    if not arguments or arguments[0].startswith("--") and arguments[0] != "--help":
        arguments.insert(0, "times")
    sys.exit(0 if _run(_parser().parse_args(arguments)) else 1)


def figures() -> None:
    parser = argparse.ArgumentParser(
        description="Runs the paper's experiments and draws them."
    )
    parser.add_argument(
        "matrix",
        nargs="?",
        type=Path,
        help="the paper's QCD matrix (default: a generated one)",
    )
    parser.add_argument(
        "--into",
        type=Path,
        default=ROOT / "docs" / "figures",
        help="default: docs/figures",
    )
    given = parser.parse_args()
    if given.matrix and not given.matrix.is_file():
        parser.error(f"no such file: {given.matrix}")
    require_python_packages("numpy", "scipy", "matplotlib")
    require_ukrylov()
    from . import paper

    paper.draw_all(given.matrix, given.into)
