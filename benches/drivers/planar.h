/* Light operators on a square grid, in both precisions. A process uses one of them. */
#ifndef BENCH_PLANAR_H
#define BENCH_PLANAR_H

#include <stdint.h>

/* The normal operator of massless staggered fermions, that of a Gaussian blur, or convection with diffusion and decay. */
typedef enum { LATTICE, IMAGE, FLOW } planar_kind;

/* Chooses the operator, and returns the number of reals in a vector. */
int64_t planar_begin(planar_kind kind, int64_t side);

/* Changes the operator to what it is in this call of a sequence. */
void planar_move(int call);

/* Fills b with this call's source. `spare` has room for a vector. */
void planar_source(int call, double *b, double *spare);

void planar_apply_double(const double *x, double *y);
void planar_apply_float(const float *x, float *y);

#endif
