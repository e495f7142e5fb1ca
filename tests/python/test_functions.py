"""Functions of a matrix against dense eigendecompositions, and the rational approximation of a power."""

import contextlib
import io
import pickle
import re
import signal

import numpy as np
from problems import Case, N, chain, function_errors, mass, noise, with_eigenvalues
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator, splu

import ukrylov

A, B = chain(wind=0), noise(N)
IDENTITY = sparse.eye_array(N, format="csr")
COMPLEX = chain(wind=0.3j, diagonal=2.4)
FUNCTIONS = ("power", -0.5), ("power", 1.25), ("sign", None), ("log", None), ("exp", -2)
A32, B32 = A.astype(np.float32), B.astype(np.float32)


def forms(matrix):
    array = matrix.toarray() if sparse.issparse(matrix) else matrix
    stored = sparse.csr_array(matrix)
    return array, stored, aslinearoperator(stored), stored.__matmul__


def suited_to(name, matrix):
    """The sign of a definite matrix would be the identity."""
    return matrix - 2 * IDENTITY.astype(matrix.dtype) if name == "sign" else matrix


class Results(Case):
    def test_each_function_of_each_form(self):
        for matrix, b in (
            (A, B),
            (A, noise(N, 2, complex_=True)),
            (COMPLEX, noise(N, 1)),
        ):
            for name, parameter in FUNCTIONS:
                H = suited_to(name, matrix)
                for form in forms(H):
                    with self.subTest(name, form=type(form), A=H.dtype, b=b.dtype):
                        y = ukrylov.apply_function(form, name, b, parameter)
                        self.assertEqual(y.dtype, np.result_type(H.dtype, b))
                        self.assert_applies(y, H, name, b, parameter)

    def test_a_mass_matrix_in_each_form(self):
        scales = sparse.diags_array(np.geomspace(0.5, 2, N))
        M = scales @ mass() @ scales
        for name, parameter in FUNCTIONS:
            H = suited_to(name, A)
            for form in forms(M):
                with self.subTest(name, form=type(form)):
                    y = ukrylov.apply_function(H, name, B, parameter, mass=form)
                    self.assert_applies(y, H, name, B, parameter, M)

    def test_preconditioners_and_inverses(self):
        factor = splu(sparse.csc_array(A + 0.5 * IDENTITY))
        setups = [
            {"preconditioner": factor},
            {"shift_invert": (0.5, factor)},
            {"shifted_preconditioner": lambda x, shift: x / (2.2 + shift)},
        ]
        for setup in setups:
            solver = ukrylov.Solver(A.__matmul__, **setup)
            for name, parameter in ("exp", -2), ("power", -0.5):
                with self.subTest(name, setup=list(setup)):
                    y = solver.apply_function(name, B, parameter)
                    self.assert_applies(y, A, name, B, parameter)
            self.assertGreater(solver.counts.preconditioner, 0)

    def test_the_estimates_bound_the_errors(self):
        solver, b = (
            ukrylov.Solver(A.__matmul__, rtol=1e-4),
            noise(N, 3) * [1, 1e9, 1e-9],
        )
        errors = function_errors(solver.apply_function("log", b), A, "log", b)
        np.testing.assert_array_less(errors, solver.residuals)
        np.testing.assert_array_less(solver.residuals, 1e-4)
        self.assert_applies(solver.apply_function("exp", B), A, "exp", B, 1, rtol=1e-4)
        self.assertEqual(solver.residuals.shape, ())

    def test_a_tiny_eigenvalue_on_which_b_has_little_weight(self):
        H, vectors = with_eigenvalues(np.append(1e-8, np.linspace(1, 2, N - 1)))
        b = vectors @ np.append(1e-7, np.ones(N - 1))
        y = ukrylov.apply_function(H, "power", b, -0.5, rtol=1e-6)
        self.assert_applies(y, H, "power", b, -0.5, rtol=1e-6)

    def test_bounds_save_work_and_can_be_unset(self):
        def matvecs(solver):
            y = solver.apply_function("power", B, -0.5)
            self.assert_applies(y, A, "power", B, -0.5)
            return solver.counts.matvecs

        unbounded = matvecs(ukrylov.Solver(A.__matmul__))
        self.assertLess(
            matvecs(ukrylov.Solver(A.__matmul__, spectrum=(0.2, 4.2))), unbounded
        )
        solver = ukrylov.Solver(A.__matmul__, spectrum=np.array([5, 6]))
        solver.set(spectrum=None)
        self.assertEqual(matvecs(solver), unbounded)

    def test_earlier_shifts_have_no_effect_and_are_kept(self):
        for form in forms(A):
            solver = ukrylov.Solver(form)
            solver.solve(B, [1j, 2])
            y = solver.apply_function("log", B)
            self.assertEqual(y.dtype, float)
            self.assert_applies(y, A, "log", B)

        solver = ukrylov.Solver(np.diag(np.arange(1.0, N + 1)), recycle_update=False)
        solver.solve(B, [-30.1])
        solver.apply_function("log", B)
        solver.set(recycle_update=True)
        solver.recycle_set(np.eye(N)[:, [0, 29, 59]])
        solver.recycle_update()
        self.assertAlmostEqual(solver.recycle_values()[0], 30)


