// SPDX-License-Identifier: GPL-2.0
/*
 * The two copies of the state. A save brings one up to date and syncs it before
 * it touches the other, so a crash at any moment leaves one that is whole.
 */
#include <linux/crc32.h>
#include <linux/fadvise.h>
#include <linux/file.h>
#include <linux/fs.h>
#include <linux/slab.h>

#include "drive/codec.h"
#include "drive/state.h"
#include "store.h"

#define MAGIC		"NVMETCST"
#define FORMAT_VERSION	1
#define BLOCK		SZ_4K

/* Every version keeps the first four members and the place of the last. */
struct record {
	char	magic[8];
	__le32	version;
	__le32	size;		/* of the whole record */
	__le64	generation;
	__le64	capacity;
	u8	rsvd32[24];
	__le32	body_crc;
	__le32	header_crc;
};

WIRE_SIZE(record, 64);

static DEFINE_MUTEX(stores_lock);
static LIST_HEAD(stores);

/* The body follows the header: the maps' tags, then the state. */
static __le32 *tags(const struct record *r)
{
	return (__le32 *)(r + 1);
}

u32 cloud_store_crc(const void *bytes, size_t size)
{
	return ~crc32_le(~0, bytes, size);
}

/* A file that ends too soon is -EUCLEAN. */
int cloud_store_read(struct cloud_store *store, loff_t at, void *bytes, size_t size)
{
	while (size) {
		ssize_t n = kernel_read(store->file, bytes, size, &at);

		if (n <= 0)
			return n ?: -EUCLEAN;
		bytes += n;
		size -= n;
	}
	return 0;
}

int cloud_store_write(struct cloud_store *store, loff_t at, const void *bytes, size_t size)
{
	while (size) {
		ssize_t n = kernel_write(store->file, bytes, size, &at);

		if (n <= 0)
			return n ?: -EIO;
		bytes += n;
		size -= n;
	}
	return 0;
}

static loff_t file_size(const struct cloud_store *store)
{
	return i_size_read(file_inode(store->file));
}

static bool claim(struct cloud_store *store)
{
	struct cloud_store *other;

	guard(mutex)(&stores_lock);
	list_for_each_entry(other, &stores, entry)
		if (file_inode(other->file) == file_inode(store->file))
			return false;
	list_add(&store->entry, &stores);
	return true;
}

int cloud_store_open(struct cloud_store *store, const char *path, const char **why)
{
	struct file *file;
	int err = -EINVAL;

	file = filp_open(path, O_RDWR | O_CREAT | O_LARGEFILE | O_NOCTTY | O_NONBLOCK, 0600);
	if (IS_ERR(file) && file != ERR_PTR(-EISDIR)) {
		*why = "cannot open state_path";
		return PTR_ERR(file);
	}
	if (IS_ERR(file) || !S_ISREG(file_inode(file)->i_mode)) {
		*why = "state_path is not a regular file";
	} else {
		store->file = file;
		if (claim(store))
			return 0;
		*why = "another drive uses the state file";
		err = -EBUSY;
	}
	if (!IS_ERR(file))
		fput(file);
	store->file = NULL;
	return err;
}

static void distrust(struct cloud_store *store, int copy)
{
	kvfree(store->record[copy]);
	store->record[copy] = NULL;
}

void cloud_store_close(struct cloud_store *store)
{
	scoped_guard(mutex, &stores_lock)
		list_del(&store->entry);
	/* Not deferred: the operator may unmount the file system next. */
	__fput_sync(store->file);
	distrust(store, 0);
	distrust(store, 1);
	cloud_store_free_maps(store);
	memset(store, 0, sizeof(*store));
}

bool cloud_store_is_new(const struct cloud_store *store)
{
	return !store->generation && !file_size(store);
}

static size_t state_offset(u64 capacity)
{
	return sizeof(struct record) + cloud_store_nr_tags(capacity) * sizeof(__le32);
}

static u32 header_crc(const struct record *r)
{
	return cloud_store_crc(r, offsetof(struct record, header_crc));
}

static u32 body_crc(const struct record *r)
{
	return cloud_store_crc(tags(r), le32_to_cpu(r->size) - sizeof(*r));
}

static int read_header(struct cloud_store *store, int copy, struct record *h)
{
	u64 capacity;
	int err;

	err = cloud_store_read(store, copy * CLOUD_COPY_SPAN, h, sizeof(*h));
	if (err)
		return err;
	if (memcmp(h->magic, MAGIC, sizeof(h->magic)) ||
	    le32_to_cpu(h->header_crc) != header_crc(h))
		return -EUCLEAN;
	if (le32_to_cpu(h->version) != FORMAT_VERSION)
		return -EPROTO;

	capacity = le64_to_cpu(h->capacity);
	if (capacity > CLOUD_MAX_CAPACITY || le32_to_cpu(h->size) > CLOUD_COPY_SPAN ||
	    le32_to_cpu(h->size) < state_offset(capacity) ||
	    !h->generation || le64_to_cpu(h->generation) > S64_MAX)
		return -EUCLEAN;
	return 0;
}

static int load_copy(struct cloud_store *store, int copy, const struct record *h,
		     struct cloud_state *s)
{
	size_t size = le32_to_cpu(h->size), at = state_offset(le64_to_cpu(h->capacity));
	struct record *r __free(kvfree) = kvmalloc(size, GFP_KERNEL);
	int err;

