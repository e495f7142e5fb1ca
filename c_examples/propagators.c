/* Quark propagators for several sources and masses, with Wilson fermions in a two-dimensional U(1) gauge field.
 * The program prints the pion correlator for each mass, and recomputes every residual. */
#include <complex.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <ukrylov.h>

enum { SIDE = 24, SITES = SIDE * SIDE, N = 2 * SITES, SOURCES = 2, MASSES = 4 };

typedef struct {
    double complex link[SITES][2];
} Field;

static void check(ukrylov_status status) {
    if (status == UKRYLOV_OK) return;
    fprintf(stderr, "%s: %s\n", ukrylov_status_name(status), ukrylov_last_error());
    exit(EXIT_FAILURE);
}

static int neighbour(int s, int mu, int step) {
    return mu ? (s + step * SIDE + SITES) % SITES : s - s % SIDE + (s + step + SIDE) % SIDE;
}

/* y = D x without the mass term. Entry 2 s + a is spin a of site s, and gamma_mu is [0, conj(g); g, 0]. */
static void wilson(const Field *field, const double complex *x, double complex *y) {
    for (int i = 0; i < N; i++) y[i] = 2 * x[i];
    for (int s = 0; s < SITES; s++)
        for (int mu = 0; mu < 2; mu++)
            for (int step = -1; step <= 1; step += 2) {
                const int t = neighbour(s, mu, step);
                const double complex g = mu ? I : 1, u = step > 0 ? field->link[s][mu] : conj(field->link[t][mu]);
                y[2 * s] -= u * (x[2 * t] - step * conj(g) * x[2 * t + 1]) / 2;
                y[2 * s + 1] -= u * (x[2 * t + 1] - step * g * x[2 * t]) / 2;
            }
}

static int apply(void *user, int64_t n, int64_t ncols, const void *in, int64_t ldx, void *out, int64_t ldy) {
    (void)n;
    const double complex *x = in;
    double complex *y = out;
    for (int64_t j = 0; j < ncols; j++) wilson(user, x + j * ldx, y + j * ldy); /* y = D x, without the mass */
    return 0;
}

int main(void) {
    static Field field;
    for (int s = 0; s < SITES; s++)
        for (int mu = 0; mu < 2; mu++) field.link[s][mu] = cexp(I * (rand() / (double)RAND_MAX - 0.5));

    const double complex masses[MASSES] = {0.02, 0.05, 0.1, 0.2}; /* a complex solver takes complex shifts */
    static double complex b[SOURCES][N], x[SOURCES][MASSES][N];
    for (int j = 0; j < SOURCES; j++) b[j][j] = 1; /* a point source for each spin */
    ukrylov_solver *solver = NULL;
    check(ukrylov_create(UKRYLOV_DOUBLE_COMPLEX, N, &solver));
    check(ukrylov_set_operator(solver, apply, &field)); /* &field is passed on as `user` */
    check(ukrylov_set_options(solver, "rtol=1e-10"));
    check(ukrylov_set_shifts(solver, MASSES, masses));
    check(ukrylov_solve_sources(solver, SOURCES, b, N, x, N)); /* x[j][i] is for source j and mass i */
    ukrylov_destroy(solver);

    int solved = 1;
    printf("mass  pion correlator at t = 0, 4, 8, 12\n");
    for (int i = 0; i < MASSES; i++) {
        double correlator[SIDE] = {0};
        for (int j = 0; j < SOURCES; j++) {
            double complex dx[N];
            double squares = 0;
            wilson(&field, x[j][i], dx);
            for (int k = 0; k < N; k++) {
                squares += pow(cabs(b[j][k] - dx[k] - masses[i] * x[j][i][k]), 2);
                correlator[k / (2 * SIDE)] += pow(cabs(x[j][i][k]), 2);
            }
            solved &= sqrt(squares) <= 1e-10;
        }
        printf("%4.2f", creal(masses[i]));
        for (int t = 0; t <= SIDE / 2; t += 4) printf(" %10.3e", correlator[t]);
        printf("\n");
    }
    if (!solved) fprintf(stderr, "a residual is above the tolerance\n");
    return solved ? EXIT_SUCCESS : EXIT_FAILURE;
}
