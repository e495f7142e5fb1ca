#include "extremes.h"

#include "matrix_free.h"

enum { MOST_STEPS = 20000, STEPS_PER_LOOK = 100 };
/* The process ends once neither Ritz value has changed by this fraction between two checks. */
static const double settled = 1e-4;

/* Eigenvalue number `index` of a positive definite tridiagonal matrix, by bisection on Sturm's count. */
static double ritz_value(int order, const double *diagonal, const double *below, int index) {
    double low = 0, high = 0;
    for (int k = 0; k < order; k++) high += diagonal[k];
    while (high - low > 1e-10 * high) {
        const double middle = (low + high) / 2;
        double pivot = 1;
        int smaller = 0;
        for (int k = 0; k < order; k++) smaller += (pivot = diagonal[k] - middle - below[k] * below[k] / pivot) < 0;
        if (smaller > index) high = middle;
        else low = middle;
    }
    return high;
}

interval extreme_eigenvalues(host a, const double *b) {
    static double diagonal[MOST_STEPS], below[MOST_STEPS + 1];
    const int64_t m = a.length;
    double *v = allocate(3 * m * sizeof *v), *earlier = v + m, *next = v + 2 * m, norm = sqrt(inner_product(m, b, b));
    interval found = {0, 0};
    memcpy(next, b, m * sizeof *b);
    for (int k = 0; k < MOST_STEPS; k++) {
        for (int64_t i = 0; i < m; i++) earlier[i] = v[i], v[i] = next[i] / norm;
        a.multiply(v, next);
        diagonal[k] = inner_product(m, v, next);
        for (int64_t i = 0; i < m; i++) next[i] -= diagonal[k] * v[i] + below[k] * earlier[i];
        below[k + 1] = norm = sqrt(inner_product(m, next, next));
        if ((k + 1) % STEPS_PER_LOOK) continue;
        const interval before = found;
        found = (interval){ritz_value(k + 1, diagonal, below, 0), ritz_value(k + 1, diagonal, below, k)};
        if (fabs(before.low / found.low - 1) < settled && fabs(before.high / found.high - 1) < settled) return free(v), found;
    }
    fputs("the extreme Ritz values have not settled\n", stderr), exit(1);
}
