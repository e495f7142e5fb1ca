/* What every solver's driver shares: the workload, the clock and the check of the answer.
 *
 * harness.c holds main(). A driver defines the three solver_* functions at the end of this file.
 *
 *     DRIVER FILE REPEATS RTOL TIME_LIMIT SETTING [REQUEST]
 *
 * solves the workload in FILE (see ../export.rs) REPEATS times, and prints a line of JSON for each.
 * The process dies of SIGALRM once a repeat has taken TIME_LIMIT seconds.
 *
 * A REQUEST takes every right-hand side with every shift. It is `sources` for all solutions from one call,
 * `each` for one source per call, `projections` for b^H x, or `sums=COUNT`. `first` solves the first system alone.
 */
#ifndef BENCH_HARNESS_H
#define BENCH_HARNESS_H

#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

/* A width is the number of doubles in a scalar: 1 if real, 2 if complex. */
typedef struct {
    int64_t n, families, matrix_width, vector_width, hermitian;
    int64_t mass_entries; /* 0 if M is the identity */
} workload;

typedef enum { PAIRED, SOURCES, EACH_SOURCE, PROJECTIONS, SUMS } request_kind;

/* The systems (A + shifts[i] M) x = b_j, with A and M in CSR form. If PAIRED, j is i, or nrhs is 1.
 * x takes what is requested, laid out as in ukrylov.h. */
typedef struct {
    workload shape;
    int64_t entries, nshifts, nrhs;
    int32_t *row_start, *column;
    double *values, *shifts, *b, *x;
    int32_t *mass_row_start, *mass_column;
    double *mass_values;
    request_kind request;
    int64_t nsums;
    double *weights;
} family;

typedef struct {
    int64_t matvecs, last_matvecs, workspace_bytes;
} counts;

/* The solver is charged the time and memory between these two. Matrix assembly belongs outside. */
void clock_resume(void);
void clock_pause(void);

__attribute__((noreturn, format(printf, 1, 2))) void fail(const char *format, ...);

enum { CACHE_LINE = 64 };
void *allocate(size_t count, size_t size); /* zeroed, resident, aligned to a cache line; never NULL */

/* System i + nshifts * j has shift i and, unless PAIRED, source j. */
int64_t systems_of(const family *f);
const double *rhs_of(const family *f, int64_t system);
double *solution_of(const family *f, int64_t system);

/* y = A x on OpenMP's threads, for vectors of the given width. */
void multiply(const family *f, int64_t width, const double *x, double *y);

/* y = A x by the plainest loop, for vectors of the matrix's width. */
void multiply_plain(const family *f, const double *x, double *y);

/* The same in single precision, with these values. */
void multiply_single(const family *f, const float *values, const float *x, float *y);

/* For sums and projections: the least relative residual that would explain their error. */
double implied_residual(const family *f);

/* One repeat: begin, each family in turn from x = 0, end. */
void solver_begin(const workload *shape, double rtol, const char *setting);
void solver_solve(const family *f, counts *total);
void solver_end(void);

#ifdef __cplusplus
}
#endif

#endif
