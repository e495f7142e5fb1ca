/* Small helpers that the matrix-free drivers share. */
#ifndef BENCH_MATRIX_FREE_H
#define BENCH_MATRIX_FREE_H

#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <ukrylov.h>

static inline void *allocate(size_t bytes) {
    void *memory = calloc(bytes, 1);
    if (!memory) exit(1);
    return memory;
}

static inline double now(void) {
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return time.tv_sec + 1e-9 * time.tv_nsec;
}

static inline void check(ukrylov_status status) {
    if (status != UKRYLOV_OK) fprintf(stderr, "%s\n", ukrylov_last_error()), exit(1);
}

static inline double inner_product(int64_t length, const double *x, const double *y) {
    double sum = 0;
#pragma omp simd reduction(+ : sum) simdlen(16)
    for (int64_t i = 0; i < length; i++) sum += x[i] * y[i];
    return sum;
}

#endif
