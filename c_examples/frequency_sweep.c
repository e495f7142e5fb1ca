/* The response of a membrane to a harmonic point force: first with structural damping, which needs no damping
 * matrix, and then with dashpots along one edge. The program recomputes every residual. */
#include <complex.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <ukrylov.h>

enum { SIDE = 40, N = SIDE * SIDE, FREQUENCIES = 50, DRIVEN = SIDE * (SIDE / 4) + SIDE / 3 };
static int32_t row_start[N + 1], column[5 * N], diagonal[N + 1];
static double stiffness[5 * N], mass[N], dashpots[N];
static double complex b[N], x[FREQUENCIES][N], shifts[FREQUENCIES];

static void check(ukrylov_status status) {
    if (status == UKRYLOV_OK) return;
    fprintf(stderr, "%s: %s\n", ukrylov_status_name(status), ukrylov_last_error());
    exit(EXIT_FAILURE);
}

/* K is the five-point Laplacian. M and D are diagonal, so 0, 1, 2, ... are both their row starts and their columns. */
static void assemble(void) {
    for (int i = 0, count = 0; i < N; i++) {
        const int near[5] = {i - SIDE, i % SIDE > 0 ? i - 1 : -1, i, i % SIDE < SIDE - 1 ? i + 1 : -1, i + SIDE};
        for (int at = 0; at < 5; at++)
            if (near[at] >= 0 && near[at] < N) column[count] = near[at], stiffness[count++] = near[at] == i ? 4 : -1;
        row_start[i + 1] = count;
        diagonal[i + 1] = i + 1;
        mass[i] = i < N / 3 ? 2 : 1;
        dashpots[i] = i % SIDE == 0 ? 5 : 0;
    }
}

/* Ends the program unless (K + d D + m M) u = b. */
static void verify(double complex d, double complex m, const double complex *u) {
    double squares = 0;
    for (int i = 0; i < N; i++) {
        double complex r = b[i] - (d * dashpots[i] + m * mass[i]) * u[i];
        for (int at = row_start[i]; at < row_start[i + 1]; at++) r -= stiffness[at] * u[column[at]];
        squares += pow(cabs(r), 2);
    }
    if (sqrt(squares) <= 1e-8) return;
    fprintf(stderr, "a residual is above the tolerance\n");
    exit(EXIT_FAILURE);
}

int main(void) {
    const double eta = 0.02;
    double omega[FREQUENCIES], structural[FREQUENCIES];
    for (int i = 0; i < FREQUENCIES; i++) omega[i] = 0.05 + 0.004 * i;
    assemble();
    b[DRIVEN] = 1;

    ukrylov_matrix *k = NULL, *m = NULL, *d = NULL; /* the 0 below is the index of the first row and column */
    check(ukrylov_matrix_from_csr32(UKRYLOV_DOUBLE, N, row_start, column, stiffness, 0, &k));
    check(ukrylov_matrix_from_csr32(UKRYLOV_DOUBLE, N, diagonal, diagonal, mass, 0, &m));
    check(ukrylov_matrix_from_csr32(UKRYLOV_DOUBLE, N, diagonal, diagonal, dashpots, 0, &d));
    ukrylov_solver *solver = NULL;
    check(ukrylov_create(UKRYLOV_DOUBLE_COMPLEX, N, &solver));
    check(ukrylov_set_matrix(solver, k));
    check(ukrylov_set_mass_matrix(solver, m));

    for (int i = 0; i < FREQUENCIES; i++) shifts[i] = -omega[i] * omega[i] / (1 + I * eta); /* without D */
    check(ukrylov_set_shifts(solver, FREQUENCIES, shifts));
    check(ukrylov_solve(solver, 1, b, N, x, N)); /* x[i] / (1 + I * eta) is the response at omega[i] */
    for (int i = 0; i < FREQUENCIES; i++) {
        verify(0, shifts[i], x[i]);
        structural[i] = cabs(x[i][DRIVEN] / (1 + I * eta));
    }

    check(ukrylov_set_damping_matrix(solver, d));
    for (int i = 0; i < FREQUENCIES; i++) shifts[i] = I * omega[i]; /* with D */
    check(ukrylov_set_shifts(solver, FREQUENCIES, shifts));
    check(ukrylov_solve(solver, 1, b, N, x, N)); /* x[i] is the response at omega[i] */
    for (int i = 0; i < FREQUENCIES; i++) verify(I * omega[i], -omega[i] * omega[i], x[i]);

    printf("omega  amplitude with structural damping, and with dashpots\n");
    for (int i = 0; i < FREQUENCIES; i += 5) printf("%5.3f %9.4f %9.4f\n", omega[i], structural[i], cabs(x[i][DRIVEN]));
    ukrylov_destroy(solver);
    ukrylov_matrix_destroy(k);
    ukrylov_matrix_destroy(m);
    ukrylov_matrix_destroy(d);
    return EXIT_SUCCESS;
}
