// SPDX-License-Identifier: GPL-2.0
/* Allocating, deleting and attaching namespaces (section 4.4.1). */
#include <linux/random.h>
#include <linux/slab.h>
#include <linux/sort.h>

#include "state.h"

/*
 * The device offset of @offset, which lies in the namespace. @size is cut to
 * what is contiguous from there.
 */
u64 cloud_layout_map(const struct cloud_layout *layout, u64 offset, u64 *size)
{
	const struct cloud_extent *e = layout->extent;
	u32 nr = layout->nr;

	while (nr > 1) {
		u32 half = nr / 2;

		if (offset >= e[half].offset)
			e += half;
		nr -= half;
	}
	offset -= e->offset;
	*size = min(*size, e->size - offset);
	return e->start + offset;
}

/* Where the space that an extent takes ends */
static u64 extent_end(const struct cloud_state *s, const struct cloud_extent *e)
{
	return min(round_up(e->start + e->size, CLOUD_UNIT), s->capacity);
}

u64 cloud_layout_footprint(const struct cloud_state *s, const struct cloud_layout *layout)
{
	const struct cloud_extent *last = &layout->extent[layout->nr - 1];

	return last->offset + extent_end(s, last) - last->start;
}

u64 cloud_unallocated(const struct cloud_state *s)
{
	u64 bytes = s->capacity;

	cloud_for_each_ns(nsid, s->table.allocated)
		bytes -= cloud_layout_footprint(s, cloud_ns_layout(s, nsid));
	return bytes;
}

static u32 extents_in_use(const struct cloud_state *s)
{
	u32 nr = 0;

	cloud_for_each_ns(nsid, s->table.allocated)
		nr += cloud_ns_layout(s, nsid)->nr;
	return nr;
}

static int by_start(const void *a, const void *b)
{
	const struct cloud_extent *x = a, *y = b;

	return (x->start > y->start) - (x->start < y->start);
}

/*
 * The gaps between the namespaces, lowest first, for the caller to kvfree().
 * Namespaces that overlap, as only a forged state file has them, give -EUCLEAN.
 */
struct cloud_layout *cloud_free_space(const struct cloud_state *s)
{
	struct cloud_layout *gaps;
	u32 i, nr = 0;
	u64 from = 0;

	gaps = kvzalloc(struct_size(gaps, extent, extents_in_use(s) + 1), GFP_KERNEL);
	if (!gaps)
		return ERR_PTR(-ENOMEM);

	cloud_for_each_ns(nsid, s->table.allocated) {
		const struct cloud_layout *layout = cloud_ns_layout(s, nsid);

		for (i = 0; i < layout->nr; i++)
			gaps->extent[nr++] = layout->extent[i];
	}
	sort(gaps->extent, nr, sizeof(gaps->extent[0]), by_start, NULL);
	gaps->extent[nr++].start = s->capacity;

	/* The gaps overwrite the sorted extents in place, never ahead of the one being read. */
	for (i = 0; i < nr; i++) {
		struct cloud_extent used = gaps->extent[i];

		if (used.start < from) {
			kvfree(gaps);
			return ERR_PTR(-EUCLEAN);
		}
		if (used.start > from) {
			gaps->extent[gaps->nr++] = (struct cloud_extent){
				.offset = gaps->size, .start = from, .size = used.start - from,
			};
			gaps->size += used.start - from;
		}
		from = extent_end(s, &used);
	}
	return gaps;
}

/* Cut free space down to @size bytes of it, in one piece if there is one. */
static void cut_to_size(struct cloud_layout *space, u64 size)
{
	struct cloud_extent *e = space->extent;
	u32 i;

	for (i = 0; i < space->nr; i++) {
		if (e[i].size >= size) {
			e[0] = (struct cloud_extent){ .start = e[i].start, .size = size };
			break;
		}
	}
	for (i = 0; e[i].offset + e[i].size < size; i++)
		;
	e[i].size = size - e[i].offset;
	space->nr = i + 1;
	space->size = size;
}

static void make_identifiers(struct cloud_ns_info *ns)
{
	get_random_bytes(ns->eui64, sizeof(ns->eui64));
	/* We own no OUI: mark it as a locally administered, individual address. */
	ns->eui64[0] = (ns->eui64[0] & ~BIT(0)) | BIT(1);
	get_random_bytes(ns->nguid, sizeof(ns->nguid) - sizeof(ns->eui64));
	memcpy(ns->nguid + 8, ns->eui64, sizeof(ns->eui64));
	uuid_gen(&ns->uuid);
}

/* @nsid is free. @size is in bytes, and above 0. The space keeps its data unless it is wiped. */
u16 cloud_ns_create_as(struct cloud_state *s, u32 nsid, u64 size, u8 lba_shift, bool shared)
{
	struct cloud_layout *space, *layout;

	if (size > cloud_unallocated(s))
		return NVME_SC_NS_INSUFFICIENT_CAP;

	space = cloud_free_space(s);
	if (IS_ERR(space))
		return NVME_SC_INTERNAL;
	cut_to_size(space, size);
	if (extents_in_use(s) + space->nr > CLOUD_EXTENTS) {
		kvfree(space);
		return NVME_SC_NS_INSUFFICIENT_CAP;
	}
	layout = kvmemdup(space, struct_size(space, extent, space->nr), GFP_KERNEL);
	kvfree(space);
	if (!layout)
		return NVME_SC_INTERNAL;

	cloud_ns_layout(s, nsid) = layout;
	*cloud_ns(s, nsid) = (struct cloud_ns_info){ .lba_shift = lba_shift, .shared = shared };
	make_identifiers(cloud_ns(s, nsid));
	s->table.allocated |= cloud_ns_bit(nsid);
	cloud_record(s, CLOUD_EV_NS_CREATED, nsid);
	return NVME_SC_SUCCESS;
}

