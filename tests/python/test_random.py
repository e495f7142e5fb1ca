"""Random problems, types, layouts and orders of calls. Every success is checked.

UKRYLOV_TEST_PROBLEMS sets the number of problems, and UKRYLOV_TEST_SEED the seed of the first.
"""

import contextlib
import math
import os
import sys
import tempfile
import unittest
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from numpy.linalg import norm
from numpy.typing import NDArray
from problems import is_owned_by_numpy, scalar_function, with_eigenvalues
from scipy import linalg, sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator, splu

import ukrylov

Array = NDArray[Any]
EPSILON = np.finfo(float).eps
KINDS = "solve", "solve_sources", "solve_sums", "solve_projections"
PRECONDITIONERS = "preconditioner", "shifted_preconditioner", "shift_invert"
FORMS = "dense", "sparse", "operator", "function"


def in_double(held: Any) -> Array:
    return np.array(held.toarray() if sparse.issparse(held) else held, complex)


class Draws:
    """The random choices of one problem."""

    def __init__(self, seed: int) -> None:
        self.random = np.random.default_rng(seed)

    def one_of(self, *choices: Any) -> Any:
        return choices[self.random.integers(len(choices))]

    def chance(self, probability: float) -> bool:
        return bool(self.random.random() < probability)

    def noise(self, *shape: int, complex_share: float = 0.2) -> Array:
        real = self.random.standard_normal(shape)
        if self.chance(complex_share):
            return real + 1j * self.random.standard_normal(shape)
        return real

    def typed(self, values: Array, single: bool) -> Array:
        if values.dtype.kind == "c":
            wide = self.one_of(complex, complex, np.clongdouble)
            return values.astype(np.complex64 if single else wide)
        wide = self.one_of(*[float] * 5, np.longdouble, np.float16, np.int32)
        return values.astype(np.float32 if single else wide)

    def laid_out(self, array: Array) -> Any:
        """The same numbers, in a random memory order and with random strides."""
        match self.one_of(*range(9)) if array.ndim else None:
            case 0:
                return np.asfortranarray(array)
            case 1:
                return np.flip(np.flip(array).copy())
            case 2:
                room = np.full([2 * size + 1 for size in array.shape], 7, array.dtype)
                room = np.asarray(room, order=self.one_of("C", "F"))
                steps = [self.one_of(1, 2) for _ in array.shape]
                cuts = zip(array.shape, steps, strict=True)
                part = room[tuple(slice(1, 1 + n * step, step) for n, step in cuts)]
            case 3:
                room = np.zeros(array.nbytes + 1, np.uint8)[1:]
                part = room.view(array.dtype).reshape(array.shape, order="F")
            case 4 if array.real.itemsize <= 8:
                return array.astype(array.dtype.newbyteorder())
            case 5:
                return np.ma.array(array, mask=False)
            case 6:
                return array.tolist()
            case _:
                return array
        part[...] = array
        return part

    def block(self, *shape: int, single: bool) -> Any:
        return self.laid_out(self.typed(4 * self.noise(*shape), single))


