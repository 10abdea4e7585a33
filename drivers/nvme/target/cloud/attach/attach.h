/* SPDX-License-Identifier: GPL-2.0 */
/* Putting a drive behind an nvmet subsystem, and taking it away again. */
#ifndef _CLOUD_ATTACH_H
#define _CLOUD_ATTACH_H

struct cloud_drive;
struct cloud_label;
struct cloud_subsys;
struct config_item;

int cloud_attach_init(struct config_item *configfs_root);
void cloud_attach_exit(void);

struct cloud_subsys *cloud_subsys_get(struct cloud_drive *drive, const char **why);
void cloud_subsys_put(struct cloud_subsys *subsys);
void cloud_subsys_serve(struct cloud_subsys *subsys);
void cloud_subsys_withdraw(struct cloud_subsys *subsys);
void cloud_subsys_drop_remote_hosts(struct cloud_subsys *subsys);
void cloud_subsys_label(struct cloud_subsys *subsys, struct cloud_label *label);

#endif /* _CLOUD_ATTACH_H */
