/*
 * ukrylov: recycled block Krylov solvers for sequences of shifted linear systems
 *
 *     (A + shift_i M) x_i = b_i.
 *
 * Create a solver, give it A as a callback or as a sparse matrix, set the shifts, and solve as
 * often as you like. The solver keeps a recycle space (a set of approximate eigenvectors) from one
 * solve to the next. The mass matrix M is the identity unless you set it.
 *
 * - A block is a column-major array with a leading dimension, in the solver's scalar type.
 * - A matvec is a product of A with one column. A cycle is the steps between two restarts. A source
 *   is a right-hand side that several shifts share. A rank is one MPI process.
 * - Setters copy their data. The solver stores a callback's user pointer and passes it to each call.
 * - No function aborts or exits, and none prints unless you ask it to. A call that is rejected
 *   changes nothing.
 * - Callbacks run on the calling thread, one at a time. If a callback calls the solver that is
 *   running it, that call returns UKRYLOV_INVALID_STATE.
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
 * A solver, which holds the problem, the options, the workspace and the recycle space. Solvers
 * share no state, so different threads may use different solvers at the same time.
 */
typedef struct ukrylov_solver ukrylov_solver;

/**
 * The result of a call. Zero means success. A positive status means that a solve ended early, and
 * x then holds the best iterate found. A negative status is an error. After any nonzero status,
 * ukrylov_last_error returns an explanation.
 */
typedef int32_t ukrylov_status;

/**
 * The scalar type of a solver's shifts and blocks, or of a matrix's entries.
 */
typedef int32_t ukrylov_scalar;

/**
 * A callback that applies a linear map to the ncols columns of x and overwrites the ncols columns
 * of y with the result. Both blocks have n rows, are column-major with leading dimensions ldx and
 * ldy, and do not overlap. They have the solver's scalar type unless the setter says otherwise.
 * Return 0 on success, or nonzero to end the solve with UKRYLOV_CALLBACK_FAILED.
 *
 * Like every callback, it runs on the thread that called the library, and may use other solvers.
 * It must return normally, and not throw an exception or call longjmp.
 */
typedef int (*ukrylov_apply_fn)(void *user,
                                int64_t n,
                                int64_t ncols,
                                const void *x,
                                int64_t ldx,
                                void *y,
                                int64_t ldy);

/**
 * A preconditioner callback that receives the shift of each column. It sets column j of y to an
 * approximation of `(A + shifts[j] M)^-1` times column j of x. The ncols shifts have the solver's
 * scalar type. The other arguments and the return value are those of ukrylov_apply_fn.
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
 * A callback that replaces each of the count values by its sum over all ranks, as MPI_Allreduce
 * does in place. The sums must be bitwise identical on every rank. Return 0 on success, or nonzero
 * to end the solve with UKRYLOV_CALLBACK_FAILED.
 */
typedef int (*ukrylov_allreduce_fn)(void *user, double *values, int64_t count);

/**
 * A callback that is called after each cycle with the number of the cycle (from 1), the matvecs so
 * far, and the absolute residual 2-norm of each system. Return 0 to continue, or nonzero to end
 * the solve with UKRYLOV_STOPPED.
 *
 * nshifts is the number of systems. If every source is solved with every shift, that is the number
 * of sources times the number of shifts. The norms are the iteration's own estimates. In a cycle
 * that ends with a check of the true residuals, a converged system has its true norm instead.
 */
typedef int (*ukrylov_monitor_fn)(void *user,
                                  int64_t cycle,
                                  int64_t matvecs,
                                  int64_t nshifts,
                                  const double *residual_norms);

/**
 * A Krylov method. If you choose one, the solver uses it. The exceptions are CG and MINRES, which
 * the solver replaces if A turns out not to be Hermitian or the iteration stalls.
 */
typedef int32_t ukrylov_method;

/**
 * A statistic of the last solve, which ukrylov_get_count returns.
 */
typedef int32_t ukrylov_counter;

/**
 * A function of a Hermitian matrix, for ukrylov_apply_function.
 */
typedef int32_t ukrylov_function;

/**
 * Success. After a solve, the true residual of every system meets its tolerance.
 */
#define UKRYLOV_OK 0

/**
 * The solve reached max_matvecs or max_cycles before every system had converged.
 */
