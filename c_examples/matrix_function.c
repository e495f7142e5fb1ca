/* Computes A^(-1/2) b and exp(-10 A) b for the five-point Laplacian, and checks both by a sine transform. */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <ukrylov.h>

enum { SIDE = 48, N = SIDE * SIDE };
static const double angle = 3.14159265358979323846 / (SIDE + 1);

static void check(ukrylov_status status) {
    if (status == UKRYLOV_OK) return;
    fprintf(stderr, "%s: %s\n", ukrylov_status_name(status), ukrylov_last_error());
    exit(EXIT_FAILURE);
}

static int apply(void *user, int64_t n, int64_t ncols, const void *in, int64_t ldx, void *out, int64_t ldy) {
    (void)user;
    const double *x = in;
    double *y = out;
    for (int64_t j = 0; j < ncols; j++, x += ldx, y += ldy) /* y = A x for each column */
        for (int64_t i = 0; i < n; i++)
            y[i] = 4 * x[i] - (i % SIDE > 0 ? x[i - 1] : 0) - (i % SIDE < SIDE - 1 ? x[i + 1] : 0) -
                   (i >= SIDE ? x[i - SIDE] : 0) - (i < n - SIDE ? x[i + SIDE] : 0);
    return 0;
}

static double eigenvalue(int i) { return 4 - 2 * cos((i % SIDE + 1) * angle) - 2 * cos((i / SIDE + 1) * angle); }

/* Replaces x by its coefficients in the orthonormal eigenvectors of A, which are products of sines. */
static void sine_transform(double *x) {
    for (int pass = 0; pass < 2; pass++) { /* Each pass transforms along one direction, and transposes. */
        double t[N] = {0};
        for (int i = 0; i < N; i++)
            for (int k = 0; k < SIDE; k++) t[i] += sin((i / SIDE + 1) * (k + 1) * angle) * x[i % SIDE * SIDE + k];
        for (int i = 0; i < N; i++) x[i] = sqrt(2.0 / (SIDE + 1)) * t[i];
    }
}

int main(void) {
    static double b[N], root[N], heat[N];
    for (int i = 0; i < N; i++) b[i] = rand() / (double)RAND_MAX;

    ukrylov_solver *solver = NULL;
    check(ukrylov_create(UKRYLOV_DOUBLE, N, &solver));
    check(ukrylov_set_operator(solver, apply, NULL)); /* the last argument is passed on as `user` */
    check(ukrylov_set_options(solver, "rtol=1e-8"));
    check(ukrylov_set_spectrum(solver, 0.008, 8)); /* optional bounds on the eigenvalues */
    check(ukrylov_apply_function(solver, UKRYLOV_FUNCTION_POWER, -0.5, 1, b, N, root, N)); /* A^(-1/2) b */
    check(ukrylov_apply_function(solver, UKRYLOV_FUNCTION_EXP, -10, 1, b, N, heat, N));    /* exp(-10 A) b */
    ukrylov_destroy(solver);

    sine_transform(b);
    sine_transform(root);
    sine_transform(heat);
    double root_error = 0, root_norm = 0, heat_error = 0, b_norm = 0;
    for (int i = 0; i < N; i++) {
        root_error = hypot(root_error, root[i] - b[i] / sqrt(eigenvalue(i)));
        root_norm = hypot(root_norm, b[i] / sqrt(eigenvalue(i)));
        heat_error = hypot(heat_error, heat[i] - b[i] * exp(-10 * eigenvalue(i)));
        b_norm = hypot(b_norm, b[i]);
    }
    printf("relative errors: %.1e for the power, %.1e for the exponential\n", root_error / root_norm,
           heat_error / b_norm);
    return root_error <= 1e-8 * root_norm && heat_error <= 1e-8 * b_norm ? EXIT_SUCCESS : EXIT_FAILURE;
}
