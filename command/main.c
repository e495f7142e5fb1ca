/* Solves a sequence of shifted systems whose matrices are in Matrix Market files.
 * It is installed as the command `ukrylov`. */
#include <errno.h>
#include <stdbool.h>
#include <string.h>

#include "../c_examples/common.h"

static const char *program = "ukrylov";
static const char usage[] =
    "usage: %s [flags] A0.mtx [A1.mtx ...]\n"
    "\n"
    "Solves (A + shift_i M) x_i = b_i for each matrix in turn, recycling from one to the next.\n"
    "Files may be gzipped. The solver is complex if any file or shift is.\n"
    "\n"
    "  --shifts LIST    real or complex, split by commas: 0,0.1,2-0.5i   (default: no shift)\n"
    "                   An item may be a range: FIRST:LAST:COUNT in even steps, or\n"
    "                   FIRST:LAST:COUNT:log in even ratios\n"
    "  --mass FILE      the matrix M                                     (default: the identity)\n"
    "  --rhs FILE       a column a shift, or one column for all          (default: random)\n"
    "  --sources FILE   in place of --rhs: solve for every column with every shift\n"
    "  --project FILE   return only L^H x, for the columns L of this file. Needs --sources\n"
    "  --rtol NUMBER    the relative residual to reach                   (default: 1e-8)\n"
    "  --options TEXT   solver options: \"preconditioner=lu verbose=1\"\n"
    "  --output PREFIX  write PREFIX-0.mtx, PREFIX-1.mtx, ... and PREFIX-history.csv\n"
    "  --quiet          no progress lines\n"
    "  --version        print the library's version\n"
    "\n"
    "Give each flag that names a FILE once, or once a matrix in the same order.\n"
    "Exits with 0 if every residual, recomputed here, is within --rtol; otherwise with 1.\n"
    "Projections leave no x, so their residuals are those that the library reports.\n";

enum { MOST_IN_A_RANGE = 10000000 };

/* The files that one flag named: none, one for all matrices, or one for each. */
typedef struct {
    const char *flag, **paths;
    int count;
} Files;
enum { MATRICES, MASS, RHS, SOURCES, LEFT, KINDS };

typedef struct {
    Files files[KINDS];
    const char *options, *output;
    int64_t shift_count;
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
    fprintf(stderr, "%s: %s: %s\n", program, subject, problem);
    exit(EXIT_FAILURE);
}

/* ---- The command line */

/* The file for this matrix, or NULL if the flag was not given. */
static const char *path_for(const Request *request, int kind, int matrix) {
    const Files *files = &request->files[kind];
    return files->count == 0 ? NULL : files->paths[files->count > 1 ? matrix : 0];
}

/* Reads a number such as 2, 0.5i or 2-0.5i, and moves past it. */
static bool parse_number(const char **text, double complex *number) {
    char *end;
    double re = strtod(*text, &end), im = 0;
    if (end == *text) return false;
    if (*end == 'i') {
        im = re, re = 0, end++;
    } else if (*end == '+' || *end == '-') {
        im = strtod(end, &end);
        if (*end++ != 'i') return false;
    }
    *number = re + im * I;
    *text = end;
    return true;
}

static void add_shifts(Request *request, double complex first, double complex last, int64_t count, bool geometric) {
    double complex *shifts = realloc(request->shifts, (size_t)(request->shift_count + count) * sizeof *shifts);
    if (!shifts) refuse("--shifts", "no memory for so many");
    request->shifts = shifts;
    shifts += request->shift_count;
    request->shift_count += count;
    for (int64_t i = 1; i < count - 1; i++) {
        const double share = (double)i / (double)(count - 1);
        shifts[i] = geometric ? first * cpow(last / first, share) : first + (last - first) * share;
    }
    shifts[0] = first;
    shifts[count - 1] = last;
}

static void parse_shifts(const char *list, Request *request) {
    const char *const form = "shifts must look like 0,0.1,2-0.5i or 0:1:20 or 1e-4:1:5:log";
    request->shift_count = 0;
    for (const char *next = list;; next++) {
        double complex first, last;
        long long count = 1;
        bool geometric = false;
        if (!parse_number(&next, &first)) refuse(list, form);
        last = first;
        if (*next == ':') {
            next++;
            if (!parse_number(&next, &last) || *next != ':') refuse(list, form);
            char *end;
            count = strtoll(next + 1, &end, 10);
            if (count < 2 || count > MOST_IN_A_RANGE) refuse(list, "a range needs a COUNT from 2 to 10000000");
            geometric = !strncmp(end, ":log", 4);
            next = end + (geometric ? 4 : 0);
            if (geometric && (first == 0 || last == 0 || (cimag(last / first) == 0 && creal(last / first) < 0)))
                refuse(list, "a log range cannot reach or cross zero");
        }
        if (*next && *next != ',') refuse(list, form);
        add_shifts(request, first, last, count, geometric);
        if (!*next) return;
    }
}

