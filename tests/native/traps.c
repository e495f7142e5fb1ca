/* A host that traps floating-point exceptions must not crash, must keep its traps in callbacks, and must find no flag
 * raised. */
#define _GNU_SOURCE
#include <fenv.h>

#include "problem.h"

enum { TRAPS = FE_OVERFLOW | FE_INVALID | FE_DIVBYZERO };

static int trapped_band(void *user, int64_t n, int64_t ncols, const void *x, int64_t ldx, void *y, int64_t ldy) {
    REQUIRE(fegetexcept() == TRAPS);
    return apply_band(user, n, ncols, x, ldx, y, ldy);
}

int main(void) {
    const char *options[] = {"", "method=fom cycle_length=10", "polynomial_degree=4"};
    REQUIRE(feenableexcept(TRAPS) != -1);
    for (ukrylov_scalar scalar = UKRYLOV_DOUBLE; scalar <= UKRYLOV_DOUBLE_COMPLEX; scalar++)
        for (size_t i = 0; i < sizeof options / sizeof *options; i++) {
            Problem *p = new_problem(scalar, 500, options[i]);
            OK(ukrylov_set_operator(p->solver, trapped_band, &p->a));
            REQUIRE(solved(p) && solved(p));
            put(scalar, p->b, 7, INFINITY);
            ENDS(UKRYLOV_NOT_FINITE, "row 7", solve(p));
            free_problem(p);
        }
    REQUIRE(fegetexcept() == TRAPS && !fetestexcept(TRAPS));
    return 0;
}
