/* Makes each allocation in a solver's lifetime fail in turn: first alone, and then together with all later ones.
 * Every call must succeed or return UKRYLOV_OUT_OF_MEMORY, and must succeed when it is repeated with memory.
 *
 * By default, the test refuses the first allocation from each call site, and a sample that UKRYLOV_TEST_SEED selects.
 * With UKRYLOV_TEST_THOROUGH, it refuses every allocation.
 * An argument selects the paths whose names contain it. */
#define _GNU_SOURCE
#include <execinfo.h>
#include <limits.h>
#include <pthread.h>
#include <signal.h>

#include "failing_allocator.h"
#include "problem.h"

/* With FUNCTION, the number of shifts selects which function of the matrix is applied. */
typedef enum { SOLUTIONS, UNRELATED, SUMS, PROJECTIONS, FUNCTION } Output;

enum {
    COMPLEX = 1 << 0,
    HERMITIAN = 1 << 1,
    STORED = 1 << 2,
    /* A stored matrix on a grid in two dimensions, and the same with its rows in another order. */
    GRID = 1 << 3 | STORED,
    SWAPPED = 1 << 4 | GRID,
    MASS = 1 << 5,
    PRECONDITIONER = 1 << 6,
    SHIFTED_PRECONDITIONER = 1 << 7,
    INVERSE = 1 << 8,
    SINGLE_OPERATOR = 1 << 9,
    REAL_OPERATOR = 1 << 10 | COMPLEX,
    GUESSES = 1 << 11,
    /* The recycle space is read, updated, saved, loaded and set between the solves. */
    RECYCLE_CALLS = 1 << 12,
    /* Two ranks hold a copy of the problem each, and only one runs out of memory. */
    RANKS = 1 << 13,
    /* A Matrix Market file is read as a matrix and as a block. */
    FILES = 1 << 14,
    /* The problem is too large to refuse every allocation in turn. */
    LARGE = 1 << 15,
    DAMPING = 1 << 16,
};

typedef struct {
    const char *name, *options;
    int traits, n, shifts, sources;
    Output output;
} Path;

