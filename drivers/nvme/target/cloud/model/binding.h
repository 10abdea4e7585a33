/* SPDX-License-Identifier: GPL-2.0 */
/* What ties a state to its device, and the rules that compare the two at power-on. */
#ifndef _CLOUD_BINDING_H
#define _CLOUD_BINDING_H

#include <crypto/sha2.h>
#include <linux/types.h>

struct cloud_state;

#define CLOUD_SAMPLES	16

struct cloud_fingerprint {
	/* The digest of the device's name for itself */
	u8	identity[SHA256_DIGEST_SIZE];
	/* That name is a WWID or the like. Otherwise a reboot may give it to another disk. */
	bool	lasting;
	u16	unread;			/* a bit for each sample that could not be read */
	u32	sample[CLOUD_SAMPLES];	/* the checksum of a unit; 0 if it is all zeros */
};

struct cloud_binding {
	bool				recorded;	/* format 1 had no fingerprint */
	/* Until the operator writes "rebind", no erasure that the state records is carried out. */
	bool				unconfirmed;
	struct cloud_fingerprint	device;
};

enum cloud_match {
	/* The device as the drive left it */
	CLOUD_MATCH_SAME,
	/* A copy of it, or itself after use without the module: a pending erasure may be stale. */
	CLOUD_MATCH_CHANGED,
	/* Only its name agrees, and a reboot may have given that to another disk. */
	CLOUD_MATCH_DOUBTFUL,
	CLOUD_MATCH_OTHER,
};

u64 cloud_sample_unit(u64 capacity, int sample);
enum cloud_match cloud_binding_match(const struct cloud_state *s,
				     const struct cloud_fingerprint *found, bool erasing,
				     bool may_wait);

#endif /* _CLOUD_BINDING_H */
