// SPDX-License-Identifier: GPL-2.0
/*
 * A two-level bitmap: an array of pointers to "leaves" of 4 KiB, and each leaf's count of
 * set bits, its weight. A leaf that is all clear is NULL, and all that are all set share
 * full_leaf. So only mixed leaves take memory.
 *
 * Readers take no lock. They follow a pointer under RCU, and see each bit as it was before
 * or after a concurrent change; a range of bits is no snapshot. A writer holds the leaf's
 * spinlock, and edits a mixed leaf in place. When a leaf becomes mixed, it fills a new one
 * before it publishes the pointer. When it becomes uniform, the old one is freed after a
 * grace period. A writer that finds nothing to change takes no lock either.
 *
 * Each change also enters its leaf in ->changed, from which a save learns what to write.
 * The I/O path uses the maps directly, which is why they alone in model/ have locks.
 */
#include <linux/bitmap.h>
#include <linux/math64.h>
#include <linux/random.h>
#include <linux/rcupdate.h>
#include <linux/sched.h>
#include <linux/slab.h>

#include "map.h"

#define LEAF_LONGS	(CLOUD_LEAF_SIZE / sizeof(long))
#define GROUP_LONGS	BITS_TO_LONGS(CLOUD_GROUP_LEAVES)

static unsigned long full_leaf[LEAF_LONGS] __ro_after_init = {
	[0 ... LEAF_LONGS - 1] = ULONG_MAX
};

/* The part of a range that lies in one leaf */
struct span {
	unsigned long	index;
	unsigned int	from;
	unsigned int	end;
};

static struct span span_at(u64 from, u64 end)
{
	u64 base = round_down(from, (u64)CLOUD_LEAF_BITS);

	return (struct span){
		.index	= from >> CLOUD_LEAF_SHIFT,
		.from	= from - base,
		.end	= min_t(u64, end - base, CLOUD_LEAF_BITS),
	};
}

static u64 next_leaf(u64 bit)
{
	return (bit | (CLOUD_LEAF_BITS - 1)) + 1;
}

static spinlock_t *lock_of(struct cloud_map *map, unsigned long index)
{
	return &map->stripe[index % CLOUD_MAP_LOCKS].lock;
}

int cloud_leaf_set_init(struct cloud_leaf_set *set, unsigned long nr_leaves)
{
	unsigned long nr = DIV_ROUND_UP(nr_leaves, CLOUD_GROUP_LEAVES);

	set->leaves = kvcalloc(nr * GROUP_LONGS + BITS_TO_LONGS(nr), sizeof(long), GFP_KERNEL);
	if (!set->leaves)
		return -ENOMEM;
	set->groups = set->leaves + nr * GROUP_LONGS;
	set->nr_groups = nr;
	return 0;
}

/* Make room for @nr_leaves, and keep the members. Nobody else may use the set meanwhile. */
int cloud_leaf_set_grow(struct cloud_leaf_set *set, unsigned long nr_leaves)
{
	struct cloud_leaf_set larger;

	if (nr_leaves <= set->nr_groups * CLOUD_GROUP_LEAVES)
		return 0;
	if (cloud_leaf_set_init(&larger, nr_leaves))
		return -ENOMEM;
	bitmap_copy(larger.leaves, set->leaves, set->nr_groups * CLOUD_GROUP_LEAVES);
	bitmap_copy(larger.groups, set->groups, set->nr_groups);
	kvfree(set->leaves);
	*set = larger;
	return 0;
}

void cloud_leaf_set_free(struct cloud_leaf_set *set)
{
	kvfree(set->leaves);
	memset(set, 0, sizeof(*set));
}

void cloud_leaf_set_clear(struct cloud_leaf_set *set)
{
	unsigned long group;

	for_each_set_bit(group, set->groups, set->nr_groups)
		bitmap_zero(set->leaves + group * GROUP_LONGS, CLOUD_GROUP_LEAVES);
	bitmap_zero(set->groups, set->nr_groups);
}

/* The caller holds the leaf's lock, so a save that sees this mark exports the changed leaf. */
static void note_change(struct cloud_map *map, unsigned long index)
{
	/* test_and_set_bit() is a barrier: whoever finds the group's bit finds the leaf's. */
	if (!test_bit(index, map->changed.leaves) && !test_and_set_bit(index, map->changed.leaves))
		set_bit(index / CLOUD_GROUP_LEAVES, map->changed.groups);
}

