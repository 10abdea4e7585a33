/* SPDX-License-Identifier: GPL-2.0 */
/* Growing a drive with its device. */
#ifndef _CLOUD_GROW_H
#define _CLOUD_GROW_H

#include <linux/types.h>

struct cloud_drive;

/* Under the drive's lock */
u64 cloud_room(const struct cloud_drive *d);

/* Under the power lock. It takes the others. */
int cloud_grow(struct cloud_drive *d, const char **why);

#endif /* _CLOUD_GROW_H */
