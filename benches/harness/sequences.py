"""Sequences that differ from the workloads, to test the defaults on problems that they were not tuned for."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import io, sparse

from .environment import data_folder, progress

Array: TypeAlias = NDArray[Any]

GRID = 56
FAMILIES = 3


@dataclass(frozen=True)
class Family:
    """The systems (matrix + shifts[i] I) x_i = b_i; b has one column per shift, or one column for all shifts."""

    matrix: Any
    shifts: Array
    b: Array

    @property
    def dtype(self) -> np.dtype[Any]:
        return np.result_type(self.matrix.dtype, self.shifts, self.b)

    def residuals(self, x: Array) -> Array:
        return np.asarray(self.b - self.matrix @ x - x * self.shifts)

    def worst_residual(self, x: Array) -> float:
        return float(
            np.max(
                np.linalg.norm(self.residuals(x), axis=0)
                / np.linalg.norm(self.b, axis=0)
            )
        )


def transport(grid: int, wind: tuple[Any, Any] = (0, 0), conductivity: Any = 1) -> Any:
    """-div(conductivity grad u) + wind . grad u on the unit square, by central differences.

    A wind component has a value a node, and the conductivity a value an edge, or one for all.
    """
    identity = sparse.eye_array(grid)
    step = (grid + 1) * (
        sparse.eye_array(grid + 1, grid) - sparse.eye_array(grid + 1, grid, k=-1)
    )
    slope = (
        (grid + 1) / 2 * (sparse.eye_array(grid, k=1) - sparse.eye_array(grid, k=-1))
    )
    gradient = sparse.vstack([sparse.kron(identity, step), sparse.kron(step, identity)])
    matrix = gradient.T @ _scale_rows(conductivity, gradient)
    matrix += _scale_rows(wind[0], sparse.kron(identity, slope))
    matrix += _scale_rows(wind[1], sparse.kron(slope, identity))
    matrix = sparse.csr_array(matrix)
    matrix.eliminate_zeros()
    return matrix


def _scale_rows(factors: Any, matrix: Any) -> Any:
    return sparse.diags_array(factors * np.ones(matrix.shape[0])) @ matrix


def _steady_wind(family: int) -> Any:
    """A cell Péclet number near 1: the eigenvectors are close to parallel."""
    angle = 0.5 + 0.02 * family
    return transport(GRID, (120 * np.cos(angle), 120 * np.sin(angle)))


def _vortex(family: int) -> Any:
    y, x = np.mgrid[-1 : 1 : GRID * 1j, -1 : 1 : GRID * 1j].reshape(2, -1)
    speed = 300 * (1 + 0.01 * family)
    return transport(GRID, (speed * y * (1 - x**2), -speed * x * (1 - y**2)))


def _breeze(family: int) -> Any:
    return transport(GRID, (5 + 0.05 * family, 3))


def _helmholtz(family: int) -> Any:
    """About twenty eigenvalues are negative."""
    return _breeze(family) - 330 * sparse.eye_array(GRID**2)


def _new_medium(family: int) -> Any:
    """Half of the conductivity's variance, and the wind's direction, are new each time."""
    edges = 2 * GRID * (GRID + 1)
    lasting, fresh = (
        np.random.default_rng(seed).standard_normal(edges)
        for seed in (99, 100 + family)
    )
    return transport(
        GRID,
        (10 * np.cos(family), 10 * np.sin(family)),
        np.exp(0.6 * (lasting + fresh)),
    )


def _contour(points: int) -> Array:
    """Quadrature nodes for exp(-0.1 A), on a parabola around the spectrum."""
    angles = np.linspace(-np.pi, np.pi, 2 * points + 1)[1::2]
    return np.asarray(points * (0.13 - 0.12 * angles**2 + 0.25j * angles) / 0.1)


def _circle(points: int) -> Array:
    """Nodes of a filter for the eigenvalues between 50 and 250; the circle cuts the spectrum."""
    angles = 2 * np.pi * (np.arange(points) + 0.5) / points
    return np.asarray(-150 - 100 * np.exp(1j * angles))


def _families(
    matrix: Callable[[int], Any], shifts: Any, shared: bool = False
) -> Iterator[Family]:
    random = np.random.default_rng(1)
    for index in range(FAMILIES):
        a = sparse.csr_array(matrix(index))
        b = random.standard_normal((a.shape[0], 1 if shared else len(shifts)))
        yield Family(a, np.asarray(shifts), b)


def _sherman5() -> Iterator[Family]:
    folder = data_folder()
    if folder is None:
        progress("skipping sherman5: UKRYLOV_TEST_DATA is not set")
        return
    matrix = io.mmread(folder / "sherman5.mtx.gz")
    yield from _families(lambda _: matrix, [0, 0.01])


SEQUENCES: dict[str, Callable[[], Iterator[Family]]] = {
    "non-normal": partial(_families, _steady_wind, [0, 10, 100]),
    "vortex": partial(_families, _vortex, [0, 1, 10]),
    "indefinite": partial(_families, _helmholtz, [0, 3, 6]),
    "wide-shifts": partial(_families, _breeze, np.geomspace(0.1, 1e6, 6)),
    "wide-shifts-shared": partial(
        _families, _breeze, np.geomspace(0.1, 1e6, 12), shared=True
    ),
    "contour": partial(_families, _breeze, _contour(6)),
    "contour-shared": partial(_families, _breeze, _contour(12), shared=True),
    "circle": partial(_families, _breeze, _circle(4)),
    "circle-shared": partial(_families, _breeze, _circle(8), shared=True),
    "sherman5": _sherman5,
    "fast-drift": partial(_families, _new_medium, [0, 1, 10]),
}
