"""Quark propagators for several sources and masses, with Wilson fermions in a two-dimensional U(1) gauge field.

The program prints the pion correlator for each mass, and recomputes every residual.
"""

import sys
from typing import Any

import numpy as np
from numpy.typing import NDArray

import ukrylov

SIDE = 24
N = 2 * SIDE**2
GAMMA = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]]])
links = np.exp(1j * np.random.default_rng(0).uniform(-0.5, 0.5, (2, SIDE, SIDE, 1)))


def wilson(x: NDArray[Any]) -> NDArray[Any]:
    """Returns Dx for one vector, without the mass term."""
    psi = x.reshape(SIDE, SIDE, 2)  # time, space, spin
    y = 2 * psi
    for mu, u in enumerate(links):
        ahead, behind = u * np.roll(psi, -1, mu), np.roll(u.conj() * psi, 1, mu)
        y = y - (ahead + behind - (ahead - behind) @ GAMMA[mu].T) / 2
    return np.ravel(y)


masses = np.array([0.02, 0.05, 0.1, 0.2])
b = np.eye(N, 2, dtype=complex)  # one column per source: a point source for each spin
solver = ukrylov.Solver(wilson, rtol=1e-10)
x = solver.solve_sources(b, masses)  # x[:, i, j] is for mass i and source j

print("mass  pion correlator at t = 0, 4, 8, 12")
for i, mass in enumerate(masses):
    correlator = (abs(x[:, i]) ** 2).reshape(SIDE, -1).sum(axis=1)
    print(f"{mass:4.2f}", *(f"{value:10.3e}" for value in correlator[:13:4]))
    for source, solution in zip(b.T, x[:, i].T, strict=True):
        if not np.linalg.norm(source - wilson(solution) - mass * solution) <= 1e-10:
            sys.exit("a residual is above the tolerance")
