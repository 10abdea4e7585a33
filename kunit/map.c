// SPDX-License-Identifier: GPL-2.0
/* The two-level bitmap, against a plain one. */
#include <linux/bitmap.h>
#include <linux/prandom.h>

#include "common.h"
#include "model/map.h"

#define BITS	(3 * CLOUD_LEAF_BITS + 100)

static void release(void *map)
{
	cloud_map_free(map);
}

static struct cloud_map *new_map(struct kunit *test)
{
	struct cloud_map *map = test_zalloc(test, sizeof(*map));

	KUNIT_ASSERT_EQ(test, cloud_map_init(map, BITS), 0);
	KUNIT_ASSERT_EQ(test, kunit_add_action_or_reset(test, release, map), 0);
	return map;
}

static void random_changes_match_a_plain_bitmap(struct kunit *test)
{
	unsigned long *plain = test_zalloc(test, bitmap_size(BITS));
	struct cloud_map *map = new_map(test);
	struct rnd_state rng;
	int i;

	prandom_seed_state(&rng, 1);
	for (i = 0; i < 2000; i++) {
		u32 from = prandom_u32_state(&rng) % BITS;
		u32 before = bitmap_weight(plain, BITS), after;
		u32 size = min_t(u32, prandom_u32_state(&rng) % (i % 8 ? 70 : BITS), BITS - from);
		bool value = prandom_u32_state(&rng) & 1;

		KUNIT_ASSERT_EQ(test, cloud_map_next(map, from, BITS, true),
				find_next_bit(plain, BITS, from));
		KUNIT_ASSERT_EQ(test, cloud_map_next(map, from, BITS, false),
				find_next_zero_bit(plain, BITS, from));
		if (value)
			bitmap_set(plain, from, size);
		else
			bitmap_clear(plain, from, size);
		after = bitmap_weight(plain, BITS);
		KUNIT_ASSERT_EQ(test, cloud_map_assign(map, from, from + size, value, GFP_KERNEL),
				abs_diff(before, after));
		KUNIT_ASSERT_EQ(test, cloud_map_weight(map, from, BITS),
				after - bitmap_weight(plain, from));
	}
}

static void uniform_leaves_take_no_memory(struct kunit *test)
{
	struct cloud_map *map = new_map(test);

	cloud_map_assign(map, 1, 2 * CLOUD_LEAF_BITS, true, GFP_KERNEL);
	KUNIT_EXPECT_PTR_NE(test, rcu_access_pointer(map->leaf[0]),
			    rcu_access_pointer(map->leaf[1]));
	cloud_map_assign(map, 0, 1, true, GFP_KERNEL);
	KUNIT_EXPECT_PTR_EQ(test, rcu_access_pointer(map->leaf[0]),
			    rcu_access_pointer(map->leaf[1]));
	cloud_map_assign(map, 0, 9, false, GFP_KERNEL);
	cloud_map_assign(map, 9, CLOUD_LEAF_BITS, false, GFP_KERNEL);
	KUNIT_EXPECT_NULL(test, rcu_access_pointer(map->leaf[0]));
}

/* Not the map, a lock or the record of changes: another CPU's cache keeps them all. */
static void a_rewrite_writes_to_nothing(struct kunit *test)
{
	struct cloud_map *map = new_map(test), *before = test_zalloc(test, sizeof(*map));
	spinlock_t *lock = &map->stripe[0].lock;
	u64 changed;

	cloud_map_assign(map, 10, 200, true, GFP_KERNEL);
	KUNIT_EXPECT_TRUE(test, test_bit(0, map->changed.leaves));
	cloud_leaf_set_clear(&map->changed);

	/* Taking the lock again would hang. */
	spin_lock(lock);
	memcpy(before, map, sizeof(*map));
	changed = cloud_map_assign(map, 12, 20, true, GFP_NOWAIT) +
		  cloud_map_assign(map, 10, 200, true, GFP_NOWAIT) +
		  !!memcmp(before, map, sizeof(*map));
	spin_unlock(lock);
	KUNIT_EXPECT_EQ(test, changed, 0);
	KUNIT_EXPECT_EQ(test, map->changed.leaves[0] | map->changed.groups[0], 0);
}

