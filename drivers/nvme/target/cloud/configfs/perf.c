// SPDX-License-Identifier: GPL-2.0
/* A drive's perf/ folder: calibration, and the attributes of feature 1Ch (TP4077). */
#include <linux/file.h>
#include <linux/fs.h>
#include <linux/hex.h>
#include <linux/module.h>
#include <linux/slab.h>

#include "configfs.h"

#define ATTRIBUTES_SIZE		(TP4077_VENDOR_ATTRS * sizeof(struct tp4077_vendor))

static const char *const actions[] = { "stop", [CLOUD_QUICK] = "quick", [CLOUD_PTS] = "pts" };

static int calibrate_show(struct cloud_drive *d, const struct cloud_file *file, char *page)
{
	static const char *const names[] = {
		[CLOUD_CALIBRATION_IDLE] = "idle", [CLOUD_CALIBRATION_RUNNING] = "running",
		[CLOUD_CALIBRATION_DONE] = "done", [CLOUD_CALIBRATION_FAILED] = "failed",
	};

	return cloud_emit(page, 0, "%s\n", names[d->calibration.status]);
}

/* Stop the calibration, and count it as done so that the next power-on does not start it. */
static int stop_for_good(struct cloud_edit *e)
{
	struct cloud_drive *d = e->drive;

	cloud_calibrate_stop(d);
	guard(cloud_change)(d);
	cloud_begin(d)->perf.calibrated = true;
	return cloud_commit(d, CLOUD_FORCED);
}

static int calibrate_store(struct cloud_edit *e)
{
	int err, action = cloud_parse_name(e, e->text, actions, ARRAY_SIZE(actions));
	const char *why;

	if (action <= 0)
		return action ?: stop_for_good(e);
	if (action == CLOUD_PTS && !e->drive->power.may_destroy)
		return cloud_reject(e, -EPERM,
				    "pts erases the drive; write its name to perf/destroy_data first");
	err = cloud_calibrate_start(e->drive, action, &why);
	if (err)
		return cloud_reject(e, err, "%s", why);
	if (action == CLOUD_PTS)
		e->drive->power.may_destroy = false;
	return 0;
}

static int destroy_data_store(struct cloud_edit *e)
{
	if (strcmp(e->text, e->drive->name))
		return cloud_reject(e, -EINVAL, "expected the drive's name");
	e->drive->power.may_destroy = true;
	return 0;
}

static int latency_show(struct cloud_drive *d, const struct cloud_file *file, char *page)
{
	return cloud_emit(page, 0, "%llu\n", d->state->perf.latency_ns);
}

static int bucket_show(struct cloud_drive *d, const struct cloud_file *file, char *page)
{
	const struct cloud_presets *p = &d->power.presets;
	u8 code = cloud_perf_bucket(d->state);

	if (p->bucket_given)
		code = p->overridden ? p->override :
				       cloud_latency_bucket(d->state->perf.latency_ns);
	return cloud_emit(page, 0, "0x%02x\n", code);
}

static int bucket_store(struct cloud_edit *e)
{
	bool overridden = strcmp(e->text, "auto");
	struct cloud_drive *d = e->drive;
	u64 code = 0;

	if (overridden && cloud_parse_number(e, e->text, 0, TP4077_BUCKETS, &code))
		return cloud_reject(e, -EINVAL, "expected auto, or a code from 0 to %#x",
				    TP4077_BUCKETS);
	guard(cloud_change)(d);
	if (!d->on) {
		d->power.presets.bucket_given = true;
		d->power.presets.overridden = overridden;
		d->power.presets.override = code;
		return 0;
	}
	cloud_begin(d)->perf.overridden = overridden;
	d->state->perf.override = code;
	return cloud_edit_commit(e);
}

static int max_saveable_store(struct cloud_edit *e)
{
	struct cloud_drive *d = e->drive;
	u64 nr;

	if (cloud_parse_number(e, e->text, 0, TP4077_VENDOR_ATTRS, &nr))
		return -EINVAL;
	guard(cloud_change)(d);
	if (d->on && nr < cloud_perf_nr_saved(d->state))
		return cloud_reject(e, -EINVAL, "%u attributes are saved",
				    cloud_perf_nr_saved(d->state));
	d->settings.max_saveable = nr;
	return 0;
}

