/* Jobs on matrix-free operators, solved by ukrylov or by the multi-shift CG or BiCGStab that such a host has.
 *
 *     stencils JOB SOLVER LATENCY OPTIONS
 *
 * JOB is `rhmc`, `rhmc-large`, `tikhonov` or `advection`. SOLVER is `peer`, `double`, or `single` for ukrylov with
 * the operator in both precisions. Each reduction waits for LATENCY seconds, as on a cluster. It prints a line of JSON.
 * All shifts and coefficients are real, so a complex vector is handled as a real one of twice the length. */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <ukrylov.h>

enum { MOST_SHIFTS = 30, BLUR_RADIUS = 5 };

typedef struct {
    const char *name;
    enum { LATTICE, IMAGE, FLOW } kind;
    int calls, shifts;
    int64_t side, length; /* the real numbers in a vector */
    double lowest, highest, rtol;
} job_setting;

static const job_setting JOBS[] = {
    {"rhmc", LATTICE, 4, 12, 128, 2 * 128 * 128, 4e-4, 20, 1e-8},
    {"rhmc-large", LATTICE, 1, 12, 512, 2 * 512 * 512, 4e-4, 20, 1e-8},
    {"tikhonov", IMAGE, 4, MOST_SHIFTS, 256, 256 * 256, 1e-5, 1, 1e-6},
    {"advection", FLOW, 40, 1, 256, 256 * 256, 0.2, 0.2, 1e-8},
};
static job_setting job;
static double latency;
static int64_t matvecs, reductions;

static void *allocate(size_t bytes) {
    void *memory = calloc(bytes, 1);
    if (!memory) exit(1);
    return memory;
}

static double now(void) {
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return time.tv_sec + 1e-9 * time.tv_nsec;
}

static int reduce(void *user, double *values, int64_t count) {
    (void)user, (void)values, (void)count;
    for (double end = latency > 0 ? now() + latency : 0; end > 0 && now() < end;) {}
    reductions++;
    return 0;
}

/* The fields of each precision: the cosines and sines of the links in x and in y, or the diagonal of the flow,
 * and room for one vector. */
static double *links_double, *between_double;
static float *links_float, *between_float;

/* hop: y = sign * D x for staggered fermions with U(1) links, where D is antihermitian. A vector holds all real parts
 * and then all imaginary parts, so that the compiler can vectorise along a row. The boundaries are open.
 * blur: y = B x for a Gaussian of width 2, along the rows or the columns of an image.
 * advect: the five-point stencil of convection, diffusion and decay, with fixed values in the first and the last row. */
