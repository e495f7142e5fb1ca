/* Calls every function of the C interface, in real and complex numbers. Small enough for valgrind. */
#include <pthread.h>

#include "problem.h"

/* N is small because valgrind emulates the fused multiply-adds of the small matrices, whose number grows as N^3. */
enum { N = 38 };
#define SHORT "cycle_length=6 recycle_dim=3 "
#define SMALL "cycle_length=4 recycle_dim=4 "

static void methods(ukrylov_scalar scalar) {
    for (ukrylov_method method = UKRYLOV_METHOD_AUTO; method <= UKRYLOV_METHOD_MINRES; method++) {
        Problem *p = new_problem(scalar, N, "");
        OK(ukrylov_set_method(p->solver, method));
        OK(ukrylov_set_tolerance(p->solver, 1e-8, 0));
        OK(ukrylov_set_cycle_length(p->solver, 5));
        OK(ukrylov_set_recycle_dim(p->solver, 4));
        for (int step = 0; step < 3; step++) {
            p->a.diagonal += 0.001;
            p->a.columns = 0;
            p->nrhs = step == 2 ? 1 : SHIFTS;
            REQUIRE(solved(p));
            REQUIRE(count_of(p, UKRYLOV_COUNT_MATVECS) == p->a.columns);
            REQUIRE(count_of(p, UKRYLOV_COUNT_OPERATOR_CALLS) <= p->a.columns);
            REQUIRE(count_of(p, UKRYLOV_COUNT_WORKSPACE_BYTES) >= N * 8);
            double reported[SHIFTS];
            OK(ukrylov_get_residuals(p->solver, SHIFTS, reported));
            for (int s = 0; s < SHIFTS; s++) REQUIRE(fabs(reported[s] - residual(p, s)) < 1e-13);
        }
        free_problem(p);
    }
}

static void other_paths(ukrylov_scalar scalar) {
    const char *options[] = {"", "hermitian=on", SMALL "polynomial_degree=3", SMALL "extraction=harmonic_image",
                             SMALL "extraction=ritz recycle_shift=cycle"};
    for (size_t o = 0; o < sizeof options / sizeof *options; o++) {
        Problem *p = new_problem(scalar, N, options[o]);
        p->a.lower = conj(p->a.upper);
        p->nrhs = 1;
        REQUIRE(solved(p));
        p->nrhs = SHIFTS;
        REQUIRE(solved(p));
        free_problem(p);
    }
}

static void every_source_with_every_shift(Problem *p) {
    enum { SOURCES = 2, PAIRS = SOURCES * SHIFTS, SUMS = 2, LEFTS = 3 };
    void *out = new_array(p->scalar, p->ld * PAIRS), *weights = new_array(p->scalar, SHIFTS * SHIFTS);
    /* Solutions are the sums whose weights are the identity. */
    for (int i = 0; i < SHIFTS * SHIFTS; i++) put(p->scalar, weights, i, i % (SHIFTS + 1) == 0);
    OK(ukrylov_solve_sources(p->solver, SOURCES, p->b, p->ld, out, p->ld));
    require_sums(p, SOURCES, SHIFTS, weights, out);

    for (int i = 0; i < SHIFTS * SUMS; i++) put(p->scalar, weights, i, cexp(I * i));
    OK(ukrylov_solve_sums(p->solver, SOURCES, p->b, p->ld, SUMS, weights, out, p->ld));
    require_sums(p, SOURCES, SUMS, weights, out);

    Complex expected[LEFTS * PAIRS];
    project(p, SOURCES, LEFTS, expected);
    OK(ukrylov_solve_projections(p->solver, SOURCES, p->b, p->ld, LEFTS, p->b, p->ld, out));
    for (int i = 0; i < LEFTS * PAIRS; i++) REQUIRE(cabs(get(p->scalar, out, i) - expected[i]) < 1e-5);
    double reported[PAIRS];
    OK(ukrylov_get_residuals(p->solver, PAIRS, reported));
    for (int i = 0; i < PAIRS; i++) REQUIRE(reported[i] <= 1e-8);
    free(weights);
    free(out);
}