static const Path PATHS[] = {
    {"cg", "", HERMITIAN, 30, 3, 2, SOLUTIONS},
    {"block minres", "method=minres operator_cost=1000", HERMITIAN | COMPLEX, 30, 3, 4, SOLUTIONS},
    {"sums by cg", "", HERMITIAN, 30, 140, 1, SUMS},
    {"projections by minres", "", HERMITIAN | REAL_OPERATOR, 30, 40, 2, PROJECTIONS},
    {"relaxed cg", "", HERMITIAN | SINGLE_OPERATOR, 60, 3, 1, SOLUTIONS},
    {"preconditioned cg", "method=cg", HERMITIAN | MASS | PRECONDITIONER, 30, 2, 1, SOLUTIONS},
    {"polynomial", "", 0, 60, 2, 2, UNRELATED},
    {"bicgstab", "recycle_dim=0", 0, 200, 1, 1, UNRELATED},
    {"mixed precision", "precision=mixed", SINGLE_OPERATOR | COMPLEX, 30, 2, 2, UNRELATED},
    {"collinear fom", "", REAL_OPERATOR, 30, 4, 2, SOLUTIONS},
    {"deflation", "operator_cost=1000 cycle_length=10 recycle_dim=4", 0, 60, 3, 10, SOLUTIONS},
    {"sums from windows", "", MASS, 12, 3, 2, SUMS},
    {"projections from windows", "method=gmres", PRECONDITIONER, 12, 3, 2, PROJECTIONS},
    {"gmres", "method=gmres cycle_length=6 recycle_dim=3", RECYCLE_CALLS | GUESSES, 30, 2, 2, UNRELATED},
    {"fom", "method=fom cycle_length=6 recycle_dim=3", COMPLEX, 30, 2, 2, UNRELATED},
    {"projected gmres", "method=projected_gmres cycle_length=6 recycle_dim=3", 0, 30, 2, 2, UNRELATED},
    {"shifted preconditioner", "", SHIFTED_PRECONDITIONER, 30, 3, 2, SOLUTIONS},
    {"shift-invert", "", INVERSE | MASS | RECYCLE_CALLS, 30, 3, 1, SOLUTIONS},
    {"measured cost", "operator_cost=measure max_memory=1m", 0, 30, 2, 1, SOLUTIONS},
    {"stored", "", GRID | FILES, 64, 3, 2, SOLUTIONS},
    {"jacobi", "preconditioner=jacobi", GRID | HERMITIAN, 36, 1, 1, UNRELATED},
    {"ilu", "preconditioner=ilu precision=mixed", GRID | COMPLEX, 36, 2, 2, UNRELATED},
    {"ldl", "preconditioner=lu", GRID | HERMITIAN | MASS, 100, 3, 1, SOLUTIONS},
    {"lu", "preconditioner=lu", GRID | COMPLEX | RECYCLE_CALLS, 100, 2, 2, UNRELATED},
    {"lu with a matching", "preconditioner=lu", SWAPPED, 100, 1, 1, UNRELATED},
    {"ranks with cg", "", RANKS | HERMITIAN, 20, 3, 2, SOLUTIONS},
    {"ranks with a recycle space", "precision=mixed", RANKS | SINGLE_OPERATOR | GUESSES, 20, 2, 2, UNRELATED},
    {"ranks with windows", "", RANKS | PRECONDITIONER, 12, 3, 1, SUMS},
    {"ranks with projections", "", RANKS, 12, 40, 1, PROJECTIONS},
    {"function: power", "rtol=1e-6", HERMITIAN | COMPLEX, 20, UKRYLOV_FUNCTION_POWER, 2, FUNCTION},
    {"function: logarithm by a factor", "rtol=1e-6 preconditioner=lu", GRID | HERMITIAN | MASS, 64, UKRYLOV_FUNCTION_LOG, 1, FUNCTION},
    {"function: exponential on ranks", "rtol=1e-6", RANKS | HERMITIAN | MASS, 6, UKRYLOV_FUNCTION_EXP, 1, FUNCTION},
    {"damped sweep by a factor", "preconditioner=lu", GRID | COMPLEX | MASS | DAMPING, 36, 5, 1, PROJECTIONS},
    {"damped shift-invert on ranks", "", RANKS | INVERSE | MASS | DAMPING, 20, 3, 2, SOLUTIONS},
    {"damped callbacks", "", DAMPING, 20, 3, 1, SUMS},
    {"threads", "threads=2 preconditioner=lu", GRID | LARGE, 10000, 1, 1, UNRELATED},
    {"many shifts", "", STORED | HERMITIAN | LARGE, 20, 20000, 1, PROJECTIONS},
    {"many sources", "", STORED | LARGE, 4, 1, 10000, SOLUTIONS},
    {"long cycles", "method=gmres cycle_length=40 recycle_dim=80 rtol=1e-13", COMPLEX | LARGE, 400, 4, 4, UNRELATED},
};

/* The size of the sample on each path, and the number of return addresses that identify a call site. */
enum { SAMPLES = 10, LARGE_SAMPLES = 1, FRAMES = 6 };

static const Path *path;
static bool has(int trait) { return (path->traits & trait) == trait; }
static ukrylov_scalar scalar(void) { return has(COMPLEX) ? UKRYLOV_DOUBLE_COMPLEX : UKRYLOV_DOUBLE; }
static int systems(void) { return path->shifts * (path->output == UNRELATED ? 1 : path->sources); }
static int side(void) { return has(GRID) ? (int)sqrt(path->n) : path->n; }

/* Each row of A has these five entries. M is 2I and D is I/2, if they are set. */
static Complex entry(int row, int place, int *column) {
    const int offsets[5] = {-side(), -1, 0, 1, side()};
    const double wind = has(HERMITIAN) ? 0 : 0.2, stencil[5] = {-1, -1 - wind, has(GRID) ? 4.5 : 2.3, -1 + wind, -1};
    *column = (has(SWAPPED) ? (row + path->n / 2) % path->n : row) + offsets[place];
    const bool is_complex = has(COMPLEX) && !has(REAL_OPERATOR);
    return *column < 0 || *column >= path->n ? 0 : stencil[place] + (is_complex ? 0.1 * I * (place - 2) : 0);
}

static Complex row_times(int row, ukrylov_scalar type, const void *x, int64_t first) {
    Complex sum = 0;
    for (int place = 0, column; place < 5; place++) {
        const Complex value = entry(row, place, &column);
        if (value != 0) sum += value * get(type, x, first + column);
    }
    return sum;
}

