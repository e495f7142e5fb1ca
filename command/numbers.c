#include "numbers.h"

#include <ctype.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "messages.h"
#include "utilities.h"

const char *skip_blanks(const char *text) { return text + strspn(text, " \t"); }

const char *skip_white_space(const char *text) { return text + strspn(text, " \t\r\n\v\f"); }

bool scan_symbol(const char **text, const char *symbol) {
    const char *start = skip_blanks(*text);
    if (strncmp(start, symbol, strlen(symbol))) return false;
    *text = start + strlen(symbol);
    return true;
}

bool scan_real(const char **text, double *value) {
    char *end;
    *value = strtod(*text, &end);
    size_t length = (size_t)(end - *text);
    if (length > 0 && (*end == 'd' || *end == 'D')) {
        /* Scaling by a power of ten would round twice, so strtod reads a copy in which the d is replaced by e. */
        const size_t max_length = length + 1 + strspn(end + 1, "+-0123456789");
        char *copy = memcpy(allocate((int64_t)max_length + 1, 1), *text, max_length);
        copy[length] = 'e';
        *value = strtod(copy, &end);
        length = (size_t)(end - copy);
        free(copy);
    }
    *text += length;
    return length > 0;
}

/* Reads + or -, and returns 1 or -1. Returns 0 if there is no sign. */
static int scan_sign(const char **text) { return scan_symbol(text, "+") ? 1 : scan_symbol(text, "-") ? -1 : 0; }

static bool scan_imaginary_unit(const char **text) {
    const char *next = *text;
    const bool found = scan_symbol(&next, "im") || scan_symbol(&next, "i") || scan_symbol(&next, "j") ||
                       scan_symbol(&next, "I") || scan_symbol(&next, "J");
    if (!found || isalnum((unsigned char)*next)) return false;
    *text = next;
    return true;
}

static bool is_blank(char c) { return c == ' ' || c == '\t'; }

/* Reads 2i, 2*i or -i, and stores the real coefficient of i in `factor`. */
static bool scan_imaginary(const char **text, Number *factor) {
    const char *next = *text;
    double value;
    bool spaced = false;
    if (scan_real(&next, &value))
        spaced = !scan_symbol(&next, "*") && is_blank(*next);
    else
        value = scan_sign(&next) < 0 ? -1 : 1;
    if (!scan_imaginary_unit(&next)) return false;
    *factor = (Number){value, spaced ? SPACED : UNAMBIGUOUS};
    *text = next;
    return true;
}

/* Reads bi or a+bi. */
static bool scan_with_imaginary_part(const char **text, Number *number) {
    const char *next = *text;
    double re = 0;
    int sign = 1;
    bool spaced = false;
    if (!scan_imaginary(&next, number)) {
        if (!scan_real(&next, &re)) return false;
        const bool blank_before_sign = is_blank(*next);
        sign = scan_sign(&next);
        spaced = blank_before_sign && !is_blank(*next);
        if (sign == 0 || !scan_imaginary(&next, number)) return false;
    }
    *number = (Number){re + sign * creal(number->value) * I, spaced ? SPACED : number->spelling};
    *text = next;
    return true;
}

/* Reads (a+bi) or (a,b). It does not read (a), which is how a spreadsheet may write -a. */
static bool scan_enclosed(const char **text, Number *number) {
    const char *next = *text;
    double re, im;
    if (!scan_symbol(&next, "(")) return false;
    if (scan_with_imaginary_part(&next, number))
        number->spelling = UNAMBIGUOUS;
    else if (scan_real(&next, &re) && scan_symbol(&next, ",") && scan_real(&next, &im))
        *number = (Number){re + im * I, PAIRED};
    else
        return false;
    if (!scan_symbol(&next, ")")) return false;
    *text = next;
    return true;
}

bool scan_complex(const char **text, Number *number) {
    double re;
    if (scan_enclosed(text, number) || scan_with_imaginary_part(text, number)) return true;
    if (!scan_real(text, &re)) return false;
    *number = (Number){re, UNAMBIGUOUS};
    return true;
}

double read_real(const char *flag, const char *text) {
    const char *next = text;
    double value;
    if (scan_real(&next, &value) && !*skip_white_space(next) && isfinite(value)) return value;
    warn_about(flag, "it needs a number such as 0.001 or 1e-8, and `%s` is not a finite one", text);
    exit(EXIT_FAILURE);
}
