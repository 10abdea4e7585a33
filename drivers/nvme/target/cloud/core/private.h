/* SPDX-License-Identifier: GPL-2.0 */
/* Which controller has each private namespace. private.c explains how it moves. */
#ifndef _CLOUD_PRIVATE_H
#define _CLOUD_PRIVATE_H

#include <linux/types.h>

struct cloud_ctrl;
struct cloud_drive;

/* Under the drive's lock, as are the functions */
struct cloud_private {
	/* The namespaces that are on offer. I/O reads this behind CLOUD_GATE_OFFERED. */
	u64		offered;
	u32		offered_at;	/* jiffies, of the latest offer */
	/* Until the next reminder to those that have an offer */
	unsigned long	pause;
	unsigned long	remind_at;
};

u64 cloud_ctrl_namespaces(struct cloud_ctrl *ctrl);
bool cloud_private_is_owned(struct cloud_drive *d, u32 nsid);
void cloud_private_attached(struct cloud_drive *d, u32 nsid, u16 cntlid);
void cloud_private_join(struct cloud_ctrl *ctrl);
void cloud_private_leave(struct cloud_ctrl *ctrl);
void cloud_private_used(struct cloud_ctrl *ctrl, u32 nsid);
void cloud_private_heard(struct cloud_ctrl *ctrl, u32 when);
void cloud_private_remind(struct cloud_drive *d);

#endif /* _CLOUD_PRIVATE_H */
