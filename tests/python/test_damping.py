"""Damped families (A + σD + σ²M)x = b, against dense solves."""

import tempfile
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
from problems import SHIFTS, Case, N, chain, exact, mass, noise, shifted
from scipy import linalg, sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator, splu

import ukrylov

K, M, B = chain(wind=0), mass(), noise(N)
# There is a dashpot at every fifth point, so D is singular.
D = sparse.diags_array(0.3 * (np.arange(N) % 5 == 0), format="csr")
# The sweep begins with the static load, and passes through twenty resonances.
SWEEP = 1j * np.linspace(0, 1.1, 12)


def forms(matrix):
    return {
        "sparse": matrix,
        "dense": matrix.toarray(),
        "function": lambda x: matrix @ x,
        "operator of a matrix": aslinearoperator(matrix),
        "operator": LinearOperator(matrix.shape, matrix.__matmul__, dtype=matrix.dtype),
    }


def single(*arrays):
    return (array.astype(np.float32) for array in arrays)


class DampedCase(Case):
    def assert_damped(self, x, shifts=SWEEP, K=K, D=D, M=M, b=B, rtol=1e-8):
        self.assertEqual(x.shape, (len(b), len(shifts)))
        for shift, column in zip(shifts, x.T, strict=True):
            residual = b - shifted(K, shift, M, D) @ column
            self.assertLess(np.linalg.norm(residual), rtol * np.linalg.norm(b), shift)


class Solves(DampedCase):
    def test_every_form_of_damping(self):
        unsymmetric = 0.1 * chain(wind=0.4j)
        for matrix, of_mass in (D, M), (unsymmetric, None):
            for name, form in forms(matrix).items():
                with self.subTest(name, dtype=matrix.dtype):
                    x = ukrylov.solve(K, B, SWEEP, damping=form, mass=of_mass)
                    self.assert_damped(x, D=matrix, M=of_mass)

    def test_the_result_is_complex_only_if_the_data_are(self):
        for matrix in D, 1j * D:
            for name, form in forms(matrix).items():
                with self.subTest(name, dtype=matrix.dtype):
                    x = ukrylov.solve(K, B, SHIFTS, damping=form, mass=M)
                    self.assertEqual(x.dtype, matrix.dtype)
                    self.assert_damped(x, SHIFTS, D=matrix)

    def test_real_functions_get_real_vectors_with_complex_shifts(self):
        def apply(matrix, vectorized, x):
            self.assertEqual((x.dtype, x.ndim), (float, 1 + vectorized))
            return matrix @ x

        for vectorized in False, True:
            A, of_D, of_M = (partial(apply, it, vectorized) for it in (K, D, M))
            self.assert_damped(
                ukrylov.solve(
                    A, B, SWEEP, damping=of_D, mass=of_M, vectorized=vectorized
                )
            )

    def test_a_sweep_takes_few_factors_in_any_units(self):
        sweep = 1j * np.linspace(0, 1.1, 100)
        for unit in 1e-4, 1, 3e7:
            with self.subTest(unit=unit):
                stiffness, damping = unit**2 * K, unit * D
                solver = ukrylov.Solver(stiffness, damping=damping, mass=M)
                x = solver.solve(B, unit * sweep)
                self.assert_damped(x, unit * sweep, stiffness, damping)
                self.assertIn(solver.counts.factorizations, range(1, 6))

    def test_a_resonance_with_very_little_damping(self):
        omega = np.sqrt(linalg.eigvalsh(K.toarray(), M.toarray())[3])
        shifts, slight = 1j * omega * np.array([0.99, 1, 1.01]), 1e-4 * D
        x = ukrylov.solve(K, B, shifts, damping=slight, mass=M)
        self.assert_damped(x, shifts, D=slight)

    def test_a_factor_of_the_quadratic_is_the_inverse(self):
        for tau in 0.2, 0.6j:
            factor = splu(sparse.csc_array(K + tau * D + tau**2 * M))
            for inverse in factor, factor.solve:
                solver = ukrylov.Solver(
                    lambda x: K @ x, damping=D, mass=M, shift_invert=(tau, inverse)
                )
                self.assert_damped(solver.solve(B, SWEEP))
                # All shifts share one Krylov space, which has at most 2N dimensions for the linearisation.
                self.assertIn(solver.counts.preconditioner, range(1, 4 * N))

    def test_preconditioners(self):
        seen = set()

        def inverse_at(x, shift):
            seen.add(shift)
            return np.linalg.solve(shifted(K, shift, M, D), x)

        setups = [{"preconditioner": word} for word in ("none", "jacobi", "ilu", "lu")]
        setups += [
            {"preconditioner": splu(K.tocsc())},
            {"shifted_preconditioner": inverse_at},
        ]
        for setup in setups:
            with self.subTest(setup):
                self.assert_damped(
                    ukrylov.solve(K, B, SWEEP, damping=D, mass=M, **setup)
                )
        self.assertEqual(seen, set(SWEEP))

    def test_sources_sums_and_projections(self):
        b, left = noise(N, 2), noise(N, 3, seed=1, complex_=True)
        weights = noise(len(SWEEP), 2, seed=2, complex_=True)
        x = exact(K, b, SWEEP, M, D)
        for A in K, K.toarray():
            solver = ukrylov.Solver(A, damping=D, mass=M)
            self.assert_close(solver.solve_sources(b, SWEEP), x)
            self.assert_close(
                solver.solve_sums(b, SWEEP, weights),
                np.einsum("im,nij->nmj", weights, x),
            )
            self.assert_close(
                solver.solve_projections(b, SWEEP, left),
                np.einsum("np,nij->pij", left.conj(), x),
            )

    def test_a_stopped_solve_resumes_from_its_best_iterate(self):
        def stop(progress):
            if progress.cycle == 3:
                raise StopIteration

        solver = ukrylov.Solver(K.toarray(), damping=D, mass=M)
        with self.assertRaises(ukrylov.ConvergenceError) as caught:
            solver.solve(B, SWEEP, callback=stop)
        self.assert_damped(solver.solve(B, SWEEP, x0=caught.exception.x))


