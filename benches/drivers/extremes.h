/* The true bounds on a spectrum, found without the library. */
#ifndef BENCH_EXTREMES_H
#define BENCH_EXTREMES_H

#include "recurrences.h"

typedef struct {
    double low, high;
} interval;

/* The least and the greatest eigenvalue of a positive definite operator, by the Lanczos process from b. */
interval extreme_eigenvalues(host a, const double *b);

#endif
