"""The maps and options that the host has set, and the code that passes them to the library."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ._arrays import (
    Array,
    DType,
    complex_type,
    copy_of,
    is_single,
    numbers,
    real_type,
    single_type,
    view,
)
from ._callbacks import CallbackGuard
from ._handle import Handle
from ._library import ApplyFn, ShiftedApplyFn
from ._linear_maps import ApplySettings, LinearMap
from ._options import Options

MAPS = (
    "A",
    "single_operator",
    "mass",
    "damping",
    "preconditioner",
    "shifted_preconditioner",
    "shift_invert",
)
# The maps that define the systems. The others only help to solve them.
_EQUATION = "A", "mass", "damping"
# This pair unsets the library's bounds on the spectrum.
_NO_BOUNDS = 0.0, 0.0


def one_number(name: str, value: Any) -> Array:
    number = numbers(name, value)
    if number.ndim:
        raise ValueError(f"{name} has shape {number.shape}, but must be one number")
    return number


def real_number(name: str, value: Any) -> float:
    number = one_number(name, value)
    if number.dtype.kind == "c":
        raise TypeError(f"{name} must be real")
    return float(number)


@dataclass(frozen=True)
class Problem:
    """The host's settings. They are immutable, so that a rejected change has no effect."""

    vectorized: bool
    n: int | None
    maps: dict[str, LinearMap] = field(default_factory=dict)
    tau: Array | None = None
    spectrum: tuple[float, float] = _NO_BOUNDS
    options: Options = field(default_factory=Options)

    def changed(self, keywords: Mapping[str, Any]) -> "Problem":
        given = {key: keywords[key] for key in MAPS if key in keywords}
        options = {key: value for key, value in keywords.items() if key not in given}
        spectrum = self.spectrum
        if "spectrum" in options:
            spectrum = _bounds(options.pop("spectrum"))
        if "A" in given:
            # The existing single_operator belongs to the previous A.
            given.setdefault("single_operator", None)
        if "preconditioner" in given:
            # A string names a preconditioner that the library builds.
            is_name = isinstance(given["preconditioner"], str)
            options["preconditioner"] = given["preconditioner"] if is_name else None
            if is_name:
                given["preconditioner"] = None
        tau = self.tau
        if "shift_invert" in given:
            tau, given["shift_invert"] = _tau_and_inverse(given["shift_invert"])
        shifted = given.get("shifted_preconditioner")
        if shifted is not None and (not callable(shifted) or hasattr(shifted, "shape")):
            raise TypeError(
                "shifted_preconditioner must be a function of x and a shift"
            )

        maps = {name: old for name, old in self.maps.items() if name not in given}
        for name, source in given.items():
            if source is not None or name == "A":
                maps[name] = LinearMap(name, source, self.vectorized)
        if "preconditioner" in maps and "shifted_preconditioner" in maps:
            raise ValueError("give preconditioner or shifted_preconditioner, not both")
        if "single_operator" in maps and maps["A"].is_sparse:
            raise ValueError(
                "single_operator is of no use with a sparse A, which the library rounds itself"
            )
        return replace(
            self,
            n=self._common_size({name: maps[name] for name in given if name in maps}),
            maps=maps,
            tau=tau,
            spectrum=spectrum,
            options=self.options.changed(options),
        )

    def equation(self) -> dict[str, LinearMap]:
        return {name: self.maps[name] for name in _EQUATION if name in self.maps}

    @property
    def is_damped(self) -> bool:
        return "damping" in self.maps

    def refresh(self) -> None:
        """Reads every matrix again, in case the host has changed it."""
        for linear_map in self.maps.values():
            linear_map.refresh()
        self._common_size(self.maps)

    def _common_size(self, maps: dict[str, LinearMap]) -> int | None:
        n = self.n
        for name, linear_map in maps.items():
            if linear_map.shape is not None:
                n = linear_map.shape[0] if n is None else n
                if linear_map.shape != (n, n):
                    raise ValueError(
                        f"{name} has shape {linear_map.shape}, but must have shape {(n, n)}"
                    )
        return n

    def widen(self, dtype: DType) -> DType:
        """Promotes the type to hold the maps. Only A, D and M affect its precision; any can make it complex."""
        for name, linear_map in self.maps.items():
            if name in _EQUATION and linear_map.dtype is not None:
                dtype = np.promote_types(dtype, linear_map.dtype)
            if linear_map.is_complex:
                dtype = complex_type(dtype)
        is_complex = self.tau is not None and self.tau.dtype.kind == "c"
        return complex_type(dtype) if is_complex else dtype

    def install(
        self, handle: Handle, guard: CallbackGuard, apply_settings: ApplySettings
    ) -> None:
        """Sets or unsets every map, so that the handle keeps no callback of an earlier call."""
        dtype = handle.dtype

        def callback(name: str, dtype: DType = dtype) -> Any:
            if name not in self.maps:
                return ApplyFn()
            action = self.maps[name].action(dtype, apply_settings)
            return guard.callback(
                ApplyFn, lambda *blocks: action(*_views(dtype, *blocks))
            )

        operator = self.maps["A"]
        is_real = self.maps.keys() & {"A", "single_operator"} <= apply_settings.real
        columns = real_type(dtype) if is_real else dtype
        if operator.is_sparse:
            handle.call("set_matrix", operator.stored().pointer)
        else:
            setter = "set_operator" if columns == dtype else "set_real_operator"
            handle.call(setter, callback("A", columns), None)
        if not is_single(dtype):
            single = callback("single_operator", single_type(columns))
            handle.call("set_single_operator", single, None)

        for name in "mass", "damping":
            if name in self.maps and self.maps[name].is_sparse:
                handle.call(f"set_{name}_matrix", self.maps[name].stored().pointer)
            else:
                handle.call(f"set_{name}", callback(name), None)

        handle.call("set_spectrum", *self.spectrum)

        tau = np.array(0 if self.tau is None else self.tau, dtype)
        handle.call("set_shift_invert", tau.ctypes.data, callback("shift_invert"), None)

        handle.call("set_preconditioner", callback("preconditioner"), None)
        if shifted := self.maps.get("shifted_preconditioner"):
            action = shifted.action(dtype, apply_settings)

            def apply(n: int, count: int, shifts: int, *blocks: int) -> None:
                action(*_views(dtype, n, count, *blocks), copy_of(shifts, count, dtype))

            function = guard.callback(ShiftedApplyFn, apply)
            handle.call("set_shifted_preconditioner", function, None)


def _tau_and_inverse(pair: Any) -> tuple[Array | None, Any]:
    if pair is None:
        return None, None
    if not isinstance(pair, tuple | list) or len(pair) != 2 or pair[1] is None:
        raise TypeError(
            "shift_invert must be a pair: tau, and the inverse of A + tau M"
        )
    return one_number("tau", pair[0]).copy(), pair[1]


def _bounds(pair: Any) -> tuple[float, float]:
    if pair is None:
        return _NO_BOUNDS
    bounds = numbers("spectrum", pair)
    if bounds.shape != (2,):
        raise TypeError("spectrum must be a pair: a lower and an upper bound")
    low, high = (real_number("spectrum", bound) for bound in bounds)
    # Setting the bounds on an empty solver reports invalid ones now, and not at the next call.
    Handle(np.dtype(np.float64), 0).call("set_spectrum", low, high)
    return low, high


def _views(dtype: DType, *arguments: int) -> tuple[Array, Array]:
    n, count, x, ldx, y, ldy = arguments
    return view(x, n, count, ldx, dtype), view(y, n, count, ldy, dtype)
