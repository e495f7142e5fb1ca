/* Solves a sequence of shifted systems whose matrices are in Matrix Market files. */
#include <errno.h>
#include <stdbool.h>
#include <string.h>

#include "common.h"

static const char usage[] =
    "usage: solve_mtx [flags] A0.mtx [A1.mtx ...]\n"
    "\n"
    "Solves (A + shift_i I) x_i = b_i for each matrix in turn, recycling from one to the next.\n"
    "Files may be gzipped. The solver is complex if any matrix, right-hand side or shift is.\n"
    "\n"
    "  --shifts LIST    real or complex, split by commas: 0,0.1,2-0.5i   (default: no shift)\n"
    "  --rhs FILE       a column a shift, or one column for all. Give it once, or once a matrix\n"
    "                   in the same order                                (default: random)\n"
    "  --rtol NUMBER    the relative residual to reach                   (default: 1e-8)\n"
    "  --options TEXT   solver options: \"method=gmres cycle_length=20 verbose=1\"\n"
    "  --output PREFIX  write PREFIX-0.mtx, PREFIX-1.mtx, ... and PREFIX-history.csv\n"
    "  --quiet          no progress lines\n"
    "\n"
    "Exits with 0 if every residual, recomputed here, is within --rtol; otherwise with 1.\n";

typedef struct {
    const char **matrices, **rhs, *options, *output;
    int matrix_count, rhs_count, shift_count;
    double complex *shifts;
    double rtol;
    bool quiet;
} Request;

/* A column-major block of doubles, `parts` of them to a number. */
typedef struct {
    int64_t rows, cols;
    int parts;
    double *values;
} Block;

typedef struct {
    FILE *history;
    int matrix;
    bool quiet;
    double last_shown;
} Progress;

static _Noreturn void refuse(const char *subject, const char *problem) {
    fprintf(stderr, "solve_mtx: %s: %s\n", subject, problem);
    exit(EXIT_FAILURE);
}

/* ---- The command line */

static void parse_shifts(const char *list, Request *request) {
    free(request->shifts);
    request->shifts = allocate((int64_t)strlen(list), sizeof *request->shifts);
    request->shift_count = 0;
    for (const char *next = list;;) {
        char *end;
        double re = strtod(next, &end), im = 0;
        bool valid = end != next;
        if (*end == 'i') {
            im = re, re = 0, end++;
        } else if (valid && (*end == '+' || *end == '-')) {
            im = strtod(end, &end);
            valid = *end == 'i';
            end += valid;
        }
        if (!valid || (*end && *end != ',')) refuse(list, "shifts must look like 0,0.1,2-0.5i");
        request->shifts[request->shift_count++] = re + im * I;
        if (!*end) return;
        next = end + 1;
    }
}

static Request parse_arguments(int argc, char **argv) {
    Request request = {.options = "", .rtol = 1e-8};
    request.matrices = allocate(argc, sizeof *request.matrices);
    request.rhs = allocate(argc, sizeof *request.rhs);
    for (int i = 1; i < argc; i++) {
        const char *word = argv[i];
        if (word[0] != '-') {
            request.matrices[request.matrix_count++] = word;
        } else if (!strcmp(word, "--help") || !strcmp(word, "-h")) {
            fputs(usage, stdout);
            exit(EXIT_SUCCESS);
        } else if (!strcmp(word, "--quiet")) {
            request.quiet = true;
        } else if (++i == argc) {
            refuse(word, "unknown flag, or no value after it; see --help");
        } else if (!strcmp(word, "--shifts")) {
            parse_shifts(argv[i], &request);
        } else if (!strcmp(word, "--rhs")) {
            request.rhs[request.rhs_count++] = argv[i];
        } else if (!strcmp(word, "--rtol")) {
            char *end;
            request.rtol = strtod(argv[i], &end);
            if (end == argv[i] || *end) refuse(argv[i], "--rtol needs a number");
        } else if (!strcmp(word, "--options")) {
            request.options = argv[i];
        } else if (!strcmp(word, "--output")) {
            request.output = argv[i];
        } else {
            refuse(word, "unknown flag; see --help");
        }
    }
    if (request.matrix_count == 0) {
        fputs(usage, stderr);
        exit(EXIT_FAILURE);
    }
    if (request.rhs_count > 1 && request.rhs_count != request.matrix_count)
        refuse("--rhs", "give it once, or once for each matrix");
    return request;
}

