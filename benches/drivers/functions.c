/* A^(-1/2) b for a matrix-free operator that changes between calls, by ukrylov and by the host's multi-shift CG.
 *
 *     functions JOB REPEATS RTOL OPTIONS
 *
 * JOB is `staggered` or `wilson`. The peer is given the true bounds on the spectrum and the optimal poles, and the time to
 * find them is not counted. In each repeat the solvers take a turn each, and a line of JSON reports each turn. */
#include "extremes.h"
#include "matrix_free.h"
#include "planar.h"
#include "recurrences.h"
#include "wilson.h"

enum { STAGGERED_SIDE = 128, STAGGERED_LENGTH = 2 * STAGGERED_SIDE * STAGGERED_SIDE };
static const double squared_mass = 4e-4;

static void staggered_apply(const double *restrict x, double *restrict y) {
    planar_apply_double(x, y);
    for (int64_t i = 0; i < STAGGERED_LENGTH; i++) y[i] += squared_mass * x[i];
}

typedef struct {
    const char *name;
    int calls, sources;
    int64_t length, parts; /* the real numbers in a vector, and in one of the solver's scalars */
    void (*move)(int call), (*apply)(const double *x, double *y);
} job_setting;

static const job_setting JOBS[] = {
    {"staggered", 4, 1, STAGGERED_LENGTH, 1, planar_move, staggered_apply},
    {"wilson", 1, 12, WILSON_LENGTH, 2, wilson_move, wilson_apply},
};
static job_setting job;
static int64_t matvecs;
/* The sources of all calls, the results of a turn, the reference results, and the peer's solutions and work. */
static double *b, *y, *reference, *solutions, *work;

static void multiply(const double *x, double *image) { job.apply(x, image), matvecs++; }

static int apply(void *user, int64_t n, int64_t ncols, const void *x, int64_t ldx, void *image, int64_t ldy) {
    (void)user, (void)n;
    for (int64_t j = 0; j < ncols; j++)
        multiply((const double *)x + j * ldx * job.parts, (double *)image + j * ldy * job.parts);
    return 0;
}

static host this_host(void) { return (host){job.length, multiply, NULL}; }

/* Bounds that hold in every call. Ritz values lie inside the spectrum, so they are widened by a hundredth. */
static interval true_bounds(void) {
    interval all = {INFINITY, 0};
    for (int call = 0; call < job.calls; call++) {
        job.move(call);
        const interval own = extreme_eigenvalues(this_host(), b);
        all = (interval){fmin(all.low, 0.99 * own.low), fmax(all.high, 1.01 * own.high)};
    }
    return all;
}

/* What the peer is given: a rational function, and the relative residual for its solves. */
typedef struct {
    int64_t poles;
    double constant, shifts[MOST_SHIFTS], weights[MOST_SHIFTS], rtol;
} recipe;

static recipe make_recipe(interval bounds, double tolerance) {
    recipe r = {.rtol = tolerance};
    check(ukrylov_rational_power(-0.5, bounds.low, bounds.high, tolerance, MOST_SHIFTS, &r.poles, &r.constant, r.shifts,
                                 r.weights, NULL));
    return r;
}

static void apply_by_peer(const recipe *r, const double *restrict source, double *restrict result) {
    const int64_t m = job.length;
    solve_by_cg(this_host(), r->shifts, (int)r->poles, r->rtol, source, solutions, work);
    for (int64_t i = 0; i < m; i++) result[i] = r->constant * source[i];
    for (int s = 0; s < r->poles; s++)
        for (int64_t i = 0; i < m; i++) result[i] += r->weights[s] * solutions[s * m + i];
}

/* Makes every call with the solver, or with the recipe if there is none, and returns the seconds that they took. */
static double take_turn(ukrylov_solver *solver, const recipe *r, double *results) {
    const int64_t m = job.length, n = m / job.parts;
    double seconds = 0;
    matvecs = 0;
    for (int call = 0; call < job.calls; call++) {
        const int64_t first = call * job.sources * m;
        job.move(call);
        seconds -= now();
        if (solver)
            check(ukrylov_apply_function(solver, UKRYLOV_FUNCTION_POWER, -0.5, job.sources, b + first, n, results + first, n));
        else
            for (int j = 0; j < job.sources; j++) apply_by_peer(r, b + first + j * m, results + first + j * m);
        seconds += now();
    }
    return seconds;
}

static double worst_error(void) {
    const int64_t m = job.length;
    double worst = 0;
    for (int64_t first = 0; first < job.calls * job.sources * m; first += m) {
        for (int64_t i = 0; i < m; i++) work[i] = y[first + i] - reference[first + i];
        const double error = sqrt(inner_product(m, work, work) / inner_product(m, reference + first, reference + first));
        if (!(error <= worst)) worst = isnan(error) ? 1e300 : error;
    }
    return worst;
}

static void report(const char *solver, double seconds) {
    printf("{\"solver\": \"%s\", \"seconds\": %.6f, \"matvecs\": %lld, \"error\": %.3g}\n", solver, seconds,
           (long long)matvecs, worst_error());
}

static void run_ukrylov(const char *name, interval bounds, double rtol, const char *options) {
    ukrylov_solver *solver;
    check(ukrylov_create(job.parts == 2 ? UKRYLOV_DOUBLE_COMPLEX : UKRYLOV_DOUBLE, job.length / job.parts, &solver));
    check(ukrylov_set_operator(solver, apply, NULL));
    check(ukrylov_set_spectrum(solver, bounds.low, bounds.high));
    check(ukrylov_set_tolerance(solver, rtol, 0));
    check(ukrylov_set_options(solver, options));
    report(name, take_turn(solver, NULL, y));
    ukrylov_destroy(solver);
}

int main(int argc, char **argv) {
    if (argc != 5) return fputs("usage: functions JOB REPEATS RTOL OPTIONS\n", stderr), 2;
    for (size_t at = 0; at < sizeof JOBS / sizeof *JOBS; at++)
        if (!strcmp(argv[1], JOBS[at].name)) job = JOBS[at];
    if (!job.name) return fprintf(stderr, "there is no job named %s\n", argv[1]), 2;
    const double rtol = atof(argv[3]);

    const size_t columns = job.calls * job.sources, bytes = job.length * sizeof(double);
    b = allocate(columns * bytes), y = allocate(columns * bytes), reference = allocate(columns * bytes);
    solutions = allocate(MOST_SHIFTS * bytes), work = allocate((MOST_SHIFTS + 2) * bytes);
    planar_begin(LATTICE, STAGGERED_SIDE);
    wilson_set_mass(-0.55);
    srand48(2);
    for (size_t i = 0; i < columns * job.length; i++) b[i] = drand48() - 0.5;

    const interval bounds = true_bounds();
    const recipe exact = make_recipe(bounds, 1e-4 * rtol);
    take_turn(NULL, &exact, reference);
    /* The peer has no estimate of its error. If the true one just misses, it may aim lower. */
    recipe peer = make_recipe(bounds, rtol);
    for (double aim = rtol / 2; take_turn(NULL, &peer, y), worst_error() > rtol && aim > rtol / 30; aim /= 2)
        peer = make_recipe(bounds, aim);
    fprintf(stderr, "the spectrum lies in [%.3g, %.3g], and the peer has %lld poles\n", bounds.low, bounds.high,
            (long long)peer.poles);

    for (int repeat = 0; repeat < atoi(argv[2]); repeat++) {
        report("peer", take_turn(NULL, &peer, y));
        run_ukrylov("estimated", (interval){0, 0}, rtol, argv[4]);
        run_ukrylov("given", bounds, rtol, argv[4]);
    }
    return 0;
}
