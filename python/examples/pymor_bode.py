"""Draws a Bode plot of pyMOR's heat equation, and checks it against pyMOR's own frequency response.

The transfer function C (iωE - A)⁻¹ B is a projection of the solutions of a shifted family with the
mass matrix E. pyMOR factors iωE - A for each frequency; ukrylov shares a few factors among all frequencies.
"""

import argparse
import sys
import time

import numpy as np
from matplotlib.figure import Figure
from pymor.algorithms.to_matrix import to_matrix
from pymor.core.logger import set_log_levels
from pymor.models.examples import heat_equation_non_parametric_example

import ukrylov

# The largest relative difference allowed between the two transfer functions.
AGREEMENT = 1e-6

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument(
    "--cells", type=int, default=100, help="cells per side of the square"
)
parser.add_argument("--frequencies", type=int, default=100)
parser.add_argument("--plot", default="bode.png")
given = parser.parse_args()
if given.cells < 1 or given.frequencies < 3:
    parser.error("this needs at least one cell and three frequencies")

set_log_levels({"pymor": "ERROR"})
model = heat_equation_non_parametric_example(1 / given.cells).to_lti()
omega = np.logspace(-2, 2, given.frequencies)

start = time.process_time()
A, E = (to_matrix(part, format="csr") for part in (model.A, model.E))
B, C = (to_matrix(part, format="dense") for part in (model.B, model.C))
solver = ukrylov.Solver(-A, mass=E, threads=1)
ours = solver.solve_projections(B, 1j * omega, left=C.T)[0, :, 0]
our_seconds = time.process_time() - start

start = time.process_time()
theirs = model.transfer_function.freq_resp(omega)[:, 0, 0]
their_seconds = time.process_time() - start

difference = np.max(np.abs(ours / theirs - 1))
print(f"n = {model.order}, {len(omega)} frequencies")
print(f"pyMOR:   {their_seconds:.3f} CPU seconds")
print(
    f"ukrylov: {our_seconds:.3f} CPU seconds, {solver.counts.factorizations} factorisations"
)
print(f"pyMOR takes {their_seconds / our_seconds:.1f} times as long")
print(f"largest relative difference: {difference:.1e}")

figure = Figure(layout="constrained")
magnitude, phase = figure.subplots(2, sharex=True)
for values, style, name in (theirs, ".", "pyMOR"), (ours, "-", "ukrylov"):
    magnitude.loglog(omega, np.abs(values), style, label=name)
    phase.semilogx(omega, np.degrees(np.unwrap(np.angle(values))), style)
magnitude.set(ylabel="magnitude", title=f"Heat equation, n = {model.order:,}")
phase.set(xlabel="frequency (rad/s)", ylabel="phase (degrees)")
magnitude.legend()
figure.savefig(given.plot)

if not difference <= AGREEMENT:
    sys.exit("the two transfer functions disagree")