/* Looks at every file's header first, so that a slip shows before hours of solving. */
static ukrylov_scalar survey(const Request *request, int64_t *n) {
    bool is_complex = false;
    for (int s = 0; s < request->shift_count; s++) is_complex |= cimag(request->shifts[s]) != 0;
    for (int f = 0; f < request->matrix_count + request->rhs_count; f++) {
        const bool is_matrix = f < request->matrix_count;
        const char *path = is_matrix ? request->matrices[f] : request->rhs[f - request->matrix_count];
        ukrylov_scalar scalar;
        int64_t rows, cols;
        check(ukrylov_block_info(path, &scalar, &rows, &cols));
        is_complex |= scalar == UKRYLOV_DOUBLE_COMPLEX;
        if (f == 0) *n = rows;
        if (is_matrix && rows != cols) refuse(path, "the matrix is not square");
        if (rows != *n) refuse(path, "its number of rows is not that of the first matrix");
        if (!is_matrix && request->shift_count > 0 && cols != 1 && cols != request->shift_count)
            refuse(path, "it needs one column, or one for each shift");
    }
    return is_complex ? UKRYLOV_DOUBLE_COMPLEX : UKRYLOV_DOUBLE;
}

/* ---- Blocks of either scalar type */

static Block new_block(ukrylov_scalar scalar, int64_t rows, int64_t cols) {
    const int parts = scalar == UKRYLOV_DOUBLE_COMPLEX ? 2 : 1;
    if (cols > 0 && rows > INT64_MAX / cols) refuse("a block", "too large");
    return (Block){rows, cols, parts, allocate(rows * cols, parts * sizeof(double))};
}

static double complex item(Block block, int64_t i, int64_t j) {
    const double *at = block.values + (i + j * block.rows) * block.parts;
    return block.parts == 2 ? at[0] + at[1] * I : at[0];
}

static Block right_hand_sides(const Request *request, int matrix, ukrylov_scalar scalar, int64_t n) {
    if (request->rhs_count == 0) {
        Block b = new_block(scalar, n, request->shift_count > 0 ? request->shift_count : 1);
        for (int64_t i = 0; i < n * b.cols; i++) b.values[i * b.parts] = noise(matrix + 1, i);
        return b;
    }
    const char *path = request->rhs[request->rhs_count > 1 ? matrix : 0];
    int64_t cols;
    check(ukrylov_block_info(path, NULL, NULL, &cols));
    Block b = new_block(scalar, n, cols);
    check(ukrylov_block_read(path, scalar, n, cols, b.values, n));
    return b;
}

static void set_shifts(ukrylov_solver *solver, const Request *request, ukrylov_scalar scalar) {
    Block shifts = new_block(scalar, request->shift_count, 1);
    for (int s = 0; s < request->shift_count; s++)
        memcpy(shifts.values + s * shifts.parts, &request->shifts[s], shifts.parts * sizeof(double));
    check(ukrylov_set_shifts(solver, shifts.rows, shifts.values));
    free(shifts.values);
}

static double worst_residual(const Request *request, const ukrylov_matrix *a, ukrylov_scalar scalar, Block b, Block x) {
    Block ax = new_block(scalar, x.rows, x.cols);
    check(ukrylov_matrix_apply(a, scalar, x.cols, x.values, x.rows, ax.values, x.rows));
    double worst = 0;
    for (int64_t s = 0; s < x.cols; s++) {
        const double complex shift = request->shift_count > 0 ? request->shifts[s] : 0;
        double residual = 0, norm = 0;
        for (int64_t i = 0; i < x.rows; i++) {
            const double complex wanted = item(b, i, b.cols > 1 ? s : 0);
            residual = hypot(residual, cabs(wanted - item(ax, i, s) - shift * item(x, i, s)));
            norm = hypot(norm, cabs(wanted));
        }
        worst = worse(worst, norm > 0 ? residual / norm : residual);
    }
    free(ax.values);
    return worst;
}

/* ---- Output */

static FILE *create_file(const char *prefix, const char *suffix) {
    char *path = allocate((int64_t)(strlen(prefix) + strlen(suffix) + 1), 1);
    FILE *file = fopen(strcat(strcpy(path, prefix), suffix), "w");
    if (!file) refuse(path, strerror(errno));
    free(path);
    return file;
}

