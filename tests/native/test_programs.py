"""Runs the C, C++ and Fortran test programs against the installed shared library."""

import re
import unittest
from itertools import pairwise

from support import HERE, build, copy_of, mpirun, new_folder, pkg_config, run, valgrind


class Programs(unittest.TestCase):
    def test_c_tour(self) -> None:
        tour = build(HERE / "tour.c", "-pthread")
        self.assertEqual(
            run(tour, cwd=new_folder("tour")),
            "",
            "the library prints nothing by default",
        )
        valgrind(tour)

    def test_cpp_wrapper(self) -> None:
        valgrind(
            build(HERE / "wrapper.cpp", "-Wshadow", "-Wconversion", "-Wold-style-cast")
        )

    def test_cpp_wrapper_in_single_precision(self) -> None:
        valgrind(
            build(
                HERE / "precision.cpp", "-Wshadow", "-Wconversion", "-Wold-style-cast"
            )
        )

    def test_cpp_wrapper_when_one_rank_cannot_allocate_a_result(self) -> None:
        mpirun(2, build(HERE / "wrapper_ranks.cpp"))

    def test_fortran_module(self) -> None:
        (source,) = pkg_config("--variable=fortran_source", "ukrylov")
        # The module is compiled again here, so that the run-time checks cover it too.
        program = build(HERE / "module.f90", "-fcheck=all,no-array-temps", source)
        valgrind(program)
        output = run(program, "no-status", succeeds=False)
        self.assertRegex(output, "INVALID_ARGUMENT: .*recycle_dim")

    def test_fortran_module_in_single_precision(self) -> None:
        (source,) = pkg_config("--variable=fortran_source", "ukrylov")
        valgrind(build(HERE / "precision.f90", "-fcheck=all,no-array-temps", source))

    def test_rhmc_conserves_energy_and_is_reversible(self) -> None:
        output = run(build(copy_of("c_examples") / "rhmc_simulation.c", static=False))
        chain = re.findall(r"(\S+)  (accepted|rejected)", output)
        self.assertGreater(output.count("accepted"), len(chain) / 2, output)
        self.assertLess(max(abs(float(change)) for change, _ in chain), 1, output)

        pattern = r"energy violation (\S+), reversibility error (\S+)"
        runs = [tuple(map(float, found)) for found in re.findall(pattern, output)]
        violations, distances = zip(*runs, strict=True)
        self.assertEqual(len(runs), 3)
        self.assertLess(abs(violations[0]), 1)
        # CG magnifies rounding errors to a small fraction of the force's tolerance of 1e-8.
        self.assertLess(max(distances), 1e-8, output)
        # Each run halves the step. A wrong force would leave a violation that does not fall with the step.
        for coarse, fine in pairwise(violations):
            self.assertAlmostEqual(coarse / fine, 4, delta=0.2, msg=output)

    def test_out_of_memory(self) -> None:
        self.assertEqual(run(build(HERE / "out_of_memory.c")), "")

    def test_factors_out_of_memory(self) -> None:
        self.assertEqual(run(build(HERE / "factors_out_of_memory.c")), "")

    def test_each_allocation_fails_in_turn(self) -> None:
        program = build(HERE / "each_allocation.c", "-pthread")
        report = run(program, cwd=new_folder("life"))
        print(report.splitlines()[-1], end=" ", flush=True)

    def test_a_loaded_library_without_memory(self) -> None:
        program = build(HERE / "exhausted.c", "-pthread", "-Wl,--as-needed")
        self.assertEqual(run(program, cwd=new_folder("exhausted")), "")

    def test_floating_point_traps(self) -> None:
        self.assertEqual(run(build(HERE / "traps.c")), "")

    def test_workers_under_signals_a_change_of_rounding_and_a_fork(self) -> None:
        self.assertEqual(run(build(HERE / "workers.c")), "")

    def test_small_stacks_flushing_to_zero_and_bound_threads(self) -> None:
        self.assertEqual(run(build(HERE / "hosts.c", "-pthread")), "")

    def test_the_static_library_leaves_the_hosts_runtime_alone(self) -> None:
        self.assertEqual(run(build(HERE / "runtime.c", static=True)), "")

    def test_ranks_on_different_processors(self) -> None:
        program = build(HERE / "ranks.c")
        # Valgrind hides AVX-512 from the C library too.
        for other in (
            ["env", "UKRYLOV_SIMD=portable"],
            ["valgrind", "-q", "--tool=none"],
        ):
            with self.subTest(other[0]):
                mpirun(1, program, ":", "-n", "1", *other, program)

    def test_ranks_that_are_empty_or_fail(self) -> None:
        program = build(HERE / "ranks.c")
        for ranks in (2, 3):
            with self.subTest(ranks=ranks):
                mpirun(ranks, program)
