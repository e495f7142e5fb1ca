"""The frequency response of a clamped aluminium beam, with structural damping and with three strengths of a dashpot.

A harmonic force f at the tip moves the beam by x, where (K + iωD − ω²M)x = f. Only the motion of the tip is
wanted, so the solver returns that projection and stores no x. The peak of each curve is checked by a direct solve.
"""

import argparse
import sys
from itertools import product

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

import ukrylov

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument(
    "--plot", help="an image file to draw the curves in (needs matplotlib)"
)
given = parser.parse_args()

# The beam is 0.6 m long and 0.03 m high, in squares of side H. All units are SI.
COLUMNS, ROWS, H, THICKNESS = 240, 12, 0.0025, 0.01
YOUNG, POISSON, DENSITY = 70e9, 0.33, 2700

# The matrices of a bilinear element in plane stress, by Gauss quadrature.
hooke = np.array([[1, POISSON, 0], [POISSON, 1, 0], [0, 0, (1 - POISSON) / 2]])
hooke *= YOUNG / (1 - POISSON**2)
stiffness, mass = np.zeros((2, 8, 8))
gauss, slope = (1 + np.array([-1, 1]) / np.sqrt(3)) / 2, np.array([-1, 1]) / H
for s, t in product(gauss, repeat=2):
    dx, dy = np.kron(slope, [1 - t, t]), np.kron([1 - s, s], slope)
    strain = np.kron(dx, [[1, 0], [0, 0], [0, 1]]) + np.kron(
        dy, [[0, 0], [0, 1], [1, 0]]
    )
    shape = np.kron(np.kron([1 - s, s], [1 - t, t]), np.eye(2))
    stiffness += THICKNESS * H**2 / 4 * strain.T @ hooke @ strain
    mass += THICKNESS * H**2 / 4 * DENSITY * shape.T @ shape

# index[column, row, direction] numbers the displacements, and `gather` selects those of each element.
index = np.arange(2 * (COLUMNS + 1) * (ROWS + 1)).reshape(COLUMNS + 1, ROWS + 1, 2)
corners = index[:-1, :-1], index[:-1, 1:], index[1:, :-1], index[1:, 1:]
free = index[1:].ravel()  # The first column is clamped.
identity = sparse.eye_array(index.size, format="csr")
gather = identity[np.concatenate(corners, axis=2).ravel()][:, free]
elements = sparse.eye_array(COLUMNS * ROWS)
K, M = (gather.T @ sparse.kron(elements, it) @ gather for it in (stiffness, mass))

# The force and the dashpot are vertical. The dashpot ties the axis to the ground at 0.36 m.
force = 1.0 * (free == index[-1, ROWS // 2, 1])
dashpot = sparse.diags_array(1.0 * (free == index[144, ROWS // 2, 1]))

hertz, eta = np.geomspace(20, 4000, 600), 0.02
omega = 2 * np.pi * hertz
solver = ukrylov.Solver(K, mass=M, rtol=1e-6)

shifts = -(omega**2) / (1 + 1j * eta)  # without D
structural = solver.solve_projections(force, shifts, left=force) / (1 + 1j * eta)

responses = {}
for strength in 10, 500, 20_000:
    solver.set(damping=strength * dashpot)  # with D
    responses[strength] = solver.solve_projections(force, 1j * omega, left=force)

for strength, response in {0: structural, **responses}.items():
    i = abs(response).argmax()
    damping = omega[i] * strength * dashpot if strength else eta * K
    direct = force @ spsolve((K + 1j * damping - omega[i] ** 2 * M).tocsc(), force)
    name = f"dashpot of {strength:,} N s/m" if strength else "structural damping"
    print(f"{name}: peak of {abs(response[i]):.2e} m/N at {hertz[i]:.1f} Hz")
    if not abs(response[i] / direct - 1) <= 1e-5:
        sys.exit("the direct solve disagrees")

if given.plot:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(7, 4), layout="constrained")
    axes = figure.subplots()
    for strength, response in responses.items():
        axes.loglog(hertz, np.abs(response), label=f"{strength:,} N s/m")
    axes.set_title(f"A clamped beam with a dashpot, n = {len(free):,}")
    axes.set(xlabel="frequency (Hz)", ylabel="tip displacement per force (m/N)")
    axes.legend(title="dashpot")
    figure.savefig(given.plot)