class HostMatrix:
    """A matrix as the caller holds it, and the form in which the solver is given it."""

    def __init__(
        self, draw: Draws, values: Array, single: bool, vectorized: bool, form: str
    ) -> None:
        self.draw = draw
        # The relative error of the products, if the caller's own function rounds them.
        self.epsilon = EPSILON
        values = draw.typed(values, single)
        if form == "dense":
            self.matrix = self.given = draw.laid_out(values)
        elif form == "sparse":
            wider = np.float32 if values.dtype == np.float16 else values.dtype
            kind = draw.one_of(sparse.csr_array, sparse.csr_matrix, sparse.csc_array)
            kind = draw.one_of(kind, kind, sparse.coo_array, sparse.lil_array)
            self.matrix = self.given = kind(values.astype(wider))
        elif form == "operator":
            self.matrix, self.given = values, self._operator(values)
        else:
            self.matrix, self.given = values, self._function(values, vectorized)

    def _operator(self, values: Array) -> LinearOperator:
        def transposed(x: Array) -> Array:
            return values.T.astype(np.result_type(values, float)) @ x

        def adjoint(x: Array) -> Array:
            assert x.ndim == 1
            return values.conj().astype(np.result_type(values, float)) @ x

        custom = LinearOperator(
            values.shape, transposed, adjoint, transposed, values.dtype
        )
        whole = aslinearoperator(values)
        twice = whole.T.T + whole
        return self.draw.one_of(whole, whole.T.T, twice - whole, custom.T)

    def _function(self, values: Array, vectorized: bool) -> Callable[[Array], Array]:
        widens = values.real.dtype != np.float32 or self.draw.chance(0.5)
        if not widens:
            self.epsilon = np.finfo(np.float32).eps

        def apply(x: Array) -> Array:
            assert x.ndim == 1 + vectorized
            assert is_owned_by_numpy(x)
            with np.errstate(all="ignore"):
                return (
                    values.astype(
                        np.result_type(values, float) if widens else values.dtype
                    )
                    @ x
                )

        return apply

    def edit(self) -> None:
        """Changes the matrix in place."""
        matrix, draw = self.matrix, self.draw
        if isinstance(matrix, list):
            matrix[0][0] *= draw.one_of(2, 1 + 1j)
        elif not sparse.issparse(matrix):
            matrix[0, 0] *= 2
        elif matrix.format == "lil":
            matrix[0, 0] = 2 * matrix[0, 0]
        elif draw.chance(0.3):
            names = ("indices", "indptr") if matrix.format != "coo" else ()
            for name in names:
                setattr(matrix, name, getattr(matrix, name).astype(np.int64))
        else:
            matrix.data = matrix.data * draw.one_of(2, 1 + 0.1j, np.float64(1.1))