static double mass(void) { return has(MASS) ? 2 : 1; }
static double damping(void) { return 0.5; }
static Complex added_to_diagonal(Complex shift) { return shift * (has(DAMPING) ? damping() + shift * mass() : mass()); }

static int apply(void *user, int64_t n, int64_t ncols, const void *x, int64_t ldx, void *y, int64_t ldy) {
    const ukrylov_scalar type = has(REAL_OPERATOR) ? UKRYLOV_DOUBLE : scalar();
    (void)user;
    for (int64_t j = 0; j < ncols; j++)
        for (int row = 0; row < n; row++) put(type, y, row + j * ldy, row_times(row, type, x, j * ldx));
    return 0;
}

static int apply_single(void *user, int64_t n, int64_t ncols, const void *x, int64_t ldx, void *y, int64_t ldy) {
    const int parts = has(COMPLEX) ? 2 : 1;
    double wide[2][2 * n];
    for (int64_t j = 0; j < ncols; j++) {
        for (int at = 0; at < parts * n; at++) wide[0][at] = ((const float *)x)[at + parts * j * ldx];
        apply(user, n, 1, wide[0], n, wide[1], n);
        for (int at = 0; at < parts * n; at++) ((float *)y)[at + parts * j * ldy] = (float)wide[1][at];
    }
    return 0;
}

static int precondition(void *user, int64_t n, int64_t ncols, const void *shifts, const void *x, int64_t ldx, void *y,
                        int64_t ldy) {
    (void)shifts;
    return apply_band(user, n, ncols, x, ldx, y, ldy);
}

static int invert(void *user, int64_t n, int64_t ncols, const void *x, int64_t ldx, void *y, int64_t ldy) {
    is_spared = true;
    invert_band(user, n, ncols, x, ldx, y, ldy);
    is_spared = false;
    return 0;
}

/* The ranks are threads, which compare their messages at a barrier. A status is sent as a negative message length. */
static pthread_barrier_t barrier;
static const double *messages[2];
static int64_t lengths[2];
static _Thread_local int rank;

static int allreduce(void *user, double *values, int64_t count) {
    double own[count > 0 ? count : 1];
    (void)user;
    for (int64_t at = 0; at < count; at++) own[at] = values[at];
    messages[rank] = own, lengths[rank] = count;
    pthread_barrier_wait(&barrier);
    REQUIRE(lengths[0] == lengths[1] || !"the ranks made different collective calls");
    for (int64_t at = 0; at < count; at++) values[at] = messages[0][at] + messages[1][at];
    pthread_barrier_wait(&barrier);
    return 0;
}

static atomic_long refusals;

/* Returns whether the call ran out of memory and must be repeated. If so, no further allocation is refused. */
static bool ran_out(ukrylov_status status, bool is_collective) {
    if (is_collective && has(RANKS)) allreduce(NULL, NULL, status - 100);
    if (status != UKRYLOV_OUT_OF_MEMORY) return OK(status), false;
    REQUIRE(strstr(ukrylov_last_error(), "bytes") || strstr(ukrylov_last_error(), "memory"));
    refusals += rank == 0;
    first_refused = LONG_MAX;
    return true;
}

#define SURVIVES(call, is_collective) (ran_out(call, is_collective) ? OK(call) : (void)0)
#define LOCAL(call) SURVIVES(call, false)
#define COLLECTIVE(call) SURVIVES(call, true)

/* The arrays of one rank. */
typedef struct {
    Complex *shifts, *weights, *b, *x, *output, *values;
    int32_t *row_start, *columns;
} Arrays;

static Arrays arrays[2];

static Arrays new_arrays(void) {
    const size_t n = (size_t)path->n, count = (size_t)systems(), size = sizeof(Complex);
    Arrays it = {malloc(count * size),     malloc(count * size),     malloc(n * count * size), calloc(n * count, size),
                 calloc(n * count, size), malloc(5 * n * size), malloc((n + 1) * 4),      malloc(5 * n * 4)};
    for (int at = 0; at < path->shifts; at++) {
        put(scalar(), it.shifts, at, (double)at / path->shifts * (1 + 0.5 * I));
        put(scalar(), it.weights, at, 1.0 / path->shifts);
    }
    for (int at = 0; at < path->n * path->sources; at++) put(scalar(), it.b, at, sin((double)at * at + 1));
    return it;
}