/* Move the leaves that have changed to @into. Writers may go on meanwhile. */
void cloud_map_take_changes(struct cloud_map *map, struct cloud_leaf_set *into)
{
	unsigned long group, word;

	for_each_set_bit(group, map->changed.groups, map->changed.nr_groups) {
		clear_bit(group, map->changed.groups);
		__set_bit(group, into->groups);
		/* xchg() is ordered after that: a leaf that it misses sets the bit again. */
		for (word = group * GROUP_LONGS; word < (group + 1) * GROUP_LONGS; word++)
			into->leaves[word] |= xchg(&map->changed.leaves[word], 0);
	}
}

int cloud_map_init(struct cloud_map *map, u64 nr_bits)
{
	unsigned long nr = DIV_ROUND_UP_ULL(nr_bits, CLOUD_LEAF_BITS);
	int i;

	for (i = 0; i < CLOUD_MAP_LOCKS; i++)
		spin_lock_init(&map->stripe[i].lock);
	map->leaf = kvcalloc(nr, sizeof(*map->leaf), GFP_KERNEL);
	map->weight = kvcalloc(nr, sizeof(*map->weight), GFP_KERNEL);
	if (!map->leaf || !map->weight || cloud_leaf_set_init(&map->changed, nr)) {
		cloud_map_free(map);
		return -ENOMEM;
	}
	map->nr_leaves = nr;
	return 0;
}

/* Add clear bits, up to @nr_bits. Nobody else may use the map meanwhile. */
int cloud_map_grow(struct cloud_map *map, u64 nr_bits)
{
	unsigned long nr = DIV_ROUND_UP_ULL(nr_bits, CLOUD_LEAF_BITS);
	unsigned long __rcu **leaf;
	u16 *weight;
	int err = -ENOMEM;

	if (nr <= map->nr_leaves)
		return 0;
	leaf = kvcalloc(nr, sizeof(*leaf), GFP_KERNEL);
	weight = kvcalloc(nr, sizeof(*weight), GFP_KERNEL);
	if (leaf && weight)
		err = cloud_leaf_set_grow(&map->changed, nr);
	if (!err) {
		memcpy(leaf, map->leaf, map->nr_leaves * sizeof(*leaf));
		memcpy(weight, map->weight, map->nr_leaves * sizeof(*weight));
		swap(map->leaf, leaf);
		swap(map->weight, weight);
		map->nr_leaves = nr;
	}
	kvfree(leaf);
	kvfree(weight);
	return err;
}

/* No reader may be left. The map may also be zeroed, or have been freed before. */
void cloud_map_free(struct cloud_map *map)
{
	unsigned long i, *leaf;

	for (i = 0; i < map->nr_leaves; i++) {
		leaf = rcu_dereference_protected(map->leaf[i], true);
		if (leaf && leaf != full_leaf)
			kfree(leaf);
	}
	kvfree(map->leaf);
	kvfree(map->weight);
	cloud_leaf_set_free(&map->changed);
	memset(map, 0, sizeof(*map));
}

static unsigned int leaf_next(const unsigned long *leaf, unsigned int from, unsigned int end,
			      bool value)
{
	if (!leaf || leaf == full_leaf)
		return value == !!leaf ? from : end;
	return value ? find_next_bit(leaf, end, from) : find_next_zero_bit(leaf, end, from);
}

static unsigned int leaf_weight(const unsigned long *leaf, unsigned int from, unsigned int end)
{
	unsigned int word = from / BITS_PER_LONG, base = word * BITS_PER_LONG;

	if (!leaf)
		return 0;
	return bitmap_weight(leaf + word, end - base) - bitmap_weight(leaf + word, from - base);
}

/* Return the first bit in [@from, @end) that has @value, or else @end. Any context. */
u64 cloud_map_next(const struct cloud_map *map, u64 from, u64 end, bool value)
{
	guard(rcu)();
	for (; from < end; from = next_leaf(from)) {
		struct span s = span_at(from, end);
		unsigned int bit;

		bit = leaf_next(rcu_dereference(map->leaf[s.index]), s.from, s.end, value);
		if (bit < s.end)
			return from + bit - s.from;
	}
	return end;
}

