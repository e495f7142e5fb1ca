"""Every form that A, b and the shifts may take."""

import copy
import itertools
import pickle
import tracemalloc
import zlib

import numpy as np
from problems import SHIFTS, Case, N, chain, exact, mass, noise
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator, splu

import ukrylov


def forms(A):
    wide = A.copy()
    wide.indices, wide.indptr = A.indices.astype(np.int64), A.indptr.astype(np.int64)
    return {
        **{name: A.asformat(name) for name in ("csr", "csc", "coo", "lil", "dia")},
        "csr_matrix": sparse.csr_matrix(A),
        "64-bit indices": wide,
        "C order": A.toarray(),
        "Fortran order": A.toarray(order="F"),
        "strided": np.repeat(A.toarray(), 2, axis=1)[:, ::2],
        "np.matrix": sparse.csr_matrix(A).todense(),
        "lists": A.toarray().tolist(),
        "LinearOperator": aslinearoperator(A),
        "function": lambda x: A @ x,
    }


class Operators(Case):
    def test_every_form_real_or_complex(self):
        for wind, complex_b, damping in itertools.product(
            (0.3, 0.3j), (False, True), (0, 0.2j)
        ):
            A, b, shifts = (
                chain(wind=wind),
                noise(N, complex_=complex_b),
                SHIFTS + damping,
            )
            for name, form in forms(A).items():
                with self.subTest(name, wind=wind, b=b.dtype, damping=damping):
                    x = ukrylov.solve(form, b, shifts=shifts)
                    self.assert_solves(A, b, shifts, x)
                    self.assertEqual(x.dtype, np.result_type(A.dtype, b, shifts))

    def test_every_form_of_a_mass_matrix(self):
        A, b = chain(), noise(N)
        for M, shifts in (mass(), SHIFTS), (mass(), 1j * SHIFTS), (1j * mass(), SHIFTS):
            for name, form in forms(M).items():
                with self.subTest(name, mass=M.dtype, shifts=shifts.dtype):
                    x = ukrylov.solve(A, b, shifts, mass=form)
                    self.assert_solves(A, b, shifts, x, M)

    def test_a_real_function_sees_only_real_vectors(self):
        A, b, seen = chain(), noise(N), []

        def apply(x):
            seen.append((x.dtype.kind, x.shape))
            return A @ x

        solver = ukrylov.Solver(apply)
        self.assert_solves(A, b, 1j * SHIFTS, solver.solve(b, 1j * SHIFTS))
        self.assertEqual(seen, [("f", (N,))] * solver.counts.matvecs)

    def test_a_complex_dtype_gives_a_function_complex_vectors(self):
        A, b = chain(wind=0.3j), noise(N)

        def apply(x):
            return np.matmul(A.toarray(), x, out=np.empty_like(x))

        self.assert_solves(A, b, SHIFTS, ukrylov.solve(apply, b, SHIFTS, dtype=complex))

    def test_a_matvec_that_takes_only_vectors(self):
        diagonal, b = np.arange(1.0, N + 1), noise(N, 3)

        class Scaling(LinearOperator):
            def _matvec(self, x):
                return diagonal * x

        given = LinearOperator((N, N), lambda x: diagonal * x, dtype=float)
        for operator in given, Scaling(float, (N, N)), 0.5 * given + 0.5 * given:
            x = ukrylov.solve(operator, b, SHIFTS)
            self.assert_solves(np.diag(diagonal), b, SHIFTS, x)

    def test_vectorized_operators_receive_blocks(self):
        A, b, widths = chain(), noise(N, 3), []

        def apply(x):
            widths.append(x.shape[1])
            return A @ x

        operator = LinearOperator((N, N), None, matmat=apply, dtype=float)
        for solver in ukrylov.Solver(operator), ukrylov.Solver(apply, vectorized=True):
            widths.clear()
            self.assert_solves(A, b, SHIFTS, solver.solve(b, SHIFTS))
            self.assertGreaterEqual(max(widths), 3)
            self.assertEqual(len(widths), solver.counts.operator_calls)
            self.assertEqual(sum(widths), solver.counts.matvecs)

    def test_a_matrix_changed_in_place_is_seen(self):
        b = noise(N)
        for A in chain(), chain().tocsc(), chain().toarray():
            solver = ukrylov.Solver(A)
            solver.solve(b, SHIFTS)
            A[3, 3] = 9
            self.assert_solves(A, b, SHIFTS, solver.solve(b, SHIFTS))

    def test_a_matrix_that_changes_its_type_is_seen(self):
        for name in "A", "mass":
            for dtype, factor in (float, 1 + 1j), (np.float32, np.float64(1.1)):
                maps = {"A": chain().astype(dtype), "mass": mass().astype(dtype)}
                solver, b = ukrylov.Solver(**maps), noise(N).astype(dtype)
                solver.solve(b, SHIFTS)
                maps[name].data = maps[name].data * np.array([factor])
                x = solver.solve(b, SHIFTS)
                self.assert_solves(maps["A"], b, SHIFTS, x, maps["mass"])

    def test_edited_lists_are_seen(self):
        A, b = chain().toarray().tolist(), noise(N)
        solver = ukrylov.Solver(A)
        for entry in 3, 9, 9j:
            A[3][3] = entry
            self.assert_solves(np.array(A), b, SHIFTS, solver.solve(b, SHIFTS))

    def test_a_matrix_that_changes_its_shape_is_refused(self):
        A, b = chain(), noise(N)
        solver = ukrylov.Solver(A)
        A.resize(N + 1, N + 1)
        for call in lambda: solver.solve(b), solver.recycle_update:
            self.assertRaisesRegex(ValueError, r"A has shape \(61, 61\)", call)
        A.resize(N, N)
        self.assert_solves(A, b, SHIFTS, solver.solve(b, SHIFTS))

    def test_a_change_that_keeps_the_crc_is_seen(self):
        A, b = chain(), noise(N)
        solver, crc = ukrylov.Solver(A), zlib.crc32(A.data)
        solver.solve(b, SHIFTS)
        # These are the bits of CRC-32's polynomial.
        A.data.view(np.uint64)[0] ^= np.uint64(0x1DB710641 << 19)
        self.assertEqual(zlib.crc32(A.data), crc)
        self.assert_solves(A, b, SHIFTS, solver.solve(b, SHIFTS))

    def test_transposes_sums_and_products_of_operators(self):
        A, b = chain(wind=0.3 + 0.1j), noise(N, 3)

        def adjoint(x):
            self.assertEqual(x.ndim, 1)
            return A.conj().T @ x

        class Subclass(LinearOperator):
            args = None
            _matmat, _rmatvec = staticmethod(A.__matmul__), staticmethod(adjoint)

        given = LinearOperator(A.shape, A.__matmul__, adjoint, A.__matmul__, complex)
        for L in given, Subclass(complex, A.shape), aslinearoperator(A):
            for operator, matrix in (
                (L.T, A.T),
                (L.H, A.conj().T),
                (L.T.H, A.conj()),
                ((2 * L).T + L, 2 * A.T + A),
                ((L @ L).T, (A @ A).T),
            ):
                x = ukrylov.solve(operator, b, SHIFTS)
                self.assert_solves(matrix, b, SHIFTS, x)

    def test_a_factor_of_any_type_works_with_vectors_of_any_type(self):
        A, b = chain(), noise(N, complex_=True)
        for dtype in float, complex, np.float32:
            factor = splu((A + 0.5 * sparse.eye_array(N)).astype(dtype).tocsc())
            wrapped = [lambda x, f=factor: f.solve(x)] if dtype != np.float32 else []
            for inverse in factor, factor.solve, *wrapped:
                for setup in (
                    {"preconditioner": inverse},
                    {"shift_invert": (0.5, inverse)},
                ):
                    with self.subTest(dtype, setup=setup):
                        solver = ukrylov.Solver(A, **setup)
                        self.assert_solves(A, b, [0.5], solver.solve(b, [0.5]))
                        self.assertLess(solver.counts.preconditioner, 10)


