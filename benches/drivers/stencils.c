/* Solves jobs on matrix-free operators, with ukrylov or with the multi-shift CG or BiCGStab that such a host has.
 *
 *     stencils JOB SOLVER LATENCY OPTIONS
 *
 * JOB is a name from the table below. SOLVER is `peer`, `double`, or `single` for ukrylov with the operator in both
 * precisions. Each reduction waits for LATENCY seconds, as on a cluster. The program prints a line of JSON. */
#include "matrix_free.h"
#include "planar.h"
#include "recurrences.h"
#include "wilson.h"

typedef struct {
    int64_t parts; /* the real numbers in one of the solver's scalars */
    void (*move)(int call), (*fill_source)(int index, double *b, double *spare);
    void (*apply_double)(const double *x, double *y), (*apply_float)(const float *x, float *y); /* the second may be NULL */
} stencil;

static void wilson_source(int index, double *b, double *spare) {
    (void)spare;
    srand48(2 + index);
    for (int64_t i = 0; i < WILSON_LENGTH; i++) b[i] = drand48() - 0.5;
}

/* The planar lattice stores real and imaginary parts separately, so its solver is a real one. */
static const stencil PLANAR = {1, planar_move, planar_source, planar_apply_double, planar_apply_float};
static const stencil WILSON = {2, wilson_move, wilson_source, wilson_apply, NULL};

/* This is close to the critical mass, so a few small eigenvalues slow the solves. */
static const double LIGHT_QUARK_MASS = -0.8;

typedef struct {
    const char *name;
    const stencil *a;
    planar_kind kind;
    int64_t side;
    int calls, sources, shifts;
    double lowest, highest, rtol;
} job_setting;

static const job_setting JOBS[] = {
    {"rhmc", &PLANAR, LATTICE, 128, 4, 1, 12, 4e-4, 20, 1e-8},
    {"rhmc-large", &PLANAR, LATTICE, 512, 1, 1, 12, 4e-4, 20, 1e-8},
    {"rhmc-wilson", &WILSON, LATTICE, 8, 2, 1, 12, 4e-4, 20, 1e-8},
    {"propagators", &WILSON, LATTICE, 8, 1, 12, 6, 4e-4, 0.1, 1e-10},
    {"tikhonov", &PLANAR, IMAGE, 256, 4, 1, 30, 1e-5, 1, 1e-6},
    {"advection", &PLANAR, FLOW, 256, 40, 1, 1, 0.2, 0.2, 1e-8},
};
static job_setting job;
static double latency;
static int64_t length, matvecs, reductions;

static void wait_for_ranks(void) {
    for (double end = latency > 0 ? now() + latency : 0; end > 0 && now() < end;) {}
    reductions++;
}

static int reduce(void *user, double *values, int64_t count) {
    (void)user, (void)values, (void)count;
    wait_for_ranks();
    return 0;
}

static void multiply(const double *x, double *y) { job.a->apply_double(x, y), matvecs++; }

static int apply_double(void *user, int64_t n, int64_t ncols, const void *x, int64_t ldx, void *y, int64_t ldy) {
    (void)user, (void)n;
    for (int64_t j = 0; j < ncols; j++)
        multiply((const double *)x + j * ldx * job.a->parts, (double *)y + j * ldy * job.a->parts);
    return 0;
}

static int apply_float(void *user, int64_t n, int64_t ncols, const void *x, int64_t ldx, void *y, int64_t ldy) {
    (void)user, (void)n;
    for (int64_t j = 0; j < ncols; j++, matvecs++)
        job.a->apply_float((const float *)x + j * ldx * job.a->parts, (float *)y + j * ldy * job.a->parts);
    return 0;
}

static double squared_norm(const double *x) { return inner_product(length, x, x); }

static void solve_by_peer(const double *shifts, int count, double rtol, const double *b, double *x, double *work) {
    const host a = {length, multiply, wait_for_ranks};
    if (job.kind == FLOW) solve_by_bicgstab(a, shifts[0], rtol, b, x, work);
    else solve_by_cg(a, shifts, count, rtol, b, x, work);
}

