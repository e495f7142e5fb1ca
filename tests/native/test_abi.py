"""The interface must stay stable: the header, the library, the wrappers and abi.txt must all agree."""

import os
import re
import unittest
from pathlib import Path

from support import HERE, ROOT, Word, new_folder, prefix, run

INCLUDE = ROOT / "include"
COMMENT = re.compile(r"/\*.*?\*/|//[^\n]*", re.DOTALL)
HEADER = COMMENT.sub("", (INCLUDE / "ukrylov.h").read_text())
CONSTANTS = {
    name: int(value)
    for name, value in re.findall(r"#define (UKRYLOV_\w+) \(?(-?\d+)", HEADER)
}


def declarations(text: str) -> list[str]:
    """Each C declaration on one line, without the names of its parameters."""
    code = re.sub(r'(?m)^\s*#.*$|extern "C" \{|\}', "", text)
    lines = [" ".join(statement.split()) for statement in code.split(";")]
    lines = [re.sub(r"(?<!typedef )\bstruct ", "", line) for line in lines if line]
    return [
        re.sub(r"(?:(?<=\w) |(?<=\w \*)|(?<=\*\*))\w+(?= ?[,)])", "", line)
        for line in lines
    ]


def functions(text: str) -> dict[str, tuple[str, list[str]]]:
    """The result type and parameter types of each function."""
    found = [
        re.fullmatch(r"(.*?)(ukrylov_\w+) ?\((.*)\)", line)
        for line in declarations(text)
    ]
    return {
        match[2]: (
            match[1],
            [kind for kind in match[3].split(", ") if kind not in ("", "void")],
        )
        for match in found
        if match and not match[1].startswith("typedef")
    }


def as_passed(kind: str) -> str:
    """Reduces a C type to the properties that matter to the calling convention."""
    kind = kind.strip()
    if "*" in kind or kind.endswith("_fn"):
        return "pointer"
    if kind.startswith("ukrylov_"):
        return "int32_t"
    return {"int": "int32_t", "long": "int64_t"}.get(kind, kind)


def conventions(text: str) -> dict[str, list[str]]:
    return {
        name: [as_passed(kind) for kind in (result, *parameters)]
        for name, (result, parameters) in functions(text).items()
    }


def not_named_in(*sources: Path) -> set[str]:
    code = COMMENT.sub("", "".join(source.read_text() for source in sources))
    return set(functions(HEADER)) - set(re.findall(r"ukrylov_\w+", code))


class Interface(unittest.TestCase):
    maxDiff = None

    def test_header_matches_the_committed_list(self) -> None:
        lines = [f"{name} = {value}" for name, value in sorted(CONSTANTS.items())]
        lines += sorted(declarations(HEADER))
        listing = HERE / "abi.txt"
        committed = listing.read_text().splitlines()
        if os.environ.get("UKRYLOV_BLESS") and set(committed) <= set(lines):
            listing.write_text("\n".join(lines) + "\n")
            return
        self.assertEqual(
            committed,
            lines,
            "UKRYLOV_BLESS=1 records additions; a changed or removed line breaks users' programs",
        )

    def test_libraries_export_the_header_and_nothing_else(self) -> None:
        symbols = run("nm", "-D", "--defined-only", prefix() / "lib/libukrylov.so")
        exported = {line.split()[-1] for line in symbols.splitlines()}
        self.assertEqual(exported, set(functions(HEADER)))
        archive = prefix() / "lib/libukrylov.a"
        symbols = run("nm", "--extern-only", "--defined-only", "-A", archive)
        self.assertEqual({line.split()[-1] for line in symbols.splitlines()}, exported)
        self.assertLess(archive.stat().st_size, 20 << 20)

    def test_the_library_cannot_start_a_process(self) -> None:
        symbols = run("nm", "-D", "--undefined-only", prefix() / "lib/libukrylov.so")
        self.assertNotRegex(symbols, r" (fork|posix_spawnp?|execvp?|system|popen)\b")

    def test_fortran_binds_every_function_with_its_signature(self) -> None:
        arguments: list[Word] = [
            "-fsyntax-only",
            "-fc-prototypes",
            INCLUDE / "ukrylov.f90",
        ]
        prototypes = run("gfortran", *arguments, cwd=new_folder("prototypes"))
        prototypes = re.sub(
            r"\w+ \(\*\w+\)\(\)", "void *function", COMMENT.sub("", prototypes)
        )
        self.assertEqual(conventions(prototypes), conventions(HEADER))

    def test_fortran_procedures_use_every_binding(self) -> None:
        code = "".join(part.read_text() for part in INCLUDE.glob("ukrylov/*.inc"))
        used = {f"ukrylov_{name}" for name in re.findall(r"\bc_(\w+)", code)}
        self.assertEqual(set(functions(HEADER)) - used, set())

    def test_fortran_has_every_constant(self) -> None:
        pairs = re.findall(
            r"(UKRYLOV_\w+) = (-?\d+)", (INCLUDE / "ukrylov.f90").read_text()
        )
        self.assertEqual({name: int(value) for name, value in pairs}, CONSTANTS)

    def test_cpp_wraps_every_function(self) -> None:
        self.assertEqual(not_named_in(INCLUDE / "ukrylov.hpp"), set())

    def test_the_c_tour_calls_every_function(self) -> None:
        self.assertEqual(not_named_in(HERE / "tour.c", HERE / "problem.h"), set())