static void sources(ukrylov_scalar scalar) {
    Problem *p = new_problem(scalar, N, "");
    every_source_with_every_shift(p);

    p->a.lower = p->a.upper = -1;
    Band real = {UKRYLOV_DOUBLE, -1, p->a.diagonal, -1, 0};
    OK(ukrylov_set_real_operator(p->solver, apply_band, &real));
    OK(ukrylov_set_options(p->solver, "hermitian=on"));
    every_source_with_every_shift(p);
    real.columns = p->a.columns = 0;
    REQUIRE(solved(p) && count_of(p, UKRYLOV_COUNT_MATVECS) == real.columns && p->a.columns == 0);
    free_problem(p);
}

static void shift_tolerances(ukrylov_scalar scalar) {
    Problem *p = new_problem(scalar, N, SMALL "rtol=0.1");
    const double rtol[SHIFTS] = {1e-3, 1e-12, 1e-6};
    OK(ukrylov_set_shift_tolerances(p->solver, SHIFTS, rtol));
    OK(solve(p));
    for (int s = 0; s < SHIFTS; s++) REQUIRE(residual(p, s) <= rtol[s]);
    OK(ukrylov_set_shift_tolerances(p->solver, SHIFTS - 1, rtol));
    ENDS(UKRYLOV_INVALID_STATE, "tolerances", solve(p));
    OK(ukrylov_set_shift_tolerances(p->solver, 0, NULL));
    OK(solve(p));
    REQUIRE(residual(p, 1) > 1e-12 && residual(p, 1) <= 0.1);
    free_problem(p);
}

/* Each column of b is an eigenvector of the second difference, which a function of the matrix only scales. */
static void functions(ukrylov_scalar scalar) {
    Problem *p = new_problem(scalar, N, "");
    p->a = (Band){scalar, -1, 3, -1, 0};
    const double angle = acos(-1) / (N + 1), lowest = 3 - 2 * cos(angle), highest = 3 + 2 * cos(angle);
    for (int i = 0; i < N; i++) {
        put(scalar, p->b, i, (1 + I) * sin(angle * (i + 1)));
        put(scalar, p->b, i + p->ld, sin(N * angle * (i + 1)));
    }
    const struct {
        ukrylov_function function;
        double parameter, values[2];
    } cases[] = {{UKRYLOV_FUNCTION_POWER, -0.25, {pow(lowest, -0.25), pow(highest, -0.25)}},
                 {UKRYLOV_FUNCTION_SIGN, 0, {1, 1}},
                 {UKRYLOV_FUNCTION_LOG, 0, {log(lowest), log(highest)}},
                 {UKRYLOV_FUNCTION_EXP, -0.5, {exp(-0.5 * lowest), exp(-0.5 * highest)}}};
    for (int c = 0; c < 4; c++) {
        OK(ukrylov_set_spectrum(p->solver, c % 2, 5 * (c % 2)));
        OK(ukrylov_apply_function(p->solver, cases[c].function, cases[c].parameter, 2, p->b, p->ld, p->x, p->ld));
        for (int j = 0; j < 2; j++) {
            const double value = cases[c].values[j];
            double error = 0, size = 0;
            for (int64_t at = j * p->ld; at < j * p->ld + N; at++) {
                error = hypot(error, cabs(get(scalar, p->x, at) - value * get(scalar, p->b, at)));
                size = hypot(size, cabs(get(scalar, p->b, at)));
            }
            REQUIRE(error <= 1e-8 * size * (cases[c].function == UKRYLOV_FUNCTION_EXP ? 1 : value));
        }
    }
    ENDS(UKRYLOV_INVALID_ARGUMENT, "function", ukrylov_apply_function(p->solver, 9, 0, 1, p->b, N, p->x, N));
    ENDS(UKRYLOV_INVALID_ARGUMENT, "reversed", ukrylov_set_spectrum(p->solver, 2, 1));
    REQUIRE(solved(p)); /* the earlier shifts are still set */
    free_problem(p);
}