#define UKRYLOV_NOT_CONVERGED 1

/**
 * At least one system stopped improving before it met its tolerance. The other systems are solved.
 */
#define UKRYLOV_STAGNATED 2

/**
 * The monitor callback asked the solve to stop.
 */
#define UKRYLOV_STOPPED 3

/**
 * An argument or an option is invalid. Nothing has changed.
 */
#define UKRYLOV_INVALID_ARGUMENT -1

/**
 * The call is not allowed in the solver's current state, such as a solve with no operator. Nothing
 * has changed.
 */
#define UKRYLOV_INVALID_STATE -2

/**
 * A callback returned nonzero. x is finite, and the solver remains usable.
 */
#define UKRYLOV_CALLBACK_FAILED -3

/**
 * An input or the output of a callback contains NaN or infinity, or a result has overflowed.
 */
#define UKRYLOV_NOT_FINITE -4

/**
 * Memory could not be allocated, or the workspace would exceed max_memory.
 */
#define UKRYLOV_OUT_OF_MEMORY -5

/**
 * A file cannot be read or written, is damaged, or has a different format.
 */
#define UKRYLOV_IO_ERROR -6

/**
 * A bug in this library. The solver remains usable, but its recycle space has been emptied.
 */
#define UKRYLOV_INTERNAL_ERROR -7

/**
 * Real double precision: double.
 */
#define UKRYLOV_DOUBLE 1

/**
 * Complex double precision, stored as two doubles with the real part first: double complex,
 * `std::complex<double>` or complex(c_double_complex).
 */
#define UKRYLOV_DOUBLE_COMPLEX 2

/**
 * Real single precision: float. Tolerances and residual norms are still doubles. In a real or
 * complex single-precision solver, rtol defaults to 1e-5.
 */
#define UKRYLOV_FLOAT 3

/**
 * Complex single precision, stored as two floats with the real part first: float complex,
 * `std::complex<float>` or complex(c_float_complex).
 */
#define UKRYLOV_FLOAT_COMPLEX 4

/**
 * The default. The solver chooses the method and its parameters to suit the problem.
 */
#define UKRYLOV_METHOD_AUTO 0

/**
 * Unprojected recycled shifted block GMRES. With recycle_dim=0 this is shifted block GMRES
 * (sbGMRES).
 */
#define UKRYLOV_METHOD_GMRES 1

/**
 * Unprojected recycled shifted block FOM (the full orthogonalisation method). With recycle_dim=0
 * this is shifted block FOM (sbFOM).
 */
#define UKRYLOV_METHOD_FOM 2

/**
 * Projected recycled shifted block GMRES (rsbGMRES).
 */
#define UKRYLOV_METHOD_PROJECTED_GMRES 3

/**
 * Multi-shift conjugate gradients, for real or complex shifts. Choosing it declares that A is
 * Hermitian.
 */
#define UKRYLOV_METHOD_CG 4

/**
 * Multi-shift MINRES. Choosing it declares that A is Hermitian. It cannot be used with a mass
 * matrix or a preconditioner.
 */
#define UKRYLOV_METHOD_MINRES 5

/**
 * The number of columns that A was applied to, including those for checking residuals.
 */
#define UKRYLOV_COUNT_MATVECS 1

/**
 * The number of times that A was applied to a block of one or more columns.
 */
#define UKRYLOV_COUNT_OPERATOR_CALLS 2

/**
 * The number of cycles.
 */
#define UKRYLOV_COUNT_CYCLES 3

/**
 * The number of sums over the ranks. They are counted even if no allreduce callback is set.
 */
#define UKRYLOV_COUNT_REDUCTIONS 4

/**
 * The number of columns that the preconditioner or (A + tau M)^-1 was applied to.
 */
#define UKRYLOV_COUNT_PRECONDITIONER 5

/**
 * The bytes of workspace on this rank, including the recycle space and any factors.
 */
#define UKRYLOV_COUNT_WORKSPACE_BYTES 6

/**
 * The number of complete and incomplete factorisations.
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
 * Returns the library's version as "major.minor.patch". The string is static.
 */
const char *ukrylov_version(void);

/**
 * Returns the name of a status constant, such as "UKRYLOV_OK", or "unknown status" for any other
 * value. The string is static, and never NULL.
 */
