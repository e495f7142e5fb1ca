#include "lists.h"

#include <ctype.h>
#include <errno.h>
#include <float.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "messages.h"
#include "numbers.h"
#include "utilities.h"

enum { MAX_RANGE_COUNT = 10000000, MAX_QUOTED_LENGTH = 60 };

static const char not_an_item[] = "is not a number such as 0.1 or 2-0.5i, or a range such as 0:1:20 or 1e-4:1:5:log";
static const char unicode_minus[] = "\xe2\x88\x92";

/* A single number is stored as a range with a count of 1. */
typedef struct {
    Number first, last;
    int64_t count;
    bool geometric;
} Range;

typedef struct {
    const char *source; /* the flag, or the path of the file */
    long long line;     /* 0 for a flag's argument */
    List list;
    int64_t capacity;
} Reader;

/* Prints the text from start to end and what is wrong with it, and then exits. */
static _Noreturn void fail_on_text(const Reader *reader, const char *start, const char *end, const char *problem) {
    fprintf(stderr, "%s: %s", program, reader->source);
    if (reader->line > 0) fprintf(stderr, ":%lld", reader->line);
    fputs(": `", stderr);
    for (const char *c = start; c < end && c - start < MAX_QUOTED_LENGTH; c++)
        fputc(*c != '\t' && iscntrl((unsigned char)*c) ? ' ' : *c, stderr);
    fprintf(stderr, "%s` %s\n", end - start > MAX_QUOTED_LENGTH ? "..." : "", problem);
    exit(EXIT_FAILURE);
}

static void *resize(const Reader *reader, void *memory, size_t bytes) {
    memory = realloc(memory, bytes);
    if (!memory) fail(reader->source, "there is not enough memory for the list");
    return memory;
}

/* Replaces each occurrence of a multibyte character by a single byte. */
static void replace(char *text, const char *character, char replacement) {
    const size_t length = strlen(character);
    for (const char *next = text; *next; text++) {
        const bool found = !strncmp(next, character, length);
        *text = found ? replacement : *next;
        next += found ? length : 1;
    }
    *text = 0;
}

/* ---- Ranges */

static bool is_finite(double complex z) { return isfinite(creal(z)) && isfinite(cimag(z)); }

static double complex phase(double complex z) { return z / cabs(z); }

/* The phase of last / first. It is computed without the quotient itself, which could overflow or underflow. */
static double complex phase_ratio(Range range) { return phase(range.last.value) / phase(range.first.value); }

static bool includes_zero(Range range) {
    if (range.first.value == 0 || range.last.value == 0) return true;
    return creal(phase_ratio(range)) < 0 && fabs(cimag(phase_ratio(range))) <= 4 * DBL_EPSILON;
}

static double complex range_value(Range range, int64_t index) {
    const double complex first = range.first.value, last = range.last.value;
    if (index == 0) return first;
    if (index == range.count - 1) return last;
    const double fraction = (double)index / (double)(range.count - 1);
    if (!range.geometric) return first + (last - first) * fraction;
    const double modulus = pow(cabs(first), 1 - fraction) * pow(cabs(last), fraction);
    return modulus * phase(first) * cpow(phase_ratio(range), fraction);
}

/* Reads a number or a range. Exits if the range is well formed but its values are invalid. */
static bool scan_range(const Reader *reader, const char **text, Range *range) {
    const char *next = *text;
    double count = 1;
    if (!scan_complex(&next, &range->first)) return false;
    range->last = range->first;
    range->geometric = false;
    if (scan_symbol(&next, ":")) {
        if (!scan_complex(&next, &range->last) || !scan_symbol(&next, ":") || !scan_real(&next, &count)) return false;
        range->geometric = scan_symbol(&next, ":log");
        if (count != floor(count) || count < 2 || count > MAX_RANGE_COUNT)
            fail_on_text(reader, *text, next,
                         "is read as FIRST:LAST:COUNT, and COUNT must be a whole number from 2 to 10000000");
    }
    if (!is_finite(range->first.value) || !is_finite(range->last.value))
        fail_on_text(reader, *text, next, "is not finite in double precision");
    if (range->geometric && includes_zero(*range))
        fail_on_text(reader, *text, next, "is a log range, which cannot reach or cross zero");
    range->count = (int64_t)count;
    if (!is_finite(range_value(*range, range->count / 2)))
        fail_on_text(reader, *text, next, "is too wide for double precision");
    *text = next;
    return true;
}

static void append(Reader *reader, Range range) {
    List *list = &reader->list;
    if (list->count + range.count > reader->capacity) {
        reader->capacity = 2 * list->count + range.count;
        list->values = resize(reader, list->values, (size_t)reader->capacity * sizeof *list->values);
    }
    for (int64_t i = 0; i < range.count; i++) list->values[list->count++] = range_value(range, i);
}

/* ---- A flag's argument */

/* Removes the characters of this set from the end of the text. */
static void trim_end(char *text, const char *set) {
    for (size_t length = strlen(text); length > 0 && strchr(set, text[length - 1]);) text[--length] = 0;
}

/* Strips the surrounding white space from the text, and then the given brackets or quotes if they enclose it. */
static const char *strip_enclosing(char *text, char opening, char closing) {
    const char *const white_space = " \t\r\n\v\f";
    trim_end(text, white_space);
    text += strspn(text, white_space);
    const size_t length = strlen(text);
    if (length <= 2 || text[0] != opening || text[length - 1] != closing) return text;
    text[length - 1] = 0;
    trim_end(text, white_space);
    return skip_white_space(text + 1);
}

