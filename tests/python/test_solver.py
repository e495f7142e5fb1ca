"""Outputs, preconditioners, options and the recycle space."""

import tempfile
from pathlib import Path

import numpy as np
from problems import SHIFTS, Case, N, chain, exact, grid, mass, noise, residuals
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, splu

import ukrylov

# With these options, the matvec counts depend only on the method and are reproducible.
COUNTING = {
    "max_matvecs": 10**7,
    "preconditioner": "none",
    "polynomial_degree": 1,
    "precision": "full",
}


class Outputs(Case):
    def test_sources_sums_and_projections(self):
        A, b = chain(), noise(N, 2)
        for M, complex_ in (None, False), (None, True), (mass(), True):
            with self.subTest(mass=M is not None, complex_=complex_):
                solver = ukrylov.Solver(A, mass=M)
                weights = noise(3, 4, seed=1, complex_=complex_)
                left = noise(N, 5, seed=2, complex_=complex_)
                x = exact(A, b, SHIFTS, M)
                self.assert_close(solver.solve_sources(b, SHIFTS), x)
                self.assert_close(
                    solver.solve_sums(b, SHIFTS, weights),
                    np.einsum("im,nij->nmj", weights, x),
                )
                self.assert_close(
                    solver.solve_projections(b, SHIFTS, left),
                    np.einsum("np,nij->pij", left.conj(), x),
                )
                self.assertEqual(solver.residuals.shape, (3, 2))

    def test_a_vector_or_a_lone_shift_leaves_its_axis_out(self):
        A, b = chain(), noise(N)
        solver, x = ukrylov.Solver(A), exact(A, b, SHIFTS)
        self.assert_close(solver.solve_sources(b, SHIFTS), x)
        self.assert_close(solver.solve_sources(b, SHIFTS[0]), x[:, 0])
        self.assert_close(solver.solve_sums(b, SHIFTS, [1, 2, 3]), x @ [1, 2, 3])
        self.assert_close(solver.solve_projections(b, SHIFTS, b), b @ x)
        self.assert_close(
            solver.solve_projections(b, SHIFTS[0], b), np.array(b @ x[:, 0])
        )

    def test_the_residuals_are_those_of_each_system(self):
        A, b, rtol = grid(), noise(576, 2), np.array([1e-2, 1e-6, 1e-10])
        solver = ukrylov.Solver(A, rtol=rtol, **COUNTING)
        x = solver.solve_sources(b, SHIFTS)
        for j in range(2):
            true = residuals(A, b[:, j], SHIFTS, x[:, :, j])
            np.testing.assert_array_less(true, rtol)
            np.testing.assert_allclose(solver.residuals[:, j], true, 1e-2, 1e-14)
        self.assertGreater(solver.residuals[0].min(), 1e-8)


class Settings(Case):
    def test_tolerances_and_their_defaults(self):
        A, b = grid(), noise(576)
        solver = ukrylov.Solver(A, rtol=0, atol=1e-2, **COUNTING)
        error = np.linalg.norm(b - A @ solver.solve(b))
        self.assertTrue(1e-5 < error <= 1e-2, error)
        solver.set(rtol=1e-12, atol=None)
        self.assert_solves(A, b, [0], solver.solve(b, [0]), rtol=1e-12)
        solver.set(rtol=None)
        self.assertTrue(1e-11 < residuals(A, b, [0], solver.solve(b, [0]))[0] <= 1e-8)

    def test_values_of_every_kind(self):
        A, b = chain(wind=0), noise(N)
        options = {
            "hermitian": np.True_,
            "verbose": False,
            "max_matvecs": 1e4,
            "recycle_dim": np.int32(4),
            "recycle_shift": 0.5 - 1e-3j,
            "max_memory": "1.5gib",
        }
        self.assert_solves(
            A, b, 1j * SHIFTS, ukrylov.solve(A, b, 1j * SHIFTS, **options)
        )

    def test_a_guess(self):
        A, b = grid(), noise(576)
        solver, x0 = ukrylov.Solver(A, **COUNTING), exact(A, b, SHIFTS).real
        self.assert_solves(A, b, SHIFTS, solver.solve(b, SHIFTS, x0=x0))
        self.assertLessEqual(solver.counts.matvecs, 6)
        poor = np.ones(576)
        self.assert_solves(A, b, SHIFTS, solver.solve(b, SHIFTS, x0=poor))
        np.testing.assert_array_equal(poor, 1)

    def test_each_kind_of_preconditioner_saves_matvecs(self):
        diagonal = np.geomspace(3, 3000, 300)
        A = chain(300, diagonal=0) + sparse.diags_array(diagonal)
        factor = splu((A + 0.5 * sparse.eye_array(300)).tocsc())
        complex_factor = splu((A + 0.5j * sparse.eye_array(300)).tocsc())
        kinds = {
            "matrix": {"preconditioner": sparse.diags_array(1 / diagonal)},
            "real function": {"preconditioner": factor.solve},
            "complex function": {"preconditioner": complex_factor.solve},
            "operator": {
                "preconditioner": LinearOperator(A.shape, factor.solve, dtype=float)
            },
            "shifted": {"shifted_preconditioner": lambda x, s: x / (diagonal + s)},
            "shifted blocks": {
                "shifted_preconditioner": lambda x, s: x / (diagonal[:, None] + s),
                "vectorized": True,
            },
            "real inverse": {"shift_invert": (0.5, factor.solve)},
            "complex inverse": {"shift_invert": (0.5j, complex_factor.solve)},
            "built": {"preconditioner": "ilu"},
        }
        b = noise(300)
        for shifts in SHIFTS, 1j * SHIFTS:
            plain = ukrylov.Solver(A, **COUNTING)
            plain.solve(b, shifts)
            for name, kind in kinds.items():
                with self.subTest(name, shifts=shifts.dtype):
                    solver = ukrylov.Solver(A, **kind)
                    self.assert_solves(A, b, shifts, solver.solve(b, shifts))
                    self.assertGreater(solver.counts.preconditioner, 0)
                    self.assertLess(solver.counts.matvecs, plain.counts.matvecs / 2)

    def test_none_removes_what_was_set(self):
        A, b = chain(), noise(N)
        solver = ukrylov.Solver(A, mass=mass(), preconditioner=lambda x: x / 2)
        self.assert_solves(A, b, SHIFTS, solver.solve(b, SHIFTS), mass())
        solver.set(mass=None, preconditioner="none")
        self.assert_solves(A, b, SHIFTS, solver.solve(b, SHIFTS))
        self.assertEqual(solver.counts.preconditioner, 0)

    def test_factors_are_reused_between_solves(self):
        A, b = grid(), noise(576, 2)
        solver = ukrylov.Solver(A, preconditioner="lu")
        for j, factorizations in enumerate((1, 0)):
            self.assert_solves(A, b[:, j], [0.1], solver.solve(b[:, j], [0.1]))
            self.assertEqual(solver.counts.factorizations, factorizations)

    def test_a_closed_solver_raises_an_error(self):
        with ukrylov.Solver(chain()) as solver:
            solver.solve(noise(N))
        self.assertRaisesRegex(ValueError, "closed", solver.solve, noise(N))