const char *ukrylov_status_name(ukrylov_status status);

/**
 * Returns a message that explains the last nonzero status on this thread and suggests a remedy, or
 * "" if there has been none. The string is valid until the next nonzero status on this thread.
 */
const char *ukrylov_last_error(void);

/**
 * Creates a solver of the given scalar type and stores it in *out. n is the number of rows on this
 * rank, and may be 0. The workspace is allocated by the first solve. On failure *out is not
 * written. Free the solver with ukrylov_destroy.
 */
ukrylov_status ukrylov_create(ukrylov_scalar scalar, int64_t n, ukrylov_solver **out);

/**
 * Frees a solver and stops its worker threads. The call does nothing if solver is NULL, or if it
 * is made from one of that solver's own callbacks.
 */
void ukrylov_destroy(ukrylov_solver *solver);

/**
 * Sets the callback that computes y = A x, without any shift. It replaces any earlier callback or
 * matrix for A, and a NULL function unsets A.
 *
 * A may change between solves, and you need not tell the solver. A solve that reuses the recycle
 * space spends one matvec to test for a change. If A has changed, it spends one more matvec on
 * each recycled vector that it keeps.
 */
ukrylov_status ukrylov_set_operator(ukrylov_solver *solver, ukrylov_apply_fn apply, void *user);

/**
 * Sets the callback that computes y = A x for a real A. It replaces any earlier callback or matrix
 * for A, and a NULL function unsets A.
 *
 * Unlike the callback of ukrylov_set_operator, this one receives real columns in the solver's
 * precision even if the solver is complex. A complex column is passed as two real columns, and
 * counts as two matvecs. If the right-hand sides are real, the Krylov basis stays real even for
 * complex shifts.
 */
ukrylov_status ukrylov_set_real_operator(ukrylov_solver *solver,
                                         ukrylov_apply_fn apply,
                                         void *user);

/**
 * Gives a double-precision solver a second callback that computes y = A x in single precision. The
 * columns are float complex if the main operator receives complex columns, and float if it
 * receives real ones. A NULL function unsets the callback.
 *
 * The solver may iterate with this callback, but always checks residuals with the main operator.
 * Calls of both count as matvecs. If this callback turns out to be wrong or overflows, the solve
 * continues without it. It stays set when the main operator is replaced, and is not used while A
 * is a ukrylov_matrix.
 */
ukrylov_status ukrylov_set_single_operator(ukrylov_solver *solver,
                                           ukrylov_apply_fn apply,
                                           void *user);

/**
 * Sets the callback that computes y = M x for the mass matrix in (A + shift_i M) x_i = b_i. It
 * replaces any earlier callback or matrix for M, and a NULL function restores M = I. M may be
 * indefinite, singular or unsymmetric.
 */
ukrylov_status ukrylov_set_mass(ukrylov_solver *solver, ukrylov_apply_fn apply, void *user);

/**
 * Sets the callback that computes y = D x for a damping matrix D. It replaces any earlier callback
 * or matrix for D, and a NULL function unsets D. D may be singular or unsymmetric.
 *
 * The systems become (A + shift_i D + shift_i^2 M) x_i = b_i, so an imaginary shift i omega gives
 * the matrix A + i omega D - omega^2 M. The tolerance applies to the residual of these systems,
 * and a preconditioner must approximate the inverse of their matrix. The callback for
 * shift-and-invert must apply (A + tau D + tau^2 M)^-1.
 *
 * Switching between a damped and an undamped problem empties the recycle space. While D is set,
 * the calls that read, set, update, save or load the recycle space are rejected, and so is
 * ukrylov_apply_function.
 */
ukrylov_status ukrylov_set_damping(ukrylov_solver *solver, ukrylov_apply_fn apply, void *user);

/**
 * Sets one preconditioner for all shifts. The callback sets y to an approximation of (A + shift
 * M)^-1 x, preferably for a shift near the one that converges most slowly. The approximation may
 * vary from call to call. The tolerance still applies to the unpreconditioned residual.
 *
 * It replaces any earlier preconditioner, shared or shifted, and a NULL function unsets either
 * kind. A solve returns UKRYLOV_INVALID_STATE if both a preconditioner and shift-and-invert are
 * set.
 */