static void read_argument(Reader *reader, char *argument) {
    const char *const separators = ",; \t\r\n\v\f";
    replace(argument, unicode_minus, '-');
    const char *const start = strip_enclosing(argument, '[', ']'), *const end = start + strlen(start);
    bool has_bare_comma = false, has_other_separator = false;
    if (start == end) return;
    for (const char *next = start;;) {
        const char *const item = next;
        Range range;
        if (!*item || *item == ',' || *item == ';')
            fail_on_text(reader, start, end, "has a separator with no number beside it");
        if (!scan_range(reader, &next, &range) || !strchr(separators, *next))
            fail_on_text(reader, item, next + strcspn(next, separators), not_an_item);
        if (range.first.spelling == SPACED || range.last.spelling == SPACED)
            fail_on_text(reader, item, next, "could be one number or two; remove the space, or put a comma in its place");
        if (range.first.spelling == PAIRED && range.count == 1 && item == start && next == end)
            fail_on_text(reader, item, next, "could be one complex number or two real ones; write a+bi or a,b");
        append(reader, range);
        if (next == end) return;

        const char *const separator = skip_white_space(next);
        has_bare_comma |= next[0] == ',' && !isspace((unsigned char)next[1]);
        has_other_separator |= *separator != ',';
        if (has_bare_comma && has_other_separator)
            fail_on_text(reader, start, end,
                         "mixes commas with other separators, so a comma could be part of a number; "
                         "use one kind of separator, and write numbers as 0.5 or 2-0.5i");
        next = skip_white_space(separator + (*separator == ',' || *separator == ';'));
    }
}

/* ---- A file */

/* The file is read once from start to end, so it may be a pipe. */
static char *read_text(const Reader *reader) {
    FILE *file = fopen(reader->source, "rb");
    if (!file) fail(reader->source, strerror(errno));
    char *text = NULL;
    size_t length = 0;
    for (size_t capacity = 1 << 12; !feof(file); capacity *= 2) {
        text = resize(reader, text, capacity + 1);
        length += fread(text + length, 1, capacity - length, file);
        if (ferror(file)) fail(reader->source, strerror(errno));
        if (memchr(text, 0, length))
            fail(reader->source,
                   "it is binary, compressed or UTF-16; save it as ASCII or UTF-8 text with one number on each line");
        text[length] = 0;
    }
    fclose(file);
    return text;
}

/* Detects a cell such as #N/A or #DIV/0!. It would otherwise be read as a comment, and a number would be missing. */
static bool is_spreadsheet_error(const char *text) {
    if (text[0] != '#' || !isupper((unsigned char)text[1])) return false;
    const char *const rest = text + 1 + strspn(text + 1, "ABCDEFGHIJKLMNOPQRSTUVWXYZ0/!?");
    return !rest[strspn(rest, ",; \t")];
}

/* Returns the most likely reason why a line is not one number. `rest` is the text after its first number, if any. */
static const char *diagnose_line(const char *line, const char *rest) {
    if (rest == line && isalpha((unsigned char)line[0])) return "is not a number; if it is a heading, put # before it";
    if (rest[0] == ',' && isdigit((unsigned char)rest[1]))
        return "has a decimal comma or several columns; write one number on each line, such as 0.5 or 2-0.5i";
    if (rest > line && strchr(",; \t", rest[0]))
        return "has several columns; write one number on each line, such as 0.5 or 2-0.5i";
    return not_an_item;
}

static void read_line(Reader *reader, char *line) {
    line += strspn(line, " \t");
    if (is_spreadsheet_error(line))
        fail_on_text(reader, line, line + strlen(line),
                     "looks like a spreadsheet's error; if it is a comment, put a space after #");
    /* The size line of a Matrix Market file would otherwise be read as a number. */
    if (line[0] == '%' && strstr(line, "%MatrixMarket"))
        fail_on_text(reader, line, line + strlen(line),
                     "starts a Matrix Market file; a list has only a number on each line");
    if (line[0] == '%') return; /* after a number it would be a percentage, not a comment */
    char *const comment = strchr(line, '#');
    if (comment && (comment == line || isspace((unsigned char)comment[-1]))) *comment = 0; /* 1.#INF is not a comment */
    trim_end(line, ",; \t"); /* a spreadsheet's empty cells */
    const char *const start = strip_enclosing(line, '"', '"'), *next = start;
    if (!*start) return;
    Range range;
    if (!scan_range(reader, &next, &range) || *next)
        fail_on_text(reader, start, start + strlen(start), diagnose_line(start, next));
    append(reader, range);
}

static void read_lines(Reader *reader, char *text) {
    replace(text, unicode_minus, '-');
    replace(text, "\xef\xbb\xbf", ' '); /* the byte-order mark */
    replace(text, "\xc2\xa0", ' ');     /* the no-break space */
    for (char *line = text, *next; *line; line = next) {
        char *const end = line + strcspn(line, "\r\n");
        next = end + (!strncmp(end, "\r\n", 2) ? 2 : *end != 0);
        *end = 0;
        reader->line++;
        read_line(reader, line);
    }
}

List read_list(const char *flag, const char *argument) {
    const bool in_file = argument[0] == '@';
    if (in_file && !argument[1]) fail(flag, "the name of a file must follow @, with no space between");
    Reader reader = {.source = in_file ? argument + 1 : flag};
    char *text = in_file ? read_text(&reader) : strcpy(allocate((int64_t)strlen(argument) + 1, 1), argument);
    if (in_file)
        read_lines(&reader, text);
    else
        read_argument(&reader, text);
    free(text);
    if (reader.list.count == 0) fail(reader.source, "the list has no numbers");
    return reader.list;
}
