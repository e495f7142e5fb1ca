/* Solves (A + shift I) x = b for three shifts, four times, while A changes slowly. The later solves
 * recycle approximate eigenvectors from the earlier ones, and take fewer matvecs. */
#include <stdio.h>
#include <stdlib.h>
#include <ukrylov.h>

enum { N = 500, SHIFTS = 3 };

/* y = A x for a block of columns. A is tridiagonal, and `user` points at the wind speed. */
static int apply(void *user, int64_t n, int64_t ncols, const void *in, int64_t ldx, void *out, int64_t ldy) {
    const double wind = *(double *)user, *x = in;
    double *y = out;
    for (int64_t j = 0; j < ncols; j++, x += ldx, y += ldy)
        for (int64_t i = 0; i < n; i++)
            y[i] = 2 * x[i] - (i > 0 ? (1 + wind) * x[i - 1] : 0) - (i < n - 1 ? (1 - wind) * x[i + 1] : 0);
    return 0;
}

/* Recomputes the residual, and returns whether it is within the default tolerance. */
static int is_solved(double wind, double shift, const double *b, const double *x) {
    double ax[N], residual = 0, norm = 0;
    apply(&wind, N, 1, x, N, ax, N);
    for (int i = 0; i < N; i++) {
        const double r = b[i] - ax[i] - shift * x[i];
        residual += r * r;
        norm += b[i] * b[i];
    }
    return residual <= 1e-8 * 1e-8 * norm;
}

int main(void) {
    double shifts[SHIFTS] = {0, 1e-4, 1e-3}, b[SHIFTS * N], x[SHIFTS * N], wind = 0.001;
    int64_t matvecs;
    int solved = 1;
    ukrylov_solver *solver = NULL;
    int failed = ukrylov_create(UKRYLOV_DOUBLE, N, &solver) || ukrylov_set_operator(solver, apply, &wind) ||
                 ukrylov_set_shifts(solver, SHIFTS, shifts);
    for (int step = 0; step < 4 && !failed; step++) {
        wind += 1e-4; /* A changes, and the solver need not be told */
        for (int i = 0; i < SHIFTS * N; i++) b[i] = rand() / (double)RAND_MAX;
        failed = ukrylov_solve(solver, SHIFTS, b, N, x, N) || ukrylov_get_count(solver, UKRYLOV_COUNT_MATVECS, &matvecs);
        if (failed) break;
        printf("step %d: %d matvecs\n", step, (int)matvecs);
        for (int s = 0; s < SHIFTS; s++) solved &= is_solved(wind, shifts[s], b + s * N, x + s * N);
    }
    if (failed) fprintf(stderr, "%s\n", ukrylov_last_error());
    ukrylov_destroy(solver);
    return failed || !solved;
}
