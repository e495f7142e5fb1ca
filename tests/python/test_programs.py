"""Whole programs: the manual's, the hosts' and the one on ranks. Each fails by itself on a wrong answer."""

import os
import re
import shlex
import sys
import unittest
from pathlib import Path

from support import CARGO_TARGET, ROOT, WARNINGS, mpirun, new_folder, run

PYTHON = Path(sys.executable)
HOSTS = ROOT / "python/examples"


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
        # Each of the others goes on from the one before.
        serial = [block for block in blocks if block not in on_ranks]
        self.assertTrue(serial and on_ranks)
        run(PYTHON, "-c", "\n".join(serial), cwd=new_folder("manual"))
        for block in on_ranks:
            mpirun(2, PYTHON, "-c", block)


class Hosts(unittest.TestCase):
    def plot_with(self, script, *arguments):
        plot = new_folder("host") / "plot.png"
        output = run(PYTHON, HOSTS / script, *arguments, "--plot", plot)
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
