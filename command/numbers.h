/* Numbers as C, Fortran, Python, MATLAB and spreadsheets write them.
 * A function named scan_* moves *text past what it has read, and leaves it alone if it returns false. */
#ifndef NUMBERS_H
#define NUMBERS_H

#include <complex.h>
#include <stdbool.h>

/* The last two spellings could also be two numbers, so the caller must judge them by their context. */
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

/* Reads what strtod does, or a number with Fortran's exponent: 1d-3. */
bool scan_real(const char **text, double *value);

/* Reads a number such as 2, 0.5i, 2-0.5j, 2 - 0.5*i, (2-0.5j) or (2,-0.5). */
bool scan_complex(const char **text, Number *number);

/* The one finite real number that the text holds. Any other text is refused in the name of the flag. */
double read_real(const char *flag, const char *text);

#endif
