/* Under real MPI, every rank must get the same status and none may hang, whatever goes wrong on one of them. */
#include <mpi.h>

#include "problem.h"

static int rank, ranks;

/* A callback that fails, or gives NaN, from a chosen call onwards. */
typedef struct {
    ukrylov_apply_fn apply;
    Band *band;
    int calls_left;
    bool returns_nan;
} Faulty;

static int sum(void *user, double *values, int64_t count) {
    (void)user;
    return MPI_Allreduce(MPI_IN_PLACE, values, (int)count, MPI_DOUBLE, MPI_SUM, MPI_COMM_WORLD);
}

static bool same_everywhere(int64_t value) {
    int64_t bounds[2] = {value, -value};
    MPI_Allreduce(MPI_IN_PLACE, bounds, 2, MPI_INT64_T, MPI_MAX, MPI_COMM_WORLD);
    return bounds[0] == -bounds[1];
}

/* A is block diagonal, but the callback communicates like a halo exchange, to detect a rank that misses a call. */
static int apply_faulty(void *user, int64_t n, int64_t ncols, const void *x, int64_t ldx, void *y, int64_t ldy) {
    Faulty *faulty = user;
    REQUIRE(same_everywhere(ncols));
    faulty->apply(faulty->band, n, ncols, x, ldx, y, ldy);
    if (faulty->calls_left-- > 0) return 0;
    if (faulty->returns_nan) put(faulty->band->scalar, y, 0, NAN);
    return !faulty->returns_nan;
}

static int stop_on_last_rank(void *user, int64_t cycle, int64_t matvecs, int64_t nshifts, const double *norms) {
    (void)user;
    int64_t bits;
    memcpy(&bits, &norms[nshifts - 1], sizeof bits);
    REQUIRE(same_everywhere(cycle) && same_everywhere(matvecs) && same_everywhere(bits));
    return rank == ranks - 1;
}

static void require_solved(Problem *p) {
    OK(solve(p));
    REQUIRE(same_everywhere(count_of(p, UKRYLOV_COUNT_MATVECS)));
    for (int s = 0; s < SHIFTS; s++) {
        double squares[2];
        residual_squares(p, s, squares);
        sum(NULL, squares, 2);
        REQUIRE(sqrt(squares[0] / squares[1]) <= 1e-8);
    }
}

static Problem *distributed(ukrylov_scalar scalar, int64_t n, const char *options) {
    Problem *p = new_problem(scalar, n, options);
    OK(ukrylov_set_allreduce(p->solver, sum, NULL));
    return p;
}

static void one_rank_fails(Problem *p, Faulty *faulty, int failing_rank) {
    for (int call = 0; call < 4; call++) {
        faulty->calls_left = rank == failing_rank ? call : INT32_MAX;
        faulty->returns_nan = call % 2 && failing_rank > 0; /* rank 0 has nowhere to put a NaN */
        REQUIRE(solve(p) == (faulty->returns_nan ? UKRYLOV_NOT_FINITE : UKRYLOV_CALLBACK_FAILED));
    }
    faulty->calls_left = INT32_MAX;
    require_solved(p);
}

/* Rank 0 has no rows. */
static void uneven_ranks(ukrylov_scalar scalar, const char *options) {
    Problem *p = distributed(scalar, 45 * rank, options);
    Faulty operator = {apply_band, &p->a, INT32_MAX, false};
    OK(ukrylov_set_operator(p->solver, apply_faulty, &operator));
    require_solved(p);
    OK(ukrylov_recycle_update(p->solver, NULL));
    one_rank_fails(p, &operator, 0);
    one_rank_fails(p, &operator, ranks - 1);

    OK(ukrylov_set_monitor(p->solver, stop_on_last_rank, NULL));
    REQUIRE(solve(p) == UKRYLOV_STOPPED);
    OK(ukrylov_set_monitor(p->solver, NULL, NULL));

    REQUIRE(ukrylov_solve(p->solver, SHIFTS, rank == 1 ? NULL : p->b, p->ld, p->x, p->ld) == UKRYLOV_INVALID_ARGUMENT);

    char path[32];
    snprintf(path, sizeof path, "space-%d.bin", rank);
    OK(ukrylov_recycle_save(p->solver, path));
    OK(ukrylov_recycle_load(p->solver, path));
    p->nrhs = 1;
    require_solved(p);

    Band rough = {scalar, -1, 2.6, -1, 0};
    Faulty inverse = {invert_band, &rough, INT32_MAX, false};
    OK(ukrylov_recycle_clear(p->solver));
    OK(ukrylov_set_preconditioner(p->solver, apply_faulty, &inverse));
    one_rank_fails(p, &inverse, ranks - 1);
    OK(ukrylov_set_preconditioner(p->solver, NULL, NULL));

    const Complex tau = 0.4;
    rough = p->a;
    rough.diagonal += tau;
    OK(ukrylov_set_shift_invert(p->solver, &tau, apply_faulty, &inverse));
    one_rank_fails(p, &inverse, ranks - 1);
    free_problem(p);
}

/* Rank 0 has no rows, and gets all of the projections nonetheless. */
static void sums_and_projections(const char *options) {
    enum { SOURCES = 2, COUNT = SOURCES * SOURCES * SHIFTS };
    Problem *p = distributed(UKRYLOV_DOUBLE_COMPLEX, 45 * rank, options);
    p->a.lower = conj(p->a.upper);
    Faulty operator = {apply_band, &p->a, INT32_MAX, false};
    OK(ukrylov_set_operator(p->solver, apply_faulty, &operator));

    const Complex weights[SHIFTS] = {1, -0.5, I};
    OK(ukrylov_solve_sums(p->solver, SOURCES, p->b, p->ld, 1, weights, p->x, p->ld));
    require_sums(p, SOURCES, 1, weights, p->x);

    Complex g[COUNT], expected[COUNT];
    project(p, SOURCES, SOURCES, expected);
    sum(NULL, (double *)expected, 2 * COUNT);
    OK(ukrylov_solve_projections(p->solver, SOURCES, p->b, p->ld, SOURCES, p->b, p->ld, g));
    for (int i = 0; i < COUNT; i++) REQUIRE(cabs(g[i] - expected[i]) < 1e-5);
    free_problem(p);
}

static void one_rank_runs_out_of_memory(void) {
    Problem *p = distributed(UKRYLOV_DOUBLE, rank == 1 ? 200000 : 50, "method=gmres cycle_length=100");
    p->a.diagonal = 200;
    if (rank == 1) limit_memory(64 << 20);
    REQUIRE(solve(p) == UKRYLOV_OUT_OF_MEMORY);
    limit_memory(RLIM_INFINITY);
    OK(ukrylov_set_options(p->solver, "cycle_length=3 recycle_dim=2"));
    require_solved(p);
    free_problem(p);
}

int main(int argc, char **argv) {
    MPI_Init(&argc, &argv);
    MPI_Comm_rank(MPI_COMM_WORLD, &rank);
    MPI_Comm_size(MPI_COMM_WORLD, &ranks);
    uneven_ranks(UKRYLOV_DOUBLE, "cycle_length=4 recycle_dim=4");
    uneven_ranks(UKRYLOV_DOUBLE_COMPLEX, "cycle_length=4 recycle_dim=4 method=gmres");
    sums_and_projections("hermitian=on");
    sums_and_projections("hermitian=off");
    one_rank_runs_out_of_memory();
    MPI_Finalize();
    return EXIT_SUCCESS;
}
