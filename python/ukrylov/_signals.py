"""Temporarily wraps Python's signal handlers, without changing the operating system's signal state."""

import ctypes
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from types import FrameType
from typing import TypeAlias

Handler: TypeAlias = Callable[[int, FrameType | None], object]

_SIGNALS = tuple(signal.valid_signals())
_sigaction = ctypes.PyDLL(None).sigaction
# This is larger than any system's struct sigaction, whose fields are not needed here.
_Action = ctypes.c_uint64 * 64


def _set_in_python_only(number: int, handler: Handler) -> None:
    """signal.signal alone would also drop the flags and any C handler that the host has set."""
    action = _Action()
    _sigaction(number, None, action)
    try:
        signal.signal(number, handler)
    finally:
        _sigaction(number, action, None)


def _unwrap(number: int, wrapped: Handler, handler: Handler) -> None:
    # If the host has set another handler in the meantime, that handler is kept.
    if signal.getsignal(number) is wrapped:
        _set_in_python_only(number, handler)


@contextmanager
def handlers_wrapped(
    wrapper: Callable[[Handler, int, FrameType | None], None],
) -> Iterator[None]:
    """Calls `wrapper(handler, number, frame)` in place of each handler that is a Python function."""
    with ExitStack() as restore:
        if threading.current_thread() is threading.main_thread():
            for number in _SIGNALS:
                if callable(handler := signal.getsignal(number)):
                    wrapped = partial(wrapper, handler)
                    restore.callback(_unwrap, number, wrapped, handler)
                    _set_in_python_only(number, wrapped)
        yield
