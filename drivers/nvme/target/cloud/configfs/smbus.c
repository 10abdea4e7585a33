// SPDX-License-Identifier: GPL-2.0
/* A drive's smbus/ folder: what a BMC would read, and its lock on firmware updates. */
#include <linux/module.h>

#include "attach/attach.h"
#include "configfs.h"
#include "model/smbus.h"

static ssize_t smbus_data_read(struct config_item *item, void *bytes, size_t size)
{
	struct cloud_drive *d = cloud_drive_of(item);
	struct cloud_label label;

	guard(mutex)(&d->power.lock);
	if (!d->on)
		return -ENODEV;
	if (bytes) {
		cloud_subsys_label(d->power.subsys, &label);
		scoped_guard(cloud, d)
			cloud_smbus_block(d->state, &label, bytes);
	}
	return CLOUD_SMBUS_SIZE;
}

static int update_show(struct cloud_drive *d, const struct cloud_file *file, char *page)
{
	return cloud_emit(page, 0, "%d\n", !d->state->firmware.locked);
}

static int update_store(struct cloud_edit *e)
{
	u64 unlocked;

	if (cloud_parse_number(e, e->text, 0, 1, &unlocked))
		return -EINVAL;
	guard(cloud_change)(e->drive);
	cloud_begin(e->drive)->firmware.locked = !unlocked;
	return cloud_edit_commit(e);
}

CLOUD_FILE(firmware_update, update_show, update_store, .flags = CLOUD_WHILE_ON);
CONFIGFS_BIN_ATTR_RO(smbus_, data, NULL, CLOUD_SMBUS_SIZE);

static struct configfs_attribute *files[] = { &file_firmware_update.attr, NULL };
static struct configfs_bin_attribute *binary_files[] = { &smbus_attr_data, NULL };

const struct config_item_type cloud_smbus_type = {
	.ct_owner	= THIS_MODULE,
	.ct_attrs	= files,
	.ct_bin_attrs	= binary_files,
};
