// SPDX-License-Identifier: GPL-2.0
/* Ends the program with a message. Any file may call this one; it calls no other. */
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>

#include "fatal.h"

#define EXIT_USAGE	2

[[gnu::format(printf, 1, 0)]]
static void complain(const char *format, va_list args)
{
	fputs("cloud-ssd: ", stderr);
	vfprintf(stderr, format, args);
	fputc('\n', stderr);
}

void die(const char *format, ...)
{
	va_list args;

	va_start(args, format);
	complain(format, args);
	va_end(args);
	exit(EXIT_FAILURE);
}

void misuse(const char *format, ...)
{
	va_list args;

	va_start(args, format);
	complain(format, args);
	va_end(args);
	fputs("Try \"cloud-ssd Help\".\n", stderr);
	exit(EXIT_USAGE);
}
