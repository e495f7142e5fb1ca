#include "messages.h"

#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>

const char *program = "ukrylov";

void warn_about(const char *subject, const char *format, ...) {
    va_list arguments;
    va_start(arguments, format);
    fprintf(stderr, "%s: %s: ", program, subject);
    vfprintf(stderr, format, arguments);
    fputc('\n', stderr);
    va_end(arguments);
}

void fail(const char *subject, const char *problem) {
    warn_about(subject, "%s", problem);
    exit(EXIT_FAILURE);
}
