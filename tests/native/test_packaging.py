"""Tests every way to use the library in a build, from outside the checkout."""

import re
import shutil
import unittest
from pathlib import Path

from support import (
    CARGO_TARGET,
    HERE,
    ROOT,
    WARNINGS,
    build,
    bundled_lld,
    cargo_that_built,
    cmake_build,
    copy_of,
    install,
    mpirun,
    needed_libraries,
    new_folder,
    pkg_config,
    prefix,
    run,
    uses_mpi,
)

EXAMPLE_FOLDERS = ("c_examples", "fortran_examples")
SHORT_RUN = {"sequence": ["24"]}
STATIC = {
    "minimal.c",
    "mpi_halo.c",
    "green_function.cpp",
    "real_sequence.f90",
    "mpi_halo.f90",
}


def examples(folder: str) -> list[Path]:
    return sorted(
        path
        for path in copy_of(folder).iterdir()
        if path.suffix not in ("", ".h", ".txt")
    )


def cmake_target(source: Path) -> str:
    return f"{source.stem}_cpp" if source.suffix == ".cpp" else source.stem


class Installed(unittest.TestCase):
    def check_example(self, source: Path, program: Path, static: bool) -> None:
        """Each example checks its own answer, and fails if it is wrong."""
        self.assertEqual("[libukrylov.so.0]" in needed_libraries(program), not static)
        if uses_mpi(source):
            mpirun(2, program)
        else:
            run(program, *SHORT_RUN.get(source.stem, []))

    def test_examples_with_cmake(self) -> None:
        for folder in EXAMPLE_FOLDERS:
            for static in (False, True):
                programs = cmake_build(
                    copy_of(folder), CMAKE_PREFIX_PATH=prefix(), LINK_STATIC=str(static)
                )
                for source in examples(folder):
                    with self.subTest(f"{folder}/{source.name}", static=static):
                        program = programs / cmake_target(source)
                        self.check_example(source, program, static)

    def test_examples_with_pkg_config(self) -> None:
        for folder in EXAMPLE_FOLDERS:
            for source in examples(folder):
                # All examples link in the same way, so a few are enough for the static flags.
                for static in (False, True) if source.name in STATIC else (False,):
                    with self.subTest(f"{folder}/{source.name}", static=static):
                        self.check_example(source, build(source, static=static), static)

    def test_the_command_runs_from_a_moved_prefix(self) -> None:
        folder = new_folder("command")
        banner = "%%MatrixMarket matrix coordinate real general\n"
        (folder / "a.mtx").write_text(f"{banner}2 2 2\n1 1 1\n2 2 3\n")
        (folder / "b.mtx").write_text(f"{banner}2 1 2\n1 1 4\n2 1 12\n")
        command: list[str | Path] = ["env", "-i", prefix() / "bin/ukrylov"]
        flags = ["--shifts", "1", "--rhs", "b.mtx", "--output", "x"]
        run(*command, *flags, "a.mtx", cwd=folder)
        x = (folder / "x-0.mtx").read_text().splitlines()[2:]
        self.assertEqual([round(float(value), 6) for value in x], [2, 3])
        self.assertIn("usage: ukrylov ", run(*command, "--help"))
        (version,) = pkg_config("--modversion", "ukrylov")
        self.assertEqual(run(*command, "--version"), f"ukrylov {version}\n")

    def test_a_wholly_static_program(self) -> None:
        program = new_folder("static") / "minimal"
        flags = pkg_config("--cflags", "--libs", "--static", "ukrylov")
        run("cc", "-static", copy_of("c_examples") / "minimal.c", "-o", program, *flags)
        run(program)

    def test_package_files_name_no_place_on_this_machine(self) -> None:
        files = [
            *prefix().glob("lib/cmake/ukrylov/*"),
            *prefix().glob("lib/pkgconfig/*"),
        ]
        self.assertGreater(len(files), 2)
        for file in files:
            self.assertNotIn(f"{ROOT}/", file.read_text())
            self.assertNotIn(str(prefix().parent.parent), file.read_text())
        self.assertNotRegex(
            run("readelf", "-d", prefix() / "lib/libukrylov.so"), "RPATH|RUNPATH"
        )

    def test_versions_agree(self) -> None:
        (version,) = pkg_config("--modversion", "ukrylov")
        self.assertIn(
            f"ukrylov {version}:", run(build(copy_of("c_examples") / "sequence.c"), "4")
        )

    def test_a_fortran_host_with_long_integers(self) -> None:
        folder, flag = copy_of("fortran_examples"), "-fdefault-integer-8"
        run(build(folder / "real_sequence.f90", flag))
        programs = cmake_build(
            folder,
            "real_sequence",
            CMAKE_PREFIX_PATH=prefix(),
            CMAKE_Fortran_FLAGS=flag,
        )
        run(programs / "real_sequence")

    def test_the_fortran_source_has_no_nested_include(self) -> None:
        # flang looks for a nested include beside the including file, and gfortran beside the main file.
        (source,) = map(Path, pkg_config("--variable=fortran_source", "ukrylov"))
        include = re.compile(
            r"""^\s*#?include\s*['"](.*)['"]""", re.IGNORECASE | re.MULTILINE
        )
        parts = include.findall(source.read_text())
        self.assertTrue(parts)
        for part in parts:
            self.assertNotRegex((source.parent / part).read_text(), include, part)

    def test_an_install_without_fortran_can_be_used_from_fortran(self) -> None:
        bare = install(CMAKE_Fortran_COMPILER="NOTFOUND")
        self.assertEqual(list(bare.rglob("*.mod")), [])
        programs = cmake_build(
            copy_of("fortran_examples"), "real_sequence", CMAKE_PREFIX_PATH=bare
        )
        run(programs / "real_sequence")


