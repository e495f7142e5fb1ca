"""Run by test_host_state.py. It exits while daemon threads are at every stage of a solve."""

import atexit
import contextlib
import ctypes
import sys
import threading
import time
from collections.abc import Callable

import numpy as np

may_finish, results = threading.Event(), []


# This is registered before the package is imported, so it runs after the package's own handler.
@atexit.register
def wait_for_a_solve() -> None:
    may_finish.set()
    awaited.join()
    print("the exit handler got", results[0].round(6))


import ukrylov  # noqa: E402

diagonal = np.geomspace(1, 1e9, 20_000)
started = threading.Semaphore(0)


def start(work: Callable[[], object]) -> threading.Thread:
    thread = threading.Thread(target=work, daemon=True)
    thread.start()
    started.acquire()
    return thread


def solve_forever(pause: Callable[[], object]) -> None:
    first = [started]

    def apply(x: np.ndarray) -> np.ndarray:
        if first:
            first.pop().release()
        pause()
        return diagonal * x

    while True:
        with contextlib.suppress(ukrylov.ConvergenceError):
            ukrylov.solve(apply, diagonal, rtol=0, method="gmres")


def double_late(x: np.ndarray) -> np.ndarray:
    started.release()
    may_finish.wait()
    return 2 * x


def sleep_for_long() -> None:
    while True:
        time.sleep(0.001)


class SlowToFree:
    """Gives the threads time to wake up while the interpreter is shutting down."""

    def __del__(self, sleep: Callable[[float], None] = time.sleep) -> None:
        sleep(0.05)


awaited = start(lambda: results.append(ukrylov.solve(double_late, [4])))
for pause in int, sleep_for_long, threading.Event().wait:
    start(lambda pause=pause: solve_forever(pause))
sys.modules["slow_to_free"] = SlowToFree()
# This keeps the process alive for a moment after the interpreter has shut down.
libc = ctypes.CDLL(None)
libc["__cxa_atexit"](libc.usleep, ctypes.c_void_p(50_000), None)
