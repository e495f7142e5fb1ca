/* Rational hybrid Monte Carlo for the Schwinger model: a U(1) gauge field in two dimensions, with one flavour of
 * rooted staggered fermions.
 *
 * The staggered operator D + m describes two tastes, so one flavour has the weight det(D + m)^(1/2). D is antihermitian
 * and couples even sites to odd ones, so that weight is det(A)^(1/2), where A = m^2 - D^2 acts on the even sites alone.
 * A pseudofermion phi represents the determinant, and each link's angle gets a momentum p:
 *
 *     H = sum p^2 / 2  +  beta sum (1 - cos(plaquette))  +  phi^H A^(-1/2) phi
 *
 * The heat bath and the Metropolis step need powers of A accurately, and get them from ukrylov_apply_function.
 * The force needs a formula that can be differentiated, and gets a cheaper one from ukrylov_rational_power.
 * The Metropolis step corrects for the difference. rhmc.c shows the same calls without the simulation. */
#include <stdbool.h>
#include <string.h>

#include "common.h"

typedef double complex Complex;
enum { SIDE = 24, SITES = SIDE * SIDE, HALF = SITES / 2, MAX_POLES = 20 };
enum { WARM_UP = 5, TRAJECTORIES = 15, STEPS = 20 }; /* each trajectory has length 1 */
static const double beta = 3, mass = 0.1, pi = 3.14159265358979323846;
static const double action_tolerance = 1e-12, force_tolerance = 1e-8;

/* ---- The lattice. The even sites are numbered first, and direction 1 is time. */

enum { EVEN = 0, ODD = HALF }; /* the first site of each parity */
static int up[SITES][2], down[SITES][2];
static double phase[SITES][2]; /* the staggered signs, and the fermions' antiperiodic boundary in time */

static int site(int x, int t) {
    x = (x + SIDE) % SIDE, t = (t + SIDE) % SIDE;
    return ((x + t) % 2 ? ODD : EVEN) + (x + SIDE * t) / 2;
}

static void make_lattice(void) {
    for (int t = 0; t < SIDE; t++)
        for (int x = 0; x < SIDE; x++) {
            const int s = site(x, t);
            up[s][0] = site(x + 1, t), down[s][0] = site(x - 1, t), phase[s][0] = 1;
            up[s][1] = site(x, t + 1), down[s][1] = site(x, t - 1);
            phase[s][1] = (x % 2 ? -1 : 1) * (t == SIDE - 1 ? -1 : 1);
        }
}

/* A point in phase space, and the pseudofermion, which stays fixed during a trajectory. */
typedef struct {
    double angle[SITES][2], momentum[SITES][2];
    Complex phi[HALF];
} State;

static double uniform(void) {
    static uint64_t drawn;
    return 0.5 - noise(1, drawn++);
}

/* A complex number with the density exp(-|z|^2). */
static Complex gaussian(void) {
    const double radius = sqrt(-log(uniform()));
    return radius * cexp(2 * pi * I * uniform());
}

/* ---- The gauge field */

static double plaquette(const State *state, int s) {
    return state->angle[s][0] + state->angle[up[s][0]][1] - state->angle[up[s][1]][0] - state->angle[s][1];
}

static double mean_plaquette(const State *state) {
    double sum = 0;
    for (int s = 0; s < SITES; s++) sum += cos(plaquette(state, s));
    return sum / SITES;
}

static long topological_charge(const State *state) {
    double flux = 0;
    for (int s = 0; s < SITES; s++) flux += remainder(plaquette(state, s), 2 * pi);
    return lround(flux / (2 * pi));
}

static void kick_by_gauge_force(State *state, double dt) {
    for (int s = 0; s < SITES; s++) {
        const double kick = dt * beta * sin(plaquette(state, s));
        state->momentum[s][0] -= kick, state->momentum[up[s][0]][1] -= kick;
        state->momentum[s][1] += kick, state->momentum[up[s][1]][0] += kick;
    }
}

/* ---- The fermions */

typedef struct {
    Complex link[SITES][2]; /* phase * exp(i angle) / 2 */
    ukrylov_solver *for_action, *for_force;
    int64_t poles; /* A^(-1/2) is close to a constant plus the sum of weights[i] / (A + shifts[i]) */
    double weights[MAX_POLES];
} Fermions;

static void set_links(Fermions *f, const State *state) {
    for (int s = 0; s < SITES; s++)
        for (int mu = 0; mu < 2; mu++) f->link[s][mu] = phase[s][mu] * cexp(I * state->angle[s][mu]) / 2;
}

