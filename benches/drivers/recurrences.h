/* The short recurrences that a matrix-free host has.
 * All shifts and coefficients are real, so a complex vector is handled as a real one of twice the length. */
#ifndef BENCH_RECURRENCES_H
#define BENCH_RECURRENCES_H

#include <stdint.h>

enum { MOST_SHIFTS = 40 };

typedef struct {
    int64_t length; /* the real numbers in a vector */
    void (*multiply)(const double *x, double *y);
    void (*reduce)(void); /* stands for a sum over the ranks, and may be NULL */
} host;

/* Multi-shift CG (Jegerlehner, 1996) for ascending shifts, in `count + 2` vectors of work. Its loops are fused, it
 * drops the shifts that have converged, and it makes no final check. */
void solve_by_cg(host a, const double *shifts, int count, double rtol, const double *b, double *x, double *work);

/* BiCGStab (van der Vorst, 1992) with fused loops, in four vectors of work. It makes no final check. */
void solve_by_bicgstab(host a, double shift, double rtol, const double *restrict b, double *restrict x, double *work);

#endif
