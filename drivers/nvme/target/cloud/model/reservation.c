// SPDX-License-Identifier: GPL-2.0
/*
 * The rules of reservations. A command works on a copy of the namespace's reservation, which
 * replaces the original only if the command succeeds. What other hosts have to be told
 * follows from the difference between the two.
 */
#include <linux/bitfield.h>
#include <linux/slab.h>

#include "state.h"

/* CDW10 */
#define RESV_ACTION		GENMASK(2, 0)
#define RESV_IGNORE_KEY		BIT(3)
#define RESV_TYPE		GENMASK(15, 8)
#define RESV_PERSISTENCE	GENMASK(31, 30)

enum { REGISTER_KEY, UNREGISTER_KEY, REPLACE_KEY };
enum { ACQUIRE, PREEMPT, PREEMPT_AND_ABORT };
enum { RELEASE, CLEAR };
enum { PERSISTENCE_UNCHANGED, PERSISTENCE_RESERVED, PERSISTENCE_OFF, PERSISTENCE_ON };

#define SC_HOST_ID_NOT_INITIALIZED	0x27

static bool all_registrants_hold(u8 type)
{
	return type >= CLOUD_RESV_WRITE_ALL_REGISTRANTS;
}

static bool registrants_have_access(u8 type)
{
	return type >= CLOUD_RESV_WRITE_REGISTRANTS_ONLY;
}

/* The host's index, or -ENOENT */
static int index_of(const struct cloud_reservation *r, const uuid_t *host)
{
	int i;

	for (i = 0; r && i < r->nr; i++)
		if (uuid_equal(&r->registrant[i].host, host))
			return i;
	return -ENOENT;
}

static struct cloud_registrant *find(struct cloud_reservation *r, const uuid_t *host)
{
	int i = index_of(r, host);

	return i < 0 ? NULL : &r->registrant[i];
}

static struct cloud_registrant *sole_holder(struct cloud_reservation *r)
{
	u32 i;

	for (i = 0; i < r->nr; i++)
		if (r->registrant[i].holder)
			return &r->registrant[i];
	return NULL;
}

bool cloud_resv_holds(const struct cloud_reservation *r, const struct cloud_registrant *who)
{
	return who->holder || all_registrants_hold(r->type);
}

/* Whether the host may read the namespace or, with @write, change it */
bool cloud_resv_allows(const struct cloud_reservation *r, const uuid_t *host, bool write)
{
	int i;

	/* The odd types are those that are exclusive only for writes. */
	if (!r || !r->type || (!write && r->type & 1))
		return true;
	i = index_of(r, host);
	return i >= 0 && (r->registrant[i].holder || registrants_have_access(r->type));
}

/* Give @who a reservation in place of any other, or with CLOUD_RESV_NONE release it. */
static void hand_over(struct cloud_reservation *r, struct cloud_registrant *who, u8 type)
{
	u32 i;

	for (i = 0; i < r->nr; i++)
		r->registrant[i].holder = false;
	r->type = type;
	who->holder = type && !all_registrants_hold(type);
}

/* The reservation ends with its last holder. */
static void unregister(struct cloud_reservation *r, struct cloud_registrant *who)
{
	if (who->holder || r->nr == 1)
		r->type = CLOUD_RESV_NONE;
	r->nr--;
	memmove(who, who + 1, (r->registrant + r->nr - who) * sizeof(*who));
}

/* Unregister those with *@key, or all if that is NULL, except @spared. True if there were any. */
static bool unregister_many(struct cloud_reservation *r, const u64 *key, const uuid_t *spared)
{
	u32 i, before = r->nr;

	for (i = r->nr; i--;)
		if ((!key || r->registrant[i].key == *key) &&
		    !(spared && uuid_equal(&r->registrant[i].host, spared)))
			unregister(r, &r->registrant[i]);
	return r->nr < before;
}

static u32 nr_registrants(const struct cloud_state *s)
{
	u32 nr = 0;

	cloud_for_each_ns(nsid, s->table.allocated)
		if (cloud_ns_reservation(s, nsid))
			nr += cloud_ns_reservation(s, nsid)->nr;
	return nr;
}

