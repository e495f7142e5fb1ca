/* Lists of numbers and ranges, from a flag's argument or from a file. docs/command.md gives the forms. */
#ifndef LISTS_H
#define LISTS_H

#include <complex.h>
#include <stdint.h>

typedef struct {
    int64_t count;
    double complex *values; /* finite, and the caller's to free */
} List;

/* Reads the argument, or the file that it names as @FILE. A list that is empty or could be read in two ways is refused. */
List read_list(const char *flag, const char *argument);

#endif
