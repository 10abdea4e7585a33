// SPDX-License-Identifier: GPL-2.0
/* Text and JSON output. It is held back until the command has succeeded. */
#include <assert.h>
#include <errno.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#include "fatal.h"
#include "report.h"

#define NAME_WIDTH	42
#define BYTES_PER_LINE	16

enum kind { GROUP, TABLE, ROW };

/*
 * @columns: a table's columns; of a row, the next one to fill
 * @used: it has a member already
 */
struct level {
	enum kind		kind;
	const struct column	*columns;
	bool			used;
};

static struct level levels[8], *level = levels;
static bool json;
static FILE *out;
static char *buffer;
static size_t buffer_size;
/* The spaces that the last cell lacks, if another follows it */
static int padding;

static int depth(void)
{
	return level - levels;
}

static void enter(enum kind kind, const struct column *columns)
{
	assert(level + 1 < levels + ARRAY_SIZE(levels));
	*++level = (struct level){ .kind = kind, .columns = columns };
}

static void json_string(const char *text)
{
	fputc('"', out);
	for (; *text; text++) {
		if (*text == '"' || *text == '\\')
			fputc('\\', out);
		fputc(*text, out);
	}
	fputc('"', out);
}

static void json_member(const char *name)
{
	fprintf(out, "%s\n%*s", level->used ? "," : "", 2 * depth() + 2, "");
	level->used = true;
	if (name) {
		json_string(name);
		fputs(": ", out);
	}
}

static void cell(const struct column *column, const char *text)
{
	int width = strlen(column->name), length = strlen(text);

	if (width < column->width)
		width = column->width;
	fprintf(out, "%*s%s", padding, "", text);
	padding = 2 + (length < width ? width - length : 0);
}

static void end_line(void)
{
	fputc('\n', out);
	padding = 0;
}

/* @literal is the value in JSON; NULL stands for @text as a string. */
static void field(const char *name, const char *text, const char *literal)
{
	const struct column *column = name ? NULL : level->columns++;

	if (json) {
		json_member(column ? column->name : name);
		if (literal)
			fputs(literal, out);
		else
			json_string(text);
	} else if (column) {
		cell(column, text);
	} else if (level->kind != ROW) {
		fprintf(out, "%*s%-*s :%s%s\n", 2 * depth(), "",
			NAME_WIDTH - 2 * depth(), name, *text ? " " : "", text);
		level->used = true;
	}
}

void report_start(bool as_json)
{
	json = as_json;
	out = open_memstream(&buffer, &buffer_size);
	if (!out)
		die("out of memory");
	if (json)
		fputc('{', out);
}

void report_finish(void)
{
	assert(level == levels);
	if (json)
		fputs("\n}\n", out);
	if (ferror(out) || fclose(out))
		die("out of memory");
	fwrite(buffer, 1, buffer_size, stdout);
	free(buffer);
}

bool report_is_json(void)
{
	return json;
}

void report_group(const char *name)
{
	if (json) {
		json_member(name);
		fputc('{', out);
	} else {
		fprintf(out, "%*s%s\n", 2 * depth(), "", name);
		level->used = true;
	}
	enter(GROUP, NULL);
}

void report_table(const char *name, const struct column *columns)
{
	const struct column *column;

	if (json) {
		json_member(name);
		fputc('[', out);
	} else {
		if (level->used)
			end_line();
		for (column = columns; column->name; column++)
			cell(column, column->name);
		end_line();
	}
	enter(TABLE, columns);
}

void report_row(void)
{
	if (json) {
		json_member(NULL);
		fputc('{', out);
	}
	enter(ROW, level->columns);
}

void report_end(void)
{
	if (json && level->used)
		fprintf(out, "\n%*s", 2 * depth(), "");
	if (json)
		fputc(level->kind == TABLE ? ']' : '}', out);
	else if (level->kind == ROW)
		end_line();
	level--;
}

void report_number(const char *name, __u64 value)
{
	char text[24];

	snprintf(text, sizeof(text), "%llu", value);
	field(name, text, text);
}

