// SPDX-License-Identifier: GPL-2.0
/* The files at the top of a drive's folder that concern its namespaces. */
#include <linux/module.h>

#include "configfs.h"
#include "core/grow.h"
#include "power.h"

static int parse_uuid(struct cloud_edit *e, uuid_t *uuid)
{
	return strlen(e->text) == UUID_STRING_LEN ? uuid_parse(e->text, uuid) : -EINVAL;
}

static int uuid_show(struct cloud_drive *d, const struct cloud_file *file, char *page)
{
	return cloud_emit(page, 0, "%pUb\n", &d->settings.uuid);
}

static int uuid_store(struct cloud_edit *e)
{
	guard(cloud)(e->drive);
	if (parse_uuid(e, &e->drive->settings.uuid))
		return cloud_reject(e, -EINVAL, "expected a UUID");
	return 0;
}

static int nguid_show(struct cloud_drive *d, const struct cloud_file *file, char *page)
{
	return d->settings.no_nguid ? cloud_emit(page, 0, "none\n") :
				      cloud_emit(page, 0, "%pUb\n", &d->settings.nguid);
}

static int nguid_store(struct cloud_edit *e)
{
	bool none = !strcmp(e->text, "none");

	guard(cloud)(e->drive);
	if (!none && parse_uuid(e, &e->drive->settings.nguid))
		return cloud_reject(e, -EINVAL, "expected 16 bytes in the form of a UUID, or none");
	e->drive->settings.no_nguid = none;
	return 0;
}

static int ana_group_store(struct cloud_edit *e)
{
	struct cloud_drive *d = e->drive;
	struct cloud_ctrl *ctrl;
	u32 old = d->settings.ana_group;
	int err;

	guard(cloud)(d);
	err = cloud_setting_store(e);
	if (err || d->settings.ana_group == old)
		return err;
	list_for_each_entry(ctrl, &d->ctrls.list, entry)
		cloud_events_ana(ctrl);
	return 0;
}

static int grow_store(struct cloud_edit *e)
{
	const char *why;
	u64 one;
	int err;

	if (cloud_parse_number(e, e->text, 1, 1, &one))
		return cloud_reject(e, -EINVAL, "expected 1");
	err = cloud_power_grow(e->drive, &why);
	return err ? cloud_reject(e, err, "%s", why) : 0;
}

static int room_show(struct cloud_drive *d, const struct cloud_file *file, char *page)
{
	return cloud_emit(page, 0, "%llu\n", cloud_room(d));
}

static const char *condition_of(struct cloud_drive *d, u32 nsid)
{
	if (d->state->table.formatting & cloud_ns_bit(nsid))
		return "formatting";
	if (cloud_is_zeroing(d, nsid))
		return "zeroing";
	return "ready";
}

static int namespaces_show(struct cloud_drive *d, const struct cloud_file *file, char *page)
{
	const struct cloud_state *s = d->state;
	int at = 0;

	cloud_for_each_ns(nsid, d->on ? s->table.allocated : 0)
		at = cloud_emit(page, at, "%u %u %llu %llu %s %s\n", nsid,
				1U << cloud_ns(s, nsid)->lba_shift, cloud_ns_blocks(s, nsid),
				cloud_nuse(d, cloud_ns_bit(nsid)),
				cloud_ns(s, nsid)->shared ? "shared" : "private",
				condition_of(d, nsid));
	return at;
}

static int registrants_show(struct cloud_drive *d, const struct cloud_file *file, char *page)
{
	static const char *const roles[CLOUD_RESV_TYPES] = {
		[CLOUD_RESV_NONE]			= "registrant",
		[CLOUD_RESV_WRITE]			= "write_exclusive",
		[CLOUD_RESV_ACCESS]			= "exclusive_access",
		[CLOUD_RESV_WRITE_REGISTRANTS_ONLY]	= "write_exclusive_registrants_only",
		[CLOUD_RESV_ACCESS_REGISTRANTS_ONLY]	= "exclusive_access_registrants_only",
		[CLOUD_RESV_WRITE_ALL_REGISTRANTS]	= "write_exclusive_all_registrants",
		[CLOUD_RESV_ACCESS_ALL_REGISTRANTS]	= "exclusive_access_all_registrants",
	};
	int i, at = 0;

	cloud_for_each_ns(nsid, d->state->table.allocated) {
		const struct cloud_reservation *r = cloud_ns_reservation(d->state, nsid);

		for (i = 0; r && i < r->nr; i++) {
			const struct cloud_registrant *who = &r->registrant[i];

			at = cloud_emit(page, at, "%u %pUb 0x%llx %s\n", nsid, &who->host, who->key,
					roles[cloud_resv_holds(r, who) ? r->type : 0]);
		}
	}
	return at;
}

/* The way out when the holder is gone for good, and no other host can reach the namespace */
static int registrants_store(struct cloud_edit *e)
{
	struct cloud_drive *d = e->drive;
	u64 nsid;

	if (strcmp(cloud_next_word(e), "clear") ||
	    cloud_parse_number(e, cloud_next_word(e), 0, U32_MAX, &nsid) || *e->text)
		return cloud_reject(e, -EINVAL, "expected \"clear NSID\"");
	guard(cloud_change)(d);
	if (!(d->state->table.allocated & cloud_ns_bit(nsid)))
		return cloud_reject(e, -ENOENT, "there is no namespace %llu", nsid);
	if (!cloud_resv_clear(cloud_begin(d), nsid))
		return cloud_edit_commit(e);
	cloud_abort(d);
	return -ENOMEM;
}

static const char *const eui64_kinds[] = { "random", "none" };

CLOUD_SETTING(namespace_id, nsid, .min = 1, .max = CLOUD_NAMESPACES, .flags = CLOUD_WHILE_OFF);
CLOUD_FILE(namespace_uuid, uuid_show, uuid_store, .flags = CLOUD_WHILE_OFF);
CLOUD_FILE(namespace_nguid, nguid_show, nguid_store, .flags = CLOUD_WHILE_OFF);
CLOUD_SETTING(namespace_eui64, no_eui64, CLOUD_NAMES(eui64_kinds), .flags = CLOUD_WHILE_OFF);
CLOUD_FILE(ana_group, cloud_setting_show, ana_group_store, .min = 1, .max = CLOUD_ANA_GROUPS,
	   .index = offsetof(struct cloud_settings, ana_group));
CLOUD_SETTING(reservations, reservations, .max = 1, .flags = CLOUD_WHILE_OFF);
CLOUD_FILE(registrants, registrants_show, registrants_store, .flags = CLOUD_WHILE_ON);
CLOUD_FILE(grow, NULL, grow_store, .flags = CLOUD_WHILE_ON);
CLOUD_FILE(room, room_show, NULL);
CLOUD_FILE(namespaces, namespaces_show, NULL);

struct configfs_attribute *cloud_namespace_files[] = {
	&file_namespace_id.attr, &file_namespace_uuid.attr, &file_namespace_nguid.attr,
	&file_namespace_eui64.attr, &file_ana_group.attr, &file_reservations.attr,
	&file_registrants.attr, &file_grow.attr, &file_room.attr, &file_namespaces.attr, NULL,
};
