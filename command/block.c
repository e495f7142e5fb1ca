#include "block.h"

#include "messages.h"
#include "utilities.h"

int64_t checked_product(int64_t a, int64_t b) {
    if (b > 0 && a > INT64_MAX / b) fail("a block", "too large");
    return a * b;
}

Block new_block(ukrylov_scalar scalar, int64_t rows, int64_t cols) {
    const int parts = scalar == UKRYLOV_DOUBLE_COMPLEX ? 2 : 1;
    return (Block){rows, cols, parts, allocate(checked_product(rows, cols), parts * sizeof(double))};
}

double complex entry(Block block, int64_t i, int64_t j) {
    const double *at = block.values + (i + j * block.rows) * block.parts;
    return block.parts == 2 ? at[0] + at[1] * I : at[0];
}

Block read_block(const char *path, ukrylov_scalar scalar, int64_t n) {
    int64_t cols;
    check(ukrylov_block_info(path, NULL, NULL, &cols));
    Block block = new_block(scalar, n, cols);
    check(ukrylov_block_read(path, scalar, n, cols, block.values, n));
    return block;
}
