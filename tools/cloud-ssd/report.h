/* SPDX-License-Identifier: GPL-2.0 */
/*
 * A command describes its answer once, and gets text or JSON. In a table's
 * row, a field with a NULL name fills the next column, and a named field
 * appears in JSON only.
 */
#ifndef REPORT_H
#define REPORT_H

#include "cloud-ssd.h"

/* An array of these ends with a NULL name. */
struct column {
	const char	*name;
	int		width;
};

void report_start(bool json);
void report_finish(void);
bool report_is_json(void);

/* report_end() closes each of these. */
void report_group(const char *name);
void report_table(const char *name, const struct column *columns);
void report_row(void);
void report_end(void);

void report_number(const char *name, __u64 value);
void report_u128(const char *name, const struct ocp_le128 *value);
void report_hex(const char *name, __u64 value, int digits);
void report_fraction(const char *name, double value);
void report_coded(const char *name, __u64 value, const char *meaning);
void report_unknown(const char *name);
void report_duration(const char *name, __u64 ms);
void report_timestamp(const char *name, __le64 timestamp);
void report_uuid(const char *name, const __u8 *uuid);
void report_bytes(const char *name, const __u8 *data, size_t size);

/* For our own words. A drive's text goes through report_text(). */
[[gnu::format(printf, 2, 3)]]
void report_string(const char *name, const char *format, ...);
void report_text(const char *name, const void *text, size_t size);

/* Feature 0Eh */
#define TIMESTAMP_MS(value)	((value) & 0xffffffffffffULL)
#define TIMESTAMP_ORIGIN(value)	(((value) >> 49) & 7)
#define TIMESTAMP_SET_BY_HOST	1

#endif /* REPORT_H */
