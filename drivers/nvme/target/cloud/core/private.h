/* SPDX-License-Identifier: GPL-2.0 */
/* Which controller has each private namespace. private.c explains how it moves. */
#ifndef _CLOUD_PRIVATE_H
#define _CLOUD_PRIVATE_H

#include "model/nstable.h"

struct cloud_ctrl;
struct cloud_drive;

/* Under the drive's lock, as are the functions */
struct cloud_private {
	/* The namespaces that a stand-in has, but has not used yet */
	u64	provisional;
	/* For each, its count of commands when the stand-in got it */
	u64	commands[CLOUD_NAMESPACES];
};

u64 cloud_ctrl_namespaces(struct cloud_ctrl *ctrl);
struct cloud_ctrl *cloud_private_owner(struct cloud_drive *d, u32 nsid);
void cloud_private_attached(struct cloud_drive *d, u32 nsid, u16 cntlid);
bool cloud_private_join(struct cloud_ctrl *ctrl);
bool cloud_private_leave(struct cloud_ctrl *ctrl);
void cloud_private_note_use(struct cloud_drive *d);

#endif /* _CLOUD_PRIVATE_H */
