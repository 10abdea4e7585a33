// SPDX-License-Identifier: GPL-2.0
/* Log C5h: the requirements that the drive says it does not meet. */
#include "fatal.h"
#include "page.h"
#include "report.h"

void cmd_unsupported(const struct request *request)
{
	static const struct column columns[] = {
		{ .name = "Requirement ID" },
		{}
	};
	struct ocp_unsupported_log log;
	size_t count;

	page_get(request, OCP_LOG_UNSUPPORTED, &log);
	count = le16toh(log.count);
	if (count > ARRAY_SIZE(log.ids))
		die("the log claims %zu requirements, and has room for %zu",
		    count, ARRAY_SIZE(log.ids));

	report_table("Unsupported Requirements", columns);
	for (size_t i = 0; i < count; i++) {
		report_row();
		report_text(NULL, log.ids[i], sizeof(log.ids[i]));
		report_end();
	}
	report_end();
}
