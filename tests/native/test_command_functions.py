"""The command's functions of a matrix, on dense matrices whose eigenvectors are known."""

import cmath
import csv
import math
import re
import sys
from collections.abc import Callable, Sequence

from support import Word, valgrind
from test_command import (
    Entries,
    N,
    WithFiles,
    command,
    read_columns,
    ukrylov,
    waves,
)
from test_command_random import Vector, dot, norm

Scalar = Callable[[float], float]

POSITIVE = [0.01 * 800 ** (k / (N - 1)) for k in range(N)]
INDEFINITE = [value * (-1) ** k for k, value in enumerate(POSITIVE)]
FUNCTIONS: dict[str, tuple[Scalar, list[float]]] = {
    "power:-0.5": (lambda x: x**-0.5, POSITIVE),
    "power:1.25d0": (lambda x: x**1.25, POSITIVE),
    "sign": (lambda x: math.copysign(1, x), INDEFINITE),
    "log": (math.log, POSITIVE),
    "exp:-0.1": (lambda x: math.exp(-0.1 * x), INDEFINITE),
}


class Pencil:
    """A = W^H diag(eigenvalues) W and M = W^H W. So W f(M^-1 A) b = f(eigenvalues) W b, and |W y| is the M-norm of y.

    W is a sine transform, whose columns `twist` makes complex. It is unitary unless `coupling` mixes them.
    """

    def __init__(
        self, eigenvalues: list[float], twist: float = 0, coupling: float = 0
    ) -> None:
        def mode(k: int, i: int) -> complex:
            sine = math.sin(math.pi * (k + 1) * (i + 1) / (N + 1))
            return math.sqrt(2 / (N + 1)) * sine * cmath.exp(1j * twist * i * i)

        self.eigenvalues = eigenvalues
        self.w = [
            [mode(k, i) + coupling * mode(k, i + 1) for i in range(N)] for k in range(N)
        ]

    def entries(self, diagonal: Sequence[float]) -> Entries:
        columns = list(zip(*self.w, strict=True))
        found: Entries = []
        for i, column in enumerate(columns):
            left = [d * w.conjugate() for d, w in zip(diagonal, column, strict=True)]
            found.append((i, i, dot(left, column).real))
            for j in range(i):
                value = dot(left, columns[j])
                found += [(i, j, value), (j, i, value.conjugate())]
        return found

    def error(self, name: str, b: Vector, y: Vector) -> float:
        f, _ = FUNCTIONS[name]
        source = [dot(row, b) for row in self.w]
        exact = [f(x) * part for x, part in zip(self.eigenvalues, source, strict=True)]
        scale = max(norm(exact), norm(source) if name.startswith("exp") else 0)
        pairs = zip(self.w, exact, strict=True)
        return norm(dot(row, y) - part for row, part in pairs) / scale


