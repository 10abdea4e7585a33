// SPDX-License-Identifier: GPL-2.0
/* TP4077's latency codes, and the calibrator's statistics. */
#include <linux/time64.h>

#include "common.h"

#define NS	1ULL
#define US	(1000 * NS)
#define MS	(1000 * US)
#define S	(1000 * MS)

static void each_bucket_holds_both_of_its_edges(struct kunit *test)
{
	/* The lower edges of codes 01h to 17h */
	static const u64 from[] = {
		100 * S, 50 * S, 10 * S, 5 * S, S,
		500 * MS, 100 * MS, 50 * MS, 10 * MS, 5 * MS, MS,
		500 * US, 100 * US, 50 * US, 10 * US, 5 * US, US,
		500 * NS, 100 * NS, 50 * NS, 10 * NS, 5 * NS, NS,
	};
	int i;

	KUNIT_ASSERT_EQ(test, ARRAY_SIZE(from), 23);
	for (i = 0; i < ARRAY_SIZE(from); i++) {
		KUNIT_EXPECT_EQ(test, cloud_latency_bucket(from[i]), i + 1);
		KUNIT_EXPECT_EQ(test, cloud_latency_bucket(i ? from[i - 1] - 1 : U64_MAX), i + 1);
	}
	KUNIT_EXPECT_EQ(test, cloud_latency_bucket(0), 0);
}

static void percentiles_are_within_seven_percent(struct kunit *test)
{
	struct cloud_histogram *h = test_zalloc(test, sizeof(*h));
	static const u32 permille[] = { 10, 500, 900, 990, 999 };
	int i;

	for (i = 1; i <= 1000; i++)
		cloud_hist_add(h, i * US);
	KUNIT_EXPECT_EQ(test, cloud_hist_mean(h), 500500);
	for (i = 0; i < ARRAY_SIZE(permille); i++)
		KUNIT_EXPECT_LE(test,
				abs_diff(cloud_hist_percentile(h, permille[i]), permille[i] * US),
				permille[i] * 70 * NS);
}

static void steady_state_bounds_the_spread_and_the_slope(struct kunit *test)
{
	KUNIT_EXPECT_TRUE(test, cloud_steady((u64[]){ 100, 110, 90, 100, 100 }));
	KUNIT_EXPECT_FALSE(test, cloud_steady((u64[]){ 100, 111, 89, 100, 100 }));
	KUNIT_EXPECT_TRUE(test, cloud_steady((u64[]){ 950, 975, 1000, 1025, 1050 }));
	KUNIT_EXPECT_FALSE(test, cloud_steady((u64[]){ 940, 970, 1000, 1030, 1060 }));
	KUNIT_EXPECT_FALSE(test, cloud_steady((u64[]){ 1060, 1030, 1000, 970, 940 }));
}

static struct kunit_case cases[] = {
	KUNIT_CASE(each_bucket_holds_both_of_its_edges),
	KUNIT_CASE(percentiles_are_within_seven_percent),
	KUNIT_CASE(steady_state_bounds_the_spread_and_the_slope),
	{}
};

static struct kunit_suite suite = { .name = "cloud-perf", .test_cases = cases };
kunit_test_suite(suite);
