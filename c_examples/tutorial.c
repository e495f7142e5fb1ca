/* The program of docs/tutorial.md: one function for each task, which checks its answer and prints its cost.
 *
 * Usage: tutorial [options for the solvers that have a callback], as in  tutorial "operator_cost=1e4 verbose=1" */
#include "common.h"

typedef double complex Complex;
enum { SIDE = 48, N = SIDE * SIDE, CENTRE = N / 2 + SIDE / 2 };
static const double pi = 3.14159265358979323846, rtol = 1e-8;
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

static ukrylov_solver *new_solver(ukrylov_scalar scalar, double *wind) {
    ukrylov_solver *solver = NULL;
    check(ukrylov_create(scalar, N, &solver));
    check(ukrylov_set_real_operator(solver, apply, wind));
    check(ukrylov_set_options(solver, "rtol=1e-8"));
    check(ukrylov_set_options(solver, more_options));
    return solver;
}

static void require(int holds, const char *claim) {
    if (holds) return;
    fprintf(stderr, "it is not true that %s\n", claim);
    exit(EXIT_FAILURE);
}

/* Fills `count` columns with numbers that no earlier call has given. */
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

/* y approximates the inverse of A times x, by a Gauss-Seidel sweep forwards and one backwards. */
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
    ukrylov_solver *solver = new_solver(UKRYLOV_DOUBLE, &wind);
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

static void sources_and_shifts(void) {
    enum { SOURCES = 8, SHIFTS = 12 };
    static double b[SOURCES][N], x[SOURCES][SHIFTS][N];
    double wind = 0, shifts[SHIFTS];
    for (int i = 0; i < SHIFTS; i++) shifts[i] = 1e-4 * pow(2, i);

    for (int at_once = 1; at_once >= 0; at_once--) {
        ukrylov_solver *solver = new_solver(UKRYLOV_DOUBLE, &wind);
        fill(*b, SOURCES);
        check(ukrylov_set_options(solver, "hermitian=on"));
        check(ukrylov_set_shifts(solver, SHIFTS, shifts));
        if (at_once) {
            check(ukrylov_solve_sources(solver, SOURCES, b, N, x, N)); /* x[j][i] is for source j and shift i */
            printf("8 sources at once: %lld", count_of(solver, UKRYLOV_COUNT_MATVECS));
        } else {
            printf("one source a call:");
            for (int j = 0; j < SOURCES; j++) {
                check(ukrylov_solve_sources(solver, 1, b[j], N, x[j], N));
                printf(" %lld", count_of(solver, UKRYLOV_COUNT_MATVECS));
            }
        }
        printf(" matvecs\n");
        for (int j = 0; j < SOURCES; j++)
            for (int i = 0; i < SHIFTS; i++)
                require(residual(wind, shifts[i], b[j], x[j][i]) <= rtol, "each source is solved with each shift");
        ukrylov_destroy(solver);
    }
}

/* The diagonal entry of the inverse of A + shift I at the centre. With no wind, A's eigenvectors are products of sines. */
static Complex exact_green(Complex shift) {
    const double angle = pi / (SIDE + 1);
    double level[SIDE], weight[SIDE];
    for (int p = 0; p < SIDE; p++) {
        level[p] = 2 - 2 * cos((p + 1) * angle);
        weight[p] = 2 * squared(sin((p + 1) * (SIDE / 2 + 1) * angle)) / (SIDE + 1);
    }
    Complex sum = 0;
    for (int p = 0; p < SIDE; p++)
        for (int q = 0; q < SIDE; q++) sum += weight[p] * weight[q] / (level[p] + level[q] + shift);
    return sum;
}

static void spectrum(void) {
    enum { ENERGIES = 1000 };
    static Complex b[N], shifts[ENERGIES], g[ENERGIES];
    double wind = 0;

    ukrylov_solver *solver = new_solver(UKRYLOV_DOUBLE_COMPLEX, &wind);
    for (int i = 0; i < ENERGIES; i++) shifts[i] = -(8.0 * i / ENERGIES + 0.1 * I);
    b[CENTRE] = 1;
    check(ukrylov_set_options(solver, "hermitian=on"));
    check(ukrylov_set_shifts(solver, ENERGIES, shifts));
    check(ukrylov_solve_projections(solver, 1, b, N, 1, b, N, g)); /* g[i] is b^H x_i */

    printf("1000 energies: %lld matvecs\n", count_of(solver, UKRYLOV_COUNT_MATVECS));
    for (int i = 0; i < ENERGIES; i++) /* the norm of the inverse is at most 1 / 0.1 */
        require(cabs(g[i] - exact_green(shifts[i])) <= rtol / 0.1, "the spectrum is the exact one");
    ukrylov_destroy(solver);
}

static void inverse_square_root(void) {
    double wind = 0, b[N], y[N], twice[N];
    ukrylov_solver *solver = new_solver(UKRYLOV_DOUBLE, &wind);
    fill(b, 1);

    check(ukrylov_apply_function(solver, UKRYLOV_FUNCTION_POWER, -0.5, 1, b, N, y, N)); /* y is A^(-1/2) b */

    printf("inverse square root: %lld matvecs\n", count_of(solver, UKRYLOV_COUNT_MATVECS));

    check(ukrylov_set_spectrum(solver, 0.008, 8));
    check(ukrylov_apply_function(solver, UKRYLOV_FUNCTION_POWER, -0.5, 1, y, N, twice, N));

    printf("with bounds given: %lld matvecs\n", count_of(solver, UKRYLOV_COUNT_MATVECS));
    require(residual(wind, 0, b, twice) <= 1e-6, "the inverse square root, applied twice, solves A x = b");
    ukrylov_destroy(solver);
}

