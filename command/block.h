/* Dense blocks of either scalar type. */
#ifndef BLOCK_H
#define BLOCK_H

#include <complex.h>
#include <ukrylov.h>

/* A column-major block of doubles, `parts` of them to a number. */
typedef struct {
    int64_t rows, cols;
    int parts;
    double *values;
} Block;

/* The product of two sizes. It is refused if it overflows. */
int64_t product(int64_t a, int64_t b);

/* A block of zeros. */
Block new_block(ukrylov_scalar scalar, int64_t rows, int64_t cols);

Block read_block(const char *path, ukrylov_scalar scalar, int64_t n);

double complex item(Block block, int64_t i, int64_t j);

#endif
