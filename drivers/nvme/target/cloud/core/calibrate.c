// SPDX-License-Identifier: GPL-2.0
/* Running the calibrator for a drive, and keeping its result. */
#include "drive.h"

void cloud_calibrate_work(struct work_struct *work)
{
	struct cloud_drive *d = container_of(work, struct cloud_drive, calibration.work);
	struct cloud_calibrator *c = &d->calibration.calibrator;
	int err = cloud_calibrator_run(c);

	guard(cloud_change)(d);
	if (!err) {
		struct cloud_state *s = cloud_begin(d);

		s->perf.latency_ns = max(cloud_hist_mean(&c->report.reads), 1ULL);
		s->perf.calibrated = true;
		err = cloud_commit(d, CLOUD_DURABLE);
	}

	if (err == -ECANCELED && d->calibration.owns_media && !list_empty(&d->ctrls.list)) {
		cloud_warn(d, "calibration failed: a host has connected");
		d->calibration.status = CLOUD_CALIBRATION_FAILED;
	} else if (err == -ECANCELED) {
		d->calibration.status = CLOUD_CALIBRATION_IDLE;
	} else if (err) {
		cloud_warn(d, "calibration failed: error %d", err);
		d->calibration.status = CLOUD_CALIBRATION_FAILED;
	} else {
		d->calibration.status = CLOUD_CALIBRATION_DONE;
	}
	d->calibration.owns_media = false;
	cloud_publish_gates(d);
	cloud_job_wake(d);
}

static const char *busy(const struct cloud_drive *d)
{
	const struct cloud_state *s = d->state;

	if (!list_empty(&d->ctrls.list))
		return "pts needs a drive with no host connected";
	if (cloud_sanitize_blocks(s) || s->table.formatting || s->table.formatting_free)
		return "a Sanitize or a Format has not ended";
	if (cloud_write_protected(d))
		return "the drive takes no writes";
	return NULL;
}

/*
 * The namespaces are wiped first, and nothing is scrubbed during the test. So
 * they read as zeros however it ends, and never as what it wrote.
 */
static int take_media(struct cloud_drive *d, const char **why)
{
	u64 all;
	int err;

	guard(mutex)(&d->namespaces.lock);
	scoped_guard(cloud_change, d) {
		*why = busy(d);
		if (*why)
			return -EBUSY;
		d->calibration.owns_media = true;
		cloud_publish_gates(d);
		all = d->state->table.allocated;
		cloud_namespaces_freeze(d, all, NVME_SC_NS_NOT_READY);
	}

	guard(mutex)(&d->scrub.lock);
	guard(cloud_change)(d);
	cloud_ns_wipe(cloud_begin(d), all);
	cloud_selftest_abort(d->state, all, CLOUD_SELFTEST_FORMAT);
	d->state->sanitize.pristine = false;
	err = cloud_commit(d, CLOUD_DURABLE);
	if (err) {
		*why = "cannot write the state file";
		d->calibration.owns_media = false;
	}
	cloud_namespaces_wipe(d);
	cloud_namespaces_thaw(d, all);
	return err;
}

int cloud_calibrate_start(struct cloud_drive *d, enum cloud_calibration_mode mode,
			  const char **why)
{
	struct cloud_calibrator *c = &d->calibration.calibrator;
	int err;

	lockdep_assert_held(&d->power.lock);
	scoped_guard(cloud, d) {
		if (d->calibration.status == CLOUD_CALIBRATION_RUNNING) {
			*why = "a calibration is running";
			return -EBUSY;
		}
	}
	WRITE_ONCE(c->stop, false);
	err = mode == CLOUD_PTS ? take_media(d, why) : 0;
	if (err)
		return err;

	c->device = &d->device;
	c->used = &d->store.map[CLOUD_USED];
	c->capacity = d->state->capacity;
	c->round_ms = d->settings.round_ms;
	scoped_guard(mutex, &c->lock) {
		memset(&c->report, 0, sizeof(c->report));
		c->report.mode = mode;
		c->report.phase = mode == CLOUD_PTS ? CLOUD_PURGE : CLOUD_MEASURE;
	}
	guard(cloud)(d);
	d->calibration.status = CLOUD_CALIBRATION_RUNNING;
	queue_work(cloud_calibrate_wq, &d->calibration.work);
	return 0;
}

void cloud_calibrate_stop(struct cloud_drive *d)
{
	lockdep_assert_held(&d->power.lock);
	WRITE_ONCE(d->calibration.calibrator.stop, true);
	/* A run that still waits for its turn ends here, at once. */
	if (cancel_work_sync(&d->calibration.work))
		cloud_calibrate_work(&d->calibration.work);
}