static int report_show(struct cloud_drive *d, const struct cloud_file *file, char *page)
{
	static const char *const phases[] = {
		[CLOUD_PURGE] = "purge", [CLOUD_PRECONDITION] = "precondition",
		[CLOUD_MEASURE] = "measure", [CLOUD_END] = "end",
	};
	const struct cloud_report *r = &d->calibration.calibrator.report;
	const struct cloud_histogram *h = &r->reads;

	guard(mutex)(&d->calibration.calibrator.lock);
	if (!r->mode)
		return 0;
	return cloud_emit(page, 0,
			  "mode %s\nphase %s\nrounds %u\nsteady %d\nsamples %llu\nmean_ns %llu\np50_ns %llu\np90_ns %llu\np99_ns %llu\np999_ns %llu\nmax_ns %llu\n",
			  actions[r->mode], phases[r->phase], r->rounds, r->steady, h->count,
			  cloud_hist_mean(h), cloud_hist_percentile(h, 500),
			  cloud_hist_percentile(h, 900), cloud_hist_percentile(h, 990),
			  cloud_hist_percentile(h, 999), h->max_ns);
}

static int rounds_show(struct cloud_drive *d, const struct cloud_file *file, char *page)
{
	const struct cloud_report *r = &d->calibration.calibrator.report;
	int i, at = 0;

	guard(mutex)(&d->calibration.calibrator.lock);
	for (i = 0; r->mode && i < r->rounds; i++)
		at = cloud_emit(page, at, "%d %llu %llu\n", i + 1, r->read_ns[i], r->tracked_ns[i]);
	return at;
}

static int histogram_show(struct cloud_drive *d, const struct cloud_file *file, char *page)
{
	const struct cloud_report *r = &d->calibration.calibrator.report;
	const u32 step = BIT(CLOUD_HIST_SHIFT);
	int bin, i, at = 0;

	guard(mutex)(&d->calibration.calibrator.lock);
	for (bin = 0; r->mode && bin < CLOUD_HIST_BINS; bin += step) {
		u64 count = 0;

		for (i = 0; i < step; i++)
			count += r->reads.bin[bin + i];
		if (count)
			at = cloud_emit(page, at, "%llu %llu %llu\n", cloud_hist_bin_start(bin),
					cloud_hist_bin_start(bin + step), count);
	}
	return at;
}

static int attribute_show(struct cloud_drive *d, const struct cloud_file *file, char *page)
{
	const struct tp4077_vendor *attr;
	int i, at = 0;

	for (i = 0; i < TP4077_VENDOR_ATTRS; i++) {
		attr = cloud_perf_attr(d->state, TP4077_INDEX_VENDOR + i, CLOUD_CURRENT);
		if (attr)
			at = cloud_emit(page, at, "%#x %pUb %u %s\n", TP4077_INDEX_VENDOR + i,
					attr->id, le16_to_cpu(attr->length),
					d->state->blobs.saved[i] ? "saved" : "preset");
	}
	return at;
}

static int attribute_from_file(struct cloud_edit *e, const char *path, struct tp4077_vendor *attr)
{
	struct file *file = filp_open(path, O_RDONLY | O_NOCTTY | O_NONBLOCK, 0);
	loff_t at = 0;
	bool whole;

	if (IS_ERR(file))
		return cloud_reject(e, PTR_ERR(file), "cannot open the attribute's file");
	whole = S_ISREG(file_inode(file)->i_mode) &&
		i_size_read(file_inode(file)) == sizeof(*attr) &&
		file->f_op->read_iter && !file->f_op->read &&
		kernel_read(file, attr, sizeof(*attr), &at) == sizeof(*attr);
	fput(file);
	if (!whole || le16_to_cpu(attr->length) > sizeof(attr->data))
		return cloud_reject(e, -EINVAL, "the file is not an attribute of 4096 bytes");
	return 0;
}