static void sum_over_poles(void) {
    enum { CAPACITY = 30 };
    double wind = 0, constant, shifts[CAPACITY], weights[CAPACITY], b[N], y[N], twice[N];
    int64_t poles;
    ukrylov_solver *solver = new_solver(UKRYLOV_DOUBLE, &wind);
    fill(b, 1);

    check(ukrylov_rational_power(-0.5, 0.008, 8, 1e-8, CAPACITY, &poles, &constant, shifts, weights, NULL));
    check(ukrylov_set_options(solver, "hermitian=on"));
    check(ukrylov_set_shifts(solver, poles, shifts));
    check(ukrylov_solve_sums(solver, 1, b, N, 1, weights, y, N)); /* y is the sum of weights[i] x_i */
    for (int i = 0; i < N; i++) y[i] += constant * b[i];

    printf("%lld poles: %lld matvecs\n", (long long)poles, count_of(solver, UKRYLOV_COUNT_MATVECS));
    check(ukrylov_apply_function(solver, UKRYLOV_FUNCTION_POWER, -0.5, 1, y, N, twice, N));
    require(residual(wind, 0, b, twice) <= 1e-6, "the sum over the poles is the inverse square root");
    ukrylov_destroy(solver);
}

static void frequency_sweep(void) {
    enum { FREQUENCIES = 100 };
    static int32_t row_start[N + 1], column[5 * N], diagonal[N + 1];
    static double stiffness[5 * N], mass[N];
    static Complex shifts[FREQUENCIES], b[N], x[FREQUENCIES][N];
    for (int i = 0, count = 0; i < N; i++) {
        const int near[5] = {i - SIDE, i % SIDE > 0 ? i - 1 : -1, i, i % SIDE < SIDE - 1 ? i + 1 : -1, i + SIDE};
        for (int at = 0; at < 5; at++)
            if (near[at] >= 0 && near[at] < N) column[count] = near[at], stiffness[count++] = near[at] == i ? 4 : -1;
        row_start[i + 1] = count;
        diagonal[i + 1] = i + 1;
        mass[i] = i < N / 3 ? 2 : 1;
    }
    b[CENTRE] = 1;

    ukrylov_matrix *k = NULL, *m = NULL;
    ukrylov_solver *solver = NULL;
    check(ukrylov_matrix_from_csr32(UKRYLOV_DOUBLE, N, row_start, column, stiffness, 0, &k));
    check(ukrylov_matrix_from_csr32(UKRYLOV_DOUBLE, N, diagonal, diagonal, mass, 0, &m));
    check(ukrylov_create(UKRYLOV_DOUBLE_COMPLEX, N, &solver));
    check(ukrylov_set_matrix(solver, k));
    check(ukrylov_set_mass_matrix(solver, m));
    for (int i = 0; i < FREQUENCIES; i++) shifts[i] = -pow(0.05 + 0.002 * i, 2) * (1 - 0.05 * I);
    check(ukrylov_set_shifts(solver, FREQUENCIES, shifts));
    check(ukrylov_solve(solver, 1, b, N, x, N)); /* one column of b serves all shifts */

    printf("100 frequencies: %lld factorisation, %lld solves with it, %lld matvecs\n",
           count_of(solver, UKRYLOV_COUNT_FACTORIZATIONS), count_of(solver, UKRYLOV_COUNT_PRECONDITIONER),
           count_of(solver, UKRYLOV_COUNT_MATVECS));
    for (int f = 0; f < FREQUENCIES; f++) {
        double squares = 0;
        for (int i = 0; i < N; i++) {
            Complex r = b[i] - shifts[f] * mass[i] * x[f][i];
            for (int at = row_start[i]; at < row_start[i + 1]; at++) r -= stiffness[at] * x[f][column[at]];
            squares += squared(r);
        }
        require(sqrt(squares) <= rtol, "each frequency is solved");
    }
    ukrylov_destroy(solver);
    ukrylov_matrix_destroy(k);
    ukrylov_matrix_destroy(m);
}

static void falling_short(void) {
    double wind = 0.02, b[N], x[N], reached;
    ukrylov_solver *solver = new_solver(UKRYLOV_DOUBLE, &wind);
    fill(b, 1);

    check(ukrylov_set_options(solver, "max_matvecs=50 max_memory=2mib"));
    const ukrylov_status status = ukrylov_solve(solver, 1, b, N, x, N);
    if (status != UKRYLOV_OK) printf("%s: %s\n", ukrylov_status_name(status), ukrylov_last_error());
    if (status == UKRYLOV_NOT_CONVERGED) {
        check(ukrylov_get_residuals(solver, 1, &reached)); /* x holds the best iterate, and this is its residual */
        check(ukrylov_set_options(solver, "max_matvecs=auto initial_guess=given"));
        check(ukrylov_solve(solver, 1, b, N, x, N));
    }

    require(status == UKRYLOV_NOT_CONVERGED && reached < 1, "a short budget gets part of the way");
    require(residual(wind, 0, b, x) <= rtol, "the second call finishes the solve");
    require(count_of(solver, UKRYLOV_COUNT_WORKSPACE_BYTES) <= 2 << 20, "the workspace keeps to max_memory");
    ukrylov_destroy(solver);
}

int main(int argc, char **argv) {
    if (argc > 1) more_options = argv[1];
    drifting_sequence("with recycling", "", 0);
    drifting_sequence("without recycling", "recycle_dim=0", 0);
    sources_and_shifts();
    spectrum();
    inverse_square_root();
    sum_over_poles();
    frequency_sweep();
    drifting_sequence("with a preconditioner", "", 1);
    falling_short();
    return EXIT_SUCCESS;
}
