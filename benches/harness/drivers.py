"""Building the C and C++ drivers, and running a solver through one."""

import json
import os
import re
import signal
import statistics
import subprocess
import sys
import tempfile
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path

from .environment import (
    BENCHES,
    ROOT,
    SCRATCH,
    install_packages,
    library,
    progress,
    run,
)

RTOL = 1e-8
# The time limit, in seconds, of a solver that has no other to be compared with yet.
LONGEST_RUN = 900.0

SOURCES = BENCHES / "drivers"
WARNINGS = ["-Wall", "-Wextra", "-Werror"]
FLAGS = ["-O3", "-march=native", "-fcx-limited-range", "-fopenmp", *WARNINGS]
# These drivers read no workload and have a main() of their own, so they are linked with other files than the rest.
MATRIX_FREE = {
    "stencils": ["planar.c", "recurrences.c", "wilson.c"],
    "functions": ["planar.c", "recurrences.c", "wilson.c", "extremes.c"],
}


def _pkg_config(*arguments: str) -> list[str]:
    """The flags, with the package's headers exempt from our warnings."""
    answer = subprocess.run(
        ["pkg-config", *arguments], stdout=subprocess.PIPE, text=True, check=False
    )
    if answer.returncode:
        sys.exit(
            f"pkg-config cannot find {arguments[-1]}; choose other solvers with --solvers"
        )
    return [re.sub("^-I", "-isystem", flag) for flag in answer.stdout.split()]


def _linking() -> list[str]:
    folder, include = library().parent, ROOT / "include"
    return [f"-I{include}", f"-L{folder}", f"-Wl,-rpath,{folder}", "-lukrylov"]


def _source_and_flags(driver: str) -> tuple[str, list[str]]:
    """Installs the packages that the driver needs, and returns its source file and compiler flags."""
    match driver.split("-"):
        case ["ukrylov"]:
            return "ukrylov.c", _linking()
        case ["ukrylov", "diagonal"]:
            macros = ["-DPLAIN_CALLBACK", "-DSHIFTED_DIAGONAL"]
            return "ukrylov.c", [*_linking(), *macros]
        case ["ukrylov", "single"]:
            macros = ["-DPLAIN_CALLBACK", "-DSINGLE_OPERATOR"]
            return "ukrylov.c", [*_linking(), *macros]
        case ["ukrylov", callback]:
            macro = "PLAIN_CALLBACK" if callback == "plain" else "OPENMP_CALLBACK"
            return "ukrylov.c", [*_linking(), f"-D{macro}"]
        case ["petsc", scalar]:
            install_packages(
                [f"libpetsc-{scalar}-dev", "libopenblas-dev", "pkg-config"]
            )
            description = Path(
                f"/usr/lib/petscdir/petsc-{scalar}/lib/pkgconfig/PETSc.pc"
            )
            return "petsc.c", _pkg_config(
                "--cflags", "--libs", "mpi-c", str(description)
            )
        case ["stencils" | "functions"]:
            return f"{driver}.c", _linking()
        case ["belos"]:
            packages = [
                f"libtrilinos-{part}-dev"
                for part in ("belos", "epetra", "teuchos", "kokkos")
            ]
            install_packages([*packages, "libopenblas-dev", "pkg-config", "g++"])
            parts = ["belosepetra", "belos", "epetra"]
            parts += [
                f"teuchos{part}"
                for part in ("numerics", "comm", "parameterlist", "core")
            ]
            flags = [
                "-isystem/usr/include/trilinos",
                *(f"-ltrilinos_{part}" for part in parts),
            ]
            return "belos.cpp", [
                *flags,
                "-lstdc++",
                *_pkg_config("--cflags", "--libs", "mpi-cxx"),
            ]
        case _:
            return f"{driver}.c", []


@cache
def build(driver: str) -> Path:
    source, flags = _source_and_flags(driver)
    program = SCRATCH / "bin" / driver
    shared = MATRIX_FREE.get(driver, ["harness.c", "reference.c"])
    inputs = [SOURCES / name for name in (source, *shared)]
    plain = SOURCES / "plain.c"
    changed = max(
        path.stat().st_mtime
        for path in (*inputs, plain, *SOURCES.glob("*.h"), Path(__file__))
    )
    if not program.exists() or program.stat().st_mtime < changed:
        progress(f"building the {driver} driver")
        program.parent.mkdir(parents=True, exist_ok=True)
        compiler, loop = os.environ.get("CC", "cc"), program.with_name("plain.o")
        run(compiler, "-O2", *WARNINGS, "-c", "-o", loop, plain)
        run(compiler, *FLAGS, "-o", program, *inputs, loop, *flags, "-lm")
    return program