ukrylov_status ukrylov_set_preconditioner(ukrylov_solver *solver,
                                          ukrylov_apply_fn apply,
                                          void *user);

/**
 * Sets a preconditioner that depends on the shift: the callback receives the shift of each column.
 * The systems of all shifts and right-hand sides then build one common search space. It replaces
 * any earlier preconditioner, shared or shifted, and a NULL function unsets either kind.
 */
ukrylov_status ukrylov_set_shifted_preconditioner(ukrylov_solver *solver,
                                                  ukrylov_shifted_apply_fn apply,
                                                  void *user);

/**
 * Turns on shift-and-invert. The callback computes y = (A + tau M)^-1 x, where tau points to one
 * value of the solver's scalar type. All shifts then share one Krylov space, and those near tau
 * converge fastest. A NULL function turns shift-and-invert off, and tau is then not read.
 *
 * The operator A must still be set, because the solver checks the residuals with it. If the
 * inverse turns out to be inexact, the solver uses it as an ordinary preconditioner instead.
 */
ukrylov_status ukrylov_set_shift_invert(ukrylov_solver *solver,
                                        const void *tau,
                                        ukrylov_apply_fn apply,
                                        void *user);

/**
 * Makes the solver distributed. Each rank holds some of the rows, possibly none, and the callback
 * sums values over all ranks. A NULL function unsets the callback.
 *
 * Every solve and ukrylov_recycle_update are then collective: all ranks must call them with the
 * same shifts and options, and all receive the same status. Every other call stays local. If a
 * callback fails on one rank, the solver keeps calling the callbacks until the next sum, so that
 * halo exchanges stay matched. The ranks may run on different processors, provided that they have
 * the same architecture and the same version of libc.
 */
ukrylov_status ukrylov_set_allreduce(ukrylov_solver *solver,
                                     ukrylov_allreduce_fn allreduce,
                                     void *user);

/**
 * Sets a callback that is called after each cycle and can stop the solve. With the option
 * monitor_setup=on it is also called during a long factorisation. A NULL function unsets it. In a
 * distributed solve not every rank needs a monitor, and all ranks stop if any monitor asks to.
 */
ukrylov_status ukrylov_set_monitor(ukrylov_solver *solver, ukrylov_monitor_fn monitor, void *user);

/**
 * Sets the shifts by copying count values of the solver's scalar type. count is at most 2^20.
 * Shifts may be repeated, and may change between solves. With count = 0 there are no shifts, and a
 * solve computes the solution of A X = B.
 */
ukrylov_status ukrylov_set_shifts(ukrylov_solver *solver, int64_t count, const void *shifts);

/**
 * Sets one relative tolerance per shift by copying count values. They replace the option rtol, and
 * atol still applies. count = 0 unsets them. A solve returns UKRYLOV_INVALID_STATE if the number
 * of tolerances differs from the number of shifts.
 */
ukrylov_status ukrylov_set_shift_tolerances(ukrylov_solver *solver,
                                            int64_t count,
                                            const double *rtol);

/**
 * Sets the Krylov method. This is the same as setting the option method.
 */
ukrylov_status ukrylov_set_method(ukrylov_solver *solver, ukrylov_method method);

/**
 * Sets the relative and absolute tolerances. System i has converged when
 *
 *   ||b_i - (A + shift_i M) x_i|| <= max(rtol ||b_i||, atol).
 *
 * By default rtol is 1e-8 (1e-5 in single precision) and atol is 0. If both are 0, a solve runs
 * until it reaches max_matvecs or max_cycles, or until every residual is exactly 0.
 */
ukrylov_status ukrylov_set_tolerance(ukrylov_solver *solver, double rtol, double atol);

/**
 * Sets the number of block steps between two restarts, which must be at least 1. The option
 * cycle_length=auto restores the default, which lets the solver choose.
 */
ukrylov_status ukrylov_set_cycle_length(ukrylov_solver *solver, int64_t block_steps);

/**
 * Sets the maximum number of vectors in the recycle space. k = 0 turns recycling off. The option
 * recycle_dim=auto restores the default, which lets the solver choose.
 */
ukrylov_status ukrylov_set_recycle_dim(ukrylov_solver *solver, int64_t k);

