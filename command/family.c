#include "family.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>

#include "messages.h"
#include "utilities.h"

/* A file is opened for its header and again for its entries, and a pipe would be empty the second time. */
static void check_not_pipe(const char *path) {
    FILE *file = fopen(path, "rb");
    if (!file) return; /* the library will report why */
    if (fseek(file, 0, SEEK_SET))
        fail(path, "it is a pipe, and the command reads each file more than once; save it to a file first");
    fclose(file);
}

ukrylov_scalar check_headers(const Request *request, int64_t *n) {
    /* A damped sweep is complex even at 0 Hz, so that the output type does not depend on the frequencies. */
    bool is_complex = request->frequencies.count > 0 && request->files[DAMPING].count > 0;
    for (int64_t s = 0; s < request->shifts.count; s++) is_complex |= cimag(request->shifts.values[s]) != 0;
    for (int kind = 0; kind < KINDS; kind++)
        for (int f = 0; f < request->files[kind].count; f++) {
            const char *path = request->files[kind].paths[f];
            ukrylov_scalar scalar;
            int64_t rows, cols;
            check_not_pipe(path);
            check(ukrylov_block_info(path, &scalar, &rows, &cols));
            is_complex |= scalar == UKRYLOV_DOUBLE_COMPLEX;
            if (kind == MATRICES && f == 0) *n = rows;
            if ((kind == MATRICES || kind == MASS || kind == DAMPING) && rows != cols)
                fail(path, "the matrix is not square");
            if (rows != *n) fail(path, "its number of rows is not that of the first matrix");
            if (kind == RHS && request->shifts.count > 0 && cols != 1 && cols != request->shifts.count)
                fail(path, "it needs one column, or one for each shift or frequency; --sources takes any number");
        }
    return is_complex ? UKRYLOV_DOUBLE_COMPLEX : UKRYLOV_DOUBLE;
}

/* Entry `index` of a reproducible random sequence in [-0.5, 0.5), computed by SplitMix64. */
static double random_entry(uint64_t seed, uint64_t index) {
    uint64_t z = seed + (index + 1) * 0x9e3779b97f4a7c15u;
    z = (z ^ (z >> 30)) * 0xbf58476d1ce4e5b9u;
    z = (z ^ (z >> 27)) * 0x94d049bb133111ebu;
    return (double)((z ^ (z >> 31)) >> 11) * 0x1p-53 - 0.5;
}

Family read_family(const Request *request, int matrix, ukrylov_scalar scalar, int64_t n) {
    const char *mass = path_for(request, MASS, matrix), *damping = path_for(request, DAMPING, matrix);
    const char *rhs = path_for(request, RHS, matrix), *sources = path_for(request, SOURCES, matrix);
    const char *left = path_for(request, LEFT, matrix);
    Family f = {.scalar = scalar, .all_pairs = sources || request->shifts.count == 0};
    f.shifts = request->shifts.count > 0 ? request->shifts.count : 1;
    check(ukrylov_matrix_read(path_for(request, MATRICES, matrix), &f.a));
    if (mass) check(ukrylov_matrix_read(mass, &f.mass));
    if (damping) check(ukrylov_matrix_read(damping, &f.damping));
    if (left) f.left = read_block(left, scalar, n);
    if (rhs || sources) {
        f.b = read_block(rhs ? rhs : sources, scalar, n);
    } else {
        f.b = new_block(scalar, n, f.shifts);
        for (int64_t i = 0; i < n * f.b.cols; i++) f.b.values[i * f.b.parts] = random_entry(matrix + 1, i);
    }
    f.systems = checked_product(f.shifts, f.all_pairs ? f.b.cols : 1);
    return f;
}

void free_family(Family *f) {
    ukrylov_matrix_destroy(f->a);
    ukrylov_matrix_destroy(f->mass);
    ukrylov_matrix_destroy(f->damping);
    free(f->b.values);
    free(f->left.values);
}

double complex shift_of_system(const Request *request, const Family *f, int64_t system) {
    return request->shifts.count > 0 ? request->shifts.values[system % f->shifts] : 0;
}

double worst_residual(const Request *request, const Family *f, Block x) {
    const int64_t n = x.rows;
    Block ax = new_block(f->scalar, n, 1), mx = new_block(f->scalar, n, 1), dx = new_block(f->scalar, n, 1);
    double worst = 0;
    for (int64_t s = 0; s < f->systems; s++) {
        const double complex shift = shift_of_system(request, f, s);
        const int64_t source = f->all_pairs ? s / f->shifts : s % f->b.cols;
        const double *column = x.values + s * n * x.parts;
        check(ukrylov_matrix_apply(f->a, f->scalar, 1, column, n, ax.values, n));
        if (f->mass) check(ukrylov_matrix_apply(f->mass, f->scalar, 1, column, n, mx.values, n));
        if (f->damping) check(ukrylov_matrix_apply(f->damping, f->scalar, 1, column, n, dx.values, n));
        double residual = 0, norm = 0;
        for (int64_t i = 0; i < n; i++) {
            const double complex wanted = entry(f->b, i, source), weighted = f->mass ? entry(mx, i, 0) : entry(x, i, s);
            const double complex coefficient = f->damping ? entry(dx, i, 0) + shift * weighted : weighted;
            residual = hypot(residual, cabs(wanted - entry(ax, i, 0) - shift * coefficient));
            norm = hypot(norm, cabs(wanted));
        }
        worst = max_or_nan(worst, norm > 0 ? residual / norm : residual);
    }
    free(ax.values);
    free(mx.values);
    free(dx.values);
    return worst;
}