@dataclass(frozen=True)
class Solver:
    label: str
    driver: str
    setting: str = ""
    openmp_threads: int = 1
    # The output when every source goes with every shift. It is empty for paired systems.
    request: str = ""
    # How many times a plain callback does its work, to imitate a costly operator.
    work: int = 1

    @property
    def is_ours(self) -> bool:
        return self.driver.startswith("ukrylov")


def ukrylov(options: str, threads: int = 1) -> Solver:
    return Solver("ukrylov", "ukrylov", f"threads={threads} {options}")


@dataclass(frozen=True)
class Finished:
    seconds: float
    matvecs: int
    residual: float
    peak_bytes: int
    # How far the peak is above the process with the first family assembled.
    solver_bytes: int
    workspace_bytes: int
    last_matvecs: int
    # Seconds by phase, from a run with verbose=1.
    split: dict[str, float] = field(default_factory=dict)

    @property
    def solved(self) -> bool:
        return self.residual <= RTOL


@dataclass(frozen=True)
class CutOff:
    seconds: float


@dataclass(frozen=True)
class Failed:
    reason: str


Outcome = Finished | CutOff | Failed


def _environment(solver: Solver) -> dict[str, str]:
    # OpenBLAS is left to choose its kernels; a wrong choice would show in the true residuals.
    unwanted = ("OPENBLAS_CORETYPE", "OPENBLAS_L2_SIZE")
    return {
        name: value for name, value in os.environ.items() if name not in unwanted
    } | {
        "BENCH_WORK": str(solver.work),
        "OPENBLAS_NUM_THREADS": "1",
        "OMP_NUM_THREADS": str(solver.openmp_threads),
        # One rank needs no Open MPI daemon and no network.
        "OMPI_MCA_ess_singleton_isolated": "1",
        "OMPI_MCA_pml": "ob1",
        "OMPI_MCA_btl": "self",
    }


def _split(log: str) -> dict[str, float]:
    phases: dict[str, float] = {}
    for line in re.findall(r"^ukrylov: seconds: (.*)$", log, re.MULTILINE):
        for phase, seconds in map(str.split, line.split(",")):
            phases[phase] = phases.get(phase, 0) + float(seconds)
    return phases


def run_driver(
    solver: Solver,
    workload: Path,
    repeats: int = 1,
    rtol: float = RTOL,
    limit: float = LONGEST_RUN,
) -> Outcome:
    """Runs one process. Returns the median time of its repeats, their worst residual and the first one's memory."""
    program: list[str | Path] = (
        [sys.executable, SOURCES / "superlu.py"]
        if solver.driver == "superlu"
        else [build(solver.driver)]
    )
    command = [*program, workload, repeats, rtol, limit, solver.setting, solver.request]
    # A pipe would wake this process at every line of the log.
    with tempfile.TemporaryFile("w+") as out, tempfile.TemporaryFile("w+") as err:
        status = subprocess.call(
            list(map(str, command)), stdout=out, stderr=err, env=_environment(solver)
        )
        out.seek(0)
        err.seek(0)
        records = [json.loads(line) for line in out if line.startswith("{")]
        log = err.read()
    if status == -signal.SIGALRM:
        return CutOff(limit)
    if status:
        progress(log[-2000:])
        return Failed(f"exit status {status}")
    runs = [Finished(**record) for record in records]
    return replace(
        runs[0],
        seconds=statistics.median(each.seconds for each in runs),
        residual=max(each.residual for each in runs),
        split=_split(log),
    )


def remark(outcome: Outcome) -> str:
    """Returns the reason why an outcome does not count, or an empty string."""
    match outcome:
        case CutOff():
            return "cut off"
        case Failed(reason):
            return reason
        case Finished():
            return "" if outcome.solved else "missed the tolerance"
