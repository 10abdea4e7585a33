/* SPDX-License-Identifier: GPL-2.0 */
/* A namespace as I/O sees it. Offsets and sizes are in its bytes. */
#ifndef _CLOUD_NAMESPACE_H
#define _CLOUD_NAMESPACE_H

#include <linux/completion.h>
#include <linux/mutex.h>
#include <linux/nvme.h>
#include <linux/percpu-refcount.h>

#include "model/health.h"
#include "model/map.h"
#include "model/nstable.h"

struct cloud_drive;
struct cloud_fence;

/* In place of a status: the namespace is paused, and its commands wait. */
#define CLOUD_NS_PAUSED		U16_MAX

/*
 * Each command holds a reference. The format changes only while the namespace
 * is frozen, that is, has none. It may grow at any time. It is freed through RCU.
 */
struct cloud_namespace {
	struct percpu_ref	ref;
	struct cloud_drive	*drive;
	u64			blocks;
	u8			lba_shift;
	u8			nsid;
	u16			frozen_status;	/* what commands fail with while it is frozen */
	/* The first extent, which most namespaces have alone */
	u64			start;
	u64			contiguous;
	struct cloud_layout	*layout;
	struct cloud_traffic __percpu *traffic;

	atomic64_t		used_units ____cacheline_aligned_in_smp;
	struct cloud_traffic	counted;	/* of ->traffic; under the drive's lock */
	struct completion	drained;
	struct rcu_head		rcu;
};

struct cloud_namespaces {
	/* By NSID less one. Read under RCU, and written under the drive's lock. */
	struct cloud_namespace __rcu	*ns[CLOUD_NAMESPACES];
	/* Held by whoever freezes, adds or removes one, even while waiting for its I/O */
	struct mutex			lock;
};

/* A part of a range that is contiguous on the device */
struct cloud_piece {
	u64	offset;
	u64	start;		/* on the device */
	u64	size;
};

static inline bool cloud_next_piece(const struct cloud_layout *layout, struct cloud_piece *p,
				    u64 end)
{
	p->offset += p->size;
	if (p->offset >= end)
		return false;
	p->size = end - p->offset;
	p->start = cloud_layout_map(layout, p->offset, &p->size);
	return true;
}

#define cloud_for_each_piece(p, layout, from, bytes) \
	for (struct cloud_piece p = { .offset = (from) }; \
	     cloud_next_piece(layout, &p, (from) + (bytes));)

/* The units that a range of the device touches */
static inline u64 cloud_unit_down(u64 at)
{
	return at >> CLOUD_UNIT_SHIFT;
}

static inline u64 cloud_unit_up(u64 at)
{
	return cloud_unit_down(at + CLOUD_UNIT - 1);
}

static inline bool cloud_in_namespace(const struct cloud_namespace *ns, u64 slba, u64 blocks)
{
	return slba <= ns->blocks && blocks <= ns->blocks - slba;
}

/* Under RCU. Returns a reference, or NULL and the @status to refuse with. */
static __always_inline struct cloud_namespace *cloud_namespace_get(struct cloud_namespaces *all,
								   u32 nsid, u16 *status)
{
	struct cloud_namespace *ns;

	ns = rcu_dereference(all->ns[nsid - 1]);
	if (likely(ns && percpu_ref_tryget_live_rcu(&ns->ref))) {
		/* Pairs with the thaw: see the format and the gates that it left. */
		smp_rmb();
		return ns;
	}
	/* Pairs with the freeze: see its status. */
	smp_rmb();
	*status = ns ? READ_ONCE(ns->frozen_status) : NVME_SC_INVALID_NS;
	return NULL;
}

static inline void cloud_namespace_put(struct cloud_namespace *ns)
{
	percpu_ref_put(&ns->ref);
}

/* Under the drive's lock */
struct cloud_namespace *cloud_namespace_locked(struct cloud_drive *d, u32 nsid);
int cloud_namespace_add(struct cloud_drive *d, u32 nsid);
void cloud_namespaces_remove(struct cloud_drive *d, u64 namespaces);
void cloud_namespaces_freeze(struct cloud_drive *d, u64 namespaces, u16 status);
void cloud_namespaces_thaw(struct cloud_drive *d, u64 namespaces);
void cloud_namespace_drain(struct cloud_drive *d, u32 nsid);
bool cloud_namespaces_try_pause(struct cloud_drive *d, u64 namespaces, struct cloud_fence *pause,
				unsigned long limit);
void cloud_namespaces_resume(struct cloud_drive *d, u64 namespaces, struct cloud_fence *pause);
void cloud_namespace_grown(struct cloud_drive *d, u32 nsid);
void cloud_namespaces_wipe(struct cloud_drive *d);
void cloud_namespaces_fill(struct cloud_drive *d);
u64 cloud_nuse(struct cloud_drive *d, u64 namespaces);

/* Under the namespaces' lock */
void cloud_namespace_widen(struct cloud_drive *d, u32 nsid, u64 size);

/* With a reference to the namespace, and no lock */
void cloud_namespace_use(struct cloud_namespace *ns, u64 start, u64 size);
void cloud_namespace_unuse(struct cloud_namespace *ns, const struct cloud_piece *p);
int cloud_namespace_read(struct cloud_namespace *ns, u64 offset, void *buffer, size_t size);
u64 cloud_namespace_find_bad(struct cloud_namespace *ns, u64 slba, u32 blocks, void *buffer,
			     unsigned long limit);

#endif /* _CLOUD_NAMESPACE_H */
