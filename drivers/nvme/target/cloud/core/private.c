// SPDX-License-Identifier: GPL-2.0
/*
 * The state says which host has a private namespace, since controllers come and go. Of that
 * host's controllers one "keeps" it: the one that it was attached to, or that has used it.
 * The keeper's port is the namespace's "home".
 *
 * Otherwise the namespace is on "offer": to a stand-in when the keeper has ended, so that it can
 * fail over, and to each controller that connects at the home. Linux removes a disk that is
 * not back after a reconnect, and we may not have noticed yet that the old controller is dead,
 * so such a newcomer must see the namespace. The first to send I/O keeps it, and the others lose
 * it. A keeper that is alive shows that sooner: it is sent an event, and any admin command that
 * follows ends the offer.
 */
#include "drive.h"

#define FIRST_REMINDER		(4 * HZ)
#define LAST_REMINDER		(60 * HZ)

static u32 home_at(const struct cloud_ctrl *ctrl)
{
	return ctrl->port + 1;
}

static bool is_ending(const struct cloud_ctrl *ctrl)
{
	return ctrl->stopping || READ_ONCE(ctrl->halted) || READ_ONCE(ctrl->origin.io_ending) ||
	       READ_ONCE(ctrl->origin.admin_ending);
}

static bool host_has(const struct cloud_ctrl *ctrl, u32 nsid)
{
	return cloud_ns_attached(ctrl->drive->state, ctrl->hostnqn) & cloud_ns_bit(nsid);
}

static void take_away(struct cloud_ctrl *ctrl, u64 namespaces)
{
	WRITE_ONCE(ctrl->owned, ctrl->owned & ~namespaces);
	ctrl->kept &= ~namespaces;
}

/* The namespaces that the controller is to have now. It stops owning what its host has lost. */
u64 cloud_ctrl_namespaces(struct cloud_ctrl *ctrl)
{
	const struct cloud_state *s = ctrl->drive->state;
	u64 of_host = cloud_ns_attached(s, ctrl->hostnqn);

	take_away(ctrl, ~of_host);
	return (of_host & ~cloud_ns_private(s)) | ctrl->owned;
}

/* Whether any controller keeps the namespace, or is offered it */
bool cloud_private_is_owned(struct cloud_drive *d, u32 nsid)
{
	struct cloud_ctrl *ctrl;

	list_for_each_entry(ctrl, &d->ctrls.list, entry)
		if (ctrl->owned & cloud_ns_bit(nsid))
			return true;
	return false;
}

/* Raise the gate for new offers first, and only then let their controllers in. */
static void publish_offers(struct cloud_drive *d)
{
	cloud_publish_gates(d);
	cloud_events_namespaces(d, 0);
}

static void keep(struct cloud_ctrl *keeper, u32 nsid)
{
	struct cloud_drive *d = keeper->drive;
	u64 bit = cloud_ns_bit(nsid);
	struct cloud_ctrl *ctrl;

	list_for_each_entry(ctrl, &d->ctrls.list, entry)
		if (ctrl != keeper)
			take_away(ctrl, bit);
	WRITE_ONCE(keeper->owned, keeper->owned | bit);
	keeper->kept |= bit;
	/* The others lose it before I/O stops asking who may have it. */
	cloud_events_namespaces(d, 0);
	WRITE_ONCE(d->private.offered, d->private.offered & ~bit);
	cloud_publish_gates(d);

	if (cloud_ns(d->state, nsid)->home != home_at(keeper)) {
		cloud_ns(d->state, nsid)->home = home_at(keeper);
		cloud_save_soon(d);
	}
}

static void offer(struct cloud_ctrl *ctrl, u32 nsid)
{
	struct cloud_private *p = &ctrl->drive->private;

	WRITE_ONCE(ctrl->owned, ctrl->owned | cloud_ns_bit(nsid));
	WRITE_ONCE(p->offered, p->offered | cloud_ns_bit(nsid));
	p->offered_at = jiffies;
	p->pause = FIRST_REMINDER;
	p->remind_at = jiffies + p->pause;
}

