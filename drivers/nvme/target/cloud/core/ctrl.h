/* SPDX-License-Identifier: GPL-2.0 */
/* A drive's controllers, and the events that they report. */
#ifndef _CLOUD_CTRL_H
#define _CLOUD_CTRL_H

#include "drive.h"

#define CLOUD_AERS		4

/* Feature 0Bh: the five critical warnings and three notices */
#define CLOUD_AEN_WARNINGS	GENMASK(4, 0)
#define CLOUD_AEN_TELEMETRY	BIT(10)
#define CLOUD_AEN_NOTICES	(NVME_AEN_CFG_NS_ATTR | NVME_AEN_CFG_FW_ACT | CLOUD_AEN_TELEMETRY)

/* In the order in which they are reported */
enum cloud_aen {
	CLOUD_AEN_PANIC,
	CLOUD_AEN_RELIABILITY,
	CLOUD_AEN_TEMPERATURE,
	CLOUD_AEN_SPARE,
	CLOUD_AEN_NAMESPACES,
	CLOUD_AEN_FIRMWARE,
	CLOUD_AEN_CAPTURE,
	CLOUD_AEN_SANITIZED,
	CLOUD_AENS,
};

/* Part of the attachment's link. All that changes is under the drive's lock. */
struct cloud_ctrl {
	struct cloud_origin	origin;
	struct cloud_drive	*drive;
	u64			attached;	/* I/O reads it without the lock */
	struct list_head	entry;
	u16			cntlid;
	bool			local;		/* on the loop transport */
	bool			joined;
	bool			stopping;
	u32			csts;		/* the bits that we add to nvmet's */

	struct list_head	aers;
	u32			aen_config;
	unsigned long		pending;	/* of enum cloud_aen */
	unsigned long		reported;	/* each masks its type */
	u8			warnings;	/* those that have made an event */
	u64			changed;	/* log 04h */
	char			hostnqn[NVMF_NQN_FIELD_LEN];
};

static inline struct cloud_ctrl *cloud_ctrl_of(struct cloud_origin *origin)
{
	return container_of(origin, struct cloud_ctrl, origin);
}

/* These take the drive's lock. */
void cloud_ctrl_init(struct cloud_ctrl *ctrl, struct cloud_drive *d, u16 cntlid,
		     const char *hostnqn, bool local);
void cloud_ctrl_join(struct cloud_ctrl *ctrl);
void cloud_ctrl_stop(struct cloud_ctrl *ctrl);
void cloud_ctrl_leave(struct cloud_ctrl *ctrl);
void cloud_ctrl_shutdown(struct cloud_ctrl *ctrl);
void cloud_ctrl_reset(struct cloud_ctrl *ctrl);
void cloud_ctrl_reset_subsystem(struct cloud_ctrl *ctrl);
void cloud_ctrl_clear_nssro(struct cloud_ctrl *ctrl);
void cloud_ctrls_close(struct cloud_drive *d);

/* The rest want it held. */
struct cloud_ctrl *cloud_ctrl_find(struct cloud_drive *d, u16 cntlid);
void cloud_ctrls_restart(struct cloud_drive *d, u32 csts);
u16 cloud_stage_piece(struct cloud_ctrl *ctrl, u64 offset, u64 size, void **to);
void cloud_stage_drop(struct cloud_drive *d);

/* events.c */
u16 cloud_aer_hold(struct cloud_ctrl *ctrl, struct cloud_req *req);
bool cloud_aer_abort(struct cloud_ctrl *ctrl, u16 command_id);
void cloud_events_reset(struct cloud_ctrl *ctrl);
void cloud_events_greet(struct cloud_ctrl *ctrl);
void cloud_events_configure(struct cloud_ctrl *ctrl, u32 config);
void cloud_events_acknowledge(struct cloud_ctrl *ctrl, u8 lid);
void cloud_events_broadcast(struct cloud_drive *d, enum cloud_aen aen);
void cloud_events_namespaces(struct cloud_drive *d, u64 namespaces);
void cloud_events_warnings(struct cloud_drive *d);
void cloud_events_changes(struct cloud_drive *d, const struct cloud_state *old);

#endif /* _CLOUD_CTRL_H */
