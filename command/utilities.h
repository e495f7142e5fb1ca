/* Small functions that several parts of the command use. */
#ifndef UTILITIES_H
#define UTILITIES_H

#include <stddef.h>
#include <ukrylov.h>

/* Prints the library's message and exits, unless the status is UKRYLOV_OK. */
void check(ukrylov_status status);

/* Allocates zeroed memory for `count` items, or exits. */
void *allocate(int64_t count, size_t size);

/* The wall-clock time in seconds. */
double seconds(void);

/* The larger of two numbers. Unlike fmax, it returns NaN if either is NaN. */
double max_or_nan(double a, double b);

#endif