/* Long division by hand: 32-bit machines have no __int128. */
void report_u128(const char *name, const struct ocp_le128 *value)
{
	__u64 hi = le64toh(value->hi), lo = le64toh(value->lo);
	__u32 words[] = { hi >> 32, hi, lo >> 32, lo };
	char text[40] = "", *digit = text + sizeof(text) - 1;

	do {
		__u64 rest = 0;

		for (size_t i = 0; i < ARRAY_SIZE(words); i++) {
			rest = rest << 32 | words[i];
			words[i] = rest / 10;
			rest %= 10;
		}
		*--digit = '0' + rest;
	} while (words[0] | words[1] | words[2] | words[3]);
	field(name, digit, digit);
}

void report_hex(const char *name, __u64 value, int digits)
{
	char text[24], literal[24];

	snprintf(text, sizeof(text), "0x%0*llx", digits, value);
	snprintf(literal, sizeof(literal), "%llu", value);
	field(name, text, literal);
}

void report_fraction(const char *name, double value)
{
	char text[32];

	snprintf(text, sizeof(text), "%.15g", value);
	field(name, text, text);
}

void report_coded(const char *name, __u64 value, const char *meaning)
{
	char key[80];

	if (!json) {
		report_string(name, "0x%02llx (%s)", value, meaning);
		return;
	}
	report_number(name, value);
	snprintf(key, sizeof(key), "%s meaning", name);
	field(key, meaning, NULL);
}

void report_unknown(const char *name)
{
	field(name, "unknown", "null");
}

void report_string(const char *name, const char *format, ...)
{
	va_list args;
	char *text;

	va_start(args, format);
	if (vasprintf(&text, format, args) < 0)
		die("out of memory");
	va_end(args);
	field(name, text, NULL);
	free(text);
}

void report_duration(const char *name, __u64 ms)
{
	__u64 seconds = ms / 1000;

	report_string(name, "%llu:%02llu:%02llu", seconds / 3600,
		      seconds / 60 % 60, seconds % 60);
}

/* A clock that a host has set counts from 1970, any other from power-on. */
void report_timestamp(const char *name, __le64 timestamp)
{
	__u64 value = le64toh(timestamp), ms = TIMESTAMP_MS(value);
	time_t seconds = ms / 1000;
	char text[32];
	struct tm tm;

	if (TIMESTAMP_ORIGIN(value) == TIMESTAMP_SET_BY_HOST &&
	    gmtime_r(&seconds, &tm) &&
	    strftime(text, sizeof(text), "%FT%TZ", &tm))
		field(name, text, NULL);
	else
		report_duration(name, ms);
}

void report_uuid(const char *name, const __u8 *uuid)
{
	char text[37], *end = text;

	for (int i = 0; i < 16; i++) {
		if (i == 4 || i == 6 || i == 8 || i == 10)
			*end++ = '-';
		end += sprintf(end, "%02x", uuid[i]);
	}
	field(name, text, NULL);
}

void report_bytes(const char *name, const __u8 *data, size_t size)
{
	if (json) {
		json_member(name);
		fputc('"', out);
		for (size_t i = 0; i < size; i++)
			fprintf(out, "%02x", data[i]);
		fputc('"', out);
		return;
	}

	field(name, "", NULL);
	for (size_t i = 0; i < size; i++) {
		if (i % BYTES_PER_LINE == 0)
			fprintf(out, "%*s%04zx ", 2 * depth() + 2, "", i);
		fprintf(out, " %02x", data[i]);
		if ((i + 1) % BYTES_PER_LINE == 0 || i + 1 == size)
			end_line();
	}
}

/* The field need not end with a NUL, and may hold a terminal's controls. */
void report_text(const char *name, const void *text, size_t size)
{
	const __u8 *bytes = text;
	char *safe, *end;

	while (size && (bytes[size - 1] == ' ' || !bytes[size - 1]))
		size--;
	safe = calloc(size + 1, strlen("\\xNN"));
	if (!safe)
		die("out of memory");

	end = safe;
	for (size_t i = 0; i < size; i++) {
		if (bytes[i] < ' ' || bytes[i] > '~' || bytes[i] == '\\')
			end += sprintf(end, "\\x%02x", bytes[i]);
		else
			*end++ = bytes[i];
	}
	field(name, safe, NULL);
	free(safe);
}
