/* The program of docs/tutorial.md: one function per task, which checks its answer and prints its cost.
 *
 * Usage: tutorial [solver options], as in  tutorial "operator_cost=1e4 verbose=1" */
#include "common.h"

enum { SIDE = 48, N = SIDE * SIDE };
static const double rtol = 1e-8;
static const char *more_options = "";

/* y = A x for diffusion on a square grid. `user` points at the speed of a wind along the grid lines. */
static int apply(void *user, int64_t n, int64_t ncols, const void *in, int64_t ldx, void *out, int64_t ldy) {
    const double wind = *(const double *)user, *x = in;
    double *y = out;
    for (int64_t j = 0; j < ncols; j++, x += ldx, y += ldy)
        for (int64_t i = 0; i < n; i++)
            y[i] = 4 * x[i] - (i % SIDE > 0 ? (1 + wind) * x[i - 1] : 0) - (i >= SIDE ? x[i - SIDE] : 0) -
                   (i % SIDE < SIDE - 1 ? (1 - wind) * x[i + 1] : 0) - (i < n - SIDE ? x[i + SIDE] : 0);
    return 0;
}

static ukrylov_solver *new_solver(double *wind) {
    ukrylov_solver *solver = NULL;
    check(ukrylov_create(UKRYLOV_DOUBLE, N, &solver));
    check(ukrylov_set_operator(solver, apply, wind));
    check(ukrylov_set_options(solver, "rtol=1e-8"));
    check(ukrylov_set_options(solver, more_options));
    return solver;
}

static void require(int holds, const char *claim) {
    if (holds) return;
    fprintf(stderr, "it is not true that %s\n", claim);
    exit(EXIT_FAILURE);
}

/* Fills `count` columns with new random numbers. */
static void fill(double *b, int count) {
    static uint64_t seed;
    seed++;
    for (int i = 0; i < N * count; i++) b[i] = noise(seed, i);
}

static double residual(double wind, double shift, const double *b, const double *x) {
    double ax[N], squares = 0, norm = 0;
    apply(&wind, N, 1, x, N, ax, N);
    for (int i = 0; i < N; i++) {
        squares += squared(b[i] - ax[i] - shift * x[i]);
        norm += squared(b[i]);
    }
    return sqrt(squares / norm);
}

/* y approximates the inverse of A times x, by one forward and one backward Gauss-Seidel sweep. */
static int gauss_seidel(void *user, int64_t n, int64_t ncols, const void *in, int64_t ldx, void *out, int64_t ldy) {
    const double wind = *(const double *)user, *x = in;
    double *y = out;
    for (int64_t j = 0; j < ncols; j++, x += ldx, y += ldy) {
        for (int64_t i = 0; i < n; i++)
            y[i] = (x[i] + (i % SIDE > 0 ? (1 + wind) * y[i - 1] : 0) + (i >= SIDE ? y[i - SIDE] : 0)) / 4;
        for (int64_t i = n - 1; i >= 0; i--)
            y[i] += ((i % SIDE < SIDE - 1 ? (1 - wind) * y[i + 1] : 0) + (i < n - SIDE ? y[i + SIDE] : 0)) / 4;
    }
    return 0;
}

static void drifting_sequence(const char *title, const char *options, int preconditioned) {
    static double b[3][N], x[3][N];
    double wind = 0.02;
    ukrylov_solver *solver = new_solver(&wind);
    check(ukrylov_set_options(solver, options));
    if (preconditioned) {
        check(ukrylov_set_preconditioner(solver, gauss_seidel, &wind));
    }
    printf("%s:", title);

    const double shifts[3] = {0, 0.001, 0.01};
    check(ukrylov_set_shifts(solver, 3, shifts));
    for (int step = 0; step < 5; step++) {
        wind += 0.0001; /* A changes, and the solver need not be told */
        fill(*b, 3);    /* a new right-hand side for each shift */
        check(ukrylov_solve(solver, 3, b, N, x, N));
        printf(" %lld", count_of(solver, UKRYLOV_COUNT_MATVECS));

        for (int i = 0; i < 3; i++) require(residual(wind, shifts[i], b[i], x[i]) <= rtol, "each step is solved");
    }
    printf(" matvecs\n");
    ukrylov_destroy(solver);
}

static void resume_after_budget(void) {
    double wind = 0.02, b[N], x[N], reached;
    ukrylov_solver *solver = new_solver(&wind);
    fill(b, 1);

    check(ukrylov_set_options(solver, "max_matvecs=50 max_memory=2mib"));
    const ukrylov_status status = ukrylov_solve(solver, 1, b, N, x, N);
    if (status != UKRYLOV_OK) printf("%s: %s\n", ukrylov_status_name(status), ukrylov_last_error());
    if (status == UKRYLOV_NOT_CONVERGED) {
        check(ukrylov_get_residuals(solver, 1, &reached)); /* the residual of the best iterate, which is in x */
        check(ukrylov_set_options(solver, "max_matvecs=auto initial_guess=given"));
        check(ukrylov_solve(solver, 1, b, N, x, N));
    }

    require(status == UKRYLOV_NOT_CONVERGED && reached < 1, "a small budget reduces the residual but does not converge");
    require(residual(wind, 0, b, x) <= rtol, "the second call finishes the solve");
    require(count_of(solver, UKRYLOV_COUNT_WORKSPACE_BYTES) <= 2 << 20, "the workspace stays within max_memory");
    ukrylov_destroy(solver);
}

int main(int argc, char **argv) {
    if (argc > 1) more_options = argv[1];
    drifting_sequence("with recycling", "", 0);
    drifting_sequence("without recycling", "recycle_dim=0", 0);
    drifting_sequence("with a preconditioner", "", 1);
    resume_after_budget();
    return EXIT_SUCCESS;
}
