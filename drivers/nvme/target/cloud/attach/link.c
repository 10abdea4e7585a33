// SPDX-License-Identifier: GPL-2.0
/* A controller's beginning and end, and the way of its commands to the drive. */
#include <linux/module.h>
#include <linux/slab.h>

#include "cmd/io.h"
#include "link.h"

/* Time for the completion of a subsystem reset to reach the host */
#define LAST_DROP_DELAY		HZ
/* For each drive, so that one whose state file is slow holds up no other */
#define ADMIN_WORKERS		4

DEFINE_READ_MOSTLY_HASHTABLE(cloud_subsystems, CLOUD_HASH_BITS);
DEFINE_READ_MOSTLY_HASHTABLE(cloud_links, CLOUD_HASH_BITS);
DEFINE_MUTEX(cloud_links_lock);	/* changes of both */

/* The controller is on its way out. The host tries again on the next one. */
static void turn_away(struct nvmet_req *req)
{
	cloud_req_complete_late(to_cloud_req(req), NVME_SC_INTERNAL_PATH_ERROR);
}

/* For the holder of an admin command, which keeps the link alive */
static struct cloud_link *link_of_admin(const struct nvmet_sq *sq)
{
	guard(rcu)();
	return cloud_link_find(sq);
}

void cloud_link_execute_io(struct nvmet_req *req)
{
	struct cloud_drive *drive = NULL;
	struct cloud_link *link;

	/* The drive stays on until the command has left its queue. */
	rcu_read_lock();
	link = cloud_link_of(req->sq->ctrl);
	if (likely(link && READ_ONCE(link->ctrl.joined))) {
		drive = link->ctrl.drive;
		cloud_io_resolve(to_cloud_req(req), &link->ctrl);
	}
	rcu_read_unlock();

	if (likely(drive))
		cloud_io_execute(to_cloud_req(req), drive);
	else if (link)	/* Whatever nvmet let through, the admin queue never authenticated. */
		nvmet_req_complete(req, NVME_SC_AUTH_REQUIRED | NVME_STATUS_DNR);
	else
		turn_away(req);
}

/* nvmet's controller may be gone already. */
static void drop_work(struct work_struct *work)
{
	struct cloud_link *link = container_of(work, struct cloud_link, drop.work);
	struct nvmet_ctrl *ctrl;

	guard(mutex)(&link->subsys->nvmet->lock);
	list_for_each_entry(ctrl, &link->subsys->nvmet->ctrls, subsys_entry)
		if (ctrl == link->nvmet && ctrl->cntlid == link->ctrl.cntlid)
			ctrl->ops->delete_ctrl(ctrl);
}

/* End the subsystem's connections without waiting; @last's after the others. */
void cloud_link_drop_all(struct cloud_link *last)
{
	struct cloud_link *link;

	guard(mutex)(&cloud_links_lock);
	list_for_each_entry(link, &last->subsys->links, entry)
		if (!link->ctrl.local)
			queue_delayed_work(cloud_admin_wq, &link->drop,
					   link == last ? LAST_DROP_DELAY : 0);
}

static struct cloud_link *insert(struct cloud_link *new)
{
	struct cloud_link *link;

	guard(mutex)(&cloud_links_lock);
	guard(rcu)();
	link = cloud_link_find(new->admin);
	if (link)
		return link;

	new->subsys = cloud_subsys_find(new->nvmet->subsys);
	if (!new->subsys || !new->subsys->open)
		return NULL;
	cloud_ctrl_init(&new->ctrl, new->subsys->drive, new->nvmet->cntlid,
			new->nvmet->hostnqn, nvmet_is_loop(new->nvmet));
	list_add(&new->entry, &new->subsys->links);
	hash_add_rcu(cloud_links, &new->node, (unsigned long)new->admin);
	return new;
}

static struct cloud_link *create(struct nvmet_sq *sq)
{
	struct cloud_link *new, *link;

	/* A controller that was enabled before the drive came on is not ours. */
	if (sq->ctrl->cc & NVME_CC_ENABLE)
		return link_of_admin(sq);

