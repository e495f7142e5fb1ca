"""Every block of C, C++ or Fortran in the manual is a whole program, and must run."""

import re
import unittest

from support import ROOT, build, mpirun, new_folder, run, uses_mpi

SUFFIXES = {"c": ".c", "cpp": ".cpp", "fortran": ".f90"}
BLOCK = re.compile(r"^ *```(c|cpp|fortran)\n(.*?)^ *```$", re.MULTILINE | re.DOTALL)


class Manual(unittest.TestCase):
    def test_code_blocks_run(self) -> None:
        languages = set()
        for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]:
            text = page.read_text()
            for block in BLOCK.finditer(text):
                languages.add(block[1])
                with self.subTest(
                    page.name, line=text.count("\n", 0, block.start()) + 1
                ):
                    source = new_folder("manual") / f"block{SUFFIXES[block[1]]}"
                    source.write_text(block[2])
                    if uses_mpi(source):
                        mpirun(2, build(source))
                    else:
                        run(build(source), cwd=source.parent)
        self.assertEqual(languages, set(SUFFIXES))
