/* Solves (A + shift I) x = b for three shifts, three times over, as A drifts. */
#include <stdio.h>
#include <ukrylov.h>

enum { N = 200, SHIFTS = 3 };

/* y = A x for a block of columns. A is tridiagonal, and `user` points at the wind speed. */
static int apply(void *user, int64_t n, int64_t ncols, const void *in, int64_t ldx, void *out, int64_t ldy) {
    const double wind = *(double *)user, *x = in;
    double *y = out;
    for (int64_t j = 0; j < ncols; j++, x += ldx, y += ldy)
        for (int64_t i = 0; i < n; i++)
            y[i] = 2 * x[i] - (i > 0 ? (1 + wind) * x[i - 1] : 0) - (i < n - 1 ? (1 - wind) * x[i + 1] : 0);
    return 0;
}

int main(void) {
    double shifts[SHIFTS] = {0, 0.01, 0.1}, b[N], x[SHIFTS][N], ax[N], wind = 0;
    for (int i = 0; i < N; i++) b[i] = 1;

    ukrylov_solver *solver = NULL;
    int failed = ukrylov_create(UKRYLOV_DOUBLE, N, &solver) || ukrylov_set_operator(solver, apply, &wind) ||
                 ukrylov_set_shifts(solver, SHIFTS, shifts);
    double squares = 0; /* of all the residuals, to check the answers */
    for (int step = 0; step < 3 && !failed; step++) {
        wind += 0.001; /* the solver notices that A has changed */
        if ((failed = ukrylov_solve(solver, 1, b, N, x, N))) break;
        printf("wind %.3f: x[%d] = %.2f, %.2f, %.2f\n", wind, N / 2, x[0][N / 2], x[1][N / 2], x[2][N / 2]);
        for (int s = 0; s < SHIFTS; s++) {
            apply(&wind, N, 1, x[s], N, ax, N);
            for (int i = 0; i < N; i++) {
                double r = b[i] - ax[i] - shifts[s] * x[s][i];
                squares += r * r;
            }
        }
    }
    if (failed) fprintf(stderr, "%s\n", ukrylov_last_error());
    ukrylov_destroy(solver);
    return failed || !(squares <= 3 * SHIFTS * N * 1e-16);
}
