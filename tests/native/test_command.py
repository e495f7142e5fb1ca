"""The command `ukrylov`. The solutions that it writes are checked here, without the library."""

import csv
import gzip
import math
import os
import re
import unittest
from collections.abc import Sequence
from pathlib import Path

from support import Word, new_folder, prefix, run, valgrind

N = 60
Entries = list[tuple[int, int, complex]]
Columns = list[list[complex]]


def command() -> Path:
    return prefix() / "bin/ukrylov"


def ukrylov(*arguments: Word, succeeds: bool = True) -> str:
    return run(command(), *arguments, succeeds=succeeds)


def tridiagonal(upper: complex) -> Entries:
    rows = [[(i, i - 1, -1.0), (i, i, 2.05), (i, i + 1, upper)] for i in range(N)]
    return [(i, j, value) for row in rows for i, j, value in row if 0 <= j < N]


def mass_matrix(coupling: complex) -> Entries:
    return [(i, j, 1 + i / N if i == j else coupling) for i, j, _ in tridiagonal(0)]


def pencil(matrix: Entries, shift: complex, mass: Entries) -> Entries:
    return matrix + [(i, j, shift * value) for i, j, value in mass]


def waves(count: int) -> Columns:
    return [[math.sin(i * i + j) for i in range(N)] for j in range(count)]


def read_columns(path: Path) -> Columns:
    _, size, *lines = path.read_text().splitlines()
    rows = int(size.split()[0])
    values = [complex(*map(float, line.split())) for line in lines]
    return [values[start : start + rows] for start in range(0, len(values), rows)]


def relative_residual(
    matrix: Entries, shift: complex, b: Sequence[complex], x: Sequence[complex]
) -> float:
    residual = [b_i - shift * x_i for b_i, x_i in zip(b, x, strict=True)]
    for i, j, value in matrix:
        residual[i] -= value * x[j]
    return math.hypot(*map(abs, residual)) / math.hypot(*map(abs, b))


class WithFiles(unittest.TestCase):
    def setUp(self) -> None:
        self.folder = new_folder("mtx")
        self.output = self.folder / "x"

    def write(self, name: str, text: str) -> Path:
        path = self.folder / name
        path.write_bytes(
            gzip.compress(text.encode()) if name.endswith(".gz") else text.encode()
        )
        return path

    def write_matrix(self, name: str, matrix: Entries) -> Path:
        field = "complex" if any(value.imag for _, _, value in matrix) else "real"
        lines = [
            f"%%MatrixMarket matrix coordinate {field} general",
            f"{N} {N} {len(matrix)}",
        ]
        for i, j, value in matrix:
            lines.append(
                f"{i + 1} {j + 1} {value.real} {value.imag if field == 'complex' else ''}"
            )
        return self.write(name, "\n".join(lines) + "\n")

    def write_rhs(self, name: str, columns: Columns) -> Path:
        lines = [
            "%%MatrixMarket matrix array real general",
            f"{len(columns[0])} {len(columns)}",
        ]
        lines += [str(value.real) for column in columns for value in column]
        return self.write(name, "\n".join(lines) + "\n")