	if (!r)
		return -ENOMEM;
	*r = *h;
	err = cloud_store_read(store, copy * CLOUD_COPY_SPAN + sizeof(*r), tags(r),
			       size - sizeof(*r));
	if (err)
		return err;
	if (le32_to_cpu(r->body_crc) != body_crc(r))
		return -EUCLEAN;
	err = cloud_state_decode(s, (void *)r + at, size - at);
	if (err)
		return err;

	err = s->capacity == le64_to_cpu(r->capacity) ?
		cloud_store_init_maps(store, s->capacity) : -EUCLEAN;
	if (!err)
		err = cloud_store_load_maps(store, copy, tags(r));
	if (err) {
		cloud_store_free_maps(store);
		cloud_state_release(s, NULL);
		return err;
	}
	store->record[copy] = no_free_ptr(r);
	store->just_loaded = true;
	return 0;
}

/*
 * Load the newest whole copy into @s, which owns no blobs. Only damage is a
 * reason to take the older one: a read error might pass.
 */
int cloud_store_load(struct cloud_store *store, struct cloud_state *s, const char **why)
{
	u64 generation[CLOUD_COPIES] = {};
	struct record h[CLOUD_COPIES];
	int i, copy, err;

	/* After a failed sync, the cache may have a copy whole that the disk has not. */
	vfs_fadvise(store->file, 0, 0, POSIX_FADV_DONTNEED);

	*why = "cannot read the state file";
	for (copy = 0; copy < CLOUD_COPIES; copy++) {
		err = read_header(store, copy, &h[copy]);
		if (err == -EPROTO) {
			*why = "the state file has a format version that is not known here";
			return -EUCLEAN;
		}
		if (!err)
			generation[copy] = le64_to_cpu(h[copy].generation);
		else if (err != -EUCLEAN)
			return err;
	}
	store->generation = max(generation[0], generation[1]);
	store->size = file_size(store);

	for (i = 0; i < CLOUD_COPIES; i++) {
		copy = i ^ (generation[1] > generation[0]);
		err = generation[copy] ? load_copy(store, copy, &h[copy], s) : -EUCLEAN;
		if (err != -EUCLEAN)
			return err;
	}
	*why = "neither copy in the state file is whole, or it is not a state file";
	return -EUCLEAN;
}

/* Write the blocks of @new that differ from @old. */
static int write_record(struct cloud_store *store, int copy, const struct record *new,
			const struct record *old)
{
	size_t at, size = le32_to_cpu(new->size), old_size = old ? le32_to_cpu(old->size) : 0;
	int err = 0;

	for (at = 0; at < size && !err; at += BLOCK) {
		size_t n = min_t(size_t, size - at, BLOCK);

		if (at + n > old_size || memcmp((void *)new + at, (void *)old + at, n))
			err = cloud_store_write(store, copy * CLOUD_COPY_SPAN + at,
						(void *)new + at, n);
	}
	return err;
}

static int save_copy(struct cloud_store *store, int copy, const struct cloud_state *s)
{
	size_t at = state_offset(s->capacity), size = at + cloud_state_encode(s, NULL);
	struct record *old __free(kvfree) = store->record[copy];
	struct record *r __free(kvfree) = kvzalloc(size, GFP_KERNEL);
	int err;

	store->record[copy] = NULL;
	if (!r)
		return -ENOMEM;
	if (WARN_ON_ONCE(size > CLOUD_COPY_SPAN))
		return -EFBIG;

	if (old)
		memcpy(tags(r), tags(old), at - sizeof(*r));
	err = cloud_store_save_maps(store, copy, tags(r), !old);
	if (err)
		return err;

	cloud_state_encode(s, (void *)r + at);
	memcpy(r->magic, MAGIC, sizeof(r->magic));
	r->version = cpu_to_le32(FORMAT_VERSION);
	r->size = cpu_to_le32(size);
	r->generation = cpu_to_le64(store->generation);
	r->capacity = cpu_to_le64(s->capacity);
	r->body_crc = cpu_to_le32(body_crc(r));
	r->header_crc = cpu_to_le32(header_crc(r));

	err = write_record(store, copy, r, old);
	if (err)
		return err;
	err = vfs_fsync(store->file, !!old);
	if (err)
		store->unsure = true;
	else
		store->record[copy] = no_free_ptr(r);
	return err;
}

/* Success means that the state is durable, in at least one copy. */
int cloud_store_save(struct cloud_store *store, const struct cloud_state *s)
{
	bool new = cloud_store_is_new(store);
	int first, err;

	/* Somebody has cut the file short. */
	if (file_size(store) < store->size) {
		distrust(store, 0);
		distrust(store, 1);
	}
	first = store->record[0] && !store->record[1];

	store->generation++;
	cloud_store_collect_changes(store);
	err = save_copy(store, first, s);
	if (!err) {
		if (store->just_loaded)
			distrust(store, !first);
		save_copy(store, !first, s);
		store->just_loaded = false;
		store->unsure = false;
		cloud_store_forget_changes(store);
	} else if (new) {
		/* The next power-on would take the remains for a damaged drive. */
		vfs_truncate(&store->file->f_path, 0);
	}
	store->size = file_size(store);
	return err;
}