/* Sets psi on the sites of one parity to D psi, which depends only on the sites of the other. */
static void hop(const Fermions *f, int parity, Complex psi[SITES]) {
    for (int s = parity; s < parity + HALF; s++) {
        Complex sum = 0;
        for (int mu = 0; mu < 2; mu++)
            sum += f->link[s][mu] * psi[up[s][mu]] - conj(f->link[down[s][mu]][mu]) * psi[down[s][mu]];
        psi[s] = sum;
    }
}

/* The solvers' callback: y = A x = m^2 x - D D x. */
static int apply(void *user, int64_t n, int64_t ncols, const void *in, int64_t ldx, void *out, int64_t ldy) {
    const Complex *x = in;
    Complex *y = out, psi[SITES];
    for (int64_t j = 0; j < ncols; j++, x += ldx, y += ldy) {
        memcpy(psi, x, HALF * sizeof *x);
        hop(user, ODD, psi);
        hop(user, EVEN, psi);
        for (int64_t s = 0; s < n; s++) y[s] = mass * mass * x[s] - psi[s];
    }
    return 0;
}

static ukrylov_solver *new_solver(Fermions *f, double tolerance) {
    ukrylov_solver *solver = NULL;
    check(ukrylov_create(UKRYLOV_DOUBLE_COMPLEX, HALF, &solver));
    check(ukrylov_set_operator(solver, apply, f));
    check(ukrylov_set_tolerance(solver, tolerance, 0));
    /* A trajectory is reversible only if the force depends on the current field alone, so the solver must not recycle. */
    check(ukrylov_set_options(solver, "hermitian=on recycle_dim=0"));
    return solver;
}

static void make_fermions(Fermions *f) {
    const double low = mass * mass, high = mass * mass + 4; /* the norm of D is at most 2 in any gauge field */
    f->for_action = new_solver(f, action_tolerance);
    check(ukrylov_set_spectrum(f->for_action, low, high));

    double constant, shifts[MAX_POLES]; /* the constant exerts no force */
    check(ukrylov_rational_power(-0.5, low, high, force_tolerance, MAX_POLES, &f->poles, &constant, shifts, f->weights, NULL));
    Complex complex_shifts[MAX_POLES]; /* a complex solver takes complex shifts */
    for (int i = 0; i < f->poles; i++) complex_shifts[i] = shifts[i];
    f->for_force = new_solver(f, force_tolerance);
    check(ukrylov_set_shifts(f->for_force, f->poles, complex_shifts));
}

static double fermion_action(Fermions *f, const State *state) {
    Complex y[HALF];
    set_links(f, state);
    check(ukrylov_apply_function(f->for_action, UKRYLOV_FUNCTION_POWER, -0.5, 1, state->phi, HALF, y, HALF));
    double action = 0;
    for (int s = 0; s < HALF; s++) action += creal(conj(state->phi[s]) * y[s]);
    return action;
}

/* With x_i = (A + shifts[i])^-1 phi, the action changes by minus the sum of weights[i] x_i^H dA x_i, and
 * x^H dA x = 2 Re (D x)^H dD x. So the force on a link is the current between x on its even end and D x on its odd end. */
static void kick_by_fermion_force(Fermions *f, State *state, double dt) {
    static Complex psi[MAX_POLES][SITES];
    set_links(f, state);
    check(ukrylov_solve(f->for_force, 1, state->phi, HALF, psi, SITES)); /* x_i fills the even half of psi[i] */
    for (int i = 0; i < f->poles; i++) {
        hop(f, ODD, psi[i]);
        for (int s = 0; s < SITES; s++)
            for (int mu = 0; mu < 2; mu++) {
                const double current = 2 * cimag(conj(psi[i][s]) * f->link[s][mu] * psi[i][up[s][mu]]);
                state->momentum[s][mu] += dt * f->weights[i] * (s < ODD ? current : -current);
            }
    }
}

/* ---- Hybrid Monte Carlo */

/* H without the fermions' action. */
static double gauge_energy(const State *state) {
    double kinetic = 0;
    for (int s = 0; s < SITES; s++)
        for (int mu = 0; mu < 2; mu++) kinetic += squared(state->momentum[s][mu]) / 2;
    return kinetic + beta * SITES * (1 - mean_plaquette(state));
}

static double energy(Fermions *f, const State *state) { return gauge_energy(state) + fermion_action(f, state); }

