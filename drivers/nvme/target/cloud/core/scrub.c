// SPDX-License-Identifier: GPL-2.0
/*
 * Stale units read as zeros while the device still holds old data. A unit takes
 * a host's data only after it was zeroed and flushed, and the state file says
 * so: otherwise a crash would bring the old data back, or hide the new.
 */
#include "namespace.h"

/* What a write zeroes around itself, so that its neighbours need not wait */
#define SURROUNDINGS	(SZ_4M >> CLOUD_UNIT_SHIFT)

static struct cloud_map *stale(struct cloud_drive *d)
{
	return &d->store.map[CLOUD_STALE];
}

static u64 nr_units(const struct cloud_drive *d)
{
	return cloud_unit_up(d->state->capacity);
}

/* No command may be under way there. */
void cloud_mark_stale(struct cloud_drive *d, const struct cloud_layout *layout)
{
	lockdep_assert_held(&d->lock);
	cloud_for_each_piece(p, layout, 0, layout->size)
		d->stale_units += cloud_map_assign(stale(d), cloud_unit_down(p.start),
						   cloud_unit_up(p.start + p.size), true,
						   GFP_KERNEL | __GFP_NOFAIL);
}

u64 cloud_stale_units(struct cloud_drive *d, const struct cloud_layout *layout)
{
	u64 units = 0;

	if (d->stale_units)
		cloud_for_each_piece(p, layout, 0, layout->size)
			units += cloud_map_weight(stale(d), cloud_unit_down(p.start),
						  cloud_unit_up(p.start + p.size));
	return units;
}

/* Units of the device; none if ->from is not below ->end */
struct units {
	u64	from;
	u64	end;
	u32	nsid;	/* the formatting namespace that they lie in, or 0 */
};

/* From the first stale unit of @namespaces to the end of its extent */
static struct units first_stale(struct cloud_drive *d, u64 namespaces)
{
	cloud_for_each_ns(nsid, namespaces) {
		const struct cloud_layout *layout = cloud_ns_layout(d->state, nsid);

		cloud_for_each_piece(p, layout, 0, layout->size) {
			u64 end = cloud_unit_up(p.start + p.size);
			u64 from = cloud_map_next(stale(d), cloud_unit_down(p.start), end, true);

			if (from < end)
				return (struct units){ from, end, nsid };
		}
	}
	return (struct units){};
}

bool cloud_is_stale(struct cloud_drive *d, u32 nsid)
{
	return first_stale(d, cloud_ns_bit(nsid)).end;
}

static bool unsettled(struct cloud_drive *d, u64 from, u64 end)
{
	unsigned int seq;
	bool unsaved;

	if (cloud_map_next(stale(d), from, end, true) < end)
		return true;
	/* Pairs with cloud_mark_clean(): who sees a bit clear sees the range around it. */
	smp_rmb();
	do {
		seq = read_seqbegin(&d->unsaved_lock);
		unsaved = from < d->unsaved_end && d->unsaved_from < end;
	} while (read_seqretry(&d->unsaved_lock, seq));
	return unsaved;
}

/* Takes no lock. */
bool cloud_needs_scrub(struct cloud_namespace *ns, u64 offset, u64 size)
{
	cloud_for_each_piece(p, ns->layout, offset, size)
		if (unsettled(ns->drive, cloud_unit_down(p.start), cloud_unit_up(p.start + p.size)))
			return true;
	return false;
}

static void set_unsaved(struct cloud_drive *d, u64 from, u64 end)
{
	write_seqlock(&d->unsaved_lock);
	d->unsaved_from = from;
	d->unsaved_end = end;
	write_sequnlock(&d->unsaved_lock);
}

/* The device has no old data there. Writes still wait, until the next settling. */
void cloud_mark_clean(struct cloud_drive *d, u64 from, u64 end)
{
	lockdep_assert_held(&d->lock);
	set_unsaved(d, from, end);
	/* Pairs with unsettled(). */
	smp_wmb();
	d->stale_units -= cloud_map_assign(stale(d), from, end, false, GFP_KERNEL | __GFP_NOFAIL);
}

static int save_unsaved(struct cloud_drive *d)
{
	int err = d->unsaved_end ? cloud_save(d) : 0;

	if (!err)
		set_unsaved(d, 0, 0);
	cloud_publish_gates(d);
	return err;
}

/* The units are zeroed; there may be none. First saves what an earlier call could not. */
static int settle(struct cloud_drive *d, u64 from, u64 end)
{
	int err;

	lockdep_assert_held(&d->scrub_lock);
	guard(cloud)(d);
	err = save_unsaved(d);
	if (err || from >= end)
		return err;
	cloud_mark_clean(d, from, end);
	return save_unsaved(d);
}

/* Zero some of the run of stale units that begins at @from. */
static int scrub_run(struct cloud_drive *d, u64 from, u64 limit)
{
	u64 end = cloud_map_next(stale(d), from, limit, false) << CLOUD_UNIT_SHIFT;
	u64 at = from << CLOUD_UNIT_SHIFT;
	s64 done;

	done = cloud_device_fill(&d->device, at, min(end, d->state->capacity) - at, 0);
	if (done < 0) {
		cloud_warn(d, "the device cannot be zeroed at byte %llu: error %lld", at, done);
		return done;
	}
	return settle(d, from, cloud_unit_up(at + done));
}

int cloud_scrub_for_write(struct cloud_namespace *ns, u64 offset, u64 size)
{
	struct cloud_drive *d = ns->drive;
	int err = 0;

	guard(mutex)(&d->scrub_lock);
	cloud_for_each_piece(p, ns->layout, offset, size) {
		u64 from = round_down(cloud_unit_down(p.start), (u64)SURROUNDINGS);
		u64 end = round_up(cloud_unit_up(p.start + p.size), (u64)SURROUNDINGS);

		end = min(end, nr_units(d));
		while (!err && (from = cloud_map_next(stale(d), from, end, true)) < end)
			err = scrub_run(d, from, end);
	}
	return err ?: settle(d, 0, 0);
}

/* A Format that waits comes first: one that has failed may never get further. */
static struct units next_to_scrub(struct cloud_drive *d)
{
	struct units next = {};

	guard(cloud)(d);
	if (!d->stale_units || d->testing)
		return next;
	next = first_stale(d, cloud_formats_awaited(d));
	if (!next.end)
		next = first_stale(d, d->state->table.formatting);
	if (!next.end) {
		next.end = nr_units(d);
		next.from = cloud_map_next(stale(d), 0, next.end, true);
	}
	return next;
}

/*
 * Returns 1 after a step, 0 when there is nothing to do, or an error. A step
 * on a formatting namespace sets *@nsid.
 */
int cloud_scrub_step(struct cloud_drive *d, u32 *nsid)
{
	struct units next;

	guard(mutex)(&d->scrub_lock);
	next = next_to_scrub(d);
	if (next.from >= next.end)
		return settle(d, 0, 0);
	*nsid = next.nsid;
	return scrub_run(d, next.from, next.end) ?: 1;
}
