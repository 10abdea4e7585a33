// SPDX-License-Identifier: GPL-2.0
/* Taking a device's fingerprint: who it says it is, and samples of what it holds. */
#include <linux/crc32.h>
#include <linux/major.h>
#include <linux/namei.h>
#include <linux/slab.h>

#include "device.h"
#include "model/binding.h"
#include "model/health.h"

#define DISK_ID_SIZE	PATH_MAX

/*
 * One of the whole disk's sysfs files, as a string; false if it is missing or empty.
 * dm, md and loop offer modules no other way to ask who they are.
 */
static bool read_attribute(struct block_device *bdev, const char *name, char *text)
{
	dev_t disk = disk_devt(bdev->bd_disk);
	struct file *file;
	loff_t at = 0;
	ssize_t size;

	snprintf(text, DISK_ID_SIZE, "/sys/dev/block/%u:%u/%s", MAJOR(disk), MINOR(disk), name);
	file = filp_open(text, O_RDONLY, 0);
	if (IS_ERR(file))
		return false;
	size = kernel_read(file, text, DISK_ID_SIZE - 1, &at);
	fput(file);
	if (size > 0 && text[size - 1] == '\n')
		size--;
	text[max_t(ssize_t, size, 0)] = '\0';
	return size > 0;
}

/* A loop device's file is known by its inode, which a rename does not change. */
static bool name_loop(struct block_device *bdev, char *text)
{
	struct kstat stat = {};
	struct path path;
	u64 offset = 0;

	if (read_attribute(bdev, "loop/offset", text) && kstrtou64(text, 10, &offset))
		offset = 0;
	if (!read_attribute(bdev, "loop/backing_file", text) || kern_path(text, 0, &path))
		return false;
	if (vfs_getattr(&path, &stat, STATX_TYPE | STATX_INO | STATX_BTIME, AT_STATX_SYNC_AS_STAT))
		stat.mode = 0;
	path_put(&path);

	/* An inode's number alone is given out again, and is known on other file systems. */
	if (!S_ISREG(stat.mode) || !(stat.result_mask & STATX_BTIME)) {
		snprintf(text + strlen(text), DISK_ID_SIZE - strlen(text), " at %llu", offset);
		return false;
	}
	snprintf(text, DISK_ID_SIZE, "inode %llu of %lld.%09ld at %llu", stat.ino,
		 stat.btime.tv_sec, stat.btime.tv_nsec, offset);
	return true;
}

/* Returns whether the name outlasts a reboot. */
static bool name_disk(struct block_device *bdev, char *text)
{
	static const char *const lasting[] = {
		"dm/uuid", "md/uuid", "wwid", "device/wwid", "serial", "device/serial",
	};
	int i;

	if (bdev->bd_disk->major == LOOP_MAJOR)
		return name_loop(bdev, text);
	for (i = 0; i < ARRAY_SIZE(lasting); i++)
		if (read_attribute(bdev, lasting[i], text))
			return true;
	if (!read_attribute(bdev, "dm/name", text))
		strscpy(text, bdev->bd_disk->disk_name, DISK_ID_SIZE);
	return false;
}

/* Set f->identity and f->lasting. This looks up paths, so it must run in the operator's task. */
int cloud_device_identify(struct cloud_device *dev, struct cloud_fingerprint *f)
{
	char *text __free(kfree) = kzalloc(DISK_ID_SIZE, GFP_KERNEL);
	size_t size;

	if (!text)
		return -ENOMEM;
	f->lasting = name_disk(dev->bdev, text);
	size = strlen(text);
	size += scnprintf(text + size, DISK_ID_SIZE - size, " from %llu",
			  (u64)get_start_sect(dev->bdev));
	sha256(text, size, f->identity);
	return 0;
}

struct sample_read {
	struct bio		bio;
	struct bio_vec		bvec;
	struct completion	done;
	void			*data;
};

static void sample_done(struct bio *bio)
{
	complete(&container_of(bio, struct sample_read, bio)->done);
}

static void start_sample(struct cloud_device *dev, struct sample_read *r, u64 unit)
{
	init_completion(&r->done);
	bio_init(&r->bio, dev->bdev, &r->bvec, 1, REQ_OP_READ);
	__bio_add_page(&r->bio, virt_to_page(r->data), CLOUD_UNIT, offset_in_page(r->data));
	r->bio.bi_iter.bi_sector = unit << (CLOUD_UNIT_SHIFT - SECTOR_SHIFT);
	r->bio.bi_end_io = sample_done;
	submit_bio(&r->bio);
}

static u32 checksum(const void *data)
{
	return memchr_inv(data, 0, CLOUD_UNIT) ? crc32_le(~0, data, CLOUD_UNIT) ?: 1 : 0;
}

/* Sample the first @capacity bytes. A failed read is no error: it sets a bit of f->unread. */
int cloud_device_sample(struct cloud_device *dev, u64 capacity, struct cloud_fingerprint *f)
{
	struct sample_read *r __free(kfree) = kcalloc(CLOUD_SAMPLES, sizeof(*r), GFP_KERNEL);
	int i, err = r ? 0 : -ENOMEM;

	for (i = 0; r && i < CLOUD_SAMPLES; i++) {
		r[i].data = kzalloc(CLOUD_UNIT, GFP_KERNEL);
		if (r[i].data)
			start_sample(dev, &r[i], cloud_sample_unit(capacity, i));
		else
			err = -ENOMEM;
	}
	f->unread = 0;
	for (i = 0; r && i < CLOUD_SAMPLES; i++) {
		if (!r[i].data)
			continue;
		wait_for_completion_io(&r[i].done);
		if (r[i].bio.bi_status)
			f->unread |= BIT(i);
		f->sample[i] = r[i].bio.bi_status ? 0 : checksum(r[i].data);
		bio_uninit(&r[i].bio);
		kfree(r[i].data);
	}
	return err;
}
