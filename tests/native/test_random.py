"""Random problems through the C++ header and the Fortran module.

UKRYLOV_TEST_PROBLEMS sets their number and UKRYLOV_TEST_SEED the first seed.
"""

import os
import re
import unittest

from support import HERE, build, new_folder, run

PROBLEMS = int(os.environ.get("UKRYLOV_TEST_PROBLEMS", "300"))
FIRST_SEED = int(os.environ.get("UKRYLOV_TEST_SEED", "1"))
# A short run spends most of its time compiling, and a long run in the dense reference.
OPTIMISATION = "-O0" if PROBLEMS < 5000 else "-O2"


class Random(unittest.TestCase):
    def check(self, source: str, *flags: str) -> None:
        program = build(HERE / source, OPTIMISATION, "-g0", *flags)
        try:
            output = run(
                program, str(FIRST_SEED), str(PROBLEMS), cwd=new_folder("random")
            )
        except AssertionError as error:
            # The program prints each seed as it begins, so only the last one matters.
            summary = re.sub(r"(?m)^seed \d+\n(?=seed )", "", str(error))
            raise AssertionError(summary) from None
        summary = output.splitlines()[-1]
        print(f"{source}: {summary}")
        problems, solves, successes = map(int, re.findall(r"\d+", summary))
        self.assertEqual(problems, PROBLEMS)
        self.assertGreaterEqual(solves, problems)
        # One solve in six has a budget that may be too small.
        self.assertGreaterEqual(successes, 0.9 * solves)

    def test_random_problems_in_cpp(self) -> None:
        self.check("random_problems.cpp")

    def test_random_problems_in_fortran(self) -> None:
        # gfortran 12 warns falsely about the matmul that its front end inlines.
        flags = ["-cpp", "-ffree-line-length-none", "-fno-frontend-optimize"]
        self.check("random_problems.f90", *flags)