static ukrylov_solver *make_solver(const double *shifts, int has_single, const char *options) {
    const int64_t parts = job.a->parts;
    double scalars[2 * MOST_SHIFTS] = {0};
    for (int s = 0; s < job.shifts; s++) scalars[parts * s] = shifts[s];
    ukrylov_solver *solver;
    check(ukrylov_create(parts == 2 ? UKRYLOV_DOUBLE_COMPLEX : UKRYLOV_DOUBLE, length / parts, &solver));
    check(ukrylov_set_operator(solver, apply_double, NULL));
    if (has_single) check(ukrylov_set_single_operator(solver, apply_float, NULL));
    check(ukrylov_set_allreduce(solver, reduce, NULL));
    check(ukrylov_set_shifts(solver, job.shifts, scalars));
    check(ukrylov_set_tolerance(solver, job.rtol, 0));
    check(ukrylov_set_options(solver, options));
    return solver;
}

/* The true relative residual. Its matvec is not counted, and r is scratch. */
static double residual(double shift, const double *b, const double *x, double *r) {
    job.a->apply_double(x, r);
    for (int64_t i = 0; i < length; i++) r[i] += shift * x[i] - b[i];
    const double relative = sqrt(squared_norm(r) / squared_norm(b));
    return isnan(relative) ? 1e300 : relative;
}

int main(int argc, char **argv) {
    if (argc != 5) return fputs("usage: stencils JOB SOLVER LATENCY OPTIONS\n", stderr), 2;
    for (size_t at = 0; at < sizeof JOBS / sizeof *JOBS; at++)
        if (!strcmp(argv[1], JOBS[at].name)) job = JOBS[at];
    if (!job.name) return fprintf(stderr, "there is no job named %s\n", argv[1]), 2;
    if (!strcmp(argv[2], "single") && !job.a->apply_float) return fputs("this job has no single-precision operator\n", stderr), 2;
    latency = atof(argv[3]);
    wilson_set_mass(LIGHT_QUARK_MASS);

    const int64_t m = length = job.a == &WILSON ? WILSON_LENGTH : planar_begin(job.kind, job.side), n = m / job.a->parts;
    const size_t bytes = m * sizeof(double), systems = job.sources * job.shifts;
    double shifts[MOST_SHIFTS], *b = allocate(job.sources * bytes), *r = allocate(bytes), *x = allocate(systems * bytes);
    int64_t workspace = (job.kind == FLOW ? 4 : job.shifts + 2) * bytes;
    double *work = allocate(workspace), seconds = 0, worst = 0;
    memset(x, 1, systems * bytes); /* The host's own arrays are resident before the clock starts. */
    for (int s = 0; s < job.shifts; s++) shifts[s] = job.lowest * pow(job.highest / job.lowest, s / fmax(job.shifts - 1, 1));
    ukrylov_solver *solver = strcmp(argv[2], "peer") ? make_solver(shifts, !strcmp(argv[2], "single"), argv[4]) : NULL;

    for (int call = 0; call < job.calls; call++) {
        job.a->move(call);
        for (int j = 0; j < job.sources; j++) job.a->fill_source(call * job.sources + j, b + j * m, r);
        seconds -= now();
        if (solver) check(ukrylov_solve_sources(solver, job.sources, b, n, x, n));
        else
            for (int j = 0; j < job.sources; j++)
                solve_by_peer(shifts, job.shifts, job.rtol, b + j * m, x + j * job.shifts * m, work);
        seconds += now();
        for (size_t s = 0; s < systems; s++)
            worst = fmax(worst, residual(shifts[s % job.shifts], b + s / job.shifts * m, x + s * m, r));
    }
    if (solver) check(ukrylov_get_count(solver, UKRYLOV_COUNT_WORKSPACE_BYTES, &workspace));
    printf("{\"seconds\": %.6f, \"matvecs\": %lld, \"reductions\": %lld, \"vectors\": %lld, \"excess\": %.3g, ", seconds,
           (long long)matvecs, (long long)reductions, (long long)(workspace / bytes), worst / job.rtol);

    /* The error of the hardest solution, against a far more accurate one. */
    latency = 0;
    solve_by_peer(shifts, 1, 1e-5 * job.rtol, b, r, work);
    const double size = squared_norm(r);
    for (int64_t i = 0; i < m; i++) r[i] -= x[i];
    printf("\"error\": %.3g}\n", sqrt(squared_norm(r) / size));
    ukrylov_destroy(solver);
    return 0;
}
