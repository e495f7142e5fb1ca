"""Keywords as the library's options."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ._arrays import Array, DType, converted, is_single, numbers, refuse_masked
from ._handle import Counts, Handle

# The options that every solve sets, whatever the host has given.
_ALWAYS_SET = ("initial_guess", "operator_cost", "monitor_setup", "rtol")

# What SciPy or the C interface leads people to write, and what to write here.
_MISTAKES = {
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


def _spell(key: str, value: Any) -> str:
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

    words: dict[str, str] = field(default_factory=dict)
    # In place of rtol, if that is given for each shift.
    shift_tolerances: Array | None = None

    def changed(self, keywords: Mapping[str, Any]) -> "Options":
        """These options with some replaced, where None stands for the default."""
        words, tolerances = dict(self.words), self.shift_tolerances
        for keyword, value in keywords.items():
            key = keyword.lower()
            if key in _MISTAKES:
                raise TypeError(f"`{keyword}` is not an option: {_MISTAKES[key]}")
            if not key.isidentifier():
                raise TypeError(f"{keyword!r} is not the name of an option")
            words.pop(key, None)
            if key == "rtol":
                tolerances = _tolerances(value) if np.ndim(value) else None
                if tolerances is not None:
                    continue
            if value is not None:
                words[key] = _spell(key, value)
        options = Options(words, tolerances)
        # An empty solver lets the library refuse a bad option here, and not at the next solve.
        options.apply(Handle(np.dtype(np.complex128), 0), guess=False)
        return options

    def can_be_applied(self, handle: Handle) -> bool:
        """The library has no call that restores a default; that takes a new handle."""
        return handle.changed_options <= {*self.words, *_ALWAYS_SET}

    def apply(self, handle: Handle, guess: bool, cost: int | None = None) -> None:
        """`cost` is that of a matvec, if it is known. The host's own `operator_cost` overrides it."""
        start = "given" if guess else "zero"
        known = {
            "operator_cost": "auto" if cost is None else str(cost),
            "monitor_setup": "on",
            "rtol": str(_default_rtol(handle.dtype)),
        }
        handle.set_options({**known, **self.words, "initial_guess": start})
        each = np.zeros(0) if self.shift_tolerances is None else self.shift_tolerances
        handle.set_list("set_shift_tolerances", each, np.dtype(np.float64))

    def check_shifts(self, shifts: Array) -> None:
        each = self.shift_tolerances
        if each is not None and each.shape != shifts.shape:
            raise ValueError(
                f"rtol has shape {each.shape}, but shifts has shape {shifts.shape}"
            )

    def _number(self, key: str, default: float) -> float:
        # The library also reads Fortran's 1d-8.
        return float(self.words.get(key, str(default)).lower().replace("d", "e"))

    def targets(self, dtype: DType, norms: Array) -> Array:
        """The relative residual to be reached, for systems with right-hand sides of these norms."""
        rtol, atol = self._number("rtol", _default_rtol(dtype)), self._number("atol", 0)
        each = rtol if self.shift_tolerances is None else self.shift_tolerances
        relative = np.resize(each, norms.size)
        return np.asarray(np.maximum(relative, atol / np.where(norms > 0, norms, 1)))

    def with_tolerances(self, dtype: DType, share: float) -> "Options":
        """These options with a share of the tolerances that data of this type have on any handle."""
        words = {"rtol": str(share * self._number("rtol", _default_rtol(dtype)))}
        if "atol" in self.words:
            words["atol"] = str(share * self._number("atol", 0))
        each = self.shift_tolerances
        return Options(self.words | words, None if each is None else share * each)

    def after(self, spent: Counts) -> "Options":
        """These options with what is left of their budgets."""
        words = dict(self.words)
        for key, used in ("max_matvecs", spent.matvecs), ("max_cycles", spent.cycles):
            if used and words.get(key, "none").lower() not in ("auto", "none"):
                budget = min(int(self._number(key, 0)), 2**62)
                words[key] = str(max(budget - used, 0))
        return replace(self, words=words)

    def only_measuring(self) -> "Options":
        """The options for a solve that computes the residuals of its guess, and then ends."""
        keys = "rtol", "atol", "max_matvecs", "threads"
        kept = {key: self.words[key] for key in keys if key in self.words}
        idle = {"max_cycles": "0", "method": "gmres", "hermitian": "off"}
        return replace(self, words=kept | idle)


def _default_rtol(dtype: DType) -> float:
    return 1e-5 if is_single(dtype) else 1e-8


def _tolerances(value: Any) -> Array:
    tolerances = numbers("rtol", value)
    if tolerances.dtype.kind == "c":
        raise TypeError("rtol must be real")
    return converted("rtol", tolerances, np.dtype(np.float64)).copy()
