/* A heavy operator: D^H D for Wilson fermions with U(3) links on 8^4 sites. */
#ifndef BENCH_WILSON_H
#define BENCH_WILSON_H

/* A site has four spins and three colours. Each complex number is a real part followed by an imaginary one. */
enum { WILSON_SITES = 8 * 8 * 8 * 8, WILSON_LENGTH = 2 * 12 * WILSON_SITES };

void wilson_set_mass(double bare_mass);

/* Changes the links to what they are in this call of a sequence. */
void wilson_move(int call);

void wilson_apply(const double *x, double *y);

#endif