class Recycling(Case):
    A, shifts = grid(32), np.array([0, 1e-3])

    def cost(self, solver, seed, shifts=shifts, A=A):
        b = noise(1024, 2, seed=seed)
        self.assert_solves(A, b, shifts, solver.solve(b, shifts))
        return solver.counts.matvecs

    def warm_solver(self, shifts=shifts):
        solver = ukrylov.Solver(self.A, **COUNTING)
        costs = [self.cost(solver, seed, shifts) for seed in range(3)]
        return solver, costs[0]

    def test_later_solves_are_cheaper_until_the_space_is_cleared(self):
        solver, cold = self.warm_solver()
        self.assertLess(self.cost(solver, 3), 0.6 * cold)
        drifted = self.A + 1e-4 * sparse.diags_array(noise(1024))
        solver.set(A=lambda x: drifted @ x)
        self.assertLess(self.cost(solver, 4, A=drifted), 0.8 * cold)
        solver.recycle_clear()
        self.assertEqual(solver.recycle_get().shape, (1024, 0))
        self.assertGreater(self.cost(solver, 5, A=drifted), 0.9 * cold)

    def test_the_space_survives_complex_shifts(self):
        solver, _ = self.warm_solver()
        shifts = self.shifts + 1e-3j
        cold = self.cost(ukrylov.Solver(self.A, **COUNTING), 3, shifts)
        self.assertLess(self.cost(solver, 3, shifts), 0.8 * cold)

    def test_a_file_resumes_a_real_or_a_complex_sequence(self):
        for shifts in self.shifts, self.shifts + 1e-3j:
            solver, cold = self.warm_solver(shifts)
            resumed = ukrylov.Solver(self.A, **COUNTING)
            with tempfile.TemporaryDirectory() as folder:
                path = Path(folder) / "späce"
                self.assertRaisesRegex(OSError, "späce", resumed.recycle_load, path)
                solver.recycle_save(path)
                resumed.recycle_load(path)
                other = ukrylov.Solver(abs, n=7)
                self.assertRaisesRegex(ValueError, "1024", other.recycle_load, path)
            np.testing.assert_array_equal(resumed.recycle_get(), solver.recycle_get())
            self.assertLess(self.cost(resumed, 3, shifts), 0.6 * cold)

    def test_eigenvalue_estimates_of_a_given_space(self):
        for wind in 0, 0.3j:
            A = chain(wind=wind)
            values, vectors = np.linalg.eigh(A.toarray())
            solver = ukrylov.Solver(lambda x, A=A: A @ x)
            self.assertEqual(solver.recycle_values().shape, (0,))
            solver.recycle_set(vectors[:, :4] @ noise(4, 4))
            self.assertRaises(RuntimeError, solver.recycle_values)
            solver.recycle_update(-values[0] + 0.01)
            self.assert_close(solver.recycle_values(), values[:4])
