// SPDX-License-Identifier: GPL-2.0
/* The table of media faults. */
#include <linux/errno.h>
#include <linux/minmax.h>

#include "faults.h"

static bool overlaps(const struct cloud_fault *r, u32 nsid, u64 slba, u64 end)
{
	return r->nsid == nsid && max(r->slba, slba) < min(r->end, end);
}

/*
 * Remove the marks from [@slba, @end). A rewrite must heal, so this cannot fail: if it
 * splits a range and the table is full, the upper part loses its mark too.
 */
void cloud_faults_heal(struct cloud_faults *f, u32 nsid, u64 slba, u64 end)
{
	int i;

	for (i = f->nr - 1; i >= 0; i--) {
		struct cloud_fault *r = &f->range[i];

		if (!overlaps(r, nsid, slba, end))
			continue;
		if (r->slba < slba) {
			if (r->end > end && f->nr < CLOUD_FAULTS) {
				f->range[f->nr] = *r;
				f->range[f->nr++].slba = end;
			}
			r->end = slba;
		} else if (r->end > end) {
			r->slba = end;
		} else {
			*r = f->range[--f->nr];
		}
	}
}

/* The mark replaces what it covers, and joins neighbours of its own kind. */
int cloud_faults_mark(struct cloud_faults *f, struct cloud_fault mark)
{
	bool joins = false;
	int i;

	for (i = 0; i < f->nr; i++) {
		const struct cloud_fault *r = &f->range[i];

		if (r->nsid == mark.nsid && r->delay_ms == mark.delay_ms &&
		    r->slba <= mark.end && mark.slba <= r->end) {
			mark.slba = min(mark.slba, r->slba);
			mark.end = max(mark.end, r->end);
			joins = true;
		}
	}
	if (!joins && f->nr >= CLOUD_FAULTS_MARKED)
		return -ENOSPC;

	cloud_faults_heal(f, mark.nsid, mark.slba, mark.end);
	/* Only ranges that overlap, from a forged state file, can leave it full. */
	if (f->nr == CLOUD_FAULTS)
		return -ENOSPC;
	f->range[f->nr++] = mark;
	return 0;
}

/* True if any fault lies in the range; @hit then sums them up. */
bool cloud_faults_find(const struct cloud_faults *f, u32 nsid, u64 slba, u64 end,
		       struct cloud_fault_hit *hit)
{
	int i;

	*hit = (struct cloud_fault_hit){ .lba = end };
	for (i = 0; i < f->nr; i++) {
		const struct cloud_fault *r = &f->range[i];

		if (!overlaps(r, nsid, slba, end))
			continue;
		hit->delay_ms = max(hit->delay_ms, r->delay_ms);
		if (!r->delay_ms) {
			hit->unreadable = true;
			hit->lba = min(hit->lba, max(r->slba, slba));
		}
	}
	return hit->unreadable || hit->delay_ms;
}
