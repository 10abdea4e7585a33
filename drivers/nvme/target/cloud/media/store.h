/* SPDX-License-Identifier: GPL-2.0 */
/* The state file: Documentation/state-format.md. */
#ifndef _CLOUD_STORE_H
#define _CLOUD_STORE_H

#include <linux/list.h>

#include "drive/map.h"

struct cloud_state;

/* Both have a bit for each unit of the device. */
enum cloud_map_kind {
	CLOUD_USED,	/* counts towards NUSE */
	CLOUD_STALE,	/* reads as zeros, though the device is not zeroed yet */
	CLOUD_MAPS,
};

#define CLOUD_COPIES	2

/* The caller serialises. The maps may change during a save. */
struct cloud_store {
	struct cloud_map	map[CLOUD_MAPS];
	struct file		*file;
	struct list_head	entry;		/* among the open stores */
	u64			generation;
	loff_t			size;		/* after the last save */
	/* A save was written but not synced, so the disk may or may not have it. */
	bool			unsure;
	/* The page cache gave us a copy, which the disk need not hold whole. */
	bool			just_loaded;
	/* The leaves that the present save, or one that failed, has to write */
	struct cloud_leaf_set	dirty[CLOUD_MAPS];
	/* What each copy's record holds; NULL when the copy cannot be trusted */
	void			*record[CLOUD_COPIES];
};

int cloud_store_open(struct cloud_store *store, const char *path, const char **why);
void cloud_store_close(struct cloud_store *store);
bool cloud_store_is_new(const struct cloud_store *store);
int cloud_store_init_maps(struct cloud_store *store, u64 capacity);
int cloud_store_load(struct cloud_store *store, struct cloud_state *s, const char **why);
int cloud_store_save(struct cloud_store *store, const struct cloud_state *s);

/* Between store.c and store-map.c */
#define CLOUD_COPY_SPAN		SZ_1M

int cloud_store_read(struct cloud_store *store, loff_t at, void *bytes, size_t size);
int cloud_store_write(struct cloud_store *store, loff_t at, const void *bytes, size_t size);
u32 cloud_store_crc(const void *bytes, size_t size);
size_t cloud_store_nr_tags(u64 capacity);
void cloud_store_free_maps(struct cloud_store *store);
void cloud_store_collect_changes(struct cloud_store *store);
void cloud_store_forget_changes(struct cloud_store *store);
int cloud_store_load_maps(struct cloud_store *store, int copy, const __le32 *tags);
int cloud_store_save_maps(struct cloud_store *store, int copy, __le32 *tags, bool whole);

#endif /* _CLOUD_STORE_H */
