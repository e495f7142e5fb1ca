/* Warnings and fatal errors, which are printed on standard error. */
#ifndef MESSAGES_H
#define MESSAGES_H

/* The name that the command was started under. */
extern const char *program;

/* Prints "program: subject: " and a message in the format of printf. */
void warn_about(const char *subject, const char *format, ...);

/* Prints "program: subject: problem", and exits with status 1. */
_Noreturn void fail(const char *subject, const char *problem);

#endif