/**
 * Sets options from key=value pairs, such as "method=fom rtol=1e-10". Pairs are separated by
 * spaces, commas or line breaks, and letter case is ignored. If any pair is invalid, none is
 * applied. Each key is listed here with its default value first:
 *
 *   method             auto, gmres, fom, projected_gmres, cg, minres
 *   rtol               1e-8 (1e-5 in single precision), or another relative tolerance
 *   atol               0, or another absolute tolerance
 *   cycle_length       auto, or the number of block steps per cycle
 *   recycle_dim        auto, or the maximum number of recycled vectors
 *   recycle_shift      auto, first, cycle, or a number: the shift that recycling targets
 *   extraction         auto, harmonic, harmonic_image, ritz: the kind of vector to recycle
 *   recycle_update     on, off: off leaves the recycle space unchanged
 *   initial_guess      zero, given: given starts from the contents of x
 *   max_matvecs        auto (100,000 per system), or a count
 *   max_cycles         none, or a count
 *   max_memory         none, or the bytes of workspace allowed on this rank, such as 2gib
 *   verify             on, off: off skips the final check of the true residuals
 *   hermitian          auto, on, off: on declares that A equals its conjugate transpose
 *   operator_cost      auto, measure, or the floating-point operations per row of one matvec
 *   polynomial_degree  auto, or 1 (no polynomial preconditioner) to 64
 *   preconditioner     auto, none, jacobi, ilu, lu: what to build from a ukrylov_matrix
 *   precision          auto, full, mixed: mixed iterates in single precision
 *   threads            auto, or a count
 *   monitor_setup      off, on: on also calls the monitor during a factorisation
 *   verbose            0, 1: 1 prints the solver's choices and one line per cycle to stderr
 */
ukrylov_status ukrylov_set_options(ukrylov_solver *solver, const char *text);

/**
 * Solves (A + shift_i M) x_i = b_i for every shift. A restarted method also updates the recycle
 * space.
 *
 * b has nrhs columns: either one per shift, or a single column that all shifts share. x has one
 * column per shift. If no shifts are set, b and x both have nrhs columns, and the problem to be
 * solved is A X = B. The leading dimensions ldb and ldx must be at least n, and the padding
 * between columns is never accessed. b and x must not overlap. The initial contents of x are used
 * only with initial_guess=given. The solver may use x as workspace during the call, so callbacks
 * should not read it.
 *
 * UKRYLOV_OK means that every residual, recomputed from x, meets its tolerance (verify=off skips
 * that check). If the solve ends early for any reason, x holds the best finite iterate. If the
 * call is rejected, x is unchanged.
 *
 * In a distributed solve, a rank that could not allocate b or x must still make this call, with
 * NULL for both and with UKRYLOV_OUT_OF_MEMORY as nrhs. Every rank then returns that status, even
 * if the other ranks called ukrylov_solve_sources, ukrylov_solve_sums or
 * ukrylov_solve_projections.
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
 * Let s be the number of shifts, where no shifts count as the single shift 0. Then x has
 * s*nsources columns, and column i + s*j is x_ij. ukrylov_get_residuals and the monitor number the
 * systems in the same way. The rules for the arrays and the statuses are those of ukrylov_solve.
 */
ukrylov_status ukrylov_solve_sources(ukrylov_solver *solver,
                                     int64_t nsources,
                                     const void *b,
                                     int64_t ldb,
                                     void *x,
                                     int64_t ldx);

