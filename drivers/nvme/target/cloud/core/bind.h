/* SPDX-License-Identifier: GPL-2.0 */
/* Keeping a drive's state tied to its device. model/binding.c has the rules. */
#ifndef _CLOUD_BIND_H
#define _CLOUD_BIND_H

#include <linux/types.h>

struct cloud_drive;
struct cloud_fingerprint;

/* When the samples in the state were taken. It is the job's own, but for ->erased. */
struct cloud_resample {
	bool	erased;		/* the drive itself has changed the device since */
	u64	writes;		/* the count of hosts' writes then */
	u64	at_ms;
};

/* Under the drive's lock */
int cloud_bind_check(struct cloud_drive *d, const struct cloud_fingerprint *found,
		     const char **why);
bool cloud_bind_due(const struct cloud_drive *d);

/* With no lock held */
void cloud_bind_resample(struct cloud_drive *d);

#endif /* _CLOUD_BIND_H */