class Single(Case):
    def test_single_data_give_a_single_result(self):
        M = mass().astype(np.float32)
        cases = (A32, None), (COMPLEX.astype(np.complex64), None), (A32, M)
        for matrix, M in cases:
            for name, parameter in FUNCTIONS:
                H = suited_to(name, matrix)
                for form in (
                    *forms(H),
                    lambda x, H=H: H.astype(np.result_type(H.dtype, float)) @ x,
                ):
                    with self.subTest(
                        name, form=type(form), A=H.dtype, mass=M is not None
                    ):
                        solver = ukrylov.Solver(form, mass=M)
                        y = solver.apply_function(name, B32, parameter)
                        self.assertEqual(y.dtype, H.dtype)
                        self.assert_applies(y, H, name, B32, parameter, M, 1e-5)
                        self.assertLessEqual(solver.residuals, 1e-5)

    def test_a_callback_gets_single_vectors_and_the_parameter_is_not_rounded(self):
        seen = set()

        def apply(x):
            seen.add(x.dtype)
            return A32 @ x

        y = ukrylov.apply_function(apply, "power", B32, np.float64(-1 / 3))
        self.assertEqual((seen, y.dtype), ({np.dtype(np.float32)}, np.float32))
        self.assert_applies(y, A32, "power", B32, -1 / 3, rtol=1e-5)

    def test_falling_back_to_double_precision(self):
        b, wide = np.ones(3, np.float32), np.diag(np.float32([1e-9, 1, 2]))
        cases = [
            (wide, "power", -0.5, 1e-5, np.float32),
            (wide, "log", None, 1e-10, np.float64),
            (wide, "exp", 100, 1e-5, np.float64),
        ]
        for H, name, parameter, rtol, dtype in cases:
            for form in forms(H):
                with self.subTest(name, form=type(form)):
                    y = ukrylov.apply_function(form, name, b, parameter, rtol=rtol)
                    self.assertEqual(y.dtype, dtype)
                    self.assert_applies(y, H, name, b, parameter, rtol=rtol)

    def test_rounding_is_measured_in_the_norm_of_the_mass_matrix(self):
        # y is nearly in the null space of M, and its rounding errors are not.
        M = np.float32([[1, 1 - 2**-22], [1 - 2**-22, 1]])
        b = np.float32([1, -1 - 2**-11])
        y = ukrylov.apply_function(2 * M, "power", b, 0.5, mass=M)
        self.assertEqual(y.dtype, np.float64)
        self.assert_applies(y, 2 * M, "power", b, 0.5, M, 1e-5)

    def test_a_matrix_that_is_hermitian_only_to_single_precision(self):
        H = A32.toarray()
        H[0, 1] = np.nextafter(H[0, 1], np.float32(0))
        for form in forms(H):
            y = ukrylov.apply_function(form, "log", B32)
            self.assert_applies(y, H, "log", B32, rtol=1e-5)

    def test_rounding_in_a_callback_is_not_reported_as_asymmetry(self):
        with self.assertRaisesRegex(ukrylov.ConvergenceError, "out of reach") as caught:
            ukrylov.apply_function(
                lambda x: A32 @ x.astype(np.float32), "log", B32, rtol=1e-10
            )
        self.assert_applies(caught.exception.x, A32, "log", B32, rtol=1e-5)

    def test_budgets_and_counts_span_both_precisions(self):
        H, b, calls = np.diag(np.float32([1e-9, 1, 2])), np.ones(3, np.float32), []

        def apply(x):
            calls.append(x.dtype)
            return H @ x

        for budget in None, 10, 20:
            calls.clear()
            solver = ukrylov.Solver(apply, max_matvecs=budget)
            with contextlib.suppress(ukrylov.ConvergenceError):
                solver.apply_function("log", b)
            self.assertEqual(solver.counts.matvecs, len(calls))
            self.assertLessEqual(len(calls), budget or np.inf)
            self.assertEqual(len(set(calls)), 2)


