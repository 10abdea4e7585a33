// SPDX-License-Identifier: GPL-2.0
/* Allocation and attachment of namespaces. */
#include "common.h"

#define NS_SHARE	(TEST_CAPACITY / CLOUD_NAMESPACES)

static u16 create(struct cloud_state *s, u64 size, u32 *nsid)
{
	return cloud_ns_create(s, size, 9, false, nsid);
}

static struct cloud_state *drive_without_namespaces(struct kunit *test)
{
	struct cloud_state *s = test_drive(test);

	test_delete_namespace(s, 1);
	return s;
}

static void the_factory_namespace_maps_one_to_one(struct kunit *test)
{
	struct cloud_state *s = test_drive(test);
	u64 size = U64_MAX;

	KUNIT_EXPECT_EQ(test, cloud_layout_map(cloud_ns_layout(s, 1), 512, &size), 512);
	KUNIT_EXPECT_EQ(test, size, TEST_CAPACITY - 512);
	KUNIT_EXPECT_EQ(test, cloud_unallocated(s), 0);
}

static void fragmented_space_is_all_usable(struct kunit *test)
{
	struct cloud_state *s = drive_without_namespaces(test);
	u32 i, nsid;

	for (i = 1; i <= CLOUD_NAMESPACES; i++) {
		KUNIT_ASSERT_EQ(test, create(s, NS_SHARE, &nsid), 0);
		KUNIT_ASSERT_EQ(test, nsid, i);
	}
	KUNIT_EXPECT_EQ(test, create(s, 512, &nsid), 0x116);
	for (i = 2; i <= CLOUD_NAMESPACES; i += 2)
		test_delete_namespace(s, i);

	KUNIT_EXPECT_EQ(test, create(s, TEST_CAPACITY / 2 + 512, &nsid), 0x115);
	KUNIT_ASSERT_EQ(test, create(s, TEST_CAPACITY / 2, &nsid), 0);
	KUNIT_ASSERT_EQ(test, nsid, 2);
	for (i = 0; i < CLOUD_NAMESPACES / 2; i++) {
		u64 size = U64_MAX;

		KUNIT_EXPECT_EQ(test,
				cloud_layout_map(cloud_ns_layout(s, 2), i * NS_SHARE + 512, &size),
				(2 * i + 1) * NS_SHARE + 512);
		KUNIT_EXPECT_EQ(test, size, NS_SHARE - 512);
	}
}

static void an_odd_size_is_kept_and_takes_whole_units(struct kunit *test)
{
	struct cloud_state *s = drive_without_namespaces(test);
	u32 nsid;

	KUNIT_ASSERT_EQ(test, create(s, 9 * 512, &nsid), 0);
	KUNIT_EXPECT_EQ(test, cloud_ns_blocks(s, nsid), 9);
	KUNIT_EXPECT_EQ(test, cloud_unallocated(s), TEST_CAPACITY - 8192);
	KUNIT_ASSERT_EQ(test, create(s, 512, &nsid), 0);
	KUNIT_EXPECT_EQ(test, cloud_ns_layout(s, nsid)->extent[0].start, 8192);
}

static void a_private_namespace_has_one_host(struct kunit *test)
{
	struct cloud_state *s = drive_without_namespaces(test);
	u32 nsid;

	KUNIT_ASSERT_EQ(test, create(s, NS_SHARE, &nsid), 0);
	KUNIT_EXPECT_EQ(test, cloud_ns_attach(s, nsid, "a", false), 0x11a);
	KUNIT_EXPECT_EQ(test, cloud_ns_attach(s, nsid, "a", true), 0);
	KUNIT_EXPECT_EQ(test, cloud_ns_attach(s, nsid, "a", true), 0x118);
	KUNIT_EXPECT_EQ(test, cloud_ns_attach(s, nsid, "b", true), 0x119);
	KUNIT_EXPECT_EQ(test, cloud_ns_attached(s, "a"), 1);
	KUNIT_EXPECT_EQ(test, cloud_ns_attached(s, "b"), 0);
}

static struct kunit_case cases[] = {
	KUNIT_CASE(the_factory_namespace_maps_one_to_one),
	KUNIT_CASE(fragmented_space_is_all_usable),
	KUNIT_CASE(an_odd_size_is_kept_and_takes_whole_units),
	KUNIT_CASE(a_private_namespace_has_one_host),
	{}
};

static struct kunit_suite suite = { .name = "cloud-nstable", .test_cases = cases };
kunit_test_suite(suite);
