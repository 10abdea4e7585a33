// SPDX-License-Identifier: GPL-2.0
/* Whether a device is the one that a state belongs to. */
#include "common.h"

/* The first @with_data samples hold data, of which the first @changed differ from disk 'a'. */
static struct cloud_fingerprint disk(char name, bool lasting, int with_data, int changed)
{
	struct cloud_fingerprint f = { .identity = { name }, .lasting = lasting };
	int i;

	for (i = 0; i < with_data; i++)
		f.sample[i] = i < changed ? 1000 + i : 1 + i;
	return f;
}

static enum cloud_match match(struct kunit *test, bool crashed, struct cloud_fingerprint found)
{
	struct cloud_state *s = test_drive(test);

	s->powered = crashed;
	s->binding.recorded = true;
	s->binding.device = disk('a', found.lasting, 8, 0);
	return cloud_binding_match(s, &found, false, false);
}

static void after_a_power_off_every_sample_counts(struct kunit *test)
{
	KUNIT_EXPECT_EQ(test, match(test, false, disk('a', true, 8, 0)), CLOUD_MATCH_SAME);
	KUNIT_EXPECT_EQ(test, match(test, false, disk('a', false, 8, 0)), CLOUD_MATCH_SAME);
	KUNIT_EXPECT_EQ(test, match(test, false, disk('a', true, 8, 1)), CLOUD_MATCH_CHANGED);
	KUNIT_EXPECT_EQ(test, match(test, false, disk('a', false, 8, 1)), CLOUD_MATCH_DOUBTFUL);
	KUNIT_EXPECT_EQ(test, match(test, false, disk('b', true, 8, 0)), CLOUD_MATCH_CHANGED);
	KUNIT_EXPECT_EQ(test, match(test, false, disk('b', true, 8, 1)), CLOUD_MATCH_OTHER);
	KUNIT_EXPECT_EQ(test, match(test, false, disk('b', false, 9, 0)), CLOUD_MATCH_OTHER);
}

static void after_a_crash_half_of_the_data_must_agree(struct kunit *test)
{
	KUNIT_EXPECT_EQ(test, match(test, true, disk('a', true, 8, 8)), CLOUD_MATCH_SAME);
	KUNIT_EXPECT_EQ(test, match(test, true, disk('a', false, 8, 4)), CLOUD_MATCH_SAME);
	KUNIT_EXPECT_EQ(test, match(test, true, disk('a', false, 8, 5)), CLOUD_MATCH_DOUBTFUL);
	KUNIT_EXPECT_EQ(test, match(test, true, disk('b', true, 8, 4)), CLOUD_MATCH_CHANGED);
	KUNIT_EXPECT_EQ(test, match(test, true, disk('b', true, 8, 5)), CLOUD_MATCH_OTHER);
	/* Samples that are zero on both say nothing for a blank disk. */
	KUNIT_EXPECT_EQ(test, match(test, true, disk('b', true, 0, 0)), CLOUD_MATCH_OTHER);
}

static void after_a_crash_new_data_holds_the_background_zeroing(struct kunit *test)
{
	struct cloud_fingerprint found = disk('a', true, 8, 1), zeroed = disk('a', true, 0, 0);
	struct cloud_state *s = test_drive(test);

	s->powered = true;
	s->binding.recorded = true;
	s->binding.device = disk('a', true, 8, 0);
	KUNIT_EXPECT_EQ(test, cloud_binding_match(s, &found, true, true), CLOUD_MATCH_CHANGED);
	KUNIT_EXPECT_EQ(test, cloud_binding_match(s, &found, true, false), CLOUD_MATCH_SAME);
	KUNIT_EXPECT_EQ(test, cloud_binding_match(s, &zeroed, true, true), CLOUD_MATCH_SAME);
}

static void every_sample_lies_on_the_device(struct kunit *test)
{
	static const u64 capacities[] = { SZ_1M, SZ_1M + SZ_512, SZ_1G, BIT_ULL(50) };
	int i, sample;

	for (i = 0; i < ARRAY_SIZE(capacities); i++)
		for (sample = 0; sample < CLOUD_SAMPLES; sample++)
			KUNIT_EXPECT_LE(test,
					(cloud_sample_unit(capacities[i], sample) + 1) * SZ_4K,
					capacities[i]);
}

static struct kunit_case cases[] = {
	KUNIT_CASE(after_a_power_off_every_sample_counts),
	KUNIT_CASE(after_a_crash_half_of_the_data_must_agree),
	KUNIT_CASE(after_a_crash_new_data_holds_the_background_zeroing),
	KUNIT_CASE(every_sample_lies_on_the_device),
	{}
};

static struct kunit_suite suite = { .name = "cloud-binding", .test_cases = cases };
kunit_test_suite(suite);
