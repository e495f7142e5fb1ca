"""Carries exceptions from callbacks and signal handlers past the library, which they cannot cross."""

import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FrameType
from typing import Any

from ._shutdown import Whereabouts
from ._signals import Handler, handlers_wrapped


class Guard:
    """Makes the callbacks of one call to the library, and keeps the first exception in them."""

    def __init__(self, among_ranks: bool) -> None:
        self.among_ranks = among_ranks
        self._error: BaseException | None = None
        # Whether an exception from a signal's handler would reach a `try` on this side of the library.
        self._may_raise = False
        self._is_running = False
        self._callbacks: list[object] = []
        self._whereabouts = Whereabouts()

    def callback(
        self, kind: Any, function: Callable[..., bool | None], is_sum: bool = False
    ) -> Any:
        """The C function of this kind for `guarded`. It lasts until the call has ended."""
        self._callbacks.append(kind(self.guarded(function, is_sum)))
        return self._callbacks[-1]

    def guarded(
        self, function: Callable[..., bool | None], is_sum: bool = False
    ) -> Callable[..., int]:
        """A callback that ends the solve if `function` raises or returns True.

        Among ranks it keeps running after a failure, and a sum still succeeds: the other ranks
        wait for this one's halos, and the sum is how they learn of the failure.
        """

        def guarded(_user: int | None, *arguments: int) -> int:
            if self._error is not None and not self.among_ranks:
                return 1
            self._whereabouts.is_in_library = False
            try:
                self._may_raise = not self.among_ranks
                stop = function(*arguments)
                self._may_raise = False
            except BaseException as error:
                self._may_raise = False
                # These frames hold views of the workspace, which a debugger would read once freed.
                traceback.clear_frames(error.__traceback__)
                self._keep(error)
                return 1
            finally:
                self._whereabouts.enter_library()
            return int(bool(stop) or (self._error is not None and not is_sum))

        return guarded

    def _keep(self, error: BaseException) -> None:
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
            self._keep(error)

    @contextmanager
    def running(self) -> Iterator[None]:
        """Surrounds the call, and then raises what was kept.

        Python runs a signal's handler on entering the next callback, ahead of any `try`, where
        ctypes would print a KeyboardInterrupt and carry on. So the handlers are wrapped meanwhile.
        """
        try:
            with handlers_wrapped(self._on_signal), self._whereabouts.tracked():
                self._is_running = True
                yield
            if self._error is not None:
                raise self._error
        finally:
            self._is_running = False
            # Both refer back to this object, which would keep the host's arrays from being freed.
            self._error = None
            self._callbacks.clear()
