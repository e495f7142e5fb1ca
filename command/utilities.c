#include "utilities.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

void check(ukrylov_status status) {
    if (status == UKRYLOV_OK) return;
    fprintf(stderr, "%s: %s\n", ukrylov_status_name(status), ukrylov_last_error());
    exit(EXIT_FAILURE);
}

void *allocate(int64_t count, size_t size) {
    void *memory = calloc(count > 0 ? (size_t)count : 1, size);
    if (memory) return memory;
    fprintf(stderr, "cannot allocate %lld items of %zu bytes\n", (long long)count, size);
    exit(EXIT_FAILURE);
}

double seconds(void) {
    struct timespec now;
    timespec_get(&now, TIME_UTC);
    return (double)now.tv_sec + 1e-9 * (double)now.tv_nsec;
}

double max_or_nan(double a, double b) { return isnan(a) || a > b ? a : b; }