class SinglePrecision(DampedCase):
    def test_single_data_give_a_single_result(self):
        k, d, m, b = single(K, D, M, B)
        for (name, form), dtype in product(forms(d).items(), (np.complex64, complex)):
            with self.subTest(name, shifts=dtype):
                shifts = SWEEP.astype(dtype)
                solver = ukrylov.Solver(k, damping=form, mass=m, rtol=1e-4)
                x = solver.solve(b, shifts)
                self.assertEqual(x.dtype, np.complex64)
                self.assert_damped(x, shifts, k, d, m, b, rtol=1e-4)
                g = solver.solve_projections(b, shifts, b)
                self.assertEqual(g.dtype, np.complex64)
                self.assert_close(g, b @ exact(k, b, shifts, m, d), 1e-3)

    def test_damping_in_double_precision_widens_the_result(self):
        k, m, b = single(K, M, B)
        x = ukrylov.solve(k, b, SWEEP, damping=D, mass=m)
        self.assertEqual(x.dtype, complex)
        self.assert_damped(x, K=k, M=m, b=b)

    def test_the_tolerance_is_met_for_a_shift_whose_rounding_matters(self):
        identity = sparse.eye_array(3, format="csr")
        k, d, b = single(sparse.diags_array([1e3, 1001, 1002]), 1e-5 * identity, B[:3])
        omega = np.sqrt(999.999)
        # Single precision represents the second shift exactly, but not its square.
        for shifts in np.array([1j * omega]), np.complex64([1j * omega]):
            for form in d, d.toarray():
                x = ukrylov.solve(k, b, shifts, damping=form)
                self.assert_damped(x, shifts, k, d, None, b, rtol=1e-5)


