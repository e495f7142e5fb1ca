"""Solves that are monitored, that fail, or that are interrupted."""

import contextlib
import gc
import io
import linecache
import pickle
import re
import signal
import sys
import threading
import weakref
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from problems import SHIFTS, Case, N, chain, grid, noise, residuals

import ukrylov

A, B = grid(), noise(576)
MANY_CYCLES = {
    "method": "gmres",
    "cycle_length": 5,
    "recycle_dim": 0,
    "precision": "full",
}
# With no tolerance only the budget ends a solve, and this one takes far longer than a thread switch.
LONG = {**MANY_CYCLES, "rtol": 0, "max_cycles": 20_000}


class Monitoring(Case):
    def test_the_callback_sees_each_cycle(self):
        seen, b = [], noise(576, 2) * [1, 1e6]
        solver = ukrylov.Solver(A, **MANY_CYCLES)
        solver.solve_sources(b, SHIFTS, callback=seen.append)
        cycles = range(1, solver.counts.cycles + 1)
        self.assertEqual([progress.cycle for progress in seen], list(cycles))
        self.assertTrue(0 < seen[0].matvecs < seen[-1].matvecs <= solver.counts.matvecs)
        self.assertTrue(1e-3 < seen[0].residuals.max() <= 1.01)
        np.testing.assert_allclose(seen[-1].residuals, solver.residuals, 1e-2, 1e-14)

    def test_the_progress_bar_fills_only_if_the_solve_succeeds(self):
        def shown(**settings):
            with (
                contextlib.redirect_stderr(io.StringIO()) as stream,
                contextlib.suppress(ukrylov.ConvergenceError),
            ):
                ukrylov.solve(A, B, SHIFTS, **MANY_CYCLES, **settings)
            return [int(share) for share in re.findall(r"(\d+)%", stream.getvalue())]

        shares = shown(progress=True, rtol=[1e-3, 1e-6, 1e-9])
        self.assertEqual((shares[0] < 100, shares[-1]), (True, 100))
        self.assertTrue(0 < shown(progress=True, max_cycles=2)[-1] < 100)
        self.assertEqual(shown(), [])


class Failures(Case):
    def test_the_error_carries_the_best_iterate(self):
        solver = ukrylov.Solver(A, max_cycles=2, **MANY_CYCLES)
        with self.assertRaisesRegex(
            ukrylov.ConvergenceError, "max_cycles.*x0"
        ) as caught:
            solver.solve(B, SHIFTS)
        error = pickle.loads(pickle.dumps(caught.exception))
        np.testing.assert_allclose(
            error.residuals, residuals(A, B, SHIFTS, error.x), 1e-6
        )
        self.assertTrue(1e-8 < error.residuals.max() < 0.5)
        solver.set(max_cycles=None)
        self.assert_solves(A, B, SHIFTS, solver.solve(B, SHIFTS, x0=error.x))

    def test_a_singular_shift_leaves_the_others_solved(self):
        diagonal, b = np.diag(np.arange(1.0, N + 1)), np.ones(N)
        with self.assertRaises(ukrylov.ConvergenceError) as caught:
            ukrylov.solve(diagonal, b, [-1, 1])
        self.assert_solves(diagonal, b, [1], caught.exception.x[:, 1:])

    def test_stop_iteration_ends_the_solve(self):
        def stop(progress):
            if progress.cycle == 2:
                raise StopIteration

        solver = ukrylov.Solver(A, **MANY_CYCLES)
        with self.assertRaisesRegex(
            ukrylov.ConvergenceError, "after cycle 2"
        ) as caught:
            solver.solve(B, SHIFTS, callback=stop)
        self.assertLess(residuals(A, B, SHIFTS, caught.exception.x).max(), 0.5)

    def test_an_exception_in_any_function_reaches_the_caller(self):
        places = {
            "A": lambda f: {"A": lambda x: A @ f(x)},
            "mass": lambda f: {"mass": f},
            "preconditioner": lambda f: {"preconditioner": f},
            "shifted": lambda f: {"shifted_preconditioner": lambda x, _: f(x)},
            "inverse": lambda f: {"shift_invert": (0, f)},
            "callback": lambda f: {},
        }
        for name, place in places.items():
            for error in ZeroDivisionError("mine"), KeyboardInterrupt(), SystemExit(3):
                with self.subTest(name, error=error):
                    self.check_exception(place, error, name == "callback")

    def check_exception(self, place, error, as_callback):
        calls = 0

        def fail_once(x):
            nonlocal calls
            calls += 1
            if calls == 3:
                raise error
            return x

        settings = {"A": A, **place(fail_once), **(MANY_CYCLES if as_callback else {})}
        solver = ukrylov.Solver(**settings)
        with self.assertRaises(type(error)) as caught:
            solver.solve(B, SHIFTS, callback=fail_once if as_callback else None)
        self.assertIs(caught.exception, error)
        self.assertEqual(calls, 3)
        self.assert_solves(A, B, SHIFTS, solver.solve(B, SHIFTS))

    def test_a_callback_may_use_another_solver_but_not_its_own(self):
        inner = ukrylov.Solver(A, rtol=1e-2)
        solver = ukrylov.Solver(A, preconditioner=lambda x: inner.solve(x, 0.5))
        for misuse in lambda _: solver.solve(B), lambda _: solver.close():
            with self.assertRaisesRegex(RuntimeError, "is running"):
                solver.solve(B, SHIFTS, callback=misuse)
        self.assert_solves(A, B, SHIFTS, solver.solve(B, SHIFTS))

    def test_a_dropped_solver_frees_its_operator_at_once(self):
        gc.disable()
        self.addCleanup(gc.enable)
        matrix = chain().toarray()
        reference = weakref.ref(matrix)
        ukrylov.Solver(matrix).solve(noise(N), 1j * SHIFTS)
        del matrix
        self.assertIsNone(reference())


