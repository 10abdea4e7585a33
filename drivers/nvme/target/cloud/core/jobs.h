/* SPDX-License-Identifier: GPL-2.0 */
/* The long operations. jobs.c says which. */
#ifndef _CLOUD_JOBS_H
#define _CLOUD_JOBS_H

#include <linux/workqueue.h>

struct cloud_drive;

struct cloud_jobs {
	struct delayed_work	work;
	/* Secure Format commands that wait for their erase; under the drive's lock */
	struct list_head	formats;
};

void cloud_job_work(struct work_struct *work);

/* These need the drive's lock. */
void cloud_job_wake(struct cloud_drive *d);
u64 cloud_formats_awaited(struct cloud_drive *d);

#endif /* _CLOUD_JOBS_H */