class Changes(DampedCase):
    def test_damping_is_added_replaced_and_removed(self):
        for A in K, K.toarray():
            solver = ukrylov.Solver(A, mass=M)
            for matrix in None, D, 2 * D, None, D:
                solver.set(damping=matrix)
                x = solver.solve(B, SWEEP)
                self.assert_close(x, exact(K, B, SWEEP, M, matrix))

    def test_damping_may_change_in_place(self):
        matrix = D.copy()
        solver = ukrylov.Solver(K, damping=matrix, mass=M)
        for _ in range(2):
            matrix.data *= 3
            self.assert_damped(solver.solve(B, SWEEP), D=matrix)

    def test_adding_or_removing_damping_empties_the_recycle_space(self):
        solver = ukrylov.Solver(K.toarray(), mass=M)
        for solves in False, True:
            solver.recycle_set(noise(N, 2))
            solver.set(damping=D)
            if solves:
                solver.solve(B, SWEEP)
            solver.set(damping=None)
            self.assertEqual(solver.recycle_get().shape, (N, 0))

    def test_a_refused_setting_keeps_the_recycle_space(self):
        solver = ukrylov.Solver(K)
        solver.recycle_set(noise(N, 2))
        with self.assertRaisesRegex(ValueError, r"damping has shape \(3, 3\)"):
            solver.set(damping=np.eye(3))
        self.assertEqual(solver.recycle_get().shape, (N, 2))

    def test_a_real_solver_continues_with_complex_shifts(self):
        solver = ukrylov.Solver(K.toarray(), damping=D, mass=M, recycle_dim=5)
        for shifts in SHIFTS, SWEEP:
            self.assert_damped(solver.solve(B, shifts), shifts)


class Refusals(DampedCase):
    def test_calls_on_the_recycle_space(self):
        solver = ukrylov.Solver(K, damping=D, mass=M)
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / "space"
            ukrylov.Solver(K).recycle_save(path)
            calls = {
                "recycle_get": (),
                "recycle_set": (B,),
                "recycle_values": (),
                "recycle_update": (),
                "recycle_save": (path,),
                "recycle_load": (path,),
            }
            # The first round comes before any solve.
            for _ in range(2):
                for name, arguments in calls.items():
                    cause = f"{name} is not possible with damping"
                    with self.assertRaisesRegex(RuntimeError, cause):
                        getattr(solver, name)(*arguments)
                solver.recycle_clear()
                self.assert_damped(solver.solve(B, SWEEP))

    def test_functions_of_a_matrix(self):
        for k, d, b in (K, D, B), single(K, D, B):
            with self.assertRaisesRegex(RuntimeError, "set damping=None"):
                ukrylov.apply_function(k, "log", b, damping=d)
        solver = ukrylov.Solver(K, damping=D)
        solver.solve(B, SHIFTS)
        solver.set(damping=None)
        self.assert_applies(solver.apply_function("log", B), K, "log", B)

    def test_options_that_need_a_linear_family(self):
        for option in (
            {"method": "cg"},
            {"method": "minres"},
            {"polynomial_degree": 4},
            {"extraction": "harmonic_image"},
            {"recycle_update": False},
        ):
            with self.subTest(option), self.assertRaisesRegex(RuntimeError, "damping"):
                ukrylov.solve(K, B, SHIFTS, damping=D, **option)

    def test_bad_input(self):
        solve = partial(ukrylov.solve, K.toarray(), B)
        with self.assertRaisesRegex(TypeError, "damping must be a matrix"):
            solve(SWEEP, damping=0.02)
        with self.assertRaisesRegex(ValueError, "damping returned shape"):
            solve(SWEEP, damping=lambda x: x[1:])
        for form in forms(np.nan * D).values():
            with self.assertRaisesRegex(ValueError, "^damping"):
                solve(SWEEP, damping=form)
        with self.assertRaisesRegex(ValueError, "the square of shift 1"):
            solve([1, 1e200], damping=D)

    def test_an_exception_in_the_function_leaves_the_solver_usable(self):
        solver = ukrylov.Solver(K, damping=lambda x: 1 / 0, mass=M)
        with self.assertRaises(ZeroDivisionError):
            solver.solve(B, SWEEP)
        solver.set(damping=D)
        self.assert_damped(solver.solve(B, SWEEP))
