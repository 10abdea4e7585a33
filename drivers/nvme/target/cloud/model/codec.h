/* SPDX-License-Identifier: GPL-2.0 */
/* The state as bytes: Documentation/state-format.md. */
#ifndef _CLOUD_CODEC_H
#define _CLOUD_CODEC_H

#include <linux/bits.h>
#include <linux/sizes.h>
#include <linux/types.h>

struct cloud_state;

#define CLOUD_FORMAT		2

#define CLOUD_MIN_CAPACITY	SZ_1M
#define CLOUD_MAX_CAPACITY	BIT_ULL(50)

/* A later release's sections, with their headers, that are to be saved again as they are */
struct cloud_unread {
	size_t	size;
	u8	bytes[];
};

size_t cloud_state_encode(const struct cloud_state *s, void *bytes);
int cloud_state_decode(struct cloud_state *s, u32 format, const void *bytes, size_t size);

#endif /* _CLOUD_CODEC_H */
