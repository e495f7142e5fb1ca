/* Dense blocks of either scalar type. */
#ifndef BLOCK_H
#define BLOCK_H

#include <complex.h>
#include <ukrylov.h>

/* A column-major block of doubles, `parts` of them per entry. */
typedef struct {
    int64_t rows, cols;
    int parts;
    double *values;
} Block;

/* Returns the product of two sizes, or exits if it overflows. */
int64_t checked_product(int64_t a, int64_t b);

/* Allocates a block of zeros. */
Block new_block(ukrylov_scalar scalar, int64_t rows, int64_t cols);

Block read_block(const char *path, ukrylov_scalar scalar, int64_t n);

double complex entry(Block block, int64_t i, int64_t j);

#endif
