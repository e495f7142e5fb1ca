"""Functions of a matrix through the C++ header and the Fortran module, against exact results."""

import unittest

from support import HERE, build, mpirun


class Functions(unittest.TestCase):
    def check(self, source: str) -> None:
        program = build(HERE / source, "-O0")
        for ranks in (1, 2):
            with self.subTest(ranks=ranks):
                mpirun(ranks, program)

    def test_functions_in_cpp(self) -> None:
        self.check("wrapper_functions.cpp")

    def test_functions_in_fortran(self) -> None:
        self.check("module_functions.f90")
