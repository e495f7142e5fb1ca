/* Deblurs a noisy signal by Tikhonov regularisation, and chooses the parameter at the corner of the L-curve.
 * The program recomputes every residual, and compares the chosen solution with the true signal. */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <ukrylov.h>

enum { M = 300, N = 200, LAMBDAS = 17 }; /* G is M by N */
static double g[M][N];

static void check(ukrylov_status status) {
    if (status == UKRYLOV_OK) return;
    fprintf(stderr, "%s: %s\n", ukrylov_status_name(status), ukrylov_last_error());
    exit(EXIT_FAILURE);
}

static void forward(const double *x, double *y) {
    for (int i = 0; i < M; i++) {
        y[i] = 0;
        for (int k = 0; k < N; k++) y[i] += g[i][k] * x[k];
    }
}

static void adjoint(const double *y, double *x) {
    for (int k = 0; k < N; k++) x[k] = 0;
    for (int i = 0; i < M; i++)
        for (int k = 0; k < N; k++) x[k] += g[i][k] * y[i];
}

static int apply(void *user, int64_t n, int64_t ncols, const void *in, int64_t ldx, void *out, int64_t ldy) {
    (void)user, (void)n;
    for (int64_t j = 0; j < ncols; j++) { /* y = G^T G x for each column */
        double gx[M];
        forward((const double *)in + j * ldx, gx);
        adjoint(gx, (double *)out + j * ldy);
    }
    return 0;
}

/* The 2-norm of x - y, or of x if y is NULL. */
static double distance(int n, const double *x, const double *y) {
    double squares = 0;
    for (int i = 0; i < n; i++) squares += pow(x[i] - (y ? y[i] : 0), 2);
    return sqrt(squares);
}

int main(void) {
    double signal[N], data[M];
    for (int k = 0; k < N; k++) {
        const double t = (k + 0.5) / N;
        signal[k] = exp(-pow((t - 0.3) / 0.1, 2)) + exp(-pow((t - 0.7) / 0.04, 2));
        for (int i = 0; i < M; i++) g[i][k] = 0.05 * exp(-pow(((i + 0.5) / M - t) / 0.05, 2));
    }
    forward(signal, data);
    for (int i = 0; i < M; i++) data[i] += 0.02 * (rand() / (double)RAND_MAX - 0.5);

    static double shifts[LAMBDAS], b[N], x[LAMBDAS][N];
    for (int i = 0; i < LAMBDAS; i++) shifts[i] = pow(pow(10, -4 + 0.25 * i), 2); /* lambda^2 */
    adjoint(data, b);
    ukrylov_solver *solver = NULL;
    check(ukrylov_create(UKRYLOV_DOUBLE, N, &solver));
    check(ukrylov_set_operator(solver, apply, NULL)); /* the last argument is passed on as `user` */
    check(ukrylov_set_options(solver, "rtol=1e-10"));
    check(ukrylov_set_shifts(solver, LAMBDAS, shifts));
    check(ukrylov_solve(solver, 1, b, N, x, N)); /* x[i] is the solution for shifts[i] */
    ukrylov_destroy(solver);

    int corner = 0, solved = 1;
    double product[LAMBDAS], gx[M], ax[N];
    printf("  lambda  |G x - d|       |x|\n");
    for (int i = 0; i < LAMBDAS; i++) {
        forward(x[i], gx);
        const double misfit = distance(M, gx, data), size = distance(N, x[i], NULL); /* a point of the L-curve */
        product[i] = misfit * size;
        if (product[i] < product[corner]) corner = i;
        printf("%8.1e %10.4f %9.4f\n", sqrt(shifts[i]), misfit, size);

        adjoint(gx, ax);
        for (int k = 0; k < N; k++) ax[k] += shifts[i] * x[i][k];
        solved &= distance(N, ax, b) <= 1e-10 * distance(N, b, NULL);
    }
    const double error = distance(N, x[corner], signal) / distance(N, signal, NULL);
    printf("corner at lambda = %.1e, relative error %.3f\n", sqrt(shifts[corner]), error);
    if (!solved) fprintf(stderr, "a residual is above the tolerance\n");
    return solved && error <= 0.2 ? EXIT_SUCCESS : EXIT_FAILURE;
}
