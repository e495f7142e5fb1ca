"""The command's lists of shifts, as people type them and as other programs write them."""

import re
import unittest
from collections.abc import Sequence

from support import new_folder
from test_command import ukrylov


class Lists(unittest.TestCase):
    def setUp(self) -> None:
        self.folder = new_folder("lists")
        self.one = self.folder / "one.mtx"
        self.one.write_text("%%MatrixMarket matrix array real general\n1 1\n1\n")

    def in_file(self, content: str | bytes) -> str:
        path = self.folder / "shifts.txt"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return f"@{path}"

    def read(self, argument: str) -> list[complex]:
        """The shifts that the command prints, each checked against its solution."""
        files = [self.one, "--sources", self.one, "--project", self.one]
        output = ukrylov(*map(str, files), "--quiet", "--shifts", argument)
        shifts = []
        for line in re.findall(r"(?m)^0 (.*)", output):
            parts = [float(word) for word in line.split()]
            shift, x = map(complex, parts[::2], parts[1::2])
            self.assertAlmostEqual((1 + shift) * x, 1)
            shifts.append(shift)
        return shifts

    def assert_refused(self, argument: str, message: str) -> None:
        self.assertIn(message, ukrylov(self.one, "--shifts", argument, succeeds=False))

    def test_arguments_are_read(self) -> None:
        cases: dict[str, Sequence[complex]] = {
            "1+2j,3-4J,5I,-6i": [1 + 2j, 3 - 4j, 5j, -6j],
            "1d-3,1.1D+2-3d-1i": [1e-3, 110 - 0.3j],
            "0.1234567890123456789,0x1.dp1": [0.1234567890123456789, 3.625],
            "1 2\t3\r\n4\n": [1, 2, 3, 4],
            " 1 ,2, 3 \r": [1, 2, 3],
            "1, 2 3; 4": [1, 2, 3, 4],
            "1 -2 +3 4i": [1, -2, 3, 4j],
            "1 -2+3i -4i": [1, -2 + 3j, -4j],
            "1\n-2i": [1, -2j],
            "1 + 2i 3- 4i": [1 + 2j, 3 - 4j],
            "i,-i,1+i,1 - j,2*i,1.0 + 2.0im": [1j, -1j, 1 + 1j, 1 - 1j, 2j, 1 + 2j],
            "[0.5, (1+2j), (3 -4j)]": [0.5, 1 + 2j, 3 - 4j],
            "[1;2+3i]": [1, 2 + 3j],
            "  (1.0,2.0)   ( 3.0, -4.0 )": [1 + 2j, 3 - 4j],
            "\N{MINUS SIGN}2e\N{MINUS SIGN}1": [-0.2],
            "0: 1d0: 3 2j:4j:2e0": [0, 0.5, 1, 2j, 4j],
        }
        for argument, shifts in cases.items():
            with self.subTest(argument):
                self.assertEqual(self.read(argument), shifts)

    def test_a_log_range_may_be_wider_than_the_largest_number(self) -> None:
        for argument in ("1e100:1e-300:5:log", "1e-300:1e100:5:log"):
            exponents = (-300, -200, -100, 0, 100)
            shifts = sorted(self.read(argument), key=abs)
            for shift, exponent in zip(shifts, exponents, strict=True):
                self.assertAlmostEqual(shift / 10.0**exponent, 1, places=13)

    def test_malformed_or_ambiguous_arguments_are_refused(self) -> None:
        for argument, message in {
            "0 1 +2i": "`1 +2i` could be one number or two",
            "1 -2i:-4i:3": "could be one number or two",
            "0.5 i": "could be one number or two",
            "(0.1, 0.2)": "one complex number or two real ones",
            "0,5 1,5": "mixes commas with other separators",
            "0,5;1,5": "mixes commas with other separators",
            "1.0,2.0\n3.0,4.0": "mixes commas with other separators",
            "1,,2": "a separator with no number",
            "1,": "a separator with no number",
            " ": "--shifts: the list has no numbers",
            "1,1+2,3": "--shifts: `1+2` is not a number",
            "1 - 2": "`-` is not a number",
            "1.5+200": "`1.5+200` is not a number",
            "1.5.2": "`1.5.2` is not a number",
            "1d": "`1d` is not a number",
            "0:1": "`0:1` is not a number",
            "0:1:3:lin": "`0:1:3:lin` is not a number",
            "0:0.1:1": "`0:0.1:1` is read as FIRST:LAST:COUNT",
            "0:1:2.5": "COUNT must be a whole number",
            "0:1:" + "9" * 30: "COUNT must be a whole number",
            "0:1:3:log": "cannot reach or cross zero",
            "-1:1:3:log": "cannot reach or cross zero",
            "1+2i:-3-6i:3:log": "cannot reach or cross zero",
            "1 inf": "`inf` is not finite",
            "0:1d999:3": "is not finite",
            "-1e308:1e308:3": "too wide",
            "@": "the name of a file must follow",
            "@absent.txt": "absent.txt: No such file",
            f"@{self.folder}": "Is a directory",
        }.items():
            with self.subTest(argument):
                self.assert_refused(argument, message)

    def test_files_are_read(self) -> None:
        for writer, content in {
            "NumPy": "# shifts\n (1.50e+00+0.00e+00j)\n (2.50e-01-1.00e+00j)\n",
            "older NumPy": " (1.50e+00+0.00e+00j)\n (2.50e-01+-1.00e+00j)\n",
            "MATLAB's disp": "   1.5000 + 0.0000i\n   0.2500 - 1.0000i\n\n",
            "Fortran": "   1.5000000000000000     \n   (0.25D+00,  -1.0000000E+000)\n",
            "printf": "1.5 +0i\n0.25 -1i\n",
            "Mathematica": "1.5\n0.25 - 1. I",
            "a spreadsheet": '\ufeff1.5,,\r\n,,\r\n"0.25-i",,\r\n',
            "a person": "% shifts\r\t1.5\xa0 # first\r\r0.25\N{MINUS SIGN}1j;",
        }.items():
            with self.subTest(writer):
                self.assertEqual(self.read(self.in_file(content)), [1.5, 0.25 - 1j])
        many = [k / 7 for k in range(1000)]
        content = "".join(f"{shift}\n" for shift in many) + "0:1:3"
        self.assertEqual(self.read(self.in_file(content)), [*many, 0, 0.5, 1])

    def test_malformed_or_ambiguous_lines_are_refused_with_their_number(self) -> None:
        for line, cause in {
            "0,5": "has a decimal comma or several columns",
            ",5": "has a decimal comma or several columns",
            "1.0,2.0": "has a decimal comma or several columns",
            "1.0 -2.0": "has several columns",
            "1.0\t2.0i": "has several columns",
            "1;2": "has several columns",
            "(1,2) (3,4)": "has several columns",
            "1.0e+03 *": "",
            "3*0.5": "is not a number",
            "(0.5)": "is not a number",
            "5%": "is not a number",
            "5 %": "",
            "1.#INF": "is not a number",
            "shift": "is not a number; if it is a heading",
            "NaN": "is not finite",
            "#N/A": "looks like a spreadsheet's error",
            "#DIV/0!,": "looks like a spreadsheet's error",
            "%%MatrixMarket vector array real general": "starts a Matrix Market file",
        }.items():
            with self.subTest(line):
                argument = self.in_file(f"1\r\n\r{line}\n2\n")
                self.assert_refused(argument, f"shifts.txt:3: `{line}` {cause}")
        self.assert_refused(self.in_file("# nothing\n"), "the list has no numbers")
        self.assert_refused(self.in_file("1\n2\n".encode("utf-16")), "UTF-16")