static void rational_power(void) {
    int64_t count = 0;
    double constant, error;
    ENDS(UKRYLOV_INVALID_ARGUMENT, "capacity",
         ukrylov_rational_power(-0.5, 0.1, 10, 1e-6, 0, &count, &constant, NULL, NULL, NULL));
    double *shifts = new_array(UKRYLOV_DOUBLE, count), *weights = new_array(UKRYLOV_DOUBLE, count);
    OK(ukrylov_rational_power(-0.5, 0.1, 10, 1e-6, count, &count, &constant, shifts, weights, &error));
    for (double x = 0.1; x <= 10; x *= 1.1) {
        double sum = constant;
        for (int i = 0; i < count; i++) sum += weights[i] / (x + shifts[i]);
        REQUIRE(fabs(sum * sqrt(x) - 1) <= error && error <= 1e-6);
    }
    free(shifts);
    free(weights);
}

static void preconditioning(ukrylov_scalar scalar) {
    Problem *p = new_problem(scalar, N, SMALL);
    p->mass = (Band){scalar, 0.1, 0.8, 0.1, 0};
    OK(ukrylov_set_mass(p->solver, apply_band, &p->mass));
    REQUIRE(solved(p));

    Band rough = {scalar, -1, 2.3, -1, 0};
    OK(ukrylov_set_preconditioner(p->solver, invert_band, &rough));
    REQUIRE(solved(p) && rough.columns > 0 && count_of(p, UKRYLOV_COUNT_PRECONDITIONER) == rough.columns);
    OK(ukrylov_set_preconditioner(p->solver, NULL, NULL));

    const Complex tau = get(scalar, p->shifts, 1); /* a real solver reads its real part */
    Band exact = {scalar, p->a.lower + 0.1 * tau, p->a.diagonal + 0.8 * tau, p->a.upper + 0.1 * tau, 0};
    OK(ukrylov_set_shift_invert(p->solver, &tau, invert_band, &exact));
    REQUIRE(solved(p) && exact.columns > 0);
    free_problem(p);
}

typedef struct {
    const Problem *problem;
    int64_t columns;
} Shifted;

/* The inverse of a band near A + shift I, for each column's own shift. */
static int invert_shifted(void *user, int64_t n, int64_t ncols, const void *shifts, const void *x, int64_t ldx, void *y,
                          int64_t ldy) {
    Shifted *shifted = user;
    const Problem *p = shifted->problem;
    const int64_t width = p->scalar == UKRYLOV_DOUBLE ? 1 : 2;
    for (int64_t j = 0; j < ncols; j++) {
        const Complex shift = get(p->scalar, shifts, j);
        bool known = false;
        for (int s = 0; s < SHIFTS; s++) known |= shift == get(p->scalar, p->shifts, s);
        REQUIRE(known);
        Band near = {p->scalar, -1, p->a.diagonal + shift, -1, 0};
        invert_band(&near, n, 1, (const double *)x + j * ldx * width, ldx, (double *)y + j * ldy * width, ldy);
    }
    shifted->columns += ncols;
    return 0;
}

static void shifted_preconditioner(ukrylov_scalar scalar) {
    Problem *p = new_problem(scalar, N, "");
    Band replaced = p->a;
    Shifted shifted = {p, 0};
    OK(ukrylov_set_preconditioner(p->solver, invert_band, &replaced));
    OK(ukrylov_set_shifted_preconditioner(p->solver, invert_shifted, &shifted));
    REQUIRE(solved(p) && shifted.columns > 0 && count_of(p, UKRYLOV_COUNT_PRECONDITIONER) == shifted.columns);
    REQUIRE(replaced.columns == 0 && count_of(p, UKRYLOV_COUNT_FACTORIZATIONS) == 0);
    every_source_with_every_shift(p);
    OK(ukrylov_set_shifted_preconditioner(p->solver, NULL, NULL));
    REQUIRE(solved(p) && count_of(p, UKRYLOV_COUNT_PRECONDITIONER) == 0);
    free_problem(p);
}

