"""Applies the host's np.errstate only to the host's own functions, as the library does with traps."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeAlias

import numpy as np

Function: TypeAlias = Callable[..., Any]
# A decorator that makes a function run under the host's np.errstate.
ErrstateWrapper: TypeAlias = Callable[[Function], Function]


@contextmanager
def errors_ignored() -> Iterator[ErrstateWrapper]:
    """Ignores NumPy's floating-point errors. Underflow is harmless here, and the library detects overflow."""
    settings: dict[str, Any] = dict(np.geterr())

    def with_errstate(function: Function) -> Function:
        return np.errstate(**settings)(function)

    with np.errstate(all="ignore"):
        yield with_errstate
