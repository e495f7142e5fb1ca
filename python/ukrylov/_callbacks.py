"""Catches exceptions in callbacks and signal handlers, since they cannot propagate through the library."""

import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FrameType
from typing import Any

from ._shutdown import CallTracker
from ._signals import Handler, handlers_wrapped


class CallbackGuard:
    """Creates the callbacks for one call to the library, and stores the first exception that they raise."""

    def __init__(self, is_distributed: bool) -> None:
        self.is_distributed = is_distributed
        self._error: BaseException | None = None
        # Whether an exception from a signal handler would be caught before it reaches the library.
        self._may_raise = False
        self._is_running = False
        self._callbacks: list[object] = []
        self._tracker = CallTracker()

    def callback(
        self,
        kind: Any,
        function: Callable[..., bool | None],
        is_allreduce: bool = False,
    ) -> Any:
        """Wraps `guarded(function)` as a C function of this kind, which is valid until the call ends."""
        self._callbacks.append(kind(self.guarded(function, is_allreduce)))
        return self._callbacks[-1]

    def guarded(
        self, function: Callable[..., bool | None], is_allreduce: bool = False
    ) -> Callable[..., int]:
        """A callback that ends the solve if `function` raises or returns True.

        In a distributed solve, `function` is still called after a failure, because the other ranks
        wait for this rank's halos. The allreduce also still succeeds, because it tells them of the failure.
        """

        def guarded(_user: int | None, *arguments: int) -> int:
            if self._error is not None and not self.is_distributed:
                return 1
            self._tracker.is_in_library = False
            try:
                self._may_raise = not self.is_distributed
                stop = function(*arguments)
                self._may_raise = False
            except BaseException as error:
                self._may_raise = False
                # These frames hold views of the workspace, which a debugger could read after it is freed.
                traceback.clear_frames(error.__traceback__)
                self._store_error(error)
                return 1
            finally:
                self._tracker.enter_library()
            return int(bool(stop) or (self._error is not None and not is_allreduce))

        return guarded

    def _store_error(self, error: BaseException) -> None:
        if self._error is None:
            self._error = error

    def _on_signal(
        self, handler: Handler, number: int, frame: FrameType | None
    ) -> None:
        try:
            handler(number, frame)
        except BaseException as error:
            if self._may_raise or not self._is_running:
                self._may_raise = False
                raise
            self._store_error(error)

    @contextmanager
    def running(self) -> Iterator[None]:
        """Encloses the call to the library, and then raises any stored exception.

        Python runs a signal handler on entry to the next callback, before any `try`. There ctypes would
        print a KeyboardInterrupt and continue. The handlers are therefore wrapped during the call.
        """
        try:
            with handlers_wrapped(self._on_signal), self._tracker.tracked():
                self._is_running = True
                yield
            if self._error is not None:
                raise self._error
        finally:
            self._is_running = False
            # Both form reference cycles with this object, which would keep the host's arrays alive.
            self._error = None
            self._callbacks.clear()
