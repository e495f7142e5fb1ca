#include "request.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "messages.h"
#include "numbers.h"
#include "utilities.h"

static const char usage[] =
    "usage: %s [flags] A0.mtx [A1.mtx ...]\n"
    "\n"
    "Solves (A + shift_i M) x_i = b_i for each matrix in turn, recycling from one to the next.\n"
    "With --damping the systems are (A + shift_i D + shift_i^2 M) x_i = b_i.\n"
    "With --function it computes f(A) b instead, or f(M^-1 A) b, for Hermitian A.\n"
    "Files may be gzipped. The solver is complex if any file or shift is.\n"
    "\n"
    "  --shifts LIST    separated by commas or spaces: 0,0.1,2-0.5i      (default: no shift)\n"
    "                   An item may be a range: FIRST:LAST:COUNT is equally spaced, and\n"
    "                   FIRST:LAST:COUNT:log is logarithmically spaced\n"
    "  --shifts @FILE   the same from a text file, one item on each line\n"
    "  --frequencies LIST\n"
    "                   in place of --shifts: a list or @FILE of frequencies f in hertz. With\n"
    "                   w = 2 pi f, the matrix is A - w^2 M, or A + i w D - w^2 M with --damping\n"
    "  --mass FILE      the matrix M                                     (default: the identity)\n"
    "  --damping FILE   the matrix D                                     (default: none)\n"
    "  --rhs FILE       one column per shift, or one for all shifts      (default: random)\n"
    "  --sources FILE   in place of --rhs: solve for every column with every shift\n"
    "  --project FILE   return only L^H x, for the columns L of this file. Needs --sources\n"
    "  --function NAME  in place of --shifts: apply a function to every column of b.\n"
    "                   power:-0.5 is A^-0.5, exp:-0.1 is exp(-0.1 A), and the others are sign and log\n"
    "  --spectrum LOW,HIGH\n"
    "                   with --function: bounds on the eigenvalues, or   (default: estimated)\n"
    "                   on their moduli for the sign\n"
    "  --rtol NUMBER    the tolerance on the relative residual or error  (default: 1e-8)\n"
    "  --options TEXT   solver options: \"preconditioner=lu verbose=1\"\n"
    "  --output PREFIX  write PREFIX-0.mtx, PREFIX-1.mtx, ... and PREFIX-history.csv\n"
    "  --quiet          no progress lines\n"
    "  --version        print the library's version\n"
    "\n"
    "Give --mass, --damping, --rhs, --sources and --project once, or once per matrix in order.\n"
    "The command recomputes the residuals, and prints UKRYLOV_OK for a matrix if all are within --rtol.\n"
    "The exit status is 0 if that holds for every matrix, and otherwise 1.\n"
    "With --project there is no x, so the command uses the residuals that the library reports.\n"
    "With --function it uses the library's estimate of each source's error, and prints it.\n";

static Files *files_of_flag(Request *request, const char *flag) {
    for (int kind = MASS; kind < KINDS; kind++)
        if (!strcmp(flag, request->files[kind].flag)) return &request->files[kind];
    fail(flag, "unknown flag; see --help");
}

static Function read_function(const char *flag, const char *text) {
    const char *next = text;
    if (scan_symbol(&next, "power:")) return (Function){UKRYLOV_FUNCTION_POWER, read_real(flag, next)};
    if (scan_symbol(&next, "exp:")) return (Function){UKRYLOV_FUNCTION_EXP, read_real(flag, next)};
    const bool is_sign = scan_symbol(&next, "sign");
    if ((is_sign || scan_symbol(&next, "log")) && !*skip_white_space(next))
        return (Function){is_sign ? UKRYLOV_FUNCTION_SIGN : UKRYLOV_FUNCTION_LOG, 0};
    warn_about(flag, "`%s` is not one of power:NUMBER, exp:NUMBER, sign and log; for example, write power:-0.5", text);
    exit(EXIT_FAILURE);
}