/* The same, with the lowest NSID that is free */
u16 cloud_ns_create(struct cloud_state *s, u64 size, u8 lba_shift, bool shared, u32 *nsid)
{
	*nsid = cloud_ns_next(~s->table.allocated, 0);
	if (!*nsid)
		return NVME_SC_NS_ID_UNAVAILABLE;
	return cloud_ns_create_as(s, *nsid, size, lba_shift, shared);
}

/* This does not free the layout: the caller's snapshot still has it (struct cloud_blobs). */
void cloud_ns_delete(struct cloud_state *s, u32 nsid)
{
	u64 others = ~cloud_ns_bit(nsid);

	s->table.allocated &= others;
	s->table.wiped &= others;
	s->table.formatting &= others;
	s->table.write_protected &= others;
	s->panic.unformatted &= others;
	s->panic.unerased &= others;
	cloud_ns_layout(s, nsid) = NULL;
	cloud_ns_reservation(s, nsid) = NULL;
	memset(cloud_ns(s, nsid), 0, sizeof(struct cloud_ns_info));
	cloud_faults_heal(&s->faults, nsid, 0, U64_MAX);
	cloud_selftest_abort(s, ~others, CLOUD_SELFTEST_NS_REMOVED);
	cloud_record(s, CLOUD_EV_NS_DELETED, nsid);
}

/* Record that the namespaces are empty. core/ then marks their units as stale. */
void cloud_ns_wipe(struct cloud_state *s, u64 namespaces)
{
	s->table.wiped |= namespaces;
	cloud_for_each_ns(nsid, namespaces)
		cloud_faults_heal(&s->faults, nsid, 0, U64_MAX);
}

u64 cloud_ns_blocks(const struct cloud_state *s, u32 nsid)
{
	return cloud_ns_layout(s, nsid)->size >> cloud_ns(s, nsid)->lba_shift;
}

/* Whether this is the factory namespace, and the only one. It then maps the device one to one. */
bool cloud_ns_is_whole_drive(const struct cloud_state *s, u32 nsid)
{
	return nsid && s->table.allocated == cloud_ns_bit(nsid) && cloud_ns(s, nsid)->everyone &&
	       cloud_ns_layout(s, nsid)->nr == 1 && !cloud_ns_layout(s, nsid)->extent[0].start;
}

/* The mask of the namespaces that are not shared */
u64 cloud_ns_private(const struct cloud_state *s)
{
	u64 private = 0;

	cloud_for_each_ns(nsid, s->table.allocated)
		if (!cloud_ns(s, nsid)->shared)
			private |= cloud_ns_bit(nsid);
	return private;
}

static u64 hosts_in_use(const struct cloud_state *s)
{
	u64 hosts = 0;

	cloud_for_each_ns(nsid, s->table.allocated)
		hosts |= cloud_ns(s, nsid)->hosts;
	return hosts;
}

/* The mask of one host; empty if no namespace names it */
static u64 host_bit(const struct cloud_state *s, const char *hostnqn)
{
	u64 hosts = hosts_in_use(s);
	int i;

	for (i = 0; i < CLOUD_HOSTS; i++)
		if (hosts & BIT_ULL(i) && !strcmp(s->table.host[i], hostnqn))
			return BIT_ULL(i);
	return 0;
}

/* The mask of the namespaces that are attached to a host */
u64 cloud_ns_attached(const struct cloud_state *s, const char *hostnqn)
{
	u64 host = host_bit(s, hostnqn), attached = 0;

	cloud_for_each_ns(nsid, s->table.allocated)
		if (cloud_ns(s, nsid)->everyone != !!(cloud_ns(s, nsid)->hosts & host))
			attached |= cloud_ns_bit(nsid);
	return attached;
}

u16 cloud_ns_attach(struct cloud_state *s, u32 nsid, const char *hostnqn, bool attach)
{
	struct cloud_ns_info *ns = cloud_ns(s, nsid);
	u64 host = host_bit(s, hostnqn);

	if (attach == !!(cloud_ns_attached(s, hostnqn) & cloud_ns_bit(nsid)))
		return attach ? NVME_SC_NS_ALREADY_ATTACHED : NVME_SC_NS_NOT_ATTACHED;
	if (attach && !ns->shared && ns->hosts)
		return NVME_SC_NS_IS_PRIVATE;

	if (!host) {
		u64 unused = ~hosts_in_use(s);

		if (!unused)
			return CLOUD_SC_ATTACH_LIMIT;
		host = BIT_ULL(__ffs64(unused));
		strscpy_pad(s->table.host[__ffs64(unused)], hostnqn, NVMF_NQN_FIELD_LEN);
	}
	ns->hosts ^= host;
	return NVME_SC_SUCCESS;
}
