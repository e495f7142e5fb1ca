"""Deblurs a noisy signal by Tikhonov regularisation, and chooses the parameter at the corner of the L-curve.

The program checks every solution against the SVD, and compares the chosen one with the true signal.
"""

import sys

import numpy as np
from numpy.linalg import norm

import ukrylov

M, N = 300, 200
s, t = (np.arange(M) + 0.5) / M, (np.arange(N) + 0.5) / N
G = 0.05 * np.exp(-(((s[:, None] - t) / 0.05) ** 2))
signal = np.exp(-(((t - 0.3) / 0.1) ** 2)) + np.exp(-(((t - 0.7) / 0.04) ** 2))
d = G @ signal + np.random.default_rng(0).uniform(-0.01, 0.01, M)

lambdas = np.geomspace(1e-4, 1, 17)
x = ukrylov.solve(lambda v: G.T @ (G @ v), G.T @ d, shifts=lambdas**2, rtol=1e-10)
misfits, sizes = norm(G @ x - d[:, None], axis=0), norm(x, axis=0)  # the L-curve
corner = np.argmin(misfits * sizes)  # x[:, corner] is the solution for lambdas[corner]

print("  lambda  |G x - d|       |x|")
for row in zip(lambdas, misfits, sizes, strict=True):
    print("{:8.1e} {:10.4f} {:9.4f}".format(*row))
error = norm(x[:, corner] - signal) / norm(signal)
print(f"corner at lambda = {lambdas[corner]:.1e}, relative error {error:.3f}")

U, sigma, Vt = np.linalg.svd(G, full_matrices=False)
exact = Vt.T @ ((sigma * (U.T @ d))[:, None] / (sigma[:, None] ** 2 + lambdas**2))
if not np.all(norm(x - exact, axis=0) <= 1e-10 * norm(G.T @ d) / lambdas**2):
    sys.exit("an error is above its bound")
if not error <= 0.2:
    sys.exit("the chosen solution is far from the signal")
