/* Hosts that have a small stack, flush subnormal numbers to zero, or bind their threads to cores. */
#define _GNU_SOURCE
#include <dirent.h>
#include <pthread.h>
#include <sched.h>
#ifdef __x86_64__
#include <xmmintrin.h>
#endif

#include "problem.h"

static void *solve_slow_problem(void *options) {
    Problem *p = new_problem(UKRYLOV_DOUBLE_COMPLEX, 600, options);
    p->a.diagonal = 2.02;
    REQUIRE(solved(p) && solved(p));
    free_problem(p);
    return NULL;
}

static void on_a_small_stack(const char *options) {
    pthread_t thread;
    pthread_attr_t attributes;
    REQUIRE(!pthread_attr_init(&attributes) && !pthread_attr_setstacksize(&attributes, 128 << 10));
    REQUIRE(!pthread_create(&thread, &attributes, solve_slow_problem, (void *)options) && !pthread_join(thread, NULL));
}

static void flushing_to_zero(void) {
#ifdef __x86_64__
    Problem *p = new_problem(UKRYLOV_DOUBLE, 200, "");
    double *b = p->b, *x = p->x;
    for (int s = 0; s < SHIFTS; s++)
        for (int i = 0; i < 200; i++) b[i + s * p->ld] *= 1e-305;
    const unsigned usual = _mm_getcsr();
    _mm_setcsr(usual | 0x8040);
    OK(solve(p));
    REQUIRE((_mm_getcsr() & 0x8040) == 0x8040);
    _mm_setcsr(usual);
    for (int s = 0; s < SHIFTS; s++) {
        for (int64_t i = s * p->ld; i < s * p->ld + 200; i++) b[i] *= 0x1p1000, x[i] *= 0x1p1000;
        REQUIRE(residual(p, s) <= 1e-8);
    }
    free_problem(p);
#endif
}

/* Solves, and counts the worker threads. None of them may be bound to this core alone. */
static int workers_beside(int core, const char *options) {
    Problem *p = new_problem(UKRYLOV_DOUBLE_COMPLEX, 200000, "method=gmres recycle_dim=0");
    OK(ukrylov_set_options(p->solver, options));
    p->a.diagonal = 8;
    REQUIRE(solved(p));
    int workers = 0;
    DIR *tasks = opendir("/proc/self/task");
    for (struct dirent *task; (task = readdir(tasks));) {
        char path[300], name[32] = "";
        snprintf(path, sizeof path, "/proc/self/task/%s/comm", task->d_name);
        FILE *file = task->d_name[0] == '.' || atoi(task->d_name) == getpid() ? NULL : fopen(path, "r");
        if (!file) continue;
        if (fscanf(file, "%31s", name) == 1 && !strcmp(name, "ukrylov")) {
            cpu_set_t cores;
            REQUIRE(!sched_getaffinity(atoi(task->d_name), sizeof cores, &cores) && !CPU_ISSET(core, &cores));
            workers++;
        }
        fclose(file);
    }
    closedir(tasks);
    free_problem(p);
    return workers;
}

static void *idle(void *nothing) {
    pause();
    return nothing;
}

static void bound_to_a_core(void) {
    REQUIRE(!unsetenv("OMP_NUM_THREADS"));
    solve_slow_problem("threads=auto");
    cpu_set_t all, own;
    const int core = sched_getcpu();
    CPU_ZERO(&own);
    CPU_SET(core, &own);
    REQUIRE(!sched_getaffinity(0, sizeof all, &all) && !sched_setaffinity(0, sizeof own, &own));
    REQUIRE(workers_beside(core, "threads=2") == 0);
    if (CPU_COUNT(&all) == 1) return;
    /* Another thread is bound to the other cores, as the threads of an OpenMP team would be. */
    pthread_t other;
    CPU_CLR(core, &all);
    REQUIRE(!pthread_create(&other, NULL, idle, NULL) && !pthread_setaffinity_np(other, sizeof all, &all));
    REQUIRE(workers_beside(core, "threads=2") == 1);
    /* The solver must not reuse the number of cores that it found before the thread was bound. */
    REQUIRE(workers_beside(core, "threads=auto") == 0);
}

int main(void) {
    on_a_small_stack("threads=1");
    on_a_small_stack("threads=1 method=projected_gmres");
    on_a_small_stack("threads=1 method=fom polynomial_degree=20");
    flushing_to_zero();
    bound_to_a_core();
    return 0;
}
