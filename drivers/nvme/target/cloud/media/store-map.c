// SPDX-License-Identifier: GPL-2.0
/*
 * The maps in the state file, as a tree of checksums. A page's "tag" says that it is all
 * clear or all set, and then the page is not stored; or else the tag is its checksum. A
 * directory is a page of the tags of leaves, and the record holds the directories' tags.
 * So the record's checksum covers every stored page, and a save has to write only the
 * leaves that have changed, their directories and the record.
 */
#include <linux/bitmap.h>
#include <linux/slab.h>

#include "model/health.h"
#include "store.h"

#define STORE_PAGE	CLOUD_LEAF_SIZE
#define DIR_TAGS	(STORE_PAGE / sizeof(__le32))

static_assert(DIR_TAGS == CLOUD_GROUP_LEAVES);

enum {
	TAG_EMPTY,
	TAG_FULL,
	TAG_FIRST_CRC,
};

/* One map of one copy */
struct area {
	struct cloud_store	*store;
	struct cloud_map	*map;
	struct cloud_leaf_set	*dirty;
	unsigned long		nr_leaves;
	unsigned long		nr_dirs;
	loff_t			start;
	__le32			*dir;	/* two pages to work in */
	void			*leaf;
};

static u64 nr_units(u64 capacity)
{
	return DIV_ROUND_UP_ULL(capacity, CLOUD_UNIT);
}

static unsigned long nr_leaves(u64 capacity)
{
	return DIV_ROUND_UP_ULL(nr_units(capacity), CLOUD_LEAF_BITS);
}

static unsigned long nr_dirs(u64 capacity)
{
	return DIV_ROUND_UP(nr_leaves(capacity), DIR_TAGS);
}

size_t cloud_store_nr_tags(u64 capacity)
{
	return CLOUD_MAPS * nr_dirs(capacity);
}

static loff_t area_size(u64 capacity)
{
	return (loff_t)(nr_dirs(capacity) + nr_leaves(capacity)) * STORE_PAGE;
}

/* What one copy's maps take of the file */
loff_t cloud_store_maps_size(u64 capacity)
{
	return CLOUD_MAPS * area_size(capacity);
}

int cloud_store_init_maps(struct cloud_store *store, u64 capacity)
{
	int kind;

	store->capacity = capacity;
	for (kind = 0; kind < CLOUD_MAPS; kind++)
		if (cloud_map_init(&store->map[kind], nr_units(capacity)) ||
		    cloud_leaf_set_init(&store->dirty[kind], store->map[kind].nr_leaves))
			return -ENOMEM;
	return 0;
}

/* In memory only. A failure may leave a map larger than it has to be. */
int cloud_store_grow_maps(struct cloud_store *store, u64 capacity)
{
	int kind;

	for (kind = 0; kind < CLOUD_MAPS; kind++)
		if (cloud_leaf_set_grow(&store->dirty[kind], nr_leaves(capacity)) ||
		    cloud_map_grow(&store->map[kind], nr_units(capacity)))
			return -ENOMEM;
	return 0;
}

void cloud_store_free_maps(struct cloud_store *store)
{
	int kind;

	for (kind = 0; kind < CLOUD_MAPS; kind++) {
		cloud_map_free(&store->map[kind]);
		cloud_leaf_set_free(&store->dirty[kind]);
	}
}

/* The leaves stay dirty until cloud_store_forget_changes(), so a failed save loses none. */
void cloud_store_collect_changes(struct cloud_store *store)
{
	int kind;

	for (kind = 0; kind < CLOUD_MAPS; kind++)
		cloud_map_take_changes(&store->map[kind], &store->dirty[kind]);
}

void cloud_store_forget_changes(struct cloud_store *store)
{
	int kind;

	for (kind = 0; kind < CLOUD_MAPS; kind++)
		cloud_leaf_set_clear(&store->dirty[kind]);
}

static struct area area_of(struct cloud_store *store, int copy, int kind, void *pages)
{
	struct area a = {
		.store	= store,
		.map	= &store->map[kind],
		.dirty	= &store->dirty[kind],
		.dir	= pages,
		.leaf	= pages + STORE_PAGE,
	};

	a.nr_leaves = nr_leaves(store->capacity);
	a.nr_dirs = nr_dirs(store->capacity);
	a.start = CLOUD_COPIES * CLOUD_COPY_SPAN +
		  (copy * CLOUD_MAPS + kind) * area_size(store->capacity);
	return a;
}

static loff_t dir_at(const struct area *a, unsigned long dir)
{
	return a->start + (loff_t)dir * STORE_PAGE;
}

static loff_t leaf_at(const struct area *a, unsigned long leaf)
{
	return dir_at(a, a->nr_dirs + leaf);
}