class Failures(Case):
    def assert_refused(self, message, matrix, name, parameter=None, **settings):
        for dtype in np.float64, np.float32:
            for form in forms(matrix.astype(dtype)):
                with self.subTest(name, form=type(form), dtype=dtype):
                    solver = ukrylov.Solver(form, **settings)
                    with self.assertRaisesRegex(ValueError, message):
                        solver.apply_function(name, B.astype(dtype), parameter)
                    solver.set(A=A, mass=None, spectrum=None)
                    self.assert_applies(solver.apply_function("log", B), A, "log", B)

    def test_a_matrix_that_is_not_hermitian(self):
        self.assert_refused("^A is not Hermitian", chain(), "exp", hermitian=True)
        self.assert_refused("mass matrix is not Hermitian", A, "log", mass=chain())

    def test_a_negative_eigenvalue(self):
        indefinite = A - 0.21 * IDENTITY
        self.assert_refused("^A has a negative eigenvalue", indefinite, "power", 0.5)
        self.assert_refused("^A has a negative eigenvalue", indefinite, "log")
        self.assert_refused("mass matrix.*negative", A, "exp", mass=indefinite)

    def test_a_singular_matrix_under_the_sign(self):
        self.assert_refused("^A is singular", np.diag(np.arange(N) - 7), "sign")

    def test_bounds_that_prove_wrong(self):
        for bounds in (2, 4.2), (0.2, 1):
            message = "are wrong.*spectrum=None"
            self.assert_refused(message, A, "power", -0.5, spectrum=bounds)
        with self.assertRaisesRegex(
            RuntimeError, "positive lower bound.*spectrum=None"
        ):
            ukrylov.apply_function(A, "log", B, spectrum=(0, 5))

    def test_an_exponential_that_overflows(self):
        for time in 200, 1e4:
            self.assert_refused("exponential overflows", A, "exp", time)

    def test_an_unattainable_tolerance_leaves_the_best_result(self):
        solver = ukrylov.Solver(A, rtol=1e-17)
        with self.assertRaisesRegex(ukrylov.ConvergenceError, "out of reach") as caught:
            solver.apply_function("power", B, -0.5)
        error = pickle.loads(pickle.dumps(caught.exception))
        self.assert_applies(error.x, A, "power", B, -0.5, rtol=1e-12)
        self.assertTrue(1e-17 < error.residuals == solver.residuals < 1e-11)

    def test_an_exhausted_budget_leaves_the_best_result(self):
        with self.assertRaisesRegex(ukrylov.ConvergenceError, "spectrum=") as caught:
            ukrylov.apply_function(A.__matmul__, "log", B, max_matvecs=5)
        self.assertEqual(
            (caught.exception.x.any(), caught.exception.residuals), (False, 1)
        )
        with self.assertRaisesRegex(ukrylov.ConvergenceError, "max_matvecs") as caught:
            ukrylov.apply_function(
                A.__matmul__, "log", B, max_matvecs=30, spectrum=(0.2, 4.2)
            )
        error = caught.exception
        self.assertNotIn("x0", str(error))
        self.assertTrue(
            1e-8 < function_errors(error.x, A, "log", B) < error.residuals < 0.1
        )

    def test_bad_arguments(self):
        solver = ukrylov.Solver(A)
        cases = [
            (ValueError, "function must be .* not 'sqrt'", ("sqrt", B)),
            (TypeError, "function must be .* not ufunc", (np.exp, B)),
            (TypeError, "function must be .* not ndarray", (B, "exp")),
            (TypeError, "needs its exponent", ("power", B)),
            (TypeError, '"log" takes no parameter', ("log", B, 10)),
            (TypeError, "parameter must be real", ("exp", B, 1j)),
            (ValueError, "must be one number", ("exp", B, [1, 2])),
            (ValueError, "between -2 and 2", ("power", B, 3)),
            (ValueError, "NaN or infinite", ("exp", B, np.nan)),
            (ValueError, "b has shape", ("log", B[1:])),
            (ValueError, "NaN or infinit", ("log", np.nan * B)),
        ]
        for kind, message, arguments in cases:
            with self.subTest(message), self.assertRaisesRegex(kind, message):
                solver.apply_function(*arguments)
        for kind, message, bounds in [
            (TypeError, "must be a pair", 3),
            (TypeError, "must be real", (1j, 2)),
            (ValueError, "reversed", (2, 1)),
            (ValueError, "NaN or infinite", (1, np.inf)),
        ]:
            with self.subTest(message), self.assertRaisesRegex(kind, message):
                solver.set(spectrum=bounds)
        self.assert_applies(solver.apply_function("log", B), A, "log", B)
        with self.assertRaisesRegex(ValueError, "rtol has a value for each shift"):
            ukrylov.apply_function(A, "log", B, rtol=[1e-3, 1e-4])


