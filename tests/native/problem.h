/* Shared code of the C tests: assertions, and a tridiagonal problem in either scalar type. */
#ifndef PROBLEM_H
#define PROBLEM_H

#include <complex.h>
#include <math.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <ukrylov.h>
#include <unistd.h>

#define REQUIRE(condition) require(condition, #condition, __FILE__, __LINE__)
#define OK(call) REQUIRE((call) == UKRYLOV_OK)
/* The call must return this status, and its message must contain this text. */
#define ENDS(status, text, call) REQUIRE((call) == (status) && strstr(ukrylov_last_error(), text))

static inline void require(bool holds, const char *text, const char *file, int line) {
    if (holds) return;
    fprintf(stderr, "%s:%d: failed: %s\nlast error: %s\n", file, line, text, ukrylov_last_error());
    exit(EXIT_FAILURE);
}

typedef double complex Complex;
enum { SHIFTS = 3 };

static inline Complex get(ukrylov_scalar scalar, const void *array, int64_t i) {
    return scalar == UKRYLOV_DOUBLE ? ((const double *)array)[i] : ((const Complex *)array)[i];
}

static inline void put(ukrylov_scalar scalar, void *array, int64_t i, Complex value) {
    if (scalar == UKRYLOV_DOUBLE) ((double *)array)[i] = creal(value);
    else ((Complex *)array)[i] = value;
}

/* Left uninitialised, so that valgrind sees a read of anything that was never written. */
static inline void *new_array(ukrylov_scalar scalar, int64_t count) {
    void *array = malloc((size_t)count * (scalar == UKRYLOV_DOUBLE ? sizeof(double) : sizeof(Complex)));
    REQUIRE(array || count == 0);
    return array;
}

typedef struct {
    ukrylov_scalar scalar;
    Complex lower, diagonal, upper;
    int64_t columns; /* the number of columns that it has been applied to */
} Band;

static inline int apply_band(void *user, int64_t n, int64_t ncols, const void *x, int64_t ldx, void *y, int64_t ldy) {
    Band *band = user;
    band->columns += ncols;
    for (int64_t j = 0; j < ncols; j++)
        for (int64_t i = 0; i < n; i++) {
            Complex sum = band->diagonal * get(band->scalar, x, i + j * ldx);
            if (i > 0) sum += band->lower * get(band->scalar, x, i - 1 + j * ldx);
            if (i < n - 1) sum += band->upper * get(band->scalar, x, i + 1 + j * ldx);
            put(band->scalar, y, i + j * ldy, sum);
        }
    return 0;
}

/* The inverse of a Band, by elimination without pivoting. */
static inline int invert_band(void *user, int64_t n, int64_t ncols, const void *x, int64_t ldx, void *y, int64_t ldy) {
    Band *band = user;
    band->columns += ncols;
    Complex *pivot = new_array(UKRYLOV_DOUBLE_COMPLEX, 2 * n + 1), *z = pivot + n;
    for (int64_t j = 0; j < ncols; j++) {
        for (int64_t i = 0; i < n; i++) {
            pivot[i] = band->diagonal - (i > 0 ? band->lower * band->upper / pivot[i - 1] : 0);
            z[i] = get(band->scalar, x, i + j * ldx) - (i > 0 ? band->lower * z[i - 1] / pivot[i - 1] : 0);
        }
        for (int64_t i = n - 1; i >= 0; i--) {
            z[i] = (z[i] - (i < n - 1 ? band->upper * z[i + 1] : 0)) / pivot[i];
            put(band->scalar, y, i + j * ldy, z[i]);
        }
    }
    free(pivot);
    return 0;
}

/* (A + shift_i M) x_i = b_i or its damped form, with padding between the columns that nothing may touch. */
typedef struct {
    ukrylov_solver *solver;
    ukrylov_scalar scalar;
    int64_t n, ld, nrhs;
    Band a, mass, damping;
    bool is_damped;
    void *shifts, *b, *x;
} Problem;

static inline Problem *new_problem(ukrylov_scalar scalar, int64_t n, const char *options) {
    const Complex imaginary = scalar == UKRYLOV_DOUBLE ? 0 : I;
    Problem *p = malloc(sizeof *p);
    REQUIRE(p);
    *p = (Problem){.scalar = scalar, .n = n, .ld = n + 3, .nrhs = SHIFTS};
    p->a = (Band){scalar, -1.05, 2.2, -0.95 + 0.05 * imaginary, 0};
    p->mass = (Band){scalar, 0, 1, 0, 0};
    p->shifts = new_array(scalar, SHIFTS);
    p->b = new_array(scalar, p->ld * SHIFTS);
    p->x = new_array(scalar, p->ld * SHIFTS);
    for (int s = 0; s < SHIFTS; s++) {
        put(scalar, p->shifts, s, s * (0.1 + 0.05 * imaginary));
        for (int64_t i = 0; i < n; i++) put(scalar, p->b, i + s * p->ld, cexp(I * (double)(i * i * (s + 1))));
    }
    OK(ukrylov_create(scalar, n, &p->solver));
    OK(ukrylov_set_operator(p->solver, apply_band, &p->a));
    OK(ukrylov_set_shifts(p->solver, SHIFTS, p->shifts));
    OK(ukrylov_set_options(p->solver, options));
    return p;
}

