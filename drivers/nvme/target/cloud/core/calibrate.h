/* SPDX-License-Identifier: GPL-2.0 */
/* Running the calibrator for a drive. */
#ifndef _CLOUD_CALIBRATE_H
#define _CLOUD_CALIBRATE_H

#include <linux/workqueue.h>

#include "media/calibrator.h"

struct cloud_drive;

enum cloud_calibration_status {
	CLOUD_CALIBRATION_IDLE,
	CLOUD_CALIBRATION_RUNNING,
	CLOUD_CALIBRATION_DONE,
	CLOUD_CALIBRATION_FAILED,
};

/* The first two are under the drive's lock. */
struct cloud_calibration {
	enum cloud_calibration_status	status;
	bool				owns_media;	/* a pts run, which keeps hosts out */
	struct work_struct		work;
	struct cloud_calibrator		calibrator;
};

void cloud_calibrate_work(struct work_struct *work);

/* These need the power lock, and take the others. */
int cloud_calibrate_start(struct cloud_drive *d, enum cloud_calibration_mode mode,
			  const char **why);
void cloud_calibrate_stop(struct cloud_drive *d);

#endif /* _CLOUD_CALIBRATE_H */
