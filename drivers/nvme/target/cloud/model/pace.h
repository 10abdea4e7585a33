/* SPDX-License-Identifier: GPL-2.0 */
/* How fast the device gets through long operations, for the time estimates that hosts read. */
#ifndef _CLOUD_PACE_H
#define _CLOUD_PACE_H

#include <linux/math64.h>
#include <linux/sizes.h>
#include <linux/time64.h>

/* Until an operation of the kind has run since power-on */
#define CLOUD_GUESSED_PACE	(200 * SZ_1M)

enum cloud_pace_kind {
	CLOUD_PACE_READ,	/* the extended self-test */
	CLOUD_PACE_ZERO,	/* Sanitize's block erase */
	CLOUD_PACE_PATTERN,	/* its overwrite */
	CLOUD_PACES,
};

/* Of the latest steps: each counts for more than the one before. */
struct cloud_pace {
	u64	bytes;
	u64	us;
};

static inline void cloud_pace_note(struct cloud_pace *pace, u64 bytes, u64 us)
{
	pace->bytes += bytes - pace->bytes / 16;
	pace->us += us - pace->us / 16;
}

/* How many seconds @bytes would take, rounded up */
static inline u64 cloud_pace_seconds(const struct cloud_pace *pace, u64 bytes)
{
	u64 per_second = CLOUD_GUESSED_PACE;

	if (pace->us)
		per_second = div64_u64(min_t(u64, pace->bytes, SZ_1T) * USEC_PER_SEC, pace->us);
	return DIV64_U64_ROUND_UP(bytes, per_second ?: 1);
}

#endif /* _CLOUD_PACE_H */