class Blocks(Case):
    def test_any_order_or_stride(self):
        A, b = chain(), noise(N, 3)
        unaligned = np.zeros(b.nbytes + 1, np.uint8)[1:].view(float).reshape(3, N).T
        unaligned[...] = b
        layouts = {
            "C order": b,
            "Fortran order": np.asfortranarray(b),
            "padded": np.asfortranarray(noise(N + 5, 6))[2:-3, ::2],
            "reversed rows": np.asfortranarray(b)[::-1],
            "reversed columns": np.asfortranarray(b)[:, ::-1],
            "broadcast": np.broadcast_to(noise(N, 1), (N, 3)),
            "unaligned": unaligned,
            "other byte order": b.astype(b.dtype.newbyteorder(), order="F"),
            "a strided vector": b[:, 1],
            "one column": b[:, :1],
        }
        for name, layout in layouts.items():
            with self.subTest(name):
                before = layout.copy()
                self.assert_solves(A, before, SHIFTS, ukrylov.solve(A, layout, SHIFTS))
                np.testing.assert_array_equal(layout, before)

    def test_any_dtype(self):
        A, b = chain(wind=0, diagonal=3), np.arange(N) % 2
        for dtype in (
            np.int8,
            np.uint64,
            bool,
            np.float16,
            np.longdouble,
            np.clongdouble,
        ):
            with self.subTest(dtype):
                x = ukrylov.solve(A.astype(int), b.astype(dtype), [1, 2])
                self.assert_solves(A, b, [1, 2], x)
                self.assertIn(x.dtype, (np.float64, np.complex128))

    def test_a_sparse_right_hand_side(self):
        b = sparse.eye_array(N, 3, format="csc")
        self.assert_solves(
            chain(), b.toarray(), SHIFTS, ukrylov.solve(chain(), b, SHIFTS)
        )

    def test_without_a_list_of_shifts_x_has_the_shape_of_b(self):
        A = chain()
        for b, shift in itertools.product((noise(N), noise(N, 2)), (None, 0.5, 1j)):
            expected = exact(A, b, [shift or 0])[:, 0]
            self.assert_close(ukrylov.solve(A, b, shift), expected)

    def test_zero_and_empty_right_hand_sides(self):
        x = ukrylov.solve(chain(), np.zeros(N), SHIFTS)
        np.testing.assert_array_equal(x, np.zeros((N, 3)))
        self.assertEqual(ukrylov.solve(chain(), np.zeros((N, 0))).shape, (N, 0))
        self.assertEqual(ukrylov.solve(np.zeros((0, 0)), [], SHIFTS).shape, (0, 3))

    def test_a_block_that_fits_is_not_copied(self):
        n = 50_000
        b = np.asfortranarray(noise(n + 3, 8))[:n]
        solver = ukrylov.Solver(2 * sparse.eye_array(n, format="csr"))

        def peak(block):
            tracemalloc.start()
            try:
                g = solver.solve_projections(block, 2, left=block)
                bytes_ = tracemalloc.get_traced_memory()[1]
            finally:
                tracemalloc.stop()
            self.assert_close(g, b.T @ b / 4)
            return bytes_

        self.assertLess(peak(b), b.nbytes / 8)
        self.assertGreater(peak(np.ascontiguousarray(b)), b.nbytes)

    def test_a_function_gets_a_read_only_view(self):
        flags = set()

        def apply(x):
            flags.add((x.flags.owndata, x.flags.writeable))
            return x

        b = noise(N)
        self.assert_close(ukrylov.solve(apply, b, 1, vectorized=True), b / 2)
        self.assertEqual(flags, {(False, False)})


