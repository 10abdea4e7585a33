/* SPDX-License-Identifier: GPL-2.0 */
/* A bit for each unit of the device, cheap where long runs are alike. map.c explains how. */
#ifndef _CLOUD_MAP_H
#define _CLOUD_MAP_H

#include <linux/sizes.h>
#include <linux/spinlock.h>

#define CLOUD_LEAF_SIZE		SZ_4K
#define CLOUD_LEAF_SHIFT	15
#define CLOUD_LEAF_BITS		BIT(CLOUD_LEAF_SHIFT)
#define CLOUD_GROUP_LEAVES	1024
#define CLOUD_MAP_LOCKS		16

/* A bit for each leaf, and one for each group of leaves so that empty groups can be skipped */
struct cloud_leaf_set {
	unsigned long	*leaves;
	unsigned long	*groups;
	unsigned long	nr_groups;
};

/*
 * Readers take no lock: leaves are freed through RCU. A writer locks one leaf,
 * and only when it has a bit to change.
 */
struct cloud_map {
	unsigned long		nr_leaves;
	/* NULL when all clear; one shared leaf when all set */
	unsigned long __rcu	**leaf;
	u16			*weight;	/* of each leaf: how many bits are set */
	/* The leaves that have changed since cloud_map_take_changes() */
	struct cloud_leaf_set	changed;
	/* Leaf i has the lock of stripe i % CLOUD_MAP_LOCKS. */
	struct {
		spinlock_t	lock;	/* guards the leaf's pointer, bits and weight */
	} ____cacheline_aligned_in_smp stripe[CLOUD_MAP_LOCKS];
};

int cloud_leaf_set_init(struct cloud_leaf_set *set, unsigned long nr_leaves);
int cloud_leaf_set_grow(struct cloud_leaf_set *set, unsigned long nr_leaves);
void cloud_leaf_set_free(struct cloud_leaf_set *set);
void cloud_leaf_set_clear(struct cloud_leaf_set *set);

int cloud_map_init(struct cloud_map *map, u64 nr_bits);
int cloud_map_grow(struct cloud_map *map, u64 nr_bits);
void cloud_map_free(struct cloud_map *map);

u64 cloud_map_next(const struct cloud_map *map, u64 from, u64 end, bool value);
u64 cloud_map_weight(const struct cloud_map *map, u64 from, u64 end);
u64 cloud_map_assign(struct cloud_map *map, u64 from, u64 end, bool value, gfp_t gfp);
bool cloud_map_sample(const struct cloud_map *map, u64 end, u64 *bits, u32 nr);

void cloud_map_take_changes(struct cloud_map *map, struct cloud_leaf_set *into);
u32 cloud_map_export(struct cloud_map *map, unsigned long index, void *bytes);
int cloud_map_import(struct cloud_map *map, unsigned long index, const void *bytes);
int cloud_map_copy(struct cloud_map *to, const struct cloud_map *from);

static inline bool cloud_map_leaf_full(const struct cloud_map *map, u64 bit)
{
	return READ_ONCE(map->weight[bit >> CLOUD_LEAF_SHIFT]) == CLOUD_LEAF_BITS;
}

#endif /* _CLOUD_MAP_H */
