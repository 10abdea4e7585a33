// SPDX-License-Identifier: GPL-2.0
/* Summing the per-CPU counters. */
#include <linux/percpu.h>

#include "meter.h"

/* Add the new traffic to the state, under the drive's lock. Returns whether there was any. */
bool cloud_meter_collect(struct cloud_meter *meter, struct cloud_state *s)
{
	union {
		struct cloud_traffic	traffic;
		u64			word[sizeof(struct cloud_traffic) / sizeof(u64)];
	} sum = {};
	u64 *counted = (u64 *)&meter->counted;
	bool any = false;
	int cpu, i;

	for_each_possible_cpu(cpu)
		for (i = 0; i < ARRAY_SIZE(sum.word); i++)
			sum.word[i] += READ_ONCE(((u64 *)per_cpu_ptr(meter->cpu, cpu))[i]);
	for (i = 0; i < ARRAY_SIZE(sum.word); i++) {
		sum.word[i] -= counted[i];
		counted[i] += sum.word[i];
		any |= !!sum.word[i];
	}
	cloud_health_traffic(s, &sum.traffic);
	return any;
}
