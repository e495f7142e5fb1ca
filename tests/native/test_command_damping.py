"""The command's damping matrix, and its frequencies in hertz."""

import math
import re
from itertools import product

from support import Word, valgrind
from test_command import (
    Entries,
    N,
    WithFiles,
    command,
    mass_matrix,
    pencil,
    read_columns,
    relative_residual,
    tridiagonal,
    ukrylov,
    waves,
)

STIFFNESS, MASS = tridiagonal(-1.0), mass_matrix(0.1)
DAMPERS: Entries = [(0, 0, 0.5), (N // 2, N // 2, 0.25), (N // 2, 0, -0.125)]


def quadratic(shift: complex, damping: Entries) -> Entries:
    return pencil(pencil(STIFFNESS, shift, damping), shift * shift, MASS)


class Damping(WithFiles):
    def setUp(self) -> None:
        super().setUp()
        (self.b,) = waves(1)
        self.a = self.write_matrix("a.mtx", STIFFNESS)
        self.d = self.write_matrix("d.mtx", DAMPERS)
        self.flags: list[Word] = [self.a, "--mass", self.write_matrix("m.mtx", MASS)]
        self.flags += ["--rhs", self.write_rhs("b.mtx", [self.b])]
        self.flags += ["--output", self.output]

    def residuals(
        self, matrices: list[Entries], field: str, step: int = 0
    ) -> list[float]:
        """The residuals of the written solutions, which must be real or complex as `field` says."""
        path = self.folder / f"x-{step}.mtx"
        self.assertIn(f"array {field}", path.read_text())
        pairs = zip(matrices, read_columns(path), strict=True)
        return [relative_residual(matrix, 0, self.b, x) for matrix, x in pairs]

    def test_a_damping_matrix_for_each_matrix(self) -> None:
        other = [(i, j, (1 + 1j) * value) for i, j, value in DAMPERS]
        flags: list[Word] = ["--frequencies", "9", "--frequencies", "-0.02:0.04:4"]
        flags += ["--damping", self.d, "--damping", self.write_matrix("e.mtx", other)]
        valgrind(
            command(), [*self.flags, self.a, *flags, "--options", "preconditioner=lu"]
        )
        for step, damping in enumerate([DAMPERS, other]):
            matrices = [
                quadratic(2j * math.pi * f, damping) for f in (-0.02, 0, 0.02, 0.04)
            ]
            self.assertLessEqual(max(self.residuals(matrices, "complex", step)), 1e-8)

    def test_real_shifts_stay_real_and_the_printed_residual_is_the_quadratic_one(
        self,
    ) -> None:
        flags: list[Word] = ["--damping", self.d, "--shifts", "0.5,2", "--rtol", "1e-3"]
        output = ukrylov(*self.flags, *flags, "--options", "preconditioner=none")
        worst = max(self.residuals([quadratic(s, DAMPERS) for s in (0.5, 2)], "real"))
        self.assertLessEqual(worst, 1e-3)
        self.assertIn(f"worst residual {worst:.2e}", output)

    def test_frequencies_without_damping_are_real_shifts(self) -> None:
        ukrylov(
            *self.flags, "--frequencies", f"@{self.write('f.txt', '0.01:0.04:3:log')}"
        )
        matrices = [quadratic(2j * math.pi * f, []) for f in (0.01, 0.02, 0.04)]
        self.assertLessEqual(max(self.residuals(matrices, "real")), 1e-8)

    def test_a_damped_sweep_is_complex_even_at_zero_hertz(self) -> None:
        ukrylov(*self.flags, "--damping", self.d, "--frequencies", "0")
        self.assertLessEqual(max(self.residuals([STIFFNESS], "complex")), 1e-8)

    def test_printed_projections_give_the_frequency(self) -> None:
        a = self.write_matrix("k.mtx", [(i, i, i + 1) for i in range(N)])
        d = self.write_matrix("c.mtx", [(i, i, 0.5) for i in range(N)])
        b = waves(2)
        flags: list[Word] = ["--sources", self.write_rhs("s.mtx", b), "--damping", d]
        flags += ["--project", self.folder / "b.mtx", "--frequencies", "0.1,0.7,3"]
        output = ukrylov(a, *flags)
        self.assertIn("# source frequency_hz, then", output)
        lines = re.findall(r"(?m)^\d+ .*", output)
        for (j, hertz), line in zip(
            product(range(2), (0.1, 0.7, 3)), lines, strict=True
        ):
            source, frequency, real, imaginary = map(float, line.split())
            self.assertEqual((source, frequency), (j, hertz))
            shift = 2j * math.pi * hertz
            exact = sum(
                self.b[i] * b[j][i] / (i + 1 + 0.5 * shift + shift**2) for i in range(N)
            )
            self.assertLess(abs(complex(real, imaginary) - exact), 1e-6)

    def test_error_messages_name_the_mistake(self) -> None:
        wide, short = (
            self.write_rhs("wide.mtx", waves(3)),
            self.write_rhs("short.mtx", [[1]]),
        )
        cases: dict[str, list[Word]] = {
            "place of --shifts": ["--shifts", "1", "--frequencies", "1"],
            "--frequencies: 2+3i is not real": ["--frequencies", "1,2+3i"],
            "--frequencies: `inf` is not finite": ["--frequencies", "inf"],
            "--frequencies: 1e+200 is too large": ["--frequencies", "1e200"],
            "--frequencies: it cannot go with --function": [
                "--frequencies",
                "1",
                "--function",
                "log",
            ],
            "--damping: it cannot go with --function": [
                "--damping",
                self.d,
                "--function",
                "log",
            ],
            "--damping: give it once": ["--damping", self.d] * 2,
            "wide.mtx: the matrix is not square": ["--damping", wide],
            "short.mtx: its number of rows": ["--damping", short],
            "each shift or frequency": ["--frequencies", "1,2", "--rhs", wide],
            "UKRYLOV_INVALID_STATE": ["--damping", self.d, "--options", "method=cg"],
        }
        for expected, arguments in cases.items():
            with self.subTest(expected):
                self.assertIn(expected, ukrylov(self.a, *arguments, succeeds=False))
