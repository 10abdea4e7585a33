/* SPDX-License-Identifier: GPL-2.0 */
/* Switching a drive on and off. Callers hold its power lock and no other. */
#ifndef _CLOUD_POWER_H
#define _CLOUD_POWER_H

#include "core/drive.h"

int cloud_power_on(struct cloud_drive *d, const char **why);
void cloud_power_off(struct cloud_drive *d);
int cloud_power_cycle(struct cloud_drive *d, enum cloud_shutdown how);
int cloud_power_grow(struct cloud_drive *d, const char **why);
void cloud_overheated_work(struct work_struct *work);

#endif /* _CLOUD_POWER_H */
