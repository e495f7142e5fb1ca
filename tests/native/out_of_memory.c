/* Under a limit on the address space, the library must report how much memory it needs and must not crash the host. */
#include <sys/wait.h>

#include "problem.h"

enum { N = 200000, MEGABYTE = 1 << 20 };

/* The largest number in the last error that is followed by " bytes". */
static double bytes_asked_for(void) {
    double largest = 0;
    for (const char *at = ukrylov_last_error(); *at; at++) {
        char *end;
        const double number = strtod(at, &end);
        if (!strncmp(end, " bytes", 6)) largest = fmax(largest, number);
    }
    return largest;
}

static void a_workspace_that_cannot_fit(ukrylov_scalar scalar) {
    Problem *large = new_problem(scalar, N, "method=gmres cycle_length=100 recycle_dim=20 threads=1");
    limit_memory(64 * MEGABYTE);
    REQUIRE(solve(large) == UKRYLOV_OUT_OF_MEMORY && bytes_asked_for() >= 300.0 * N * sizeof(double));

    Problem *small = new_problem(scalar, 100, "");
    REQUIRE(solved(small));
    free_problem(small);

    limit_memory(RLIM_INFINITY);
    large->a.diagonal = 200;
    OK(ukrylov_set_options(large->solver, "cycle_length=3 recycle_dim=2"));
    REQUIRE(solved(large));
    free_problem(large);
}

/* Each of these limits the memory, solves, and returns the status. */
typedef ukrylov_status Job(const char *options, rlim_t room);

static ukrylov_status long_vectors(const char *options, rlim_t room) {
    Problem *p = new_problem(UKRYLOV_DOUBLE, N / 4, options);
    p->a.diagonal = 20;
    limit_memory(room);
    const ukrylov_status status = solve(p);
    REQUIRE(status != UKRYLOV_OK || residual(p, 0) <= 1e-8);
    return status;
}

/* Nearly all of this memory is in small pieces. */
static ukrylov_status many_shifts(const char *options, rlim_t room) {
    enum { MANY = 40000 };
    static double shifts[MANY], g[MANY];
    Complex expected[SHIFTS];
    Problem *p = new_problem(UKRYLOV_DOUBLE, 400, options);
    p->a.diagonal = 20, p->a.lower = strstr(options, "hermitian=on") ? p->a.upper : p->a.lower;
    project(p, 1, 1, expected);
    for (int at = 0; at < MANY; at++) shifts[at] = 0.001 * at;
    OK(ukrylov_set_shifts(p->solver, MANY, shifts));
    limit_memory(room);
    const ukrylov_status status = ukrylov_solve_projections(p->solver, 1, p->b, p->ld, 1, p->b, p->ld, g);
    REQUIRE(status != UKRYLOV_OK || cabs(g[100] - expected[1]) <= 1e-7 * cabs(expected[1]));
    return status;
}

/* Whether the limit is reached in the blocks or in the workers' stacks, a solve succeeds or runs out of memory.
 * Each limit gets a fresh process, since freed memory stays mapped. */
static void any_limit(Job *job, const char *options) {
    int outcomes[2] = {0, 0};
    for (rlim_t room = MEGABYTE; outcomes[1] < 4; room += room / 3) {
        REQUIRE(room <= (rlim_t)4096 * MEGABYTE);
        const pid_t child = fork();
        if (child == 0) {
            const ukrylov_status status = job(options, room);
            REQUIRE(status == UKRYLOV_OUT_OF_MEMORY || status == UKRYLOV_OK);
            exit(10 + (status == UKRYLOV_OK));
        }
        int ending = 0;
        REQUIRE(child > 0 && waitpid(child, &ending, 0) == child);
        const int outcome = WIFEXITED(ending) ? WEXITSTATUS(ending) - 10 : -1;
        if (outcome < 0) fprintf(stderr, "the host died with %llu bytes of room and %s\n", (unsigned long long)room, options);
        REQUIRE(outcome == 0 || outcome == 1);
        outcomes[outcome]++;
    }
    REQUIRE(outcomes[0] > 0);
}

int main(void) {
    any_limit(many_shifts, "hermitian=on");
    any_limit(many_shifts, "");
    any_limit(long_vectors, "threads=1");
    any_limit(long_vectors, "threads=2 method=gmres cycle_length=8 recycle_dim=8");
    a_workspace_that_cannot_fit(UKRYLOV_DOUBLE);
    a_workspace_that_cannot_fit(UKRYLOV_DOUBLE_COMPLEX);
    return EXIT_SUCCESS;
}
