"""Random problems through the command. Every success is checked against the files as they were written.

UKRYLOV_TEST_PROBLEMS sets the number of problems, and UKRYLOV_TEST_SEED the first seed.
"""

import math
import os
import re
import shlex
import subprocess
import sys
import tempfile
import unittest
from collections.abc import Iterable, Sequence
from pathlib import Path

from command_problems import Family, Matrix, Problem, write_problem
from support import HANG_SECONDS, scratch
from test_command import command, read_columns

PROBLEMS = int(os.environ.get("UKRYLOV_TEST_PROBLEMS", "300"))
FIRST_SEED = int(os.environ.get("UKRYLOV_TEST_SEED", "0"))
# Two evaluations of a residual may differ by this fraction of the size of its terms.
ROUNDING = 8 * sys.float_info.epsilon

Vector = Sequence[complex]


def norm(values: Iterable[complex]) -> float:
    return math.hypot(*map(abs, values))


def dot(left: Vector, right: Vector) -> complex:
    return sum(p * q for p, q in zip(left, right, strict=True))


def column(matrix: Matrix, j: int) -> Vector:
    return [row[j] for row in matrix]


def dense_solve(matrix: Sequence[Vector], b: Vector) -> Vector:
    """Gaussian elimination with partial pivoting."""
    n, rows = len(b), [[*row, b_i] for row, b_i in zip(matrix, b, strict=True)]
    for k in range(n):
        best = max((abs(rows[i][k]), i) for i in range(k, n))[1]
        rows[k], rows[best] = rows[best], rows[k]
        for i in range(k + 1, n):
            factor = rows[i][k] / rows[k][k]
            rows[i] = [p - factor * q for p, q in zip(rows[i], rows[k], strict=True)]
    x: list[complex] = []
    for k in reversed(range(n)):
        x.insert(0, (rows[k][n] - dot(rows[k][k + 1 : n], x)) / rows[k][k])
    return x


class System:
    def __init__(self, family: Family, source: int, shift: complex) -> None:
        indices = range(len(family.a))
        mass = family.mass or [[complex(i == j) for j in indices] for i in indices]
        matrices = (
            [family.a, family.damping, mass] if family.damping else [family.a, mass]
        )
        terms = [
            [
                [shift**power * matrix[i][j] for power, matrix in enumerate(matrices)]
                for j in indices
            ]
            for i in indices
        ]
        self.matrix = [[sum(entry) for entry in row] for row in terms]
        self.sizes = [[sum(map(abs, entry)) for entry in row] for row in terms]
        self.b = column(family.b, source)

    def residual(self, x: Vector) -> float:
        return norm(
            b_i - dot(row, x) for row, b_i in zip(self.matrix, self.b, strict=True)
        )

    def rounding(self, x: Vector) -> float:
        sizes = [abs(x_i) for x_i in x]
        return ROUNDING * norm(dot(row, sizes) for row in self.sizes)


class RandomProblems(unittest.TestCase):
    def check_solutions(
        self,
        systems: list[System],
        result: list[list[complex]],
        rtol: float,
        solved: bool,
    ) -> None:
        may_miss = False
        for system, x in zip(systems, result, strict=True):
            residual, tolerance = system.residual(x), rtol * norm(system.b)
            if solved:
                self.assertLessEqual(residual, tolerance + system.rounding(x))
            may_miss |= residual + system.rounding(x) > tolerance
        self.assertTrue(solved or may_miss, "a solution was reported as a failure")

    def check_projections(
        self, system: System, left: Matrix, found: Vector, rtol: float
    ) -> None:
        """If the row y times the matrix is l^H, the error of l^H x is y times the residual."""
        transpose = [column(system.matrix, j) for j in range(len(left))]
        self.assertEqual(len(found), len(left[0]))
        for p, value in enumerate(found):
            try:
                x = dense_solve(system.matrix, system.b)
                y = dense_solve(transpose, [l_i.conjugate() for l_i in column(left, p)])
            except ZeroDivisionError:
                return  # A singular system has no unique projection.
            residual = rtol * norm(system.b) + system.rounding(x)
            self.assertLessEqual(abs(value - dot(y, system.b)), norm(y) * residual)

    def check_run(self, problem: Problem, folder: Path) -> list[bool]:
        """Returns whether each family was solved."""
        ending = subprocess.run(
            [command(), *problem.arguments],
            cwd=folder,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            timeout=HANG_SECONDS,
        )
        printed = ending.stdout + ending.stderr
        verdicts = re.findall(r"(?m)^a\d\.mtx: (\w+),", ending.stdout)
        self.assertEqual(len(verdicts), len(problem.families), printed)
        successes = [verdict == "UKRYLOV_OK" for verdict in verdicts]
        self.assertEqual(ending.returncode, 0 if all(successes) else 1, printed)
        for k, family in enumerate(problem.families):
            systems = [System(family, *system) for system in problem.systems]
            result = read_columns(folder / f"x-{k}.mtx")
            if family.left is None:
                self.check_solutions(systems, result, problem.rtol, successes[k])
            elif successes[k]:
                for system, found in zip(systems, result, strict=True):
                    self.check_projections(system, family.left, found, problem.rtol)
        return successes

    def test_random_problems(self) -> None:
        successes: list[bool] = []
        for seed in range(FIRST_SEED, FIRST_SEED + PROBLEMS):
            with tempfile.TemporaryDirectory(dir=scratch()) as name:
                problem = write_problem(seed, Path(name))
                with self.subTest(shlex.join(problem.arguments), seed=seed):
                    successes += self.check_run(problem, Path(name))
        solves, solved = len(successes), sum(successes)
        print(f"command: {PROBLEMS} problems, {solves} solves, {solved} successes")
        # A small sample may contain only hard problems, as when one seed is run alone.
        if PROBLEMS >= 50:
            self.assertGreater(solved, 0.75 * solves)