static void free_arrays(Arrays it) {
    void *all[] = {it.shifts, it.weights, it.b, it.x, it.output, it.values, it.row_start, it.columns};
    for (size_t at = 0; at < sizeof all / sizeof *all; at++) free(all[at]);
}

/* Passes this multiple of the identity to the setter, or A if the multiple is 0. */
static void store(ukrylov_solver *solver, Arrays it, ukrylov_status set(ukrylov_solver *, const ukrylov_matrix *),
                  double multiple) {
    it.row_start[0] = 0;
    for (int row = 0, count = 0; row < path->n; it.row_start[++row] = count)
        for (int place = 0; place < 5; place++) {
            const Complex value = entry(row, place, &it.columns[count]);
            if (multiple ? place == 2 : value != 0) put(scalar(), it.values, count++, multiple ? multiple : value);
        }
    ukrylov_matrix *matrix = NULL;
    LOCAL(ukrylov_matrix_from_csr32(scalar(), path->n, it.row_start, it.columns, it.values, 0, &matrix));
    LOCAL(ukrylov_matrix_apply(matrix, scalar(), 1, it.b, path->n, it.output, path->n));
    LOCAL(set(solver, matrix));
    ukrylov_matrix_destroy(matrix);
}

static void require_solutions(Arrays it) {
    for (int64_t system = 0, n = path->n; system < systems(); system++) {
        const int64_t source = path->output == UNRELATED ? system : system / path->shifts;
        const Complex shift = added_to_diagonal(get(scalar(), it.shifts, system % path->shifts));
        double squares[2] = {0, 0};
        for (int row = 0; row < n; row++) {
            const Complex b = get(scalar(), it.b, row + source * n);
            const Complex r = b - row_times(row, scalar(), it.x, system * n) - shift * get(scalar(), it.x, row + system * n);
            squares[0] += creal(r * conj(r)), squares[1] += creal(b * conj(b));
        }
        REQUIRE(squares[0] <= 1e-16 * squares[1]);
    }
}

/* Sums and projections must agree with the solutions in x, which have been checked. */
static void require_output(Arrays it) {
    const int n = path->n, s = path->shifts;
    for (int at = 0; at < (path->output == SUMS ? n * path->sources : systems()); at++) {
        Complex expected = 0;
        for (int i = 0; path->output == SUMS && i < s; i++) expected += get(scalar(), it.x, at % n + n * (i + at / n * s)) / s;
        for (int row = 0; path->output == PROJECTIONS && row < n; row++)
            expected += (has(RANKS) ? 2 : 1) * get(scalar(), it.b, row) * get(scalar(), it.x, row + n * at);
        REQUIRE(cabs(get(scalar(), it.output, at) - expected) <= 1e-5);
    }
}

static void solve_for(Output output, ukrylov_solver *solver, Arrays it) {
    const int n = path->n, sources = path->sources;
    if (output == SOLUTIONS || output == UNRELATED) {
        for (int at = 0; at < n * systems(); at++) put(scalar(), it.x, at, 0.5);
        COLLECTIVE((output == UNRELATED ? ukrylov_solve : ukrylov_solve_sources)(solver, sources, it.b, n, it.x, n));
        require_solutions(it);
        return;
    }
    for (int at = 0; at < n * sources || at < systems(); at++) put(scalar(), it.output, at, 0.5);
    if (output == SUMS) COLLECTIVE(ukrylov_solve_sums(solver, sources, it.b, n, 1, it.weights, it.output, n));
    else COLLECTIVE(ukrylov_solve_projections(solver, sources, it.b, n, 1, it.b, n, it.output));
    require_output(it);
}

/* The result must agree with the result of the reference run, which is kept in x. */
static void apply_function(ukrylov_solver *solver, Arrays it, bool is_reference) {
    const int n = path->n, entries = n * path->sources;
    const double parameter = path->shifts == UKRYLOV_FUNCTION_LOG ? 0 : -0.5;
    double constant, shifts[3], weights[3];
    int64_t terms;
    LOCAL(ukrylov_rational_power(-0.5, 1, 10, 1e-4, 3, &terms, &constant, shifts, weights, NULL));
    for (int at = 0; at < entries; at++) put(scalar(), it.output, at, NAN);
    COLLECTIVE(ukrylov_apply_function(solver, path->shifts, parameter, path->sources, it.b, n, is_reference ? it.x : it.output, n));
    for (int at = 0; at < entries && !is_reference; at++) REQUIRE(cabs(get(scalar(), it.output, at) - get(scalar(), it.x, at)) <= 1e-5);
}