static u16 add_registrant(const struct cloud_state *s, struct cloud_reservation *r,
			  const struct cloud_resv_command *cmd)
{
	/* Hosts that have no identifier could not be told apart. */
	if (uuid_is_null(&cmd->host))
		return SC_HOST_ID_NOT_INITIALIZED;
	if (nr_registrants(s) >= CLOUD_REGISTRANTS)
		return NVME_SC_INTERNAL | NVME_STATUS_DNR;
	r->registrant[r->nr++] = (struct cloud_registrant){ cmd->host, cmd->other_key };
	return NVME_SC_SUCCESS;
}

static u16 register_key(const struct cloud_state *s, struct cloud_reservation *r,
			const struct cloud_resv_command *cmd)
{
	u32 action = FIELD_GET(RESV_ACTION, cmd->cdw10);
	u32 persistence = FIELD_GET(RESV_PERSISTENCE, cmd->cdw10);
	struct cloud_registrant *self = find(r, &cmd->host);
	bool any_key = cmd->cdw10 & RESV_IGNORE_KEY;

	if (action > REPLACE_KEY || persistence == PERSISTENCE_RESERVED)
		return NVME_SC_INVALID_FIELD;
	if (persistence != PERSISTENCE_UNCHANGED)
		r->persists = persistence == PERSISTENCE_ON;
	r->generation++;

	if (!self && (action == REGISTER_KEY || (action == REPLACE_KEY && any_key)))
		return add_registrant(s, r, cmd);
	if (!self)
		return NVME_SC_RESERVATION_CONFLICT;
	if (action == REGISTER_KEY)
		return self->key == cmd->other_key ? NVME_SC_SUCCESS : NVME_SC_RESERVATION_CONFLICT;
	if (!any_key && self->key != cmd->key)
		return NVME_SC_RESERVATION_CONFLICT;
	if (action == REPLACE_KEY)
		self->key = cmd->other_key;
	else
		unregister(r, self);
	return NVME_SC_SUCCESS;
}

static u16 preempt(struct cloud_reservation *r, const struct cloud_resv_command *cmd, u8 type)
{
	struct cloud_registrant *holder = sole_holder(r);
	const u64 *key = &cmd->other_key;

	r->generation++;
	if (holder ? holder->key == *key : r->type && !*key) {
		unregister_many(r, holder ? key : NULL, &cmd->host);
		hand_over(r, find(r, &cmd->host), type);
		return NVME_SC_SUCCESS;
	}
	if (holder && !*key)
		return NVME_SC_INVALID_FIELD;
	return unregister_many(r, key, NULL) ? NVME_SC_SUCCESS : NVME_SC_RESERVATION_CONFLICT;
}

static u16 acquire(struct cloud_reservation *r, const struct cloud_resv_command *cmd)
{
	u32 action = FIELD_GET(RESV_ACTION, cmd->cdw10), type = FIELD_GET(RESV_TYPE, cmd->cdw10);
	struct cloud_registrant *self = find(r, &cmd->host);

	if (action > PREEMPT_AND_ABORT || !type || type >= CLOUD_RESV_TYPES ||
	    cmd->cdw10 & RESV_IGNORE_KEY)
		return NVME_SC_INVALID_FIELD;
	if (!self || self->key != cmd->key)
		return NVME_SC_RESERVATION_CONFLICT;
	if (action != ACQUIRE)
		return preempt(r, cmd, type);
	if (r->type && (r->type != type || !cloud_resv_holds(r, self)))
		return NVME_SC_RESERVATION_CONFLICT;
	hand_over(r, self, type);
	return NVME_SC_SUCCESS;
}

static void clear(struct cloud_reservation *r)
{
	r->nr = 0;
	r->type = CLOUD_RESV_NONE;
	r->cleared = true;
	r->generation++;
}

