// SPDX-License-Identifier: GPL-2.0
/* Showing reservations to controllers. model/reservation.c has the rules. */
#include "drive.h"

WIRE_SIZE(cloud_notice_log, 64);

/* Work out what the controller's I/O may do. */
void cloud_reservations_apply(struct cloud_ctrl *ctrl)
{
	const struct cloud_state *s = ctrl->drive->state;
	u64 no_read = 0, no_write = 0;

	cloud_for_each_ns(nsid, s->table.allocated) {
		if (!cloud_resv_allows(cloud_ns_reservation(s, nsid), &ctrl->hostid, false))
			no_read |= cloud_ns_bit(nsid);
		if (!cloud_resv_allows(cloud_ns_reservation(s, nsid), &ctrl->hostid, true))
			no_write |= cloud_ns_bit(nsid);
	}
	WRITE_ONCE(ctrl->reserved.no_read, no_read);
	WRITE_ONCE(ctrl->reserved.no_write, no_write);
}

static void notify(struct cloud_ctrl *ctrl, u32 nsid, enum cloud_resv_notice type)
{
	struct cloud_reserved *r = &ctrl->reserved;
	u32 at;

	if (!type || cloud_ns(ctrl->drive->state, nsid)->muted_notices & BIT(type))
		return;
	if (r->nr < CLOUD_NOTICES_QUEUED) {
		at = (r->first + r->nr++) % CLOUD_NOTICES_QUEUED;
		r->notice[at].type = type;
		r->notice[at].nsid = nsid;
	}
	/* A notice that finds no room shows as a jump in the last one's count. */
	r->notice[(r->first + r->nr - 1) % CLOUD_NOTICES_QUEUED].count = ++r->count;
	cloud_events_post(ctrl, CLOUD_AEN_RESERVATION);
}

/* A change of the state has become live. */
void cloud_reservations_publish(struct cloud_drive *d, const struct cloud_state *old)
{
	const struct cloud_state *s = d->state;
	struct cloud_ctrl *ctrl;
	u64 changed = 0;

	cloud_for_each_ns(nsid, s->table.allocated | old->table.allocated)
		if (cloud_ns_reservation(s, nsid) != cloud_ns_reservation(old, nsid))
			changed |= cloud_ns_bit(nsid);
	if (!changed)
		return;

	list_for_each_entry(ctrl, &d->ctrls.list, entry) {
		cloud_reservations_apply(ctrl);
		cloud_for_each_ns(nsid, changed & ctrl->attached)
			notify(ctrl, nsid, cloud_resv_notice(cloud_ns_reservation(old, nsid),
							     cloud_ns_reservation(s, nsid),
							     &ctrl->hostid));
	}
}

/* Take the oldest notice. Without one, @log stays zeroed. */
void cloud_reservations_log(struct cloud_ctrl *ctrl, struct cloud_notice_log *log)
{
	struct cloud_reserved *r = &ctrl->reserved;

	if (!r->nr)
		return;
	log->count = cpu_to_le64(r->notice[r->first].count);
	log->type = r->notice[r->first].type;
	log->nsid = cpu_to_le32(r->notice[r->first].nsid);
	log->nr_more = --r->nr;
	r->first = (r->first + 1) % CLOUD_NOTICES_QUEUED;
}
