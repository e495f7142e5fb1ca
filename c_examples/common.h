/* Small helpers that the examples share. */
#ifndef COMMON_H
#define COMMON_H

#include <complex.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>
#include <ukrylov.h>

/* Ends the program unless the call succeeded. */
static inline void check(ukrylov_status status) {
    if (status == UKRYLOV_OK) return;
    fprintf(stderr, "%s: %s\n", ukrylov_status_name(status), ukrylov_last_error());
    exit(EXIT_FAILURE);
}

/* Returns zeroed memory, and ends the program if there is none. */
static inline void *allocate(int64_t count, size_t size) {
    void *memory = calloc(count > 0 ? (size_t)count : 1, size);
    if (memory) return memory;
    fprintf(stderr, "cannot allocate %lld items of %zu bytes\n", (long long)count, size);
    exit(EXIT_FAILURE);
}

static inline long long count_of(const ukrylov_solver *solver, ukrylov_counter counter) {
    int64_t count = 0;
    check(ukrylov_get_count(solver, counter, &count));
    return count;
}

static inline double seconds(void) {
    struct timespec now;
    timespec_get(&now, TIME_UTC);
    return (double)now.tv_sec + 1e-9 * (double)now.tv_nsec;
}

/* Returns item `index` of a fixed random sequence in [-0.5, 0.5), computed by SplitMix64. */
static inline double noise(uint64_t seed, uint64_t index) {
    uint64_t z = seed + (index + 1) * 0x9e3779b97f4a7c15u;
    z = (z ^ (z >> 30)) * 0xbf58476d1ce4e5b9u;
    z = (z ^ (z >> 27)) * 0x94d049bb133111ebu;
    return (double)((z ^ (z >> 31)) >> 11) * 0x1p-53 - 0.5;
}

static inline double squared(double complex z) { return creal(z) * creal(z) + cimag(z) * cimag(z); }

/* The larger of two residuals. Unlike fmax, it does not hide a NaN. */
static inline double worse(double a, double b) { return isnan(a) || a > b ? a : b; }

#endif
