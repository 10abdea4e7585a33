/* SPDX-License-Identifier: GPL-2.0 */
/* Counting hosts' I/O for SMART, without a lock or a shared cache line. */
#ifndef _CLOUD_METER_H
#define _CLOUD_METER_H

#include <linux/cache.h>

#include "model/health.h"

struct cloud_meter {
	/* I/O adds to these. They only grow, so summing them needs no lock against I/O. */
	struct cloud_traffic __percpu	*cpu;
	/* The jiffy up to which time was counted as busy */
	u32				busy_until ____cacheline_aligned_in_smp;
	/* How much of ->cpu the state has already; under the drive's lock */
	struct cloud_traffic		counted;
};

bool cloud_meter_collect(struct cloud_meter *meter, struct cloud_state *s);

#endif /* _CLOUD_METER_H */
