"""Lets the interpreter exit while a daemon thread is solving.

Such a thread can crash the process in two ways. Before Python 3.14, the interpreter ends it with
pthread_exit, which cannot unwind through the library. And a callback that begins after the
interpreter is gone reads freed memory. So the thread is made to wait until the process ends.
"""

import atexit
import ctypes
import os
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

_libc = ctypes.PyDLL(None)
_libc.calloc.argtypes = ctypes.c_size_t, ctypes.c_size_t
_libc.calloc.restype = ctypes.c_void_p
# This is larger than any system's mutex and than its record of a cleanup handler.
_Opaque = ctypes.c_uint64 * 16

# A mutex that is never unlocked. It is never freed either, since it must outlive the interpreter.
_FOREVER = ctypes.c_void_p(_libc.calloc(1, ctypes.sizeof(_Opaque)))
_libc.pthread_mutex_init(_FOREVER, None)
_libc.pthread_mutex_lock(_FOREVER)
# Unlike those of `_libc`, this function releases the GIL.
_lock = ctypes.CDLL(None).pthread_mutex_lock


@contextmanager
def _waiting_in_place_of_thread_exit() -> Iterator[None]:
    """A cleanup handler runs before pthread_exit unwinds anything, and this one never returns."""
    if not hasattr(_libc, "_pthread_cleanup_push"):
        # Linux's C libraries have it. Those of other systems do not unwind.
        yield
        return
    record = _Opaque()
    _libc._pthread_cleanup_push(record, _lock, _FOREVER)
    try:
        yield
    finally:
        _libc._pthread_cleanup_pop(record, 0)


class Whereabouts:
    """Whether the thread of one call is in the library, from where it may begin a callback."""

    _of_other_threads: set["Whereabouts"] = set()
    _exiting_thread: int | None = None

    def __init__(self) -> None:
        self.is_in_library = False

    def enter_library(self) -> None:
        # The exiting thread writes and reads these two in the opposite order, so one sees the other.
        self.is_in_library = True
        if self._exiting_thread and self._exiting_thread != threading.get_ident():
            self.is_in_library = False
            _lock(_FOREVER)

    @contextmanager
    def tracked(self) -> Iterator[None]:
        """Surrounds a call to the library that makes callbacks."""
        if threading.current_thread() is threading.main_thread():
            yield
            return
        self._of_other_threads.add(self)
        try:
            with _waiting_in_place_of_thread_exit():
                self.enter_library()
                yield
        finally:
            self._of_other_threads.discard(self)

    @classmethod
    def close_library(cls) -> None:
        """Keeps the other threads out, and waits for each to reach a callback or to return."""
        cls._exiting_thread = threading.get_ident()
        while any(call.is_in_library for call in cls._of_other_threads.copy()):
            time.sleep(0.001)


class _AfterExitHandlers:
    """The host's exit handlers may still wait for a solve. atexit drops this once all have run."""

    _is_exiting = False

    def __call__(self) -> None:
        self._is_exiting = True

    def __del__(self) -> None:
        if self._is_exiting:
            Whereabouts.close_library()


atexit.register(_AfterExitHandlers())
os.register_at_fork(after_in_child=Whereabouts._of_other_threads.clear)
