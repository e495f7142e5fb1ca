/* A host that loads the library with dlopen, as Python does, and then stays out of memory for a long time. */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <limits.h>
#include <math.h>
#include <pthread.h>
#include <stdio.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <ukrylov.h>

#include "failing_allocator.h"

#define REQUIRE(condition) ((condition) ? (void)0 : (fprintf(stderr, "line %d: failed: %s\n", __LINE__, #condition), exit(1)))
/* Calls ukrylov_name without linking to it. */
#define CALL(name) (__extension__(__typeof__(&ukrylov_##name)) dlsym(library, "ukrylov_" #name))

enum { LONG = 200000, SHORT = 200, HANDLES = 50 };

static void *library;
static double b[LONG], x[LONG];

static void run_out_of_memory(bool is_out) {
    last_refused = LONG_MAX;
    is_counting = is_out;
}

static double row_times(const double *column, int64_t n, int64_t i) {
    return (n == LONG ? 3 : 2.05) * column[i] - (i > 0 ? 1.2 * column[i - 1] : 0) - (i < n - 1 ? 0.8 * column[i + 1] : 0);
}

static int apply(void *user, int64_t n, int64_t ncols, const void *in, int64_t ldx, void *out, int64_t ldy) {
    (void)user;
    for (int64_t j = 0; j < ncols; j++)
        for (int64_t i = 0; i < n; i++) ((double *)out)[i + j * ldy] = row_times((const double *)in + j * ldx, n, i);
    return 0;
}

/* Returns whether the system was solved. The only other allowed outcome is UKRYLOV_OUT_OF_MEMORY. */
static bool solves(ukrylov_solver *solver, int n) {
    const ukrylov_status status = CALL(solve)(solver, 1, b, n, x, n);
    if (status == UKRYLOV_OUT_OF_MEMORY) return false;
    double squares[2] = {0, 0};
    for (int i = 0; i < n; i++) squares[0] += pow(b[i] - row_times(x, n, i), 2), squares[1] += b[i] * b[i];
    REQUIRE(status == UKRYLOV_OK && squares[0] <= 1e-16 * squares[1]);
    return true;
}

static ukrylov_solver *used_solver(int n, const char *options) {
    ukrylov_solver *solver = NULL;
    REQUIRE(!CALL(create)(UKRYLOV_DOUBLE, n, &solver) && !CALL(set_options)(solver, options));
    REQUIRE(!CALL(set_operator)(solver, apply, NULL) && solves(solver, n) && solves(solver, n));
    return solver;
}

/* Only the workers are refused memory. */
static void workers_can_use_the_reserve(void) {
    ukrylov_solver *solver = used_solver(LONG, "threads=2 method=gmres cycle_length=40 recycle_dim=0");
    run_out_of_memory(is_spared = true);
    REQUIRE(solves(solver, LONG));
    run_out_of_memory(is_spared = false);
    CALL(destroy)(solver);
}

static void *keep_freeing(void *solver) {
    while (!CALL(set_options)(solver, "rtol=1e-8")) pthread_testcancel();
    return NULL;
}

static void a_forked_child_inherits_no_lock(ukrylov_solver *own, ukrylov_solver *other) {
    pthread_t thread;
    REQUIRE(!pthread_create(&thread, NULL, keep_freeing, other));
    for (int forks = 0, status; forks < 500; forks++) {
        const pid_t child = fork();
        if (child == 0) alarm(60), _exit(CALL(set_options)(own, "rtol=1e-8"));
        REQUIRE(waitpid(child, &status, 0) == child && status == 0);
    }
    REQUIRE(!pthread_cancel(thread) && !pthread_join(thread, NULL));
}

/* Each solver keeps small matrices that it has borrowed from the reserve, until too little is left for another
 * solve. */
static void an_exhausted_reserve_gives_a_status(void) {
    ukrylov_solver *solvers[HANDLES], *another = NULL;
    for (int at = 0; at < HANDLES; at++) solvers[at] = used_solver(SHORT, "threads=1 method=gmres cycle_length=40 recycle_dim=60");
    int solved = 0;
    for (int at = 0; at < HANDLES; at++) {
        least_refused_bytes = 1000;
        run_out_of_memory(true);
        solved += solves(solvers[at], SHORT);
        REQUIRE(CALL(create)(UKRYLOV_DOUBLE, 1, &another) == UKRYLOV_OUT_OF_MEMORY && !another);
        run_out_of_memory(false);
    }
    least_refused_bytes = 0;
    REQUIRE(solved > 0 && solved < HANDLES);
    a_forked_child_inherits_no_lock(solvers[0], solvers[1]);
    for (int at = 0; at < HANDLES; at++) {
        REQUIRE(solves(solvers[at], SHORT));
        CALL(destroy)(solvers[at]);
    }
}

static void saving_never_replaces_a_symlink(void) {
    ukrylov_solver *solver = used_solver(SHORT, "method=gmres");
    REQUIRE(!CALL(recycle_save)(solver, "space.bin") && !symlink("space.bin", "link.bin"));
    for (long refused = 0; refused <= allocations; refused++) {
        struct stat link;
        allocations = 0;
        first_refused = refused;
        last_refused = refused;
        is_counting = true;
        const ukrylov_status status = CALL(recycle_save)(solver, "link.bin");
        is_counting = false;
        REQUIRE((status == UKRYLOV_OK || status == UKRYLOV_OUT_OF_MEMORY) && !lstat("link.bin", &link) && S_ISLNK(link.st_mode));
    }
    CALL(destroy)(solver);
}

int main(void) {
    REQUIRE(!dlopen("libukrylov.so", RTLD_NOW | RTLD_NOLOAD) && (library = dlopen("libukrylov.so", RTLD_NOW)));
    for (int i = 0; i < LONG; i++) b[i] = sin((double)i * i);
    workers_can_use_the_reserve();
    an_exhausted_reserve_gives_a_status();
    saving_never_replaces_a_symlink();
    return EXIT_SUCCESS;
}