static void use_the_recycle_space(ukrylov_solver *solver, Arrays it) {
    double eigenvalue[2];
    COLLECTIVE(ukrylov_recycle_update(solver, NULL));
    LOCAL(ukrylov_recycle_values(solver, 1, eigenvalue));
    LOCAL(ukrylov_recycle_get(solver, 1, it.output, path->n));
    LOCAL(ukrylov_recycle_save(solver, "space.bin"));
    LOCAL(ukrylov_recycle_set(solver, 1, it.output, path->n));
    LOCAL(ukrylov_recycle_load(solver, "space.bin"));
}

static void read_a_file(void) {
    ukrylov_matrix *matrix = NULL;
    double x[2] = {1, 10}, y[2], block[4];
    LOCAL(ukrylov_matrix_read("a.mtx", &matrix));
    LOCAL(ukrylov_matrix_apply(matrix, UKRYLOV_DOUBLE, 1, x, 2, y, 2));
    LOCAL(ukrylov_block_read("a.mtx", UKRYLOV_DOUBLE, 2, 2, block, 2));
    REQUIRE(y[0] == 21 && y[1] == 32 && block[0] == 1 && block[2] == 2 && block[3] == 3);
    ukrylov_matrix_destroy(matrix);
}

/* A run covers a solver's whole lifetime. The reference run comes first, refuses nothing, and also computes the
 * solutions. */
static bool is_reference_run;

static void *run_solver(void *own_rank) {
    rank = own_rank != NULL, is_spared = rank == 1;
    const Arrays it = arrays[rank];
    const Complex tau = 0.1;
    Band m = {scalar(), 0, mass(), 0, 0}, d = {scalar(), 0, damping(), 0, 0}, diagonal = {scalar(), 0, 0.4, 0, 0};
    Band shifted = {scalar(), -1.2, 2.3 + added_to_diagonal(tau), -0.8, 0};
    ukrylov_solver *solver = NULL;
    LOCAL(ukrylov_create(scalar(), path->n, &solver));
    LOCAL(ukrylov_set_options(solver, has(GUESSES) ? "threads=1 initial_guess=given" : "threads=1"));
    LOCAL(ukrylov_set_options(solver, path->options));
    LOCAL(ukrylov_set_shifts(solver, path->shifts, it.shifts));
    if (has(FILES)) read_a_file();
    if (has(STORED)) store(solver, it, ukrylov_set_matrix, 0);
    else LOCAL((has(REAL_OPERATOR) ? ukrylov_set_real_operator : ukrylov_set_operator)(solver, apply, NULL));
    if (has(MASS | STORED)) store(solver, it, ukrylov_set_mass_matrix, mass());
    else if (has(MASS)) LOCAL(ukrylov_set_mass(solver, apply_band, &m));
    if (has(DAMPING | STORED)) store(solver, it, ukrylov_set_damping_matrix, damping());
    else if (has(DAMPING)) LOCAL(ukrylov_set_damping(solver, apply_band, &d));
    if (has(PRECONDITIONER)) LOCAL(ukrylov_set_preconditioner(solver, apply_band, &diagonal));
    if (has(SHIFTED_PRECONDITIONER)) LOCAL(ukrylov_set_shifted_preconditioner(solver, precondition, &diagonal));
    if (has(INVERSE)) LOCAL(ukrylov_set_shift_invert(solver, &tau, invert, &shifted));
    if (has(SINGLE_OPERATOR)) LOCAL(ukrylov_set_single_operator(solver, apply_single, NULL));
    if (has(RANKS)) LOCAL(ukrylov_set_allreduce(solver, allreduce, NULL));
    if (path->output == FUNCTION) {
        apply_function(solver, it, is_reference_run);
    } else {
        if (is_reference_run && path->output >= SUMS) solve_for(SOLUTIONS, solver, it);
        solve_for(path->output, solver, it);
        if (has(RECYCLE_CALLS)) use_the_recycle_space(solver, it);
        if (!has(LARGE)) solve_for(path->output, solver, it);
    }
    ukrylov_destroy(solver);
    return NULL;
}

