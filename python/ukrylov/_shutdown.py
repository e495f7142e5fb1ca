"""Lets the interpreter exit while a daemon thread is solving.

Such a thread can crash the process in two ways. Before Python 3.14, the interpreter ends it with
pthread_exit, which cannot unwind through the library. Also, a callback that begins after the
interpreter has shut down reads freed memory. The thread is therefore blocked until the process ends.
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
# This is larger than a mutex or the record of a cleanup handler on any system.
_Opaque = ctypes.c_uint64 * 16

# A mutex that is never unlocked. It is never freed either, since it must outlive the interpreter.
_LOCKED_MUTEX = ctypes.c_void_p(_libc.calloc(1, ctypes.sizeof(_Opaque)))
_libc.pthread_mutex_init(_LOCKED_MUTEX, None)
_libc.pthread_mutex_lock(_LOCKED_MUTEX)
# Unlike the functions of `_libc`, this one releases the GIL.
_lock = ctypes.CDLL(None).pthread_mutex_lock


@contextmanager
def _blocking_thread_exit() -> Iterator[None]:
    """Blocks the thread in a cleanup handler, which pthread_exit runs before it unwinds the stack."""
    if not hasattr(_libc, "_pthread_cleanup_push"):
        # The C libraries of Linux have this function. On other systems pthread_exit does not unwind.
        yield
        return
    record = _Opaque()
    _libc._pthread_cleanup_push(record, _lock, _LOCKED_MUTEX)
    try:
        yield
    finally:
        _libc._pthread_cleanup_pop(record, 0)


class CallTracker:
    """Tracks whether the thread of one call is inside the library, where it may start a callback."""

    _active_calls: set["CallTracker"] = set()
    _exiting_thread: int | None = None

    def __init__(self) -> None:
        self.is_in_library = False

    def enter_library(self) -> None:
        # The exiting thread accesses these two fields in the opposite order, so one thread sees the other.
        self.is_in_library = True
        if self._exiting_thread and self._exiting_thread != threading.get_ident():
            self.is_in_library = False
            _lock(_LOCKED_MUTEX)

    @contextmanager
    def tracked(self) -> Iterator[None]:
        """Encloses a call to the library that makes callbacks."""
        if threading.current_thread() is threading.main_thread():
            yield
            return
        self._active_calls.add(self)
        try:
            with _blocking_thread_exit():
                self.enter_library()
                yield
        finally:
            self._active_calls.discard(self)

    @classmethod
    def close_library(cls) -> None:
        """Blocks other threads from entering the library, and waits until each has left it."""
        cls._exiting_thread = threading.get_ident()
        while any(call.is_in_library for call in cls._active_calls.copy()):
            time.sleep(0.001)


class _AfterExitHandlers:
    """Acts when atexit releases it, after the host's exit handlers, which may still wait for a solve."""

    _is_exiting = False

    def __call__(self) -> None:
        self._is_exiting = True

    def __del__(self) -> None:
        if self._is_exiting:
            CallTracker.close_library()


atexit.register(_AfterExitHandlers())
os.register_at_fork(after_in_child=CallTracker._active_calls.clear)