static unsigned int span_weight(const struct cloud_map *map, struct span s)
{
	if (s.end - s.from == CLOUD_LEAF_BITS)
		return READ_ONCE(map->weight[s.index]);
	guard(rcu)();
	return leaf_weight(rcu_dereference(map->leaf[s.index]), s.from, s.end);
}

/* Count the set bits in [@from, @end). Any context. */
u64 cloud_map_weight(const struct cloud_map *map, u64 from, u64 end)
{
	u64 weight = 0;

	for (; from < end; from = next_leaf(from))
		weight += span_weight(map, span_at(from, end));
	return weight;
}

/*
 * Under the leaf's lock. Returns how many bits changed, or -ENOMEM if the leaf becomes mixed
 * and *@spare has no memory for it. *@unused gets a leaf for the caller to free through RCU.
 */
static int assign_span(struct cloud_map *map, struct span s, bool value,
		       unsigned long **spare, unsigned long **unused)
{
	unsigned int size = s.end - s.from, weight, changed;
	unsigned long *leaf;

	leaf = rcu_dereference_protected(map->leaf[s.index], true);
	changed = value ? size - span_weight(map, s) : span_weight(map, s);
	if (!changed)
		return 0;
	weight = value ? map->weight[s.index] + changed : map->weight[s.index] - changed;

	if (!weight || weight == CLOUD_LEAF_BITS) {
		*unused = leaf == full_leaf ? NULL : leaf;
		leaf = value ? full_leaf : NULL;
	} else {
		if (!leaf || leaf == full_leaf) {
			if (!*spare)
				return -ENOMEM;
			leaf = memset(*spare, leaf ? 0xff : 0, CLOUD_LEAF_SIZE);
			*spare = NULL;
		}
		if (value)
			bitmap_set(leaf, s.from, size);
		else
			bitmap_clear(leaf, s.from, size);
	}
	rcu_assign_pointer(map->leaf[s.index], leaf);
	WRITE_ONCE(map->weight[s.index], weight);
	note_change(map, s.index);
	return changed;
}

/*
 * The fast path of most writes and trims: assign the bits of @mask in the word that holds
 * @bit. Returns how many changed, or -EAGAIN if a leaf would have to be allocated or freed.
 */
static int assign_word(struct cloud_map *map, u64 bit, unsigned long mask, bool value)
{
	unsigned long index = bit >> CLOUD_LEAF_SHIFT, invert = value ? ULONG_MAX : 0, *leaf, flip;
	unsigned int word = BIT_WORD((unsigned int)bit % CLOUD_LEAF_BITS);
	int changed = -EAGAIN, weight;

	scoped_guard(rcu) {
		leaf = rcu_dereference(map->leaf[index]);
		if (!(((leaf ? READ_ONCE(leaf[word]) : 0) ^ invert) & mask))
			return 0;
	}

	spin_lock(lock_of(map, index));
	leaf = rcu_dereference_protected(map->leaf[index], true);
	if (leaf && leaf != full_leaf) {
		flip = (leaf[word] ^ invert) & mask;
		weight = map->weight[index] + (value ? 1 : -1) * (int)hweight_long(flip);
		if (weight && weight < CLOUD_LEAF_BITS) {
			changed = hweight_long(flip);
			WRITE_ONCE(leaf[word], leaf[word] ^ flip);
			WRITE_ONCE(map->weight[index], weight);
			note_change(map, index);
		}
	}
	spin_unlock(lock_of(map, index));
	return changed;
}

static noinline u64 assign_spans(struct cloud_map *map, u64 from, u64 end, bool value, gfp_t gfp)
{
	unsigned long *spare = NULL;
	u64 total = 0;

	while ((from = cloud_map_next(map, from, end, !value)) < end) {
		struct span s = span_at(from, end);
		unsigned long *unused = NULL;
		int changed;

		spin_lock(lock_of(map, s.index));
		changed = assign_span(map, s, value, &spare, &unused);
		spin_unlock(lock_of(map, s.index));
		if (changed < 0) {
			spare = kmalloc(CLOUD_LEAF_SIZE, gfp);
			if (spare)
				continue;
		} else {
			total += changed;
		}
		if (unused)
			kfree_rcu_mightsleep(unused);
		from = next_leaf(from);
		cond_resched();
	}
	kfree(spare);
	return total;
}

