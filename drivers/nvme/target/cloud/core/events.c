// SPDX-License-Identifier: GPL-2.0
/* Asynchronous events: what raises them, what masks them, and the held AERs. */
#include "attach/request.h"
#include "ctrl.h"

static const struct {
	u8	type;
	u8	info;
	u8	lid;
	u32	config;		/* its bits of feature 0Bh; 0 when it is always on */
} events[CLOUD_AENS] = {
	[CLOUD_AEN_PANIC]	= { NVME_AER_VS, 0, OCP_LOG_RECOVERY },
	[CLOUD_AEN_RELIABILITY]	= { NVME_AER_SMART, 0, NVME_LOG_SMART,
				    NVME_SMART_CRIT_RELIABILITY | NVME_SMART_CRIT_MEDIA |
				    NVME_SMART_CRIT_VOLATILE_MEMORY },
	[CLOUD_AEN_TEMPERATURE]	= { NVME_AER_SMART, 1, NVME_LOG_SMART,
				    NVME_SMART_CRIT_TEMPERATURE },
	[CLOUD_AEN_SPARE]	= { NVME_AER_SMART, 2, NVME_LOG_SMART, NVME_SMART_CRIT_SPARE },
	[CLOUD_AEN_NAMESPACES]	= { NVME_AER_NOTICE, 0, NVME_LOG_CHANGED_NS,
				    NVME_AEN_CFG_NS_ATTR },
	[CLOUD_AEN_FIRMWARE]	= { NVME_AER_NOTICE, 1, NVME_LOG_FW_SLOT, NVME_AEN_CFG_FW_ACT },
	[CLOUD_AEN_CAPTURE]	= { NVME_AER_NOTICE, 2, NVME_LOG_TELEMETRY_CTRL,
				    CLOUD_AEN_TELEMETRY },
	[CLOUD_AEN_SANITIZED]	= { NVME_AER_CSS, 1, CLOUD_LOG_SANITIZE },
};

static bool masked(const struct cloud_ctrl *ctrl, enum cloud_aen aen)
{
	int other;

	for_each_set_bit(other, &ctrl->reported, CLOUD_AENS)
		if (events[other].type == events[aen].type)
			return true;
	return false;
}

static void end_aer(struct cloud_req *req, u16 status)
{
	list_del(&req->held.entry);
	cloud_req_complete_late(req, status);
}

static void deliver(struct cloud_ctrl *ctrl)
{
	struct cloud_req *req;
	int aen;

	lockdep_assert_held(&ctrl->drive->lock);
	for_each_set_bit(aen, &ctrl->pending, CLOUD_AENS) {
		req = list_first_entry_or_null(&ctrl->aers, struct cloud_req, held.entry);
		if (!req || masked(ctrl, aen))
			continue;
		__clear_bit(aen, &ctrl->pending);
		__set_bit(aen, &ctrl->reported);
		cloud_req_set_result(req, events[aen].type | events[aen].info << 8 |
					  events[aen].lid << 16);
		end_aer(req, NVME_SC_SUCCESS);
	}
}

static void post(struct cloud_ctrl *ctrl, enum cloud_aen aen)
{
	if (events[aen].config && !(events[aen].config & ctrl->aen_config))
		return;
	__set_bit(aen, &ctrl->pending);
	deliver(ctrl);
}

/* On success the request is no longer the caller's. */
u16 cloud_aer_hold(struct cloud_ctrl *ctrl, struct cloud_req *req)
{
	if (ctrl->stopping)
		return NVME_SC_ABORT_QUEUE;
	if (list_count_nodes(&ctrl->aers) == CLOUD_AERS)
		return NVME_SC_ASYNC_LIMIT;
	list_add_tail(&req->held.entry, &ctrl->aers);
	deliver(ctrl);
	return NVME_SC_SUCCESS;
}

bool cloud_aer_abort(struct cloud_ctrl *ctrl, u16 command_id)
{
	struct cloud_req *req;

	list_for_each_entry(req, &ctrl->aers, held.entry) {
		if (le16_to_cpu(cloud_req_id(req)) == command_id) {
			end_aer(req, NVME_SC_ABORT_REQ);
			return true;
		}
	}
	return false;
}