static void recycle_space(ukrylov_scalar scalar) {
    Problem *p = new_problem(scalar, N, SMALL "method=gmres"), *resumed = new_problem(scalar, N, SMALL "method=gmres");
    REQUIRE(solved(p));
    OK(ukrylov_recycle_update(p->solver, p->shifts));
    OK(ukrylov_recycle_update(p->solver, NULL));
    int64_t k = 0, loaded = 0;
    OK(ukrylov_recycle_size(p->solver, &k));
    REQUIRE(k >= 3 && k <= 5); /* a conjugate pair is kept whole */
    double values[10];
    OK(ukrylov_recycle_values(p->solver, k, values));
    for (int i = 0; i < k; i++) REQUIRE(values[2 * i] > 0.1 && values[2 * i] < 4.3); /* the field of values */

    void *u = new_array(scalar, p->ld * k);
    OK(ukrylov_recycle_get(p->solver, k, u, p->ld));
    OK(ukrylov_recycle_set(resumed->solver, k, u, p->ld));
    free(u);
    REQUIRE(solved(resumed));
    OK(ukrylov_recycle_clear(resumed->solver));
    OK(ukrylov_recycle_size(resumed->solver, &loaded));
    REQUIRE(loaded == 0);

    OK(ukrylov_recycle_save(p->solver, "space.bin"));
    OK(ukrylov_recycle_load(resumed->solver, "space.bin"));
    ENDS(UKRYLOV_IO_ERROR, "absent.bin", ukrylov_recycle_load(resumed->solver, "absent.bin"));
    ENDS(UKRYLOV_IO_ERROR, "absent", ukrylov_recycle_save(p->solver, "absent/space.bin"));
    OK(ukrylov_recycle_size(resumed->solver, &loaded));
    REQUIRE(loaded == k && solved(p) && solved(resumed));
    REQUIRE(count_of(resumed, UKRYLOV_COUNT_MATVECS) <= count_of(p, UKRYLOV_COUNT_MATVECS) + k);
    free_problem(p);
    free_problem(resumed);
}

static void solve_with_matrix(Problem *p, ukrylov_matrix *matrix) {
    ukrylov_scalar scalar = 0;
    int64_t n = 0, entries = 0;
    OK(ukrylov_matrix_info(matrix, &scalar, &n, &entries));
    REQUIRE(scalar == p->scalar && n == p->n && entries == 3 * n - 2);
    OK(ukrylov_matrix_apply(matrix, scalar, 1, p->b, p->ld, p->x, p->ld));
    const Complex first = p->a.diagonal * get(scalar, p->b, 0) + p->a.upper * get(scalar, p->b, 1);
    REQUIRE(cabs(get(scalar, p->x, 0) - first) < 1e-15 * cabs(first));
    OK(ukrylov_set_matrix(p->solver, matrix));
    ukrylov_matrix_destroy(matrix); /* the solver keeps its own reference */
    REQUIRE(solved(p) && p->a.columns == 0);
}

/* A band of a problem in compressed rows, with 32-bit indices from 0 or 64-bit ones from 1. */
static ukrylov_matrix *assemble(const Problem *p, Band band, bool wide) {
    int32_t *start32 = malloc(4 * (size_t)(p->n + 1) * sizeof *start32), *column32 = start32 + p->n + 1, count = 0;
    int64_t *start64 = malloc(4 * (size_t)(p->n + 1) * sizeof *start64), *column64 = start64 + p->n + 1;
    void *values = new_array(p->scalar, 3 * p->n);
    for (int32_t i = 0; i <= p->n; i++) {
        start64[i] = (start32[i] = count) + 1;
        for (int32_t j = i > 0 ? i - 1 : 0; i < p->n && j <= i + 1 && j < p->n; j++, count++) {
            column64[count] = (column32[count] = j) + 1;
            put(p->scalar, values, count, j < i ? band.lower : j == i ? band.diagonal : band.upper);
        }
    }
    ukrylov_matrix *matrix = NULL;
    if (wide) OK(ukrylov_matrix_from_csr64(p->scalar, p->n, start64, column64, values, 1, &matrix));
    else OK(ukrylov_matrix_from_csr32(p->scalar, p->n, start32, column32, values, 0, &matrix));
    free(start32);
    free(start64);
    free(values);
    return matrix;
}

static void matrices(ukrylov_scalar scalar) {
    Problem *p = new_problem(scalar, N, SMALL);
    solve_with_matrix(p, assemble(p, p->a, false));
    solve_with_matrix(p, assemble(p, p->a, true));
    free_problem(p);
}

