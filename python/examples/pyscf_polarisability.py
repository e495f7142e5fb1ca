"""A damped polarisability spectrum from PySCF's response operator, checked against its lib.krylov.

Time-dependent Hartree-Fock gives (H - z)x = d for three dipoles d and each z = ω + iγ. H is real,
and its product with a vector is one Fock build, which is nearly all of the cost.
"""

import argparse
import sys
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray
from pyscf import gto, lib, scf
from pyscf.tdscf.rhf import gen_tdhf_operation

import ukrylov

MOLECULES = {
    "benzene": [
        (element, (radius * np.cos(angle), radius * np.sin(angle), 0))
        for element, radius in (("C", 1.39), ("H", 2.48))
        for angle in np.arange(6) * np.pi / 3
    ],
    "water": "O 0 0 0; H 0 0.757 0.587; H 0 -0.757 0.587",
}

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--molecule", choices=MOLECULES, default="benzene")
parser.add_argument("--frequencies", type=int, default=30)
parser.add_argument("--rtol", type=float, default=1e-6)
parser.add_argument("--plot", default="polarisability.png")
given = parser.parse_args()
if given.frequencies < 1:
    parser.error("this needs at least one frequency")

molecule = gto.M(atom=MOLECULES[given.molecule], basis="6-31g", verbose=0)
ground = scf.RHF(molecule).run(conv_tol=1e-10)
response, diagonal = gen_tdhf_operation(ground)
occupied = ground.mo_coeff[:, ground.mo_occ > 0]
virtual = ground.mo_coeff[:, ground.mo_occ == 0]
dipoles = (occupied.T @ molecule.intor("int1e_r") @ virtual).reshape(3, -1).T
sources, left = np.vstack([dipoles, -dipoles]), 2 * np.vstack([dipoles, dipoles])
omega = np.linspace(0.2, 0.6, given.frequencies)
shifts = -(omega + 0.0045j)
fock_builds = 0


def apply(x: NDArray[Any]) -> NDArray[Any]:
    """Returns Hx for a block of real columns."""
    global fock_builds
    fock_builds += x.shape[1]
    return np.asarray(response(np.ascontiguousarray(x.T))).T


def with_ukrylov() -> NDArray[Any]:
    solver = ukrylov.Solver(
        apply,
        shifted_preconditioner=lambda x, shift: x / (diagonal[:, np.newaxis] + shift),
        vectorized=True,
        rtol=given.rtol,
    )
    return solver.solve_projections(sources, shifts, left).transpose(1, 0, 2)


def with_pyscf() -> NDArray[Any]:
    return np.array([left.T @ solve_with_pyscf(shift) for shift in shifts])


def solve_with_pyscf(shift: complex) -> NDArray[Any]:
    """lib.krylov solves (1 + a)x = b for rows of b, so the system is divided by its diagonal."""
    scale = diagonal + shift

    def off_diagonal(rows: NDArray[Any]) -> NDArray[Any]:
        x = np.atleast_2d(rows)
        product = (apply(x.real.T) + 1j * apply(x.imag.T)).T
        return np.asarray((product - diagonal * x) / scale)

    b = sources.T / scale
    tolerance = given.rtol * np.linalg.norm(b, axis=1).min()
    limits = {"tol": tolerance, "lindep": 1e-3 * tolerance**2, "max_cycle": 200}
    return np.asarray(lib.krylov(off_diagonal, b, verbose=0, **limits)).T


def measure(name: str, solve: Callable[[], NDArray[Any]]) -> NDArray[Any]:
    """Returns the polarisability tensor at each frequency, and prints the cost."""
    builds, start = fock_builds, time.process_time()
    tensors = solve()
    seconds = time.process_time() - start
    print(f"{name:8} {fock_builds - builds} Fock builds, {seconds:.1f} CPU seconds")
    return tensors


print(f"{given.molecule}, n = {len(sources)}, 3 sources, {len(omega)} frequencies")
ours, theirs = measure("ukrylov:", with_ukrylov), measure("PySCF:", with_pyscf)
sizes = np.linalg.norm(theirs, axis=(1, 2))
difference = np.max(np.linalg.norm(ours - theirs, axis=(1, 2)) / sizes)
print(f"largest relative difference: {difference:.1e}")

figure = Figure(layout="constrained")
dispersion, absorption = figure.subplots(2, sharex=True)
for tensors, style, name in (theirs, ".", "PySCF"), (ours, "-", "ukrylov"):
    mean = np.trace(tensors, axis1=1, axis2=2) / 3
    dispersion.plot(omega, mean.real, style, label=name)
    absorption.plot(omega, mean.imag, style)
dispersion.set(ylabel="Re α (a.u.)", title=f"Mean polarisability of {given.molecule}")
absorption.set(xlabel="frequency (hartree)", ylabel="Im α (a.u.)")
dispersion.legend()
figure.savefig(given.plot)

# Near a resonance the error can be many times the residual.
if not difference <= 100 * given.rtol:
    sys.exit("the two spectra disagree")
