// SPDX-License-Identifier: GPL-2.0
/*
 * The state says which host has a private namespace, since controllers come and go. Of that
 * host's controllers only one has it at a time, its "owner". The port of the last owner that
 * used it is its "home".
 *
 * When the owner ends, another controller of the host stands in, so that the namespace can
 * fail over. But the host may only be reconnecting, and Linux removes a disk that is not back
 * on the path where it was. So a controller that connects at the home takes the namespace back
 * from a stand-in that has not used it, and from an owner that is on its way out.
 */
#include "drive.h"

static u32 home_at(const struct cloud_ctrl *ctrl)
{
	return ctrl->port + 1;
}

static u64 commands_of(const struct cloud_drive *d, u32 nsid)
{
	return cloud_ns(d->state, nsid)->traffic.reads + cloud_ns(d->state, nsid)->traffic.writes;
}

static bool is_ending(const struct cloud_ctrl *ctrl)
{
	return ctrl->stopping || READ_ONCE(ctrl->halted) || READ_ONCE(ctrl->origin.io_ending) ||
	       READ_ONCE(ctrl->origin.admin_ending);
}

/* The namespaces that the controller is to have now. It stops owning what its host has lost. */
u64 cloud_ctrl_namespaces(struct cloud_ctrl *ctrl)
{
	const struct cloud_state *s = ctrl->drive->state;
	u64 of_host = cloud_ns_attached(s, ctrl->hostnqn);

	ctrl->owned &= of_host;
	return (of_host & ~cloud_ns_private(s)) | ctrl->owned;
}

struct cloud_ctrl *cloud_private_owner(struct cloud_drive *d, u32 nsid)
{
	struct cloud_ctrl *ctrl;

	list_for_each_entry(ctrl, &d->ctrls.list, entry)
		if (ctrl->owned & cloud_ns_bit(nsid))
			return ctrl;
	return NULL;
}

static void make_home(struct cloud_ctrl *owner, u32 nsid)
{
	struct cloud_drive *d = owner->drive;

	d->private.provisional &= ~cloud_ns_bit(nsid);
	if (cloud_ns(d->state, nsid)->home == home_at(owner))
		return;
	cloud_ns(d->state, nsid)->home = home_at(owner);
	cloud_save_soon(d);
}

static void give(struct cloud_ctrl *ctrl, u32 nsid, bool stands_in)
{
	struct cloud_drive *d = ctrl->drive;
	struct cloud_ctrl *owner = cloud_private_owner(d, nsid);

	if (owner)
		owner->owned &= ~cloud_ns_bit(nsid);
	ctrl->owned |= cloud_ns_bit(nsid);
	d->private.provisional |= cloud_ns_bit(nsid);
	d->private.commands[nsid - 1] = commands_of(d, nsid);
	if (!stands_in)
		make_home(ctrl, nsid);
}

/* A stand-in that has read or written keeps the namespace. */
void cloud_private_note_use(struct cloud_drive *d)
{
	struct cloud_ctrl *owner;

	cloud_for_each_ns(nsid, d->private.provisional) {
		owner = cloud_private_owner(d, nsid);
		if (!owner)
			d->private.provisional &= ~cloud_ns_bit(nsid);
		else if (commands_of(d, nsid) != d->private.commands[nsid - 1])
			make_home(owner, nsid);
	}
}

/* Find a stand-in among the host's controllers, at the home if there is one. */
static void pass_on(struct cloud_drive *d, u32 nsid)
{
	struct cloud_ctrl *ctrl, *best = NULL;

	list_for_each_entry(ctrl, &d->ctrls.list, entry)
		if (!ctrl->stopping &&
		    cloud_ns_attached(d->state, ctrl->hostnqn) & cloud_ns_bit(nsid) &&
		    (!best || home_at(ctrl) == cloud_ns(d->state, nsid)->home))
			best = ctrl;
	if (best)
		give(best, nsid, true);
}

/* A host has attached the namespace to this controller, which may have ended since. */
void cloud_private_attached(struct cloud_drive *d, u32 nsid, u16 cntlid)
{
	struct cloud_ctrl *ctrl = cloud_ctrl_find(d, cntlid);

	if (ctrl && cloud_ns_attached(d->state, ctrl->hostnqn) & cloud_ns_bit(nsid))
		give(ctrl, nsid, false);
	else
		pass_on(d, nsid);
}

/* The controller is new in the drive's list. True if another has lost a namespace to it. */
bool cloud_private_join(struct cloud_ctrl *ctrl)
{
	struct cloud_drive *d = ctrl->drive;
	u64 wanted = cloud_ns_attached(d->state, ctrl->hostnqn) & cloud_ns_private(d->state);
	bool taken = false;

	cloud_private_note_use(d);
	cloud_for_each_ns(nsid, wanted) {
		struct cloud_ctrl *owner = cloud_private_owner(d, nsid);
		u32 home = cloud_ns(d->state, nsid)->home;

		if (!owner) {
			give(ctrl, nsid, home && home != home_at(ctrl));
		} else if (home == home_at(ctrl) &&
			   (is_ending(owner) || d->private.provisional & cloud_ns_bit(nsid))) {
			give(ctrl, nsid, false);
			taken = true;
		}
	}
	return taken;
}

/* The controller has stopped, and none of its I/O is left. True if it had any to pass on. */
bool cloud_private_leave(struct cloud_ctrl *ctrl)
{
	u64 owned = ctrl->owned;

	cloud_private_note_use(ctrl->drive);
	ctrl->owned = 0;
	cloud_for_each_ns(nsid, owned)
		pass_on(ctrl->drive, nsid);
	return owned;
}