static unsigned long dir_end(const struct area *a, unsigned long dir)
{
	return min_t(unsigned long, (dir + 1) * DIR_TAGS, a->nr_leaves);
}

static u32 tag_of(const void *page)
{
	return max_t(u32, cloud_store_crc(page, STORE_PAGE), TAG_FIRST_CRC);
}

static int read_page(struct area *a, loff_t at, void *page, u32 tag)
{
	int err = cloud_file_pread(a->store->file, at, page, STORE_PAGE);

	return err ?: tag_of(page) == tag ? 0 : -EUCLEAN;
}

static int read_dir(struct area *a, unsigned long dir, __le32 tag)
{
	int i;

	if (le32_to_cpu(tag) >= TAG_FIRST_CRC)
		return read_page(a, dir_at(a, dir), a->dir, le32_to_cpu(tag));
	for (i = 0; i < DIR_TAGS; i++)
		a->dir[i] = tag;
	return 0;
}

static int load_dir(struct area *a, unsigned long dir, __le32 dir_tag)
{
	unsigned long i;
	int err;

	if (le32_to_cpu(dir_tag) == TAG_EMPTY)
		return 0;
	err = read_dir(a, dir, dir_tag);
	for (i = dir * DIR_TAGS; i < dir_end(a, dir) && !err; i++) {
		u32 tag = le32_to_cpu(a->dir[i % DIR_TAGS]);

		if (tag == TAG_FULL)
			err = cloud_map_import(a->map, i, NULL);
		else if (tag != TAG_EMPTY)
			err = read_page(a, leaf_at(a, i), a->leaf, tag) ?:
			      cloud_map_import(a->map, i, a->leaf);
	}
	return err;
}

int cloud_store_load_maps(struct cloud_store *store, int copy, const __le32 *tags)
{
	void *pages __free(kfree) = kmalloc(2 * STORE_PAGE, GFP_KERNEL);
	int kind, err = pages ? 0 : -ENOMEM;
	unsigned long dir;

	for (kind = 0; kind < CLOUD_MAPS && !err; kind++) {
		struct area a = area_of(store, copy, kind, pages);

		for (dir = 0; dir < a.nr_dirs && !err; dir++) {
			err = load_dir(&a, dir, *tags++);
			cond_resched();
		}
	}
	return err;
}

static int save_leaf(struct area *a, unsigned long index, __le32 *tag)
{
	u32 weight = cloud_map_export(a->map, index, a->leaf);

	if (!weight || weight == CLOUD_LEAF_BITS) {
		*tag = cpu_to_le32(weight ? TAG_FULL : TAG_EMPTY);
		return 0;
	}
	*tag = cpu_to_le32(tag_of(a->leaf));
	return cloud_file_pwrite(a->store->file, leaf_at(a, index), a->leaf, STORE_PAGE);
}

static int save_dir(struct area *a, unsigned long dir, __le32 *tag, bool whole)
{
	unsigned long i, first = dir * DIR_TAGS, end = dir_end(a, dir);
	int err;

	/* Only the file has the clean leaves' tags. If they cannot be read, write every leaf. */
	if (whole || read_dir(a, dir, *tag)) {
		memset(a->dir, 0, STORE_PAGE);
		whole = true;
	}
	for (i = first; i < end; i++) {
		if (!whole && !test_bit(i, a->dirty->leaves))
			continue;
		err = save_leaf(a, i, &a->dir[i - first]);
		if (err)
			return err;
	}

	if (le32_to_cpu(a->dir[0]) < TAG_FIRST_CRC &&
	    !memcmp(a->dir, a->dir + 1, (end - first - 1) * sizeof(*a->dir))) {
		*tag = a->dir[0];
		return 0;
	}
	*tag = cpu_to_le32(tag_of(a->dir));
	return cloud_file_pwrite(a->store->file, dir_at(a, dir), a->dir, STORE_PAGE);
}

/* Write the dirty leaves, or with @whole all of them, and update @tags. */
int cloud_store_save_maps(struct cloud_store *store, int copy, __le32 *tags, bool whole)
{
	void *pages __free(kfree) = kmalloc(2 * STORE_PAGE, GFP_KERNEL);
	int kind, err = pages ? 0 : -ENOMEM;
	unsigned long dir;

	for (kind = 0; kind < CLOUD_MAPS && !err; kind++) {
		struct area a = area_of(store, copy, kind, pages);

		for (dir = 0; !err; dir++) {
			if (!whole)
				dir = find_next_bit(a.dirty->groups, a.nr_dirs, dir);
			if (dir >= a.nr_dirs)
				break;
			err = save_dir(&a, dir, &tags[dir], whole);
			cond_resched();
		}
		tags += a.nr_dirs;
	}
	return err;
}
