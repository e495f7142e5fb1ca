/*
 * ukrylov: recycled block Krylov solvers for sequences of shifted linear systems
 *
 *     (A + shift_i M) x_i = b_i.
 *
 * Create a solver, give it an operator or a matrix, set the shifts, and solve as often as you like:
 * the handle carries a recycle space from one solve to the next.
 *
 * - Blocks are column-major with a leading dimension, in the solver's scalar type.
 * - Setters copy their data. Only a callback's user pointer is kept.
 * - Nothing aborts, exits or prints unasked. A call that is refused changes nothing.
 * - Callbacks run on the calling thread, one at a time. Calling the running solver from one is
 *   refused with UKRYLOV_INVALID_STATE.
 *
 * SPDX-License-Identifier: MIT OR Apache-2.0
 */

#ifndef UKRYLOV_H
#define UKRYLOV_H

/* Generated from src/ffi by `make header`; do not edit. */

#include <stdint.h>

/**
 * An immutable square sparse matrix, which any number of solvers and threads may share.
 */
typedef struct ukrylov_matrix ukrylov_matrix;

/**
 * A solver: the problem, the options, the workspace and the recycle space.
 * Handles share nothing, so each may be used on a thread of its own.
 */
typedef struct ukrylov_solver ukrylov_solver;

/**
 * How a call ended. Zero is success. After a positive status x holds the best iterate found; a
 * negative one is an error. ukrylov_last_error explains any status that is not zero.
 */
typedef int32_t ukrylov_status;

/**
 * The type of the numbers in a solver's shifts and blocks, or in a matrix.
 */
typedef int32_t ukrylov_scalar;

/**
 * Applies a linear map to the ncols columns of x, each of n rows, and writes all of y. The blocks
 * are column-major, in the solver's scalar type, and do not overlap. Returns 0, or nonzero to end
 * the solve with UKRYLOV_CALLBACK_FAILED.
 *
 * Like every callback it runs on the thread that called the library, may use other solvers, and
 * must return rather than throw or jump out.
 */
typedef int (*ukrylov_apply_fn)(void *user,
                                int64_t n,
                                int64_t ncols,
                                const void *x,
                                int64_t ldx,
                                void *y,
                                int64_t ldy);

/**
 * As ukrylov_apply_fn, for a preconditioner that is told each column's shift: column j of y
 * approximates (A + shifts[j] M)^-1 times column j of x. The shifts are in the solver's scalar type.
 */
typedef int (*ukrylov_shifted_apply_fn)(void *user,
                                        int64_t n,
                                        int64_t ncols,
                                        const void *shifts,
                                        const void *x,
                                        int64_t ldx,
                                        void *y,
                                        int64_t ldy);

/**
 * Replaces each of count values by its sum over all ranks, with the same bits on every rank.
 * Returns 0, or nonzero to end the solve with UKRYLOV_CALLBACK_FAILED.
 */
typedef int (*ukrylov_allreduce_fn)(void *user, double *values, int64_t count);

/**
 * Called after cycle 1, 2, ... with the matvecs so far and each system's absolute residual 2-norm,
 * as the recurrence has it. The last cycle of a round gives the checked norm of a converged system.
 * nshifts is the number of systems, which is sources times shifts where
 * each goes with each. Returns 0, or nonzero to end the solve with UKRYLOV_STOPPED.
 */
typedef int (*ukrylov_monitor_fn)(void *user,
                                  int64_t cycle,
                                  int64_t matvecs,
                                  int64_t nshifts,
                                  const double *residual_norms);

/**
 * A solution method. A named one runs as named. Only CG and MINRES give way to another, if the
 * problem proves not to suit them.
 */
typedef int32_t ukrylov_method;

/**
 * A measure of the last solve.
 */
typedef int32_t ukrylov_counter;

/**
 * A function of a Hermitian matrix.
 */
typedef int32_t ukrylov_function;

/**
 * Success. For a solve: every system's true residual meets the tolerance.
 */
#define UKRYLOV_OK 0

/**
 * max_matvecs or max_cycles ran out.
 */
#define UKRYLOV_NOT_CONVERGED 1

/**
 * Some system stopped improving short of its tolerance; the others are solved.
 */
#define UKRYLOV_STAGNATED 2

/**
 * The monitor asked to stop.
 */
#define UKRYLOV_STOPPED 3

