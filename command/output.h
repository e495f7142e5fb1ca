/* Writes the results, the history and the progress lines. The command exits if any output cannot be written. */
#ifndef OUTPUT_H
#define OUTPUT_H

#include <stdio.h>

#include "family.h"

typedef struct {
    FILE *history;
    int matrix;
    bool quiet;
    bool of_function; /* whether the monitor gets error bounds instead of residual norms */
    double last_shown;
} Progress;

/* The solver's monitor. Its user pointer is a Progress. */
int monitor(void *user, int64_t cycle, int64_t matvecs, int64_t systems, const double *norms);

/* Creates PREFIX-history.csv. */
FILE *create_history(const char *prefix, bool of_function);

/* Writes PREFIX-N.mtx, where N is the index of the matrix. */
void write_result(const char *prefix, int matrix, Block x);

void print_projections(const Request *request, const Family *f, Block g);

/* Prints the estimated relative error of each source of a function. */
void print_errors(int64_t sources, const double *errors);

void flush_file(FILE *file, const char *name);

void close_file(FILE *file, const char *name);

#endif
