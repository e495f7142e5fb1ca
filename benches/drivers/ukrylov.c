/* Solves the whole sequence with one ukrylov solver. SETTING is a string of options.
 * Built with -DOPENMP_CALLBACK, the operator is a callback that runs on OpenMP's threads, and with
 * -DPLAIN_CALLBACK the plain loop, as a real operator if the matrix is real.
 * -DSINGLE_OPERATOR adds the same loop in single precision. The variable BENCH_WORK makes either loop run that many times.
 * -DSHIFTED_DIAGONAL adds the preconditioner (diag(A) + shift)^-1, for a real matrix and complex shifts. */
#include "harness.h"

#include <complex.h>
#include <stdlib.h>
#include <ukrylov.h>

static ukrylov_solver *solver;

static void check(ukrylov_status status) {
    /* A positive status leaves an iterate, which the harness judges like any other. */
    if (status < 0) fail("%s: %s", ukrylov_status_name(status), ukrylov_last_error());
}

static ukrylov_scalar scalar_of(int64_t width) {
    return width == 1 ? UKRYLOV_DOUBLE : UKRYLOV_DOUBLE_COMPLEX;
}

static int64_t count_of(ukrylov_counter counter) {
    int64_t count;
    check(ukrylov_get_count(solver, counter, &count));
    return count;
}

#ifdef OPENMP_CALLBACK
static int apply(void *user, int64_t n, int64_t ncols, const void *x, int64_t ldx, void *y, int64_t ldy) {
    const family *f = user;
    const int64_t width = f->shape.vector_width;
    (void)n;
    for (int64_t j = 0; j < ncols; j++)
        multiply(f, width, (const double *)x + j * ldx * width, (double *)y + j * ldy * width);
    return 0;
}

static void set_operator(const family *f) { check(ukrylov_set_operator(solver, apply, (void *)f)); }
#elif defined PLAIN_CALLBACK
static int work;

static int apply(void *user, int64_t n, int64_t ncols, const void *x, int64_t ldx, void *y, int64_t ldy) {
    const family *f = user;
    const int64_t width = f->shape.matrix_width;
    (void)n;
    for (int64_t j = 0; j < ncols * work; j++)
        multiply_plain(f, (const double *)x + j / work * ldx * width, (double *)y + j / work * ldy * width);
    return 0;
}

#ifdef SINGLE_OPERATOR
static float *single_values;

static int apply_single(void *user, int64_t n, int64_t ncols, const void *x, int64_t ldx, void *y, int64_t ldy) {
    const family *f = user;
    const int64_t width = f->shape.matrix_width;
    (void)n;
    for (int64_t j = 0; j < ncols * work; j++)
        multiply_single(f, single_values, (const float *)x + j / work * ldx * width, (float *)y + j / work * ldy * width);
    return 0;
}
#endif

static void set_operator(const family *f) {
    work = getenv("BENCH_WORK") ? atoi(getenv("BENCH_WORK")) : 1;
    check((f->shape.matrix_width == 1 ? ukrylov_set_real_operator : ukrylov_set_operator)(solver, apply, (void *)f));
#ifdef SINGLE_OPERATOR
    const int64_t count = f->entries * f->shape.matrix_width;
    free(single_values);
    single_values = allocate(count, sizeof *single_values);
    for (int64_t k = 0; k < count; k++) single_values[k] = (float)f->values[k];
    check(ukrylov_set_single_operator(solver, apply_single, (void *)f));
#endif
}
#else
static void set_operator(const family *f) {
    ukrylov_matrix *matrix;
    /* Dropping the last family's matrix first keeps one in memory at a time, as the peers have. */
    check(ukrylov_set_operator(solver, NULL, NULL));
    check(ukrylov_matrix_from_csr32(scalar_of(f->shape.matrix_width), f->shape.n, f->row_start,
                                    f->column, f->values, 0, &matrix));
    clock_resume();
    check(ukrylov_set_matrix(solver, matrix));
    clock_pause();
    ukrylov_matrix_destroy(matrix);
}
#endif

#ifdef SHIFTED_DIAGONAL
static int divide(void *user, int64_t n, int64_t ncols, const void *shifts, const void *x, int64_t ldx, void *y,
                  int64_t ldy) {
    const double *diagonal = user;
    for (int64_t j = 0; j < ncols; j++)
        for (int64_t i = 0; i < n; i++)
            ((double complex *)y)[i + j * ldy] =
                ((const double complex *)x)[i + j * ldx] / (diagonal[i] + ((const double complex *)shifts)[j]);
    return 0;
}

static void set_preconditioner(const family *f) {
    static double *diagonal;
    if (f->shape.matrix_width != 1 || f->shape.vector_width != 2) fail("the diagonal is for a real A and complex shifts");
    free(diagonal);
    diagonal = allocate(f->shape.n, sizeof *diagonal);
    for (int64_t i = 0; i < f->shape.n; i++)
        for (int32_t k = f->row_start[i]; k < f->row_start[i + 1]; k++)
            if (f->column[k] == i) diagonal[i] += f->values[k];
    check(ukrylov_set_shifted_preconditioner(solver, divide, diagonal));
}
#else
static void set_preconditioner(const family *f) { (void)f; }
#endif

static void set_mass(const family *f) {
    if (!f->shape.mass_entries) return;
    ukrylov_matrix *mass;
    check(ukrylov_matrix_from_csr32(scalar_of(f->shape.matrix_width), f->shape.n, f->mass_row_start, f->mass_column,
                                    f->mass_values, 0, &mass));
    clock_resume();
    check(ukrylov_set_mass_matrix(solver, mass));
    clock_pause();
    ukrylov_matrix_destroy(mass);
}

void solver_begin(const workload *shape, double rtol, const char *setting) {
    check(ukrylov_create(scalar_of(shape->vector_width), shape->n, &solver));
    check(ukrylov_set_tolerance(solver, rtol, 0));
    check(ukrylov_set_options(solver, setting));
}

static void record(ukrylov_status status, counts *total) {
    check(status);
    total->matvecs += total->last_matvecs = count_of(UKRYLOV_COUNT_MATVECS);
    const int64_t workspace = count_of(UKRYLOV_COUNT_WORKSPACE_BYTES);
    if (workspace > total->workspace_bytes) total->workspace_bytes = workspace;
}

static ukrylov_status solve_crossed(const family *f) {
    const int64_t n = f->shape.n;
    if (f->request == SUMS) return ukrylov_solve_sums(solver, f->nrhs, f->b, n, f->nsums, f->weights, f->x, n);
    if (f->request == PROJECTIONS) return ukrylov_solve_projections(solver, f->nrhs, f->b, n, f->nrhs, f->b, n, f->x);
    return ukrylov_solve_sources(solver, f->nrhs, f->b, n, f->x, n);
}

void solver_solve(const family *f, counts *total) {
    const int64_t n = f->shape.n;
    set_operator(f);
    set_mass(f);
    set_preconditioner(f);
    clock_resume();
    check(ukrylov_set_shifts(solver, f->nshifts, f->shifts));
    if (f->request == PAIRED)
        record(ukrylov_solve(solver, f->nrhs, f->b, n, f->x, n), total);
    else if (f->request == EACH_SOURCE)
        for (int64_t first = 0; first < systems_of(f); first += f->nshifts)
            record(ukrylov_solve(solver, 1, rhs_of(f, first), n, solution_of(f, first), n), total);
    else
        record(solve_crossed(f), total);
    clock_pause();
}

void solver_end(void) { ukrylov_destroy(solver); }
