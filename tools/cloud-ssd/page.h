/* SPDX-License-Identifier: GPL-2.0 */
/* Gets a page from a drive or a file, and checks that it is the right one. */
#ifndef PAGE_H
#define PAGE_H

#include "device.h"

/* @size bytes of the page at @lid end with a struct ocp_log_trailer. */
struct ocp_page {
	__u8		lid;
	size_t		size;
	__u64		guid_hi;
	__u64		guid_lo;
	const char	*name;
};

/* NULL if @lid is not one of the OCP pages that this tool knows */
const struct ocp_page *page_find(__u8 lid);

/* Whether the drive has the page, and not a vendor's own of that number */
bool page_present(const struct device *device, const struct ocp_page *page);

/* Fills @data with the whole page, or ends the program. */
void page_get(const struct request *request, __u8 lid, void *data);

void report_trailer(const struct ocp_log_trailer *trailer);

/* Reads a file of @least to @most bytes into @data, and returns its size. */
size_t read_input(const char *path, void *data, size_t least, size_t most);

#endif /* PAGE_H */
