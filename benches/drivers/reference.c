/* Checks sums and projections, for which there is no x whose residual could be computed.
 *
 * The reference is a Chebyshev series, not a Krylov method. With A = centre + radius X, the spectrum of X in [-1, 1],
 * z = -(centre + shift) / radius and t the root of t^2 - 2 z t + 1 inside the unit circle,
 *
 *     (A + shift)^-1 = (1 + 2 t T_1(X) + 2 t^2 T_2(X) + ...) / (radius (t - z)).
 *
 * It is applied to one linear combination of the sources, and compared with the same combination of the results.
 */
#include "harness.h"

#include <complex.h>
#include <math.h>
#include <stdlib.h>

static double share_of(const family *f, int64_t source) { return 1 + (double)source / f->nrhs; }

static double norm_of(const double complex *v, int64_t n) {
    double squares = 0;
    for (int64_t i = 0; i < n; i++) squares += creal(v[i] * conj(v[i]));
    return sqrt(squares);
}

static void gershgorin(const family *f, double *centre, double *radius) {
    double low = INFINITY, high = -INFINITY;
    for (int64_t i = 0; i < f->shape.n; i++) {
        double diagonal = 0, others = 0;
        for (int32_t k = f->row_start[i]; k < f->row_start[i + 1]; k++) {
            if (f->column[k] == i) diagonal += f->values[k];
            else others += fabs(f->values[k]);
        }
        low = fmin(low, diagonal - others), high = fmax(high, diagonal + others);
    }
    *centre = (high + low) / 2, *radius = (high - low) / 2;
}

/* A projection for each shift, or a column for each sum. */
static double complex *expand(const family *f) {
    const int64_t n = f->shape.n, s = f->nshifts;
    const double complex *shifts = (double complex *)f->shifts, *weights = (double complex *)f->weights;
    double complex *result = allocate(f->request == SUMS ? n * f->nsums : s, sizeof *result);
    double complex *t = allocate(2 * s, sizeof *t), *coefficient = t + s;
    double *b = allocate(4 * n, sizeof *b), *v = b + n, *previous = v + n, *image = previous + n;
    for (int64_t at = 0; at < n * f->nrhs; at++) {
        if (f->b[2 * at + 1] != 0) fail("the reference needs real sources");
        v[at % n] = b[at % n] += share_of(f, at / n) * f->b[2 * at];
    }
    double centre, radius, slowest = 0;
    gershgorin(f, &centre, &radius);
    for (int64_t i = 0; i < s; i++) {
        if (cimag(shifts[i]) == 0) fail("the reference needs shifts off the real axis");
        const double complex z = -(centre + shifts[i]) / radius;
        t[i] = z - csqrt(z - 1) * csqrt(z + 1);
        coefficient[i] = 1 / (radius * (t[i] - z));
        slowest = fmax(slowest, cabs(t[i]));
    }
    for (int64_t k = 0; pow(slowest, k) > 1e-12; k++) {
        if (f->request == PROJECTIONS) {
            double moment = 0;
            for (int64_t row = 0; row < n; row++) moment += b[row] * v[row];
            for (int64_t i = 0; i < s; i++) result[i] += coefficient[i] * moment;
        }
        for (int64_t m = 0; m < f->nsums; m++) {
            double complex factor = 0;
            for (int64_t i = 0; i < s; i++) factor += weights[i + s * m] * coefficient[i];
            for (int64_t row = 0; row < n; row++) result[row + n * m] += factor * v[row];
        }
        for (int64_t i = 0; i < s; i++) coefficient[i] *= k ? t[i] : 2 * t[i];
        multiply_plain(f, v, image);
        const double scale = (k ? 2 : 1) / radius;
        for (int64_t row = 0; row < n; row++) previous[row] = scale * (image[row] - centre * v[row]) - previous[row];
        double *next = previous;
        previous = v, v = next;
    }
    free(b);
    free(t);
    return result;
}

double implied_residual(const family *f) {
    if (f->shape.families != 1 || !f->shape.hermitian || f->shape.matrix_width != 1 || f->shape.vector_width != 2)
        fail("the reference needs one family, with a real symmetric matrix and complex shifts");
    if (f->request == PROJECTIONS && f->nrhs != 1) fail("the reference for projections needs one source");
    static double complex *reference; /* every repeat is of the same family */
    if (!reference) reference = expand(f);

    const int64_t n = f->shape.n, s = f->nshifts;
    const double complex *shifts = (double complex *)f->shifts, *weights = (double complex *)f->weights;
    const double complex *found = (double complex *)f->x;
    double sources = 0, worst = 0;
    for (int64_t j = 0; j < f->nrhs; j++) sources += share_of(f, j) * norm_of((double complex *)f->b + n * j, n);
    /* The norm of (A + shift)^-1 is at most 1 / |Im shift|. */
    for (int64_t i = 0; i < (f->request == PROJECTIONS ? s : 0); i++) {
        const double error = cabs(found[i] - reference[i]);
        worst = isnan(error) ? INFINITY : fmax(worst, error * fabs(cimag(shifts[i])) / (sources * sources));
    }
    for (int64_t m = 0; m < f->nsums; m++) {
        double gain = 0, squares = 0;
        for (int64_t i = 0; i < s; i++) gain += cabs(weights[i + s * m]) / fabs(cimag(shifts[i]));
        for (int64_t row = 0; row < n; row++) {
            double complex error = reference[row + n * m];
            for (int64_t j = 0; j < f->nrhs; j++) error -= share_of(f, j) * found[row + n * (m + f->nsums * j)];
            squares += creal(error * conj(error));
        }
        worst = isnan(squares) ? INFINITY : fmax(worst, sqrt(squares) / (gain * sources));
    }
    return worst;
}