/**
 * Solves (A + shift_i M) x_ij = b_j for every shift i and each of the nsources columns of b, and
 * returns nsums weighted sums over the shifts instead of the solutions. The solver stores at most
 * 128 solutions at a time.
 *
 * With s shifts, column m + nsums*j of y is the sum over i of weights[i + s*m] * x_ij. The weights
 * have the solver's scalar type, and must be the same on every rank. y must not overlap b or
 * weights.
 *
 * UKRYLOV_OK means that the same weighted sum of the true residuals has a norm of at most the sum
 * over i of |weight_i| * tolerance_i (verify=off skips that check). There is no array for an
 * initial guess, so initial_guess=given is rejected.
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
 * Solves (A + shift_i M) x_ij = b_j for every shift i and each of the nsources columns of b, and
 * returns inner products with the nleft columns of left instead of the solutions. The solver
 * stores at most 128 solutions at a time.
 *
 * With s shifts, g[p + nleft*(i + s*j)] = left_p^H x_ij, where ^H is the conjugate transpose.
 * Every rank receives all of g. left may be the same array as b, but g must not overlap either of
 * them.
 *
 * The solver may compute g without forming every x_ij. UKRYLOV_OK then means that the iteration's
 * estimate of every residual meets its tolerance, and that the true residual of one shift per
 * source confirms the estimate (verify=off skips that check). A small residual does not bound the
 * relative error of a small entry of g. There is no array for an initial guess, so
 * initial_guess=given is rejected.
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
 * Writes the relative residuals ||b_i - (A + shift_i M) x_i|| / ||b_i|| of the first count systems
 * of the last solve to relative. The value is 0 if b_i is zero.
 *
 * These are normally true residuals, recomputed from x. They are the iteration's own estimates if
 * that check did not run because of verify=off, max_matvecs or a failure. The value is infinity
 * for an initial guess whose residual was never computed. If a solution was never formed, as can
 * happen for sums and projections, the value is the iteration's estimate plus the error that the
 * checks found in such estimates.
 */
ukrylov_status ukrylov_get_residuals(const ukrylov_solver *solver, int64_t count, double *relative);

/**
 * Writes the chosen statistic of the last solve to *out. The value is 0 before the first solve.
 */
ukrylov_status ukrylov_get_count(const ukrylov_solver *solver,
                                 ukrylov_counter counter,
                                 int64_t *out);

/**
 * Sets column j of y to f(A) b_j, where A is Hermitian and f is given by function and parameter.
 * If a mass matrix M is set, it must be positive definite, and the result is f(M^-1 A) b_j. b and
 * y have nsources columns each, and must not overlap. The solver's shifts, their tolerances and
 * the option initial_guess are neither used nor changed.
 *
 * In this call the tolerances bound the error instead of a residual. UKRYLOV_OK means that
 *
 *   ||y_j - f(A) b_j|| <= max(rtol * ||f(A) b_j||, atol),
 *
 * in the M-norm if there is a mass matrix. For the exponential, ||b_j|| replaces ||f(A) b_j|| on
 * the right if it is larger. ukrylov_get_residuals returns an estimate of this relative error for
 * each column. The monitor receives a bound on the absolute error of each column, which is
 * infinite at first.
 *
 * The status is UKRYLOV_INVALID_ARGUMENT if A is not Hermitian, if its eigenvalues are outside the
 * domain of f, or if the bounds from ukrylov_set_spectrum turn out to be wrong. It is
 * UKRYLOV_NOT_FINITE if the result overflows, and UKRYLOV_STAGNATED if the tolerance cannot be
 * reached. In a distributed call, a rank that could not allocate b or y passes NULL for both and
 * UKRYLOV_OUT_OF_MEMORY as nsources, and every rank then returns that status.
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
 * Sets a lower and an upper bound on the eigenvalues for ukrylov_apply_function, which saves the
 * solver the work of estimating them. For the sign function, give bounds on the absolute values of
 * the eigenvalues. low = high = 0 unsets the bounds.
 */
ukrylov_status ukrylov_set_spectrum(ukrylov_solver *solver, double low, double high);

/**
 * Computes a rational approximation of x^power on the interval [low, high], for 0 < |power| < 1:
 *
 *   `x^power ~ constant + the sum over i of weights[i] / (x + shifts[i])`.
 *
 * It uses the fewest terms that meet the relative tolerance, and writes their number to *count.
 * The shifts are positive and in ascending order. The largest relative error is written to *error,
 * unless error is NULL.
 *
 * The arrays shifts and weights must each have room for capacity values. If more terms are needed,
 * the call returns UKRYLOV_INVALID_ARGUMENT and writes only the required number to *count.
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
 * Writes the number of vectors in the recycle space to *k. The solver keeps the space from one
 * solve to the next.
 *
 * CG, MINRES and BiCGStab do not update the space, so it may be empty or may belong to an earlier
 * operator. The solver prefers methods that do update it if recycle_dim is above 0, or once you
 * have set, loaded or updated the space, or read its vectors or eigenvalue estimates.
 */
