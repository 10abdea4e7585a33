// SPDX-License-Identifier: GPL-2.0
/* The attributes of TP4077. */
#include <linux/slab.h>

#include "state.h"

/* TP4077's code for a latency. From 17h down, the lower edges are 1, 5, 10, 50, ... ns. */
u8 cloud_latency_bucket(u64 ns)
{
	u64 next_edge = 5;
	u8 code = TP4077_BUCKETS;

	if (!ns)
		return 0;
	while (code > 1 && ns >= next_edge) {
		next_edge *= code % 2 ? 2 : 5;
		code--;
	}
	return code;
}

u8 cloud_perf_bucket(const struct cloud_state *s)
{
	return s->perf.overridden ? s->perf.override : cloud_latency_bucket(s->perf.latency_ns);
}

u8 cloud_perf_nr_saved(const struct cloud_state *s)
{
	u8 i, nr = 0;

	for (i = 0; i < TP4077_VENDOR_ATTRS; i++)
		nr += !!s->blobs.saved[i];
	return nr;
}

/* Unused Saveable Vendor Specific Performance Attributes, out of the maximum @msvspa */
static u8 usvspa(const struct cloud_state *s, u8 msvspa)
{
	return msvspa - min(cloud_perf_nr_saved(s), msvspa);
}

/*
 * Return a vendor attribute, or NULL if it is unused. Every Set saves, so the current
 * value is the saved one, and NVMe has the default stand in where nothing is saved.
 */
const struct tp4077_vendor *cloud_perf_attr(const struct cloud_state *s, u8 index,
					    enum cloud_select select)
{
	index -= TP4077_INDEX_VENDOR;
	if (select != CLOUD_DEFAULT && s->blobs.saved[index])
		return s->blobs.saved[index];
	return s->blobs.preset[index];
}

/* Keep the identifier and the valid bytes, and nothing else that was sent. */
int cloud_perf_copy_attr(const struct tp4077_vendor *from, struct tp4077_vendor **to)
{
	u16 length = le16_to_cpu(from->length);
	struct tp4077_vendor *attr;

	if (length > sizeof(attr->data))
		return -EINVAL;
	attr = kvzalloc(sizeof(*attr), GFP_KERNEL);
	if (!attr)
		return -ENOMEM;
	memcpy(attr->id, from->id, sizeof(attr->id));
	attr->length = from->length;
	memcpy(attr->data, from->data, length);
	*to = attr;
	return 0;
}

static void get_list(const struct cloud_state *s, enum cloud_select select, u8 msvspa,
		     struct tp4077_list *list)
{
	const struct tp4077_vendor *attr;
	int i;

	list->type = select;
	list->msvspa = msvspa;
	list->usvspa = usvspa(s, msvspa);
	for (i = 0; i < TP4077_VENDOR_ATTRS; i++) {
		attr = cloud_perf_attr(s, TP4077_INDEX_VENDOR + i, select);
		if (attr)
			memcpy(list->ids[i], attr->id, sizeof(attr->id));
	}
}

/* Get Features. @page must be 4096 zeroed bytes. */
u16 cloud_perf_get(const struct cloud_state *s, u8 index, enum cloud_select select,
		   u8 msvspa, void *page)
{
	const struct tp4077_vendor *attr;

	switch (index) {
	case TP4077_INDEX_STANDARD:
		((struct tp4077_standard *)page)->latency = cloud_perf_bucket(s);
		return NVME_SC_SUCCESS;
	case TP4077_INDEX_LIST:
		get_list(s, select, msvspa, page);
		return NVME_SC_SUCCESS;
	case TP4077_INDEX_VENDOR ... U8_MAX:
		attr = cloud_perf_attr(s, index, select);
		if (attr)
			memcpy(page, attr, sizeof(*attr));
		return NVME_SC_SUCCESS;
	default:
		return NVME_SC_INVALID_FIELD;
	}
}

/* Set Features. @attr is NULL when the host sent less than a whole attribute. */
u16 cloud_perf_set(struct cloud_state *s, u32 cdw11, bool save, u8 msvspa,
		   const struct tp4077_vendor *attr)
{
	u8 index = cdw11 & TP4077_INDEX_MASK;
	struct tp4077_vendor **saved;
	int err;

	if (index < TP4077_INDEX_VENDOR)
		return NVME_SC_INVALID_FIELD;
	saved = &s->blobs.saved[index - TP4077_INDEX_VENDOR];

	if (cdw11 & TP4077_REVERT) {
		*saved = NULL;
		return NVME_SC_SUCCESS;
	}
	if (!save || !usvspa(s, msvspa))
		return NVME_SC_INVALID_FIELD;
	if (!attr)
		return NVME_SC_SGL_INVALID_DATA;

	err = cloud_perf_copy_attr(attr, saved);
	if (err)
		return err == -EINVAL ? NVME_SC_INVALID_FIELD : NVME_SC_INTERNAL;
	return NVME_SC_SUCCESS;
}