#define OPERATORS(real)                                                                                            \
    static void hop_##real(real sign, const real *restrict x, real *restrict y) {                                  \
        const int64_t side = job.side, sites = side * side;                                                        \
        for (int64_t row = 0; row < sites; row += side) {                                                          \
            memset(y + row, 0, side * sizeof *y), memset(y + sites + row, 0, side * sizeof *y);                    \
            for (int axis = 0; axis < 2; axis++) {                                                                 \
                const real *restrict c = links_##real + 2 * axis * sites, *restrict s = c + sites;                 \
                const int64_t step = axis ? side : 1, end = row + side;                                            \
                for (int64_t i = row; i < (end < sites - step ? end : sites - step); i++) {                        \
                    y[i] += sign * (c[i] * x[i + step] - s[i] * x[sites + i + step]);                              \
                    y[sites + i] += sign * (c[i] * x[sites + i + step] + s[i] * x[i + step]);                      \
                }                                                                                                  \
                for (int64_t i = row > step ? row : step, j = i - step; i < end; i++, j++) {                       \
                    y[i] -= sign * (c[j] * x[j] + s[j] * x[sites + j]);                                            \
                    y[sites + i] -= sign * (c[j] * x[sites + j] - s[j] * x[j]);                                    \
                }                                                                                                  \
            }                                                                                                      \
        }                                                                                                          \
    }                                                                                                              \
    static void blur_##real(int64_t step, const real *restrict x, real *restrict y) {                              \
        static const real taps[BLUR_RADIUS + 1] = {0.2006, 0.1770, 0.1217, 0.0651, 0.0271, 0.0088};                \
        const int64_t margin = BLUR_RADIUS * step;                                                                 \
        for (int64_t i = margin; i < job.length - margin; i++) {                                                   \
            real sum = taps[0] * x[i];                                                                             \
            for (int k = 1; k <= BLUR_RADIUS; k++) sum += taps[k] * (x[i - k * step] + x[i + k * step]);           \
            y[i] = sum;                                                                                            \
        }                                                                                                          \
        for (int64_t edge = 0; edge < 2 * margin; edge++) {                                                        \
            const int64_t i = edge < margin ? edge : job.length - 1 - (edge - margin);                             \
            y[i] = 0;                                                                                              \
            for (int k = -BLUR_RADIUS; k <= BLUR_RADIUS; k++)                                                      \
                if (i + k * step >= 0 && i + k * step < job.length) y[i] += taps[abs(k)] * x[i + k * step];        \
        }                                                                                                          \
    }                                                                                                              \
    static void advect_##real(const real *restrict x, real *restrict y) {                                          \
        static const real upwind = 1.3, downwind = 0.7;                                                            \
        const int64_t side = job.side, last = job.length - 1;                                                      \
        const real *restrict decay = links_##real;                                                                 \
        for (int64_t i = side; i <= last - side; i++)                                                              \
            y[i] = decay[i] * x[i] - upwind * x[i - 1] - downwind * x[i + 1] - x[i - side] - x[i + side];          \
        for (int64_t i = 0; i < side; i++) y[i] = 4 * x[i], y[last - i] = 4 * x[last - i];                         \
    }                                                                                                              \
    static int apply_##real(void *user, int64_t n, int64_t ncols, const void *in, int64_t ldx, void *out,          \
                            int64_t ldy) {                                                                         \
        (void)user;                                                                                                \
        for (int64_t j = 0; j < ncols; j++, matvecs++) {                                                           \
            const real *x = (const real *)in + j * ldx * (job.length / n);                                         \
            real *y = (real *)out + j * ldy * (job.length / n), *between = between_##real;                         \
            if (job.kind == FLOW) {                                                                                \
                advect_##real(x, y);                                                                               \
            } else if (job.kind == LATTICE) {                                                                      \
                hop_##real(1, x, between), hop_##real(-1, between, y);                                             \
            } else {                                                                                               \
                blur_##real(1, x, between), blur_##real(job.side, between, y);                                     \
                blur_##real(job.side, y, between), blur_##real(1, between, y);                                     \
            }                                                                                                      \
        }                                                                                                          \
        return 0;                                                                                                  \
    }
OPERATORS(double)
OPERATORS(float)

static void multiply(const double *x, double *y) { apply_double(NULL, job.length, 1, x, 0, y, 0); }

/* Moves every link angle along its own momentum, by 3% of a radian per call. */
static void move_field(int call) {
    const int64_t sites = job.side * job.side;
    srand48(1);
    for (int64_t link = 0; link < 2 * sites; link++) {
        const int64_t axis = link / sites, site = link % sites, x = site % job.side;
        const double angle = 1.5 * (drand48() - 0.5) + 0.1 * call * (drand48() - 0.5);
        const double phase = axis ? (x % 2 ? -0.5 : 0.5) : x + 1 < job.side ? 0.5 : 0;
        links_double[2 * axis * sites + site] = phase * cos(angle);
        links_double[(2 * axis + 1) * sites + site] = phase * sin(angle);
    }
    for (int64_t i = 0; i < 4 * sites; i++) links_float[i] = (float)links_double[i];
}

/* Gives each point a new rate of decay. */
static void move_flow(int call) {
    srand48(-1 - call);
    for (int64_t i = 0; i < job.length; i++) links_float[i] = (float)(links_double[i] = 4 + 0.02 * drand48());
}