/* Find a stand-in among the host's controllers, at the home if there is one. */
static void pass_on(struct cloud_drive *d, u32 nsid)
{
	struct cloud_ctrl *ctrl, *best = NULL;
	int rank, best_rank = -1;

	list_for_each_entry(ctrl, &d->ctrls.list, entry) {
		rank = 2 * !is_ending(ctrl) + (home_at(ctrl) == cloud_ns(d->state, nsid)->home);
		if (!ctrl->stopping && host_has(ctrl, nsid) && rank > best_rank) {
			best = ctrl;
			best_rank = rank;
		}
	}
	if (best)
		offer(best, nsid);
}

/* A host has attached the namespace to this controller, which may have ended since. */
void cloud_private_attached(struct cloud_drive *d, u32 nsid, u16 cntlid)
{
	struct cloud_ctrl *ctrl = cloud_ctrl_find(d, cntlid);

	if (ctrl && host_has(ctrl, nsid)) {
		keep(ctrl, nsid);
		return;
	}
	pass_on(d, nsid);
	publish_offers(d);
}

/* The controller is new in the drive's list. This sets its ->attached. */
void cloud_private_join(struct cloud_ctrl *new)
{
	struct cloud_drive *d = new->drive;
	u64 wanted = cloud_ns_attached(d->state, new->hostnqn) & cloud_ns_private(d->state);
	struct cloud_ctrl *ctrl;

	cloud_for_each_ns(nsid, wanted) {
		u32 home = cloud_ns(d->state, nsid)->home;

		/* A state file of format 1 knows no home, so any port may be it. */
		if (!home || home == home_at(new)) {
			list_for_each_entry(ctrl, &d->ctrls.list, entry)
				if (is_ending(ctrl) || (home && home != home_at(ctrl)))
					take_away(ctrl, cloud_ns_bit(nsid));
			offer(new, nsid);
		} else if (!cloud_private_is_owned(d, nsid)) {
			offer(new, nsid);
		}
	}
	WRITE_ONCE(new->attached, cloud_ctrl_namespaces(new));
	if (!new->owned)
		return;
	publish_offers(d);
	list_for_each_entry(ctrl, &d->ctrls.list, entry)
		cloud_events_namespaces_of(ctrl, ctrl->kept & new->owned);
}

/* The controller has stopped, and none of its I/O is left. */
void cloud_private_leave(struct cloud_ctrl *ctrl)
{
	struct cloud_drive *d = ctrl->drive;
	u64 owned = ctrl->owned;

	if (!owned)
		return;
	take_away(ctrl, owned);
	cloud_for_each_ns(nsid, owned)
		if (!cloud_private_is_owned(d, nsid))
			pass_on(d, nsid);
	publish_offers(d);
}

/* The controller has sent I/O to a namespace that was on offer. */
void cloud_private_used(struct cloud_ctrl *ctrl, u32 nsid)
{
	if (ctrl->owned & cloud_ns_bit(nsid))
		keep(ctrl, nsid);
}

/* The controller has sent an admin command, at these jiffies. */
void cloud_private_heard(struct cloud_ctrl *ctrl, u32 when)
{
	struct cloud_private *p = &ctrl->drive->private;

	if (!is_ending(ctrl) && !time_before32(when, p->offered_at))
		cloud_for_each_ns(nsid, ctrl->kept & p->offered)
			keep(ctrl, nsid);
}

/*
 * Called every few seconds, to drop offers that nobody has any more and to repeat a stand-in's
 * event. Linux ignores a private namespace on a new path for as long as it tries to get the old
 * one back, and does not look again by itself.
 */
void cloud_private_remind(struct cloud_drive *d)
{
	struct cloud_private *p = &d->private;
	struct cloud_ctrl *ctrl;

	cloud_for_each_ns(nsid, p->offered)
		if (!cloud_private_is_owned(d, nsid))
			WRITE_ONCE(p->offered, p->offered & ~cloud_ns_bit(nsid));
	if (!p->offered || time_before(jiffies, p->remind_at))
		return;
	p->pause = min_t(unsigned long, 2 * p->pause, LAST_REMINDER);
	p->remind_at = jiffies + p->pause;
	list_for_each_entry(ctrl, &d->ctrls.list, entry)
		cloud_for_each_ns(nsid, ctrl->owned & p->offered)
			if (cloud_ns(d->state, nsid)->home &&
			    cloud_ns(d->state, nsid)->home != home_at(ctrl))
				cloud_events_namespaces_of(ctrl, cloud_ns_bit(nsid));
}
