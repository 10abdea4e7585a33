// SPDX-License-Identifier: GPL-2.0
/* Log C1h, under the names of section 4.8.5. */
#include <stdio.h>

#include "page.h"
#include "report.h"

/* @names has a name for each of the lowest @count bits. */
static void report_bits(const char *name, __u32 value,
			const char *const *names, size_t count)
{
	char text[256] = "none", *end = text;

	for (size_t i = 0; i < count; i++)
		if (value >> i & 1)
			end += sprintf(end, "%s%s", end == text ? "" : ", ",
				       names[i]);
	if (value >> count)
		sprintf(end, "%sreserved", end == text ? "" : ", ");
	report_coded(name, value, text);
}

void cmd_recovery(const struct request *request)
{
	static const char *const resets[] = {
		[0] = "controller reset",
		[1] = "subsystem reset",
		[2] = "function level reset",
		[3] = "PERST",
		[4] = "power cycle",
		[5] = "hot reset",
	};
	static const char *const actions[] = {
		[0] = "none",
		[1] = "Format NVM",
		[2] = "vendor specific command",
		[3] = "vendor analysis",
		[4] = "replacement",
		[5] = "Sanitize",
	};
	static const char *const notices[] = {
		[0] = "panic AEN",
		[1] = "panic CFS",
	};
	struct ocp_recovery_log log;

	page_get(request, OCP_LOG_RECOVERY, &log);
	report_number("Panic Reset Wait Time", le16toh(log.reset_wait_ms));
	report_bits("Panic Reset Action", log.reset_action, resets,
		    ARRAY_SIZE(resets));
	report_coded("Device Recovery Action", log.recovery_action,
		     name_of(actions, ARRAY_SIZE(actions), log.recovery_action,
			     "reserved"));
	report_hex("Panic ID", le64toh(log.panic_id), 8);
	report_bits("Device Capabilities", le32toh(log.capabilities), notices,
		    ARRAY_SIZE(notices));
	report_hex("Vendor Specific Recovery Opcode", log.vendor_opcode, 2);
	report_hex("Vendor Specific Command CDW12", le32toh(log.vendor_cdw12), 8);
	report_hex("Vendor Specific Command CDW13", le32toh(log.vendor_cdw13), 8);
	report_trailer(&log.trailer);
}