class Threads(Case):
    def while_in_the_library(self, solver, action):
        """Solves, while another thread waits for the GIL to run the action after the first cycle.

        Timed thread switches are disabled, so the other thread runs only when this one releases the GIL.
        """
        started = threading.Event()

        def wait():
            started.wait()
            action()

        self.addCleanup(sys.setswitchinterval, sys.getswitchinterval())
        sys.setswitchinterval(1000)
        thread = threading.Thread(target=wait)
        thread.start()
        try:
            solver.solve(B, [0], callback=lambda _: started.set())
        finally:
            started.set()
            thread.join()

    def test_ctrl_c_ends_a_long_factorisation(self):
        self.addCleanup(signal.signal, signal.SIGINT, signal.getsignal(signal.SIGINT))
        signal.signal(signal.SIGINT, signal.default_int_handler)

        def press_on_entry(frame, *_):
            if frame.f_code.co_name == "guarded":
                sys.setprofile(None)
                signal.raise_signal(signal.SIGINT)

        solver, reports = ukrylov.Solver(A, preconditioner="lu"), []
        self.addCleanup(sys.setprofile, None)
        sys.setprofile(press_on_entry)
        with self.assertRaises(KeyboardInterrupt):
            solver.solve(B, SHIFTS)
        # The library let Python handle the signal during the factorisation, before the first cycle.
        self.assertEqual((solver.counts.cycles, solver.counts.matvecs), (0, 0))
        x = solver.solve(B, SHIFTS, callback=reports.append)
        self.assert_solves(A, B, SHIFTS, x)
        self.assertEqual(len(reports), solver.counts.cycles)

    def test_ctrl_c_ends_a_solve_that_has_released_the_gil(self):
        self.addCleanup(signal.signal, signal.SIGINT, signal.getsignal(signal.SIGINT))
        signal.signal(signal.SIGINT, signal.default_int_handler)
        main = threading.get_ident()
        for operator in A, lambda x: A @ x:
            solver = ukrylov.Solver(operator, **LONG)
            with self.assertRaises(KeyboardInterrupt):
                self.while_in_the_library(
                    solver, lambda: signal.pthread_kill(main, signal.SIGINT)
                )
            self.assertTrue(0 < solver.counts.cycles < LONG["max_cycles"])
            self.assertIs(signal.getsignal(signal.SIGINT), signal.default_int_handler)
            solver.set(rtol=1e-8)
            self.assert_solves(A, B, SHIFTS, solver.solve(B, SHIFTS))

    def test_ctrl_c_at_any_line_leaves_the_solver_usable(self):
        self.addCleanup(signal.signal, signal.SIGINT, signal.getsignal(signal.SIGINT))
        signal.signal(signal.SIGINT, signal.default_int_handler)
        self.addCleanup(sys.settrace, sys.gettrace())
        matrix, b, package = np.diag([1.0, 2.0]), np.ones(2), ukrylov.__path__[0]
        solver, visited = ukrylov.Solver(matrix), set()

        def interrupt_at_a_new_place(frame, event, _):
            place = frame.f_code, frame.f_lineno, event
            file = frame.f_code.co_filename
            # A tracer also stops between the end of a `with` block and its __exit__, where a signal cannot arrive.
            is_with = (
                linecache.getline(file, frame.f_lineno).lstrip().startswith("with ")
            )
            is_open = (
                file.startswith(package) and event in ("call", "line") and not is_with
            )
            if is_open and place not in visited and not sent:
                visited.add(place)
                sent.append(place)
                signal.raise_signal(signal.SIGINT)
            return interrupt_at_a_new_place

        while True:
            sent, raised = [], False
            sys.settrace(interrupt_at_a_new_place)
            try:
                solver.solve(b, SHIFTS)
            except KeyboardInterrupt:
                raised = True
            finally:
                sys.settrace(None)
            self.assertEqual(raised, bool(sent), sent)
            self.assertIs(signal.getsignal(signal.SIGINT), signal.default_int_handler)
            self.assert_solves(matrix, b, SHIFTS, solver.solve(b, SHIFTS))
            if not sent:
                break
        self.assertGreater(len(visited), 100)

    def test_a_signal_interrupts_a_callback_immediately(self):
        def time_out(*_):
            raise TimeoutError

        def apply(x):
            signal.raise_signal(signal.SIGUSR1)
            finished.append(True)
            return x

        finished = []
        self.addCleanup(
            signal.signal, signal.SIGUSR1, signal.signal(signal.SIGUSR1, time_out)
        )
        self.assertRaises(TimeoutError, ukrylov.solve, apply, B)
        self.assertEqual(finished, [])

    def test_threads_with_a_solver_each(self):
        sources = noise(4, 576)
        with ThreadPoolExecutor(4) as pool:
            found = pool.map(
                lambda b: ukrylov.solve(lambda x: A @ x, b, SHIFTS), sources
            )
        for b, x in zip(sources, found, strict=True):
            self.assert_solves(A, b, SHIFTS, x)