class Refusals(Case):
    def test_each_refusal_names_its_cause(self):
        A, b = chain(), noise(N)
        solver = ukrylov.Solver(A)
        damaged, infinite = chain(), chain()
        damaged.data = damaged.data[:5]
        infinite.data[0] = np.inf

        def solve(A=A, b=b, shifts=SHIFTS, **keywords):
            return lambda: ukrylov.solve(A, b, shifts, **keywords)

        refusals = {
            ValueError: {
                r"A has shape \(60, 59\)": solve(A[:, 1:]),
                r"b has shape \(59,\).*\(60,\)": solve(b=b[1:]),
                r"b has shape \(60, 3, 1\)": solve(b=noise(N, 3, 1)),
                r"\(60, 2\) and shifts has shape \(3,\)": solve(b=noise(N, 2)),
                r"shifts has shape \(1, 3\)": solve(shifts=[SHIFTS]),
                r"shifts has shape \(0,\)": solve(shifts=[]),
                r"x0 has shape \(3, 60\).*\(60, 3\)": solve(x0=noise(3, N)),
                r"mass has shape \(5, 5\).*\(60, 60\)": solve(mass=mass(5)),
                r"rtol has shape \(2,\).*\(3,\)": solve(rtol=[1e-3, 1e-4]),
                r"A returned shape \(59,\).*\(60,\)": solve(lambda x: x[1:]),
                r"weights has shape \(2,\).*\(3,\)": lambda: solver.solve_sums(
                    b, SHIFTS, [1, 2]
                ),
                r"left has shape \(2, 60\)": lambda: solver.solve_projections(
                    b, SHIFTS, noise(2, N)
                ),
                r"u has shape \(5, 2\)": lambda: solver.recycle_set(noise(5, 2)),
                r"A has shape \(5, 5\).*\(60, 60\)": lambda: solver.set(A=chain(5)),
                "b is not an array": solve(b=[[1], [1, 2]]),
                "A is damaged": solve(damaged),
                "A: .*(NaN|infinit|finite)": solve(infinite),
                "NaN": solve(b=b * np.nan),
                "nearest is `method`": solve(methd="gmres"),
                "`rtol` cannot be": solve(rtol=-1),
                "`method` cannot be": solve(method="fom rtol=1"),
                "not both": solve(preconditioner=A, shifted_preconditioner=np.divide),
                "pass n=": lambda: ukrylov.Solver(abs).recycle_load("space"),
            },
            TypeError: {
                "A must be a matrix.*not str": solve("A.mtx"),
                "A must be a matrix.*not NoneType": solve(None),
                "b must hold real or complex numbers": solve(b=["1"] * N),
                "A returned None": solve(lambda x: None),
                "mass=.*preconditioner=": solve(M=A),
                "max_matvecs": solve(maxiter=5),
                "x0": solve(initial_guess="given"),
                "must be a pair": solve(shift_invert=abs),
                "function of x and a shift": solve(shifted_preconditioner=A),
                "callback must be a function": solve(callback=3),
                "mpi4py communicator": solve(comm="world"),
                "fixed when a Solver is made": lambda: solver.set(dtype=complex),
            },
            MemoryError: {"max_memory": solve(max_memory=100)},
        }
        for kind, cases in refusals.items():
            for message, call in cases.items():
                with self.subTest(message):
                    self.assertRaisesRegex(kind, message, call)
        self.assert_solves(A, b, SHIFTS, solver.solve(b, SHIFTS))

    def test_masked_entries_in_any_argument(self):
        def masked(array):
            array = np.ma.array(array)
            array[(0,) * array.ndim] = np.ma.masked
            return array

        A, b = chain().toarray(), noise(N)
        solver, later = ukrylov.Solver(A), np.ma.array(A)
        of_later = ukrylov.Solver(later)
        self.assert_solves(A, b, SHIFTS, of_later.solve(np.ma.array(b), SHIFTS))
        later[0, 1] = np.ma.masked
        calls = [
            ("A", lambda: of_later.solve(b)),
            ("A", lambda: ukrylov.Solver(list(masked(A)))),
            ("the result of A", lambda: ukrylov.solve(masked, b)),
            ("mass", lambda: solver.set(mass=masked(A))),
            ("preconditioner", lambda: solver.set(preconditioner=masked(A))),
            ("tau", lambda: solver.set(shift_invert=(masked(1.0), A))),
            ("rtol", lambda: solver.set(rtol=masked(SHIFTS))),
            ("option `atol`", lambda: solver.set(atol=masked(1.0))),
            ("b", lambda: solver.solve(masked(b))),
            ("shifts", lambda: solver.solve(b, masked(SHIFTS))),
            ("x0", lambda: solver.solve(b, x0=masked(b))),
            ("weights", lambda: solver.solve_sums(b, SHIFTS, masked(SHIFTS))),
            ("left", lambda: solver.solve_projections(b, SHIFTS, masked(b))),
            ("u", lambda: solver.recycle_set(masked(b))),
            ("shift", lambda: solver.recycle_update(masked(1.0))),
        ]
        for name, call in calls:
            self.assertRaisesRegex(ValueError, f"^{name} has masked entries", call)

    def test_the_librarys_messages_use_python_names(self):
        A, b = chain(), noise(N)
        single, b32 = ukrylov.Solver(A.astype(np.float32), rtol=1e-12), np.float32(b)
        unsorted, outside = chain(), chain()
        unsorted.indptr[1], outside.indices[0] = 9, N

        def solve(A=A, b=b, shifts=SHIFTS, **keywords):
            return lambda: ukrylov.solve(A, b, shifts, **keywords)

        def stop(_):
            raise StopIteration

        calls = {
            "dtype=float.*one of your functions": lambda: single.solve(b32),
            "u is past the range of float32": lambda: single.recycle_set(1e60 * b),
            "^A returned NaN": solve(lambda x: x * np.nan),
            "^mass returned NaN": solve(mass=lambda x: x * np.nan),
            "^x0 holds NaN": solve(x0=b * np.nan),
            "needs a sparse matrix as A": solve(A.toarray(), preconditioner="lu"),
            "the callback stopped": solve(callback=stop, method="fom", cycle_length=2),
            "indptr decreases": solve(unsorted),
            "column 60, outside 0 to 59$": solve(outside),
            "number of shifts, 1048577, is past": solve([[1]], [1], np.ones(2**20 + 1)),
            "pass dtype=complex": solve(recycle_shift=1j),
        }
        for message, call in calls.items():
            with (
                self.subTest(message),
                self.assertRaisesRegex(Exception, message) as caught,
            ):
                call()
            self.assertNotRegex(
                str(caught.exception), r"ld[xyb]|ncols|ukrylov_|index_base"
            )

    def test_a_shallow_copy_shares_the_solver(self):
        solver = ukrylov.Solver(np.eye(2))
        copy.copy(solver).set(A=2 * np.eye(2))
        self.assertTrue(np.allclose(solver.solve([2, 4]), [1, 2]))

    def test_a_solver_cannot_be_pickled(self):
        for duplicate in pickle.dumps, copy.deepcopy:
            self.assertRaisesRegex(
                TypeError, "recycle_save", duplicate, ukrylov.Solver(abs)
            )

    def test_a_refused_call_changes_nothing(self):
        A, b = chain(), noise(N)
        solver = ukrylov.Solver(A)
        self.assertRaises(ValueError, solver.set, A=2j * A, rtol=0.5, method="none")
        self.assertRaises(ValueError, solver.solve, b * np.nan, 1j * SHIFTS)
        x = solver.solve(b, SHIFTS)
        self.assert_solves(A, b, SHIFTS, x)
        self.assertEqual(x.dtype, np.float64)
