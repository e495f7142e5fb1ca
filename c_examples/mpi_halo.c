/* Convection and diffusion on a square grid whose lines are split over MPI ranks.
 *
 * The library does not call MPI. The operator exchanges its own halos, and one more callback sums
 * numbers over the ranks. */
#include <mpi.h>

#include "common.h"

enum { SIDE = 48, SHIFTS = 3, STEPS = 3 };
static const double shifts[SHIFTS] = {0, 0.01, 0.1};
static const double tolerance = 1e-8;

typedef struct {
    MPI_Comm comm;
    int below, above; /* the neighbouring ranks, or MPI_PROC_NULL */
    double wind;
} Strip;

static int sum_over_ranks(void *user, double *values, int64_t count) {
    return MPI_Allreduce(MPI_IN_PLACE, values, (int)count, MPI_DOUBLE, MPI_SUM, ((Strip *)user)->comm);
}

static int apply(void *user, int64_t n, int64_t ncols, const void *in, int64_t ldx, void *out, int64_t ldy) {
    const Strip *strip = user;
    const double *x = in;
    double *y = out;

    /* One message in each direction carries the edge line of every column. At a wall the halo stays zero. */
    const int size = SIDE * (int)ncols;
    double *halos = allocate(2 * size, sizeof *halos), *below = halos, *above = halos + size;
    MPI_Datatype edges;
    MPI_Type_vector((int)ncols, SIDE, (int)ldx, MPI_DOUBLE, &edges);
    MPI_Type_commit(&edges);
    MPI_Sendrecv(x, 1, edges, strip->below, 0, above, size, MPI_DOUBLE, strip->above, 0, strip->comm,
                 MPI_STATUS_IGNORE);
    MPI_Sendrecv(x + n - SIDE, 1, edges, strip->above, 1, below, size, MPI_DOUBLE, strip->below, 1, strip->comm,
                 MPI_STATUS_IGNORE);
    MPI_Type_free(&edges);

    for (int64_t j = 0; j < ncols; j++, x += ldx, y += ldy, below += SIDE, above += SIDE)
        for (int64_t i = 0; i < n; i++) {
            const int64_t across = i % SIDE;
            y[i] = 4 * x[i] - (across > 0 ? x[i - 1] : 0) - (across < SIDE - 1 ? x[i + 1] : 0) -
                   (1 + strip->wind) * (i >= SIDE ? x[i - SIDE] : below[across]) -
                   (1 - strip->wind) * (i < n - SIDE ? x[i + SIDE] : above[across]);
        }
    free(halos);
    return 0;
}

static double worst_residual(Strip *strip, int64_t n, const double *b, const double *x) {
    double *ax = allocate(n * SHIFTS, sizeof *ax), sums[2 * SHIFTS] = {0}, worst = 0;
    apply(strip, n, SHIFTS, x, n, ax, n);
    for (int64_t i = 0; i < n * SHIFTS; i++) {
        sums[i / n] += squared(b[i] - ax[i] - shifts[i / n] * x[i]);
        sums[SHIFTS + i / n] += squared(b[i]);
    }
    sum_over_ranks(strip, sums, 2 * SHIFTS);
    for (int s = 0; s < SHIFTS; s++) worst = worse(worst, sqrt(sums[s] / sums[SHIFTS + s]));
    free(ax);
    return worst;
}

int main(int argc, char **argv) {
    int provided, rank, ranks;
    MPI_Init_thread(&argc, &argv, MPI_THREAD_FUNNELED, &provided);
    MPI_Comm_rank(MPI_COMM_WORLD, &rank);
    MPI_Comm_size(MPI_COMM_WORLD, &ranks);
    if (ranks > SIDE) {
        if (rank == 0) fprintf(stderr, "this halo exchange needs a grid line on every rank: use at most %d\n", SIDE);
        MPI_Finalize();
        return EXIT_FAILURE;
    }
    Strip strip = {MPI_COMM_WORLD, rank > 0 ? rank - 1 : MPI_PROC_NULL, rank < ranks - 1 ? rank + 1 : MPI_PROC_NULL, 0};
    const int64_t first = SIDE * (SIDE * rank / ranks), n = SIDE * (SIDE * (rank + 1) / ranks) - first;
    double *b = allocate(n * SHIFTS, sizeof *b), *x = allocate(n * SHIFTS, sizeof *x);

    ukrylov_solver *solver = NULL;
    check(ukrylov_create(UKRYLOV_DOUBLE, n, &solver)); /* n is the number of rows on this rank */
    check(ukrylov_set_operator(solver, apply, &strip));
    check(ukrylov_set_allreduce(solver, sum_over_ranks, &strip));
    check(ukrylov_set_shifts(solver, SHIFTS, shifts));
    check(ukrylov_set_tolerance(solver, tolerance, 0));

    long long total = 0;
    double worst = 0;
    for (int step = 0; step < STEPS; step++) {
        strip.wind = 0.02 + 0.001 * step;
        for (int s = 0; s < SHIFTS; s++)
            for (int64_t i = 0; i < n; i++) b[i + s * n] = noise(step * SHIFTS + s, first + i);
        check(ukrylov_solve(solver, SHIFTS, b, n, x, n)); /* every rank gets the same status */

        const double residual = worst_residual(&strip, n, b, x);
        const long long matvecs = count_of(solver, UKRYLOV_COUNT_MATVECS);
        if (rank == 0)
            printf("step %d: %lld matvecs, %lld sums, worst residual %.1e\n", step, matvecs,
                   count_of(solver, UKRYLOV_COUNT_REDUCTIONS), residual);
        total += matvecs;
        worst = worse(worst, residual);
    }
    if (rank == 0) printf("total: %lld matvecs on %d ranks\n", total, ranks);

    ukrylov_destroy(solver);
    free(b);
    free(x);
    MPI_Finalize();
    return worst <= tolerance ? EXIT_SUCCESS : EXIT_FAILURE;
}