/* Noise on the lattice and in the flow. For an image it is B^T (B picture + noise), where the picture is a set of stripes. */
static void fill_source(int call, double *b, double *spare) {
    srand48(2 + call);
    for (int64_t i = 0; i < job.length; i++) b[i] = drand48() - 0.5;
    if (job.kind != IMAGE) return;
    for (int64_t i = 0; i < job.length; i++) spare[i] = (i % job.side + i / job.side / (call + 2)) / 24 % 2;
    blur_double(1, spare, between_double), blur_double(job.side, between_double, spare);
    for (int64_t i = 0; i < job.length; i++) spare[i] += 0.03 * b[i];
    blur_double(job.side, spare, between_double), blur_double(1, between_double, b);
}

static double squared_norm(const double *x) {
    double sum = 0;
#pragma omp simd reduction(+ : sum) simdlen(16)
    for (int64_t i = 0; i < job.length; i++) sum += x[i] * x[i];
    return sum;
}

/* Multi-shift CG (Jegerlehner, 1996) for ascending shifts, in `count + 2` vectors of work. Its loops are fused, it
 * drops the shifts that have converged, and it makes no closing check. */
static void solve_by_cg(const double *shifts, int count, double rtol, const double *b, double *x, double *work) {
    const int64_t m = job.length;
    double *restrict r = work, *restrict image = work + m, *directions = work + 2 * m;
    /* The residual of each shift is r divided by the seed's residual polynomial at that shift. */
    double value[MOST_SHIFTS], earlier[MOST_SHIFTS], square = squared_norm(b), carry = 0;
    const double seed = shifts[0], target = rtol * rtol * square;
    memcpy(r, b, m * sizeof *b), memset(x, 0, count * m * sizeof *x);
    for (int s = 0; s < count; s++) memcpy(directions + s * m, b, m * sizeof *b), value[s] = earlier[s] = 1;
    while (count > 0) {
        const double *restrict p = directions;
        double curvature = 0, next = 0;
        multiply(p, image);
#pragma omp simd reduction(+ : curvature) simdlen(16)
        for (int64_t i = 0; i < m; i++) curvature += p[i] * (image[i] + seed * p[i]);
        reduce(NULL, &curvature, 1);
        const double alpha = square / curvature;
#pragma omp simd reduction(+ : next) simdlen(16)
        for (int64_t i = 0; i < m; i++) r[i] -= alpha * (image[i] + seed * p[i]), next += r[i] * r[i];
        reduce(NULL, &next, 1);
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

/* BiCGStab (van der Vorst, 1992) with fused loops, in four vectors of work. It makes no closing check. */
static void solve_by_bicgstab(double shift, double rtol, const double *restrict b, double *restrict x, double *work) {
    const int64_t m = job.length;
    double *restrict r = work, *restrict p = work + m, *restrict v = work + 2 * m, *restrict t = work + 3 * m;
    double rho = squared_norm(b), square = rho;
    const double target = rtol * rtol * rho;
    memcpy(r, b, m * sizeof *b), memcpy(p, b, m * sizeof *b), memset(x, 0, m * sizeof *x);
    while (square > target) {
        double bv = 0, ts = 0, tt = 0, next = 0;
        multiply(p, v);
#pragma omp simd reduction(+ : bv) simdlen(16)
        for (int64_t i = 0; i < m; i++) v[i] += shift * p[i], bv += b[i] * v[i];
        reduce(NULL, &bv, 1);
        const double alpha = rho / bv;
        for (int64_t i = 0; i < m; i++) r[i] -= alpha * v[i];
        multiply(r, t);
#pragma omp simd reduction(+ : ts, tt) simdlen(16)
        for (int64_t i = 0; i < m; i++) t[i] += shift * r[i], ts += t[i] * r[i], tt += t[i] * t[i];
        reduce(NULL, &ts, 1);
        const double omega = ts / tt;
        square = 0;
#pragma omp simd reduction(+ : next, square) simdlen(16)
        for (int64_t i = 0; i < m; i++) {
            x[i] += alpha * p[i] + omega * r[i], r[i] -= omega * t[i];
            next += b[i] * r[i], square += r[i] * r[i];
        }
        reduce(NULL, &next, 1);
        const double beta = next / rho * alpha / omega;
        for (int64_t i = 0; i < m; i++) p[i] = r[i] + beta * (p[i] - omega * v[i]);
        rho = next;
    }
}

static void solve_by_peer(const double *shifts, int count, double rtol, const double *b, double *x, double *work) {
    if (job.kind == FLOW) solve_by_bicgstab(shifts[0], rtol, b, x, work);
    else solve_by_cg(shifts, count, rtol, b, x, work);
}

static void check(ukrylov_status status) {
    if (status != UKRYLOV_OK) fprintf(stderr, "%s\n", ukrylov_last_error()), exit(1);
}

/* The lattice operator is linear only over the reals in the layout above, so the solver is a real one in every job. */
static ukrylov_solver *make_solver(const double *shifts, int has_single, const char *options) {
    ukrylov_solver *solver;
    check(ukrylov_create(UKRYLOV_DOUBLE, job.length, &solver));
    check(ukrylov_set_operator(solver, apply_double, NULL));
    if (has_single) check(ukrylov_set_single_operator(solver, apply_float, NULL));
    check(ukrylov_set_allreduce(solver, reduce, NULL));
    check(ukrylov_set_shifts(solver, job.shifts, shifts));
    check(ukrylov_set_tolerance(solver, job.rtol, 0));
    check(ukrylov_set_options(solver, options));
    return solver;
}

int main(int argc, char **argv) {
    if (argc != 5) return fputs("usage: stencils JOB SOLVER LATENCY OPTIONS\n", stderr), 2;
    for (size_t at = 0; at < sizeof JOBS / sizeof *JOBS; at++)
        if (!strcmp(argv[1], JOBS[at].name)) job = JOBS[at];
    if (!job.name) return fprintf(stderr, "there is no job named %s\n", argv[1]), 2;
    latency = atof(argv[3]);

    const int64_t m = job.length;
    const size_t bytes = m * sizeof(double);
    double shifts[MOST_SHIFTS], *b = allocate(bytes), *r = allocate(bytes), *x = allocate(job.shifts * bytes);
    int64_t workspace = (job.kind == FLOW ? 4 : job.shifts + 2) * bytes;
    double *work = allocate(workspace), seconds = 0, worst = 0;
    links_double = allocate(2 * bytes), between_double = allocate(bytes);
    links_float = allocate(bytes), between_float = allocate(bytes);
    memset(x, 1, job.shifts * bytes); /* The host's own arrays are resident before the clock starts. */
    for (int s = 0; s < job.shifts; s++) shifts[s] = job.lowest * pow(job.highest / job.lowest, s / fmax(job.shifts - 1, 1));
    ukrylov_solver *solver = strcmp(argv[2], "peer") ? make_solver(shifts, !strcmp(argv[2], "single"), argv[4]) : NULL;

    for (int call = 0; call < job.calls; call++) {
        if (job.kind == LATTICE) move_field(call);
        if (job.kind == FLOW) move_flow(call);
        fill_source(call, b, r);
        seconds -= now();
        if (solver) check(ukrylov_solve(solver, 1, b, m, x, m));
        else solve_by_peer(shifts, job.shifts, job.rtol, b, x, work);
        seconds += now();
        for (int s = 0; s < job.shifts; s++, matvecs--) {
            multiply(x + s * m, r);
            for (int64_t i = 0; i < m; i++) r[i] += shifts[s] * x[s * m + i] - b[i];
            const double residual = sqrt(squared_norm(r) / squared_norm(b));
            if (!(residual <= worst)) worst = isnan(residual) ? 1e300 : residual;
        }
    }
    if (solver) check(ukrylov_get_count(solver, UKRYLOV_COUNT_WORKSPACE_BYTES, &workspace));
    printf("{\"seconds\": %.6f, \"matvecs\": %lld, \"reductions\": %lld, \"vectors\": %lld, \"excess\": %.3g, ", seconds,
           (long long)matvecs, (long long)reductions, (long long)(workspace / bytes), worst / job.rtol);

    latency = 0;
    solve_by_peer(shifts, 1, 1e-5 * job.rtol, b, r, work);
    const double size = squared_norm(r);
    for (int64_t i = 0; i < m; i++) r[i] -= x[i];
    printf("\"error\": %.3g}\n", sqrt(squared_norm(r) / size));
    ukrylov_destroy(solver);
    return 0;
}
