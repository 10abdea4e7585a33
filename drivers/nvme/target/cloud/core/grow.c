// SPDX-License-Identifier: GPL-2.0
/*
 * Growing a drive that is on. The maps are replaced by larger ones, so all their users have
 * to stand still: the job is disabled, I/O is paused, and the saver is waited for. The new
 * capacity is then one durable change, which a crash finds whole or not at all.
 */
#include "drive.h"
#include "grow.h"

/* The bytes that the device has beyond the drive */
u64 cloud_room(const struct cloud_drive *d)
{
	u64 size = d->on ? cloud_device_size(&d->device) : 0;

	return size - min(size, d->state->capacity);
}

static const char *busy(const struct cloud_drive *d)
{
	const struct cloud_state *s = d->state;

	if (s->sanitize.status == CLOUD_SANITIZE_RUNNING || s->table.formatting ||
	    s->table.formatting_free)
		return "a Sanitize or a secure Format has not ended";
	return NULL;
}

static int grow_maps(struct cloud_drive *d, u64 capacity)
{
	int err = cloud_save_wait_idle(d);

	if (err)
		return err;
	guard(mutex)(&d->erase.lock);
	return cloud_map_grow(&d->erase.stale, cloud_unit_up(capacity)) ?:
	       cloud_store_grow(&d->store, capacity);
}

/* I/O is paused. Where the device's samples lie depends on the capacity, so they change with it. */
static int commit_capacity(struct cloud_drive *d, u64 capacity)
{
	struct cloud_fingerprint found = d->state->binding.device;
	int err;

	cloud_unlock(d);
	err = cloud_device_sample(&d->device, capacity, &found);
	cloud_lock(d);
	err = err ?: grow_maps(d, capacity);
	if (err)
		return err;

	cloud_begin(d)->binding.device = found;
	err = cloud_state_grow(d->state, capacity);
	if (!err)
		return cloud_commit(d, CLOUD_DURABLE);
	cloud_abort(d);
	return err;
}

static int grow(struct cloud_drive *d, const char **why)
{
	struct cloud_fence pause;
	u64 all, capacity;
	int err;

	guard(mutex)(&d->namespaces.lock);
	guard(cloud_change)(d);
	*why = busy(d);
	if (*why)
		return -EBUSY;

	/* This leaves both copies whole, and finds a failing state file before any I/O waits. */
	*why = "cannot write the state file";
	err = cloud_save(d, CLOUD_SAVE_LIMIT);
	if (err)
		return err;

	all = d->state->table.allocated;
	capacity = d->state->capacity + cloud_room(d);
	cloud_namespaces_pause(d, all, &pause);
	err = commit_capacity(d, capacity);
	cloud_namespaces_resume(d, all, &pause);
	if (!err && cloud_ns_is_whole_drive(d->state, cloud_ns_next(all, 0)))
		cloud_events_namespaces(d, all);
	return err;
}

/* No calibration may be running. An error sets *@why, and leaves the drive as it was. */
int cloud_grow(struct cloud_drive *d, const char **why)
{
	int err;

	lockdep_assert_held(&d->power.lock);
	disable_delayed_work_sync(&d->jobs.work);
	err = grow(d, why);
	enable_delayed_work(&d->jobs.work);

	guard(cloud)(d);
	cloud_job_wake(d);
	return err;
}
