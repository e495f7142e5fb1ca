/* ukrylov, one handle for the sequence. SETTING is an options text.
 * Built with -DOPENMP_CALLBACK, the operator is a callback that runs on OpenMP's threads. */
#include "harness.h"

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

void solver_begin(const workload *shape, double rtol, const char *setting) {
    check(ukrylov_create(scalar_of(shape->vector_width), shape->n, &solver));
    check(ukrylov_set_tolerance(solver, rtol, 0));
    check(ukrylov_set_options(solver, setting));
}

void solver_solve(const family *f, counts *total) {
    set_operator(f);
    clock_resume();
    check(ukrylov_set_shifts(solver, f->nshifts, f->shifts));
    check(ukrylov_solve(solver, f->nrhs, f->b, f->shape.n, f->x, f->shape.n));
    clock_pause();
    total->matvecs += count_of(UKRYLOV_COUNT_MATVECS);
    const int64_t workspace = count_of(UKRYLOV_COUNT_WORKSPACE_BYTES);
    if (workspace > total->workspace_bytes) total->workspace_bytes = workspace;
}

void solver_end(void) { ukrylov_destroy(solver); }