static void changes_are_taken_once_by_leaf_and_by_group(struct kunit *test)
{
	const unsigned long last = 2 * CLOUD_GROUP_LEAVES, nr = last + 1;
	struct cloud_map *map = test_zalloc(test, sizeof(*map));
	struct cloud_leaf_set taken;

	KUNIT_ASSERT_EQ(test, cloud_map_init(map, (u64)nr * CLOUD_LEAF_BITS), 0);
	KUNIT_ASSERT_EQ(test, kunit_add_action_or_reset(test, release, map), 0);
	KUNIT_ASSERT_EQ(test, cloud_leaf_set_init(&taken, nr), 0);

	cloud_map_assign(map, 0, 1, true, GFP_KERNEL);
	cloud_map_take_changes(map, &taken);
	cloud_map_assign(map, last * CLOUD_LEAF_BITS, last * CLOUD_LEAF_BITS + 1, true, GFP_KERNEL);
	cloud_map_take_changes(map, &taken);
	KUNIT_EXPECT_EQ(test, taken.groups[0], BIT(0) | BIT(2));
	KUNIT_EXPECT_EQ(test, bitmap_weight(taken.leaves, nr), 2);
	KUNIT_EXPECT_TRUE(test, test_bit(0, taken.leaves) && test_bit(last, taken.leaves));

	cloud_leaf_set_clear(&taken);
	cloud_map_assign(map, 1, 2, true, GFP_KERNEL);
	cloud_map_take_changes(map, &taken);
	KUNIT_EXPECT_EQ(test, taken.groups[0], BIT(0));
	KUNIT_EXPECT_EQ(test, bitmap_weight(taken.leaves, nr), 1);
	cloud_leaf_set_free(&taken);
}

static void a_leaf_is_stored_lowest_bit_first(struct kunit *test)
{
	struct cloud_map *map = new_map(test), *copy = new_map(test);
	u8 *bytes = test_zalloc(test, CLOUD_LEAF_SIZE);

	cloud_map_assign(map, 9, 12, true, GFP_KERNEL);
	KUNIT_EXPECT_EQ(test, cloud_map_export(map, 0, bytes), 3);
	KUNIT_EXPECT_EQ(test, bytes[1], 0x0e);
	KUNIT_ASSERT_EQ(test, cloud_map_import(copy, 1, bytes), 0);
	KUNIT_EXPECT_EQ(test, cloud_map_next(copy, 0, BITS, true), CLOUD_LEAF_BITS + 9);
	KUNIT_EXPECT_EQ(test, cloud_map_weight(copy, 0, BITS), 3);
}

static void samples_are_of_set_bits_only(struct kunit *test)
{
	struct cloud_map *map = new_map(test);
	u64 bits[64];
	int i, low = 0;

	KUNIT_EXPECT_FALSE(test, cloud_map_sample(map, BITS, bits, ARRAY_SIZE(bits)));
	cloud_map_assign(map, 100, 164, true, GFP_KERNEL);
	cloud_map_assign(map, 70000, 70064, true, GFP_KERNEL);
	KUNIT_ASSERT_TRUE(test, cloud_map_sample(map, BITS, bits, ARRAY_SIZE(bits)));
	for (i = 0; i < ARRAY_SIZE(bits); i++) {
		KUNIT_EXPECT_EQ(test, cloud_map_weight(map, bits[i], bits[i] + 1), 1);
		low += bits[i] < 164;
	}
	KUNIT_EXPECT_EQ(test, low, 32);
}

static struct kunit_case cases[] = {
	KUNIT_CASE(random_changes_match_a_plain_bitmap),
	KUNIT_CASE(uniform_leaves_take_no_memory),
	KUNIT_CASE(a_rewrite_writes_to_nothing),
	KUNIT_CASE(changes_are_taken_once_by_leaf_and_by_group),
	KUNIT_CASE(a_leaf_is_stored_lowest_bit_first),
	KUNIT_CASE(samples_are_of_set_bits_only),
	{}
};

static struct kunit_suite suite = { .name = "cloud-map", .test_cases = cases };
kunit_test_suite(suite);