class GeneratedFiles(WithFiles):
    def check_sequence(
        self, uppers: list[complex], shifts: list[complex], columns: int
    ) -> None:
        for preconditioner in ("none", "auto"):
            with self.subTest(preconditioner):
                options = f"cycle_length=5 preconditioner={preconditioner}"
                self.check_with_options(uppers, shifts, columns, options)

    def check_with_options(
        self, uppers: list[complex], shifts: list[complex], columns: int, options: str
    ) -> None:
        arguments: list[Word] = ["--output", self.output, "--options", options]
        arguments += ["--shifts", ",".join(f"{s.real}{s.imag:+}i" for s in shifts)]
        families = []
        for step, upper in enumerate(uppers):
            b: Columns = [
                [math.sin(i * i + j + step) for i in range(N)] for j in range(columns)
            ]
            arguments += [self.write_matrix(f"a{step}.mtx.gz", tridiagonal(upper))]
            arguments += ["--rhs", self.write_rhs(f"b{step}.mtx", b)]
            families.append((tridiagonal(upper), b))
        self.assertIn("cycle 1:", ukrylov(*arguments))

        for step, (matrix, b) in enumerate(families):
            x = read_columns(self.folder / f"x-{step}.mtx")
            for s, (shift, column) in enumerate(zip(shifts, x, strict=True)):
                self.assertLessEqual(
                    relative_residual(matrix, shift, b[s % columns], column), 1e-8
                )
        history = list(
            csv.DictReader((self.folder / "x-history.csv").read_text().splitlines())
        )
        last = {
            (row["matrix"], row["system"]): float(row["residual_norm"])
            for row in history
        }
        self.assertEqual(len(last), len(uppers) * len(shifts))
        self.assertLess(max(last.values()), 1e-8 * math.sqrt(N))

    def test_real_sequence(self) -> None:
        self.check_sequence([-0.9, -0.91, -0.92], [0, 0.1], columns=2)
        self.assertIn("array real", (self.folder / "x-0.mtx").read_text())

    def test_complex_shifts_of_a_real_matrix_share_a_source(self) -> None:
        self.check_sequence([-0.9], [0.1j, 0.2 - 0.5j, 1], columns=1)

    def test_a_complex_matrix_late_in_the_sequence(self) -> None:
        self.check_sequence([-0.9, -0.9 + 0.1j], [0, 0.1], columns=2)

    def test_a_mass_matrix_for_each_matrix_with_every_source_and_shift(self) -> None:
        matrix, masses = tridiagonal(-0.9), [mass_matrix(0.1), mass_matrix(0.1j)]
        a, b, shifts = self.write_matrix("a.mtx", matrix), waves(2), [0, 0.5, 1]
        arguments: list[Word] = [a, a, "--sources", self.write_rhs("b.mtx", b)]
        for step, mass in enumerate(masses):
            arguments += ["--mass", self.write_matrix(f"m{step}.mtx", mass)]
        arguments += ["--output", self.output]
        listed = self.write("shifts.txt", "# " + "long " * 2000 + "\r\n0d0:1:3")
        arguments += ["--shifts", "[1d0 (2,3) 4 + i]", "--shifts", f"@{listed}"]
        valgrind(command(), arguments)
        for step, mass in enumerate(masses):
            x = read_columns(self.folder / f"x-{step}.mtx")
            pairs = [(source, shift) for source in b for shift in shifts]
            for (source, shift), column in zip(pairs, x, strict=True):
                shifted = pencil(matrix, shift, mass)
                self.assertLessEqual(
                    relative_residual(shifted, 0, source, column), 1e-8
                )

    def test_factorisations_are_counted_and_kept(self) -> None:
        a = self.write_matrix("a.mtx", tridiagonal(-0.9))
        mass = self.write_matrix("m.mtx", mass_matrix(0.1))
        for kind, expected in (("lu", ["1", "0", "1"]), ("none", ["0", "0", "0"])):
            options = ["--options", f"preconditioner={kind}"]
            output = ukrylov(a, a, "--mass", mass, "--shifts", "0.1", *options)
            self.assertEqual(re.findall(r"factorisations: (\d+)", output), expected)

    def test_projections_over_ranges_of_shifts(self) -> None:
        a = self.write_matrix("a.mtx", [(i, i, i + 1) for i in range(N)])
        mass = self.write_matrix("m.mtx", [(i, i, 2) for i in range(N)])
        b, left = waves(2), waves(3)
        arguments: list[Word] = [a, "--mass", mass, "--quiet"]
        arguments += ["--sources", self.write_rhs("b.mtx", b)]
        arguments += ["--project", self.write_rhs("left.mtx", left)]
        arguments += ["--shifts", "7,-2+1i:2+1i:3,0.01:1:3:log,-1i:-4i:3:log"]
        shifts = [7, -2 + 1j, 1j, 2 + 1j, 0.01, 0.1, 1, -1j, -2j, -4j]
        lines = re.findall(r"(?m)^\d+ .*", ukrylov(*arguments))
        ukrylov(*arguments, "--output", self.output)
        written = read_columns(self.folder / "x-0.mtx")

        pairs = [(j, shift) for j in range(len(b)) for shift in shifts]
        for (j, shift), line, column in zip(pairs, lines, written, strict=True):
            source, *parts = map(float, line.split())
            printed_shift, *printed = map(complex, parts[::2], parts[1::2])
            self.assertEqual(source, j)
            self.assertAlmostEqual(printed_shift, shift)
            for vector, *found in zip(left, printed, column, strict=True):
                exact = sum(vector[i] * b[j][i] / (i + 1 + 2 * shift) for i in range(N))
                self.assertLess(max(abs(value - exact) for value in found), 1e-6)

    def test_a_real_log_range_keeps_the_solver_real(self) -> None:
        matrix, b = tridiagonal(-0.9), waves(1)
        files = [self.write_matrix("a.mtx", matrix), self.write_rhs("b.mtx", b)]
        flags: list[Word] = ["--shifts", "-1e-4:-1e-2:3:log", "--output", self.output]
        ukrylov(files[0], "--rhs", files[1], *flags)
        self.assertIn("array real", (self.folder / "x-0.mtx").read_text())
        middle = read_columns(self.folder / "x-0.mtx")[1]
        self.assertLessEqual(relative_residual(matrix, -1e-3, b[0], middle), 1e-8)

    def test_unsolved_projections_fail(self) -> None:
        a = self.write_matrix("a.mtx", tridiagonal(-0.9))
        b = self.write_rhs("b.mtx", waves(1))
        options = ["--options", "max_matvecs=8 preconditioner=none"]
        output = ukrylov(a, "--sources", b, "--project", b, *options, succeeds=False)
        self.assertIn("NOT_CONVERGED", output)

    def test_a_short_budget_fails_but_writes_the_best_iterate(self) -> None:
        matrix = self.write_matrix("a.mtx", tridiagonal(-0.9))
        options = ["--options", "max_matvecs=8 preconditioner=none"]
        self.assertIn(
            "NOT_CONVERGED",
            ukrylov(matrix, *options, "--output", self.output, succeeds=False),
        )
        self.assertEqual(len(read_columns(self.folder / "x-0.mtx")[0]), N)

    def test_the_summary_line_and_the_exit_status_follow_rtol(self) -> None:
        matrix, b = tridiagonal(-0.9), waves(1)
        a, rhs = self.write_matrix("a.mtx", matrix), self.write_rhs("b.mtx", b)
        flags: list[Word] = [a, "--rhs", rhs, "--rtol", " 1D-9\r"]
        flags += ["--output", self.output, "--options"]
        for options, verdict, cause in (
            ("", "UKRYLOV_OK", ""),
            ("rtol=1e-2", "ABOVE_RTOL", "asks for less"),
            ("atol=100", "ABOVE_RTOL", "asks for less"),
            ("rtol=1e-30", "UKRYLOV_OK", "nevertheless within --rtol"),
            ("rtol=0 max_matvecs=500", "UKRYLOV_OK", "nevertheless within --rtol"),
            ("max_matvecs=3", "UKRYLOV_NOT_CONVERGED", "max_matvecs"),
        ):
            with self.subTest(options):
                solved = verdict == "UKRYLOV_OK"
                output = ukrylov(
                    *flags,
                    f"preconditioner=none {options}",
                    succeeds=solved,
                )
                self.assertIn(f"a.mtx: {verdict}, ", output)
                self.assertIn(cause, output)
                (x,) = read_columns(self.folder / "x-0.mtx")
                self.assertEqual(relative_residual(matrix, 0, b[0], x) <= 1e-9, solved)

    def test_a_failed_write_is_an_error(self) -> None:
        a = self.write_matrix("a.mtx", tridiagonal(-0.9))
        for name in ("x-0.mtx", "y-history.csv"):
            (self.folder / name).symlink_to("/dev/full")
            output = ukrylov(a, "--output", self.folder / name[0], succeeds=False)
            self.assertIn("could not be written", output)
            self.assertNotIn("UKRYLOV_OK", output)
        script = '"$0" "$1" --sources "$1" --project "$1" > /dev/full'
        output = run("sh", "-c", script, command(), a, succeeds=False)
        self.assertIn("standard output: the output could not be written", output)

    def test_shifts_can_come_from_a_pipe_but_a_matrix_cannot(self) -> None:
        a = self.write_matrix("a.mtx", tridiagonal(-0.9))
        script = 'echo 0.5 | "$0" "$1" --shifts @/dev/stdin'
        self.assertIn("UKRYLOV_OK", run("sh", "-c", script, command(), a))
        script = 'cat "$1" | "$0" /dev/stdin'
        output = run("sh", "-c", script, command(), a, succeeds=False)
        self.assertIn("it is a pipe", output)

    def test_a_shift_that_nearly_cancels_the_diagonal_is_not_rounded(self) -> None:
        a = self.write_matrix("a.mtx", [(i, i, 1000 + i) for i in range(N)])
        flags: list[Word] = ["--rhs", self.write_rhs("b.mtx", [[1] * N])]
        flags += ["--shifts", "-999.9999", "--output", self.output]
        for precision in ("full", "mixed"):
            options = f"precision={precision} preconditioner=none"
            ukrylov(a, *flags, "--options", options)
            (x,) = read_columns(self.folder / "x-0.mtx")
            self.assertAlmostEqual(x[0], 10000, delta=1e-3)

    def test_the_library_prints_only_when_verbose(self) -> None:
        matrix = self.write_matrix("a.mtx", tridiagonal(-1.0))
        self.assertNotIn("ukrylov: ", ukrylov(matrix))
        self.assertIn("ukrylov: ", ukrylov("--options", "verbose=1", matrix))

    def test_verbose_gives_each_choice_with_its_reason(self) -> None:
        matrix = self.write_matrix("a.mtx", tridiagonal(-1.0))
        for options, first in (
            (
                "",
                r"building a complete factor, because its estimated work is .* against",
            ),
            ("preconditioner=none", r"using no factor, because the options ask for it"),
        ):
            story = [
                first,
                r"solving 1 system with 1 source by .*, because \w+",
                r"cycle 1: \d+ matvecs?",
                r"solved 1 of 1 system in this round",
                r"seconds: analysis \S+ factorisation \S+ operator \S+ .*updates",
            ]
            with self.subTest(options):
                output = ukrylov("--options", f"verbose=1 {options}", matrix)
                self.assertRegex(output, "(?s)" + ".*ukrylov: ".join(story))

    def test_error_messages_name_the_mistake(self) -> None:
        matrix = self.write_matrix("a.mtx", tridiagonal(-0.9))
        short, wide = (
            self.write_rhs("short.mtx", [[1]]),
            self.write_rhs("wide.mtx", [[1] * N] * 3),
        )
        array = self.folder / "b.npy"
        array.write_bytes(b"\x93NUMPY\x01\x00")
        cases: dict[str, list[Word]] = {
            "usage": [],
            "absent.mtx": [matrix, "absent.mtx"],
            "letter.txt": [self.write("letter.txt", "Dear reader\n")],
            "not square": [wide],
            "unknown flag": [matrix, "--shift", "1"],
            "no value": [matrix, "--shifts"],
            "absent-mass.mtx": [matrix, "--mass", "absent-mass.mtx"],
            "wide.mtx: the matrix is not square": [matrix, "--mass", wide],
            "short.mtx: its number of rows": [matrix, "--mass", short],
            "--mass: give it once": [matrix, "--mass", matrix, "--mass", matrix],
            "place of --rhs": [matrix, "--rhs", wide, "--sources", wide],
            "needs --sources": [matrix, "--project", wide],
            "its number of rows": [matrix, "--sources", wide, "--project", short],
            "needs a number": [matrix, "--rtol", "small"],
            "`1,5e-8` is not": [matrix, "--rtol", "1,5e-8"],
            "`nan` is not": [matrix, "--rtol", "nan"],
            "b.npy:1: this is a NumPy .npy file": [matrix, "--rhs", array],
            "number of rows": [matrix, "--rhs", short],
            "one for each shift": [matrix, "--rhs", wide, "--shifts", "0,1"],
            "once for each matrix": [matrix, "--rhs", wide, "--rhs", wide],
            "recycle_dim": [matrix, "--options", "recycle_dimm=3"],
            "absent/x-history.csv": [matrix, "--output", "absent/x"],
        }
        for expected, arguments in cases.items():
            with self.subTest(expected):
                self.assertIn(expected, ukrylov(*arguments, succeeds=False))