class Monitoring(Case):
    def test_the_callback_sees_bounds_on_the_errors(self):
        solver, seen, b = ukrylov.Solver(A.__matmul__), [], noise(N, 2) * [1, 1e6]
        y = solver.apply_function("power", b, -0.5, callback=seen.append)
        self.assertEqual(
            [it.cycle for it in seen], list(range(1, solver.counts.cycles + 1))
        )
        self.assertEqual(seen[0].residuals.tolist(), [np.inf, np.inf])
        gains = np.linalg.norm(y, axis=0) / np.linalg.norm(b, axis=0)
        np.testing.assert_array_less(seen[-1].residuals, 1e-8 * gains)

    def test_the_progress_bar_fills_only_if_the_call_succeeds(self):
        def last_share(**settings):
            with (
                contextlib.redirect_stderr(io.StringIO()) as stream,
                contextlib.suppress(ukrylov.ConvergenceError),
            ):
                H = 1e6 * A.toarray()
                ukrylov.apply_function(H, "power", B, -0.5, progress=True, **settings)
            return int(re.findall(r"(\d+)%.*?worst error", stream.getvalue())[-1])

        self.assertEqual((last_share(), last_share(rtol=0, atol=1e-6)), (100, 100))
        self.assertLess(last_share(max_matvecs=20), 100)

    def test_stop_iteration_ends_the_call_at_any_cycle(self):
        whole = ukrylov.Solver(A.__matmul__)
        whole.apply_function("log", B)
        for last in range(1, whole.counts.cycles):

            def stop(progress, last=last):
                if progress.cycle == last:
                    raise StopIteration

            with self.assertRaisesRegex(
                ukrylov.ConvergenceError, "the callback stopped"
            ) as caught:
                ukrylov.apply_function(A.__matmul__, "log", B, callback=stop)
            error = caught.exception
            self.assert_applies(error.x, A, "log", B, rtol=1.001 * error.residuals)

    def test_an_exception_or_ctrl_c_at_any_stage_reaches_the_caller(self):
        self.addCleanup(signal.signal, signal.SIGINT, signal.getsignal(signal.SIGINT))
        signal.signal(signal.SIGINT, signal.default_int_handler)
        failures = {
            ZeroDivisionError: lambda: 1 / 0,
            KeyboardInterrupt: lambda: signal.raise_signal(signal.SIGINT),
        }
        for kind, fail in failures.items():
            for name, parameter in ("power", -0.5), ("exp", -2):
                with self.subTest(name, kind=kind):
                    self.check_failure(kind, fail, name, parameter)

    def check_failure(self, kind, fail, name, parameter):
        """With a dense float32 A, the last product with M is made by the Python package, not by the library."""
        M, calls, failing = mass().astype(np.float32), 0, 0

        def apply(x):
            nonlocal calls
            calls += 1
            if calls == failing:
                fail()
            return M @ x

        ukrylov.apply_function(A32.toarray(), name, B32, parameter, mass=apply)
        for failing in 1, 10, calls // 2, calls:
            solver, calls = ukrylov.Solver(A32.toarray(), mass=apply), 0
            self.assertRaises(kind, solver.apply_function, name, B32, parameter)
            self.assertEqual(calls, failing)
            y = solver.apply_function(name, B32, parameter)
            self.assert_applies(y, A32, name, B32, parameter, M, 1e-5)


class Rational(Case):
    def test_the_error_is_the_one_reported(self):
        # The last case needs more terms than the first call has room for.
        for power, low, high, tolerance in [
            (-0.5, 1e-5, 6, 1e-6),
            (1 / 8, 1e-5, 6, 1e-12),
            (-0.5, 1e-30, 1e30, 1e-8),
        ]:
            r = pickle.loads(
                pickle.dumps(ukrylov.rational_power(power, low, high, tolerance))
            )
            x = np.geomspace(low, high, 5000)
            values = r.constant + (r.weights / (x[:, None] + r.shifts)).sum(axis=1)
            self.assertLessEqual(r.error, tolerance)
            np.testing.assert_allclose(
                abs(values / x**power - 1).max(), r.error, 0.05, 1e-14
            )
            self.assertTrue(np.all(np.diff(r.shifts, prepend=0) > 0))
        self.assertGreater(len(r.shifts), 128)

    def test_bad_arguments(self):
        for kind, message, arguments in [
            (ValueError, "power = 1 must be", (1, 1, 2, 1e-6)),
            (ValueError, "0 < low <= high", (0.5, 0, 2, 1e-6)),
            (ValueError, "out of reach", (0.5, 1, 1e3, 1e-18)),
            (ValueError, "high is NaN", (0.5, 1, np.nan, 1e-6)),
            (TypeError, "power must be real", (0.5j, 1, 2, 1e-6)),
            (TypeError, "low must hold", (0.5, "1", 2, 1e-6)),
        ]:
            with self.subTest(message), self.assertRaisesRegex(kind, message):
                ukrylov.rational_power(*arguments)
