// SPDX-License-Identifier: GPL-2.0
/* Deciding whether a device is the one that a state belongs to. */
#include <linux/math64.h>

#include "state.h"

/*
 * Where partition tables and the superblocks of file systems, md and LVM lie, also
 * within a first partition. These hold UUIDs, so they tell disks apart best.
 */
static const u32 superblocks[] = { 0, SZ_4K, SZ_64K, SZ_1M };

/* The other samples are spread evenly, up to the last whole unit. */
u64 cloud_sample_unit(u64 capacity, int sample)
{
	u64 last = (capacity >> CLOUD_UNIT_SHIFT) - 1;
	int fixed = ARRAY_SIZE(superblocks);

	if (sample < fixed)
		return min_t(u64, superblocks[sample] >> CLOUD_UNIT_SHIFT, last);
	return div_u64(last * (sample - fixed + 1), CLOUD_SAMPLES - fixed);
}

/*
 * A graceful power-off records the samples last, so then all must agree. After a
 * crash, hosts and the erasure may have changed some, and half of those that hold
 * any data are enough.
 */
static bool same_contents(const struct cloud_state *s, const struct cloud_fingerprint *found,
			  bool erasing)
{
	const struct cloud_fingerprint *recorded = &s->binding.device;
	int i, agree = 0, differ = 0;

	for (i = 0; i < CLOUD_SAMPLES; i++) {
		if ((recorded->unread | found->unread) & BIT(i))
			continue;
		if (recorded->sample[i] == found->sample[i])
			agree += !!found->sample[i];
		else if (found->sample[i] || !(s->powered && erasing))
			differ++;
	}
	return differ <= (s->powered ? agree : 0);
}

/* Whether any sample holds data that the drive has not seen there */
static bool has_new_data(const struct cloud_fingerprint *recorded,
			 const struct cloud_fingerprint *found)
{
	int i;

	for (i = 0; i < CLOUD_SAMPLES; i++)
		if (!(recorded->unread & BIT(i)) && found->sample[i] &&
		    found->sample[i] != recorded->sample[i])
			return true;
	return false;
}

/**
 * cloud_binding_match() - compare a state with the device that it has met
 * @s: as it was loaded
 * @found: the device's fingerprint
 * @erasing: @s has an erasure pending
 * @may_wait: some of it is background zeroing, which costs nothing to hold
 *
 * Return: how well the two match.
 */
enum cloud_match cloud_binding_match(const struct cloud_state *s,
				     const struct cloud_fingerprint *found, bool erasing,
				     bool may_wait)
{
	const struct cloud_fingerprint *recorded = &s->binding.device;
	bool contents = same_contents(s, found, erasing);

	if (!s->binding.recorded)
		return CLOUD_MATCH_SAME;
	if (memcmp(recorded->identity, found->identity, sizeof(found->identity)))
		return contents ? CLOUD_MATCH_CHANGED : CLOUD_MATCH_OTHER;
	if (!contents && !found->lasting)
		return CLOUD_MATCH_DOUBTFUL;
	/* A crash explains other contents, but the device may have been used since, too. */
	if (s->powered ? may_wait && has_new_data(recorded, found) : !contents)
		return CLOUD_MATCH_CHANGED;
	return CLOUD_MATCH_SAME;
}
