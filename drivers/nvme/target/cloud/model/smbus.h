/* SPDX-License-Identifier: GPL-2.0 */
/* The SMBus data block. */
#ifndef _CLOUD_SMBUS_H
#define _CLOUD_SMBUS_H

#include <linux/types.h>

struct cloud_state;

#define CLOUD_SMBUS_SIZE	256

/* As in Identify Controller */
struct cloud_label {
	u16	vendor;
	char	serial[20];
	char	model[40];
};

u8 cloud_smbus_pec(u8 command, const u8 *data, size_t size);
void cloud_smbus_block(const struct cloud_state *s, const struct cloud_label *label, u8 *block);

#endif /* _CLOUD_SMBUS_H */