class Scenario:
    """One solver, and what the caller has given it."""

    draws = Draws
    orders = 1, 2, 3, 4, 5, 6, 8, 12, 20
    shift_counts = 1, 2, 3, 5
    forms = FORMS

    def __init__(self, seed: int, folder: Path, tally: Counter[str]) -> None:
        self.draw = draw = self.draws(seed)
        self.file, self.tally = folder / "space", tally
        self.n = draw.one_of(*self.orders)
        self.single, self.vectorized = draw.chance(0.5), draw.chance(0.3)
        # The shifts cancel this part of A, so that their last digits matter.
        self.offset = draw.one_of(0, 0, 0, 30, 1000)
        self.errors = draw.one_of("warn", "raise")
        self.shift_count = draw.one_of(*self.shift_counts)
        self.mass: HostMatrix | None = None
        self.rtol, self.atol = None, 0.0
        settings = self.new_operator()
        for change in (
            self.new_mass,
            self.new_tolerances,
            self.new_preconditioner,
            self.new_options,
        ):
            settings |= change() if draw.chance(0.35) else {}
        self.solver = ukrylov.Solver(**settings, vectorized=self.vectorized, n=self.n)

    def hold(self, values: Array) -> HostMatrix:
        single = self.single and self.draw.chance(0.95)
        form = self.draw.one_of(*self.forms)
        return HostMatrix(self.draw, values, single, self.vectorized, form)

    def near_identity(self, spread: float) -> Array:
        part = self.draw.noise(self.n, self.n) * spread / np.sqrt(self.n)
        part *= self.draw.random.random(part.shape) < self.draw.one_of(0.3, 1)
        if self.draw.chance(0.4):
            part = (part + part.conj().T) / 2
        return np.eye(self.n) + part

    def new_operator(self) -> dict[str, Any]:
        self.A = self.hold(4 * self.near_identity(0.4) + self.offset * np.eye(self.n))
        return {"A": self.A.given}

    def new_mass(self) -> dict[str, Any]:
        spread = 0.1 / (1 + self.offset)
        self.mass = (
            self.hold(self.near_identity(spread)) if self.draw.chance(0.8) else None
        )
        return {"mass": self.mass and self.mass.given}

    def new_tolerances(self) -> dict[str, Any]:
        each = list(10 ** self.draw.random.uniform(-6, -2, self.shift_count))
        self.rtol = self.draw.one_of(None, 1e-2, 1e-4, 1e-6, 1e-10, each)
        self.atol = self.draw.one_of(0, 0, 1e-4)
        return {"rtol": self.rtol, "atol": self.atol}

    def new_options(self) -> dict[str, Any]:
        return {
            "method": self.draw.one_of(None, None, "gmres", "fom", "projected_gmres"),
            "cycle_length": self.draw.one_of(None, None, 4),
            "recycle_dim": self.draw.one_of(None, 0, 2),
            "precision": self.draw.one_of(None, "full", "mixed"),
            "max_matvecs": self.draw.one_of(None, None, 1000, 30),
        }

    def new_shifts(self) -> Array:
        noise = self.draw.noise(self.shift_count)
        return 0.5 + noise * self.draw.one_of(0.3, 0.3, 2) - self.offset

    def new_tau(self) -> complex:
        return 0.7 - self.offset

    def new_preconditioner(self) -> dict[str, Any]:
        """A preconditioner or an inverse, in place of any earlier one."""
        tau = self.new_tau()
        shifted = self.shifted(tau)
        shifted = shifted if shifted.imag.any() else shifted.real
        diagonal = np.diag(shifted)[:, None] if self.vectorized else np.diag(shifted)
        aids = dict.fromkeys(PRECONDITIONERS)
        if np.linalg.cond(shifted) > 1e6 or not diagonal.all():
            return aids
        factor = splu(sparse.csc_array(shifted))
        inverse = self.draw.one_of(
            factor, factor.solve, lambda x: factor.solve(x), np.linalg.inv(shifted)
        )
        return aids | self.draw.one_of(
            {"preconditioner": inverse},
            {"shift_invert": (tau, inverse)},
            {"shifted_preconditioner": lambda x, s: x / (abs(diagonal) + abs(s - tau))},
            {},
        )

    def shifted(self, shift: complex) -> Array:
        terms = enumerate(self.coefficients())
        return sum(shift**power * self.values_of(held) for power, held in terms)

    def coefficients(self) -> list[HostMatrix | None]:
        """The coefficient matrices of the powers of the shift. None means the identity."""
        return [self.A, self.mass]

    def values_of(self, held: HostMatrix | None) -> Array:
        return np.eye(self.n) if held is None else in_double(held.matrix)

    def change(self) -> None:
        draw, solver = self.draw, self.solver
        match draw.one_of(*range(10)):
            case 0 | 1 | 2:
                draw.one_of(self.A, self.mass or self.A).edit()
            case 3 | 4:
                changes = self.new_operator, self.new_mass, self.new_tolerances
                solver.set(
                    **draw.one_of(*changes, self.new_preconditioner, self.new_options)()
                )
            case 5:
                solver.recycle_set(draw.block(self.n, 2, single=self.single))
            case 6:
                solver.recycle_update(draw.one_of(None, 0.1, 0.5j))
                assert len(solver.recycle_values()) == solver.recycle_get().shape[1]
            case 7:
                solver.recycle_save(self.file)
                solver.recycle_clear()
                solver.recycle_load(self.file)
            case 8:
                solver.recycle_set(solver.recycle_get())
            case 9:
                solver.recycle_clear()

    def solve(self) -> None:
        draw, n, count = self.draw, self.n, self.shift_count
        kind = draw.one_of("solve", *KINDS)
        sources = draw.one_of(1, count) if kind == "solve" else draw.one_of(1, 2, 3)
        b = draw.block(n, sources, single=self.single and draw.chance(0.95))
        shifts = draw.laid_out(draw.typed(self.new_shifts(), draw.chance(0.25)))
        more = {}
        if kind == "solve_sums":
            more["weights"] = draw.block(count, 2, single=draw.chance(0.3))
        elif kind == "solve_projections":
            more["left"] = draw.block(n, 2, single=draw.chance(0.3))
        elif draw.chance(0.3):
            shape = (n, count) if kind == "solve" else (n, count, sources)
            more["x0"] = draw.block(*draw.one_of(shape, (n,)), single=draw.chance(0.5))
        arguments = {"b": b, "shifts": shifts, **more}
        if draw.chance(0.03):
            return self.expect_refusal_of_mask(kind, arguments)
        before = {name: in_double(value) for name, value in arguments.items()}

        self.tally["solves"] += 1
        watch = draw.one_of(None, None, lambda progress: None)
        with contextlib.suppress(ukrylov.ConvergenceError):
            with np.errstate(all=self.errors):
                result = getattr(self.solver, kind)(**arguments, callback=watch)
            self.check(kind, result, before)
            self.tally["successes"] += 1
            self.tally[kind, result.real.dtype.name] += 1
        for name, value in arguments.items():
            assert np.array_equal(in_double(value), before[name]), f"{name} has changed"

    def expect_refusal_of_mask(self, kind: str, arguments: dict[str, Any]) -> None:
        name = self.draw.one_of(*arguments)
        masked = np.ma.array(arguments[name], copy=True)
        masked[0] = np.ma.masked
        with unittest.TestCase().assertRaisesRegex(ValueError, f"{name} has masked"):
            getattr(self.solver, kind)(**arguments | {name: masked})

    def check(self, kind: str, result: Array, given: dict[str, Array]) -> None:
        b, shifts = given["b"], given["shifts"]
        default = 1e-5 if self.single else 1e-8
        rtol = np.broadcast_to(self.rtol or default, shifts.shape)
        tolerances = np.maximum(np.outer(rtol, norm(b, axis=0)), self.atol)
        matrices = np.array([self.shifted(shift) for shift in shifts])
        # The rounding error of a residual per unit of ‖x‖, in this check or in the caller's functions.
        rounding = 4 * sum(
            (it.epsilon if it else EPSILON)
            * norm(self.values_of(it))
            * abs(shifts) ** power
            for power, it in enumerate(self.coefficients())
        )

        if kind in ("solve", "solve_sources"):
            for i, matrix in enumerate(matrices):
                own = [i % b.shape[1]] if kind == "solve" else slice(None)
                x = in_double(result[:, i]).reshape(self.n, -1)
                residuals = norm(b[:, own] - matrix @ x, axis=0)
                assert_within(
                    residuals, tolerances[i, own] + rounding[i] * norm(x, axis=0)
                )
            return
        x = np.linalg.solve(matrices, b[None])
        smallest = np.linalg.svd(matrices, compute_uv=False)[:, -1:]
        errors = (tolerances + rounding[:, None] * norm(x, axis=1)) / smallest
        of_result = 4 * np.finfo(result.dtype).eps
        if kind == "solve_sums":
            y = np.einsum("im,inj->nmj", given["weights"], x)
            allowed = abs(given["weights"]).T @ errors + of_result * norm(y, axis=0)
            assert_within(norm(result - y, axis=0), allowed)
        else:
            g = np.einsum("np,inj->pij", given["left"].conj(), x)
            allowed = np.multiply.outer(norm(given["left"], axis=0), errors)
            assert_within(abs(result - g), allowed + of_result * abs(g))

    def play(self) -> None:
        with self.solver:
            self.solve()
            for _ in range(self.draw.one_of(0, 1, 2, 3)):
                self.change()
                self.solve()


