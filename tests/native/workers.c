/* Workers round as their caller does, and a forked child, which has none, does not miss them. */
#define _GNU_SOURCE
#include <fenv.h>
#include <sys/wait.h>

#include "problem.h"

/* Long enough for the work to be split. */
enum { ROWS = 200000 };

static Problem *threaded_problem(void) {
    Problem *p = new_problem(UKRYLOV_DOUBLE_COMPLEX, ROWS, "threads=2 method=gmres recycle_dim=0");
    p->a.diagonal = 8;
    return p;
}

static bool same_bits(const Problem *p, const Problem *q) {
    bool same = true;
    for (int s = 0; s < SHIFTS; s++)
        same &= !memcmp((Complex *)p->x + s * p->ld, (Complex *)q->x + s * q->ld, ROWS * sizeof(Complex));
    return same;
}

int main(void) {
    Problem *early = threaded_problem(), *late = threaded_problem();
    REQUIRE(solved(early) && workers_started());
    REQUIRE(fesetround(FE_UPWARD) == 0);
    REQUIRE(solved(early) && solved(late) && same_bits(early, late));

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
