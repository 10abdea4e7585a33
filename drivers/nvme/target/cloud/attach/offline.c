// SPDX-License-Identifier: GPL-2.0
/*
 * A drive that is off. nvmet then answers for its empty subsystem, with two exceptions:
 * it must not vouch for the drive's health, and with when_off=wait no host may connect.
 * Both go by the name alone, since the subsystem may be missing or on no port.
 */
#include <linux/slab.h>
#include <linux/stringhash.h>

#include "attach.h"
#include "link.h"

/* Lives as long as the drive's folder, and is changed under its power lock. */
struct cloud_name {
	struct hlist_node	node;		/* in names */
	struct rcu_head		rcu;
	bool			hooked;		/* it has a reference to the hooks */
	bool			on;
	bool			waits;		/* it has one to the Connect hook */
	char			nqn[];
};

/* Read under RCU, and changed under cloud_links_lock */
static DEFINE_READ_MOSTLY_HASHTABLE(names, CLOUD_HASH_BITS);

static u32 hash_of(const char *nqn)
{
	return full_name_hash(NULL, nqn, strlen(nqn));
}

static const struct cloud_name *find_off(const char *nqn)
{
	struct cloud_name *name;

	hash_for_each_possible_rcu(names, name, node, hash_of(nqn))
		if (!READ_ONCE(name->on) && !strcmp(name->nqn, nqn))
			return name;
	return NULL;
}

/* Under RCU, for an admin command that is not a running drive's */
bool cloud_offline_fails_log(const struct nvme_command *cmd, struct nvmet_subsys *subsys)
{
	return cmd->common.opcode == nvme_admin_get_log_page &&
	       cmd->get_log_page.lid == NVME_LOG_SMART && nvmet_is_empty(subsys) &&
	       find_off(subsys->subsysnqn);
}

/* Under RCU, for an admin queue's Connect whose data has arrived */
bool cloud_offline_defers(struct nvmet_req *req)
{
	const struct cloud_name *name;
	char nqn[NVMF_NQN_FIELD_LEN] = {};

	if (req->transfer_len != sizeof(struct nvmf_connect_data))
		return false;
	sg_pcopy_to_buffer(req->sg, req->sg_cnt, nqn, sizeof(nqn) - 1,
			   offsetof(struct nvmf_connect_data, subsysnqn));
	name = find_off(nqn);
	return name && READ_ONCE(name->waits);
}

/* The drive is off. Should nvmet not let itself be hooked, the power-on will say so. */
struct cloud_name *cloud_name_add(const char *nqn)
{
	size_t size = strlen(nqn) + 1;
	struct cloud_name *name = kzalloc(struct_size(name, nqn, size), GFP_KERNEL);
	const char *why;

	if (!name)
		return NULL;
	memcpy(name->nqn, nqn, size);
	name->hooked = !cloud_hooks_get(&why);
	guard(mutex)(&cloud_links_lock);
	hash_add_rcu(names, &name->node, hash_of(nqn));
	return name;
}

void cloud_name_remove(struct cloud_name *name)
{
	scoped_guard(mutex, &cloud_links_lock)
		hash_del_rcu(&name->node);
	if (name->waits)
		cloud_connect_hook_put();
	if (name->hooked)
		cloud_hooks_put();
	kfree_rcu(name, rcu);
}

/* Before a power-on. From then on the hooks stay until the folder goes. */
int cloud_name_hook(struct cloud_name *name, const char **why)
{
	int err = name->hooked ? 0 : cloud_hooks_get(why);

	name->hooked = !err;
	return err;
}

void cloud_name_set_power(struct cloud_name *name, bool on)
{
	WRITE_ONCE(name->on, on);
}

int cloud_name_set_waits(struct cloud_name *name, bool waits, const char **why)
{
	int err = 0;

	if (waits && !name->waits)
		err = cloud_connect_hook_get(why);
	else if (!waits && name->waits)
		cloud_connect_hook_put();
	if (!err)
		WRITE_ONCE(name->waits, waits);
	return err;
}
