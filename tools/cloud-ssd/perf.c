// SPDX-License-Identifier: GPL-2.0
/* Feature 1Ch, Performance Characteristics (TP4077) */
#include <stdio.h>
#include <string.h>

#include "fatal.h"
#include "nvme-tp4077.h"
#include "page.h"
#include "report.h"

#define LIST_TYPE_MASK	0x7

union attribute {
	struct tp4077_standard	standard;
	struct tp4077_list	list;
	struct tp4077_vendor	vendor;
};

static void fetch(const struct request *request, int index,
		  union attribute *attribute)
{
	struct nvme_get_features_args args = {
		.fid = TP4077_FID,
		.sel = request->select,
		.cdw11 = index,
		.data = attribute,
		.data_len = sizeof(*attribute),
	};

	if (request->device)
		device_check(request->device,
			     device_get_feature(request->device, args),
			     "read attribute %02Xh of Feature 1Ch", index);
	else
		read_input(request->input, attribute, sizeof(*attribute),
			   sizeof(*attribute));
}

/* From code 17h down, the lower bounds run 1, 5, 10, 50 ... nanoseconds. */
static __u64 lower_bound_ns(int code)
{
	__u64 ns = 1;

	for (int step = 0; step < TP4077_BUCKETS - code; step++)
		ns *= step % 2 ? 2 : 5;
	return ns;
}

static char *put_time(char *text, const char *before, __u64 ns)
{
	static const char *const units[] = { "ns", "us", "ms", "s" };
	size_t unit = 0;

	for (; ns >= 1000 && unit + 1 < ARRAY_SIZE(units); unit++)
		ns /= 1000;
	return text + sprintf(text, "%s%llu %s", before, ns, units[unit]);
}

static void report_standard(const struct tp4077_standard *standard)
{
	static const char name[] = "Random 4 KiB Average Read Latency";
	int code = standard->latency;
	char text[80], *end;

	if (!code || code > TP4077_BUCKETS) {
		report_coded(name, code, code ? "reserved" : "not reported");
		return;
	}

	end = put_time(text, "at least ", lower_bound_ns(code));
	if (code > 1)
		put_time(end, ", less than ", lower_bound_ns(code - 1));
	report_coded(name, code, text);
	if (!report_is_json())
		return;
	report_number("At least ns", lower_bound_ns(code));
	if (code > 1)
		report_number("Less than ns", lower_bound_ns(code - 1));
}

static bool in_use(const __u8 *id)
{
	static const __u8 unused[16];

	return memcmp(id, unused, sizeof(unused));
}

static void report_list(const struct tp4077_list *list)
{
	static const char *const types[] = {
		[0] = "current",
		[1] = "default",
		[2] = "saved",
	};
	int type = list->type & LIST_TYPE_MASK;
	char name[8];

	report_coded("Attribute Type", type,
		     name_of(types, ARRAY_SIZE(types), type, "reserved"));
	report_number("MSVSPA", list->msvspa);
	report_number("USVSPA", list->usvspa);
	report_group("Performance Attribute Identifiers");
	for (int i = 0; i < TP4077_VENDOR_ATTRS; i++) {
		snprintf(name, sizeof(name), "0x%02x", TP4077_INDEX_VENDOR + i);
		if (in_use(list->ids[i]))
			report_uuid(name, list->ids[i]);
	}
	report_end();
}

static void report_vendor(int index, const struct tp4077_vendor *vendor)
{
	size_t length = le16toh(vendor->length);
	char name[32];

	if (length > sizeof(vendor->data))
		die("attribute %02Xh claims %zu bytes, and has room for %zu",
		    index, length, sizeof(vendor->data));

	snprintf(name, sizeof(name), "Attribute 0x%02x", index);
	report_group(name);
	report_uuid("Performance Attribute Identifier", vendor->id);
	report_number("Attribute Length", length);
	report_bytes("Vendor Specific", vendor->data, length);
	report_end();
}

static void show(const struct request *request, int index,
		 union attribute *attribute)
{
	fetch(request, index, attribute);
	if (index == TP4077_INDEX_STANDARD)
		report_standard(&attribute->standard);
	else if (index == TP4077_INDEX_LIST)
		report_list(&attribute->list);
	else
		report_vendor(index, &attribute->vendor);
}

void cmd_perf(const struct request *request)
{
	union attribute attribute, all;

	if (request->index >= 0) {
		show(request, request->index, &attribute);
		return;
	}

	show(request, TP4077_INDEX_STANDARD, &attribute);
	show(request, TP4077_INDEX_LIST, &all);
	for (int i = 0; i < TP4077_VENDOR_ATTRS; i++)
		if (in_use(all.list.ids[i]))
			show(request, TP4077_INDEX_VENDOR + i, &attribute);
}
