// SPDX-License-Identifier: GPL-2.0
/* A drive's health/ folder: the SMART counters, the temperature, and ageing. */
#include <linux/module.h>

#include "configfs.h"

#define MIN_CELSIUS	-40
#define MAX_CELSIUS	150

static int field_show(struct cloud_drive *d, const struct cloud_file *file, char *page)
{
	if (test_bit(file->index, d->power.presets.given))
		return cloud_emit(page, 0, "%llu\n", d->power.presets.health[file->index]);
	return cloud_emit(page, 0, "%llu\n", cloud_health_get(d->state, file->index));
}

static int field_store(struct cloud_edit *e)
{
	enum cloud_health_field field = e->file->index;
	struct cloud_drive *d = e->drive;
	u64 value;
	int err;

	err = cloud_parse_number(e, e->text, cloud_health_min(field), cloud_health_max(field),
				 &value);
	if (err)
		return err;

	guard(cloud_change)(d);
	if (!d->on) {
		d->power.presets.health[field] = value;
		__set_bit(field, d->power.presets.given);
		return 0;
	}
	if (!cloud_health_set(cloud_begin(d), field, value))
		return cloud_edit_commit(e);
	cloud_abort(d);
	return cloud_reject(e, -EINVAL, "it cannot fall below %llu", d->state->health.value[field]);
}

static int temperature_show(struct cloud_drive *d, const struct cloud_file *file, char *page)
{
	return cloud_emit(page, 0, "%d\n", d->settings.celsius);
}

static int temperature_store(struct cloud_edit *e)
{
	bool negative = e->text[0] == '-';
	u64 degrees;

	if (cloud_parse_number(e, e->text + negative, 0, negative ? -MIN_CELSIUS : MAX_CELSIUS,
			       &degrees))
		return cloud_reject(e, -EINVAL, "expected degrees Celsius from %d to %d",
				    MIN_CELSIUS, MAX_CELSIUS);
	cloud_set_temperature(e->drive, negative ? -(int)degrees : (int)degrees);
	return 0;
}

static int throttle_show(struct cloud_drive *d, const struct cloud_file *file, char *page)
{
	return cloud_emit(page, 0, "%u\n", d->state->thermal.throttle);
}

static int security_show(struct cloud_drive *d, const struct cloud_file *file, char *page)
{
	return cloud_emit(page, 0, "%llu\n", d->state->firmware.running.security_version);
}

static int nuse_show(struct cloud_drive *d, const struct cloud_file *file, char *page)
{
	return cloud_emit(page, 0, "%llu\n", cloud_nuse(d, d->state->table.allocated));
}

static int age_hours_store(struct cloud_edit *e)
{
	u64 hours;

	if (cloud_parse_number(e, e->text, 0, U64_MAX, &hours))
		return -EINVAL;
	guard(cloud_change)(e->drive);
	cloud_count(cloud_begin(e->drive), power_on_hours, hours);
	return cloud_edit_commit(e);
}

static int age_bytes_store(struct cloud_edit *e)
{
	struct cloud_traffic traffic = {};

	if (cloud_parse_number(e, e->text, 0, U64_MAX, &traffic.written_bytes))
		return -EINVAL;
	traffic.programmed_bytes = traffic.written_bytes;
	guard(cloud_change)(e->drive);
	cloud_health_traffic(cloud_begin(e->drive), &traffic);
	return cloud_edit_commit(e);
}

#define FIELD_FILE(name, ...)	CLOUD_FILE(name, field_show, field_store, .index = CLOUD_H_##name);
#define FIELD_ATTR(name, ...)	&file_##name.attr,

CLOUD_HEALTH_FIELDS(FIELD_FILE)
CLOUD_FILE(temperature, temperature_show, temperature_store);
CLOUD_SETTING(thermal_shutdown, thermal_shutdown, .max = 1);
CLOUD_FILE(throttle_status, throttle_show, NULL);
CLOUD_FILE(security_version, security_show, NULL);
CLOUD_FILE(nuse, nuse_show, NULL);
CLOUD_FILE(age_hours, NULL, age_hours_store, .flags = CLOUD_WHILE_ON);
CLOUD_FILE(age_bytes, NULL, age_bytes_store, .flags = CLOUD_WHILE_ON);

static struct configfs_attribute *files[] = {
	&file_temperature.attr, &file_thermal_shutdown.attr, &file_throttle_status.attr,
	&file_security_version.attr, &file_nuse.attr, &file_age_hours.attr, &file_age_bytes.attr,
	CLOUD_HEALTH_FIELDS(FIELD_ATTR)
	NULL,
};

const struct config_item_type cloud_health_type = { .ct_owner = THIS_MODULE, .ct_attrs = files };
