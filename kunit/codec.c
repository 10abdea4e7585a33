// SPDX-License-Identifier: GPL-2.0
/* The state as bytes. */
#include "common.h"
#include "drive/codec.h"

static u8 *encode(struct kunit *test, const struct cloud_state *s, size_t *size)
{
	u8 *bytes = test_zalloc(test, cloud_state_encode(s, NULL) + 1);

	*size = cloud_state_encode(s, bytes);
	return bytes;
}

static struct cloud_state *used_drive(struct kunit *test)
{
	struct cloud_state *s = test_drive(test);

	cloud_count(s, media_errors, 7);
	cloud_feature_set(&s->features, CLOUD_F_POWER, 3, true);
	cloud_faults_mark(&s->faults, (struct cloud_fault){ 5, 9, 1, 20 });
	cloud_ns_attach(s, 1, "nqn.host", false);
	cloud_panic_arm(s, &(struct cloud_injection){ CLOUD_PANIC_HARDWARE }, 1);
	KUNIT_ASSERT_EQ(test, cloud_telemetry_capture(s, CLOUD_CAPTURE_HOST, 0), 0);
	return s;
}

static void a_state_comes_back_whole(struct kunit *test)
{
	struct cloud_state *s = used_drive(test), *back = test_empty_state(test);
	size_t size, again;
	u8 *bytes = encode(test, s, &size);

	KUNIT_ASSERT_EQ(test, cloud_state_decode(back, CLOUD_FORMAT, bytes, size), 0);
	KUNIT_EXPECT_MEMEQ(test, &back->health, &s->health, sizeof(s->health));
	KUNIT_EXPECT_EQ(test, back->features.value[CLOUD_SAVED][CLOUD_F_POWER], 3);
	KUNIT_EXPECT_EQ(test, back->faults.range[0].delay_ms, 20);
	KUNIT_EXPECT_EQ(test, cloud_ns_attached(back, "nqn.host"), 0);
	KUNIT_EXPECT_EQ(test, cloud_ns_attached(back, "nqn.other"), 1);
	KUNIT_EXPECT_EQ(test, back->panic.type, CLOUD_PANIC_HARDWARE);
	KUNIT_EXPECT_MEMEQ(test, encode(test, back, &again), bytes, size);
}

static void a_wrong_size_is_refused(struct kunit *test)
{
	struct cloud_state *back = test_empty_state(test);
	size_t size, cut;
	u8 *bytes = encode(test, used_drive(test), &size);

	for (cut = 0; cut < size; cut += 97)
		KUNIT_ASSERT_EQ(test, cloud_state_decode(back, CLOUD_FORMAT, bytes, cut), -EUCLEAN);
	KUNIT_EXPECT_EQ(test, cloud_state_decode(back, CLOUD_FORMAT, bytes, size - 1), -EUCLEAN);
	KUNIT_EXPECT_EQ(test, cloud_state_decode(back, CLOUD_FORMAT, bytes, size + 1), -EUCLEAN);
}

static void namespaces_that_overlap_or_stick_out_are_refused(struct kunit *test)
{
	struct cloud_state *s = test_drive(test), *back = test_empty_state(test);
	static const u64 starts[] = { SZ_1M - SZ_4K, TEST_CAPACITY - SZ_4K, SZ_2M + SZ_512 };
	size_t size;
	u32 i, nsid;

	test_delete_namespace(s, 1);
	KUNIT_ASSERT_EQ(test, cloud_ns_create(s, SZ_1M, 9, false, &nsid), 0);
	KUNIT_ASSERT_EQ(test, cloud_ns_create(s, SZ_1M, 9, false, &nsid), 0);
	for (i = 0; i < ARRAY_SIZE(starts); i++) {
		u8 *bytes;

		cloud_ns_layout(s, 2)->extent[0].start = starts[i];
		bytes = encode(test, s, &size);
		KUNIT_EXPECT_EQ(test, cloud_state_decode(back, CLOUD_FORMAT, bytes, size), -EUCLEAN);
	}
}

static struct kunit_case cases[] = {
	KUNIT_CASE(a_state_comes_back_whole),
	KUNIT_CASE(a_wrong_size_is_refused),
	KUNIT_CASE(namespaces_that_overlap_or_stick_out_are_refused),
	{}
};

static struct kunit_suite suite = { .name = "cloud-codec", .test_cases = cases };
kunit_test_suite(suite);