/* Draws the momenta and the pseudofermion from exp(-H), and returns H. If eta is Gaussian, phi = A^(1/4) eta has the
 * right density, and its action is eta^H eta. */
static double heat_bath(Fermions *f, State *state) {
    for (int s = 0; s < SITES; s++) {
        const Complex pair = sqrt(2) * gaussian();
        state->momentum[s][0] = creal(pair), state->momentum[s][1] = cimag(pair);
    }
    Complex eta[HALF];
    double action = 0;
    for (int s = 0; s < HALF; s++) eta[s] = gaussian(), action += squared(eta[s]);
    set_links(f, state);
    check(ukrylov_apply_function(f->for_action, UKRYLOV_FUNCTION_POWER, 0.25, 1, eta, HALF, state->phi, HALF));
    return gauge_energy(state) + action;
}

static void drift(State *state, double dt) {
    for (int s = 0; s < SITES; s++)
        for (int mu = 0; mu < 2; mu++) state->angle[s][mu] += dt * state->momentum[s][mu];
}

/* A negative dt runs the trajectory backwards. */
static void leapfrog(Fermions *f, State *state, int steps, double dt) {
    for (int step = 0; step < steps; step++) {
        drift(state, dt / 2);
        kick_by_gauge_force(state, dt);
        kick_by_fermion_force(f, state, dt);
        drift(state, dt / 2);
    }
}

/* The first trajectories skip the Metropolis step, which would seldom accept a move away from the cold start. */
static void run_chain(Fermions *f, State *state) {
    puts("trajectory        dH            plaquette  charge");
    for (int trajectory = 1 - WARM_UP; trajectory <= TRAJECTORIES; trajectory++) {
        const double before = heat_bath(f, state);
        State proposal = *state;
        leapfrog(f, &proposal, STEPS, 1.0 / STEPS);
        const double violation = energy(f, &proposal) - before;
        const bool accepted = trajectory <= 0 || uniform() < exp(-violation);
        if (accepted) *state = proposal;
        if (trajectory > 0)
            printf("%10d %9.4f  %s %10.4f %7ld\n", trajectory, violation, accepted ? "accepted" : "rejected",
                   mean_plaquette(state), topological_charge(state));
    }
}

/* The largest difference between two fields' angles. */
static double distance(const State *one, const State *other) {
    double largest = 0;
    for (int s = 0; s < SITES; s++)
        for (int mu = 0; mu < 2; mu++) largest = worse(largest, fabs(one->angle[s][mu] - other->angle[s][mu]));
    return largest;
}

/* Runs the same few trajectories forwards and backwards, with shorter and shorter steps. If the force is the derivative of the
 * action, each halving of the step divides the energy violation by four. The links return to their start, apart from
 * rounding errors, which CG magnifies to a small fraction of its tolerance. Returns whether both claims hold. */
static bool check_integrator(Fermions *f, const State *field) {
    enum { SAMPLES = 3 }; /* the violation of a single trajectory can be small by chance */
    static State starts[SAMPLES];
    double before[SAMPLES], previous = INFINITY;
    for (int k = 0; k < SAMPLES; k++) starts[k] = *field, before[k] = heat_bath(f, &starts[k]);

    bool is_correct = true;
    for (int steps = STEPS; steps <= 4 * STEPS; steps *= 2) {
        double squares = 0, error = 0;
        for (int k = 0; k < SAMPLES; k++) {
            State state = starts[k];
            leapfrog(f, &state, steps, 1.0 / steps);
            squares += squared(energy(f, &state) - before[k]);
            leapfrog(f, &state, steps, -1.0 / steps);
            error = worse(error, distance(&state, &starts[k]));
        }
        const double violation = sqrt(squares / SAMPLES);
        printf("%d steps: rms energy violation %.3e, reversibility error %.1e\n", steps, violation, error);
        is_correct &= violation < previous / 3 && error < force_tolerance;
        previous = violation;
    }
    return is_correct;
}

int main(void) {
    static Fermions fermions;
    static State state; /* a cold start: every angle is zero */
    make_lattice();
    make_fermions(&fermions);
    printf("%d x %d sites, beta = %g, m = %g, %lld poles in the force\n", SIDE, SIDE, beta, mass, (long long)fermions.poles);

    run_chain(&fermions, &state);
    const bool is_correct = check_integrator(&fermions, &state);

    ukrylov_destroy(fermions.for_action);
    ukrylov_destroy(fermions.for_force);
    return is_correct ? EXIT_SUCCESS : EXIT_FAILURE;
}
