#include "output.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "messages.h"
#include "utilities.h"

static const char write_failure[] = "the output could not be written in full";

static FILE *create_file(const char *prefix, const char *suffix) {
    char *path = allocate((int64_t)(strlen(prefix) + strlen(suffix) + 1), 1);
    FILE *file = fopen(strcat(strcpy(path, prefix), suffix), "w");
    if (!file) fail(path, strerror(errno));
    free(path);
    return file;
}

void flush_file(FILE *file, const char *name) {
    if (fflush(file) || ferror(file)) fail(name, write_failure);
}

void close_file(FILE *file, const char *name) {
    flush_file(file, name);
    if (fclose(file)) fail(name, write_failure);
}

FILE *create_history(const char *prefix, bool of_function) {
    FILE *history = create_file(prefix, "-history.csv");
    fprintf(history, "matrix,cycle,matvecs,%s\n", of_function ? "source,error_bound" : "system,residual_norm");
    return history;
}

void write_result(const char *prefix, int matrix, Block x) {
    char suffix[32];
    snprintf(suffix, sizeof suffix, "-%d.mtx", matrix);
    FILE *file = create_file(prefix, suffix);
    fprintf(file, "%%%%MatrixMarket matrix array %s general\n%lld %lld\n", x.parts == 2 ? "complex" : "real",
            (long long)x.rows, (long long)x.cols);
    for (int64_t i = 0; i < x.rows * x.cols * x.parts; i++)
        fprintf(file, "%.17g%c", x.values[i], (i + 1) % x.parts ? ' ' : '\n');
    close_file(file, prefix);
}

/* Prints enough digits to read back the same number, but 0.1 rather than 0.10000000000000001. */
static void print_real(double value) {
    char text[32];
    snprintf(text, sizeof text, "%.15g", value);
    if (strtod(text, NULL) != value) snprintf(text, sizeof text, "%.17g", value);
    printf(" %s", text);
}

static void print_complex(double complex value) {
    print_real(creal(value));
    print_real(cimag(value));
}

void print_projections(const Request *request, const Family *f, Block g) {
    const List frequencies = request->frequencies;
    printf("# source %s, then the real and imaginary part of each projection\n",
           frequencies.count ? "frequency_hz" : "shift_re shift_im");
    for (int64_t s = 0; s < g.cols; s++) {
        printf("%lld", (long long)(s / f->shifts));
        if (frequencies.count) print_real(creal(frequencies.values[s % f->shifts]));
        else print_complex(shift_of_system(request, f, s));
        for (int64_t p = 0; p < g.rows; p++) print_complex(entry(g, p, s));
        putchar('\n');
    }
}

void print_errors(int64_t sources, const double *errors) {
    puts("# source estimated_error");
    for (int64_t j = 0; j < sources; j++) printf("%lld %.2e\n", (long long)j, errors[j]);
}

int monitor(void *user, int64_t cycle, int64_t matvecs, int64_t systems, const double *norms) {
    Progress *progress = user;
    double largest = 0;
    for (int64_t s = 0; s < systems; s++) {
        largest = max_or_nan(largest, norms[s]);
        if (progress->history)
            fprintf(progress->history, "%d,%lld,%lld,%lld,%.17g\n", progress->matrix, (long long)cycle,
                    (long long)matvecs, (long long)s, norms[s]);
    }
    if (!progress->quiet && (cycle == 1 || seconds() - progress->last_shown > 0.5)) {
        fprintf(stderr, "  cycle %lld: %lld matvecs, largest %s %.2e\n", (long long)cycle, (long long)matvecs,
                progress->of_function ? "error bound" : "residual norm", largest);
        progress->last_shown = seconds();
    }
    return 0;
}
