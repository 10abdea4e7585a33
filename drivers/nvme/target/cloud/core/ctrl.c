// SPDX-License-Identifier: GPL-2.0
/* Controllers coming, going and being reset, and what they hold meanwhile. */
#include "attach/request.h"
#include "ctrl.h"

/* What the downloads to all drives together may pin */
#define STAGE_BUDGET	SZ_256M

static atomic_long_t staged_bytes;

void cloud_stage_drop(struct cloud_drive *d)
{
	atomic_long_sub(d->stage.room, &staged_bytes);
	cloud_fw_stage_drop(&d->stage);
	d->stage_owner = NULL;
}

/* As cloud_fw_stage_piece(), for the drive's one download. */
u16 cloud_stage_piece(struct cloud_ctrl *ctrl, u64 offset, u64 size, void **to)
{
	struct cloud_drive *d = ctrl->drive;
	long before, reserved = 0;
	u16 status;

	if (offset + size > CLOUD_FW_MAX_SIZE)
		return NVME_SC_INVALID_FIELD;
	if (d->stage_owner && d->stage_owner != ctrl) {
		if (offset)
			return NVME_SC_CMD_SEQ_ERROR;
		cloud_stage_drop(d);
	}

	before = d->stage.room;
	if (offset + size > before)
		reserved = roundup_pow_of_two(offset + size) - before;
	if (atomic_long_add_return(reserved, &staged_bytes) > STAGE_BUDGET && reserved)
		status = NVME_SC_INTERNAL;
	else
		status = cloud_fw_stage_piece(&d->stage, offset, size, to);
	atomic_long_add((long)d->stage.room - before - reserved, &staged_bytes);

	d->stage_owner = d->stage.end ? ctrl : NULL;
	return status;
}

/* @hostnqn need not end in a NUL. */
void cloud_ctrl_init(struct cloud_ctrl *ctrl, struct cloud_drive *d, u16 cntlid,
		     const char *hostnqn, bool local)
{
	ctrl->drive = d;
	ctrl->cntlid = cntlid;
	ctrl->local = local;
	memcpy(ctrl->hostnqn, hostnqn, strnlen(hostnqn, NVMF_NQN_SIZE));
	INIT_LIST_HEAD(&ctrl->entry);
	INIT_LIST_HEAD(&ctrl->aers);
}

/* Every admin command of an authenticated host calls this: any may run first. */
void cloud_ctrl_join(struct cloud_ctrl *ctrl)
{
	struct cloud_drive *d = ctrl->drive;
	struct cloud_ctrl *other;

	/* Pairs with the store below. */
	if (smp_load_acquire(&ctrl->joined))
		return;
	guard(cloud)(d);
	if (ctrl->joined)
		return;

	list_for_each_entry_reverse(other, &d->ctrls, entry)
		if (other->cntlid < ctrl->cntlid)
			break;
	list_add(&ctrl->entry, &other->entry);
	WRITE_ONCE(ctrl->attached, cloud_ns_attached(d->state, ctrl->hostnqn));
	WRITE_ONCE(ctrl->csts, d->nssro ? NVME_CSTS_NSSRO : 0);
	cloud_events_greet(ctrl);
	/* The pts test wants the drive to itself. */
	if (d->testing)
		WRITE_ONCE(d->calibrator.stop, true);
	/* Whoever sees the flag sees all of the above. */
	smp_store_release(&ctrl->joined, true);
}

struct cloud_ctrl *cloud_ctrl_find(struct cloud_drive *d, u16 cntlid)
{
	struct cloud_ctrl *ctrl;

	list_for_each_entry(ctrl, &d->ctrls, entry)
		if (ctrl->cntlid == cntlid)
			return ctrl;
	return NULL;
}