/* Each factor that the library builds, of a general pencil and of a Hermitian one. */
static void factors(ukrylov_scalar scalar) {
    /* Weak preconditioners would fill a whole cycle, whose eigenproblem takes valgrind many seconds. */
    const char *options[] = {SHORT "preconditioner=none", SHORT "preconditioner=auto", SHORT "preconditioner=jacobi",
                             "preconditioner=ilu", "preconditioner=lu"};
    for (int hermitian = 0; hermitian < 2; hermitian++)
        for (int o = 0; o < 5; o++) {
            Problem *p = new_problem(scalar, N, options[o]);
            p->a.diagonal += 1;
            if (hermitian) p->a.lower = conj(p->a.upper);
            p->mass = (Band){scalar, 0.1, 0.8, 0.1, 0};
            ukrylov_matrix *mass = assemble(p, p->mass, false);
            OK(ukrylov_set_mass(p->solver, apply_band, &p->mass));
            OK(ukrylov_set_mass_matrix(p->solver, mass));
            ukrylov_matrix_destroy(mass);
            ENDS(UKRYLOV_INVALID_ARGUMENT, "matrix", ukrylov_set_mass_matrix(p->solver, NULL));
            solve_with_matrix(p, assemble(p, p->a, false));
            REQUIRE(p->mass.columns == 0);
            if (o == 0) REQUIRE(count_of(p, UKRYLOV_COUNT_FACTORIZATIONS) == 0);
            if (o >= 3) REQUIRE(count_of(p, UKRYLOV_COUNT_FACTORIZATIONS) > 0);

            /* The factors are kept when the matrix is replaced by one with the same entries. */
            solve_with_matrix(p, assemble(p, p->a, true));
            if (o >= 3) REQUIRE(count_of(p, UKRYLOV_COUNT_FACTORIZATIONS) == 0);
            p->a.diagonal += 0.01;
            solve_with_matrix(p, assemble(p, p->a, false));

            p->mass = (Band){scalar, 0, 1, 0, 0};
            OK(ukrylov_set_mass(p->solver, NULL, NULL));
            every_source_with_every_shift(p);
            free_problem(p);
        }
}

/* D is first a callback, then a callback together with the host's inverse, and finally a matrix that is factored. */
static void damping(ukrylov_scalar scalar) {
    Problem *p = new_problem(scalar, N, SHORT);
    p->a.diagonal += 1;
    p->is_damped = true;
    p->damping = (Band){scalar, -0.2, 0.5, 0.1, 0};
    OK(ukrylov_set_damping(p->solver, apply_band, &p->damping));
    REQUIRE(solved(p) && p->damping.columns > 0);
    ENDS(UKRYLOV_INVALID_STATE, "damp", ukrylov_recycle_save(p->solver, "space.bin"));
    ENDS(UKRYLOV_INVALID_STATE, "damp", ukrylov_apply_function(p->solver, UKRYLOV_FUNCTION_LOG, 0, 1, p->b, N, p->x, N));

    p->mass = (Band){scalar, 0.1, 0.8, 0.1, 0};
    OK(ukrylov_set_mass(p->solver, apply_band, &p->mass));
    const Complex tau = get(scalar, p->shifts, 1);
    Band exact = shifted_band(p, tau);
    OK(ukrylov_set_shift_invert(p->solver, &tau, invert_band, &exact));
    REQUIRE(solved(p) && exact.columns > 0);
    OK(ukrylov_set_shift_invert(p->solver, &tau, NULL, NULL));

    ukrylov_matrix *d = assemble(p, p->damping, false), *m = assemble(p, p->mass, false);
    OK(ukrylov_set_damping_matrix(p->solver, d));
    OK(ukrylov_set_mass_matrix(p->solver, m));
    ukrylov_matrix_destroy(d);
    ukrylov_matrix_destroy(m);
    ENDS(UKRYLOV_INVALID_ARGUMENT, "matrix", ukrylov_set_damping_matrix(p->solver, NULL));
    OK(ukrylov_set_options(p->solver, "preconditioner=lu"));
    p->a.columns = p->damping.columns = 0;
    solve_with_matrix(p, assemble(p, p->a, false));
    REQUIRE(p->damping.columns == 0 && count_of(p, UKRYLOV_COUNT_FACTORIZATIONS) > 0);
    every_source_with_every_shift(p);

    p->is_damped = false;
    OK(ukrylov_set_damping(p->solver, NULL, NULL));
    REQUIRE(solved(p));
    free_problem(p);
}