@unittest.skipUnless(
    os.environ.get("UKRYLOV_TEST_DATA"), "UKRYLOV_TEST_DATA is not set"
)
class PublicFiles(unittest.TestCase):
    def setUp(self) -> None:
        self.data = Path(os.environ["UKRYLOV_TEST_DATA"]).resolve()

    def check_recycling_saves_matvecs(self, families: int, *arguments: Word) -> None:
        ukrylov("--options", "threads=2", *arguments)
        # A factor or the polynomial would hide the savings from recycling.
        plain = "preconditioner=none polynomial_degree=1"
        output = ukrylov("--options", plain, *arguments)
        counts = [int(count) for count in re.findall(r"OK, (\d+) matvecs", output)]
        self.assertEqual(len(counts), families)
        self.assertLess(max(counts[1:]), counts[0])

    def test_qcd_drift(self) -> None:
        files = [self.data / f"qcd-drift-{step}.mtx.gz" for step in range(5)]
        self.check_recycling_saves_matvecs(
            5, "--shifts", "-0.55,-0.54,-0.53,-0.5", *files
        )

    def test_every_public_matrix(self) -> None:
        files = sorted(self.data.glob("public/*.mtx*"))
        self.assertTrue(files)
        for file in files:
            with self.subTest(file.name):
                self.assertIn("OK, ", ukrylov(file))

    def test_crack(self) -> None:
        arguments: list[Word] = []
        for step in range(10):
            arguments += [self.data / f"crack-{step}.mtx.gz"]
            arguments += ["--rhs", self.data / f"crack-{step}-b.mtx.gz"]
        self.check_recycling_saves_matvecs(10, *arguments)
