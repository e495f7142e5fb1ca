/* Lists of numbers and ranges, from a flag's argument or from a file. docs/command.md gives the forms. */
#ifndef LISTS_H
#define LISTS_H

#include <complex.h>
#include <stdint.h>

typedef struct {
    int64_t count;
    double complex *values; /* all finite; the caller frees them */
} List;

/* Reads the argument, or the file that it names as @FILE. Exits if the list is empty or ambiguous. */
List read_list(const char *flag, const char *argument);

#endif
