/* Solves a slowly changing sequence of matrix-free systems, with and without recycling.
 *
 * A is convection and diffusion of heat on a square grid, under a wind that slowly turns. A few grid
 * points have a much larger heat capacity than the rest, which gives A a few very small eigenvalues.
 * A restarted solver must find their eigenvectors again in every cycle, whereas recycling keeps them.
 * Recycling saves less on a problem without such eigenvalues.
 * Each step solves (A + shift_i I) x_i = b_i for new right-hand sides.
 *
 * Usage: sequence [grid points per side] */
#include "common.h"

enum { SHIFTS = 4, STEPS = 6, RESERVOIR_SPACING = 251, RESERVOIR_CAPACITY = 1000 };
static const double shifts[SHIFTS] = {0, 1e-4, 1e-3, 1e-2};
static const double tolerance = 1e-8;

typedef struct {
    int64_t side;
    double east, north; /* the wind, in units of the grid */
} Flow;

static int apply(void *user, int64_t n, int64_t ncols, const void *in, int64_t ldx, void *out, int64_t ldy) {
    const Flow flow = *(const Flow *)user;
    const int64_t side = flow.side;
    const double *x = in;
    double *y = out;
    for (int64_t j = 0; j < ncols; j++, x += ldx, y += ldy) {
        for (int64_t line = 0; line < n; line += side)
            for (int64_t i = line; i < line + side; i++) {
                double sum = 4 * x[i];
                if (i > line) sum -= (1 + flow.east) * x[i - 1];
                if (i < line + side - 1) sum -= (1 - flow.east) * x[i + 1];
                if (i >= side) sum -= (1 + flow.north) * x[i - side];
                if (i < n - side) sum -= (1 - flow.north) * x[i + side];
                y[i] = sum;
            }
        for (int64_t i = RESERVOIR_SPACING / 2; i < n; i += RESERVOIR_SPACING) y[i] /= RESERVOIR_CAPACITY;
    }
    return 0;
}

static double worst_residual(Flow *flow, int64_t n, const double *b, const double *x) {
    double *ax = allocate(n * SHIFTS, sizeof *ax), worst = 0;
    apply(flow, n, SHIFTS, x, n, ax, n);
    for (int s = 0; s < SHIFTS; s++) {
        double residual = 0, norm = 0;
        for (int64_t i = s * n; i < (s + 1) * n; i++) {
            residual += squared(b[i] - ax[i] - shifts[s] * x[i]);
            norm += squared(b[i]);
        }
        worst = worse(worst, sqrt(residual / norm));
    }
    free(ax);
    return worst;
}

int main(int argc, char **argv) {
    Flow flow = {.side = argc > 1 ? atoi(argv[1]) : 64};
    if (flow.side < 1) {
        fprintf(stderr, "usage: %s [grid points per side]\n", argv[0]);
        return EXIT_FAILURE;
    }
    const int64_t n = flow.side * flow.side;
    double *b = allocate(n, SHIFTS * sizeof *b), *x = allocate(n, SHIFTS * sizeof *x);

    struct {
        const char *options;
        ukrylov_solver *solver;
        long long matvecs;
        double time;
    } runs[2] = {{.options = "recycle_dim=0"}, {.options = ""}};
    for (int r = 0; r < 2; r++) {
        check(ukrylov_create(UKRYLOV_DOUBLE, n, &runs[r].solver));
        check(ukrylov_set_operator(runs[r].solver, apply, &flow));
        check(ukrylov_set_shifts(runs[r].solver, SHIFTS, shifts));
        check(ukrylov_set_tolerance(runs[r].solver, tolerance, 0));
        check(ukrylov_set_options(runs[r].solver, runs[r].options));
    }

    printf("ukrylov %s: %d steps of %d shifted systems, n = %lld\n\n", ukrylov_version(), STEPS, SHIFTS, (long long)n);
    printf("        without recycling      with recycling\n");
    printf(" step    matvecs  seconds    matvecs  seconds\n");
    double worst = 0;
    for (int step = 0; step < STEPS; step++) {
        /* The solvers need not be told about this change, because they detect it with one matvec. */
        flow.east = 2 * cos(0.02 * step) / (double)(flow.side + 1);
        flow.north = 2 * sin(0.02 * step) / (double)(flow.side + 1);
        for (int64_t i = 0; i < n * SHIFTS; i++) b[i] = noise(step, i);

        printf("%5d", step);
        for (int r = 0; r < 2; r++) {
            const double start = seconds();
            check(ukrylov_solve(runs[r].solver, SHIFTS, b, n, x, n));
            const double time = seconds() - start;
            const long long matvecs = count_of(runs[r].solver, UKRYLOV_COUNT_MATVECS);
            printf("%11lld%9.3f", matvecs, time);
            runs[r].matvecs += matvecs;
            runs[r].time += time;
            worst = worse(worst, worst_residual(&flow, n, b, x));
        }
        printf("\n");
    }
    printf("total%11lld%9.3f%11lld%9.3f\n\n", runs[0].matvecs, runs[0].time, runs[1].matvecs, runs[1].time);
    printf("worst relative residual, recomputed here: %.2e\n", worst);

    for (int r = 0; r < 2; r++) ukrylov_destroy(runs[r].solver);
    free(b);
    free(x);
    return worst <= tolerance ? EXIT_SUCCESS : EXIT_FAILURE;
}
