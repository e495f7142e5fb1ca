"""Converts keyword arguments to the library's options."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ._arrays import Array, DType, converted, is_single, numbers, refuse_masked
from ._handle import Counts, Handle

# The options that every solve sets, whatever the host has given.
_ALWAYS_SET = ("initial_guess", "operator_cost", "monitor_setup", "rtol")

# Keywords that users of SciPy or of the C interface are likely to try, with advice for each.
_KEYWORD_HINTS = {
    "m": "pass mass= for the M of A + shift M, or preconditioner= for what SciPy calls M",
    "maxiter": "pass max_matvecs= or max_cycles=",
    "restart": "pass cycle_length=",
    "tol": "pass rtol= or atol=",
    "initial_guess": "pass x0= to the solve",
    **dict.fromkeys(("shifts", "x0", "callback", "progress"), "pass it to the solve"),
    **dict.fromkeys(
        ("n", "dtype", "comm", "vectorized"), "it is fixed when a Solver is made"
    ),
}


def _format_value(key: str, value: Any) -> str:
    refuse_masked(f"option `{key}`", value)
    if isinstance(value, np.generic | np.ndarray) and value.ndim == 0:
        value = value.item()
    match value:
        case bool():
            return str(int(value)) if key == "verbose" else "on" if value else "off"
        case float() if value.is_integer() and abs(value) < 2**63:
            return str(int(value))
        case int() | float():
            return str(value)
        case complex():
            return f"{value.real}{value.imag:+}i"
        case str() if re.fullmatch(r"[\w.+-]+", value):
            return value
    raise ValueError(
        f"option `{key}` cannot be {value!r}: it takes one number, word or truth value"
    )


@dataclass(frozen=True)
class Options:
    """The options that the host has set."""

    values: dict[str, str] = field(default_factory=dict)
    # One tolerance per shift. If it is set, it replaces rtol.
    shift_tolerances: Array | None = None

    def changed(self, keywords: Mapping[str, Any]) -> "Options":
        """Returns a copy with some options replaced. None restores the default."""
        values, tolerances = dict(self.values), self.shift_tolerances
        for keyword, value in keywords.items():
            key = keyword.lower()
            if key in _KEYWORD_HINTS:
                raise TypeError(f"`{keyword}` is not an option: {_KEYWORD_HINTS[key]}")
            if not key.isidentifier():
                raise TypeError(f"{keyword!r} is not the name of an option")
            values.pop(key, None)
            if key == "rtol":
                tolerances = _tolerances(value) if np.ndim(value) else None
                if tolerances is not None:
                    continue
            if value is not None:
                values[key] = _format_value(key, value)
        options = Options(values, tolerances)
        # Applying the options to an empty solver reports an invalid one now, and not at the next solve.
        options.apply(Handle(np.dtype(np.complex128), 0), guess=False)
        return options

    def can_be_applied(self, handle: Handle) -> bool:
        """False if an option must return to its default, which is possible only with a new handle."""
        return handle.changed_options <= {*self.values, *_ALWAYS_SET}

    def apply(self, handle: Handle, guess: bool, cost: int | None = None) -> None:
        """Sets the options. `cost` is the cost of a matvec, if known, and `operator_cost` overrides it."""
        start = "given" if guess else "zero"
        known = {
            "operator_cost": "auto" if cost is None else str(cost),
            "monitor_setup": "on",
            "rtol": str(_default_rtol(handle.dtype)),
        }
        handle.set_options({**known, **self.values, "initial_guess": start})
        per_shift = (
            np.zeros(0) if self.shift_tolerances is None else self.shift_tolerances
        )
        handle.set_list("set_shift_tolerances", per_shift, np.dtype(np.float64))

    def check_shifts(self, shifts: Array) -> None:
        per_shift = self.shift_tolerances
        if per_shift is not None and per_shift.shape != shifts.shape:
            raise ValueError(
                f"rtol has shape {per_shift.shape}, but shifts has shape {shifts.shape}"
            )

    def _number(self, key: str, default: float) -> float:
        # The library also reads Fortran's 1d-8.
        return float(self.values.get(key, str(default)).lower().replace("d", "e"))

    def targets(self, dtype: DType, norms: Array) -> Array:
        """The relative residual to be reached, for systems with right-hand sides of these norms."""
        rtol, atol = self._number("rtol", _default_rtol(dtype)), self._number("atol", 0)
        per_shift = rtol if self.shift_tolerances is None else self.shift_tolerances
        relative = np.resize(per_shift, norms.size)
        return np.asarray(np.maximum(relative, atol / np.where(norms > 0, norms, 1)))

    def with_tolerances(self, dtype: DType, fraction: float) -> "Options":
        """Returns a copy with scaled tolerances. The default rtol is that of `dtype`, not of the handle."""
        values = {"rtol": str(fraction * self._number("rtol", _default_rtol(dtype)))}
        if "atol" in self.values:
            values["atol"] = str(fraction * self._number("atol", 0))
        per_shift = self.shift_tolerances
        return Options(
            self.values | values, None if per_shift is None else fraction * per_shift
        )

    def with_remaining_budget(self, spent: Counts) -> "Options":
        """Returns a copy whose budgets are reduced by the work already done."""
        values = dict(self.values)
        for key, used in ("max_matvecs", spent.matvecs), ("max_cycles", spent.cycles):
            if used and values.get(key, "none").lower() not in ("auto", "none"):
                budget = min(int(self._number(key, 0)), 2**62)
                values[key] = str(max(budget - used, 0))
        return replace(self, values=values)

    def for_residuals_only(self) -> "Options":
        """The options for a solve that only computes the residuals of its initial guess."""
        keys = "rtol", "atol", "max_matvecs", "threads"
        kept = {key: self.values[key] for key in keys if key in self.values}
        no_cycles = {"max_cycles": "0", "method": "gmres", "hermitian": "off"}
        return replace(self, values=kept | no_cycles)


def _default_rtol(dtype: DType) -> float:
    return 1e-5 if is_single(dtype) else 1e-8


def _tolerances(value: Any) -> Array:
    tolerances = numbers("rtol", value)
    if tolerances.dtype.kind == "c":
        raise TypeError("rtol must be real")
    return converted("rtol", tolerances, np.dtype(np.float64)).copy()