class FineDraws(Draws):
    def typed(self, values: Array, single: bool) -> Array:
        """Integers and half precision would lose a small eigenvalue."""
        if single or values.dtype.kind == "c":
            return super().typed(values, single)
        return values.astype(self.one_of(float, float, np.longdouble))


class Reference:
    """A function of a Hermitian pencil, in the coordinates of its eigenvectors."""

    def __init__(self, A: Array, M: Array, epsilon: float) -> None:
        # Scaling by powers of two equilibrates M without any rounding.
        self._scales = 2 ** np.round(np.log2(np.diag(M).real) / 2)[:, None]
        A, M = (it / self._scales / self._scales.T for it in (A, M))
        self.values, vectors = linalg.eigh(A, M)
        self._inverse = vectors.conj().T @ M
        # The rounding error of this decomposition or of the caller's functions: relative, and in the eigenvalues.
        self._epsilon = 4 * epsilon * np.linalg.cond(M)
        self.noise = self._epsilon * abs(self.values).max()

    def coordinates(self, block: Any) -> Array:
        columns = in_double(block).reshape(len(self.values), -1)
        return self._inverse @ (self._scales * columns)

    def rounding(self, f: Callable[[Array], Array], of_b: Array) -> Array:
        """The first-order effect of those rounding errors on each column of the result."""
        x, y = self.values[:, None] + self.noise, self.values - self.noise
        slopes = np.nan_to_num(abs((f(x) - f(y)) / (x - y)))
        of_matrix = self.noise * norm(slopes @ abs(of_b), axis=0)
        return of_matrix + self._epsilon * abs(f(x)).max() * norm(of_b, axis=0)


