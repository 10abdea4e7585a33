/* SPDX-License-Identifier: GPL-2.0 */
/* The two ways to fail. Both write to standard error, and print no part of the report. */
#ifndef FATAL_H
#define FATAL_H

#include <stdnoreturn.h>

/* A drive or a file failed: ends the program with status 1. */
[[gnu::format(printf, 1, 2)]]
noreturn void die(const char *format, ...);

/* The command line is wrong: points to Help, and ends the program with status 2. */
[[gnu::format(printf, 1, 2)]]
noreturn void misuse(const char *format, ...);

#endif /* FATAL_H */