static u16 release(struct cloud_reservation *r, const struct cloud_resv_command *cmd)
{
	u32 action = FIELD_GET(RESV_ACTION, cmd->cdw10);
	struct cloud_registrant *self = find(r, &cmd->host);

	if (action > CLEAR || cmd->cdw10 & RESV_IGNORE_KEY)
		return NVME_SC_INVALID_FIELD;
	if (!self || self->key != cmd->key)
		return NVME_SC_RESERVATION_CONFLICT;
	if (action == CLEAR) {
		clear(r);
	} else if (cloud_resv_holds(r, self)) {
		if (FIELD_GET(RESV_TYPE, cmd->cdw10) != r->type)
			return NVME_SC_INVALID_FIELD;
		hand_over(r, self, CLOUD_RESV_NONE);
	}
	return NVME_SC_SUCCESS;
}

/* A copy with room for one more registrant, or NULL */
static struct cloud_reservation *copy_of(const struct cloud_state *s, u32 nsid)
{
	const struct cloud_reservation *old = cloud_ns_reservation(s, nsid);
	struct cloud_reservation *r;

	r = kvzalloc(struct_size(r, registrant, (old ? old->nr : 0) + 1), GFP_KERNEL);
	if (!r || !old)
		return r;
	r->generation = old->generation;
	r->type = old->type;
	r->persists = old->persists;
	r->nr = old->nr;
	memcpy(r->registrant, old->registrant, flex_array_size(old, registrant, old->nr));
	return r;
}

u16 cloud_resv_execute(struct cloud_state *s, const struct cloud_resv_command *cmd)
{
	struct cloud_reservation *r __free(kvfree) = copy_of(s, cmd->nsid);
	u16 status;

	if (!r)
		return NVME_SC_INTERNAL;
	r->changed_by = cmd->host;
	if (cmd->opcode == nvme_cmd_resv_register)
		status = register_key(s, r, cmd);
	else if (cmd->opcode == nvme_cmd_resv_acquire)
		status = acquire(r, cmd);
	else
		status = release(r, cmd);
	if (!status)
		cloud_ns_reservation(s, cmd->nsid) = no_free_ptr(r);
	return status;
}

/* Whether the command is a Preempt and Abort */
bool cloud_resv_aborts(const struct cloud_resv_command *cmd)
{
	return cmd->opcode == nvme_cmd_resv_acquire &&
	       FIELD_GET(RESV_ACTION, cmd->cdw10) == PREEMPT_AND_ABORT;
}

u16 cloud_resv_set_persistence(struct cloud_state *s, u32 nsid, bool persists)
{
	struct cloud_reservation *r = copy_of(s, nsid);

	if (!r)
		return NVME_SC_INTERNAL;
	r->persists = persists;
	cloud_ns_reservation(s, nsid) = r;
	return NVME_SC_SUCCESS;
}

/* The operator's Clear, which needs no key */
u16 cloud_resv_clear(struct cloud_state *s, u32 nsid)
{
	struct cloud_reservation *r = copy_of(s, nsid);

	if (!r)
		return NVME_SC_INTERNAL;
	clear(r);
	cloud_ns_reservation(s, nsid) = r;
	return NVME_SC_SUCCESS;
}

void cloud_resv_power_on(struct cloud_state *s)
{
	cloud_for_each_ns(nsid, s->table.allocated) {
		cloud_ns(s, nsid)->muted_notices = 0;
		if (cloud_ns_reservation(s, nsid) && !cloud_ns_reservation(s, nsid)->persists)
			cloud_ns_reservation(s, nsid) = NULL;
	}
}

/* What the change from @old to @new has to tell the host */
enum cloud_resv_notice cloud_resv_notice(const struct cloud_reservation *old,
					 const struct cloud_reservation *new, const uuid_t *host)
{
	if (!new || index_of(old, host) < 0 || uuid_equal(host, &new->changed_by))
		return CLOUD_NOTICE_NONE;
	if (new->cleared)
		return CLOUD_NOTICE_RESERVATION_PREEMPTED;
	if (index_of(new, host) < 0)
		return CLOUD_NOTICE_REGISTRATION_PREEMPTED;
	/* Either a preemption has changed the type, or registrants have lost their privilege. */
	if (old->type && old->type != new->type &&
	    (new->type || registrants_have_access(old->type)))
		return CLOUD_NOTICE_RELEASED;
	return CLOUD_NOTICE_NONE;
}
