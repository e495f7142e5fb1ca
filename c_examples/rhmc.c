/* The heat bath, the action and the force of RHMC, for staggered fermions in a two-dimensional U(1) gauge field.
 * The action is phi^H A^(-1/4) phi, with A = m^2 - D^2. The force is checked against a finite difference. */
#include <complex.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <ukrylov.h>

enum { SIDE = 16, N = SIDE * SIDE, MAX_POLES = 30 };
static const double mass = 0.1, alpha = 0.25, pi = 3.14159265358979323846;
static double complex links[N][2]; /* They include the staggered signs and the factor 1/2 of D. */

static void check(ukrylov_status status) {
    if (status == UKRYLOV_OK) return;
    fprintf(stderr, "%s: %s\n", ukrylov_status_name(status), ukrylov_last_error());
    exit(EXIT_FAILURE);
}

static double uniform(void) { return (rand() + 1.0) / (RAND_MAX + 1.0); }
static int neighbour(int s, int mu, int step) {
    return mu ? (s + step * SIDE + N) % N : s - s % SIDE + (s + step + SIDE) % SIDE;
}

static void dirac(const double complex *x, double complex *y) {
    for (int s = 0; s < N; s++) {
        y[s] = 0;
        for (int mu = 0; mu < 2; mu++) {
            const int up = neighbour(s, mu, 1), down = neighbour(s, mu, -1);
            y[s] += links[s][mu] * x[up] - conj(links[down][mu]) * x[down];
        }
    }
}

static int apply(void *user, int64_t n, int64_t ncols, const void *in, int64_t ldx, void *out, int64_t ldy) {
    (void)user;
    const double complex *x = in;
    double complex *y = out, dx[N];
    for (int64_t j = 0; j < ncols; j++, x += ldx, y += ldy) { /* y = A x for each column */
        dirac(x, dx);
        dirac(dx, y);
        for (int64_t s = 0; s < n; s++) y[s] = mass * mass * x[s] - y[s];
    }
    return 0;
}

static double action(ukrylov_solver *solver, const double complex *phi) {
    double complex y[N], sum = 0;
    check(ukrylov_apply_function(solver, UKRYLOV_FUNCTION_POWER, -alpha, 1, phi, N, y, N));
    for (int s = 0; s < N; s++) sum += conj(phi[s]) * y[s];
    return creal(sum);
}

int main(void) {
    static double complex eta[N], phi[N], x[MAX_POLES][N], dx[N];
    double eta_squared = 0;
    for (int s = 0; s < N; s++) {
        for (int mu = 0; mu < 2; mu++) links[s][mu] = (mu && s % 2 ? -0.5 : 0.5) * cexp(I * (uniform() - 0.5));
        eta[s] = sqrt(-log(uniform())); /* Gaussian noise, with the density exp(-|eta|^2) */
        eta[s] *= cexp(2 * pi * I * uniform());
        eta_squared += pow(cabs(eta[s]), 2);
    }

    const double low = mass * mass, high = mass * mass + 4; /* bounds on the eigenvalues of A */
    ukrylov_solver *solver = NULL;
    check(ukrylov_create(UKRYLOV_DOUBLE_COMPLEX, N, &solver));
    check(ukrylov_set_operator(solver, apply, NULL)); /* the last argument is passed on as `user` */
    check(ukrylov_set_options(solver, "rtol=1e-10 recycle_dim=0"));
    check(ukrylov_set_spectrum(solver, low, high));
    check(ukrylov_apply_function(solver, UKRYLOV_FUNCTION_POWER, alpha / 2, 1, eta, N, phi, N)); /* the heat bath */

    int64_t poles;
    double constant, real_shifts[MAX_POLES], weights[MAX_POLES];
    double complex shifts[MAX_POLES]; /* a complex solver takes complex shifts */
    check(ukrylov_rational_power(-alpha, low, high, 1e-8, MAX_POLES, &poles, &constant, real_shifts, weights, NULL));
    for (int i = 0; i < poles; i++) shifts[i] = real_shifts[i];
    check(ukrylov_set_shifts(solver, poles, shifts));
    check(ukrylov_solve(solver, 1, phi, N, x, N)); /* for the force: x[i] is the solution for shifts[i] */

    /* The force on the angle of a link is the sum of weights[i] x_i^H dA x_i, and x^H dA x = 2 Re (D x)^H dD x. */
    const int s = N / 3, mu = 0, up = neighbour(s, mu, 1);
    const double complex u = links[s][mu];
    double force = 0;
    for (int i = 0; i < poles; i++) {
        dirac(x[i], dx);
        force -= 2 * weights[i] * cimag(conj(dx[s]) * u * x[i][up] + conj(dx[up] * u) * x[i][s]);
    }

    const double h = 1e-3, initial = action(solver, phi);
    links[s][mu] = u * cexp(-I * h);
    const double behind = action(solver, phi);
    links[s][mu] = u * cexp(I * h);
    const double difference = (behind - action(solver, phi)) / (2 * h);
    printf("action %.8f, |eta|^2 %.8f\n", initial, eta_squared);
    printf("force %.6f from %d poles, finite difference %.6f\n", force, (int)poles, difference);
    ukrylov_destroy(solver);
    return fabs(initial / eta_squared - 1) <= 1e-9 && fabs(force - difference) <= 1e-4 ? EXIT_SUCCESS : EXIT_FAILURE;
}
