"""Run by test_programs.py on three ranks, of which the last has no rows."""

import signal
import sys
import unittest

import numpy as np
from mpi4py import MPI
from problems import SHIFTS, Case, N, chain, exact, mass, noise, shifted
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

import ukrylov

COMM = MPI.COMM_WORLD
ROWS = [slice(0, 25), slice(25, N), slice(N, N)][COMM.rank]
A, B = chain(), noise(N)


def whole(x):
    return np.concatenate(COMM.allgather(x))


def by_rows(matrix):
    own = matrix[ROWS]
    return lambda x: own @ whole(x)


apply = by_rows(A)


class Ranks(Case):
    def check(self, solver):
        self.assert_solves(A, B, SHIFTS, whole(solver.solve(B[ROWS], SHIFTS)))

    def test_solutions_and_projections(self):
        solver, shifts, seen = ukrylov.Solver(apply, comm=COMM), 1j * SHIFTS, []
        self.check(solver)
        watch = seen.append if COMM.rank == 1 else None
        g = solver.solve_projections(B[ROWS], shifts, B[ROWS], callback=watch)
        self.assert_close(g, B @ exact(A, B, shifts))
        if watch:
            self.assertLessEqual(seen[-1].residuals.max(), 1e-8)

    def test_data_that_is_complex_on_one_rank(self):
        b = B + 1j * (np.arange(N) == 0)
        local = b[ROWS] if COMM.rank == 0 else B[ROWS]
        self.assert_solves(
            A, b, SHIFTS, whole(ukrylov.solve(apply, local, SHIFTS, comm=COMM))
        )

    def test_blocks_that_are_complex_on_one_rank(self):
        diagonal = 2.0 + np.arange(N) + 1j * (np.arange(N) == 0)
        own = diagonal[ROWS] if COMM.rank == 0 else diagonal[ROWS].real

        def communicating(x):
            whole(x)
            return own * x

        block = np.diag(own)
        operator = LinearOperator(block.shape, communicating, dtype=own.dtype)
        for form in block, sparse.csr_array(block), operator, communicating:
            x = ukrylov.solve(form, B[ROWS], SHIFTS, comm=COMM)
            self.assert_solves(np.diag(diagonal), B, SHIFTS, whole(x))
            x = ukrylov.solve(apply, B[ROWS], SHIFTS, mass=form, comm=COMM)
            self.assert_solves(A, B, SHIFTS, whole(x), np.diag(diagonal))

    def test_rounding_that_matters_on_one_rank_only(self):
        diagonal, b = np.float32(1000 + np.arange(N)), np.ones(N, np.float32)
        own, shifts = diagonal[ROWS], [-999.9999]
        for form in np.diag(own), lambda x: own * x:
            x = ukrylov.solve(form, b[ROWS], shifts, comm=COMM)
            self.assertEqual(len(set(COMM.allgather(x.dtype))), 1)
            self.assert_solves(
                np.diag(diagonal), b, shifts, whole(x).astype(float), rtol=1e-5
            )
        # Only the first rank's rows of this vector change in single precision.
        left = np.where(np.arange(N) == 0, 0.1, 1)
        solver = ukrylov.Solver(lambda x: own * x, comm=COMM)
        g = solver.solve_projections(b[ROWS], 1, left[ROWS])
        self.assert_close(g, np.array(left @ (1 / (diagonal + 1.0))), 1e-5)

    def test_damping(self):
        M, shifts = mass(), 1j * SHIFTS
        D = np.diag(np.where(np.arange(N) == 0, 0.5 + 0.1j, 0.2))
        own = D[ROWS, ROWS] if COMM.rank == 0 else D[ROWS, ROWS].real
        x, tau = exact(A, B, shifts, M, D), 0.6j
        inverse = by_rows(np.linalg.inv(shifted(A, tau, M, D)))
        for form in by_rows(D), own, sparse.csr_array(own):
            for setup in None, (tau, inverse):
                solver = ukrylov.Solver(
                    apply, mass=by_rows(M), damping=form, shift_invert=setup, comm=COMM
                )
                self.assert_close(whole(solver.solve(B[ROWS], shifts)), x)
                g = solver.solve_projections(B[ROWS], shifts, B[ROWS])
                self.assert_close(g, B @ x)

    def test_damping_on_one_rank_only_fails_on_all(self):
        damping = (lambda x: x) if COMM.rank == 1 else None
        solver = ukrylov.Solver(apply, damping=damping, n=len(B[ROWS]), comm=COMM)
        with self.assertRaisesRegex(Exception, "ranks.*(differ|disagree)"):
            solver.solve(B[ROWS], SHIFTS)
        with self.assertRaisesRegex(RuntimeError, "not possible with damping"):
            solver.recycle_update()
        solver.set(damping=None)
        self.check(solver)

    def test_functions_of_a_pencil(self):
        H, M = chain(wind=0).astype(np.float32), mass().astype(np.float32)
        cases = [
            (float, float, 1e-8),
            (np.float32, np.float32, 1e-5),
            (np.float32, float, 1e-5),
        ]
        for dtype, of_products, rtol in cases:
            of_A, of_M = (by_rows(it.astype(of_products)) for it in (H, M))
            solver = ukrylov.Solver(of_A, mass=of_M, comm=COMM)
            b = noise(N, 2).astype(dtype)
            for name, parameter in ("power", -0.5), ("exp", -1):
                watch = (lambda _: None) if COMM.rank == 1 else None
                y = solver.apply_function(name, b[ROWS], parameter, callback=watch)
                self.assertEqual(y.dtype, dtype)
                self.assert_applies(whole(y), H, name, b, parameter, M, rtol)

    def test_a_function_that_is_complex_on_one_rank(self):
        H = np.diag(2.0 + np.arange(N)) + 0j
        H[0, 1], H[1, 0] = 1j, -1j
        own = H[ROWS, ROWS] if COMM.rank == 0 else H[ROWS, ROWS].real
        y = ukrylov.apply_function(own, "log", B[ROWS], comm=COMM)
        self.assertEqual(y.dtype, complex)
        self.assert_applies(whole(y), H, "log", B)

    def test_a_refused_function_fails_on_all(self):
        solver = ukrylov.Solver(apply, comm=COMM)
        with self.assertRaisesRegex(ValueError, "A is not Hermitian"):
            solver.apply_function("log", B[ROWS])
        with self.assertRaisesRegex(
            ValueError if COMM.rank == 1 else RuntimeError, "function must be"
        ):
            solver.apply_function("ln" if COMM.rank == 1 else "log", B[ROWS])
        with self.assertRaisesRegex(Exception, "ranks.*(differ|disagree)"):
            solver.apply_function("exp", B[ROWS], COMM.rank)
        self.check(solver)

    def test_a_wrong_shape_on_one_rank_fails_on_all(self):
        solver = ukrylov.Solver(apply, comm=COMM)
        with self.assertRaisesRegex(
            ValueError if COMM.rank == 1 else RuntimeError, "x0 has shape"
        ):
            solver.solve(B[ROWS], SHIFTS, x0=[0] if COMM.rank == 1 else None)
        with self.assertRaisesRegex(ValueError, r"\[1, 2, 3\]"):
            solver.solve(noise(N, COMM.rank + 1)[ROWS])
        self.check(solver)

    def test_an_exception_on_one_rank_fails_on_all(self):
        def fail_after_the_exchange(x):
            y = apply(x)
            if COMM.rank == 1:
                raise ZeroDivisionError
            return y

        solver = ukrylov.Solver(fail_after_the_exchange, comm=COMM)
        with self.assertRaises(ZeroDivisionError if COMM.rank == 1 else RuntimeError):
            solver.solve(noise(N, 3)[ROWS], SHIFTS)
        solver.set(A=apply)
        self.check(solver)

    def test_ctrl_c_on_one_rank_waits_for_the_exchange(self):
        def interrupted(x):
            if COMM.rank == 1:
                signal.raise_signal(signal.SIGINT)
            return apply(x)

        signal.signal(signal.SIGINT, signal.default_int_handler)
        solver = ukrylov.Solver(interrupted, comm=COMM)
        with self.assertRaises(KeyboardInterrupt if COMM.rank == 1 else RuntimeError):
            solver.solve(B[ROWS], SHIFTS)
        solver.set(A=apply)
        self.check(solver)


if not unittest.main(exit=False, failfast=True).result.wasSuccessful():
    sys.stderr.flush()
    COMM.Abort(1)