/**
 * cloud_map_assign() - set or clear a range of bits
 * @map: others may read and change it meanwhile
 * @from: the first bit
 * @end: the bit after the last
 * @value: what the bits become
 * @gfp: for new leaves. One that cannot be allocated stays as it was, without an error,
 *	so pass __GFP_NOFAIL where that matters.
 *
 * Context: may sleep.
 *
 * Return: how many bits changed.
 */
u64 cloud_map_assign(struct cloud_map *map, u64 from, u64 end, bool value, gfp_t gfp)
{
	int changed = -EAGAIN;

	if (from < end && (from ^ (end - 1)) < BITS_PER_LONG)
		changed = assign_word(map, from, BITMAP_FIRST_WORD_MASK(from) &
						 BITMAP_LAST_WORD_MASK(end), value);
	return changed < 0 ? assign_spans(map, from, end, value, gfp) : changed;
}

/*
 * Draw @nr of the set bits below @end, in random order, one from each of @nr
 * equal shares of them. False if there are none, or too many were cleared meanwhile.
 */
bool cloud_map_sample(const struct cloud_map *map, u64 end, u64 *bits, u32 nr)
{
	u64 total = cloud_map_weight(map, 0, end), from = 0, before = 0;
	u32 i;

	if (!total)
		return false;
	for (i = 0; i < nr; i++) {
		u64 rank = mul_u64_u64_div_u64((u64)i << 32 | get_random_u32(), total,
					       (u64)nr << 32);
		const unsigned long *leaf;
		struct span s;
		u32 weight;

		for (;; from = next_leaf(from), before += weight) {
			if (from >= end)
				return false;
			s = span_at(from, end);
			weight = span_weight(map, s);
			if (rank < before + weight)
				break;
		}
		guard(rcu)();
		leaf = rcu_dereference(map->leaf[s.index]) ?: full_leaf;
		bits[i] = from + min_t(u64, find_nth_bit(leaf, s.end, rank - before), s.end - 1);
		weight = get_random_u32_below(i + 1);
		swap(bits[i], bits[weight]);
	}
	return true;
}

/*
 * Returns a leaf's weight. Unless it is empty or full, @bytes gets its bits,
 * lowest first.
 */
u32 cloud_map_export(struct cloud_map *map, unsigned long index, void *bytes)
{
	u32 weight;

	spin_lock(lock_of(map, index));
	weight = map->weight[index];
	if (weight && weight < CLOUD_LEAF_BITS) {
		bitmap_to_arr32(bytes, rcu_dereference_protected(map->leaf[index], true),
				CLOUD_LEAF_BITS);
		cpu_to_le32_array(bytes, CLOUD_LEAF_SIZE / sizeof(u32));
	}
	spin_unlock(lock_of(map, index));
	return weight;
}

/* Fill an empty leaf of a map that is not in use yet; NULL sets every bit. */
int cloud_map_import(struct cloud_map *map, unsigned long index, const void *bytes)
{
	unsigned long *leaf = full_leaf;
	unsigned int bit;

	map->weight[index] = CLOUD_LEAF_BITS;
	if (bytes) {
		leaf = kzalloc(CLOUD_LEAF_SIZE, GFP_KERNEL);
		if (!leaf)
			return -ENOMEM;
		for (bit = 0; bit < CLOUD_LEAF_BITS; bit += 8)
			bitmap_set_value8(leaf, ((const u8 *)bytes)[bit / 8], bit);
		map->weight[index] = bitmap_weight(leaf, CLOUD_LEAF_BITS);
	}
	RCU_INIT_POINTER(map->leaf[index], leaf);
	return 0;
}

/* @to is of the same size, and empty. Neither map is in use yet. */
int cloud_map_copy(struct cloud_map *to, const struct cloud_map *from)
{
	unsigned long i, *leaf;

	for (i = 0; i < from->nr_leaves; i++) {
		leaf = rcu_dereference_protected(from->leaf[i], true);
		if (leaf && leaf != full_leaf) {
			leaf = kmemdup(leaf, CLOUD_LEAF_SIZE, GFP_KERNEL);
			if (!leaf)
				return -ENOMEM;
		}
		RCU_INIT_POINTER(to->leaf[i], leaf);
		to->weight[i] = from->weight[i];
	}
	return 0;
}