static Files *files_of_flag(Request *request, const char *flag) {
    for (int kind = MASS; kind < KINDS; kind++)
        if (!strcmp(flag, request->files[kind].flag)) return &request->files[kind];
    refuse(flag, "unknown flag; see --help");
}

static Request parse_arguments(int argc, char **argv) {
    const char *const flags[KINDS] = {[MASS] = "--mass", [RHS] = "--rhs", [SOURCES] = "--sources", [LEFT] = "--project"};
    Request request = {.options = "", .rtol = 1e-8};
    Files *const files = request.files;
    for (int kind = 0; kind < KINDS; kind++) files[kind] = (Files){flags[kind], allocate(argc, sizeof(char *)), 0};
    for (int i = 1; i < argc; i++) {
        const char *word = argv[i];
        if (word[0] != '-') {
            files[MATRICES].paths[files[MATRICES].count++] = word;
        } else if (!strcmp(word, "--help") || !strcmp(word, "-h")) {
            printf(usage, program);
            exit(EXIT_SUCCESS);
        } else if (!strcmp(word, "--version")) {
            printf("ukrylov %s\n", ukrylov_version());
            exit(EXIT_SUCCESS);
        } else if (!strcmp(word, "--quiet")) {
            request.quiet = true;
        } else if (++i == argc) {
            refuse(word, "unknown flag, or no value after it; see --help");
        } else if (!strcmp(word, "--shifts")) {
            parse_shifts(argv[i], &request);
        } else if (!strcmp(word, "--rtol")) {
            char *end;
            request.rtol = strtod(argv[i], &end);
            if (end == argv[i] || *end) refuse(argv[i], "--rtol needs a number");
        } else if (!strcmp(word, "--options")) {
            request.options = argv[i];
        } else if (!strcmp(word, "--output")) {
            request.output = argv[i];
        } else {
            Files *named = files_of_flag(&request, word);
            named->paths[named->count++] = argv[i];
        }
    }
    if (files[MATRICES].count == 0) {
        fprintf(stderr, usage, program);
        exit(EXIT_FAILURE);
    }
    for (int kind = MASS; kind < KINDS; kind++)
        if (files[kind].count > 1 && files[kind].count != files[MATRICES].count)
            refuse(files[kind].flag, "give it once, or once for each matrix");
    if (files[RHS].count && files[SOURCES].count) refuse("--sources", "it takes the place of --rhs; give only one");
    if (files[LEFT].count && !files[SOURCES].count) refuse("--project", "it needs --sources, which may be the same file");
    return request;
}

/* Looks at every file's header first, so that a slip shows before hours of solving. */
static ukrylov_scalar survey(const Request *request, int64_t *n) {
    bool is_complex = false;
    for (int64_t s = 0; s < request->shift_count; s++) is_complex |= cimag(request->shifts[s]) != 0;
    for (int kind = 0; kind < KINDS; kind++)
        for (int f = 0; f < request->files[kind].count; f++) {
            const char *path = request->files[kind].paths[f];
            ukrylov_scalar scalar;
            int64_t rows, cols;
            check(ukrylov_block_info(path, &scalar, &rows, &cols));
            is_complex |= scalar == UKRYLOV_DOUBLE_COMPLEX;
            if (kind == MATRICES && f == 0) *n = rows;
            if ((kind == MATRICES || kind == MASS) && rows != cols) refuse(path, "the matrix is not square");
            if (rows != *n) refuse(path, "its number of rows is not that of the first matrix");
            if (kind == RHS && request->shift_count > 0 && cols != 1 && cols != request->shift_count)
                refuse(path, "it needs one column, or one for each shift; --sources takes any number");
        }
    return is_complex ? UKRYLOV_DOUBLE_COMPLEX : UKRYLOV_DOUBLE;
}

/* ---- Blocks of either scalar type */