class FunctionScenario(Scenario):
    """A solver for a Hermitian pencil with a hard spectrum, which mostly applies functions."""

    draws = FineDraws
    orders = 1, 2, 3, 5, 8, 20, 40

    def new_operator(self) -> dict[str, Any]:
        """The spectrum is that of the pencil, so M is drawn with A."""
        draw, n = self.draw, self.n
        self.offset = 0
        digits = 4 if self.single else 10
        values = 10 ** draw.random.uniform(-draw.one_of(0.5, 2, digits / 2), 0, n)
        if draw.chance(0.5):
            values[0] = 10 ** draw.random.uniform(-digits, -2)
        if draw.chance(0.15):
            values *= np.where(
                np.arange(n) == 0, -1, draw.random.choice([1, draw.one_of(1, -1)], n)
            )
        values *= draw.one_of(1, 1, 1, 1e-3, 1e3)
        A = with_eigenvalues(values, draw.random, draw.chance(0.2))[0]
        self.mass = None
        if draw.chance(0.35):
            scales = 10 ** draw.random.uniform(-1, 1, (n, 1))
            root = scales ** draw.one_of(0, 0.5, digits / 5) * self.near_identity(0.2)
            A, M = root @ A @ root.conj().T, root @ root.conj().T
            self.mass = self.hold((M + M.conj().T) / 2)
        self.A = self.hold((A + A.conj().T) / 2)
        return {"A": self.A.given, "mass": self.mass and self.mass.given}

    def new_mass(self) -> dict[str, Any]:
        return self.new_operator()

    def new_tolerances(self) -> dict[str, Any]:
        self.rtol = self.draw.one_of(None, 1e-2, 1e-4, 1e-6, 1e-10)
        self.atol = self.draw.one_of(0, 0, 1e-4)
        return {"rtol": self.rtol, "atol": self.atol}

    def new_options(self) -> dict[str, Any]:
        """Cycles of four steps would stall on these spectra, or take minutes."""
        return super().new_options() | {"cycle_length": None}

    def new_bounds(self, values: Array) -> bool:
        """Sets or unsets the bounds on the spectrum, and returns whether they are wrong."""
        draw, low, high = self.draw, values.min(), values.max()
        true = (low, high), (low - 0.9 * abs(low), high + 9 * abs(high))
        middle = np.median(values)
        wrong = (middle, high), (low, middle), (np.sort(values)[:2].max(), high)
        bounds = draw.one_of(None, None, draw.one_of(*true), draw.one_of(*wrong))
        self.solver.set(spectrum=bounds)
        return bounds is not None and (bounds[0] > low or bounds[1] < high)

    def new_sources(self, A: Array, M: Array, may_hide: bool) -> Any:
        """Draws sources, which may have little weight on the eigenvalue that is nearest to zero."""
        draw = self.draw
        b = draw.noise(self.n, *draw.one_of((), (1,), (3,)))
        if may_hide and self.n > 1 and draw.chance(0.5):
            values, vectors = linalg.eigh(
                *(it if it.imag.any() else it.real for it in (A, M))
            )
            weights = np.ones(self.n)
            weights[abs(values).argmin()] = draw.one_of(0, 1e-3, 1e-6, 1e-9)
            b = (vectors * weights) @ b
        return draw.laid_out(draw.typed(b, self.single and draw.chance(0.95)))

    def solve(self) -> None:
        if self.draw.chance(0.15):
            return super().solve()
        draw, A, M = self.draw, self.shifted(0), self.values_of(self.mass)
        name = draw.one_of("power", "power", "sign", "log", "exp")
        is_hermitian = all(np.array_equal(it, it.conj().T) for it in (A, M))
        if not is_hermitian:
            # An edit in place has destroyed the symmetry.
            self.solver.set(**self.new_operator())
            return self.solve()
        epsilon = max(it.epsilon for it in (self.A, self.mass) if it)
        reference = Reference(A, M, epsilon)
        values, parameter = reference.values, None
        if name == "power":
            usual = draw.one_of(-2, -1, -0.5, -0.5, 0, 0.125, 0.5, 1, 2)
            parameter = draw.one_of(usual, draw.random.uniform(-2, 2))
        elif name == "exp":
            parameter = draw.one_of(-1e4, -30, -1, 1e-3, 1, 20) / abs(values).max()
        relevant = abs(values) if name == "sign" else values
        are_wrong = self.new_bounds(relevant)
        # The solver trusts the bounds, and can detect wrong ones only where b has weight.
        b = self.new_sources(A, M, may_hide=not are_wrong)
        f = scalar_function(name, parameter)
        if name == "exp":
            is_unsuitable = (parameter * values).max() > 80
        else:
            is_unsuitable = relevant.min() <= 10 * reference.noise

        before = in_double(b)
        self.tally["functions"] += 1
        watch = draw.one_of(None, None, lambda progress: None)
        try:
            with np.errstate(all=self.errors):
                y = self.solver.apply_function(name, b, parameter, callback=watch)
        except ukrylov.ConvergenceError as error:
            assert error.x.shape == before.shape
        except (ValueError, RuntimeError):
            if not (is_unsuitable or are_wrong):
                raise
            self.tally["refusals"] += 1
        else:
            assert y.shape == before.shape
            with np.errstate(all="ignore"):
                self.check_function(reference, f, name == "exp", before, y)
            self.tally["results"] += 1
            self.tally[name, y.real.dtype.name] += 1
        assert np.array_equal(in_double(b), before), "b has changed"

    def check_function(
        self,
        reference: Reference,
        f: Callable[[Array], Array],
        is_relative_to_b: bool,
        b: Array,
        y: Array,
    ) -> None:
        of_b = reference.coordinates(b)
        expected = f(reference.values)[:, None] * of_b
        sizes = np.maximum(
            norm(expected, axis=0), is_relative_to_b * norm(of_b, axis=0)
        )
        rtol = self.rtol or (1e-5 if self.single else 1e-8)
        assert_within(
            norm(reference.coordinates(y) - expected, axis=0),
            np.maximum(rtol * sizes, self.atol) + reference.rounding(f, of_b),
        )