class NotInstalled(unittest.TestCase):
    def test_add_subdirectory(self) -> None:
        project = Path(
            shutil.copytree(HERE / "subproject", new_folder("parent") / "source")
        )
        programs = cmake_build(
            project, CHECKOUT=ROOT, UKRYLOV_CARGO_TARGET_DIR=CARGO_TARGET
        )
        for name in ("with_shared", "with_static", "with_fortran"):
            run(programs / name)

    def test_cmake_finds_what_cargo_builds_for_a_named_target(self) -> None:
        # A real build for a target would compile everything again, so a script replaces cargo.
        folder = new_folder("target")
        built = folder / "some-target/release/libukrylov.a"
        built.parent.mkdir(parents=True)
        prefix()
        built.symlink_to(CARGO_TARGET / "release/libukrylov.a")
        made = cmake_build(
            ROOT,
            UKRYLOV_CARGO=cargo_that_built(built),
            UKRYLOV_CARGO_TARGET_DIR=folder,
            UKRYLOV_FORTRAN="OFF",
        )
        self.assertIn("ukrylov_solve", run("nm", "-D", made / "libukrylov.so"))

    def test_cmake_with_lld(self) -> None:
        # CMake picks lld by itself when the compiler is clang.
        linker = shutil.which("ld.lld") or bundled_lld()
        if not linker:
            self.skipTest("lld is not installed")
        made = cmake_build(
            ROOT,
            CMAKE_LINKER=linker,
            UKRYLOV_CARGO_TARGET_DIR=CARGO_TARGET,
            UKRYLOV_FORTRAN="OFF",
            UKRYLOV_COMMAND="OFF",
        )
        archive, program = made / "archive/libukrylov.a", made / "minimal"
        symbols = run("nm", "--extern-only", "--defined-only", "-A", archive)
        self.assertRegex(symbols, r"\A(.* T ukrylov_\w+\n)+\Z")
        source = ROOT / "c_examples/minimal.c"
        libraries = ["-lpthread", "-ldl", "-lm"]
        run("cc", f"-I{ROOT / 'include'}", source, archive, *libraries, "-o", program)
        run(program)

    def test_make_dist_needs_no_network(self) -> None:
        folder = new_folder("dist")
        run("make", "dist", f"BUILD={folder}", cwd=ROOT)
        (archive,) = folder.glob("*.tar.gz")
        run("tar", "-xf", archive, cwd=folder)
        # With an empty cargo home, every source must come from the archive.
        nothing = {"CARGO_HOME": str(new_folder("home"))}
        source = folder / archive.name.removesuffix(".tar.gz")
        packages = run(
            "cargo", "tree", "--locked", "--offline", cwd=source, env=nothing
        )
        self.assertIn("pulp", packages)

    def test_make_demo(self) -> None:
        output = run("make", "demo", cwd=ROOT)
        ((without, recycled),) = re.findall(r"total +(\d+) +\S+ +(\d+)", output)
        self.assertLess(int(recycled), int(without) / 2)

    def test_make_install_into_a_staging_folder(self) -> None:
        stage = new_folder("stage")
        places = [
            f"DESTDIR={stage}",
            f"BUILD={new_folder('build')}",
            "PREFIX=/opt/solvers",
        ]
        run("make", "install", *places, cwd=ROOT)
        staged = stage / "opt/solvers"
        self.assertIn("usage: ukrylov ", run(staged / "bin/ukrylov", "--help"))
        programs = cmake_build(
            copy_of("fortran_examples"), "real_sequence", CMAKE_PREFIX_PATH=staged
        )
        run(programs / "real_sequence")

    def test_the_library_as_cargo_leaves_it(self) -> None:
        run("cargo", "build", "--release", "--locked", cwd=ROOT)
        release, program = CARGO_TARGET / "release", new_folder("plain") / "minimal"
        flags = [*WARNINGS, f"-I{ROOT / 'include'}", f"-L{release}", "-lukrylov"]
        run("cc", "-std=c99", ROOT / "c_examples/minimal.c", "-o", program, *flags)
        run(program, env={"LD_LIBRARY_PATH": str(release)})

    def test_only_the_c_library_gets_our_allocator(self) -> None:
        # A real dependent crate would compile everything again, so the test sets cargo's variables itself.
        workspace = new_folder("workspace")
        (workspace / "Cargo.toml").write_text("[workspace]\n")
        primary = {"CARGO_PRIMARY_PACKAGE": "1"}
        for folder, variables, expected in (
            (new_folder("alone"), primary, True),
            (new_folder("dependency"), {}, False),
            (workspace / "member", primary, False),
        ):
            script = new_folder("script") / "build"
            env = {"CARGO_MANIFEST_DIR": str(folder), **variables}
            run("rustc", "--edition=2024", ROOT / "build.rs", "-o", script, env=env)
            self.assertEqual("rustc-cfg=c_library" in run(script), expected, folder)

    def test_the_crate_is_complete(self) -> None:
        # This only checks types, because cargo's own verification builds every dependency again.
        folder = new_folder("crate")
        package = ["cargo", "package", "--no-verify", "--allow-dirty", "--locked"]
        run(*package, "--target-dir", folder, cwd=ROOT)
        (archive,) = folder.glob("package/*.crate")
        run("tar", "-xmf", archive, cwd=folder)
        crate = folder / archive.stem
        run(
            "cargo",
            "check",
            "--lib",
            "--profile=test",
            "--locked",
            "--target-dir",
            CARGO_TARGET,
            cwd=crate,
        )
        run("cmake", "-S", crate, "-B", folder / "build")
        for part in ("include", "cmake"):
            self.assertEqual(run("diff", "-r", ROOT / part, crate / part), "")


class Ranks(unittest.TestCase):
    def test_matvecs_do_not_depend_on_the_number_of_ranks(self) -> None:
        for folder in EXAMPLE_FOLDERS:
            (source,) = filter(uses_mpi, examples(folder))
            outputs = [
                mpirun(ranks, build(source, static=False)) for ranks in (1, 2, 3)
            ]
            totals = re.findall(r"total: (\d+) matvecs on (\d) ranks", "".join(outputs))
            self.assertEqual([ranks for _, ranks in totals], ["1", "2", "3"])
            counts = [int(count) for count, _ in totals]
            self.assertLessEqual(max(counts), 1.02 * min(counts), folder)
