// SPDX-License-Identifier: GPL-2.0
/* Panics and their recovery. */
#include "common.h"

static void take_stated_action(struct cloud_state *s, const struct ocp_recovery_log *log)
{
	if (log->reset_action)
		cloud_state_reset(s, BIT(__ffs(log->reset_action)), true);
	else if (log->recovery_action == OCP_RECOVER_FORMAT)
		cloud_panic_formatted(s, s->table.allocated, false);
	else if (log->recovery_action == OCP_RECOVER_SANITIZE)
		cloud_panic_sanitized(s);
	else if (log->recovery_action == OCP_RECOVER_REPLACE)
		cloud_panic_recover(s);
}

static void each_panic_outlasts_power_and_ends_by_its_action(struct kunit *test)
{
	struct ocp_recovery_log *log = test_zalloc(test, sizeof(*log));
	struct cloud_state *s = test_drive(test);
	u16 type;

	for (type = 1; type <= 10; type++) {
		cloud_panic_arm(s, &(struct cloud_injection){ type }, 1);
		cloud_state_power_off(s, CLOUD_SUDDEN);
		cloud_state_power_on(s, 0);
		cloud_recovery_log(s, log);
		KUNIT_EXPECT_EQ(test, le64_to_cpu(log->panic_id), 0x10000 + type);
		take_stated_action(s, log);
		KUNIT_EXPECT_EQ(test, cloud_panic_id(s), 0);
	}
}

static void entries_fire_lowest_count_first(struct kunit *test)
{
	const struct cloud_injection list[] = {
		{ CLOUD_PANIC_FIRMWARE, 9 }, { CLOUD_PANIC_CPU_HANG, 4 },
	};
	struct cloud_state *s = test_drive(test);

	cloud_panic_arm(s, list, ARRAY_SIZE(list));
	KUNIT_EXPECT_EQ(test, cloud_panic_countdown(s), 4);
	cloud_panic_fire(s);
	KUNIT_EXPECT_EQ(test, s->panic.type, CLOUD_PANIC_CPU_HANG);
	KUNIT_EXPECT_EQ(test, cloud_panic_countdown(s), 0);
	cloud_panic_recover(s);
	KUNIT_EXPECT_EQ(test, cloud_panic_countdown(s), 5);
}

static void only_a_secure_erase_ends_the_degraded_state(struct kunit *test)
{
	struct cloud_state *s = test_drive(test);

	cloud_state_power_off(s, CLOUD_PLP_FAILURE);
	cloud_state_power_on(s, 0);
	cloud_state_reset(s, OCP_RESET_SUBSYSTEM, true);
	cloud_panic_formatted(s, 1, false);
	KUNIT_EXPECT_TRUE(test, cloud_panic_blocks_reads(s));
	cloud_panic_formatted(s, 1, true);
	KUNIT_EXPECT_EQ(test, cloud_panic_id(s), 0);
}

static struct kunit_case cases[] = {
	KUNIT_CASE(each_panic_outlasts_power_and_ends_by_its_action),
	KUNIT_CASE(entries_fire_lowest_count_first),
	KUNIT_CASE(only_a_secure_erase_ends_the_degraded_state),
	{}
};

static struct kunit_suite suite = { .name = "cloud-panic", .test_cases = cases };
kunit_test_suite(suite);
