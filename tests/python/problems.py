"""Small problems, and their dense solutions."""

import unittest

import numpy as np
from scipy import linalg, sparse

N = 60
SHIFTS = np.array([0.1, 0.5, 2.0])


def chain(n=N, wind=0.3, diagonal=2.2):
    """Convection and diffusion on a line. It is complex if the wind is."""
    bands = [-1 - wind, diagonal, -1 + wind]
    return sparse.diags_array(
        bands,
        offsets=[-1, 0, 1],
        shape=(n, n),
        format="csr",
        dtype=np.result_type(wind, float),
    )


def grid(side=24):
    """A Laplacian that takes many cycles of a short method."""
    line = chain(side, wind=0.02, diagonal=2.0)
    return sparse.kronsum(line, line, format="csr")


def mass(n=N):
    return chain(n, wind=0, diagonal=6) / 6


def noise(*shape, seed=0, complex_=False):
    random = np.random.default_rng(seed)
    real = random.standard_normal(shape)
    return real + 1j * random.standard_normal(shape) if complex_ else real


def dense(matrix):
    return matrix.toarray() if sparse.issparse(matrix) else np.asarray(matrix)


def shifted(A, shift, M=None, D=None):
    """A + σM, or A + σD + σ²M, as a dense array in double precision."""
    A, shift = dense(A).astype(complex), np.complex128(shift)
    M = np.eye(len(A)) if M is None else dense(M)
    return A + shift * (M if D is None else dense(D) + shift * M)


def exact(A, b, shifts, M=None, D=None):
    """x[:, i, ...] for shift i, by LAPACK."""
    return np.stack([np.linalg.solve(shifted(A, s, M, D), b) for s in shifts], axis=1)


def residuals(A, b, shifts, x, M=None):
    b = np.reshape(b, (len(b), -1))
    r = b - A @ x - (x if M is None else M @ x) * shifts
    return np.linalg.norm(r, axis=0) / np.linalg.norm(b, axis=0)


def with_eigenvalues(values, seed=0, complex_=False):
    """A dense Hermitian matrix, and its eigenvectors."""
    q = np.linalg.qr(noise(len(values), len(values), seed=seed, complex_=complex_))[0]
    A = (q * values) @ q.conj().T
    return (A + A.conj().T) / 2, q


def scalar_function(name, parameter):
    others = {"sign": np.sign, "log": np.log, "exp": lambda x: np.exp(parameter * x)}
    return others.get(name, lambda x: x**parameter)


def function_errors(y, A, name, b, parameter=None, M=None):
    """The error of each column in the M-norm, relative to the same scale as the tolerance."""
    A, b, y = (dense(it).astype(complex).reshape(len(b), -1) for it in (A, b, y))
    M = np.eye(len(A)) if M is None else dense(M).astype(complex)
    values, vectors = linalg.eigh(A, M)
    of_b, of_y = (vectors.conj().T @ M @ it for it in (b, y))
    expected = scalar_function(name, parameter)(values)[:, None] * of_b
    sizes = np.linalg.norm(expected, axis=0)
    if name == "exp":
        sizes = np.maximum(sizes, np.linalg.norm(of_b, axis=0))
    return np.linalg.norm(of_y - expected, axis=0) / sizes


def is_owned_by_numpy(array):
    """Whether the memory lasts as long as the array does."""
    while isinstance(array.base, np.ndarray):
        array = array.base
    return array.flags.owndata


class Case(unittest.TestCase):
    def assert_solves(self, A, b, shifts, x, M=None, rtol=1e-8):
        self.assertEqual(x.shape, (len(b), len(shifts)))
        np.testing.assert_array_less(residuals(A, b, shifts, x, M), rtol)

    def assert_applies(self, y, A, name, b, parameter=None, M=None, rtol=1e-8):
        self.assertEqual(y.shape, np.shape(b))
        np.testing.assert_array_less(function_errors(y, A, name, b, parameter, M), rtol)

    def assert_close(self, found, expected, rtol=1e-6):
        self.assertEqual(found.shape, expected.shape)
        self.assertLess(
            np.linalg.norm(found - expected), rtol * np.linalg.norm(expected)
        )
