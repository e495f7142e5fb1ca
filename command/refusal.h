/* Messages on standard error. */
#ifndef REFUSAL_H
#define REFUSAL_H

/* The name that the command was started under. */
extern const char *program;

/* Prints "program: subject: " and a message in the format of printf. */
void warn_about(const char *subject, const char *format, ...);

/* Prints "program: subject: problem", and ends the command with status 1. */
_Noreturn void refuse(const char *subject, const char *problem);

#endif
