"""Single and mixed precision, and the cost of the operator."""

import sys
import tempfile
from pathlib import Path

import numpy as np
from problems import SHIFTS, Case, N, chain, exact, grid, mass, noise, residuals
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator
from support import run

import ukrylov

SINGLE_RTOL = 1e-5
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

    def test_a_single_space_is_saved_and_reused_for_double_data(self):
        solver, resumed = ukrylov.Solver(A32), ukrylov.Solver(A32)
        solver.recycle_set(noise(N, 4))
        with tempfile.TemporaryDirectory() as folder:
            solver.recycle_save(Path(folder) / "space")
            resumed.recycle_load(Path(folder) / "space")
        self.assertEqual(resumed.recycle_get().dtype, np.float32)
        np.testing.assert_array_equal(resumed.recycle_get(), solver.recycle_get())
        self.assert_solves(A32, noise(N), SHIFTS, resumed.solve(noise(N), SHIFTS))


class Rounding(Case):
    """The shift cancels all but the last digits of an entry, so that any rounding changes the result."""

    diagonal, b = np.float32([1000, 1001, 1002]), np.ones(3, np.float32)
    A, shift = np.diag(diagonal), -999.9999

    def forms(self):
        matrices = self.A, sparse.csr_array(self.A), aslinearoperator(self.A)
        return *matrices, self.A.__matmul__

    def test_shifts_are_not_rounded(self):
        # The second rounds to an eigenvalue, and the third is past the range of single precision.
        for shift in self.shift, -999.99999, 1e39, self.shift + 1e-9j:
            for form in self.forms():
                for M in None, np.eye(3, dtype=np.float32):
                    with self.subTest(type(form), shift=shift, mass=M is not None):
                        solver = ukrylov.Solver(form, mass=M)
                        x = solver.solve(self.b, [shift]).astype(complex)
                        self.assert_solves(self.A, self.b, [shift], x, rtol=1e-5)
                        self.assertLessEqual(solver.residuals[0], 1e-5)
        x = ukrylov.solve(self.A, self.b, self.shift)
        self.assertEqual((x[0], x.dtype), (10000, np.float32))

    def test_an_integer_shift_with_too_many_digits(self):
        x = ukrylov.solve(np.float32([[2**24]]), self.b[:1], -(2**24) - 3)
        self.assert_close(x, np.array([-1 / 3]))

    def test_sums_projections_and_tau(self):
        x = 1 / (self.diagonal.astype(float) + self.shift)
        for form in self.forms():
            with self.subTest(type(form)):
                y = ukrylov.Solver(form).solve_sums(self.b, self.shift, 0.1)
                self.assert_close(y, 0.1 * x, 1e-5)
                g = ukrylov.Solver(form).solve_projections(self.b, self.shift, self.b)
                self.assert_close(g, np.array(x.sum()), 1e-5)
                pair = self.shift, lambda v: x * v
                found = ukrylov.solve(form, self.b, [self.shift, 1], shift_invert=pair)
                self.assert_solves(
                    self.A, self.b, [self.shift, 1], found.astype(float), rtol=1e-5
                )

    def test_weights_and_left_vectors_are_not_rounded(self):
        twice, cancelling = (
            sparse.eye_array(3, dtype=np.float32) * 2,
            [1e8 + 1, -1e8, 0],
        )
        y = ukrylov.Solver(twice).solve_sums(self.b, [2, 2, 2], cancelling)
        g = ukrylov.Solver(twice).solve_projections(self.b, [2], cancelling)
        self.assert_close(np.append(y, g), np.full(4, 0.25))
        for weight in 1e60, 1e-60:
            y = ukrylov.Solver(twice).solve_sums(self.b, 2, weight)
            self.assert_close(y, np.full(3, weight / 4))

    def test_x_is_double_if_single_cannot_meet_the_tolerance(self):
        shifts = [
            1e-4 - np.linalg.eigvalsh(A := chain(wind=0, diagonal=2).toarray())[0]
        ]
        x = ukrylov.solve(A.astype(np.float32), B32, shifts)
        self.assertEqual(x.dtype, np.float64)
        self.assert_solves(A, B32, shifts, x, rtol=1e-5)

    def test_rounded_products_give_no_false_success(self):
        for entry in np.float32(1000 + np.arange(1, 9) / 7):
            A = np.array([[entry]])
            for form in A, aslinearoperator(A), A.astype(float).__matmul__:
                x = ukrylov.solve(form, self.b[:1], [-1000])
                self.assert_solves(A, self.b[:1], [-1000], x.astype(float), rtol=1e-5)

    def test_a_function_that_returns_doubles_gets_them_for_projections(self):
        for shift in np.arange(1, 9) / 7:
            solver = ukrylov.Solver(lambda x: 0.05 * x.astype(float), rtol=1e-10)
            g = solver.solve_projections(self.b[:1], shift, [1])
            self.assert_close(g, np.array(1 / (0.05 + shift)), 1e-10)
            self.assertEqual(g.dtype, np.float64)

    def test_functions_keep_single_vectors_where_rounding_is_harmless(self):
        seen = []

        def apply(x):
            seen.append(x.dtype)
            return A32 @ x

        solver = ukrylov.Solver(apply)
        for solve in (
            lambda: solver.solve(B32, SHIFTS, x0=noise(N)),
            lambda: solver.solve_sums(B32, SHIFTS, SHIFTS),
            lambda: solver.solve_projections(B32, SHIFTS, noise(N)),
            lambda: solver.solve(B32, SHIFTS),
        ):
            seen.clear()
            self.assertEqual(solve().dtype, np.float32)
            self.assertEqual(seen, [np.float32] * solver.counts.matvecs)
        self.assertEqual(solver.recycle_get().dtype, np.float32)

    def test_budgets_and_reports_span_the_whole_solve(self):
        for budget in range(16):
            solver, seen = ukrylov.Solver(self.A, max_matvecs=budget), []
            try:
                x = solver.solve(self.b, [self.shift], callback=seen.append)
            except ukrylov.ConvergenceError as error:
                x = error.x
            true = residuals(self.A, self.b, [self.shift], x.astype(float))
            self.assertLess(true[0], 2 * solver.residuals[0] + 1e-9)
            self.assertLessEqual(solver.counts.matvecs, budget)
            cycles = [progress.cycle for progress in seen]
            self.assertEqual(cycles, list(range(1, solver.counts.cycles + 1)))
        self.assertLess(true[0], 1e-5)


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
    def test_the_cost_of_a_dense_array_is_set_unless_one_is_declared(self):
        def chosen(operator, more=""):
            call = f"ukrylov.solve({operator}, numpy.ones(7), verbose=True{more})"
            return run(sys.executable, "-c", f"import numpy, ukrylov; {call}")

        self.assertIn("operator_cost=auto ", chosen("lambda x: 2 * x"))
        self.assertIn("operator_cost=14 ", chosen("numpy.eye(7)"))
        self.assertIn("operator_cost=56 ", chosen("1j * numpy.eye(7)"))
        declared = chosen("numpy.eye(7)", ", operator_cost='measure'")
        self.assertIn("operator_cost=measure ", declared)