static inline void free_problem(Problem *p) {
    ukrylov_destroy(p->solver);
    free(p->shifts);
    free(p->b);
    free(p->x);
    free(p);
}

static inline ukrylov_status solve(Problem *p) { return ukrylov_solve(p->solver, p->nrhs, p->b, p->ld, p->x, p->ld); }

/* A + shift M, or A + shift D + shift^2 M. */
static inline Band shifted_band(const Problem *p, Complex shift) {
    const Band a = p->a, d = p->damping, m = p->mass;
    const Complex of_d = p->is_damped ? shift : 0, of_m = p->is_damped ? shift * shift : shift;
    return (Band){p->scalar, a.lower + of_d * d.lower + of_m * m.lower, a.diagonal + of_d * d.diagonal + of_m * m.diagonal,
                  a.upper + of_d * d.upper + of_m * m.upper, 0};
}

/* The squared norms of one system's residual and right-hand side, from the definition. */
static inline void residual_squares(const Problem *p, int s, double squares[2]) {
    const Band shifted = shifted_band(p, get(p->scalar, p->shifts, s));
    squares[0] = squares[1] = 0;
    for (int64_t i = 0, at = s * p->ld; i < p->n; i++, at++) {
        const Complex b = get(p->scalar, p->b, p->nrhs == 1 ? i : at);
        Complex r = b - shifted.diagonal * get(p->scalar, p->x, at);
        if (i > 0) r -= shifted.lower * get(p->scalar, p->x, at - 1);
        if (i < p->n - 1) r -= shifted.upper * get(p->scalar, p->x, at + 1);
        squares[0] += creal(r * conj(r));
        squares[1] += creal(b * conj(b));
    }
}

static inline double residual(const Problem *p, int s) {
    double squares[2];
    residual_squares(p, s, squares);
    return sqrt(squares[0] / squares[1]);
}

static inline bool solved(Problem *p) {
    bool good = solve(p) == UKRYLOV_OK;
    for (int s = 0; good && s < SHIFTS; s++) good = residual(p, s) <= 1e-8;
    return good;
}

/* The solutions for source j of b, by elimination. Column i has n rows and belongs to shift i. */
static inline Complex *eliminated(const Problem *p, int j) {
    Complex *x = new_array(UKRYLOV_DOUBLE_COMPLEX, p->n * (SHIFTS + 1) + 1), *b = x + p->n * SHIFTS;
    for (int64_t row = 0; row < p->n; row++) b[row] = get(p->scalar, p->b, row + j * p->ld);
    for (int i = 0; i < SHIFTS; i++) {
        Band shifted = shifted_band(p, get(p->scalar, p->shifts, i));
        shifted.scalar = UKRYLOV_DOUBLE_COMPLEX;
        invert_band(&shifted, p->n, 1, b, p->n, x + i * p->n, p->n);
    }
    return x;
}

/* Column m + nsums * j of y must be sum m for source j. */
static inline void require_sums(const Problem *p, int nsources, int nsums, const void *weights, const void *y) {
    for (int j = 0; j < nsources; j++) {
        Complex *x = eliminated(p, j);
        for (int m = 0; m < nsums; m++)
            for (int64_t row = 0; row < p->n; row++) {
                Complex error = get(p->scalar, y, row + (m + nsums * j) * p->ld);
                for (int i = 0; i < SHIFTS; i++) error -= get(p->scalar, weights, i + SHIFTS * m) * x[row + i * p->n];
                REQUIRE(cabs(error) < 1e-6);
            }
        free(x);
    }
}

/* The contribution of this rank's rows to the projections on the first nleft columns of b. */
static inline void project(const Problem *p, int nsources, int nleft, Complex *g) {
    for (int j = 0; j < nsources; j++) {
        Complex *x = eliminated(p, j);
        for (int i = 0; i < SHIFTS; i++)
            for (int left = 0; left < nleft; left++, g++) {
                *g = 0;
                for (int64_t row = 0; row < p->n; row++)
                    *g += conj(get(p->scalar, p->b, row + left * p->ld)) * x[row + i * p->n];
            }
        free(x);
    }
}

static inline int64_t count_of(const Problem *p, ukrylov_counter counter) {
    int64_t count = -1;
    OK(ukrylov_get_count(p->solver, counter, &count));
    return count;
}

/* The library starts its workers only when a pass is large enough for them. */
static inline bool workers_started(void) {
    struct stat tasks;
    REQUIRE(stat("/proc/self/task", &tasks) == 0);
    return tasks.st_nlink > 3; /* two links for the folder itself, and one per thread */
}

/* Lets the address space grow by at most `more` bytes, as `ulimit -v` would. */
static inline void limit_memory(rlim_t more) {
    unsigned long pages = 0;
    FILE *usage = fopen("/proc/self/statm", "r");
    REQUIRE(usage && fscanf(usage, "%lu", &pages) == 1 && fclose(usage) == 0);
    struct rlimit limit;
    REQUIRE(getrlimit(RLIMIT_AS, &limit) == 0);
    limit.rlim_cur = more == RLIM_INFINITY ? limit.rlim_max : pages * (rlim_t)sysconf(_SC_PAGESIZE) + more;
    REQUIRE(setrlimit(RLIMIT_AS, &limit) == 0);
}

#endif
