"""Keeps the host's np.errstate for the host's own functions, as the library does with traps."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeAlias

import numpy as np

Function: TypeAlias = Callable[..., Any]
# Makes a function run under the host's np.errstate.
AsHost: TypeAlias = Callable[[Function], Function]


@contextmanager
def errors_ignored() -> Iterator[AsHost]:
    """Underflow is harmless to the package, and the library itself refuses what has overflowed."""
    settings: dict[str, Any] = dict(np.geterr())

    def as_host(function: Function) -> Function:
        return np.errstate(**settings)(function)

    with np.errstate(all="ignore"):
        yield as_host