static void close_file(FILE *file, const char *prefix) {
    const bool failed = ferror(file);
    if (fclose(file) || failed) refuse(prefix, "the output could not be written in full");
}

static void write_solution(const char *prefix, int matrix, Block x) {
    char suffix[32];
    snprintf(suffix, sizeof suffix, "-%d.mtx", matrix);
    FILE *file = create_file(prefix, suffix);
    fprintf(file, "%%%%MatrixMarket matrix array %s general\n%lld %lld\n", x.parts == 2 ? "complex" : "real",
            (long long)x.rows, (long long)x.cols);
    for (int64_t i = 0; i < x.rows * x.cols * x.parts; i++)
        fprintf(file, "%.17g%c", x.values[i], (i + 1) % x.parts ? ' ' : '\n');
    close_file(file, prefix);
}

static int monitor(void *user, int64_t cycle, int64_t matvecs, int64_t systems, const double *norms) {
    Progress *progress = user;
    double largest = 0;
    for (int64_t s = 0; s < systems; s++) {
        largest = worse(largest, norms[s]);
        if (progress->history)
            fprintf(progress->history, "%d,%lld,%lld,%lld,%.17g\n", progress->matrix, (long long)cycle,
                    (long long)matvecs, (long long)s, norms[s]);
    }
    if (!progress->quiet && (cycle == 1 || seconds() - progress->last_shown > 0.5)) {
        fprintf(stderr, "  cycle %lld: %lld matvecs, largest residual norm %.2e\n", (long long)cycle,
                (long long)matvecs, largest);
        progress->last_shown = seconds();
    }
    return 0;
}

int main(int argc, char **argv) {
    const Request request = parse_arguments(argc, argv);
    int64_t n = 0;
    const ukrylov_scalar scalar = survey(&request, &n);

    Progress progress = {.quiet = request.quiet};
    ukrylov_solver *solver = NULL;
    check(ukrylov_create(scalar, n, &solver));
    check(ukrylov_set_tolerance(solver, request.rtol, 0));
    check(ukrylov_set_options(solver, request.options));
    check(ukrylov_set_monitor(solver, monitor, &progress));
    set_shifts(solver, &request, scalar);
    if (request.output) {
        progress.history = create_file(request.output, "-history.csv");
        fputs("matrix,cycle,matvecs,system,residual_norm\n", progress.history);
    }

    bool solved = true;
    long long total_matvecs = 0;
    double total_time = 0;
    for (int m = 0; m < request.matrix_count; m++) {
        ukrylov_matrix *a = NULL;
        check(ukrylov_matrix_read(request.matrices[m], &a));
        check(ukrylov_set_matrix(solver, a));
        Block b = right_hand_sides(&request, m, scalar, n);
        Block x = new_block(scalar, n, request.shift_count > 0 ? request.shift_count : b.cols);

        progress.matrix = m;
        const double start = seconds();
        const ukrylov_status status = ukrylov_solve(solver, b.cols, b.values, n, x.values, n);
        const double time = seconds() - start;
        if (status < 0) check(status);
        /* A positive status leaves the best iterate in x, which is still worth writing. */
        if (status > 0) fprintf(stderr, "solve_mtx: %s: %s\n", request.matrices[m], ukrylov_last_error());

        const double residual = worst_residual(&request, a, scalar, b, x);
        const long long matvecs = count_of(solver, UKRYLOV_COUNT_MATVECS);
        printf("%s: %s, %lld matvecs, %.3f s, worst residual %.2e\n", request.matrices[m],
               ukrylov_status_name(status), matvecs, time, residual);
        fflush(stdout);
        if (status == UKRYLOV_OK && residual > request.rtol)
            fprintf(stderr, "solve_mtx: that is above --rtol %g; do the --options ask for less?\n", request.rtol);
        solved = solved && residual <= request.rtol;
        total_matvecs += matvecs;
        total_time += time;
        if (request.output) write_solution(request.output, m, x);

        free(b.values);
        free(x.values);
        ukrylov_matrix_destroy(a);
    }
    printf("total: %lld matvecs, %.3f s\n", total_matvecs, total_time);

    if (progress.history) close_file(progress.history, request.output);
    ukrylov_destroy(solver);
    free(request.matrices);
    free(request.rhs);
    free(request.shifts);
    return solved ? EXIT_SUCCESS : EXIT_FAILURE;
}
