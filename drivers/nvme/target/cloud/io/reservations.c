// SPDX-License-Identifier: GPL-2.0
/*
 * The four reservation commands. They wait for the drive's locks, and so run in a lane of
 * their own, with no reference to the namespace: a Preempt and Abort waits for that
 * namespace's other commands, which must still find workers.
 */
#include <linux/slab.h>
#include <linux/unaligned.h>

#include "io.h"

#define REPORT_EXTENDED		BIT(0)
#define REPORT_HOLDER		BIT(0)

static u32 nsid_of(const struct cloud_req *req)
{
	return le32_to_cpu(cloud_req_sqe(req)->common.nsid);
}

/* Under the drive's lock. The command has waited, and its namespace may have gone meanwhile. */
static u16 check_again(struct cloud_req *req)
{
	struct cloud_ctrl *ctrl = cloud_ctrl_of(req->origin);

	if (!(ctrl->attached & ctrl->drive->state->table.allocated & cloud_ns_bit(nsid_of(req))))
		return NVME_SC_INVALID_NS;
	return cloud_backlog_cancelled(&ctrl->drive->backlog, req);
}

/* One entry for each host, which with dynamic controllers names none of them */
static u16 report(struct cloud_req *req)
{
	const struct nvme_common_command *sqe = &cloud_req_sqe(req)->common;
	struct nvme_reservation_status_ext *page __free(kvfree) = NULL;
	struct cloud_drive *d = cloud_io_drive(req);
	const struct cloud_reservation *r;
	u16 status;
	u32 i;

	if (cloud_req_size(req) != (le32_to_cpu(sqe->cdw10) + 1ULL) * sizeof(u32))
		return NVME_SC_SGL_INVALID_DATA;
	if (cloud_req_size(req) > CLOUD_MAX_TRANSFER)
		return NVME_SC_INVALID_FIELD;
	/* Hosts on a fabric have identifiers of 128 bits. */
	if (!(le32_to_cpu(sqe->cdw11) & REPORT_EXTENDED))
		return NVME_SC_HOST_ID_INCONSIST;
	cloud_req_zero(req);

	guard(cloud)(d);
	status = check_again(req);
	r = status ? NULL : cloud_ns_reservation(d->state, nsid_of(req));
	if (!r)
		return status;
	page = kvzalloc(struct_size(page, regctl_eds, r->nr), GFP_KERNEL);
	if (!page)
		return NVME_SC_INTERNAL;

	page->gen = cpu_to_le32(r->generation);
	page->rtype = r->type;
	page->ptpls = r->persists;
	put_unaligned_le16(r->nr, page->regctl);
	for (i = 0; i < r->nr; i++) {
		struct nvme_registered_ctrl_ext *entry = &page->regctl_eds[i];

		entry->cntlid = cpu_to_le16(NVME_CNTLID_DYNAMIC);
		entry->rcsts = cloud_resv_holds(r, &r->registrant[i]) ? REPORT_HOLDER : 0;
		entry->rkey = cpu_to_le64(r->registrant[i].key);
		export_uuid(entry->hostid, &r->registrant[i].host);
	}
	cloud_req_copy_out(req, page, struct_size(page, regctl_eds, r->nr));
	return NVME_SC_SUCCESS;
}

static bool persists(const struct cloud_state *s, u32 nsid)
{
	return cloud_ns_reservation(s, nsid) && cloud_ns_reservation(s, nsid)->persists;
}

/* Under the change lock and the drive's lock. Only what outlasts a power loss waits for a save. */
static u16 apply(struct cloud_req *req, const struct cloud_resv_command *cmd)
{
	struct cloud_drive *d = cloud_io_drive(req);
	u16 status = check_again(req);
	bool durable;

	if (status)
		return status;
	durable = persists(d->state, cmd->nsid);
	status = cloud_resv_execute(cloud_begin(d), cmd);
	if (status) {
		cloud_abort(d);
		return status;
	}
	durable |= persists(d->state, cmd->nsid);
	return cloud_commit(d, durable ? CLOUD_DURABLE : CLOUD_LAZY) ? NVME_SC_INTERNAL :
								       NVME_SC_SUCCESS;
}

/*
 * Once the change is live, commands that wait in the drive meet the new reservation. Those
 * at the device cannot be recalled, so this waits for them.
 */
static u16 preempt_and_abort(struct cloud_req *req, const struct cloud_resv_command *cmd)
{
	struct cloud_drive *d = cloud_io_drive(req);
	u16 status;

	guard(mutex)(&d->namespaces.lock);
	guard(cloud_change)(d);
	status = apply(req, cmd);
	if (!status)
		cloud_namespace_drain(d, cmd->nsid);
	return status;
}

/* Register, Acquire and Release. Release has only the first key. */
static u16 change(struct cloud_req *req)
{
	const struct nvme_common_command *sqe = &cloud_req_sqe(req)->common;
	struct cloud_resv_command cmd = {
		.opcode	= sqe->opcode,
		.nsid	= nsid_of(req),
		.cdw10	= le32_to_cpu(sqe->cdw10),
		.host	= cloud_ctrl_of(req->origin)->hostid,
	};
	__le64 keys[2] = {};

	if (cloud_req_size(req) < (sqe->opcode == nvme_cmd_resv_release ? 1 : 2) * sizeof(keys[0]))
		return NVME_SC_SGL_INVALID_DATA;
	cloud_req_copy_in(req, keys, sizeof(keys));
	cmd.key = le64_to_cpu(keys[0]);
	cmd.other_key = le64_to_cpu(keys[1]);
	if (cloud_resv_aborts(&cmd))
		return preempt_and_abort(req, &cmd);

	guard(cloud_change)(cloud_io_drive(req));
	return apply(req, &cmd);
}

static bool is_report(const struct cloud_req *req)
{
	return cloud_req_sqe(req)->common.opcode == nvme_cmd_resv_report;
}

static void run(struct cloud_req *req)
{
	cloud_io_end_waiting(req, is_report(req) ? report(req) : change(req));
}

static const struct cloud_wait_ops ops = { .run = run, .end = cloud_io_end_waiting };

void cloud_io_start_reservation(struct cloud_req *req)
{
	cloud_io_put_namespace(req);
	req->changes = !is_report(req);
	cloud_backlog_add(&cloud_io_drive(req)->backlog, req, CLOUD_LANE_RESERVE, &ops);
}
