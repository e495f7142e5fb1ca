/* Jobs on matrix-free operators, solved by ukrylov or by the multi-shift CG or BiCGStab that such a host has.
 *
 *     stencils JOB SOLVER LATENCY OPTIONS
 *
 * JOB is `rhmc`, `rhmc-large`, `tikhonov` or `advection`. SOLVER is `peer`, `double`, or `single` for ukrylov with
 * the operator in both precisions. Each reduction waits for LATENCY seconds, as on a cluster. It prints a line of JSON. */
#include "matrix_free.h"
#include "planar.h"
#include "recurrences.h"

typedef struct {
    const char *name;
    planar_kind kind;
    int calls, shifts;
    int64_t side;
    double lowest, highest, rtol;
} job_setting;

static const job_setting JOBS[] = {
    {"rhmc", LATTICE, 4, 12, 128, 4e-4, 20, 1e-8},
    {"rhmc-large", LATTICE, 1, 12, 512, 4e-4, 20, 1e-8},
    {"tikhonov", IMAGE, 4, 30, 256, 1e-5, 1, 1e-6},
    {"advection", FLOW, 40, 1, 256, 0.2, 0.2, 1e-8},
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

static void multiply(const double *x, double *y) { planar_apply_double(x, y), matvecs++; }

static int apply_double(void *user, int64_t n, int64_t ncols, const void *x, int64_t ldx, void *y, int64_t ldy) {
    (void)user, (void)n;
    for (int64_t j = 0; j < ncols; j++) multiply((const double *)x + j * ldx, (double *)y + j * ldy);
    return 0;
}

static int apply_float(void *user, int64_t n, int64_t ncols, const void *x, int64_t ldx, void *y, int64_t ldy) {
    (void)user, (void)n;
    for (int64_t j = 0; j < ncols; j++, matvecs++) planar_apply_float((const float *)x + j * ldx, (float *)y + j * ldy);
    return 0;
}

static double squared_norm(const double *x) { return inner_product(length, x, x); }

static void solve_by_peer(const double *shifts, int count, double rtol, const double *b, double *x, double *work) {
    const host a = {length, multiply, wait_for_ranks};
    if (job.kind == FLOW) solve_by_bicgstab(a, shifts[0], rtol, b, x, work);
    else solve_by_cg(a, shifts, count, rtol, b, x, work);
}

/* The lattice operator is linear only over the reals in its layout, so the solver is a real one in every job. */
static ukrylov_solver *make_solver(const double *shifts, int has_single, const char *options) {
    ukrylov_solver *solver;
    check(ukrylov_create(UKRYLOV_DOUBLE, length, &solver));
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

    const int64_t m = length = planar_begin(job.kind, job.side);
    const size_t bytes = m * sizeof(double);
    double shifts[MOST_SHIFTS], *b = allocate(bytes), *r = allocate(bytes), *x = allocate(job.shifts * bytes);
    int64_t workspace = (job.kind == FLOW ? 4 : job.shifts + 2) * bytes;
    double *work = allocate(workspace), seconds = 0, worst = 0;
    memset(x, 1, job.shifts * bytes); /* The host's own arrays are resident before the clock starts. */
    for (int s = 0; s < job.shifts; s++) shifts[s] = job.lowest * pow(job.highest / job.lowest, s / fmax(job.shifts - 1, 1));
    ukrylov_solver *solver = strcmp(argv[2], "peer") ? make_solver(shifts, !strcmp(argv[2], "single"), argv[4]) : NULL;

    for (int call = 0; call < job.calls; call++) {
        planar_move(call);
        planar_source(call, b, r);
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
