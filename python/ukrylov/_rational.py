"""The rational approximation of a power, for hosts that need the shifted solutions themselves."""

from ctypes import byref, c_double, c_int64
from dataclasses import dataclass

import numpy as np

from ._arrays import Array
from ._errors import check
from ._library import library
from ._problem import real_number

# Only a very wide interval needs more terms than this. The library is then called a second time.
_USUAL_CAPACITY = 128


@dataclass(frozen=True, kw_only=True, eq=False)
class RationalPower:
    """The function ``constant + sum(weights / (x + shifts))``.

    Attributes
    ----------
    constant : float
        The term without a pole.
    shifts : ndarray
        The shifts, which are positive and in ascending order.
    weights : ndarray
        One weight per shift.
    error : float
        The largest relative error on the interval.
    """

    constant: float
    shifts: Array
    weights: Array
    error: float


def rational_power(
    power: float, low: float, high: float, tolerance: float
) -> RationalPower:
    """Approximates x**power on [low, high] with the fewest terms that meet a relative tolerance.

    The power must be between -1 and 1 and not 0, and low must be positive.

    Raises
    ------
    ValueError
        If an argument is out of range, or double precision cannot reach the tolerance.

    Examples
    --------
    >>> import ukrylov
    >>> len(ukrylov.rational_power(-0.5, 1e-5, 6, 1e-6).shifts)
    12
    """
    named = {"power": power, "low": low, "high": high, "tolerance": tolerance}
    given = [real_number(name, value) for name, value in named.items()]
    count, constant, error = c_int64(_USUAL_CAPACITY), c_double(), c_double()
    capacity = 0
    while count.value > capacity:
        capacity = count.value
        shifts, weights = np.zeros(capacity), np.zeros(capacity)
        terms = byref(constant), shifts.ctypes.data, weights.ctypes.data
        status = library.ukrylov_rational_power(
            *given, capacity, byref(count), *terms, byref(error)
        )
    check(status)
    return RationalPower(
        constant=constant.value,
        shifts=shifts[: count.value].copy(),
        weights=weights[: count.value].copy(),
        error=error.value,
    )
