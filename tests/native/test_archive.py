"""cmake/archive.cmake with each linker, on a small crate that can be made to panic."""

import shutil
import unittest
from pathlib import Path

from support import ROOT, bundled_lld, cargo_that_built, new_folder, run

CRATE = """
#[unsafe(no_mangle)]
extern "C" fn NAME() -> bool {
    std::panic::set_hook(Box::new(|_| ()));
    std::panic::catch_unwind(|| panic!()).is_err()
}
"""
HOST = """
_Bool ukrylov_catches(void), other_catches(void);
int main(void) { return !(other_catches() && ukrylov_catches()); }
"""


def rust_archive(name: str) -> Path:
    folder = new_folder(name)
    (folder / f"{name}.rs").write_text(CRATE.replace("NAME", f"{name}_catches"))
    run("rustc", "--crate-type=staticlib", f"{name}.rs", cwd=folder)
    return folder / f"lib{name}.a"


class SealedArchive(unittest.TestCase):
    def test_it_hides_its_runtime_and_catches_panics_beside_another(self) -> None:
        cargo, other = cargo_that_built(rust_archive("ukrylov")), rust_archive("other")
        linkers = {"ld": "ld", "gold": "ld.gold", "lld": "ld.lld"}
        for name, linker in {**linkers, "Rust's lld": bundled_lld()}.items():
            with self.subTest(name):
                if not linker or not shutil.which(linker):
                    self.skipTest(f"{name} is not installed")
                folder = new_folder("sealed")
                sealed = folder / "libukrylov.a"
                settings = {
                    "CARGO": cargo,
                    "FUNCTIONS": "ukrylov_catches",
                    "ARCHIVE": sealed,
                    "FORMAT": "ELF",
                    "LINKER": linker,
                    "OBJCOPY": "objcopy",
                    "AR": "ar",
                }
                definitions = [f"-D{key}={value}" for key, value in settings.items()]
                run("cmake", *definitions, "-P", ROOT / "cmake/archive.cmake")
                symbols = run("nm", "--extern-only", "--defined-only", "-A", sealed)
                self.assertRegex(symbols, r"\A.* T ukrylov_catches\n\Z")
                (folder / "host.c").write_text(HOST)
                libraries = ["-lpthread", "-ldl", "-lm"]
                run("cc", "host.c", other, sealed, *libraries, cwd=folder)
                run(folder / "a.out")
