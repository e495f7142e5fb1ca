/* The parsed command line. */
#ifndef REQUEST_H
#define REQUEST_H

#include <stdbool.h>
#include <ukrylov.h>

#include "lists.h"

/* The files given with one flag: none, one for all matrices, or one per matrix. */
typedef struct {
    const char *flag, **paths;
    int count;
} Files;
enum { MATRICES, MASS, DAMPING, RHS, SOURCES, LEFT, KINDS };

typedef struct {
    ukrylov_function kind; /* 0 without --function */
    double parameter;
} Function;

typedef struct {
    double low, high;
    bool given;
} Spectrum;

typedef struct {
    Files files[KINDS];
    const char *options, *output;
    List shifts;      /* empty without --shifts or --frequencies */
    List frequencies; /* in hertz, one for each shift, or empty without --frequencies */
    Function function;
    Spectrum spectrum;
    double rtol;
    bool quiet;
} Request;

/* Exits after --help, --version or an invalid argument. */
Request parse_arguments(int argc, char **argv);

void free_request(Request *request);

/* The file for this matrix, or NULL if the flag was not given. */
const char *path_for(const Request *request, int kind, int matrix);

#endif