static char attempt[200];

static void print_attempt(void) {
    if (write(STDERR_FILENO, attempt, strlen(attempt)) < 0) _exit(EXIT_FAILURE);
}

static void on_abort(int signal) { (void)signal, print_attempt(); }

/* Does one run in which allocations `first` to `last` are refused, and returns its number of allocations. */
static long run_refusing(long first, long last) {
    snprintf(attempt, sizeof attempt, "on the path \"%s\", with allocations %ld to %ld refused\n", path->name, first, last);
    const long live_before = live_blocks;
    pthread_t other;
    if (has(RANKS)) REQUIRE(pthread_create(&other, NULL, run_solver, &barrier) == 0);
    allocations = 0;
    first_refused = first;
    last_refused = last;
    is_counting = true;
    run_solver(NULL);
    if (has(RANKS)) REQUIRE(pthread_join(other, NULL) == 0);
    is_counting = false;
    /* The C library keeps some memory for each thread that has ever run. */
    REQUIRE(is_reference_run || live_blocks == live_before || strstr(path->options, "threads"));
    return allocations;
}

/* The allocations of this path that are the first from their call site. */
static long first_from_site[1 << 14], site_count;

static void record_call_site(long number) {
    static bool is_known[1 << 24];
    void *frames[FRAMES] = {NULL};
    uint64_t hash = 0;
    is_spared = true;
    backtrace(frames, FRAMES);
    is_spared = false;
    for (int at = 0; at < FRAMES; at++) hash = (hash ^ ((uintptr_t)frames[at] - (uintptr_t)ukrylov_solve)) * 0x9e3779b97f4a7c15;
    if (!is_known[hash >> 40]) first_from_site[site_count++] = number;
    is_known[hash >> 40] = true;
}

/* Returns the number of runs in which an allocation was refused. */
static long test_the_path(bool is_thorough) {
    is_reference_run = true, run_refusing(0, -1), is_reference_run = false;
    site_count = 0, observe = has(LARGE) || is_thorough ? NULL : record_call_site;
    const long total = run_refusing(0, -1);
    observe = NULL;
    for (long at = 0; at < site_count; at++) run_refusing(first_from_site[at], first_from_site[at]);
    const long samples = has(LARGE) ? LARGE_SAMPLES * (is_thorough ? 200 : 1) : is_thorough ? total : SAMPLES;
    for (long sample = 0; sample < samples; sample++) {
        /* Draw one allocation from each of `samples` equal ranges. */
        const long refused = (long)(((double)sample + drand48()) * (double)total / (double)samples);
        if (is_thorough) run_refusing(refused, refused);
        run_refusing(refused, LONG_MAX);
    }
    return site_count + (is_thorough ? 2 : 1) * samples;
}

int main(int count, char **arguments) {
    srand48(getenv("UKRYLOV_TEST_SEED") ? atol(getenv("UKRYLOV_TEST_SEED")) : 0);
    REQUIRE(pthread_barrier_init(&barrier, NULL, 2) == 0 && atexit(print_attempt) == 0);
    signal(SIGABRT, on_abort);
    /* The first backtrace loads a library. */
    backtrace(&(void *){NULL}, 1);
    FILE *file = fopen("a.mtx", "w");
    REQUIRE(file && fputs("%%MatrixMarket matrix coordinate real symmetric\n2 2 3\n2 2 3\n2 1 2\n1 1 1\n", file) >= 0 && !fclose(file));
    long runs = 0;
    for (path = PATHS; path < PATHS + sizeof PATHS / sizeof *PATHS; path++) {
        if (count > 1 && !strstr(path->name, arguments[1])) continue;
        const long before = refusals;
        arrays[0] = new_arrays(), arrays[1] = new_arrays();
        runs += test_the_path(getenv("UKRYLOV_TEST_THOROUGH"));
        REQUIRE(refusals > before || has(LARGE));
        free_arrays(arrays[0]), free_arrays(arrays[1]);
    }
    attempt[0] = 0;
    printf("%ld runs with refused allocations; %ld calls ran out of memory\n", runs, refusals);
    return EXIT_SUCCESS;
}
