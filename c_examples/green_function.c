/* The local Green's function G(z) = b^H (z - H)^-1 b of a quasiperiodic chain, and its density of states.
 * The program checks every value against the continued fraction that a chain's Green's function has. */
#include <complex.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <ukrylov.h>

enum { N = 2000, SITE = N / 2, ENERGIES = 1001 };
static const double eta = 0.05, pi = 3.14159265358979323846;

static void check(ukrylov_status status) {
    if (status == UKRYLOV_OK) return;
    fprintf(stderr, "%s: %s\n", ukrylov_status_name(status), ukrylov_last_error());
    exit(EXIT_FAILURE);
}

static int apply(void *user, int64_t n, int64_t ncols, const void *in, int64_t ldx, void *out, int64_t ldy) {
    const double *potential = user, *x = in;
    double *y = out;
    for (int64_t j = 0; j < ncols; j++, x += ldx, y += ldy) /* y = H x for each real column */
        for (int64_t i = 0; i < n; i++)
            y[i] = potential[i] * x[i] - (i > 0 ? x[i - 1] : 0) - (i < n - 1 ? x[i + 1] : 0);
    return 0;
}

static double complex continued_fraction(const double *potential, double complex z) {
    double complex left = 0, right = 0;
    for (int i = 0; i < SITE; i++) left = 1 / (z - potential[i] - left);
    for (int i = N - 1; i > SITE; i--) right = 1 / (z - potential[i] - right);
    return 1 / (z - potential[SITE] - left - right);
}

int main(void) {
    static double potential[N], energy[ENERGIES];
    for (int i = 0; i < N; i++) potential[i] = 0.5 * cos(pi * (sqrt(5) - 1) * i);
    for (int i = 0; i < ENERGIES; i++) energy[i] = -2.5 + 5.0 * i / (ENERGIES - 1);

    static double complex b[N], shifts[ENERGIES], green[ENERGIES];
    b[SITE] = 1;
    for (int i = 0; i < ENERGIES; i++) shifts[i] = -(energy[i] + I * eta);
    ukrylov_solver *solver = NULL;
    check(ukrylov_create(UKRYLOV_DOUBLE_COMPLEX, N, &solver));
    check(ukrylov_set_real_operator(solver, apply, potential)); /* potential is passed on as `user` */
    check(ukrylov_set_shifts(solver, ENERGIES, shifts));
    check(ukrylov_solve_projections(solver, 1, b, N, 1, b, N, green)); /* one source, then one left vector */
    for (int i = 0; i < ENERGIES; i++) green[i] = -green[i];
    ukrylov_destroy(solver);

    int solved = 1;
    printf("energy  density    error\n");
    for (int i = 0; i < ENERGIES; i++) {
        const double error = cabs(green[i] - continued_fraction(potential, energy[i] + I * eta));
        solved &= error <= 1e-8 / eta; /* The default rtol is 1e-8, and the norm of the inverse is at most 1 / eta. */
        if (i % 100 == 0) printf("%6.2f %8.4f %8.1e\n", energy[i], -cimag(green[i]) / pi, error);
    }
    if (!solved) fprintf(stderr, "an error is above its bound\n");
    return solved ? EXIT_SUCCESS : EXIT_FAILURE;
}
