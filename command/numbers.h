/* Parsing of numbers as C, Fortran, Python, MATLAB and spreadsheets write them.
 * Each scan_* function moves *text past what it has read. If it returns false, *text is unchanged. */
#ifndef NUMBERS_H
#define NUMBERS_H

#include <complex.h>
#include <stdbool.h>

/* The last two spellings could also mean two numbers, so the caller must decide from the context. */
typedef enum {
    UNAMBIGUOUS,
    SPACED, /* 1 -2i or 2 i */
    PAIRED  /* (1,2) */
} Spelling;

typedef struct {
    double complex value;
    Spelling spelling;
} Number;

/* Skips spaces and tabs. */
const char *skip_blanks(const char *text);

/* Skips blanks and line ends. */
const char *skip_white_space(const char *text);

/* Reads this symbol, after any blanks. */
bool scan_symbol(const char **text, const char *symbol);

/* Reads any number that strtod accepts, or a number with a Fortran exponent such as 1d-3. */
bool scan_real(const char **text, double *value);

/* Reads a number such as 2, 0.5i, 2-0.5j, 2 - 0.5*i, (2-0.5j) or (2,-0.5). */
bool scan_complex(const char **text, Number *number);

/* Returns the finite real number in the text. For any other text, it exits with a message that names the flag. */
double read_real(const char *flag, const char *text);

#endif
