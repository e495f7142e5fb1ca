"""The Fortran module takes any section of an array, and reports a copy that it cannot allocate."""

import unittest

from support import HERE, build, mpirun, run


class Sections(unittest.TestCase):
    def test_fortran_sections(self) -> None:
        self.assertEqual(run(build(HERE / "sections.f90", "-O0")), "")

    def test_fortran_module_when_one_rank_cannot_allocate(self) -> None:
        mpirun(2, build(HERE / "module_ranks.f90", "-O0", "-Wl,--wrap=malloc"))