static int attribute_from_text(struct cloud_edit *e, struct tp4077_vendor *attr)
{
	const char *id = cloud_next_word(e), *hex = cloud_next_word(e);
	size_t digits = strlen(hex);

	if (strlen(id) != UUID_STRING_LEN || uuid_parse(id, (uuid_t *)attr->id) ||
	    digits % 2 || digits / 2 > sizeof(attr->data) || hex2bin(attr->data, hex, digits / 2) ||
	    *cloud_next_word(e))
		return cloud_reject(e, -EINVAL,
				    "expected INDEX UUID [HEXDATA], INDEX @FILE or INDEX none");
	attr->length = cpu_to_le16(digits / 2);
	return 0;
}

static int attribute_store(struct cloud_edit *e)
{
	struct tp4077_vendor *given __free(kfree) = kzalloc(sizeof(*given), GFP_KERNEL);
	struct tp4077_vendor *attr = NULL;
	u64 index;
	int err;

	if (!given)
		return -ENOMEM;
	if (cloud_parse_number(e, cloud_next_word(e), TP4077_INDEX_VENDOR, U8_MAX, &index))
		return cloud_reject(e, -EINVAL, "expected an index from 0xc1 to 0xff");
	e->text = skip_spaces(e->text);
	if (strcmp(e->text, "none")) {
		err = e->text[0] == '@' ? attribute_from_file(e, e->text + 1, given) :
					  attribute_from_text(e, given);
		err = err ?: cloud_perf_copy_attr(given, &attr);
		if (err)
			return err;
	}
	guard(cloud_change)(e->drive);
	cloud_begin(e->drive)->blobs.preset[index - TP4077_INDEX_VENDOR] = attr;
	return cloud_edit_commit(e);
}

static ssize_t perf_attributes_read(struct config_item *item, void *bytes, size_t size)
{
	struct cloud_drive *d = cloud_drive_of(item);
	struct tp4077_vendor *attr = bytes;
	int i;

	if (!bytes)
		return ATTRIBUTES_SIZE;
	memset(bytes, 0, ATTRIBUTES_SIZE);
	guard(cloud)(d);
	for (i = 0; i < TP4077_VENDOR_ATTRS; i++)
		cloud_perf_get(d->state, TP4077_INDEX_VENDOR + i, CLOUD_CURRENT, 0, &attr[i]);
	return ATTRIBUTES_SIZE;
}

CLOUD_FILE(calibrate, calibrate_show, calibrate_store, .flags = CLOUD_WHILE_ON);
CLOUD_SETTING(auto_calibrate, auto_calibrate, .max = 1);
CLOUD_FILE(destroy_data, NULL, destroy_data_store);
CLOUD_SETTING(round_ms, round_ms, .min = 10, .max = 600 * MSEC_PER_SEC);
CLOUD_FILE(latency_ns, latency_show, NULL);
CLOUD_FILE(bucket, bucket_show, bucket_store);
CLOUD_FILE(max_saveable, cloud_setting_show, max_saveable_store,
	   .index = offsetof(struct cloud_settings, max_saveable));
CLOUD_FILE(report, report_show, NULL);
CLOUD_FILE(rounds, rounds_show, NULL);
CLOUD_FILE(histogram, histogram_show, NULL);
CLOUD_FILE(attribute, attribute_show, attribute_store, .flags = CLOUD_WHILE_ON);
CONFIGFS_BIN_ATTR_RO(perf_, attributes, NULL, ATTRIBUTES_SIZE);

static struct configfs_attribute *files[] = {
	&file_calibrate.attr, &file_auto_calibrate.attr, &file_destroy_data.attr,
	&file_round_ms.attr, &file_latency_ns.attr, &file_bucket.attr, &file_max_saveable.attr,
	&file_report.attr, &file_rounds.attr, &file_histogram.attr, &file_attribute.attr, NULL,
};

static struct configfs_bin_attribute *binary_files[] = { &perf_attr_attributes, NULL };

const struct config_item_type cloud_perf_type = {
	.ct_owner	= THIS_MODULE,
	.ct_attrs	= files,
	.ct_bin_attrs	= binary_files,
};
