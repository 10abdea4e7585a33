/* SPDX-License-Identifier: GPL-2.0 */
/* LBA ranges that are marked unreadable or slow. */
#ifndef _CLOUD_FAULTS_H
#define _CLOUD_FAULTS_H

#include <linux/types.h>

/* No more ranges can be marked than this. The rest is for those that rewrites split. */
#define CLOUD_FAULTS_MARKED	256
#define CLOUD_FAULTS		(2 * CLOUD_FAULTS_MARKED)

/* Well within CTO-3, and within what a Format or a power-off may wait for */
#define CLOUD_FAULT_MAX_MS	5000

struct cloud_fault {
	u64	slba;
	u64	end;		/* the LBA after the last */
	u32	nsid;
	u32	delay_ms;	/* 0: unreadable */
};

/* The ranges do not overlap, and are in no order. */
struct cloud_faults {
	u32			nr;
	struct cloud_fault	range[CLOUD_FAULTS];
};

struct cloud_fault_hit {
	bool	unreadable;
	u64	lba;		/* the first unreadable one */
	u32	delay_ms;
};

int cloud_faults_mark(struct cloud_faults *f, struct cloud_fault mark);
void cloud_faults_heal(struct cloud_faults *f, u32 nsid, u64 slba, u64 end);
bool cloud_faults_find(const struct cloud_faults *f, u32 nsid, u64 slba, u64 end,
		       struct cloud_fault_hit *hit);

#endif /* _CLOUD_FAULTS_H */
