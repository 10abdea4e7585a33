/* SPDX-License-Identifier: GPL-2.0 */
/* Counting hosts' I/O for SMART, without a lock or a shared cache line. */
#ifndef _CLOUD_METER_H
#define _CLOUD_METER_H

#include <linux/cache.h>

#include "model/health.h"

struct cloud_drive;

/*
 * I/O adds to per-CPU counters: its namespace's, and this one. They only grow, so summing
 * them needs no lock against I/O.
 */
struct cloud_meter {
	u64 __percpu	*busy_ms;
	/* The jiffy up to which time was counted as busy */
	u32		busy_until ____cacheline_aligned_in_smp;
	/* What the state has been given so far; under the drive's lock */
	u64		counted_ms;
	u64		reads;
	u64		writes;
};

bool cloud_meter_collect(struct cloud_drive *d);

#endif /* _CLOUD_METER_H */
