/* A frequency sweep (K - omega^2 M) x = b of damped waves in a square with a slow layer.
 *
 * K and M are callbacks, and the sweep is solved twice. Shift-invert needs the factors of K + tau M for one tau,
 * and then solves all frequencies in one Krylov space. An ordinary preconditioner may be any approximation; here
 * it is the factors for the same square without its layer. frequency_sweep.c shows the simpler way, with stored
 * matrices. */
#include "common.h"

typedef double complex Complex;
enum { SIDE = 40, N = SIDE * SIDE, FREQUENCIES = 16 };
static const double tolerance = 1e-8;

/* K is the five-point Laplacian, and the lumped mass matrix M holds 1 / speed^2. */
static const double coupling = (SIDE + 1) * (SIDE + 1);
static int neighbours(int i, int j) { return abs(i - j) == SIDE || (abs(i - j) == 1 && i / SIDE == j / SIDE); }

static int apply_stiffness(void *user, int64_t n, int64_t ncols, const void *in, int64_t ldx, void *out, int64_t ldy) {
    (void)user;
    const Complex *x = in;
    Complex *y = out;
    for (int64_t c = 0; c < ncols; c++, x += ldx, y += ldy)
        for (int i = 0; i < n; i++) {
            const int near[4] = {i - SIDE, i - 1, i + 1, i + SIDE};
            y[i] = 4 * coupling * x[i];
            for (int k = 0; k < 4; k++)
                if (near[k] >= 0 && near[k] < n && neighbours(i, near[k])) y[i] -= coupling * x[near[k]];
        }
    return 0;
}

static int apply_mass(void *user, int64_t n, int64_t ncols, const void *in, int64_t ldx, void *out, int64_t ldy) {
    const double *mass = user;
    for (int64_t c = 0; c < ncols; c++)
        for (int64_t i = 0; i < n; i++) ((Complex *)out)[i + c * ldy] = mass[i] * ((const Complex *)in)[i + c * ldx];
    return 0;
}

/* The LU factors of a band matrix. Each stored row starts SIDE places to the left of the diagonal. */
typedef struct {
    Complex rows[N][2 * SIDE + 1];
} Band;
static Complex *entry(Band *band, int i, int j) { return &band->rows[i][j - i + SIDE]; }
static int band_start(int i) { return i > SIDE ? i - SIDE : 0; }
static int band_end(int i) { return i + SIDE < N ? i + SIDE + 1 : N; }

/* Factors K + tau M. The damping in tau keeps the pivots away from zero, so no pivoting is needed. */
static Band *factor(Complex tau, const double *mass) {
    Band *lu = allocate(1, sizeof *lu);
    for (int i = 0; i < N; i++)
        for (int j = band_start(i); j < band_end(i); j++)
            *entry(lu, i, j) = i == j ? 4 * coupling + tau * mass[i] : -coupling * neighbours(i, j);
    for (int k = 0; k < N; k++)
        for (int i = k + 1; i < band_end(k); i++) {
            const Complex multiplier = *entry(lu, i, k) /= *entry(lu, k, k);
            for (int j = k + 1; j < band_end(k); j++) *entry(lu, i, j) -= multiplier * *entry(lu, k, j);
        }
    return lu;
}

static int apply_inverse(void *user, int64_t n, int64_t ncols, const void *in, int64_t ldx, void *out, int64_t ldy) {
    Band *lu = user;
    const Complex *x = in;
    Complex *y = out;
    for (int64_t c = 0; c < ncols; c++, x += ldx, y += ldy) {
        for (int i = 0; i < n; i++) {
            y[i] = x[i];
            for (int j = band_start(i); j < i; j++) y[i] -= *entry(lu, i, j) * y[j];
        }
        for (int i = (int)n - 1; i >= 0; i--) {
            for (int j = i + 1; j < band_end(i); j++) y[i] -= *entry(lu, i, j) * y[j];
            y[i] /= *entry(lu, i, i);
        }
    }
    return 0;
}

static Complex shift_for(double frequency, double damping) {
    const double omega = 2 * acos(-1) * frequency;
    return -omega * omega * (1 - damping * I);
}

/* Solves for every frequency, and returns the worst residual of the original systems. */
static double sweep(const char *title, ukrylov_solver *solver, const Complex *shifts, const double *mass) {
    Complex *b = allocate(N, sizeof *b), *kx = allocate(N, sizeof *kx), *x = allocate(N * FREQUENCIES, sizeof *x);
    b[SIDE * (SIDE / 4) + SIDE / 3] = 1;
    check(ukrylov_solve(solver, 1, b, N, x, N));

    double worst = 0;
    for (int f = 0; f < FREQUENCIES; f++) {
        double residual = 0;
        apply_stiffness(NULL, N, 1, x + f * N, N, kx, N);
        for (int i = 0; i < N; i++) residual += squared(b[i] - kx[i] - shifts[f] * mass[i] * x[i + f * N]);
        worst = worse(worst, sqrt(residual));
    }
    printf("%-15s %d frequencies for %lld inverse applications and %lld matvecs, worst residual %.1e\n", title, FREQUENCIES,
           count_of(solver, UKRYLOV_COUNT_PRECONDITIONER), count_of(solver, UKRYLOV_COUNT_MATVECS), worst);
    free(b);
    free(kx);
    free(x);
    return worst;
}

int main(void) {
    static double mass[N], uniform_mass[N];
    for (int i = 0; i < N; i++) {
        uniform_mass[i] = 1;
        mass[i] = i / SIDE > 2 * SIDE / 3 ? 1.5 : 1;
    }
    Complex shifts[FREQUENCIES];
    for (int f = 0; f < FREQUENCIES; f++) shifts[f] = shift_for(1 + 1.5 * f / (FREQUENCIES - 1), 0.05);

    const Complex tau = shift_for(2, 0.3); /* inside the range of frequencies, with stronger damping */
    ukrylov_solver *solver = NULL;
    check(ukrylov_create(UKRYLOV_DOUBLE_COMPLEX, N, &solver));
    check(ukrylov_set_operator(solver, apply_stiffness, NULL));
    check(ukrylov_set_mass(solver, apply_mass, mass));
    check(ukrylov_set_shifts(solver, FREQUENCIES, shifts));
    check(ukrylov_set_tolerance(solver, tolerance, 0));

    Band *exact = factor(tau, mass), *rough = factor(tau, uniform_mass);
    check(ukrylov_set_shift_invert(solver, &tau, apply_inverse, exact));
    double worst = sweep("shift-invert:", solver, shifts, mass);

    check(ukrylov_set_shift_invert(solver, NULL, NULL, NULL));
    check(ukrylov_recycle_clear(solver)); /* for a fair comparison */
    check(ukrylov_set_preconditioner(solver, apply_inverse, rough));
    worst = worse(worst, sweep("preconditioner:", solver, shifts, mass));

    ukrylov_destroy(solver);
    free(exact);
    free(rough);
    return worst <= tolerance ? EXIT_SUCCESS : EXIT_FAILURE;
}
