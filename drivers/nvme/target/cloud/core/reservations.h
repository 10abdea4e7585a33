/* SPDX-License-Identifier: GPL-2.0 */
/* Showing reservations to controllers: what each may do, and log 80h. */
#ifndef _CLOUD_RESERVATIONS_H
#define _CLOUD_RESERVATIONS_H

#include "model/reservation.h"

struct cloud_ctrl;
struct cloud_drive;

#define CLOUD_NOTICES_QUEUED	64

/* Of one controller; written under the drive's lock */
struct cloud_reserved {
	/* The namespaces that it may not read, and may not change. I/O reads both unlocked. */
	u64	no_read;
	u64	no_write;

	/* Log 80h */
	u64	count;		/* of all notices so far, those that found no room too */
	u8	first;
	u8	nr;
	struct {
		u64	count;
		u8	type;
		u8	nsid;
	} notice[CLOUD_NOTICES_QUEUED];
};

struct cloud_notice_log {
	__le64	count;
	u8	type;
	u8	nr_more;
	u8	rsvd10[2];
	__le32	nsid;
	u8	rsvd16[48];
};

/* All of these need the drive's lock. */
void cloud_reservations_apply(struct cloud_ctrl *ctrl);
void cloud_reservations_publish(struct cloud_drive *d, const struct cloud_state *old);
void cloud_reservations_log(struct cloud_ctrl *ctrl, struct cloud_notice_log *log);

#endif /* _CLOUD_RESERVATIONS_H */