static int64_t product(int64_t a, int64_t b) {
    if (b > 0 && a > INT64_MAX / b) refuse("a block", "too large");
    return a * b;
}

static Block new_block(ukrylov_scalar scalar, int64_t rows, int64_t cols) {
    const int parts = scalar == UKRYLOV_DOUBLE_COMPLEX ? 2 : 1;
    return (Block){rows, cols, parts, allocate(product(rows, cols), parts * sizeof(double))};
}

static double complex item(Block block, int64_t i, int64_t j) {
    const double *at = block.values + (i + j * block.rows) * block.parts;
    return block.parts == 2 ? at[0] + at[1] * I : at[0];
}

static Block read_block(const char *path, ukrylov_scalar scalar, int64_t n) {
    int64_t cols;
    check(ukrylov_block_info(path, NULL, NULL, &cols));
    Block block = new_block(scalar, n, cols);
    check(ukrylov_block_read(path, scalar, n, cols, block.values, n));
    return block;
}

/* ---- One family of systems */

typedef struct {
    ukrylov_scalar scalar;
    ukrylov_matrix *a, *mass;
    Block b, left; /* left has values only for projections */
    bool crossed;  /* whether every column of b goes with every shift */
    int64_t shifts, systems;
} Family;

static Family read_family(const Request *request, int matrix, ukrylov_scalar scalar, int64_t n) {
    const char *mass = path_for(request, MASS, matrix), *left = path_for(request, LEFT, matrix);
    const char *rhs = path_for(request, RHS, matrix), *sources = path_for(request, SOURCES, matrix);
    Family f = {.scalar = scalar, .crossed = sources || request->shift_count == 0};
    f.shifts = request->shift_count > 0 ? request->shift_count : 1;
    check(ukrylov_matrix_read(path_for(request, MATRICES, matrix), &f.a));
    if (mass) check(ukrylov_matrix_read(mass, &f.mass));
    if (left) f.left = read_block(left, scalar, n);
    if (rhs || sources) {
        f.b = read_block(rhs ? rhs : sources, scalar, n);
    } else {
        f.b = new_block(scalar, n, f.shifts);
        for (int64_t i = 0; i < n * f.b.cols; i++) f.b.values[i * f.b.parts] = noise(matrix + 1, i);
    }
    f.systems = product(f.shifts, f.crossed ? f.b.cols : 1);
    return f;
}

static void free_family(Family *f) {
    ukrylov_matrix_destroy(f->a);
    ukrylov_matrix_destroy(f->mass);
    free(f->b.values);
    free(f->left.values);
}

static void set_shifts(ukrylov_solver *solver, const Request *request, ukrylov_scalar scalar) {
    Block shifts = new_block(scalar, request->shift_count, 1);
    for (int64_t s = 0; s < request->shift_count; s++)
        memcpy(shifts.values + s * shifts.parts, &request->shifts[s], shifts.parts * sizeof(double));
    check(ukrylov_set_shifts(solver, shifts.rows, shifts.values));
    free(shifts.values);
}

/* The result has a column a system: its solution, or the projections of that. */
static ukrylov_status solve(ukrylov_solver *solver, const Request *request, const Family *f, Block result) {
    const int64_t n = f->b.rows;
    if (f->left.values)
        return ukrylov_solve_projections(solver, f->b.cols, f->b.values, n, f->left.cols, f->left.values, n, result.values);
    if (request->files[SOURCES].count) return ukrylov_solve_sources(solver, f->b.cols, f->b.values, n, result.values, n);
    return ukrylov_solve(solver, f->b.cols, f->b.values, n, result.values, n);
}

static double worst_residual(const Request *request, const Family *f, Block x) {
    const int64_t n = x.rows;
    Block ax = new_block(f->scalar, n, 1), mx = new_block(f->scalar, n, 1);
    double worst = 0;
    for (int64_t s = 0; s < f->systems; s++) {
        const double complex shift = request->shift_count > 0 ? request->shifts[s % f->shifts] : 0;
        const int64_t source = f->crossed ? s / f->shifts : s % f->b.cols;
        const double *column = x.values + s * n * x.parts;
        check(ukrylov_matrix_apply(f->a, f->scalar, 1, column, n, ax.values, n));
        if (f->mass) check(ukrylov_matrix_apply(f->mass, f->scalar, 1, column, n, mx.values, n));
        double residual = 0, norm = 0;
        for (int64_t i = 0; i < n; i++) {
            const double complex wanted = item(f->b, i, source), weighted = f->mass ? item(mx, i, 0) : item(x, i, s);
            residual = hypot(residual, cabs(wanted - item(ax, i, 0) - shift * weighted));
            norm = hypot(norm, cabs(wanted));
        }
        worst = worse(worst, norm > 0 ? residual / norm : residual);
    }
    free(ax.values);
    free(mx.values);
    return worst;
}

