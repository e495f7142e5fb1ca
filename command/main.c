/* The command `ukrylov`. It solves a sequence of shifted systems whose matrices are in Matrix Market files, or applies
 * a function of each matrix. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "family.h"
#include "messages.h"
#include "output.h"
#include "request.h"
#include "utilities.h"

typedef struct {
    long long matvecs, factorisations;
    double time;
} Cost;

static long long get_count(const ukrylov_solver *solver, ukrylov_counter counter) {
    int64_t count = 0;
    check(ukrylov_get_count(solver, counter, &count));
    return count;
}

static void set_shifts(ukrylov_solver *solver, const Request *request, ukrylov_scalar scalar) {
    Block shifts = new_block(scalar, request->shifts.count, 1);
    for (int64_t s = 0; s < request->shifts.count; s++)
        memcpy(shifts.values + s * shifts.parts, &request->shifts.values[s], shifts.parts * sizeof(double));
    check(ukrylov_set_shifts(solver, shifts.rows, shifts.values));
    free(shifts.values);
}

/* The result has one column per system, which holds the solution or its projections. For a function it is f(A) b. */
static ukrylov_status solve(ukrylov_solver *solver, const Request *request, const Family *f, Block result) {
    const int64_t n = f->b.rows;
    const Function function = request->function;
    if (function.kind)
        return ukrylov_apply_function(solver, function.kind, function.parameter, f->b.cols, f->b.values, n, result.values, n);
    if (f->left.values)
        return ukrylov_solve_projections(solver, f->b.cols, f->b.values, n, f->left.cols, f->left.values, n, result.values);
    if (request->files[SOURCES].count) return ukrylov_solve_sources(solver, f->b.cols, f->b.values, n, result.values, n);
    return ukrylov_solve(solver, f->b.cols, f->b.values, n, result.values, n);
}

static double largest_of(int64_t count, const double *values) {
    double worst = 0;
    for (int64_t s = 0; s < count; s++) worst = max_or_nan(worst, values[s]);
    return worst;
}

/* Explains why a solve that the library accepted does not meet --rtol. */
static const char *reason_above_rtol(const Request *request, double reported) {
    if (reported > request->rtol) return "the rtol or atol in --options asks for less";
    return "either --options has verify=off, or --rtol is as small as the rounding error of the residual";
}

/* Solves the systems of one matrix, reports on them, and returns whether they are within --rtol. */
static bool solve_family(ukrylov_solver *solver, const Request *request, const Family *f, const Progress *progress,
                         Cost *total) {
    const char *name = path_for(request, MATRICES, progress->matrix);
    const bool projects = f->left.values != NULL, has_solutions = !projects && !request->function.kind;
    const char *measure = request->function.kind ? "estimated error" : "residual";
    check(ukrylov_set_matrix(solver, f->a));
    if (f->mass) check(ukrylov_set_mass_matrix(solver, f->mass));
    if (f->damping) check(ukrylov_set_damping_matrix(solver, f->damping));
    Block result = new_block(f->scalar, projects ? f->left.cols : f->b.rows, f->systems);

    const double start = seconds();
    const ukrylov_status status = solve(solver, request, f, result);
    const double time = seconds() - start;
    if (status < 0) {
        warn_about(name, "%s: %s", ukrylov_status_name(status), ukrylov_last_error());
        exit(EXIT_FAILURE);
    }
    /* After a positive status the result holds the best iterate, which is still written. */
    if (status > 0) warn_about(name, "%s", ukrylov_last_error());

    double *relative = allocate(f->systems, sizeof *relative);
    check(ukrylov_get_residuals(solver, f->systems, relative));
    /* The library's tolerance may differ from --rtol, so its status is used only when there is no x to check. */
    const double reported = largest_of(f->systems, relative);
    const double worst = has_solutions ? worst_residual(request, f, result) : reported;
    const bool solved = worst <= request->rtol && (has_solutions || status == UKRYLOV_OK);
    const char *status_text = ukrylov_status_name(solved ? UKRYLOV_OK : status);
    if (solved && status != UKRYLOV_OK) warn_about(name, "every residual is nevertheless within --rtol %g", request->rtol);
    if (!solved && status == UKRYLOV_OK) {
        status_text = "ABOVE_RTOL";
        warn_about(name, "the library accepted %s of %.6g, which is above --rtol %g: %s",
                   request->function.kind ? "an error" : "a residual", worst, request->rtol,
                   reason_above_rtol(request, reported));
    }

    /* The files are written first, so that a success is never reported for a result that could not be saved. */
    if (request->output) {
        write_result(request->output, progress->matrix, result);
        flush_file(progress->history, request->output);
    }
    const Cost cost = {get_count(solver, UKRYLOV_COUNT_MATVECS), get_count(solver, UKRYLOV_COUNT_FACTORIZATIONS), time};
    printf("%s: %s, %lld matvecs, %.3f s, worst %s %.2e, factorisations: %lld\n", name, status_text, cost.matvecs,
           cost.time, measure, worst, cost.factorisations);
    if (request->function.kind) print_errors(f->systems, relative);
    if (projects && !request->output) print_projections(request, f, result);
    flush_file(stdout, "standard output");

    *total = (Cost){total->matvecs + cost.matvecs, total->factorisations + cost.factorisations, total->time + cost.time};
    free(relative);
    free(result.values);
    return solved;
}

int main(int argc, char **argv) {
    if (argc > 0) program = strrchr(argv[0], '/') ? strrchr(argv[0], '/') + 1 : argv[0];
    Request request = parse_arguments(argc, argv);
    int64_t n = 0;
    const ukrylov_scalar scalar = check_headers(&request, &n);

    Progress progress = {.quiet = request.quiet, .of_function = request.function.kind != 0};
    ukrylov_solver *solver = NULL;
    check(ukrylov_create(scalar, n, &solver));
    check(ukrylov_set_tolerance(solver, request.rtol, 0));
    check(ukrylov_set_options(solver, request.options));
    check(ukrylov_set_monitor(solver, monitor, &progress));
    set_shifts(solver, &request, scalar);
    if (request.spectrum.given) check(ukrylov_set_spectrum(solver, request.spectrum.low, request.spectrum.high));
    if (request.output) progress.history = create_history(request.output, progress.of_function);

    bool all_solved = true;
    Cost total = {0};
    for (progress.matrix = 0; progress.matrix < request.files[MATRICES].count; progress.matrix++) {
        Family family = read_family(&request, progress.matrix, scalar, n);
        all_solved &= solve_family(solver, &request, &family, &progress, &total);
        free_family(&family);
    }
    printf("total: %lld matvecs, %.3f s, factorisations: %lld\n", total.matvecs, total.time, total.factorisations);
    flush_file(stdout, "standard output");

    if (progress.history) close_file(progress.history, request.output);
    ukrylov_destroy(solver);
    free_request(&request);
    return all_solved ? EXIT_SUCCESS : EXIT_FAILURE;
}
