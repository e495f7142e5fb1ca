#include "harness.h"

#include <complex.h>
#include <inttypes.h>
#include <math.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/time.h>
#include <time.h>

void fail(const char *format, ...) {
    va_list arguments;
    va_start(arguments, format);
    vfprintf(stderr, format, arguments);
    va_end(arguments);
    fputc('\n', stderr);
    exit(EXIT_FAILURE);
}

void *allocate(size_t count, size_t size) {
    void *memory;
    size_t bytes;
    if (__builtin_mul_overflow(count, size, &bytes) || posix_memalign(&memory, CACHE_LINE, bytes))
        fail("no memory for %zu items of %zu bytes", count, size);
    return memset(memory, 0, bytes);
}

/* getrusage is unsuitable, because its peak includes the parent's memory at the time of the fork. */
static int64_t memory_bytes(const char *field) {
    FILE *status = fopen("/proc/self/status", "r");
    if (!status) fail("cannot read /proc/self/status");
    char line[256];
    int64_t kib = 0;
    while (fgets(line, sizeof line, status))
        if (!strncmp(line, field, strlen(field))) kib = atoll(line + strlen(field));
    fclose(status);
    return 1024 * kib;
}

/* Resets the peak, so that the temporaries of the assembly do not count. They do count if the kernel lacks this file. */
static void reset_peak_memory(void) {
    FILE *control = fopen("/proc/self/clear_refs", "w");
    if (!control) return;
    fputs("5", control);
    fclose(control);
}

typedef struct {
    double elapsed, resumed_at, deadline;
    int64_t initial_bytes, peak_bytes;
} meter;

static meter stopwatch;

static double now(void) {
    struct timespec t;
    clock_gettime(CLOCK_MONOTONIC, &t);
    return t.tv_sec + 1e-9 * t.tv_nsec;
}

static void set_alarm(double seconds) {
    struct itimerval timer = {.it_value = {(time_t)seconds, (suseconds_t)(1e6 * fmod(seconds, 1))}};
    setitimer(ITIMER_REAL, &timer, NULL);
}

void clock_resume(void) {
    reset_peak_memory();
    if (!stopwatch.initial_bytes) stopwatch.initial_bytes = memory_bytes("VmRSS:");
    set_alarm(fmax(stopwatch.deadline - stopwatch.elapsed, 1e-5));
    stopwatch.resumed_at = now();
}

void clock_pause(void) {
    stopwatch.elapsed += now() - stopwatch.resumed_at;
    set_alarm(0);
    const int64_t peak_bytes = memory_bytes("VmHWM:");
    if (peak_bytes > stopwatch.peak_bytes) stopwatch.peak_bytes = peak_bytes;
}

int64_t systems_of(const family *f) { return f->nshifts * (f->request == PAIRED ? 1 : f->nrhs); }

const double *rhs_of(const family *f, int64_t system) {
    const int64_t source = f->request == PAIRED ? system % f->nrhs : system / f->nshifts;
    return f->b + source * f->shape.n * f->shape.vector_width;
}

double *solution_of(const family *f, int64_t system) {
    return f->x + system * f->shape.n * f->shape.vector_width;
}

static inline double complex scalar_at(const double *values, int64_t width, int64_t i) {
    return width == 1 ? values[i] : CMPLX(values[2 * i], values[2 * i + 1]);
}

void multiply(const family *f, int64_t width, const double *x, double *y) {
    const int64_t matrix_width = f->shape.matrix_width;
#pragma omp parallel for
    for (int64_t i = 0; i < f->shape.n; i++) {
        double complex sum = 0;
        for (int32_t k = f->row_start[i]; k < f->row_start[i + 1]; k++)
            sum += scalar_at(f->values, matrix_width, k) * scalar_at(x, width, f->column[k]);
        y[width * i] = creal(sum);
        if (width == 2) y[2 * i + 1] = cimag(sum);
    }
}

/* Item i of M x. */
static double complex weighted(const family *f, const double *x, int64_t i) {
    const int64_t width = f->shape.vector_width;
    if (!f->shape.mass_entries) return scalar_at(x, width, i);
    double complex sum = 0;
    for (int32_t k = f->mass_row_start[i]; k < f->mass_row_start[i + 1]; k++)
        sum += scalar_at(f->mass_values, f->shape.matrix_width, k) * scalar_at(x, width, f->mass_column[k]);
    return sum;
}

static double squared(double complex z) { return creal(z * conj(z)); }

/* The largest true relative residual of the family; infinite if any is not a number. */
static double worst_residual(const family *f, double *product) {
    const int64_t width = f->shape.vector_width;
    double worst = 0;
    for (int64_t s = 0; s < systems_of(f); s++) {
        const double *x = solution_of(f, s), *b = rhs_of(f, s);
        const double complex shift = scalar_at(f->shifts, width, s % f->nshifts);
        multiply(f, width, x, product);
        double residual = 0, norm = 0;
        for (int64_t i = 0; i < f->shape.n; i++) {
            const double complex b_i = scalar_at(b, width, i);
            residual += squared(b_i - scalar_at(product, width, i) - shift * weighted(f, x, i));
            norm += squared(b_i);
        }
        worst = isnan(residual) ? INFINITY : fmax(worst, sqrt(residual / norm));
    }
    return worst;
}

static void read_into(FILE *file, void *items, size_t count, size_t size) {
    if (fread(items, size, count, file) != count) fail("the workload file ends early");
}