static double worst_reported(const ukrylov_solver *solver, int64_t systems) {
    double *relative = allocate(systems, sizeof *relative), worst = 0;
    check(ukrylov_get_residuals(solver, systems, relative));
    for (int64_t s = 0; s < systems; s++) worst = worse(worst, relative[s]);
    free(relative);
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

static void write_result(const char *prefix, int matrix, Block x) {
    char suffix[32];
    snprintf(suffix, sizeof suffix, "-%d.mtx", matrix);
    FILE *file = create_file(prefix, suffix);
    fprintf(file, "%%%%MatrixMarket matrix array %s general\n%lld %lld\n", x.parts == 2 ? "complex" : "real",
            (long long)x.rows, (long long)x.cols);
    for (int64_t i = 0; i < x.rows * x.cols * x.parts; i++)
        fprintf(file, "%.17g%c", x.values[i], (i + 1) % x.parts ? ' ' : '\n');
    close_file(file, prefix);
}

static void print_projections(const Request *request, const Family *f, Block g) {
    puts("# source shift_re shift_im, then the real and imaginary part of each projection");
    for (int64_t s = 0; s < g.cols; s++) {
        const double complex shift = request->shift_count > 0 ? request->shifts[s % f->shifts] : 0;
        printf("%lld %.12g %.12g", (long long)(s / f->shifts), creal(shift), cimag(shift));
        for (int64_t p = 0; p < g.rows; p++) printf(" %.12g %.12g", creal(item(g, p, s)), cimag(item(g, p, s)));
        putchar('\n');
    }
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
    if (argc > 0) program = strrchr(argv[0], '/') ? strrchr(argv[0], '/') + 1 : argv[0];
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
    long long total_matvecs = 0, total_factorisations = 0;
    double total_time = 0;
    for (int m = 0; m < request.files[MATRICES].count; m++) {
        const char *name = path_for(&request, MATRICES, m);
        Family f = read_family(&request, m, scalar, n);
        check(ukrylov_set_matrix(solver, f.a));
        if (f.mass) check(ukrylov_set_mass_matrix(solver, f.mass));
        const bool projects = f.left.values != NULL;
        Block result = new_block(scalar, projects ? f.left.cols : n, f.systems);

        progress.matrix = m;
        const double start = seconds();
        const ukrylov_status status = solve(solver, &request, &f, result);
        const double time = seconds() - start;
        if (status < 0) check(status);
        /* A positive status leaves the best iterate, which is still worth writing. */
        if (status > 0) fprintf(stderr, "%s: %s: %s\n", program, name, ukrylov_last_error());

        const double residual = projects ? worst_reported(solver, f.systems) : worst_residual(&request, &f, result);
        const long long matvecs = count_of(solver, UKRYLOV_COUNT_MATVECS);
        const long long factorisations = count_of(solver, UKRYLOV_COUNT_FACTORIZATIONS);
        printf("%s: %s, %lld matvecs, %.3f s, worst residual %.2e, factorisations: %lld\n", name,
               ukrylov_status_name(status), matvecs, time, residual, factorisations);
        if (projects && !request.output) print_projections(&request, &f, result);
        fflush(stdout);
        if (status == UKRYLOV_OK && residual > request.rtol)
            fprintf(stderr, "%s: that is above --rtol %g; do the --options ask for less?\n", program, request.rtol);
        solved = solved && residual <= request.rtol && (!projects || status == UKRYLOV_OK);
        total_matvecs += matvecs;
        total_factorisations += factorisations;
        total_time += time;
        if (request.output) write_result(request.output, m, result);

        free(result.values);
        free_family(&f);
    }
    printf("total: %lld matvecs, %.3f s, factorisations: %lld\n", total_matvecs, total_time, total_factorisations);

    if (progress.history) close_file(progress.history, request.output);
    ukrylov_destroy(solver);
    for (int kind = 0; kind < KINDS; kind++) free(request.files[kind].paths);
    free(request.shifts);
    return solved ? EXIT_SUCCESS : EXIT_FAILURE;
}