void cloud_events_reset(struct cloud_ctrl *ctrl)
{
	struct cloud_req *req, *next;

	list_for_each_entry_safe(req, next, &ctrl->aers, held.entry)
		end_aer(req, NVME_SC_ABORT_QUEUE);
	ctrl->aen_config = 0;
	ctrl->pending = 0;
	ctrl->reported = 0;
	ctrl->warnings = 0;
	ctrl->changed = 0;
}

static bool by_cfs(const struct cloud_drive *d)
{
	return d->state->panic.type && READ_ONCE(d->settings.notify_cfs);
}

/* INCS-6 repeats the event after each reset. Appendix A has no log C1h. */
void cloud_events_greet(struct cloud_ctrl *ctrl)
{
	const struct cloud_drive *d = ctrl->drive;

	if (cloud_panic_id(d->state) && !by_cfs(d) && d->settings.profile != CLOUD_FACEBOOK)
		post(ctrl, CLOUD_AEN_PANIC);
}

static void report_warnings(struct cloud_ctrl *ctrl)
{
	u8 now = cloud_warnings(ctrl->drive->state) & ctrl->aen_config;
	u8 new = now & ~ctrl->warnings;
	int aen;

	ctrl->warnings = now;
	for (aen = 0; aen < CLOUD_AENS; aen++)
		if (events[aen].config & new)
			post(ctrl, aen);
}

void cloud_events_configure(struct cloud_ctrl *ctrl, u32 config)
{
	int aen;

	ctrl->aen_config = config;
	for (aen = 0; aen < CLOUD_AENS; aen++)
		if (events[aen].config && !(events[aen].config & config))
			__clear_bit(aen, &ctrl->pending);
	report_warnings(ctrl);
}

/* The host has read a log with RAE clear, and so knows what it could be told. */
void cloud_events_acknowledge(struct cloud_ctrl *ctrl, u8 lid)
{
	int aen;

	for (aen = 0; aen < CLOUD_AENS; aen++) {
		if (events[aen].lid != lid)
			continue;
		__clear_bit(aen, &ctrl->reported);
		__clear_bit(aen, &ctrl->pending);
	}
	deliver(ctrl);
}

void cloud_events_broadcast(struct cloud_drive *d, enum cloud_aen aen)
{
	struct cloud_ctrl *ctrl;

	list_for_each_entry(ctrl, &d->ctrls, entry)
		post(ctrl, aen);
}

void cloud_events_warnings(struct cloud_drive *d)
{
	struct cloud_ctrl *ctrl;

	list_for_each_entry(ctrl, &d->ctrls, entry)
		report_warnings(ctrl);
}

/* Tell the hosts of @namespaces, and those whose attachments have changed. */
void cloud_events_namespaces(struct cloud_drive *d, u64 namespaces)
{
	struct cloud_ctrl *ctrl;

	list_for_each_entry(ctrl, &d->ctrls, entry) {
		u64 attached = cloud_ns_attached(d->state, ctrl->hostnqn);
		u64 changed = (attached ^ ctrl->attached) | (attached & namespaces);

		WRITE_ONCE(ctrl->attached, attached);
		ctrl->changed |= changed;
		if (changed)
			post(ctrl, CLOUD_AEN_NAMESPACES);
	}
}

/* The events that follow from any change of the state */
void cloud_events_changes(struct cloud_drive *d, const struct cloud_state *old)
{
	const struct cloud_state *s = d->state;
	struct cloud_ctrl *ctrl;

	if (cloud_panic_id(s) != cloud_panic_id(old) ||
	    s->health.incomplete_shutdowns != old->health.incomplete_shutdowns) {
		list_for_each_entry(ctrl, &d->ctrls, entry) {
			WRITE_ONCE(ctrl->csts, (ctrl->csts & ~NVME_CSTS_CFS) |
					       (by_cfs(d) ? NVME_CSTS_CFS : 0));
			__clear_bit(CLOUD_AEN_PANIC, &ctrl->pending);
			cloud_events_greet(ctrl);
		}
	}
	cloud_events_warnings(d);
	if (s->blobs.capture[CLOUD_CAPTURE_CTRL] != old->blobs.capture[CLOUD_CAPTURE_CTRL])
		cloud_events_broadcast(d, CLOUD_AEN_CAPTURE);
	if (old->sanitize.status == CLOUD_SANITIZE_RUNNING &&
	    s->sanitize.status != CLOUD_SANITIZE_RUNNING)
		cloud_events_broadcast(d, CLOUD_AEN_SANITIZED);
}
