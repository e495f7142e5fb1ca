/* Worker threads receive no signals and ignore the host's rounding mode, and a forked child can solve without them. */
#define _GNU_SOURCE
#include <fenv.h>
#include <signal.h>
#include <sys/wait.h>

#include "problem.h"

/* The vectors are long enough for the work to be split among threads. */
enum { ROWS = 200000 };

static int apply_rounding_to_nearest(void *user, int64_t n, int64_t ncols, const void *x, int64_t ldx, void *y, int64_t ldy) {
    const int mode = fegetround();
    return fesetround(FE_TONEAREST) || apply_band(user, n, ncols, x, ldx, y, ldy) || fesetround(mode);
}

static Problem *threaded_problem(void) {
    Problem *p = new_problem(UKRYLOV_DOUBLE_COMPLEX, ROWS, "threads=2 method=gmres recycle_dim=0");
    p->a.diagonal = 8;
    OK(ukrylov_set_operator(p->solver, apply_rounding_to_nearest, &p->a));
    return p;
}

static bool same_bits(const Problem *p, const Problem *q) {
    bool same = true;
    for (int s = 0; s < SHIFTS; s++)
        same &= !memcmp((Complex *)p->x + s * p->ld, (Complex *)q->x + s * q->ld, ROWS * sizeof(Complex));
    return same;
}

/* The host blocks each signal only after the workers have started. If a worker received it, the process would end. */
static void workers_receive_no_signals(void) {
    const int signals[] = {SIGHUP, SIGINT, SIGQUIT, SIGUSR1, SIGPIPE, SIGALRM, SIGTERM, SIGXCPU, SIGPROF, SIGRTMIN, SIGRTMAX};
    for (size_t at = 0; at < sizeof signals / sizeof *signals; at++) {
        sigset_t one, before;
        int taken = 0;
        REQUIRE(!sigemptyset(&one) && !sigaddset(&one, signals[at]) && signal(signals[at], SIG_DFL) != SIG_ERR);
        REQUIRE(!sigprocmask(SIG_BLOCK, &one, &before) && !sigismember(&before, signals[at]));
        REQUIRE(!kill(getpid(), signals[at]) && !usleep(10000) && !sigwait(&one, &taken) && taken == signals[at]);
        REQUIRE(!sigprocmask(SIG_SETMASK, &before, NULL));
    }
}

int main(void) {
    Problem *early = threaded_problem(), *late = threaded_problem();
    REQUIRE(solved(early) && workers_started());
    workers_receive_no_signals();
    REQUIRE(fesetround(FE_UPWARD) == 0);
    REQUIRE(solved(late) && same_bits(early, late) && fegetround() == FE_UPWARD);

    const pid_t child = fork();
    if (child == 0) {
        alarm(120); /* ends a hang */
        REQUIRE(solved(early) && same_bits(early, late));
    } else {
        int status;
        REQUIRE(waitpid(child, &status, 0) == child && status == 0);
    }
    free_problem(early);
    free_problem(late);
    return 0;
}
