// SPDX-License-Identifier: GPL-2.0
/* Checking at power-on that device and state belong together, and keeping the record fresh. */
#include "drive.h"

#define RESAMPLE_MS	(60 * MSEC_PER_SEC)

static const char *reason_for_doubt(struct cloud_drive *d, enum cloud_match match, bool erasing)
{
	if (match == CLOUD_MATCH_DOUBTFUL)
		return "the device has no lasting identity, and its contents have changed";
	if (match == CLOUD_MATCH_CHANGED && erasing)
		return "the device is a copy, or was used without the module";
	if (d->store.foreign_change && erasing)
		return "the state file is a copy, or was changed while the drive was off";
	return NULL;
}

/* A secure Format and a Sanitize have promised to go on after a crash, so theirs do not count. */
static bool has_background_zeroing(struct cloud_drive *d)
{
	const struct cloud_state *s = d->state;
	u64 stale = atomic64_read(&d->erase.nr_stale), secure = 0;

	if (s->sanitize.status == CLOUD_SANITIZE_RUNNING || s->table.formatting_free)
		return false;
	cloud_for_each_ns(nsid, s->table.formatting)
		secure += cloud_stale_units(&d->erase, cloud_ns_layout(s, nsid));
	return stale > secure;
}

/**
 * cloud_bind_check() - decide whether a state that was just loaded may have this device
 * @d: the drive, with its stale maps in place but not on yet
 * @found: the device's fingerprint, which the state takes unless it is refused
 * @why: set with an error
 *
 * Return: 0, perhaps with the binding unconfirmed; or -EMEDIUMTYPE.
 */
int cloud_bind_check(struct cloud_drive *d, const struct cloud_fingerprint *found,
		     const char **why)
{
	struct cloud_binding *binding = &d->state->binding;
	bool erasing = cloud_scrub_pending(d);
	enum cloud_match match = cloud_binding_match(d->state, found, erasing,
						     has_background_zeroing(d));
	const char *doubt = reason_for_doubt(d, match, erasing);

	if (d->power.presets.rebind) {
		binding->unconfirmed = false;
	} else if (match == CLOUD_MATCH_OTHER) {
		*why = "the state file belongs to another device; to pair them, write 1 to rebind";
		return -EMEDIUMTYPE;
	} else if (doubt || binding->unconfirmed) {
		binding->unconfirmed = true;
		cloud_warn(d, "%s; nothing is zeroed until you write 1 to rebind",
			   doubt ?: "the binding is still unconfirmed");
	}
	binding->recorded = true;
	binding->device = *found;
	d->resample = (struct cloud_resample){
		.writes	= d->meter.writes,
		.at_ms	= ktime_to_ms(ktime_get_boottime()),
	};
	return 0;
}

/* A crash, or a copy of a drive that is on, must find samples that still fit the device. */
bool cloud_bind_due(const struct cloud_drive *d)
{
	const struct cloud_resample *r = &d->resample;

	return (READ_ONCE(r->erased) || r->writes != d->meter.writes) &&
	       d->state->now_ms - r->at_ms >= RESAMPLE_MS;
}

/* Without memory, the old samples stay. */
void cloud_bind_resample(struct cloud_drive *d)
{
	struct cloud_fingerprint found;

	scoped_guard(cloud, d) {
		found = d->state->binding.device;
		d->resample.writes = d->meter.writes;
		d->resample.at_ms = d->state->now_ms;
		WRITE_ONCE(d->resample.erased, false);
	}
	if (cloud_device_sample(&d->device, d->state->capacity, &found))
		return;

	guard(cloud_change)(d);
	d->state->binding.device = found;
	if (d->on)
		cloud_save_soon(d);
}