	new = kzalloc(sizeof(*new), GFP_KERNEL);
	if (!new)
		return NULL;
	new->admin = sq;
	new->nvmet = sq->ctrl;
	INIT_DELAYED_WORK(&new->drop, drop_work);

	link = insert(new);
	if (link != new)
		kfree(new);
	return link;
}

static void run_admin(struct cloud_req *req)
{
	struct nvmet_sq *sq = to_nvmet_req(req)->sq;
	struct cloud_link *link = link_of_admin(sq) ?: create(sq);

	if (!link) {
		turn_away(to_nvmet_req(req));
		return;
	}
	req->ctrl = &link->ctrl;
	if (!nvmet_awaits_auth(sq))
		cloud_ctrl_join(req->ctrl);
	if (nvme_is_fabrics(cloud_req_sqe(req)))
		cloud_property_execute(link, req);
	else
		cloud_admin_execute(req);
}

/* NULL ends the worker, and with that its claim on @subsys. */
static struct cloud_req *next_admin(struct cloud_subsys *subsys)
{
	struct cloud_req *req;

	spin_lock(&subsys->admin_lock);
	req = list_first_entry_or_null(&subsys->admin_backlog, struct cloud_req, held.entry);
	if (req)
		list_del(&req->held.entry);
	else
		subsys->admin_workers--;
	spin_unlock(&subsys->admin_lock);
	return req;
}

static void admin_work(struct work_struct *work)
{
	struct cloud_req *req = cloud_req_of_work(work);
	struct cloud_subsys *subsys = req->subsys;

	do {
		run_admin(req);
		cond_resched();
	} while ((req = next_admin(subsys)));
}

static bool queue_admin(struct cloud_req *req, const struct nvmet_subsys *nvmet)
{
	struct cloud_subsys *subsys;

	guard(rcu)();
	subsys = cloud_subsys_find(nvmet);
	if (!subsys)
		return false;

	spin_lock(&subsys->admin_lock);
	if (subsys->admin_workers == ADMIN_WORKERS) {
		list_add_tail(&req->held.entry, &subsys->admin_backlog);
	} else {
		subsys->admin_workers++;
		req->subsys = subsys;
		cloud_req_defer(req, cloud_admin_wq, admin_work, 0);
	}
	spin_unlock(&subsys->admin_lock);
	return true;
}

/* Admin commands may wait for the state file; the transport's worker must not. */
void cloud_link_execute_admin(struct nvmet_req *req)
{
	if (!queue_admin(to_cloud_req(req), req->sq->ctrl->subsys))
		turn_away(req);
}

/*
 * Linux's loop host resets a controller by shutting it down, just as when it
 * disconnects. But only the reset runs in a work item of the loop driver.
 */
static bool in_loop_reset(const struct nvmet_ctrl *ctrl)
{
	struct work_struct *work = current_work();

	return nvmet_is_loop(ctrl) && work && ctrl->ops->owner &&
	       within_module((unsigned long)work->func, ctrl->ops->owner);
}

/* Runs in place of nvmet_sq_destroy(), for an admin queue of a drive. */
void cloud_link_destroy_admin(struct nvmet_sq *sq)
{
	struct cloud_link *link = link_of_admin(sq);

	/* A power-off waits for nvmet's controller, which ends before we return. */
	__module_get(THIS_MODULE);
	if (link) {
		WRITE_ONCE(link->admin_ending, true);
		if (!nvmet_awaits_auth(sq) && in_loop_reset(link->nvmet))
			cloud_ctrl_reset(&link->ctrl);
		cloud_ctrl_stop(&link->ctrl);
	}

	nvmet_sq_destroy(sq);

	/* A command that was under way may have made the link meanwhile. */
	link = link_of_admin(sq);
	if (link) {
		disable_delayed_work_sync(&link->drop);
		cloud_ctrl_leave(&link->ctrl);
		scoped_guard(mutex, &cloud_links_lock) {
			hash_del_rcu(&link->node);
			list_del(&link->entry);
		}
		kfree_rcu(link, rcu);
	}
	module_put(THIS_MODULE);
}
