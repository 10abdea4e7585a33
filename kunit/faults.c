// SPDX-License-Identifier: GPL-2.0
/* The table of media faults. */
#include "common.h"

static int mark(struct cloud_faults *f, u64 slba, u64 end, u32 delay_ms)
{
	return cloud_faults_mark(f, (struct cloud_fault){ slba, end, 1, delay_ms });
}

static void a_rewrite_heals_only_what_it_covers(struct kunit *test)
{
	struct cloud_faults *f = test_zalloc(test, sizeof(*f));
	struct cloud_fault_hit hit;

	KUNIT_ASSERT_EQ(test, mark(f, 10, 20, 0), 0);
	cloud_faults_heal(f, 2, 0, 100);
	cloud_faults_heal(f, 1, 13, 15);
	KUNIT_EXPECT_FALSE(test, cloud_faults_find(f, 1, 13, 15, &hit));
	KUNIT_EXPECT_TRUE(test, cloud_faults_find(f, 1, 12, 13, &hit));
	KUNIT_EXPECT_TRUE(test, cloud_faults_find(f, 1, 13, 100, &hit));
	KUNIT_EXPECT_EQ(test, hit.lba, 15);
}

static void a_mark_replaces_what_it_covers(struct kunit *test)
{
	struct cloud_faults *f = test_zalloc(test, sizeof(*f));
	struct cloud_fault_hit hit;

	mark(f, 10, 20, 0);
	mark(f, 0, 15, 30);
	KUNIT_EXPECT_TRUE(test, cloud_faults_find(f, 1, 0, 15, &hit));
	KUNIT_EXPECT_FALSE(test, hit.unreadable);
	KUNIT_EXPECT_EQ(test, hit.delay_ms, 30);
}

static void a_full_table_still_joins_and_heals(struct kunit *test)
{
	struct cloud_faults *f = test_zalloc(test, sizeof(*f));
	struct cloud_fault_hit hit;
	u64 i;

	for (i = 0; i < CLOUD_FAULTS_MARKED; i++)
		KUNIT_ASSERT_EQ(test, mark(f, 10 * i, 10 * i + 5, 0), 0);
	KUNIT_EXPECT_EQ(test, mark(f, 9000, 9001, 0), -ENOSPC);
	KUNIT_EXPECT_EQ(test, mark(f, 5, 6, 0), 0);

	for (i = 0; i < 2 * CLOUD_FAULTS_MARKED; i++) {
		u64 lba = 10 * (i % CLOUD_FAULTS_MARKED) + (i < CLOUD_FAULTS_MARKED ? 1 : 3);

		cloud_faults_heal(f, 1, lba, lba + 1);
		KUNIT_ASSERT_FALSE(test, cloud_faults_find(f, 1, lba, lba + 1, &hit));
	}
	KUNIT_EXPECT_EQ(test, f->nr, CLOUD_FAULTS);
	KUNIT_EXPECT_EQ(test, mark(f, 2, 3, 0), 0);
	KUNIT_EXPECT_LE(test, f->nr, CLOUD_FAULTS);
}

static struct kunit_case cases[] = {
	KUNIT_CASE(a_rewrite_heals_only_what_it_covers),
	KUNIT_CASE(a_mark_replaces_what_it_covers),
	KUNIT_CASE(a_full_table_still_joins_and_heals),
	{}
};

static struct kunit_suite suite = { .name = "cloud-faults", .test_cases = cases };
kunit_test_suite(suite);
