"""The heat bath, the action and the force of RHMC, for staggered fermions in a two-dimensional U(1) gauge field.

The action is φᴴA^(−1/4)φ, with A = m² − D². The force is checked against a finite difference.
"""

import sys
from typing import Any

import numpy as np
from numpy.typing import NDArray

import ukrylov

SIDE, MASS, ALPHA = 16, 0.1, 0.25
random = np.random.default_rng(0)

# links[mu, x, t] includes the staggered signs and the factor 1/2 of D.
links = np.exp(1j * random.uniform(-0.5, 0.5, (2, SIDE, SIDE))) / 2
links[1, 1::2] *= -1
# Gaussian noise, with the density exp(-|eta|²).
eta = random.normal(scale=np.sqrt(0.5), size=(SIDE**2, 2)) @ [1, 1j]


def dirac(x: NDArray[Any]) -> NDArray[Any]:
    psi, y = x.reshape(SIDE, SIDE), np.zeros((SIDE, SIDE), complex)
    for mu, u in enumerate(links):
        y += u * np.roll(psi, -1, mu) - np.roll(u.conj() * psi, 1, mu)
    return y.ravel()


def apply(x: NDArray[Any]) -> NDArray[Any]:
    return np.asarray(MASS**2 * x - dirac(dirac(x)))  # A x for one vector


low, high = MASS**2, MASS**2 + 4  # bounds on the eigenvalues of A
solver = ukrylov.Solver(apply, spectrum=(low, high), rtol=1e-10, recycle_dim=0)
phi = solver.apply_function("power", eta, ALPHA / 2)  # the heat bath

rational = ukrylov.rational_power(-ALPHA, low, high, tolerance=1e-8)
x = solver.solve(phi, rational.shifts)  # for the force: x[:, i] is for shifts[i]

# The force on the angle of each link is Σ wᵢ xᵢᴴ dA xᵢ, and xᴴ dA x = 2 Re (Dx)ᴴ dD x.
force = np.zeros(links.shape)
for weight, column in zip(rational.weights, x.T, strict=True):
    psi, d_psi = column.reshape(SIDE, SIDE), dirac(column).reshape(SIDE, SIDE)
    for mu, u in enumerate(links):
        forwards = d_psi.conj() * u * np.roll(psi, -1, mu)
        backwards = (np.roll(d_psi, -1, mu) * u).conj() * psi
        force[mu] -= 2 * weight * (forwards + backwards).imag


def action() -> float:
    return float(np.vdot(phi, solver.apply_function("power", phi, -ALPHA)).real)


initial, eta_squared = action(), np.vdot(eta, eta).real
h, size = 1e-3, np.linalg.norm(force)
links *= np.exp(-1j * h * force / size)
behind = action()
links *= np.exp(2j * h * force / size)
difference = (behind - action()) / (2 * h)
print(f"action {initial:.8f}, |eta|^2 {eta_squared:.8f}")
print(f"|force| {size:.6f} from {x.shape[1]} poles, finite difference {difference:.6f}")
if not abs(initial / eta_squared - 1) <= 1e-9:
    sys.exit("the heat bath does not match the action")
if not abs(size - difference) <= 1e-4:
    sys.exit("the force does not match the action")