class DampedScenario(Scenario):
    """A solver for (A + σD + σ²M)x = b, in any units and also near a resonance."""

    draws = FineDraws
    orders = 1, 2, 3, 5, 8, 20, 40
    shift_counts = 1, 2, 3, 5, 12, 30

    def new_operator(self) -> dict[str, Any]:
        """The three matrices share their units, so they are drawn together."""
        draw, n = self.draw, self.n
        # The library factors the quadratic only if it has every matrix.
        self.forms = draw.one_of(FORMS, ("sparse",))
        self.unit = draw.one_of(1, 1, 1e-3, 1e3, 3e7)
        stiffness = self.unit**2 * (
            4 * self.near_identity(0.4) + self.offset * np.eye(n)
        )
        self.A = self.hold(stiffness)
        mass = self.near_identity(0.1 / (1 + self.offset))
        mass[: draw.one_of(0, 0, 0, 1, n // 2)] = 0
        self.mass = self.hold(mass) if draw.chance(0.7) else None
        return {
            "A": self.A.given,
            "mass": self.mass and self.mass.given,
        } | self.new_damping()

    def new_mass(self) -> dict[str, Any]:
        return self.new_operator()

    def new_damping(self) -> dict[str, Any]:
        draw = self.draw
        strength = draw.one_of(0, 1e-6, 1e-3, 0.1, 0.1, 1, 100)
        values = self.unit * strength * self.near_identity(draw.one_of(0, 0.4, 2))
        # A dashpot acts on few unknowns.
        acting = draw.one_of(1, self.n)
        values[acting:] = values[:, acting:] = 0
        self.damping = self.hold(values)
        return {"damping": self.damping.given}

    def new_options(self) -> dict[str, Any]:
        options = super().new_options()
        if self.forms == ("sparse",):
            built = self.draw.one_of("none", "jacobi", "ilu", "lu", "lu", None)
            options |= dict.fromkeys(PRECONDITIONERS) | {"preconditioner": built}
        return options

    def new_shifts(self) -> Array:
        draw, count = self.draw, self.shift_count
        squares = self.offset + draw.random.uniform(0, draw.one_of(2, 8), count)
        sweep = 1j * self.unit * np.sqrt(squares)
        decades = 1j * self.unit * 10 ** draw.random.uniform(-4, 3, count)
        shifts = draw.one_of(sweep, sweep, decades, self.unit * draw.noise(count))
        if draw.chance(0.2):
            shifts[0] = 0
        elif draw.chance(0.2):
            shifts = np.append(
                self.resonance() * (1 + draw.one_of(1e-2, 1e-5)), shifts[1:]
            )
        return shifts

    def resonance(self) -> complex:
        """The eigenvalue of the quadratic that is nearest to zero."""
        A, D, M = map(self.values_of, self.coefficients())
        zero, identity = np.zeros_like(A), np.eye(self.n)
        companion = np.block([[zero, identity], [-A / self.unit**2, -D / self.unit]])
        values = linalg.eigvals(companion, linalg.block_diag(identity, M))
        return self.unit * min(values[np.isfinite(values)], key=abs, default=1)

    def new_tau(self) -> complex:
        return self.unit * self.draw.one_of(0, 0.7, 1j * np.sqrt(1 + self.offset))

    def coefficients(self) -> list[HostMatrix | None]:
        return [self.A, self.damping, self.mass]

    def change(self) -> None:
        draw, solver = self.draw, self.solver
        match draw.one_of(*range(8)):
            case 0 | 1:
                draw.one_of(*filter(None, self.coefficients())).edit()
            case 2 | 3:
                changes = self.new_damping, self.new_tolerances, self.new_options
                solver.set(**draw.one_of(*changes, self.new_preconditioner)())
            case 4:
                solver.set(**dict.fromkeys(PRECONDITIONERS) | self.new_operator())
            case 5:
                solver.set(damping=None)
                with contextlib.suppress(ukrylov.ConvergenceError):
                    b = draw.block(self.n, single=self.single)
                    solver.solve(b, np.arange(self.shift_count) * self.unit**2)
                solver.set(damping=self.damping.given)
            case 6:
                solver.recycle_clear()


def assert_within(found: Array, allowed: Array) -> None:
    assert found.shape == allowed.shape and np.all(found <= allowed), (
        f"a false success: the errors are {found}, and may be {allowed}"
    )


class Random(unittest.TestCase):
    def play(self, scenario: type[Scenario], share: float) -> tuple[int, Counter[str]]:
        first = int(os.environ.get("UKRYLOV_TEST_SEED", 0))
        count = math.ceil(share * int(os.environ.get("UKRYLOV_TEST_PROBLEMS", 250)))
        tally: Counter[str] = Counter()
        with tempfile.TemporaryDirectory() as folder:
            for seed in range(first, first + count):
                with self.subTest(seed=seed):
                    scenario(seed, Path(folder), tally).play()
        return count, tally

    def test_random_problems_with_functions(self) -> None:
        count, tally = self.play(FunctionScenario, 0.4)
        print(
            f"{count} problems, {tally['functions']} functions, {tally['results']} successes, "
            f"{tally['refusals']} refusals with a cause",
            file=sys.stderr,
        )
        if count >= 100:
            suitable = tally["functions"] - tally["refusals"]
            self.assertGreater(tally["results"], 0.75 * suitable)
            for name in "power", "sign", "log", "exp":
                self.assertTrue(tally[name, "float32"] and tally[name, "float64"], name)

    def test_random_problems(self) -> None:
        self.check_solves(*self.play(Scenario, 1))

    def test_random_problems_with_damping(self) -> None:
        self.check_solves(*self.play(DampedScenario, 0.4))

    def check_solves(self, count: int, tally: Counter[str]) -> None:
        print(
            f"{count} problems, {tally['solves']} solves, {tally['successes']} successes",
            file=sys.stderr,
        )
        # A few problems alone may well be singular, or have too small a budget.
        if count >= 100:
            self.assertGreater(tally["successes"], 0.85 * tally["solves"])
            for kind in KINDS:
                self.assertTrue(tally[kind, "float32"] and tally[kind, "float64"], kind)
