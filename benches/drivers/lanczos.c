/* Multi-shift CG in its Lanczos form, for a Hermitian A. It solves one source after another.
 *
 * The recurrence  beta_{k+1} v_{k+1} = A v_k - alpha_k v_k - beta_k v_{k-1}  serves every shift, through
 * the LDL^T factors of T + shift I:
 *
 *     d_k = alpha_k + shift - beta_k^2 / d_{k-1}       p_k = v_k - (beta_k / d_{k-1}) p_{k-1}
 *     x_k = x_{k-1} + (zeta_k / d_k) p_k               zeta_{k+1} = -beta_{k+1} zeta_k / d_k
 *
 * and |zeta_{k+1}| is the residual norm. A solved shift is no longer updated.
 * Real A and b with complex shifts keep the recurrence real, and p and x as real and imaginary planes.
 *
 * For projections, p and x are replaced by the numbers b^H p and b^H x, since b^H v_k is 0 after the first step.
 * Only three vectors are then stored, and A is the plain loop that ukrylov gets as a callback.
 */
#include "harness.h"

#include <complex.h>
#include <math.h>
#include <stdbool.h>
#include <stdlib.h>
#include <string.h>

typedef struct {
    double complex shift, pivot, zeta;
    double *p, *x;
    double complex projected_p, projected_x;
    bool solved;
} shifted_system;

static double tolerance;

static void multiply_real(const family *f, const double *restrict x, double *restrict y) {
    for (int64_t i = 0; i < f->shape.n; i++) {
        double sum = 0;
        for (int32_t k = f->row_start[i]; k < f->row_start[i + 1]; k++) sum += f->values[k] * x[f->column[k]];
        y[i] = sum;
    }
}

/* Summing the four real products apart, over two entries at a time, hides the latency of the additions. */
static void multiply_complex(const family *f, const double *restrict x, double *restrict y) {
    typedef double pair __attribute__((vector_size(16), aligned(8), may_alias));
    const pair *z = (const pair *)x;
    for (int64_t i = 0; i < f->shape.n; i++) {
        pair re[2] = {0}, im[2] = {0};
        int64_t k = f->row_start[i];
        const int64_t end = f->row_start[i + 1];
        for (; k + 1 < end; k += 2)
            for (int j = 0; j < 2; j++) {
                re[j] += f->values[2 * (k + j)] * z[f->column[k + j]];
                im[j] += f->values[2 * (k + j) + 1] * z[f->column[k + j]];
            }
        if (k < end) {
            re[0] += f->values[2 * k] * z[f->column[k]];
            im[0] += f->values[2 * k + 1] * z[f->column[k]];
        }
        const pair by_re = re[0] + re[1], by_im = im[0] + im[1];
        y[2 * i] = by_re[0] - by_im[1];
        y[2 * i + 1] = by_re[1] + by_im[0];
    }
}

/* w -= factor u, and then the inner product of w and v, which may be w itself. */
static double subtract_and_dot(int64_t length, double *w, double factor, const double *u, const double *v) {
    double sum = 0;
#pragma omp simd reduction(+ : sum)
    for (int64_t i = 0; i < length; i++) {
        w[i] -= factor * u[i];
        sum += w[i] * v[i];
    }
    return sum;
}

static void update(int64_t length, const double *restrict v, double ratio, double step, double *restrict p,
                   double *restrict x) {
    for (int64_t i = 0; i < length; i++) {
        p[i] = v[i] - ratio * p[i];
        x[i] += step * p[i];
    }
}

static void update_planes(int64_t n, const double *restrict v, double complex ratio, double complex step,
                          double *restrict p, double *restrict x) {
#pragma omp simd
    for (int64_t i = 0; i < n; i++) {
        const double re = v[i] - creal(ratio) * p[i] + cimag(ratio) * p[n + i];
        const double im = -creal(ratio) * p[n + i] - cimag(ratio) * p[i];
        p[i] = re;
        p[n + i] = im;
        x[i] += creal(step) * re - cimag(step) * im;
        x[n + i] += creal(step) * im + cimag(step) * re;
    }
}

static bool is_real(const double *values, int64_t width, int64_t count) {
    for (int64_t i = 0; width == 2 && i < count; i++)
        if (values[2 * i + 1] != 0) return false;
    return true;
}