static void *read_array(FILE *file, size_t count, size_t size) {
    void *items = allocate(count, size);
    read_into(file, items, count, size);
    return items;
}

static workload read_header(FILE *file) {
    char magic[8];
    workload shape;
    rewind(file);
    read_into(file, magic, sizeof magic, 1);
    if (memcmp(magic, "UKBENCH2", sizeof magic)) fail("this is not a workload file");
    read_into(file, &shape, 1, sizeof shape);
    return shape;
}

/* Sum m weighs each shift by power m + 1 of its offset from their centre, as a contour's moments do. */
static double *moment_weights(const family *f) {
    const int64_t s = f->nshifts, width = f->shape.vector_width;
    double *weights = allocate(s * f->nsums, width * sizeof *weights), centre = 0, radius = 0;
    for (int64_t i = 0; i < s; i++) centre += f->shifts[width * i] / s;
    for (int64_t i = 0; i < s; i++) radius = fmax(radius, cabs(centre - scalar_at(f->shifts, width, i)));
    for (int64_t i = 0; i < s; i++) {
        double complex weight = 0.5 / s;
        for (int64_t m = 0; m < f->nsums; m++) {
            weight *= (centre - scalar_at(f->shifts, width, i)) / radius;
            memcpy(weights + width * (i + s * m), &weight, width * sizeof *weights);
        }
    }
    return weights;
}

static void set_request(family *f, const char *request) {
    if (!*request) f->request = PAIRED;
    else if (!strcmp(request, "first")) f->request = PAIRED, f->nshifts = f->nrhs = 1;
    else if (!strcmp(request, "sources")) f->request = SOURCES;
    else if (!strcmp(request, "each")) f->request = EACH_SOURCE;
    else if (!strcmp(request, "projections")) f->request = PROJECTIONS;
    else if (sscanf(request, "sums=%" SCNd64, &f->nsums) == 1 && f->nsums > 0) f->request = SUMS;
    else fail("unknown request `%s`", request);
    if (f->request == SUMS) f->weights = moment_weights(f);
}

static int64_t result_length(const family *f) {
    if (f->request == PROJECTIONS) return f->nrhs * systems_of(f);
    return f->shape.n * (f->request == SUMS ? f->nsums * f->nrhs : systems_of(f));
}

static family read_family(FILE *file, workload shape, const char *request) {
    int64_t sizes[3];
    read_into(file, sizes, 3, sizeof *sizes);
    family f = {.shape = shape, .entries = sizes[0], .nshifts = sizes[1], .nrhs = sizes[2]};
    const size_t scalar = shape.vector_width * sizeof(double);
    f.row_start = read_array(file, shape.n + 1, sizeof(int32_t));
    f.column = read_array(file, f.entries, sizeof(int32_t));
    f.values = read_array(file, f.entries, shape.matrix_width * sizeof(double));
    f.shifts = read_array(file, f.nshifts, scalar);
    f.b = read_array(file, shape.n * f.nrhs, scalar);
    if (shape.mass_entries) {
        f.mass_row_start = read_array(file, shape.n + 1, sizeof(int32_t));
        f.mass_column = read_array(file, shape.mass_entries, sizeof(int32_t));
        f.mass_values = read_array(file, shape.mass_entries, shape.matrix_width * sizeof(double));
    }
    set_request(&f, request);
    f.x = allocate(result_length(&f), scalar);
    return f;
}

static void free_family(family *f) {
    void *arrays[] = {f->row_start, f->column, f->values, f->shifts, f->b, f->x, f->weights,
                      f->mass_row_start, f->mass_column, f->mass_values};
    for (size_t i = 0; i < sizeof arrays / sizeof *arrays; i++) free(arrays[i]);
}

static void run_once(FILE *file, double rtol, double time_limit, const char *setting, const char *request) {
    const workload shape = read_header(file);
    double *product = allocate(shape.n, shape.vector_width * sizeof(double));
    counts total = {0};
    double residual = 0;
    stopwatch = (meter){.deadline = time_limit};
    solver_begin(&shape, rtol, setting);
    for (int64_t l = 0; l < shape.families; l++) {
        family f = read_family(file, shape, request);
        solver_solve(&f, &total);
        const int has_x = f.request != SUMS && f.request != PROJECTIONS;
        residual = fmax(residual, has_x ? worst_residual(&f, product) : implied_residual(&f));
        free_family(&f);
    }
    solver_end();
    free(product);
    printf("{\"seconds\": %.9g, \"matvecs\": %" PRId64 ", \"residual\": %.9g, \"peak_bytes\": %" PRId64
           ", \"solver_bytes\": %" PRId64 ", \"workspace_bytes\": %" PRId64 ", \"last_matvecs\": %" PRId64 "}\n",
           stopwatch.elapsed, total.matvecs, fmin(residual, 1e300), stopwatch.peak_bytes,
           stopwatch.peak_bytes - stopwatch.initial_bytes, total.workspace_bytes, total.last_matvecs);
}

int main(int argc, char **argv) {
    if (argc != 6 && argc != 7) fail("usage: %s FILE REPEATS RTOL TIME_LIMIT SETTING [REQUEST]", argv[0]);
    FILE *file = fopen(argv[1], "rb");
    if (!file) fail("cannot open %s", argv[1]);
    for (int repeats = atoi(argv[2]); repeats > 0; repeats--)
        run_once(file, atof(argv[3]), atof(argv[4]), argv[5], argc == 7 ? argv[6] : "");
    fclose(file);
    return EXIT_SUCCESS;
}
