// SPDX-License-Identifier: GPL-2.0
/* Fetches and saves logs 07h and 08h (UTIL-NM-2, UTIL-PI-4). */
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "fatal.h"
#include "page.h"
#include "report.h"

#define BLOCK_SIZE	NVME_LOG_TELEM_BLOCK_SIZE
/* The header counts blocks in 16 bits, which bounds what a drive can claim. */
#define MAX_SIZE	(0x10000 * BLOCK_SIZE)

/* The file that this run made and has not filled yet */
static const char *unfinished;

static void remove_unfinished(void)
{
	if (unfinished)
		unlink(unfinished);
}

static FILE *create(const char *path)
{
	FILE *file = fopen(path, "wbxe");

	if (!file && errno == EEXIST)
		die("%s exists; remove it or choose another name", path);
	if (!file)
		die("%s: %s", path, strerror(errno));
	unfinished = path;
	atexit(remove_unfinished);
	return file;
}

static void save(FILE *file, const void *log, size_t size)
{
	if (fwrite(log, 1, size, file) != size || fflush(file) ||
	    fsync(fileno(file)) || fclose(file))
		die("%s: %s", unfinished, strerror(errno));
	unfinished = NULL;
}

static void read_part(const struct device *device, struct log_read read,
		      void *data, size_t size)
{
	device_check(device, device_get_log(device, read, data, size),
		     "read log %02Xh (telemetry)", read.lid);
}

/* An area includes those before it; an absent one may be given as 0. */
static size_t log_size(const struct nvme_telemetry_log *header, int area)
{
	__le16 ends[] = { header->dalb1, header->dalb2, header->dalb3 };
	size_t last = 0;

	for (int i = 0; i < area; i++)
		if (le16toh(ends[i]) > last)
			last = le16toh(ends[i]);
	return (last + 1) * BLOCK_SIZE;
}

/* Byte 381 is the host's generation; byte 383 is the controller's. */
static __u8 generation(const void *header, bool controller)
{
	const __u8 *bytes = header;

	if (controller)
		return bytes[offsetof(struct cloud_telemetry, ctrl_generation)];
	return bytes[offsetof(struct cloud_telemetry, host_generation)];
}

static size_t fetch(const struct request *request, void *log)
{
	const struct nvme_telemetry_log *header = log;
	const struct device *device = request->device;
	bool controller = request->controller;
	struct log_read read = {
		.lid = controller ? NVME_LOG_LID_TELEMETRY_CTRL :
				    NVME_LOG_LID_TELEMETRY_HOST,
		.retain = true,
	};
	__u8 again[BLOCK_SIZE];
	size_t size;

	if (!(device->id.lpa & NVME_CTRL_LPA_TELEMETRY))
		die("%s has no telemetry", device->path);

	if (!controller && !request->no_capture)
		read.lsp = NVME_LOG_TELEM_HOST_LSP_CREATE;
	read_part(device, read, log, BLOCK_SIZE);
	if (header->lpi != read.lid)
		die("%s answered log %02Xh with log %02Xh", device->path,
		    read.lid, header->lpi);
	if (controller && !header->ctrlavail)
		die("%s holds no controller-initiated capture", device->path);

	size = log_size(header, request->data_area);
	read.lsp = NVME_LOG_TELEM_HOST_LSP_RETAIN;
	read.offset = BLOCK_SIZE;
	read_part(device, read, log + BLOCK_SIZE, size - BLOCK_SIZE);

	read.offset = 0;
	read_part(device, read, again, sizeof(again));
	if (generation(again, controller) != generation(log, controller))
		die("%s made a new capture while this one was read; try again",
		    device->path);
	return size;
}

/* The drive may now drop its copy, and make the next capture. */
static void release(const struct device *device)
{
	struct log_read read = { .lid = NVME_LOG_LID_TELEMETRY_CTRL };
	__u8 header[BLOCK_SIZE];

	read_part(device, read, header, sizeof(header));
}

void cmd_telemetry(const struct request *request)
{
	/* Only the part that is used takes memory. */
	static __u64 log[MAX_SIZE / sizeof(__u64)];
	const struct nvme_telemetry_log *header = (const void *)log;
	FILE *file = NULL;
	size_t size;

	if (request->input) {
		size = read_input(request->input, log, BLOCK_SIZE, sizeof(log));
		if (size < log_size(header, 1))
			die("%s is too short: %zu bytes, of %zu", request->input,
			    size, log_size(header, 1));
		report_telemetry(log, size);
		return;
	}

	/* First, since a new capture replaces the one that the drive holds. */
	if (request->output)
		file = create(request->output);
	size = fetch(request, log);
	if (file) {
		save(file, log, size);
		if (request->controller && size == log_size(header, 3))
			release(request->device);
		report_text("Saved to", request->output, strlen(request->output));
	}
	report_telemetry(log, size);
}