/* Runs the recurrence from v = b until every system is solved, and returns the number of steps. */
static int64_t iterate(const family *f, bool planes, double *v, double *previous, double *w,
                       shifted_system *systems) {
    const int64_t length = f->shape.n * f->shape.matrix_width;
    const double norm = sqrt(subtract_and_dot(length, v, 0, previous, v));
    for (int64_t s = 0; s < f->nshifts; s++) systems[s].zeta = norm;
    int64_t steps = 0;
    double beta = norm;
    for (int64_t unsolved = f->nshifts; unsolved > 0; steps++) {
        const double scale = 1 / beta;
        for (int64_t i = 0; i < length; i++) v[i] *= scale;
        if (f->request == PROJECTIONS) multiply_plain(f, v, w);
        else (f->shape.matrix_width == 1 ? multiply_real : multiply_complex)(f, v, w);
        const double alpha = subtract_and_dot(length, w, beta, previous, v);
        const double next_beta = sqrt(subtract_and_dot(length, w, alpha, v, w));
        for (shifted_system *s = systems; s < systems + f->nshifts; s++) {
            if (s->solved) continue;
            const double complex ratio = steps ? beta / s->pivot : 0;
            s->pivot = alpha + s->shift - beta * ratio;
            const double complex step = s->zeta / s->pivot;
            if (f->request == PROJECTIONS) {
                s->projected_p = steps ? -ratio * s->projected_p : norm;
                s->projected_x += step * s->projected_p;
            } else if (planes)
                update_planes(length, v, ratio, step, s->p, s->x);
            else
                update(length, v, creal(ratio), creal(step), s->p, s->x);
            s->zeta = -next_beta * step;
            const double squared = creal(s->zeta * conj(s->zeta));
            s->solved = !(squared > tolerance * norm * tolerance * norm); /* a breakdown ends it too */
            unsolved -= s->solved;
        }
        double *spare = previous;
        previous = v, v = w, w = spare;
        beta = next_beta;
    }
    return steps;
}

void solver_begin(const workload *shape, double rtol, const char *setting) {
    (void)setting;
    if (!shape->hermitian) fail("Lanczos needs a Hermitian matrix");
    tolerance = rtol;
}

static void solve_source(const family *f, int64_t source, counts *total) {
    const int64_t n = f->shape.n, width = f->shape.vector_width, length = n * f->shape.matrix_width;
    const bool planes = f->shape.matrix_width < width, projects = f->request == PROJECTIONS;
    const double *b = rhs_of(f, source * f->nshifts);
    if (planes ? !is_real(b, width, n) : !is_real(f->shifts, width, f->nshifts))
        fail("complex shifts need a real matrix and right-hand side");

    clock_resume();
    double *v = allocate(3 * length, sizeof *v);
    double *directions = projects ? NULL : allocate(f->nshifts * n * width, sizeof *directions);
    shifted_system *systems = allocate(f->nshifts, sizeof *systems);
    for (int64_t i = 0; i < length; i++) v[i] = b[planes ? 2 * i : i];
    for (int64_t s = 0; s < f->nshifts; s++) {
        systems[s].shift = CMPLX(f->shifts[width * s], planes ? f->shifts[2 * s + 1] : 0);
        if (projects) continue;
        systems[s].p = directions + s * n * width;
        systems[s].x = solution_of(f, source * f->nshifts + s);
    }
    total->matvecs += iterate(f, planes, v, v + length, v + 2 * length, systems);
    for (int64_t s = 0; projects && s < f->nshifts; s++)
        memcpy(f->x + width * s, &systems[s].projected_x, width * sizeof *f->x);
    for (int64_t s = 0; planes && !projects && s < f->nshifts; s++) {
        double *x = systems[s].x;
        for (int64_t i = 0; i < 2 * n; i++) v[i] = x[i];
        for (int64_t i = 0; i < n; i++) x[2 * i] = v[i], x[2 * i + 1] = v[n + i];
    }
    free(systems);
    free(directions);
    free(v);
    clock_pause();
}

void solver_solve(const family *f, counts *total) {
    if (f->request == SUMS) fail("this driver forms no sums");
    if (f->nrhs != 1 && (f->request == PAIRED || f->request == PROJECTIONS))
        fail("this request needs a single right-hand side");
    for (int64_t source = 0; source < f->nrhs; source++) solve_source(f, source, total);
}

void solver_end(void) {}
