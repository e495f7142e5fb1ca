"""Single and mixed precision, and the cost of the operator."""

import sys
import tempfile
from pathlib import Path

import numpy as np
from problems import SHIFTS, Case, N, chain, exact, grid, mass, noise
from scipy.sparse.linalg import LinearOperator, aslinearoperator
from support import run

import ukrylov

# The default, and what rounding adds to a residual that is found in single precision.
SINGLE_RTOL = 1e-5 + 10 * np.finfo(np.float32).eps
A32, B32 = chain().astype(np.float32), noise(N).astype(np.float32)


class Single(Case):
    def test_single_data_gives_single_solutions(self):
        cases = [
            (A32, B32, SHIFTS, np.float32),
            (A32, B32, SHIFTS + 0.2j, np.complex64),
            (A32, 1j * B32, SHIFTS, np.complex64),
            (chain(wind=0.3j).astype(np.complex64), B32, SHIFTS + 1, np.complex64),
        ]
        for A, b, shifts, dtype in cases:
            for form in A, A.toarray(), aslinearoperator(A), A.__matmul__:
                with self.subTest(
                    type(form), A=A.dtype, b=b.dtype, shifts=shifts.dtype
                ):
                    x = ukrylov.solve(form, b, shifts)
                    self.assertEqual(x.dtype, dtype)
                    self.assert_solves(
                        A, b, shifts, x.astype(complex), rtol=SINGLE_RTOL
                    )

    def test_any_double_data_gives_double_solutions(self):
        cases = [
            (chain(), B32, {}),
            (A32, noise(N), {}),
            (A32, B32, {"mass": mass()}),
            (A32, B32, {"dtype": float}),
        ]
        for A, b, settings in cases:
            x = ukrylov.solve(A, b, SHIFTS, **settings)
            self.assertEqual(x.dtype, np.float64)
            self.assert_solves(A, b, SHIFTS, x, settings.get("mass"))

    def test_sums_and_projections_with_a_mass_matrix(self):
        M = mass().astype(np.float32)
        solver, x = ukrylov.Solver(A32, mass=M), exact(A32, B32, SHIFTS, M)
        y = solver.solve_sums(B32, SHIFTS, [1, 2, 3])
        g = solver.solve_projections(B32, SHIFTS, B32)
        self.assertEqual((y.dtype, g.dtype), (np.float32, np.float32))
        # The condition number is below 20.
        self.assert_close(y, x @ [1, 2, 3], 20 * SINGLE_RTOL)
        self.assert_close(g, B32 @ x, 20 * SINGLE_RTOL)

    def test_a_single_space_is_saved_and_then_serves_double_data(self):
        solver, resumed = ukrylov.Solver(A32), ukrylov.Solver(A32)
        solver.recycle_set(noise(N, 4))
        with tempfile.TemporaryDirectory() as folder:
            solver.recycle_save(Path(folder) / "space")
            resumed.recycle_load(Path(folder) / "space")
        self.assertEqual(resumed.recycle_get().dtype, np.float32)
        np.testing.assert_array_equal(resumed.recycle_get(), solver.recycle_get())
        self.assert_solves(A32, noise(N), SHIFTS, resumed.solve(noise(N), SHIFTS))


class Mixed(Case):
    def test_the_single_operator_iterates_and_the_double_one_checks(self):
        real, b, shifts = grid(48), noise(48 * 48, 3, complex_=True), SHIFTS / 10
        cases = [
            (real, b.real, np.float32),
            (real, b, np.float32),
            (real * (1 + 0.1j), b, np.complex64),
        ]
        for A, b, dtype in cases:
            with self.subTest(A=A.dtype, b=b.dtype):
                rounded, seen = A.astype(dtype), []

                def single(x, rounded=rounded, seen=seen):
                    seen.append(x.dtype)
                    return rounded @ x

                solver = ukrylov.Solver(
                    aslinearoperator(A),
                    single_operator=LinearOperator(A.shape, single, dtype=dtype),
                    precision="mixed",
                )
                self.assert_solves(A, b, shifts, solver.solve(b, shifts))
                self.assertEqual(set(seen), {np.dtype(dtype)})
                self.assertGreater(len(seen), solver.counts.matvecs / 2)

                seen.clear()
                solver.set(A=aslinearoperator(2 * A))
                self.assert_solves(2 * A, b, shifts, solver.solve(b, shifts))
                self.assertEqual(seen, [])

    def test_a_sparse_matrix_takes_no_single_operator(self):
        with self.assertRaisesRegex(ValueError, "single_operator.*sparse"):
            ukrylov.Solver(chain(), single_operator=A32)


class Cost(Case):
    def test_that_of_a_dense_array_is_passed_on_unless_one_is_declared(self):
        def chosen(operator, more=""):
            call = f"ukrylov.solve({operator}, numpy.ones(7), verbose=True{more})"
            return run(sys.executable, "-c", f"import numpy, ukrylov; {call}")

        self.assertIn("operator_cost=auto ", chosen("lambda x: 2 * x"))
        self.assertIn("operator_cost=14 ", chosen("numpy.eye(7)"))
        self.assertIn("operator_cost=56 ", chosen("1j * numpy.eye(7)"))
        declared = chosen("numpy.eye(7)", ", operator_cost='measure'")
        self.assertIn("operator_cost=measure ", declared)
