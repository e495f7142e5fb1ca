#include "recurrences.h"

#include "matrix_free.h"

void solve_by_cg(host a, const double *shifts, int count, double rtol, const double *b, double *x, double *work) {
    const int64_t m = a.length;
    double *restrict r = work, *restrict image = work + m, *directions = work + 2 * m;
    /* The residual of each shift is r divided by the seed's residual polynomial at that shift. */
    double value[MOST_SHIFTS], earlier[MOST_SHIFTS], square = inner_product(m, b, b), carry = 0;
    const double seed = shifts[0], target = rtol * rtol * square;
    memcpy(r, b, m * sizeof *b), memset(x, 0, count * m * sizeof *x);
    for (int s = 0; s < count; s++) memcpy(directions + s * m, b, m * sizeof *b), value[s] = earlier[s] = 1;
    while (count > 0) {
        const double *restrict p = directions;
        double curvature = 0, next = 0;
        a.multiply(p, image);
#pragma omp simd reduction(+ : curvature) simdlen(16)
        for (int64_t i = 0; i < m; i++) curvature += p[i] * (image[i] + seed * p[i]);
        if (a.reduce) a.reduce();
        const double alpha = square / curvature;
#pragma omp simd reduction(+ : next) simdlen(16)
        for (int64_t i = 0; i < m; i++) r[i] -= alpha * (image[i] + seed * p[i]), next += r[i] * r[i];
        if (a.reduce) a.reduce();
        for (int s = 0; s < count; s++) {
            const double later = value[s] + alpha * ((shifts[s] - seed) * value[s] + carry * (value[s] - earlier[s]));
            const double shrink = value[s] / later, step = alpha * shrink, keep = next / square * shrink * shrink;
            double *restrict solution = x + s * m, *restrict direction = directions + s * m, weight = 1 / later;
            for (int64_t i = 0; i < m; i++)
                solution[i] += step * direction[i], direction[i] = weight * r[i] + keep * direction[i];
            earlier[s] = value[s], value[s] = later;
        }
        carry = next / square / alpha, square = next;
        while (count > 0 && square <= target * value[count - 1] * value[count - 1]) count--;
    }
}

void solve_by_bicgstab(host a, double shift, double rtol, const double *restrict b, double *restrict x, double *work) {
    const int64_t m = a.length;
    double *restrict r = work, *restrict p = work + m, *restrict v = work + 2 * m, *restrict t = work + 3 * m;
    double rho = inner_product(m, b, b), square = rho;
    const double target = rtol * rtol * rho;
    memcpy(r, b, m * sizeof *b), memcpy(p, b, m * sizeof *b), memset(x, 0, m * sizeof *x);
    while (square > target) {
        double bv = 0, ts = 0, tt = 0, next = 0;
        a.multiply(p, v);
#pragma omp simd reduction(+ : bv) simdlen(16)
        for (int64_t i = 0; i < m; i++) v[i] += shift * p[i], bv += b[i] * v[i];
        if (a.reduce) a.reduce();
        const double alpha = rho / bv;
        for (int64_t i = 0; i < m; i++) r[i] -= alpha * v[i];
        a.multiply(r, t);
#pragma omp simd reduction(+ : ts, tt) simdlen(16)
        for (int64_t i = 0; i < m; i++) t[i] += shift * r[i], ts += t[i] * r[i], tt += t[i] * t[i];
        if (a.reduce) a.reduce();
        const double omega = ts / tt;
        square = 0;
#pragma omp simd reduction(+ : next, square) simdlen(16)
        for (int64_t i = 0; i < m; i++) {
            x[i] += alpha * p[i] + omega * r[i], r[i] -= omega * t[i];
            next += b[i] * r[i], square += r[i] * r[i];
        }
        if (a.reduce) a.reduce();
        const double beta = next / rho * alpha / omega;
        for (int64_t i = 0; i < m; i++) p[i] = r[i] + beta * (p[i] - omega * v[i]);
        rho = next;
    }
}