/**
 * An argument or an option was refused, and nothing has changed.
 */
#define UKRYLOV_INVALID_ARGUMENT -1

/**
 * The call does not fit the handle's state, and nothing has changed.
 */
#define UKRYLOV_INVALID_STATE -2

/**
 * A callback returned nonzero. x is finite, and the handle still works.
 */
#define UKRYLOV_CALLBACK_FAILED -3

/**
 * An input or a callback's output holds NaN or infinity.
 */
#define UKRYLOV_NOT_FINITE -4

/**
 * The workspace does not fit in memory, or in max_memory.
 */
#define UKRYLOV_OUT_OF_MEMORY -5

/**
 * A file cannot be read or written, or its content is damaged or foreign.
 */
#define UKRYLOV_IO_ERROR -6

/**
 * A fault in this library. The handle still works, but has lost its recycle space.
 */
#define UKRYLOV_INTERNAL_ERROR -7

/**
 * double.
 */
#define UKRYLOV_DOUBLE 1

/**
 * Two doubles, the real part first: double complex, std::complex<double>, complex(c_double_complex).
 */
#define UKRYLOV_DOUBLE_COMPLEX 2

/**
 * float. A solver's tolerances and residual norms are still doubles, and its rtol defaults to 1e-5.
 */
#define UKRYLOV_FLOAT 3

/**
 * Two floats, the real part first: float complex, std::complex<float>, complex(c_float_complex).
 */
#define UKRYLOV_FLOAT_COMPLEX 4

/**
 * Chooses method, sizes and extraction from the problem. The default.
 */
#define UKRYLOV_METHOD_AUTO 0

/**
 * Unprojected recycled shifted block GMRES; sbGMRES with recycle_dim=0.
 */
#define UKRYLOV_METHOD_GMRES 1

/**
 * Unprojected recycled shifted block FOM; sbFOM with recycle_dim=0.
 */
#define UKRYLOV_METHOD_FOM 2

/**
 * Projected recycled shifted block GMRES (rsbGMRES).
 */
#define UKRYLOV_METHOD_PROJECTED_GMRES 3

/**
 * Multi-shift conjugate gradients, for real or complex shifts. It declares that A is Hermitian.
 */
#define UKRYLOV_METHOD_CG 4

/**
 * Multi-shift MINRES. It declares that A is Hermitian, and takes no mass matrix or preconditioner.
 */
#define UKRYLOV_METHOD_MINRES 5

/**
 * Columns that the operator was applied to, those of every check included.
 */
#define UKRYLOV_COUNT_MATVECS 1

/**
 * Applications of the operator to a block.
 */
#define UKRYLOV_COUNT_OPERATOR_CALLS 2

/**
 * Cycles.
 */
#define UKRYLOV_COUNT_CYCLES 3

/**
 * Sums over the ranks, counted also when no allreduce is set.
 */
#define UKRYLOV_COUNT_REDUCTIONS 4

/**
 * Columns that the preconditioner or the shifted inverse was applied to.
 */
#define UKRYLOV_COUNT_PRECONDITIONER 5

/**
 * Bytes of workspace on this rank, the recycle space and any factors included.
 */
#define UKRYLOV_COUNT_WORKSPACE_BYTES 6

/**
 * Factorisations, complete or incomplete.
 */
#define UKRYLOV_COUNT_FACTORIZATIONS 7

/**
 * A^parameter for positive definite A, with -2 <= parameter <= 2.
 */
#define UKRYLOV_FUNCTION_POWER 1

/**
 * sign(A) for nonsingular A. The parameter must be 0.
 */
#define UKRYLOV_FUNCTION_SIGN 2

/**
 * log(A) for positive definite A. The parameter must be 0.
 */
#define UKRYLOV_FUNCTION_LOG 3

/**
 * exp(parameter * A).
 */
#define UKRYLOV_FUNCTION_EXP 4

