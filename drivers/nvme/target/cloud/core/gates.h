/* SPDX-License-Identifier: GPL-2.0 */
/*
 * What the I/O path has to know of the state, in a form that it can read without a lock.
 * Each unusual condition is a "gate". While no gate is up, I/O goes straight to the device.
 */
#ifndef _CLOUD_GATES_H
#define _CLOUD_GATES_H

#include <linux/atomic.h>
#include <linux/cache.h>

#include "model/faults.h"
#include "model/nstable.h"

struct cloud_drive;

/* Why a command may not go straight to the device */
enum cloud_gate {
	CLOUD_GATE_NO_READS	= BIT(0),	/* a panic, or the degraded state */
	CLOUD_GATE_NO_WRITES	= BIT(1),
	CLOUD_GATE_READ_ONLY	= BIT(2),	/* the end of life */
	CLOUD_GATE_SANITIZING	= BIT(3),
	CLOUD_GATE_UNSANITIZED	= BIT(4),	/* a sanitize has failed */
	CLOUD_GATE_FORMATTING	= BIT(5),	/* see ->formatting */
	CLOUD_GATE_TESTING	= BIT(6),	/* the pts calibration */
	CLOUD_GATE_ARMED	= BIT(7),	/* reads count down to a panic */
	CLOUD_GATE_THROTTLED	= BIT(8),	/* see ->throttle_ms */
	CLOUD_GATE_FUA		= BIT(9),	/* every write is written through */
	CLOUD_GATE_FAULTS	= BIT(10),	/* see ->faults */
	CLOUD_GATE_STALE	= BIT(11),	/* there is erased space: erase.c */
	CLOUD_GATE_PRISTINE	= BIT(12),	/* Global Data Erased is set */
};

/* A copy of the state's marked ranges. It is replaced, never edited. */
struct cloud_fault_table {
	struct rcu_head		rcu;
	struct cloud_faults	faults;
};

/* Written under the drive's lock. I/O reads ->bits first, and the rest only behind a gate. */
struct cloud_gates {
	u32				bits;
	u32				throttle_ms;
	struct cloud_fault_table __rcu	*faults;
	DECLARE_BITMAP(formatting, CLOUD_NAMESPACES);
	/* The change under way has armed injections, so ->reads_left starts over. */
	bool				rearmed;
	/* Reads until the armed panic. I/O counts it down. */
	atomic_t			reads_left ____cacheline_aligned_in_smp;
};

/* All of these need the drive's lock. */
void cloud_publish_gates(struct cloud_drive *d);
bool cloud_gates_faults_differ(const struct cloud_drive *d);
void cloud_gates_replace_faults(struct cloud_drive *d, struct cloud_fault_table *table);

#endif /* _CLOUD_GATES_H */