ukrylov_status ukrylov_recycle_size(const ukrylov_solver *solver, int64_t *k);

/**
 * Writes the first k vectors of the recycle space to the columns of u. k must not exceed the size
 * that ukrylov_recycle_size returns. After a solve the vectors are orthonormal, and the leading
 * ones approximately span the eigenvectors whose eigenvalues are nearest to minus the targeted
 * shift (see the option recycle_shift). With a mass matrix, these are the eigenvectors x of
 * A x = lambda M x, also under shift-and-invert.
 */
ukrylov_status ukrylov_recycle_get(const ukrylov_solver *solver, int64_t k, void *u, int64_t ldu);

/**
 * Replaces the recycle space by the span of the k columns of u, which are copied. The columns
 * should approximate eigenvectors of A, or of A x = lambda M x with a mass matrix, as those from
 * ukrylov_recycle_get do. They need not be linearly independent. The next solve or
 * ukrylov_recycle_update applies the operator to them.
 */
ukrylov_status ukrylov_recycle_set(ukrylov_solver *solver, int64_t k, const void *u, int64_t ldu);

/**
 * Writes the first k eigenvalue estimates from the recycle space to re_im as 2*k doubles, each
 * real part followed by its imaginary part. They estimate eigenvalues of A, or of A x = lambda M x
 * with a mass matrix. Those nearest to minus the targeted shift come first (see the option
 * recycle_shift).
 *
 * Directly after ukrylov_recycle_set there are no estimates, and the call returns
 * UKRYLOV_INVALID_STATE. In that case, or if A may have changed since a solve last updated the
 * space, call ukrylov_recycle_update first.
 */
ukrylov_status ukrylov_recycle_values(const ukrylov_solver *solver, int64_t k, double *re_im);

/**
 * Updates the recycle space U for the current operator, and selects its vectors again for a shift.
 * Every solve does this itself. Call it only to target another shift, or to get eigenvalue
 * estimates for a space that you have set.
 *
 * The call brings A U up to date, and then extracts the approximate eigenvectors whose eigenvalues
 * are nearest to minus the shift. It extracts them from U, and also from the basis of the last
 * cycle if A has not changed. shift points to one value of the solver's scalar type. If it is
 * NULL, the option recycle_shift decides.
 */
ukrylov_status ukrylov_recycle_update(ukrylov_solver *solver, const void *shift);

/**
 * Empties the recycle space, and discards everything else that the solver has kept from earlier
 * solves, including any factors. The next solve gives bitwise the same result as a new solver with
 * the same settings. The workspace stays allocated.
 */
ukrylov_status ukrylov_recycle_clear(ukrylov_solver *solver);

/**
 * Saves this rank's rows of the recycle space to a file with checksums. An existing file is
 * replaced atomically. Give each rank its own path. Later releases of the library can read the
 * file.
 */
ukrylov_status ukrylov_recycle_save(const ukrylov_solver *solver, const char *path);

/**
 * Replaces the recycle space by the one in a file from ukrylov_recycle_save. The status is
 * UKRYLOV_IO_ERROR if the file is missing or damaged. It is UKRYLOV_INVALID_ARGUMENT if the file
 * has a different number of rows, or if one of the file and the solver is real and the other
 * complex. On failure the solver is unchanged. If only some ranks load a space, the next solve
 * starts without one.
 */
ukrylov_status ukrylov_recycle_load(ukrylov_solver *solver, const char *path);

/**
 * Creates an n by n matrix by copying arrays in compressed sparse row (CSR) form with 32-bit
 * indices, and stores it in *out. n must be below 2^31. row_start has n + 1 entries, and values
 * has the given scalar type. The entries of row_start and column count from index_base, which is 0
 * or 1. The columns of a row may come in any order, and repeated entries are summed. On failure
 * *out is not written. Free the matrix with ukrylov_matrix_destroy.
 */
ukrylov_status ukrylov_matrix_from_csr32(ukrylov_scalar scalar,
                                         int64_t n,
                                         const int32_t *row_start,
                                         const int32_t *column,
                                         const void *values,
                                         int32_t index_base,
                                         ukrylov_matrix **out);