/* A zero diagonal requires a factorisation with pivoting. */
static void pivoting(ukrylov_scalar scalar) {
    Problem *p = new_problem(scalar, N, "preconditioner=lu");
    p->a.diagonal = 0;
    for (int s = 0; s < SHIFTS; s++) put(scalar, p->shifts, s, 0);
    OK(ukrylov_set_shifts(p->solver, SHIFTS, p->shifts));
    solve_with_matrix(p, assemble(p, p->a, false));
    REQUIRE(count_of(p, UKRYLOV_COUNT_FACTORIZATIONS) > 0 && count_of(p, UKRYLOV_COUNT_MATVECS) < N);
    free_problem(p);
}

static void files(ukrylov_scalar scalar) {
    FILE *file = fopen("a.mtx", "w");
    REQUIRE(file && fputs("%%MatrixMarket matrix coordinate real general\n2 2 2\n1 2 5\n2 1 7\n", file) >= 0);
    REQUIRE(fclose(file) == 0);
    ukrylov_scalar found = 0;
    int64_t rows = 0, cols = 0;
    OK(ukrylov_block_info("a.mtx", &found, &rows, &cols));
    REQUIRE(found == UKRYLOV_DOUBLE && rows == 2 && cols == 2);

    Complex dense[5], square[4];
    ukrylov_matrix *matrix = NULL;
    ENDS(UKRYLOV_IO_ERROR, "absent.mtx", ukrylov_matrix_read("absent.mtx", &matrix));
    OK(ukrylov_matrix_read("a.mtx", &matrix));
    OK(ukrylov_block_read("a.mtx", scalar, 2, 2, dense, 3));
    OK(ukrylov_matrix_apply(matrix, scalar, 2, dense, 3, square, 2));
    for (int i = 0; i < 4; i++) REQUIRE(get(scalar, square, i) == (i % 3 ? 0 : 35));
    ukrylov_matrix_destroy(matrix);
}

static float complex get_float(ukrylov_scalar like, const void *array, int64_t i) {
    return like == UKRYLOV_DOUBLE ? ((const float *)array)[i] : ((const float complex *)array)[i];
}

static void put_float(ukrylov_scalar like, void *array, int64_t i, Complex value) {
    if (like == UKRYLOV_DOUBLE) ((float *)array)[i] = (float)creal(value);
    else ((float complex *)array)[i] = (float complex)value;
}

/* A Band on columns of float, or of float complex if the Band is complex. */
static int apply_float(void *user, int64_t n, int64_t ncols, const void *x, int64_t ldx, void *y, int64_t ldy) {
    Band *band = user;
    for (int64_t j = 0; j < ncols; j++) {
        Complex from[N], to[N];
        for (int64_t i = 0; i < n; i++) put(band->scalar, from, i, get_float(band->scalar, x, i + j * ldx));
        apply_band(band, n, 1, from, n, to, n);
        for (int64_t i = 0; i < n; i++) put_float(band->scalar, y, i + j * ldy, get(band->scalar, to, i));
    }
    return 0;
}

