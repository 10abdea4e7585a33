// SPDX-License-Identifier: GPL-2.0
/* cloud_state_merge(): a change that was saved while the drive went on. */
#include "common.h"

static struct cloud_state *copy(struct kunit *test, const struct cloud_state *s)
{
	return memcpy(test_zalloc(test, sizeof(*s)), s, sizeof(*s));
}

static void a_merge_keeps_both_the_change_and_what_went_on(struct kunit *test)
{
	struct cloud_state *live = test_drive(test), *base = copy(test, live);
	struct cloud_state *staged = copy(test, live);
	u64 events = base->journal.nr_events;

	cloud_health_set(staged, CLOUD_H_media_errors, 50);
	cloud_feature_set(&staged->features, CLOUD_F_POWER, 3, true);
	cloud_feature_set(&staged->features, CLOUD_F_TEMP_OVER, 400, true);
	cloud_record(staged, CLOUD_EV_FORMAT, 1);

	cloud_count(live, media_errors, 1);
	cloud_count(live, host_read_commands, 9);
	cloud_feature_set(&live->features, CLOUD_F_TEMP_OVER, 390, false);
	cloud_state_advance(live, 5000);
	cloud_record(live, CLOUD_EV_RESET, 1);

	cloud_state_merge(staged, base, live);
	KUNIT_EXPECT_EQ(test, staged->health.media_errors, 50);
	KUNIT_EXPECT_EQ(test, staged->health.host_read_commands, 9);
	KUNIT_EXPECT_EQ(test, cloud_power_on_ms(staged), 5000);
	KUNIT_EXPECT_EQ(test, staged->now_ms, 5000);
	KUNIT_EXPECT_EQ(test, staged->features.value[CLOUD_CURRENT][CLOUD_F_POWER], 3);
	KUNIT_EXPECT_EQ(test, staged->features.value[CLOUD_CURRENT][CLOUD_F_TEMP_OVER], 390);
	KUNIT_EXPECT_EQ(test, staged->features.value[CLOUD_SAVED][CLOUD_F_TEMP_OVER], 400);
	KUNIT_EXPECT_EQ(test, staged->journal.nr_events, events + 2);
	KUNIT_EXPECT_EQ(test, le16_to_cpu(staged->journal.event[events].code), CLOUD_EV_FORMAT);
	KUNIT_EXPECT_EQ(test, le16_to_cpu(staged->journal.event[events + 1].code), CLOUD_EV_RESET);
	KUNIT_EXPECT_EQ(test, le32_to_cpu(staged->journal.event[events + 1].sequence), events + 2);
}

static struct kunit_case cases[] = {
	KUNIT_CASE(a_merge_keeps_both_the_change_and_what_went_on),
	{}
};

static struct kunit_suite suite = { .name = "cloud-state", .test_cases = cases };
kunit_test_suite(suite);