class Functions(WithFiles):
    def setUp(self) -> None:
        super().setUp()
        self.b = waves(3)
        self.rhs = self.write_rhs("b.mtx", self.b)

    def arguments(self, name: str, pencil: Pencil) -> list[Word]:
        a = self.write_matrix("a.mtx", pencil.entries(pencil.eigenvalues))
        return [a, "--function", name, "--rhs", self.rhs, "--output", self.output]

    def errors(self, name: str, pencil: Pencil, matrix: int = 0) -> list[float]:
        y = read_columns(self.folder / f"x-{matrix}.mtx")
        return [pencil.error(name, *pair) for pair in zip(self.b, y, strict=True)]

    def check_estimates(self, output: str, errors: list[float]) -> list[float]:
        """Each source has a line with an estimate, printed with three digits, that must be at least its error."""
        lines = re.findall(r"(?m)^(\d+) (\S+)$", output)
        self.assertEqual([int(line[0]) for line in lines], list(range(len(errors))))
        estimates = [float(line[1]) for line in lines]
        # The file holds rounded entries, so the reference itself is uncertain by this much.
        uncertainty = sys.float_info.epsilon * POSITIVE[-1] / POSITIVE[0]
        for error, estimate in zip(errors, estimates, strict=True):
            self.assertLessEqual(error, 1.005 * estimate + uncertainty)
        self.assertIn(f"worst estimated error {max(estimates):.2e}, ", output)
        return estimates

    def check_success(self, name: str, pencil: Pencil, *flags: Word) -> str:
        output = ukrylov(*self.arguments(name, pencil), *flags)
        self.assertIn("a.mtx: UKRYLOV_OK, ", output)
        estimates = self.check_estimates(output, self.errors(name, pencil))
        self.assertLessEqual(max(estimates), 1e-8)
        return output

    def test_each_function_of_a_real_and_a_complex_matrix(self) -> None:
        for name, (_, eigenvalues) in FUNCTIONS.items():
            for twist, field in ((0, "real"), (0.3, "complex")):
                with self.subTest(name, field=field):
                    self.check_success(name, Pencil(eigenvalues, twist))
                    written = (self.folder / "x-0.mtx").read_text()
                    self.assertIn(f"array {field}", written)

    def test_each_function_with_a_mass_matrix(self) -> None:
        for name, (_, eigenvalues) in FUNCTIONS.items():
            with self.subTest(name):
                pencil = Pencil(eigenvalues, coupling=0.6)
                mass = self.write_matrix("m.mtx", pencil.entries([1] * N))
                self.check_success(name, pencil, "--mass", mass)

    def test_bounds_on_the_spectrum(self) -> None:
        for name, bounds in (
            ("power:-0.5", "0.01,8"),
            ("sign", "[1d-2; 8]"),
            ("log", "0,0"),
            ("exp:-0.1", "-8 8"),
        ):
            with self.subTest(name):
                pencil = Pencil(FUNCTIONS[name][1])
                self.check_success(name, pencil, "--spectrum", bounds)

    def test_options_reach_the_solver(self) -> None:
        for options, has_factors in (
            ("preconditioner=lu", True),
            ("preconditioner=none precision=mixed", False),
        ):
            with self.subTest(options):
                output = self.check_success(
                    "log", Pencil(POSITIVE), "--options", options
                )
                self.assertEqual("factorisations: 0" not in output, has_factors)

    def test_a_sequence_and_its_history(self) -> None:
        name, pencils = "power:-0.5", [Pencil(POSITIVE), Pencil(POSITIVE[::-1])]
        arguments: list[Word] = ["--function", name, "--sources", self.rhs]
        arguments += ["--spectrum", "0.01,8", "--output", self.output]
        for step, pencil in enumerate(pencils):
            entries = pencil.entries(pencil.eigenvalues)
            arguments.append(self.write_matrix(f"a{step}.mtx", entries))
        self.assertIn("largest error bound", valgrind(command(), arguments))

        lines = (self.folder / "x-history.csv").read_text().splitlines()
        last = {
            (row["matrix"], row["source"]): float(row["error_bound"])
            for row in csv.DictReader(lines)
        }
        self.assertEqual(len(last), len(pencils) * len(self.b))
        # The norm of the inverse square root is 10.
        self.assertLess(max(last.values()), 1e-8 * 10 * max(map(norm, self.b)))
        for step, pencil in enumerate(pencils):
            self.assertLessEqual(max(self.errors(name, pencil, step)), 1e-8)

    def test_the_default_source_is_one_random_column(self) -> None:
        a = self.write_matrix("a.mtx", [(i, i, 4) for i in range(N)])
        ukrylov(a, "--output", self.output)
        (x,) = read_columns(self.folder / "x-0.mtx")
        ukrylov(a, "--output", self.output, "--function", "power:-0.5")
        (y,) = read_columns(self.folder / "x-0.mtx")
        difference = norm(p - 2 * q for p, q in zip(y, x, strict=True))
        self.assertLessEqual(difference, 2e-8 * norm(y))

    def test_the_summary_line_and_the_exit_status_agree(self) -> None:
        name, pencil = "power:-0.5", Pencil(POSITIVE)
        arguments = self.arguments(name, pencil)
        for rtol, options, verdict, cause in (
            (1e-11, "", "UKRYLOV_OK", ""),
            (1e-8, "rtol=1e-2", "ABOVE_RTOL", "asks for less"),
            (1e-8, "atol=0.1", "ABOVE_RTOL", "asks for less"),
            (1e-18, "", "UKRYLOV_STAGNATED", "out of reach"),
            (1e-8, "rtol=1e-18", "UKRYLOV_STAGNATED", "out of reach"),
            (1e-8, "max_matvecs=30", "UKRYLOV_NOT_CONVERGED", "max_matvecs"),
        ):
            with self.subTest(options, rtol=rtol):
                flags = ["--rtol", str(rtol)]
                flags += ["--options", f"preconditioner=none {options}"]
                solved = verdict == "UKRYLOV_OK"
                output = ukrylov(*arguments, *flags, succeeds=solved)
                self.assertIn(f"a.mtx: {verdict}, ", output)
                self.assertIn(cause, output)
                estimates = self.check_estimates(output, self.errors(name, pencil))
                if solved:
                    self.assertLessEqual(max(estimates), rtol)

    def test_an_unsuitable_matrix_is_reported_and_leaves_no_result(self) -> None:
        def diagonal(values: Sequence[float]) -> Entries:
            return [(i, i, value) for i, value in enumerate(values)]

        positive, indefinite = diagonal(POSITIVE), diagonal(INDEFINITE)
        mass = self.write_matrix("m.mtx", indefinite)
        cases: dict[str, tuple[Entries, list[Word]]] = {
            "not Hermitian": ([*positive, (0, 1, 0.5)], ["log"]),
            "negative eigenvalue": (indefinite, ["power:0.5"]),
            "singular": (diagonal([0, *INDEFINITE[1:]]), ["sign"]),
            "overflows": (positive, ["exp:1000"]),
            "are wrong": (positive, ["log", "--spectrum", "1,8"]),
            "positive lower bound": (positive, ["sign", "--spectrum", "-8,8"]),
            "positive definite": (positive, ["log", "--mass", mass]),
            "between -2 and 2": (positive, ["power:3"]),
        }
        for cause, (matrix, flags) in cases.items():
            with self.subTest(cause):
                a = self.write_matrix("a.mtx", matrix)
                output = ukrylov(
                    a, "--output", self.output, "--function", *flags, succeeds=False
                )
                self.assertRegex(output, rf"a\.mtx: UKRYLOV_\w+: .*{cause}")
                self.assertNotIn("UKRYLOV_OK", output)
                self.assertFalse((self.folder / "x-0.mtx").exists())

    def test_error_messages_name_the_mistake(self) -> None:
        a = self.write_matrix("a.mtx", [(i, i, 1) for i in range(N)])
        cases: list[tuple[list[Word], str]] = [
            (["log", "--shifts", "0"], "--shifts: it cannot go with --function"),
            (["log", "--project", a], "--project: it cannot go with --function"),
            (["log", "--spectrum", "8,1"], "reversed"),
            (["log", "--spectrum", "1,inf"], "--spectrum: `inf` is not finite"),
            (["log", "--spectrum", "0,5 1,5"], "mixes commas"),
        ]
        for name in ("", "sqrt", "power", "exp", "log:2", "signs", "signlog"):
            cases.append(([name], f"--function: `{name}` is not one of"))
        for number in ("", "-1/2", "0,5", "nan", "1i"):
            cases.append(([f"power:{number}"], f"`{number}` is not a finite one"))
        for bounds in ("1", "1,2,3", "1,2i"):
            cases.append((["log", "--spectrum", bounds], "two real numbers"))
        for flags, message in cases:
            with self.subTest(flags):
                self.assertIn(message, ukrylov(a, "--function", *flags, succeeds=False))
        output = ukrylov(a, "--spectrum", "1,2", succeeds=False)
        self.assertIn("--spectrum: it needs --function", output)
