"""Checks that the manual's code runs, that its quoted costs are right, and that its links resolve."""

import re
import shutil
import unittest
from collections.abc import Iterator
from pathlib import Path

from support import ROOT, build, copy_of, mpirun, new_folder, prefix, run, uses_mpi

README, TUTORIAL = ROOT / "README.md", ROOT / "docs/tutorial.md"
RECIPES = sorted(ROOT.glob("docs/recipes/*.md"))
PAGES = [README, *sorted(ROOT.glob("docs/*.md")), *RECIPES]
RECIPE_PROGRAMS = {
    "c": "c_examples/{}.c",
    "fortran": "fortran_examples/{}.f90",
    "python": "python/examples/{}.py",
}
SUFFIXES = {"c": ".c", "cpp": ".cpp", "fortran": ".f90"}
BLOCK = re.compile(r"^ *```(\w*)\n(.*?)^ *```$", re.MULTILINE | re.DOTALL)
NUMBER = re.compile(r"\d+")
# A quoted count may be off by this fraction, since rounding differs between processors.
SLACK = 0.1


def blocks(page: Path, language: str) -> list[str]:
    return [code for name, code in BLOCK.findall(page.read_text()) if name == language]


def run_block(code: str, language: str) -> str:
    source = new_folder("manual") / f"block{SUFFIXES[language]}"
    source.write_text(code)
    if uses_mpi(source):
        return mpirun(2, build(source))
    return run(build(source), cwd=source.parent)


def unindented(code: str) -> str:
    return "".join(f"\n{line.strip()}" for line in code.splitlines()) + "\n"


def misquoted(page: Path, language: str, program: str) -> list[str]:
    """The pieces of the page's code that the program lacks. Blank lines separate the pieces."""
    pieces = [part for code in blocks(page, language) for part in code.split("\n\n")]
    assert pieces, f"{page.name} has no {language} code"
    return [piece for piece in pieces if unindented(piece) not in unindented(program)]


def recipe_program(page: Path, language: str) -> Path:
    return ROOT / RECIPE_PROGRAMS[language].format(page.stem.replace("-", "_"))


def prose(page: Path) -> str:
    return BLOCK.sub("", page.read_text())


def anchors(page: Path) -> Iterator[str]:
    """The names that GitHub gives to the headings."""
    seen: list[str] = []
    for heading in re.findall(r"^#+ (.*)", prose(page), re.MULTILINE):
        name = re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-")
        yield f"{name}-{seen.count(name)}" if name in seen else name
        seen.append(name)


class Manual(unittest.TestCase):
    def test_whole_programs_run(self) -> None:
        """Outside the tutorial and the recipes, every block of C, C++ or Fortran is a whole program."""
        for language in SUFFIXES:
            pages = [page for page in PAGES if page not in (TUTORIAL, *RECIPES)]
            found = [(page, code) for page in pages for code in blocks(page, language)]
            self.assertTrue(found, language)
            for page, code in found:
                with self.subTest(page.name, language=language):
                    run_block(code, language)

    def test_recycling_saves_matvecs_in_the_first_examples(self) -> None:
        (code,) = blocks(README, "c")
        minimal = build(copy_of("c_examples") / "minimal.c", static=False)
        for output in (run_block(code, "c"), run(minimal)):
            first, *later = map(int, re.findall(r"(\d+) matvecs", output))
            self.assertEqual(len(later), 3)
            self.assertLess(max(later), first / 2)

    def test_links_resolve(self) -> None:
        for page in PAGES:
            for link in re.findall(r"\]\((?!\w+://)([^)\s]+)\)", prose(page)):
                with self.subTest(page.name, link=link):
                    name, _, anchor = link.partition("#")
                    target = page.parent / name if name else page
                    self.assertTrue(target.exists())
                    if anchor:
                        self.assertIn(anchor, list(anchors(target)))


class Recipes(unittest.TestCase):
    """Each recipe has one program per language, which checks its own answer. tests/python runs those in Python."""

    def test_the_code_is_quoted_from_the_programs(self) -> None:
        self.assertTrue(RECIPES)
        for page in RECIPES:
            for language in RECIPE_PROGRAMS:
                with self.subTest(page.name, language=language):
                    program = recipe_program(page, language)
                    self.assertEqual(misquoted(page, language, program.read_text()), [])
                    self.assertIn(f"(../../{program.relative_to(ROOT)})", prose(page))

    def test_the_commands_build_and_run_a_copy_of_each_program(self) -> None:
        installed = {"PKG_CONFIG_PATH": str(prefix() / "lib/pkgconfig")}
        for page in RECIPES:
            for language in ("c", "fortran"):
                with self.subTest(page.name, language=language):
                    program, folder = (
                        recipe_program(page, language),
                        new_folder("recipe"),
                    )
                    shutil.copy(program, folder)
                    (command,) = (
                        code for code in blocks(page, "sh") if program.name in code
                    )
                    run("sh", "-ec", command, cwd=folder, env=installed)
                    run(folder / "a.out")


class Tutorial(unittest.TestCase):
    """The tutorial's code and output are quoted from two examples, which check their own answers."""

    def setUp(self) -> None:
        self.serial = copy_of("c_examples") / "tutorial.c"
        self.parallel = copy_of("c_examples") / "mpi_halo.c"

    def test_the_code_is_quoted_from_the_examples(self) -> None:
        examples = self.serial.read_text() + self.parallel.read_text()
        self.assertEqual(misquoted(TUTORIAL, "c", examples), [])

    def test_the_costs_match_the_output_of_the_examples(self) -> None:
        output = run(build(self.serial, static=False), "operator_cost=1e4")
        output += mpirun(2, build(self.parallel, static=False))
        printed = {NUMBER.sub("#", line): line for line in output.splitlines()}
        quoted = "".join(blocks(TUTORIAL, "text")).splitlines()
        self.assertTrue(quoted)
        for line in quoted:
            with self.subTest(line):
                actual = printed.get(NUMBER.sub("#", line), "")
                self.assertTrue(actual, f"no such line is in\n{output}")
                pairs = zip(NUMBER.findall(line), NUMBER.findall(actual), strict=True)
                for said, found in pairs:
                    self.assertAlmostEqual(
                        int(found), int(said), delta=SLACK * int(said), msg=actual
                    )
