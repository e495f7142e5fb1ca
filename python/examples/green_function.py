"""The local Green's function G(z) = bᴴ(z − H)⁻¹b of a quasiperiodic chain, and its density of states.

The program checks every value against the continued fraction that a chain's Green's function has.
"""

import sys

import numpy as np
from scipy import sparse

import ukrylov

N, SITE, ETA = 2000, 1000, 0.05
potential = 0.5 * np.cos(np.pi * (np.sqrt(5) - 1) * np.arange(N))
hopping = -np.ones(N - 1)
b = np.zeros(N)
b[SITE] = 1

H = sparse.diags_array([hopping, potential, hopping], offsets=[-1, 0, 1])
z = np.linspace(-2.5, 2.5, 1001) + 1j * ETA
green = -ukrylov.Solver(H).solve_projections(b, shifts=-z, left=b)
density = -green.imag / np.pi

left = right = np.zeros_like(z)
for value in potential[:SITE]:
    left = 1 / (z - value - left)
for value in potential[:SITE:-1]:
    right = 1 / (z - value - right)
errors = abs(green - 1 / (z - potential[SITE] - left - right))

print("energy  density    error")
for i in range(0, len(z), 100):
    print(f"{z[i].real:6.2f} {density[i]:8.4f} {errors[i]:8.1e}")
# The default rtol is 1e-8, and the norm of the inverse is at most 1 / ETA.
if not np.all(errors <= 1e-8 / ETA):
    sys.exit("an error is above its bound")
