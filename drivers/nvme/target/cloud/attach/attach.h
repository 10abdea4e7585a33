/* SPDX-License-Identifier: GPL-2.0 */
/* Putting a drive behind an nvmet subsystem, and taking it away again. */
#ifndef _CLOUD_ATTACH_H
#define _CLOUD_ATTACH_H

#include <linux/types.h>

struct block_device;
struct cloud_drive;
struct cloud_label;
struct cloud_name;
struct cloud_subsys;
struct config_item;

int cloud_attach_init(struct config_item *configfs_root);
void cloud_attach_exit(void);

/* All of these may sleep, and none may be called under the drive's lock. */
struct cloud_name *cloud_name_add(const char *nqn);
void cloud_name_remove(struct cloud_name *name);
int cloud_name_hook(struct cloud_name *name, const char **why);
void cloud_name_set_power(struct cloud_name *name, bool on);
int cloud_name_set_waits(struct cloud_name *name, bool waits, const char **why);

bool cloud_nvmet_serves(struct block_device *bdev);
bool cloud_nvmet_has_open(const char *nqn, dev_t device);

struct cloud_subsys *cloud_subsys_get(struct cloud_drive *drive, const char **why);
void cloud_subsys_put(struct cloud_subsys *subsys);
void cloud_subsys_serve(struct cloud_subsys *subsys);
void cloud_subsys_withdraw(struct cloud_subsys *subsys);
void cloud_subsys_drop_remote_hosts(struct cloud_subsys *subsys);
void cloud_subsys_label(struct cloud_subsys *subsys, struct cloud_label *label);
const struct config_item *cloud_subsys_folder(const struct cloud_subsys *subsys);

#endif /* _CLOUD_ATTACH_H */
