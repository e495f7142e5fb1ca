"""Runs the Python code of the manual, the examples and an MPI program. Most check their own answers."""

import os
import re
import runpy
import shlex
import shutil
import sys
import unittest
from pathlib import Path
from unittest import mock

import numpy as np
from scipy.sparse.linalg import spsolve
from support import CARGO_TARGET, ROOT, WARNINGS, mpirun, new_folder, run

PYTHON = Path(sys.executable)
EXAMPLES = ROOT / "python/examples"


def costs(output, unit):
    found = re.findall(rf"^(\w+): +(\d+) {unit}", output, re.MULTILINE)
    return {name: int(count) for name, count in found}


class Programs(unittest.TestCase):
    def test_ranks(self):
        output = mpirun(3, PYTHON, Path(__file__).with_name("ranks.py"))
        self.assertEqual(output.count("OK"), 3, output)

    def test_the_manual(self):
        page = (ROOT / "docs/python.md").read_text()
        blocks = re.findall(r"^```python\n(.*?)^```$", page, re.MULTILINE | re.DOTALL)
        on_ranks = [block for block in blocks if "mpi4py" in block]
        # Each serial block continues the previous one.
        serial = [block for block in blocks if block not in on_ranks]
        self.assertTrue(serial and on_ranks)
        run(PYTHON, "-c", "\n".join(serial), cwd=new_folder("manual"))
        for block in on_ranks:
            mpirun(2, PYTHON, "-c", block)

    def test_the_recipes(self):
        pages = sorted(ROOT.glob("docs/recipes/*.md"))
        self.assertTrue(pages)
        for page in pages:
            name = page.stem.replace("-", "_")
            if name == "frequency_sweep":  # The next test runs it.
                continue
            with self.subTest(name):
                folder = new_folder(name)
                run(PYTHON, shutil.copy(EXAMPLES / f"{name}.py", folder), cwd=folder)

    def test_the_frequency_sweep(self):
        plot, script = new_folder("response") / "plot.png", "frequency_sweep.py"
        with mock.patch.object(sys, "argv", [script, "--plot", str(plot)]):
            names = runpy.run_path(str(EXAMPLES / script))
        self.assertEqual(plot.read_bytes()[1:4], b"PNG")
        K, M, dashpot, force = (names[it] for it in ("K", "M", "dashpot", "force"))
        for strength, response in names["responses"].items():
            for i in 0, abs(response).argmax(), len(response) - 1:
                omega = 2 * np.pi * names["hertz"][i]
                quadratic = K + 1j * omega * strength * dashpot - omega**2 * M
                direct = force @ spsolve(quadratic.tocsc(), force)
                self.assertLess(abs(response[i] / direct - 1), 1e-5)
        # The highest peak with the weakest dashpot is the first mode of an Euler-Bernoulli beam.
        height, length = (names["H"] * names[it] for it in ("ROWS", "COLUMNS"))
        speed = np.sqrt(names["YOUNG"] / names["DENSITY"] / 12)
        first_mode = 1.8751**2 * speed * height / length**2 / (2 * np.pi)
        peak = names["hertz"][abs(names["responses"][10]).argmax()]
        self.assertAlmostEqual(peak / first_mode, 1, delta=0.01)


class Hosts(unittest.TestCase):
    def plot_with(self, script, *arguments):
        plot = new_folder("host") / "plot.png"
        output = run(PYTHON, EXAMPLES / script, *arguments, "--plot", plot)
        self.assertEqual(plot.read_bytes()[1:4], b"PNG")
        return output

    def test_pymor(self):
        output = self.plot_with("pymor_bode.py", "--cells=24", "--frequencies=20")
        self.assertLessEqual(int(re.search(r"(\d+) factorisations", output)[1]), 4)

    def test_pyscf(self):
        output = self.plot_with("pyscf_polarisability.py", "--molecule=water")
        builds = costs(output, "Fock builds")
        self.assertLess(builds["ukrylov"], builds["PySCF"] / 4)

    def test_petsc(self):
        # Debian keeps a real and a complex PETSc side by side.
        debian = "/usr/lib/petscdir/petsc-real/lib/pkgconfig"
        real = {"PKG_CONFIG_PATH": f"{os.environ.get('PKG_CONFIG_PATH', '')}:{debian}"}
        petsc = shlex.split(run("pkg-config", "--cflags", "--libs", "petsc", env=real))
        release, program = CARGO_TARGET / "release", new_folder("petsc") / "host"
        ours = [
            f"-I{ROOT / 'include'}",
            f"-L{release}",
            f"-Wl,-rpath,{release}",
            "-lukrylov",
        ]
        source = ROOT / "c_examples/hosts/petsc_shifts.c"
        run(
            "mpicc",
            "-std=c11",
            "-O2",
            *WARNINGS,
            source,
            "-o",
            program,
            *ours,
            *petsc,
            "-lm",
        )
        matvecs = costs(mpirun(2, program, "-side", "48"), "matvecs")
        self.assertLess(matvecs["ukrylov"], matvecs["PETSc"] / 2)
