/* At whichever point of a factorisation the address space runs out, the host must get a status and must not crash. */
#include <sys/wait.h>

#include "problem.h"

enum { SIDE = 100, N = SIDE * SIDE, KILOBYTE = 1 << 10 };

/* A five-point stencil. With `swapped`, pairs of distant rows are exchanged, so that a factorisation must pivot. */
static ukrylov_matrix *grid(double wind, bool swapped) {
    static int32_t row_start[N + 1], column[5 * N];
    static double values[5 * N];
    for (int row = 0, count = 0; row < N; row++) {
        const int i = swapped ? (row + N / 2) % N : row, near[5] = {i - SIDE, i - 1, i, i + 1, i + SIDE};
        const double stencil[5] = {-1, -1 - wind, 5, -1 + wind, -1};
        for (int k = 0; k < 5; k++)
            if (near[k] >= 0 && near[k] < N) column[count] = near[k], values[count++] = stencil[k];
        row_start[row + 1] = count;
    }
    ukrylov_matrix *matrix = NULL;
    OK(ukrylov_matrix_from_csr32(UKRYLOV_DOUBLE, N, row_start, column, values, 0, &matrix));
    return matrix;
}

/* Returns whether the solution x = 1 was found. The only other allowed outcome is UKRYLOV_OUT_OF_MEMORY. */
static bool solves_within(rlim_t room, const char *options, double wind, bool swapped) {
    static double b[N], x[N];
    ukrylov_matrix *matrix = grid(wind, swapped);
    for (int i = 0; i < N; i++) x[i] = 1;
    OK(ukrylov_matrix_apply(matrix, UKRYLOV_DOUBLE, 1, x, N, b, N));
    memset(x, 0, sizeof x);
    ukrylov_solver *solver = NULL;
    OK(ukrylov_create(UKRYLOV_DOUBLE, N, &solver));
    OK(ukrylov_set_options(solver, "threads=1"));
    OK(ukrylov_set_options(solver, options));
    OK(ukrylov_set_matrix(solver, matrix));
    limit_memory(room);
    const ukrylov_status status = ukrylov_solve(solver, 1, b, N, x, N);
    if (status == UKRYLOV_OUT_OF_MEMORY) return false;
    OK(status);
    for (int i = 0; i < N; i++) REQUIRE(fabs(x[i] - 1) < 1e-5);
    return true;
}

/* Each limit gets a fresh process, since freed memory stays mapped. */
static void any_limit(const char *options, double wind, bool swapped) {
    int refusals = 0;
    for (rlim_t room = 256 * KILOBYTE;; room += room / 6) {
        REQUIRE(room < (rlim_t)KILOBYTE * KILOBYTE * KILOBYTE);
        const pid_t child = fork();
        if (child == 0) exit(10 + solves_within(room, options, wind, swapped));
        int ending = 0;
        REQUIRE(child > 0 && waitpid(child, &ending, 0) == child);
        const int outcome = WIFEXITED(ending) ? WEXITSTATUS(ending) - 10 : -1;
        if (outcome < 0) fprintf(stderr, "the host died with %llu bytes of room and %s\n", (unsigned long long)room, options);
        REQUIRE(outcome == 0 || outcome == 1);
        if (outcome == 1) break;
        refusals++;
    }
    REQUIRE(refusals > 0);
}

int main(void) {
    any_limit("preconditioner=auto", 0.3, false);
    any_limit("preconditioner=ilu", 0.3, false);
    any_limit("preconditioner=lu", 0, false);
    any_limit("preconditioner=lu", 0.3, false);
    any_limit("preconditioner=lu", 0.3, true);
    return EXIT_SUCCESS;
}
