// SPDX-License-Identifier: GPL-2.0
/* Counters, wear and heat, with time passed in. */
#include "common.h"

#define MINUTE	60000

static void data_units_round_up(struct kunit *test)
{
	struct cloud_state *s = test_drive(test);

	cloud_health_traffic(s, &(struct cloud_traffic){ .read_bytes = 512 });
	KUNIT_EXPECT_EQ(test, s->health.data_units_read, 1);
	cloud_health_traffic(s, &(struct cloud_traffic){ .read_bytes = 999 * 512 });
	KUNIT_EXPECT_EQ(test, s->health.data_units_read, 1);
	cloud_health_traffic(s, &(struct cloud_traffic){ .read_bytes = 512 });
	KUNIT_EXPECT_EQ(test, s->health.data_units_read, 2);
	KUNIT_EXPECT_EQ(test, s->health.data_units_written, 0);
}

static void every_counter_saturates(struct kunit *test)
{
	struct cloud_state *s = test_drive(test);
	int field;

	for (field = 0; field < CLOUD_H_FIELDS; field++) {
		cloud_health_add(s, field, U64_MAX);
		cloud_health_add(s, field, 1);
		KUNIT_EXPECT_EQ(test, s->health.value[field], cloud_health_max(field));
	}
}

/* 3000 cycles at an amplification of 1.2 are 2500 fills. */
static void wear_reaches_100_percent_at_the_endurance(struct kunit *test)
{
	const struct cloud_traffic nearly = { .programmed_bytes = 2500ULL * SZ_1G - 100 };
	struct cloud_state *s = test_drive(test);

	cloud_health_traffic(s, &nearly);
	KUNIT_EXPECT_EQ(test, s->health.percentage_used, 99);
	KUNIT_EXPECT_EQ(test, cloud_warnings(s), 0);
	cloud_health_traffic(s, &(struct cloud_traffic){ .programmed_bytes = 100 });
	KUNIT_EXPECT_EQ(test, s->health.percentage_used, 100);
	KUNIT_EXPECT_EQ(test, s->health.max_erase_count, 3000);
	KUNIT_EXPECT_EQ(test, cloud_warnings(s), BIT(2));
	KUNIT_EXPECT_EQ(test, cloud_health_set(s, CLOUD_H_percentage_used, 99), -EINVAL);
}

static void hours_and_hot_minutes_follow_the_clock(struct kunit *test)
{
	struct cloud_state *s = test_drive(test);
	u64 now;

	cloud_thermal_set(s, 77);
	for (now = 1000; now <= 61 * MINUTE; now += 1000) {
		cloud_state_advance(s, now);
		if (now == 58 * MINUTE)
			cloud_thermal_set(s, 85);
	}
	KUNIT_EXPECT_EQ(test, s->health.power_on_hours, 1);
	KUNIT_EXPECT_EQ(test, s->health.warning_temp_time, 58);
	KUNIT_EXPECT_EQ(test, s->health.critical_temp_time, 3);
	KUNIT_EXPECT_EQ(test, s->health.throttle_events, 1);
	KUNIT_EXPECT_EQ(test, s->health.throttle_time, 61 * 60 - 2);
}

static void one_hot_sample_does_not_throttle(struct kunit *test)
{
	struct cloud_state *s = test_drive(test);
	u64 now;

	for (now = 1000; now < 10000; now += 1000) {
		cloud_state_advance(s, now);
		cloud_thermal_set(s, now % 2000 ? 120 : 76);
	}
	KUNIT_EXPECT_EQ(test, s->health.throttle_events, 0);
	KUNIT_EXPECT_FALSE(test, s->thermal.overheated);
}

static struct kunit_case cases[] = {
	KUNIT_CASE(data_units_round_up),
	KUNIT_CASE(every_counter_saturates),
	KUNIT_CASE(wear_reaches_100_percent_at_the_endurance),
	KUNIT_CASE(hours_and_hot_minutes_follow_the_clock),
	KUNIT_CASE(one_hot_sample_does_not_throttle),
	{}
};

static struct kunit_suite suite = { .name = "cloud-health", .test_cases = cases };
kunit_test_suite(suite);