static void single_precision(ukrylov_scalar scalar) {
    Problem *p = new_problem(scalar, N, "precision=mixed");
    Band single = p->a;
    OK(ukrylov_set_single_operator(p->solver, apply_float, &single));
    REQUIRE(solved(p) && single.columns > 0 && count_of(p, UKRYLOV_COUNT_MATVECS) == p->a.columns + single.columns);

    float complex shifts[SHIFTS], b[N * SHIFTS], x[N * SHIFTS];
    for (int s = 0; s < SHIFTS; s++) {
        put_float(scalar, shifts, s, get(scalar, p->shifts, s));
        for (int i = 0; i < N; i++) put_float(scalar, b, i + s * N, get(scalar, p->b, i + s * p->ld));
    }
    ukrylov_solver *solver = NULL;
    OK(ukrylov_create(scalar == UKRYLOV_DOUBLE ? UKRYLOV_FLOAT : UKRYLOV_FLOAT_COMPLEX, N, &solver));
    ENDS(UKRYLOV_INVALID_STATE, "single precision", ukrylov_set_single_operator(solver, apply_float, &single));
    OK(ukrylov_set_operator(solver, apply_float, &single));
    OK(ukrylov_set_shifts(solver, SHIFTS, shifts));
    OK(ukrylov_solve(solver, SHIFTS, b, N, x, N));
    for (int s = 0; s < SHIFTS; s++) {
        for (int i = 0; i < N; i++) put(scalar, p->x, i + s * p->ld, get_float(scalar, x, i + s * N));
        REQUIRE(residual(p, s) <= 1e-5);
    }
    ukrylov_destroy(solver);
    free_problem(p);
}

static void refusals(ukrylov_scalar scalar) {
    ukrylov_solver *none = NULL;
    ENDS(UKRYLOV_INVALID_ARGUMENT, "scalar", ukrylov_create(9, N, &none));
    ENDS(UKRYLOV_INVALID_ARGUMENT, "-1", ukrylov_create(scalar, -1, &none));
    ENDS(UKRYLOV_INVALID_ARGUMENT, "solver", ukrylov_recycle_clear(none));
    ukrylov_destroy(none);
    ukrylov_matrix_destroy(NULL);

    Problem *p = new_problem(scalar, N, SMALL);
    ENDS(UKRYLOV_INVALID_ARGUMENT, "cycle_length", ukrylov_set_options(p->solver, "max_cycles=1 cycle_lenght=3"));
    ENDS(UKRYLOV_INVALID_ARGUMENT, "method", ukrylov_set_method(p->solver, 17));
    ENDS(UKRYLOV_INVALID_ARGUMENT, "ldb", ukrylov_solve(p->solver, SHIFTS, p->b, N - 1, p->x, p->ld));
    ENDS(UKRYLOV_INVALID_ARGUMENT, "overlap", ukrylov_solve(p->solver, SHIFTS, p->b, p->ld, p->b, p->ld));
    OK(ukrylov_set_operator(p->solver, NULL, NULL));
    ENDS(UKRYLOV_INVALID_STATE, "operator", solve(p));
    OK(ukrylov_set_operator(p->solver, apply_band, &p->a));
    put(scalar, p->b, 5, NAN);
    REQUIRE(solve(p) == UKRYLOV_NOT_FINITE);
    put(scalar, p->b, 5, 1);
    REQUIRE(solved(p));
    free_problem(p);
}

static int stop_at_second_cycle(void *user, int64_t cycle, int64_t matvecs, int64_t nshifts, const double *norms) {
    const Problem *p = user;
    REQUIRE(matvecs == p->a.columns && nshifts == SHIFTS && norms[0] > 0 && norms[SHIFTS - 1] > 0);
    return cycle == 2;
}

/* An allreduce for a single rank, which fails after a given number of calls. */
static int sum_alone(void *user, double *values, int64_t count) {
    for (int64_t i = 0; i < count; i++) REQUIRE(isfinite(values[i])); /* and, for valgrind, initialised */
    return --*(int *)user < 0;
}

static void early_termination(ukrylov_scalar scalar) {
    Problem *p = new_problem(scalar, N, SMALL "method=gmres");
    OK(ukrylov_set_monitor(p->solver, stop_at_second_cycle, p));
    ENDS(UKRYLOV_STOPPED, "monitor", solve(p));
    REQUIRE(count_of(p, UKRYLOV_COUNT_CYCLES) == 2 && residual(p, 0) < 1);
    OK(ukrylov_set_monitor(p->solver, NULL, NULL));

    int allowance = 9;
    OK(ukrylov_set_allreduce(p->solver, sum_alone, &allowance));
    ENDS(UKRYLOV_CALLBACK_FAILED, "allreduce", solve(p));

    allowance = 100000;
    OK(ukrylov_set_options(p->solver, "max_matvecs=30"));
    ENDS(UKRYLOV_NOT_CONVERGED, "max_matvecs", solve(p));
    REQUIRE(count_of(p, UKRYLOV_COUNT_MATVECS) <= 30 && count_of(p, UKRYLOV_COUNT_REDUCTIONS) == 100000 - allowance);
    OK(ukrylov_set_options(p->solver, "max_matvecs=10000 initial_guess=given"));
    REQUIRE(solved(p));
    free_problem(p);
}