/**
 * Creates an n by n matrix by copying arrays in compressed sparse row (CSR) form with 64-bit
 * indices, and stores it in *out. n must still be below 2^31. The arguments are otherwise those of
 * ukrylov_matrix_from_csr32.
 */
ukrylov_status ukrylov_matrix_from_csr64(ukrylov_scalar scalar,
                                         int64_t n,
                                         const int64_t *row_start,
                                         const int64_t *column,
                                         const void *values,
                                         int32_t index_base,
                                         ukrylov_matrix **out);

/**
 * Reads a square matrix from a Matrix Market file and stores it in *out. The file may be plain or
 * gzipped, and may have any field and symmetry. On failure *out is not written, and the error
 * message names the file and the line. Free the matrix with ukrylov_matrix_destroy.
 */
ukrylov_status ukrylov_matrix_read(const char *path, ukrylov_matrix **out);

/**
 * Writes a matrix's scalar type to *scalar, its number of rows to *n, and its number of stored
 * entries to *entries. Each of the three pointers may be NULL.
 */
ukrylov_status ukrylov_matrix_info(const ukrylov_matrix *matrix,
                                   ukrylov_scalar *scalar,
                                   int64_t *n,
                                   int64_t *entries);

/**
 * Computes y = A x for ncols columns of the given scalar type, on the calling thread. A real
 * matrix can also be applied to complex columns. x and y must not overlap. You may call this
 * function from a callback, for example to apply a mass matrix.
 *
 * An infinity or NaN in x may also spread to rows of y that are next to the rows that depend on
 * it. The first call allocates scratch memory, which the matrix keeps for later calls.
 */
ukrylov_status ukrylov_matrix_apply(const ukrylov_matrix *matrix,
                                    ukrylov_scalar scalar,
                                    int64_t ncols,
                                    const void *x,
                                    int64_t ldx,
                                    void *y,
                                    int64_t ldy);

/**
 * Releases a matrix handle, and does nothing if it is NULL. A solver that uses the matrix can go
 * on using it, because the memory is freed only when the last owner releases it.
 */
void ukrylov_matrix_destroy(ukrylov_matrix *matrix);

/**
 * Sets the operator A to a sparse matrix, replacing any earlier callback or matrix. The solver
 * shares ownership of the matrix, so you may destroy your handle at once. A complex solver also
 * accepts a real matrix. From the matrix the solver knows the cost and the symmetry of A, and
 * chooses its methods to minimise the time.
 */
ukrylov_status ukrylov_set_matrix(ukrylov_solver *solver, const ukrylov_matrix *matrix);

/**
 * Sets the mass matrix M to a sparse matrix, replacing any earlier callback or matrix. The solver
 * shares ownership of the matrix, so you may destroy your handle at once. If A is a sparse matrix
 * too, the solver can factor A + tau M for a shift tau that it chooses. To restore M = I, call
 * ukrylov_set_mass with a NULL function.
 */
ukrylov_status ukrylov_set_mass_matrix(ukrylov_solver *solver, const ukrylov_matrix *matrix);

/**
 * Sets the damping matrix D to a sparse matrix, replacing any earlier callback or matrix. The
 * systems become (A + shift_i D + shift_i^2 M) x_i = b_i, as ukrylov_set_damping describes. The
 * solver shares ownership of the matrix, so you may destroy your handle at once. If A and any mass
 * matrix are sparse matrices too, the solver can factor A + tau D + tau^2 M for a shift tau that
 * it chooses. To unset D, call ukrylov_set_damping with a NULL function.
 */
ukrylov_status ukrylov_set_damping_matrix(ukrylov_solver *solver, const ukrylov_matrix *matrix);

/**
 * Reads only the header of a Matrix Market file, and writes the scalar type (UKRYLOV_DOUBLE or
 * UKRYLOV_DOUBLE_COMPLEX) and the numbers of rows and columns. Each output pointer may be NULL.
 */
ukrylov_status ukrylov_block_info(const char *path,
                                  ukrylov_scalar *scalar,
                                  int64_t *nrows,
                                  int64_t *ncols);

/**
 * Reads a Matrix Market file in array or coordinate format into values, a column-major block of
 * the given scalar type with leading dimension ld. The file must have exactly nrows rows and ncols
 * columns, which ukrylov_block_info returns. A real file may be read into a complex block. On
 * failure values is not written.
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
