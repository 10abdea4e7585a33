// SPDX-License-Identifier: GPL-2.0
/* The state as bytes. */
#include <linux/unaligned.h>

#include "common.h"
#include "model/codec.h"

static u8 *encode(struct kunit *test, const struct cloud_state *s, size_t *size)
{
	u8 *bytes = test_zalloc(test, cloud_state_encode(s, NULL) + SZ_64);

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
	KUNIT_EXPECT_EQ(test, back->faults->page[0]->crc, s->faults->page[0]->crc);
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
		KUNIT_EXPECT_EQ(test, cloud_state_decode(back, CLOUD_FORMAT, bytes, size),
				-EUCLEAN);
	}
}

/* As Documentation/state-format.md has it. Returns the section's size. */
static size_t put_section(u8 *at, const char *tag, u16 version, u16 flags, u32 size)
{
	memcpy(at, tag, 4);
	put_unaligned_le16(version, at + 4);
	put_unaligned_le16(flags, at + 6);
	put_unaligned_le32(size, at + 8);
	memset(at + 12, 0x5a, size);
	return 12 + size;
}

static void a_missing_section_takes_its_defaults(struct kunit *test)
{
	struct cloud_state *back = test_empty_state(test);
	size_t size, first;
	u8 *bytes = encode(test, used_drive(test), &size);

	first = 12 + get_unaligned_le32(bytes + 8);
	KUNIT_EXPECT_EQ(test, cloud_state_decode(back, CLOUD_FORMAT, bytes + first, size - first),
			-EUCLEAN);
	KUNIT_ASSERT_EQ(test, cloud_state_decode(back, CLOUD_FORMAT, bytes, first), 0);
	KUNIT_EXPECT_EQ(test, back->capacity, TEST_CAPACITY);
	KUNIT_EXPECT_EQ(test, back->health.media_errors, 0);
	KUNIT_EXPECT_EQ(test, back->health.available_spare, 100);
}

static void an_unknown_section_is_refused_or_kept_as_it_is(struct kunit *test)
{
	struct cloud_state *back = test_empty_state(test);
	size_t size, more, again;
	u8 *bytes = encode(test, used_drive(test), &size);

	more = put_section(bytes + size, "NEXT", 7, 0, 5);
	KUNIT_EXPECT_EQ(test, cloud_state_decode(back, CLOUD_FORMAT, bytes, size + more), -EPROTO);
	put_section(bytes + size, "HLTH", 1, 1, 5);
	KUNIT_EXPECT_EQ(test, cloud_state_decode(back, CLOUD_FORMAT, bytes, size + more), -EUCLEAN);

	put_section(bytes + size, "NEXT", 7, 1, 5);
	KUNIT_ASSERT_EQ(test, cloud_state_decode(back, CLOUD_FORMAT, bytes, size + more), 0);
	KUNIT_EXPECT_MEMEQ(test, encode(test, back, &again), bytes, size + more);
	KUNIT_EXPECT_EQ(test, again, size + more);
}

static void a_later_version_of_a_section_is_refused(struct kunit *test)
{
	size_t size;
	u8 *bytes = encode(test, used_drive(test), &size);

	put_unaligned_le16(2, bytes + 4);
	KUNIT_EXPECT_EQ(test, cloud_state_decode(test_empty_state(test), CLOUD_FORMAT, bytes, size),
			-EPROTO);
}

static struct kunit_case cases[] = {
	KUNIT_CASE(a_state_comes_back_whole),
	KUNIT_CASE(a_wrong_size_is_refused),
	KUNIT_CASE(namespaces_that_overlap_or_stick_out_are_refused),
	KUNIT_CASE(a_missing_section_takes_its_defaults),
	KUNIT_CASE(an_unknown_section_is_refused_or_kept_as_it_is),
	KUNIT_CASE(a_later_version_of_a_section_is_refused),
	{}
};

static struct kunit_suite suite = { .name = "cloud-codec", .test_cases = cases };
kunit_test_suite(suite);