typedef struct {
    Problem *outer, *inner;
} Nest;

/* A preconditioner that is itself a rough solve. */
static int solve_inside(void *user, int64_t n, int64_t ncols, const void *x, int64_t ldx, void *y, int64_t ldy) {
    const Nest *nest = user;
    REQUIRE(n == N && ukrylov_recycle_clear(nest->outer->solver) == UKRYLOV_INVALID_STATE);
    return ukrylov_solve(nest->inner->solver, ncols, x, ldx, y, ldy);
}

static void nested(ukrylov_scalar scalar) {
    Nest nest = {new_problem(scalar, N, SMALL), new_problem(scalar, N, SMALL "rtol=0.1")};
    OK(ukrylov_set_shifts(nest.inner->solver, 0, NULL));
    OK(ukrylov_set_preconditioner(nest.outer->solver, solve_inside, &nest));
    REQUIRE(solved(nest.outer) && nest.inner->a.columns > 0);
    free_problem(nest.outer);
    free_problem(nest.inner);
}

static pthread_t main_thread;

static int apply_on_main(void *user, int64_t n, int64_t ncols, const void *x, int64_t ldx, void *y, int64_t ldy) {
    REQUIRE(pthread_equal(pthread_self(), main_thread));
    return apply_band(user, n, ncols, x, ldx, y, ldy);
}

/* The vectors are long enough to use the worker threads, and the problem is easy enough to take only a few steps. */
static void workers(ukrylov_scalar scalar) {
    Problem *p = new_problem(scalar, 30000, "method=gmres cycle_length=8 recycle_dim=8 threads=2");
    p->a.diagonal = 20;
    ukrylov_matrix *matrix = assemble(p, p->a, false);
    solve_with_matrix(p, matrix);
    OK(ukrylov_set_operator(p->solver, apply_on_main, &p->a));
    REQUIRE(solved(p) && workers_started());
    free_problem(p);
}

static void *solve_on_own_thread(void *problem) {
    Problem *p = problem;
    REQUIRE(*ukrylov_last_error() == '\0'); /* the main thread's errors are not visible here */
    ENDS(UKRYLOV_INVALID_ARGUMENT, "rtol", ukrylov_set_tolerance(p->solver, -1, 0));
    REQUIRE(solved(p));
    return NULL;
}

static void handles_on_threads(ukrylov_scalar scalar) {
    pthread_t threads[3];
    Problem *p[3];
    for (int t = 0; t < 3; t++) p[t] = new_problem(scalar, N, SMALL);
    for (int t = 0; t < 3; t++) REQUIRE(pthread_create(&threads[t], NULL, solve_on_own_thread, p[t]) == 0);
    for (int t = 0; t < 3; t++) REQUIRE(pthread_join(threads[t], NULL) == 0);
    for (int i = 0; i < N; i++) REQUIRE(get(scalar, p[0]->x, i) == get(scalar, p[2]->x, i));
    for (int t = 0; t < 3; t++) free_problem(p[t]);
}

int main(void) {
    main_thread = pthread_self();
    REQUIRE(strchr(ukrylov_version(), '.') && strstr(ukrylov_status_name(UKRYLOV_STAGNATED), "STAGNATED"));
    rational_power();
    void (*const stops[])(ukrylov_scalar) = {
        methods,  other_paths, sources,  shift_tolerances, preconditioning, shifted_preconditioner, recycle_space,
        matrices, factors,     pivoting, files,            refusals,        early_termination,             nested,
        single_precision,      functions, damping, handles_on_threads, workers};
    for (size_t i = 0; i < sizeof stops / sizeof *stops; i++) {
        stops[i](UKRYLOV_DOUBLE);
        stops[i](UKRYLOV_DOUBLE_COMPLEX);
    }
    return EXIT_SUCCESS;
}
