// SPDX-License-Identifier: GPL-2.0
/* Log C0h. The names are the specification's, to the letter (UTIL-NM-1). */
#include <string.h>

#include "page.h"
#include "report.h"

#define NO_CAPACITOR	0xffff

static __u64 little_endian(const void *bytes, size_t size)
{
	__le64 value = 0;

	memcpy(&value, bytes, size);
	return le64toh(value);
}

static void report_bad_blocks(const char *name, struct ocp_bad_blocks blocks)
{
	report_group(name);
	report_number("Raw count", little_endian(blocks.raw, sizeof(blocks.raw)));
	report_number("Normalized value", le16toh(blocks.normalized));
	report_end();
}

void report_cloud_smart(const struct ocp_smart_log *log)
{
	static const char *const throttle[] = {
		[0] = "unthrottled",
		[1] = "first level throttle",
		[2] = "second level throttle",
		[3] = "third level throttle",
	};
	__u16 capacitor = le16toh(log->capacitor_health);

	report_u128("Physical Media Units Written", &log->media_written);
	report_u128("Physical Media Units Read", &log->media_read);
	report_bad_blocks("Bad User NAND Blocks", log->bad_user);
	/* SMART-4: the user count then covers the whole device. */
	if (little_endian(&log->bad_system, sizeof(log->bad_system)) == ~0ULL)
		report_unknown("Bad System NAND Blocks");
	else
		report_bad_blocks("Bad System NAND Blocks", log->bad_system);
	report_number("XOR Recovery count", le64toh(log->xor_recoveries));
	report_number("Uncorrectable read error count",
		      le64toh(log->uncorrectable_reads));
	report_number("Soft ECC error count", le64toh(log->soft_ecc_errors));

	report_group("End to End Correction Counts");
	report_number("Detected Errors", le32toh(log->e2e_detected));
	report_number("Corrected Errors", le32toh(log->e2e_corrected));
	report_end();

	report_number("System data % used", log->system_data_used);
	report_number("Refresh Counts", little_endian(log->refresh_count,
						      sizeof(log->refresh_count)));

	report_group("User data erase counts");
	report_number("Maximum User Data Erase Count",
		      le32toh(log->max_erase_count));
	report_number("Minimum User Data Erase Count",
		      le32toh(log->min_erase_count));
	report_end();

	report_group("Thermal throttling status and count");
	report_number("Number of thermal throttling events",
		      log->throttle_events);
	report_coded("Current Throttling Status", log->throttle_status,
		     name_of(throttle, ARRAY_SIZE(throttle), log->throttle_status,
			     "reserved"));
	report_end();

	report_number("PCIe Correctable Error count", le64toh(log->pcie_errors));
	report_number("Incomplete Shutdowns", le32toh(log->incomplete_shutdowns));
	report_number("% Free Blocks", log->free_blocks);
	if (capacitor == NO_CAPACITOR)
		report_coded("Capacitor Health", capacitor, "no capacitor");
	else
		report_number("Capacitor Health", capacitor);
	report_number("Unaligned I/O", le64toh(log->unaligned_io));
	report_number("Security Version Number", le64toh(log->security_version));
	report_number("NUSE", le64toh(log->nuse));
	report_u128("PLP Start Count", &log->plp_starts);
	report_u128("Endurance Estimate", &log->endurance_estimate);
	report_trailer(&log->trailer);
}

void cmd_smart(const struct request *request)
{
	struct ocp_smart_log log;

	page_get(request, OCP_LOG_SMART, &log);
	report_cloud_smart(&log);
}
