"""Computes A^(−1/2)b and exp(−10A)b for the five-point Laplacian, and checks both by a sine transform."""

import sys

import numpy as np
from numpy.linalg import norm
from scipy import fft, sparse

import ukrylov

SIDE = 48
line = sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(SIDE, SIDE))
A = sparse.kronsum(line, line)
b = np.random.default_rng(0).random(SIDE**2)

solver = ukrylov.Solver(A, rtol=1e-8, spectrum=(0.008, 8))  # the bounds are optional
root = solver.apply_function("power", b, -0.5)  # A^(-1/2) b
heat = solver.apply_function("exp", b, -10)  # exp(-10 A) b

# The sine transform gives the coefficients in the orthonormal eigenvectors of A.
modes, root_modes, heat_modes = (
    fft.dstn(v.reshape(SIDE, SIDE), type=1, norm="ortho") for v in (b, root, heat)
)
levels = 2 - 2 * np.cos(np.pi * np.arange(1, SIDE + 1) / (SIDE + 1))
eigenvalues = levels[:, None] + levels
exact_root = modes / np.sqrt(eigenvalues)
root_error = norm(root_modes - exact_root) / norm(exact_root)
heat_error = norm(heat_modes - modes * np.exp(-10 * eigenvalues)) / norm(b)
print(f"relative error of the power: {root_error:.1e}")
print(f"relative error of the exponential: {heat_error:.1e}")
if not (root_error <= 1e-8 and heat_error <= 1e-8):
    sys.exit("an error is above the tolerance")