#ifdef __cplusplus
extern "C" {
#endif // __cplusplus

/**
 * The library's version, as "major.minor.patch". The string is static.
 */
const char *ukrylov_version(void);

/**
 * The name of a status's constant, such as "UKRYLOV_OK". The string is static, and never NULL.
 */
const char *ukrylov_status_name(ukrylov_status status);

/**
 * The cause of this thread's last nonzero status, and the way out; "" before there was one.
 * The string lasts until the thread's next nonzero status.
 */
const char *ukrylov_last_error(void);

/**
 * Creates a solver for n rows on this rank, which may be 0, and stores it in *out.
 * The workspace is allocated by the first solve. On failure *out is not written.
 */
ukrylov_status ukrylov_create(ukrylov_scalar scalar, int64_t n, ukrylov_solver **out);

/**
 * Frees a solver and ends its threads. NULL is fine. Called from one of the solver's own
 * callbacks, it does nothing.
 */
void ukrylov_destroy(ukrylov_solver *solver);

/**
 * Sets the operator, y = A x without any shift, in place of an earlier operator or matrix.
 * A NULL function unsets it. A may change between solves unannounced. A solve that reuses the recycle
 * space tests it with one matvec, and if A has changed spends one more on each vector that it keeps.
 */
ukrylov_status ukrylov_set_operator(ukrylov_solver *solver,
                                    ukrylov_apply_fn apply,
                                    void *user);

/**
 * The same for a real A: the function gets real columns of the solver's precision, also in a complex solver. A complex
 * column then takes two, and the matvecs count the real ones. With real sources, the Krylov basis
 * stays real for complex shifts.
 */
ukrylov_status ukrylov_set_real_operator(ukrylov_solver *solver,
                                         ukrylov_apply_fn apply,
                                         void *user);

/**
 * For a double-precision solver: the same A on columns of float or float complex, and of float if the
 * operator is real. The iteration may use it, and every check uses the operator itself. The matvecs
 * count both. It stays set when the operator is replaced, and is not used beside a ukrylov_matrix. If it
 * proves wrong or overflows, the solve goes on without it. A NULL function unsets it.
 */
ukrylov_status ukrylov_set_single_operator(ukrylov_solver *solver,
                                           ukrylov_apply_fn apply,
                                           void *user);

/**
 * Sets the mass matrix, y = M x, so that the systems are (A + shift_i M) x_i = b_i.
 * M may be indefinite, singular or unsymmetric. A NULL function restores M = I.
 */
ukrylov_status ukrylov_set_mass(ukrylov_solver *solver, ukrylov_apply_fn apply, void *user);

/**
 * Sets the damping matrix, y = D x, in place of an earlier function or matrix. The systems are then
 * (A + shift_i D + shift_i^2 M) x_i = b_i, so the shift i omega gives K + i omega D - omega^2 M. The tolerance
 * applies to the residual of that quadratic, a preconditioner approximates its inverse, and the function for
 * shift-and-invert is (A + tau D + tau^2 M)^-1. D may be singular or unsymmetric. A NULL function unsets it.
 * A change between a damped family and an undamped one empties the recycle space. While D is set, the calls that
 * read, set, update, save or load that space are refused, and so is ukrylov_apply_function.
 */
ukrylov_status ukrylov_set_damping(ukrylov_solver *solver,
                                   ukrylov_apply_fn apply,
                                   void *user);

/**
 * Sets a preconditioner that all shifts share: y approximates (A + shift M)^-1 x for some shift
 * near the hardest. It may vary from call to call. The tolerance still applies to the original
 * residual. A NULL function unsets it. A solve refuses it together with shift-invert.
 */
ukrylov_status ukrylov_set_preconditioner(ukrylov_solver *solver,
                                          ukrylov_apply_fn apply,
                                          void *user);

/**
 * Sets a preconditioner for each shift, in place of the shared one, which in turn replaces this. All
 * shifts and sources then grow one search space. A NULL function unsets either.
 */
ukrylov_status ukrylov_set_shifted_preconditioner(ukrylov_solver *solver,
                                                  ukrylov_shifted_apply_fn apply,
                                                  void *user);

/**
 * Sets shift-and-invert: y = (A + tau M)^-1 x, with *tau in the solver's scalar type. One Krylov
 * space then serves all shifts, fastest those near tau. The operator is still needed, to check the
 * residuals. An inverse that proves inexact is used as a preconditioner instead. A NULL function
 * unsets it, and tau is then not read.
 */
ukrylov_status ukrylov_set_shift_invert(ukrylov_solver *solver,
                                        const void *tau,
                                        ukrylov_apply_fn apply,
                                        void *user);

/**
 * Distributes the solver: each rank holds some rows, perhaps none, and this function sums over the
 * ranks. Every solve and ukrylov_recycle_update are then collective, need the same shifts and
 * options on every rank, and return the same status on all; every other call stays local. When a
 * callback fails on one rank, the callbacks are still called up to the next sum, so that halo
 * exchanges stay matched. The ranks may run on different processors of one architecture, with
 * one version of the C library. A NULL function unsets it.
 */
ukrylov_status ukrylov_set_allreduce(ukrylov_solver *solver,
                                     ukrylov_allreduce_fn allreduce,
                                     void *user);

/**
 * Sets a function to call after each cycle. A NULL function unsets it. Ranks may differ in
 * whether they have one; if any stops, all do. With the option monitor_setup=on it is also called
 * during a long factorisation.
 */
ukrylov_status ukrylov_set_monitor(ukrylov_solver *solver, ukrylov_monitor_fn monitor, void *user);

/**
 * Copies count shifts, at most 2^20, in the solver's scalar type. They may repeat, and may change
 * between solves. With count = 0 a solve is of A X = B.
 */
ukrylov_status ukrylov_set_shifts(ukrylov_solver *solver, int64_t count, const void *shifts);

/**
 * Copies a relative tolerance for each shift, which takes the place of rtol; atol still applies.
 * count = 0 unsets them. A solve refuses a count that is not the number of shifts.
 */
ukrylov_status ukrylov_set_shift_tolerances(ukrylov_solver *solver,
                                            int64_t count,
                                            const double *rtol);

/**
 * Sets the method; the option `method`.
 */
ukrylov_status ukrylov_set_method(ukrylov_solver *solver, ukrylov_method method);

/**
 * System i is solved when ||b_i - (A + shift_i M) x_i|| <= max(rtol ||b_i||, atol). The defaults
 * are 1e-8 and 0. With both 0, a solve runs until max_matvecs or max_cycles ends it.
 */
ukrylov_status ukrylov_set_tolerance(ukrylov_solver *solver, double rtol, double atol);

/**
 * Sets the block steps in a cycle, at least 1. The option cycle_length=auto restores the default.
 */
ukrylov_status ukrylov_set_cycle_length(ukrylov_solver *solver, int64_t block_steps);

/**
 * Sets the most vectors to recycle; 0 turns recycling off. The option recycle_dim=auto restores
 * the default.
 */
ukrylov_status ukrylov_set_recycle_dim(ukrylov_solver *solver, int64_t k);

/**
 * Applies key=value pairs, split by spaces, commas or new lines, in any letter case, such as
 * "method=fom rtol=1e-10". If one pair is refused, none is applied. The keys, defaults first:
 *
 *   method             auto, gmres, fom, projected_gmres, cg, minres
 *   rtol, atol         1e-8, 0
 *   cycle_length       auto, or block steps a cycle
 *   recycle_dim        auto, or the most vectors to recycle
 *   recycle_shift      auto, first, cycle, or a number: the shift to extract for
 *   extraction         auto, harmonic, harmonic_image, ritz
 *   recycle_update     on, off: off keeps the recycle space as it is
 *   initial_guess      zero, given: given starts from the contents of x
 *   max_matvecs        auto (100,000 a system), or a count
 *   max_cycles         none, or a count
 *   max_memory         none, or bytes of workspace on this rank, such as 2gib
 *   verify             on, off: off skips the closing check of the true residuals
 *   hermitian          auto, on, off: on declares that A equals its conjugate transpose
 *   operator_cost      auto, measure, or floating-point operations a row of one matvec
 *   polynomial_degree  auto, or 1 (no polynomial preconditioner) to 64
 *   preconditioner     auto, none, jacobi, ilu, lu: what to build from a ukrylov_matrix
 *   precision          auto, full, mixed: mixed iterates in single precision
 *   threads            auto, or a count
 *   verbose            0, 1: 1 prints the choices made and a line a cycle on stderr
 */
ukrylov_status ukrylov_set_options(ukrylov_solver *solver, const char *text);

/**
 * Solves (A + shift_i M) x_i = b_i for every shift. A restarted method also renews the recycle space.
 *
 * b has nrhs columns: one for each shift, or one that all share. x has one for each shift. With no
 * shifts set, both have nrhs columns and the systems are A X = B. ldb and ldx are at least n, the
 * padding is never touched, and b and x must not overlap. What x holds on entry matters only with
 * initial_guess=given. During the call x may serve as workspace, so no callback should read it.
 *
 * UKRYLOV_OK means that every residual, recomputed from x, meets the tolerance (unless
 * verify=off). After any early end x holds the best finite iterate; a refused call leaves it alone.
 *
 * A rank that could not allocate b or x passes NULL for both and UKRYLOV_OUT_OF_MEMORY as nrhs.
 * Every rank then returns that status, also from ukrylov_solve_sources, _sums or _projections.
 */
ukrylov_status ukrylov_solve(ukrylov_solver *solver,
                             int64_t nrhs,
                             const void *b,
                             int64_t ldb,
                             void *x,
                             int64_t ldx);

/**
 * Solves (A + shift_i M) x_ij = b_j for every shift i and each of the nsources columns of b.
 *
 * With s shifts (one shift of 0 if none is set), column i + s*j of x is x_ij, and that is also its
 * number in ukrylov_get_residuals and for the monitor. All else is as for ukrylov_solve.
 */
ukrylov_status ukrylov_solve_sources(ukrylov_solver *solver,
                                     int64_t nsources,
                                     const void *b,
                                     int64_t ldb,
                                     void *x,
                                     int64_t ldx);

/**
 * Returns weighted sums of the x_ij of ukrylov_solve_sources, and holds at most 128 of the x_ij at a
 * time: column m + nsums*j of y is the sum over i of weights[i + s*m] * x_ij. The weights are in
 * the solver's scalar type, and the same on every rank. y must overlap neither b nor weights.
 *
 * UKRYLOV_OK means that the same sum of the true residuals is no longer than the sum of
 * |weight| * tolerance (unless verify=off). There is no x, so initial_guess=given is refused.
 */
ukrylov_status ukrylov_solve_sums(ukrylov_solver *solver,
                                  int64_t nsources,
                                  const void *b,
                                  int64_t ldb,
                                  int64_t nsums,
                                  const void *weights,
                                  void *y,
                                  int64_t ldy);

/**
 * Returns projections of the x_ij of ukrylov_solve_sources on the nleft columns of left, and holds at
 * most 128 of the x_ij at a time: g[p + nleft*(i + s*j)] = left_p^H x_ij, whole on every rank.
 * left may be b, and g must overlap neither.
 *
 * Where x is never formed, UKRYLOV_OK means that every recurrence has met its tolerance, and that
 * the true residual of one shift of each source bears that out (unless verify=off). A small residual
 * does not bound the relative error of a small g. initial_guess=given is refused.
 */
ukrylov_status ukrylov_solve_projections(ukrylov_solver *solver,
                                         int64_t nsources,
                                         const void *b,
                                         int64_t ldb,
                                         int64_t nleft,
                                         const void *left,
                                         int64_t ldl,
                                         void *g);

/**
 * Writes ||b_i - (A + shift_i M) x_i|| / ||b_i|| for the first count systems of the last solve; 0
 * for a zero b_i. These are true residuals, or the recurrence's where a check was turned off, past
 * the budget or kept from running by a failure. That of a guess never measured is infinity.
 * For an x that was never formed it is the recurrence's, raised by the error that the checks found.
 */
ukrylov_status ukrylov_get_residuals(const ukrylov_solver *solver, int64_t count, double *relative);

/**
 * Writes a measure of the last solve to *out; 0 before the first.
 */
ukrylov_status ukrylov_get_count(const ukrylov_solver *solver,
                                 ukrylov_counter counter,
                                 int64_t *out);

/**
 * Sets column j of y to f(A) b_j for Hermitian A, or to f(M^-1 A) b_j with a positive definite mass
 * matrix. b and y have nsources columns, and must not overlap. The solver's shifts, their tolerances
 * and initial_guess are neither used nor changed.
 *
 * Here rtol bounds the error and not a residual: UKRYLOV_OK means that ||y_j - f(A) b_j|| is at most
 * max(rtol * ||f(A) b_j||, atol), in the M-norm. For the exponential, ||b_j|| takes the place of
 * ||f(A) b_j|| if it is greater. ukrylov_get_residuals gives each source's estimate of that relative
 * error. The monitor gets a bound on each source's absolute error, which is infinite at first.
 *
 * A matrix that is not Hermitian or does not suit the function, and bounds that prove wrong, give
 * UKRYLOV_INVALID_ARGUMENT. An overflow gives UKRYLOV_NOT_FINITE, and a tolerance that is out of
 * reach UKRYLOV_STAGNATED. A rank without memory for b or y says so as for ukrylov_solve.
 */
ukrylov_status ukrylov_apply_function(ukrylov_solver *solver,
                                      ukrylov_function function,
                                      double parameter,
                                      int64_t nsources,
                                      const void *b,
                                      int64_t ldb,
                                      void *y,
                                      int64_t ldy);

/**
 * Sets bounds on the eigenvalues for ukrylov_apply_function, or on their moduli for the sign. They
 * save the solver the work of finding its own. low = high = 0 unsets them.
 */
ukrylov_status ukrylov_set_spectrum(ukrylov_solver *solver, double low, double high);

/**
 * Approximates x^power by constant + the sum over i of weights[i] / (x + shifts[i]) on [low, high],
 * for 0 < |power| < 1, with the fewest terms that meet the relative tolerance. The shifts are positive
 * and ascending, and *error is the largest relative error. error may be NULL.
 *
 * shifts and weights have room for capacity terms. If more are needed, the call is refused with
 * UKRYLOV_INVALID_ARGUMENT and writes only *count, which says how many.
 */
ukrylov_status ukrylov_rational_power(double power,
                                      double low,
                                      double high,
                                      double tolerance,
                                      int64_t capacity,
                                      int64_t *count,
                                      double *constant,
                                      double *shifts,
                                      double *weights,
                                      double *error);

/**
 * Writes the number of vectors in the recycle space to *k. The space lives in the handle and
 * carries over from solve to solve. CG, MINRES and BiCGStab do not renew it, so it may be empty or
 * date from an earlier operator. With recycle_dim above 0, or once you have read its vectors or values or
 * have set, loaded or updated it, solves prefer the methods that do.
 */
ukrylov_status ukrylov_recycle_size(const ukrylov_solver *solver,
                                    int64_t *k);

/**
 * Writes the first k vectors of the recycle space, at most its size, to the columns of u. After a
 * solve they are orthonormal, and the leading ones span the most wanted eigenvectors. With a mass
 * matrix those are the x of A x = lambda M x, also under shift-invert.
 */
ukrylov_status ukrylov_recycle_get(const ukrylov_solver *solver, int64_t k, void *u, int64_t ldu);

/**
 * Replaces the recycle space by the span of the k columns of u, which are copied. They need not be
 * independent. The next solve or update applies the operator to them. They stand for the same
 * eigenvectors as those of ukrylov_recycle_get.
 */
ukrylov_status ukrylov_recycle_set(ukrylov_solver *solver, int64_t k, const void *u, int64_t ldu);

/**
 * Writes the first k eigenvalue estimates of A (of A x = lambda M x with a mass matrix) from the
 * recycle space, the most wanted first, as 2 k doubles: real part, imaginary part. Straight after
 * ukrylov_recycle_set there are none, and the status is UKRYLOV_INVALID_STATE. If A may have
 * changed since a solve last renewed the space, call ukrylov_recycle_update first.
 */
ukrylov_status ukrylov_recycle_values(const ukrylov_solver *solver, int64_t k, double *re_im);

/**
 * Brings C = A U up to date with the operator, then extracts the recycle space anew for *shift, in
 * the solver's scalar type (NULL: the usual shift), from U and, while the operator is unchanged,
 * the last cycle's basis. Solves do all of this themselves; call it to aim the space at another
 * shift, or to get eigenvalue estimates for a space that you have set.
 */
ukrylov_status ukrylov_recycle_update(ukrylov_solver *solver, const void *shift);

/**
 * Empties the recycle space, and forgets everything else that earlier solves have left, including any factors.
 * The next solve gives the same bits as a new solver with the same settings. The workspace stays allocated.
 */
ukrylov_status ukrylov_recycle_clear(ukrylov_solver *solver);

/**
 * Writes this rank's rows of the recycle space to a checksummed file, which is replaced whole or
 * not at all. Give each rank a path of its own. Later releases read the file.
 */
ukrylov_status ukrylov_recycle_save(const ukrylov_solver *solver, const char *path);

/**
 * Replaces the recycle space by a file's. A file of another size or scalar type is refused with
 * UKRYLOV_INVALID_ARGUMENT, a missing or damaged one with UKRYLOV_IO_ERROR, and the handle stays as
 * it was. If only some ranks load a space, the next solve starts without one.
 */
ukrylov_status ukrylov_recycle_load(ukrylov_solver *solver, const char *path);

/**
 * Copies an n by n matrix in compressed rows, n < 2^31, and stores it in *out. row_start has n + 1
 * entries; it and column count from index_base, 0 or 1. A row's columns may come in any order, and
 * repeated ones are summed. On failure *out is not written.
 */
ukrylov_status ukrylov_matrix_from_csr32(ukrylov_scalar scalar,
                                         int64_t n,
                                         const int32_t *row_start,
                                         const int32_t *column,
                                         const void *values,
                                         int32_t index_base,
                                         ukrylov_matrix **out);

/**
 * The same as ukrylov_matrix_from_csr32, with 64-bit indices.
 */
ukrylov_status ukrylov_matrix_from_csr64(ukrylov_scalar scalar,
                                         int64_t n,
                                         const int64_t *row_start,
                                         const int64_t *column,
                                         const void *values,
                                         int32_t index_base,
                                         ukrylov_matrix **out);

/**
 * Reads a square matrix from a Matrix Market file, plain or gzipped, of any field and symmetry, and
 * stores it in *out. A refusal names the file and the line, and *out is then not written.
 */
ukrylov_status ukrylov_matrix_read(const char *path, ukrylov_matrix **out);

/**
 * Writes a matrix's scalar type, order and number of stored entries. Each output may be NULL.
 */
ukrylov_status ukrylov_matrix_info(const ukrylov_matrix *matrix,
                                   ukrylov_scalar *scalar,
                                   int64_t *n,
                                   int64_t *entries);

/**
 * y = A x for ncols columns of the given scalar type, on the calling thread; a real matrix also
 * acts on complex columns. x and y must not overlap. This lets a matrix serve in a callback, as the
 * mass matrix for instance. An Inf or NaN in x may also reach rows next to those that use it.
 * The first call allocates scratch, which the matrix keeps for later ones.
 */
ukrylov_status ukrylov_matrix_apply(const ukrylov_matrix *matrix,
                                    ukrylov_scalar scalar,
                                    int64_t ncols,
                                    const void *x,
                                    int64_t ldx,
                                    void *y,
                                    int64_t ldy);

/**
 * Gives up this handle. NULL is fine. A solver that has the matrix keeps it alive.
 */
void ukrylov_matrix_destroy(ukrylov_matrix *matrix);

/**
 * Makes a matrix the operator, in place of an earlier operator or matrix. The solver shares
 * ownership, so the matrix may be destroyed at once. A real matrix also serves a complex solver.
 * The solver then knows the operator's cost and symmetry, and chooses its methods for least time.
 */
ukrylov_status ukrylov_set_matrix(ukrylov_solver *solver, const ukrylov_matrix *matrix);

/**
 * Makes a matrix the mass matrix M, in place of an earlier one or a callback, and shares ownership of
 * it. With the operator stored too, the solver can factor A + tau M and picks tau itself.
 * ukrylov_set_mass with a NULL function restores M = I.
 */
ukrylov_status ukrylov_set_mass_matrix(ukrylov_solver *solver,
                                       const ukrylov_matrix *matrix);

/**
 * Makes a matrix the damping matrix D, in place of an earlier one or a callback, and shares ownership of it.
 * With the operator and any mass matrix stored too, the solver can factor A + tau D + tau^2 M and picks tau
 * itself. ukrylov_set_damping with a NULL function unsets D.
 */
ukrylov_status ukrylov_set_damping_matrix(ukrylov_solver *solver,
                                          const ukrylov_matrix *matrix);

/**
 * Writes the scalar type and the size that a Matrix Market file's header gives. Each output may
 * be NULL.
 */
ukrylov_status ukrylov_block_info(const char *path,
                                  ukrylov_scalar *scalar,
                                  int64_t *nrows,
                                  int64_t *ncols);

/**
 * Reads a Matrix Market file, array or coordinate, of exactly nrows by ncols into a column-major
 * block of the given scalar type. A real file may be read as complex. On failure values is not
 * written.
 */
ukrylov_status ukrylov_block_read(const char *path,
                                  ukrylov_scalar scalar,
                                  int64_t nrows,
                                  int64_t ncols,
                                  void *values,
                                  int64_t ld);

#ifdef __cplusplus
}  // extern "C"
#endif  // __cplusplus

#endif  /* UKRYLOV_H */
