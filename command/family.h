/* The systems that belong to one matrix of the sequence. */
#ifndef FAMILY_H
#define FAMILY_H

#include "block.h"
#include "request.h"

typedef struct {
    ukrylov_scalar scalar;
    ukrylov_matrix *a, *mass, *damping;
    Block b, left; /* left is empty unless --project is given */
    bool all_pairs;  /* whether every column of b is solved with every shift */
    int64_t shifts, systems;
} Family;

/* Checks every file's header, so that a mistake is reported before any solve. Returns the scalar type and sets n. */
ukrylov_scalar check_headers(const Request *request, int64_t *n);

Family read_family(const Request *request, int matrix, ukrylov_scalar scalar, int64_t n);

void free_family(Family *f);

double complex shift_of_system(const Request *request, const Family *f, int64_t system);

/* The largest relative residual of the solutions x, recomputed from the matrices. */
double worst_residual(const Request *request, const Family *f, Block x);

#endif
