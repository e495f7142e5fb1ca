"""Installs the library in a scratch folder outside the checkout, and builds programs against it."""

import atexit
import json
import os
import shlex
import shutil
import subprocess
import tempfile
from collections.abc import Mapping, Sequence
from functools import cache
from pathlib import Path

HERE = Path(__file__).resolve().parent
ROOT = HERE.parent.parent
CARGO_TARGET = Path(os.environ.get("CARGO_TARGET_DIR", ROOT / "target")).resolve()
WARNINGS = ["-Wall", "-Wextra", "-Werror", "-pedantic"]
JOBS = str(os.cpu_count() or 1)
# This limit only turns a hang into a failure. No command comes near it, even on a busy machine.
HANG_SECONDS = 3600

# By suffix: the compiler, its MPI wrapper, the language standard and the pkg-config package.
LANGUAGES = {
    ".c": ("cc", "mpicc", "-std=c11", "ukrylov"),
    ".cpp": ("c++", "mpicxx", "-std=c++17", "ukrylov"),
    ".f90": ("gfortran", "mpifort", "-std=f2008", "ukrylov-fortran"),
}

Word = str | Path


def run(
    *command: Word,
    cwd: Path | None = None,
    env: Mapping[str, str] | None = None,
    succeeds: bool = True,
) -> str:
    """Runs a command and returns all of its output."""
    words = [str(word) for word in command]
    with subprocess.Popen(
        words,
        cwd=cwd or scratch(),
        env={**os.environ, **(env or {})},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        errors="replace",
    ) as process:
        try:
            output, _ = process.communicate(timeout=HANG_SECONDS)
        except subprocess.TimeoutExpired:
            process.terminate()  # unlike a kill, this lets mpirun end its ranks
            raise
    # A negative code is a signal: a crash never counts as the failure that a test asked for.
    if process.returncode < 0 or (process.returncode == 0) != succeeds:
        raise AssertionError(
            f"{shlex.join(words)} ended with {process.returncode}:\n{output}"
        )
    return output


@cache
def scratch() -> Path:
    path = Path(tempfile.mkdtemp(prefix="ukrylov-")).resolve()
    atexit.register(shutil.rmtree, path, ignore_errors=True)
    return path


def new_folder(name: str) -> Path:
    return Path(tempfile.mkdtemp(prefix=f"{name}-", dir=scratch()))


def cmake_build(source: Path, target: str = "all", /, **settings: Word) -> Path:
    """Configures and builds a project with warnings as errors, and returns its build folder."""
    build = new_folder("build")
    flags = {
        f"CMAKE_{language}_FLAGS": " ".join(WARNINGS)
        for language in ("C", "CXX", "Fortran")
    }
    definitions = [f"-D{key}={value}" for key, value in {**flags, **settings}.items()]
    run(
        "cmake",
        "-S",
        source,
        "-B",
        build,
        "--no-warn-unused-cli",
        "-Werror=dev",
        *definitions,
    )
    run("cmake", "--build", build, "--target", target, "--parallel", JOBS)
    return build


def cargo_that_built(archive: Path) -> Path:
    """Writes a stub for cargo, which builds nothing and reports this archive."""
    cargo = new_folder("cargo") / "cargo"
    cargo.write_text(f"#!/bin/sh\necho '{json.dumps({'filenames': [str(archive)]})}'\n")
    cargo.chmod(0o755)
    return cargo


def bundled_lld() -> Path | None:
    """The lld that most Rust toolchains include."""
    libraries = Path(run("rustc", "--print", "target-libdir").strip())
    linker = libraries.parent / "bin/gcc-ld/ld.lld"
    return linker if linker.exists() else None


def install(**settings: Word) -> Path:
    """Installs, then moves the result and deletes the build, so that no stale path can work."""
    first, moved = new_folder("first") / "prefix", new_folder("moved") / "prefix"
    build = cmake_build(
        ROOT,
        CMAKE_INSTALL_PREFIX=first,
        CMAKE_INSTALL_LIBDIR="lib",
        UKRYLOV_CARGO_TARGET_DIR=CARGO_TARGET,
        **settings,
    )
    run("cmake", "--install", build)
    shutil.rmtree(build)
    return first.rename(moved)


@cache
def prefix() -> Path:
    return install()


@cache
def copy_of(folder: str) -> Path:
    return Path(shutil.copytree(ROOT / folder, new_folder("source") / "copy"))


def pkg_config(*arguments: str) -> list[str]:
    search = {"PKG_CONFIG_PATH": str(prefix() / "lib/pkgconfig")}
    return shlex.split(run("pkg-config", *arguments, env=search))


def uses_mpi(source: Path) -> bool:
    return "MPI_Init" in source.read_text()


@cache
def build(source: Path, *extra: Word, static: bool = False) -> Path:
    """Compiles one file the way a Makefile would, with flags from pkg-config."""
    compiler, wrapper, standard, package = LANGUAGES[source.suffix]
    if static:
        flags = pkg_config("--cflags", "--libs", "--static", package)
        flags = ["-l:libukrylov.a" if flag == "-lukrylov" else flag for flag in flags]
    else:
        flags = [
            *pkg_config("--cflags", "--libs", package),
            f"-Wl,-rpath,{prefix() / 'lib'}",
        ]
    program = new_folder(source.stem) / source.stem
    run(
        wrapper if uses_mpi(source) else compiler,
        *[
            standard,
            *WARNINGS,
            "-O2",
            "-g",
            *extra,
            source,
            "-o",
            program,
            *flags,
            "-lm",
        ],
        cwd=program.parent,
    )
    return program


def needed_libraries(binary: Path) -> str:
    return "\n".join(
        line for line in run("readelf", "-d", binary).splitlines() if "NEEDED" in line
    )


def mpirun(ranks: int, program: Path, *more: Word) -> str:
    """Runs on this machine alone: shared memory between ranks, loopback to the launcher."""
    open_mpi = {
        "OMPI_ALLOW_RUN_AS_ROOT": "1",
        "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
        "OMPI_MCA_plm": "isolated",
        "OMPI_MCA_pml": "ob1",
        "OMPI_MCA_btl": "self,vader",
        "OMPI_MCA_btl_vader_single_copy_mechanism": "none",
        "OMPI_MCA_oob_tcp_if_include": "lo",
        "OMPI_MCA_mpi_yield_when_idle": "1",
    }
    launch = ["mpirun", "--oversubscribe", "--bind-to", "none", "-n", str(ranks)]
    return run(*launch, program, *more, env=open_mpi)


def valgrind(program: Path, arguments: Sequence[Word] = ()) -> str:
    """Fails on any bad access, and on any block that is lost, even possibly."""
    checks = ["--leak-check=full", "--errors-for-leak-kinds=definite,indirect,possible"]
    return run(
        *["valgrind", "--quiet", "--error-exitcode=99", "--fair-sched=try", *checks],
        *[program, *arguments],
        cwd=new_folder("valgrind"),
    )
