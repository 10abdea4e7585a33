/* SPDX-License-Identifier: GPL-2.0 */
/* What the command line asks for, and the commands that answer it. */
#ifndef CLOUD_SSD_H
#define CLOUD_SSD_H

#include <endian.h>
#include <stdbool.h>
#include <stddef.h>

#include "nvmet-cloud.h"

/* Kept equal to dkms.conf and debian/changelog by scripts/test-packages */
#define VERSION			"0.1.0"

#define ARRAY_SIZE(array)	(sizeof(array) / sizeof((array)[0]))

/* The entry of a table of names for a code that a drive chose */
static inline const char *name_of(const char *const *names, size_t count,
				  __u64 code, const char *otherwise)
{
	return code < count && names[code] ? names[code] : otherwise;
}

/**
 * struct request - a parsed command line
 * @device: the open device, or NULL when @input stands in for it
 * @input: a saved page to decode
 * @output: where to save the telemetry
 * @action: enum telemetry_action
 * @controller: log 08h is wanted, not 07h
 * @no_capture: read the last host-initiated capture, do not make one
 * @data_area: the last telemetry data area to read
 * @select: SEL of Get Features
 * @index: the attribute of Feature 1Ch, or -1 for all
 */
struct request {
	struct device	*device;
	const char	*input;
	const char	*output;
	int		action;
	bool		controller;
	bool		no_capture;
	int		data_area;
	int		select;
	int		index;
};

enum telemetry_action { ACTION_DISABLE, ACTION_ENABLE, ACTION_STATUS };

void cmd_smart(const struct request *request);
void cmd_recovery(const struct request *request);
void cmd_unsupported(const struct request *request);
void cmd_history(const struct request *request);
void cmd_telemetry(const struct request *request);
void cmd_perf(const struct request *request);
void cmd_drive_info(const struct request *request);
void cmd_directory(const struct request *request);
void cmd_clear_pcie(const struct request *request);
void cmd_clear_history(const struct request *request);
void cmd_telemetry_option(const struct request *request);

void report_cloud_smart(const struct ocp_smart_log *log);
void report_telemetry(const void *log, size_t size);

#endif /* CLOUD_SSD_H */