/* Those of @ctrl, or with NULL all. The erase goes on without its command. */
static void abort_formats(struct cloud_drive *d, const struct cloud_ctrl *ctrl)
{
	struct cloud_req *req, *next;

	list_for_each_entry_safe(req, next, &d->formats, held.entry) {
		if (ctrl && req->origin != &ctrl->origin)
			continue;
		list_del(&req->held.entry);
		cloud_req_complete_late(req, NVME_SC_ABORT_QUEUE);
	}
}

/* Before a power-off: a loop host does not disconnect while its Format waits. */
void cloud_ctrls_close(struct cloud_drive *d)
{
	guard(cloud)(d);
	d->closing = true;
	abort_formats(d, NULL);
}

/* Give up all that a controller holds. */
static void let_go(struct cloud_ctrl *ctrl)
{
	struct cloud_drive *d = ctrl->drive;

	abort_formats(d, ctrl);
	cloud_events_reset(ctrl);
	if (d->stage_owner == ctrl)
		cloud_stage_drop(d);
}

/* The admin queue is about to wait for its commands: hold no more of them. */
void cloud_ctrl_stop(struct cloud_ctrl *ctrl)
{
	guard(cloud)(ctrl->drive);
	ctrl->stopping = true;
	let_go(ctrl);
}

void cloud_ctrl_leave(struct cloud_ctrl *ctrl)
{
	guard(cloud)(ctrl->drive);
	let_go(ctrl);
	list_del(&ctrl->entry);
}

void cloud_ctrl_shutdown(struct cloud_ctrl *ctrl)
{
	struct cloud_drive *d = ctrl->drive;

	if (cloud_device_flush(&d->device))
		cloud_warn(d, "the device failed a flush at a host's shutdown");
	if (cloud_erase_unsaved(&d->erase))
		cloud_erase_sync(&d->erase);
	guard(cloud)(d);
	cloud_save(d, CLOUD_SAVE_COURTESY);
}

/* Most resets change nothing that must be saved, and so never wait for the state file. */
static void reset_state(struct cloud_drive *d, u8 kind)
{
	enum cloud_durability how = CLOUD_LAZY;

	if (cloud_state_reset_lasts(d->state)) {
		how = CLOUD_FORCED;
		cloud_unlock(d);
		cloud_lock_change(d);
	}
	cloud_state_reset(cloud_begin(d), kind,
			  kind == OCP_RESET_SUBSYSTEM || list_is_singular(&d->ctrls));
	cloud_commit(d, how);
	if (how == CLOUD_FORCED)
		mutex_unlock(&d->change_lock);
}

void cloud_ctrl_reset(struct cloud_ctrl *ctrl)
{
	guard(cloud)(ctrl->drive);
	let_go(ctrl);
	WRITE_ONCE(ctrl->csts, ctrl->csts & ~NVME_CSTS_CFS);
	reset_state(ctrl->drive, OCP_RESET_CONTROLLER);
	cloud_events_greet(ctrl);
}

/* After a subsystem reset or a power cycle, for the controllers that remain */
void cloud_ctrls_restart(struct cloud_drive *d, u32 csts)
{
	struct cloud_ctrl *ctrl;

	d->nssro = csts & NVME_CSTS_NSSRO;
	cloud_stage_drop(d);
	list_for_each_entry(ctrl, &d->ctrls, entry)
		WRITE_ONCE(ctrl->csts, csts);
}

void cloud_ctrl_reset_subsystem(struct cloud_ctrl *ctrl)
{
	struct cloud_drive *d = ctrl->drive;

	guard(cloud)(d);
	reset_state(d, OCP_RESET_SUBSYSTEM);
	cloud_ctrls_restart(d, NVME_CSTS_NSSRO);
}

void cloud_ctrl_clear_nssro(struct cloud_ctrl *ctrl)
{
	guard(cloud)(ctrl->drive);
	ctrl->drive->nssro = false;
	WRITE_ONCE(ctrl->csts, ctrl->csts & ~NVME_CSTS_NSSRO);
}
