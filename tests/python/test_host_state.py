"""What a solve must leave intact: the host's arrays, signals, floating-point settings and exit."""

import contextlib
import ctypes
import faulthandler
import io
import signal
import socket
import sys
import tempfile
from pathlib import Path

import numpy as np
from problems import SHIFTS, Case, N, chain, grid, is_owned_by_numpy, noise
from scipy.sparse.linalg import aslinearoperator
from support import run

import ukrylov

A, B = chain(), noise(N)


class Action(ctypes.Structure):
    """Linux's struct sigaction."""

    _fields_ = [
        ("handler", ctypes.c_void_p),
        ("mask", ctypes.c_uint64 * 16),
        ("flags", ctypes.c_int),
        ("restorer", ctypes.c_void_p),
    ]


def signal_state() -> dict[int, tuple[object, ...]]:
    state = {}
    for number in signal.valid_signals():
        action = Action()
        ctypes.CDLL(None).sigaction(number, None, ctypes.byref(action))
        state[number] = action.handler, action.mask[0], action.flags
    return state


class Signals(Case):
    def handle(self, number: int, handler: object) -> None:
        self.addCleanup(signal.signal, number, signal.signal(number, handler))

    def test_signal_flags_c_handlers_and_the_wakeup_file_are_preserved(self) -> None:
        self.handle(signal.SIGINT, signal.default_int_handler)
        self.handle(signal.SIGUSR1, lambda *_: None)
        signal.siginterrupt(signal.SIGUSR1, False)
        dump = tempfile.TemporaryFile()  # noqa: SIM115
        self.addCleanup(dump.close)
        faulthandler.register(signal.SIGINT, dump, all_threads=False, chain=True)
        self.addCleanup(faulthandler.unregister, signal.SIGINT)
        reader, writer = socket.socketpair()
        for end in reader, writer:
            self.addCleanup(end.close)
            end.setblocking(False)
        self.addCleanup(signal.set_wakeup_fd, signal.set_wakeup_fd(writer.fileno()))

        before, during = signal_state(), []
        ukrylov.solve(A, B, SHIFTS, callback=lambda _: during.append(signal_state()))
        self.assertEqual((during[0], signal_state()), (before, before))

        def press_during_the_factorisation(frame, *_):
            if frame.f_code.co_name == "guarded":
                sys.setprofile(None)
                signal.raise_signal(signal.SIGINT)

        solver = ukrylov.Solver(grid(), preconditioner="lu")
        self.addCleanup(sys.setprofile, None)
        sys.setprofile(press_during_the_factorisation)
        self.assertRaises(KeyboardInterrupt, solver.solve, noise(576), SHIFTS)
        self.assertEqual(solver.counts.matvecs, 0)
        self.assertEqual(signal_state(), before)
        self.assertEqual(reader.recv(8), bytes([signal.SIGINT]))
        dump.seek(0)
        self.assertIn(b"press_during_the_factorisation", dump.read())

    def test_a_handler_that_is_set_during_a_solve_is_preserved(self) -> None:
        self.handle(signal.SIGUSR1, lambda *_: None)
        ukrylov.solve(A, B, callback=lambda _: signal.signal(signal.SIGUSR1, print))
        self.assertIs(signal.getsignal(signal.SIGUSR1), print)


class Exit(Case):
    def test_daemon_threads_that_are_solving(self) -> None:
        output = run(sys.executable, Path(__file__).with_name("daemons.py"))
        self.assertEqual(output, "the exit handler got [2.]\n")


class KeptArguments(Case):
    def test_arrays_passed_to_callbacks_outlive_the_solver(self) -> None:
        kept = []

        def keep(x, *_):
            kept.append(x)
            return x

        for vectorized in False, True:
            for name in "mass", "preconditioner", "shifted_preconditioner":
                ukrylov.solve(A, B, SHIFTS, vectorized=vectorized, **{name: keep})
            ukrylov.solve(
                A, B, SHIFTS, vectorized=vectorized, shift_invert=(9, keep), rtol=0.9
            )
            ukrylov.solve(keep, B, SHIFTS, vectorized=vectorized)
        self.assertGreater(len(kept), 100)
        self.assertTrue(all(map(is_owned_by_numpy, kept)))
        self.assertTrue(all(np.isfinite(x).all() for x in kept))


class FloatingPointErrors(Case):
    def test_the_package_raises_no_floating_point_error(self) -> None:
        matrix, b = A.toarray(), B.copy()
        matrix[0, -1], b[1] = 1e-300, 1e-300
        single = matrix.astype(np.float32), b.astype(np.float32)
        single[0][0, -1] = 1e-40
        shifts, tiny = np.array([1e-60, 1j]), np.full((N, 2), 1e-60)
        for dense, rhs in (matrix, b), single:
            for form in dense, aslinearoperator(dense):
                with (
                    np.errstate(all="raise"),
                    contextlib.redirect_stderr(io.StringIO()),
                ):
                    solver = ukrylov.Solver(form)
                    solver.recycle_set(tiny)
                    solver.recycle_update(1e-60)
                    x = solver.solve(rhs, shifts, x0=tiny, progress=True)
                    solver.solve_projections(rhs, shifts, tiny)
                    self.assertEqual(set(np.geterr().values()), {"raise"})
                self.assert_solves(dense, rhs, shifts, x.astype(complex), rtol=1e-5)

    def test_errors_in_the_hosts_functions_are_raised(self) -> None:
        def divide(_):
            return np.ones(N) / np.zeros(N)

        with np.errstate(all="raise"):
            self.assertRaises(FloatingPointError, ukrylov.solve, divide, B)
            self.assertRaises(FloatingPointError, ukrylov.solve, A, B, callback=divide)