static Spectrum read_spectrum(const char *flag, const char *text) {
    const List list = read_list(flag, text);
    if (list.count != 2 || cimag(list.values[0]) != 0 || cimag(list.values[1]) != 0)
        fail(flag, "it needs two real numbers, LOW,HIGH, such as 0.01,8");
    const Spectrum spectrum = {creal(list.values[0]), creal(list.values[1]), true};
    free(list.values);
    return spectrum;
}

/* With damping, the shift i omega gives A + i omega D - omega^2 M. Without damping, the shift is -omega^2. */
static List shifts_of_frequencies(List frequencies, bool is_damped) {
    const List shifts = {frequencies.count, allocate(frequencies.count, sizeof *shifts.values)};
    for (int64_t s = 0; s < shifts.count; s++) {
        const double complex hertz = frequencies.values[s];
        const double omega = 2 * acos(-1) * creal(hertz);
        if (cimag(hertz) != 0) {
            warn_about("--frequencies", "%g%+gi is not real; give frequencies in hertz, or use --shifts for complex shifts",
                       creal(hertz), cimag(hertz));
            exit(EXIT_FAILURE);
        }
        if (!isfinite(omega * omega)) {
            warn_about("--frequencies", "%g is too large, since (2 pi f)^2 is not finite in double precision", creal(hertz));
            exit(EXIT_FAILURE);
        }
        shifts.values[s] = is_damped ? omega * I : -omega * omega;
    }
    return shifts;
}

static void check_conflicts(const Request *request) {
    const Files *const files = request->files;
    for (int kind = MASS; kind < KINDS; kind++)
        if (files[kind].count > 1 && files[kind].count != files[MATRICES].count)
            fail(files[kind].flag, "give it once, or once for each matrix");
    if (request->function.kind && request->shifts.count)
        fail("--shifts", "it cannot go with --function, which chooses its own shifts");
    if (request->frequencies.count && request->shifts.count)
        fail("--frequencies", "it takes the place of --shifts; give only one");
    if (request->function.kind && request->frequencies.count)
        fail("--frequencies", "it cannot go with --function, which chooses its own shifts");
    if (request->function.kind && files[DAMPING].count)
        fail("--damping", "it cannot go with --function, since a function of A or of M^-1 A does not involve D");
    if (request->function.kind && files[LEFT].count)
        fail("--project", "it cannot go with --function, which returns whole vectors; write them with --output");
    if (request->spectrum.given && !request->function.kind)
        fail("--spectrum", "it needs --function, since a solve does not use bounds on the eigenvalues");
    if (files[RHS].count && files[SOURCES].count) fail("--sources", "it takes the place of --rhs; give only one");
    if (files[LEFT].count && !files[SOURCES].count) fail("--project", "it needs --sources, which may be the same file");
}

Request parse_arguments(int argc, char **argv) {
    const char *const flags[KINDS] = {
        [MASS] = "--mass", [DAMPING] = "--damping", [RHS] = "--rhs", [SOURCES] = "--sources", [LEFT] = "--project"};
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
            fail(word, "unknown flag, or no value after it; see --help");
        } else if (!strcmp(word, "--shifts")) {
            free(request.shifts.values);
            request.shifts = read_list(word, argv[i]);
        } else if (!strcmp(word, "--frequencies")) {
            free(request.frequencies.values);
            request.frequencies = read_list(word, argv[i]);
        } else if (!strcmp(word, "--function")) {
            request.function = read_function(word, argv[i]);
        } else if (!strcmp(word, "--spectrum")) {
            request.spectrum = read_spectrum(word, argv[i]);
        } else if (!strcmp(word, "--rtol")) {
            request.rtol = read_real(word, argv[i]);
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
    check_conflicts(&request);
    if (request.frequencies.count) request.shifts = shifts_of_frequencies(request.frequencies, files[DAMPING].count > 0);
    return request;
}

void free_request(Request *request) {
    for (int kind = 0; kind < KINDS; kind++) free(request->files[kind].paths);
    free(request->shifts.values);
    free(request->frequencies.values);
}

const char *path_for(const Request *request, int kind, int matrix) {
    const Files *files = &request->files[kind];
    return files->count == 0 ? NULL : files->paths[files->count > 1 ? matrix : 0];
}
