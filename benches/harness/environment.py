"""The benchmarks' folders, and the installation of the library and of any missing packages."""

import importlib.util
import os
import shutil
import subprocess
import sys
from collections.abc import Iterable
from functools import cache
from pathlib import Path

BENCHES = Path(__file__).resolve().parent.parent
ROOT = BENCHES.parent
TARGET = ROOT / os.environ.get("CARGO_TARGET_DIR", "target")
SCRATCH = TARGET / "bench"


def progress(message: str) -> None:
    """Standard output is kept for the tables."""
    print(message, file=sys.stderr, flush=True)


def run(*command: str | Path) -> None:
    """Runs a step of the set-up, and ends the program if it fails."""
    if subprocess.run(command, cwd=ROOT, stdout=sys.stderr, check=False).returncode:
        sys.exit(f"failed: {' '.join(map(str, command))}")


def data_folder() -> Path | None:
    folder = os.environ.get("UKRYLOV_TEST_DATA")
    return Path(folder).resolve() if folder else None


@cache
def library() -> Path:
    """The release build of the shared library, brought up to date."""
    run("cargo", "build", "--release", "--lib", "--quiet")
    return TARGET / "release" / "libukrylov.so"


def install_packages(packages: Iterable[str]) -> None:
    """Installs the Debian packages that are missing. Without apt, it only lists them."""
    if not shutil.which("apt-get"):
        progress(
            f"assuming the equivalents of these Debian packages: {' '.join(packages)}"
        )
        return
    missing = [package for package in packages if not _is_installed(package)]
    if missing:
        apt = ["sudo", "apt-get"] if os.geteuid() else ["apt-get"]
        run(*apt, "update", "-q")
        run(*apt, "install", "-qy", "--no-install-recommends", *missing)


def _is_installed(package: str) -> bool:
    query = ["dpkg-query", "--show", "--showformat=${db:Status-Status}", package]
    return (
        subprocess.run(query, capture_output=True, check=False).stdout == b"installed"
    )


def require_python_packages(*packages: str) -> None:
    """If a package is missing, restarts the program in a virtual environment that has it."""
    # On vectors of a few thousand entries, BLAS threads only get in each other's way.
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    if all(importlib.util.find_spec(package) for package in packages):
        return
    venv = SCRATCH / "venv"
    python = venv / "bin" / "python"
    if Path(sys.prefix) == venv:
        run(python, "-m", "pip", "install", "--quiet", *packages)
        importlib.invalidate_caches()
        return
    if not (venv / "bin" / "pip").exists():
        if not importlib.util.find_spec("ensurepip"):
            install_packages(["python3-venv"])
        run(sys.executable, "-m", "venv", venv)
    os.execv(python, [str(python), *sys.argv])


def require_ukrylov() -> None:
    """Builds the Python package from this checkout, and puts it ahead of any that is installed."""
    require_python_packages("pip")
    folder = SCRATCH / "python"
    os.environ["CARGO_TARGET_DIR"] = str(TARGET)
    install = ["install", "--quiet", "--no-deps", "--upgrade", f"--target={folder}"]
    run(sys.executable, "-m", "pip", *install, ROOT)
    sys.path.insert(0, str(folder))
