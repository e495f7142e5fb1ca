"""The installed package: its contents, its public interface, and its agreement with the header."""

import ctypes
import doctest
import re
import sys
import unittest
from importlib import metadata
from pathlib import Path

import test_abi
from support import ROOT, run

import ukrylov
from ukrylov import _errors, _library

PASSED_AS = {
    None: "void",
    ctypes.c_int32: "int32_t",
    ctypes.c_int64: "int64_t",
    ctypes.c_double: "double",
    ctypes.c_void_p: "pointer",
    ctypes.c_char_p: "pointer",
}
CALLBACKS = {
    "ukrylov_apply_fn": _library.ApplyFn,
    "ukrylov_shifted_apply_fn": _library.ShiftedApplyFn,
    "ukrylov_allreduce_fn": _library.AllreduceFn,
    "ukrylov_monitor_fn": _library.MonitorFn,
}
# The package does not bind these functions. It uses options, SciPy's matrices and SciPy's Matrix Market reader instead.
NOT_NEEDED = {
    *(
        "set_method",
        "set_tolerance",
        "set_cycle_length",
        "set_recycle_dim",
        "status_name",
    ),
    *("matrix_read", "matrix_info", "matrix_apply", "block_info", "block_read"),
}


def passed_as(kinds):
    return [PASSED_AS.get(kind, kind) for kind in kinds]


def declared_as(kinds):
    return [CALLBACKS.get(kind.strip(), test_abi.as_passed(kind)) for kind in kinds]


class Header(unittest.TestCase):
    maxDiff = None

    def test_the_translated_phrases_occur_in_the_library(self):
        source = "".join(path.read_text() for path in ROOT.glob("src/**/*.rs"))
        code = re.sub(r"\\\n\s*|//.*", "", source).replace("{base}", "0")
        for phrase in _errors._TERMS:
            # The library builds the phrase for a callback from the name of its role.
            role = re.fullmatch("the (.*) callback", phrase)
            self.assertTrue(phrase in code or role and f'"{role[1]}"' in code, phrase)

    def test_functions(self):
        declared = {
            name.removeprefix("ukrylov_"): declared_as([result, *parameters])
            for name, (result, parameters) in test_abi.functions(
                test_abi.HEADER
            ).items()
        }
        self.assertEqual(
            {name: passed_as(kinds) for name, kinds in _library.SIGNATURES.items()},
            {name: kinds for name, kinds in declared.items() if name not in NOT_NEEDED},
        )

    def test_callbacks(self):
        text = "\n".join(test_abi.declarations(test_abi.HEADER))
        typedefs = re.findall(r"typedef (\w+) \(\*(\w+)\)\((.*)\)", text)
        self.assertEqual(
            {
                name: passed_as([f._restype_, *f._argtypes_])
                for name, f in CALLBACKS.items()
            },
            {
                name: declared_as([result, *kinds.split(",")])
                for result, name, kinds in typedefs
            },
        )

    def test_constants(self):
        ours = {
            **{f"UKRYLOV_{k.name}": k for k in (*_library.Status, *_library.Scalar)},
            **{f"UKRYLOV_COUNT_{k.name}": k for k in _library.Counter},
            **{f"UKRYLOV_FUNCTION_{k.name}": k for k in _library.MatrixFunction},
        }
        declared = {k: v for k, v in test_abi.CONSTANTS.items() if "_METHOD_" not in k}
        self.assertEqual(ours, declared)


class Installed(unittest.TestCase):
    def test_the_package_is_complete_and_outside_the_source_tree(self):
        folder = Path(ukrylov.__file__).parent
        self.assertFalse(folder.is_relative_to(ROOT / "python"))
        self.assertTrue((folder / "py.typed").is_file())
        self.assertNotRegex(
            run("readelf", "-d", folder / "libukrylov.so"), "RPATH|RUNPATH"
        )
        self.assertEqual(ukrylov.__version__, metadata.version("ukrylov"))

    def test_the_package_needs_only_numpy(self):
        self.assertEqual(
            [re.match(r"\w+", r)[0] for r in metadata.requires("ukrylov")], ["numpy"]
        )
        program = (
            "import sys; sys.modules.update(scipy=None, mpi4py=None); import ukrylov;"
            "print(ukrylov.solve([[2]], [6], 1).round(6))"
        )
        self.assertEqual(run(sys.executable, "-I", "-c", program), "[2.]\n")

    def test_the_public_names_are_few_and_documented(self):
        names = [name for name in dir(ukrylov) if not name.startswith("_")]
        self.assertEqual(
            names,
            [
                *("ConvergenceError", "Counts", "Progress", "RationalPower", "Solver"),
                *("apply_function", "rational_power", "solve"),
            ],
        )
        for owner in ukrylov, ukrylov.Solver:
            for name in dir(owner):
                self.assertTrue(
                    name.startswith("_") or getattr(owner, name).__doc__, name
                )

    def test_the_examples_in_the_docstrings(self):
        for function in ukrylov.solve, ukrylov.apply_function, ukrylov.rational_power:
            (example,) = doctest.DocTestFinder().find(function, globs={})
            self.assertEqual(tuple(doctest.DocTestRunner().run(example)), (0, 2))
