// SPDX-License-Identifier: GPL-2.0
/* The activation history, with the two examples of section 15.2.2.1. */
#include "common.h"

#define AT(h, m, s)	((((h) * 60ULL + (m)) * 60 + (s)) * 1000)

struct row {
	u64		power_on_ms;
	u64		power_cycles;
	const char	*previous;
	const char	*activated;
	u8		action;
	u16		result;
};

static void commit(struct cloud_state *s, u64 when, u8 action, const char *revision, u16 verdict)
{
	struct cloud_fw_image image = {};

	memcpy_and_pad(image.revision, sizeof(image.revision), revision, strlen(revision), ' ');
	cloud_state_advance(s, when);
	cloud_fw_commit(s, 1, action, &image, verdict);
}

static struct cloud_state *running_101(struct kunit *test)
{
	struct cloud_state *s = test_drive(test);

	memcpy(s->firmware.running.revision, "101", 3);
	return s;
}

static void expect_history(struct kunit *test, const struct cloud_state *s,
			   const struct row *rows, int nr)
{
	struct ocp_fw_history_log *log = test_zalloc(test, sizeof(*log));
	int i;

	cloud_fw_history_log(s, log);
	KUNIT_ASSERT_EQ(test, le32_to_cpu(log->valid_entries), nr);
	for (i = 0; i < nr; i++) {
		const struct ocp_fw_entry *e = &log->entries[i];

		KUNIT_EXPECT_EQ(test, le16_to_cpu(e->activation_count), i + 1);
		KUNIT_EXPECT_EQ(test, le64_to_cpu(e->timestamp) & CLOUD_U48_MAX,
				rows[i].power_on_ms);
		KUNIT_EXPECT_EQ(test, le64_to_cpu(e->power_cycles), rows[i].power_cycles);
		KUNIT_EXPECT_MEMEQ(test, e->previous, rows[i].previous, 3);
		KUNIT_EXPECT_MEMEQ(test, e->activated, rows[i].activated, 3);
		KUNIT_EXPECT_EQ(test, e->slot, 1);
		KUNIT_EXPECT_EQ(test, e->action, rows[i].action);
		KUNIT_EXPECT_EQ(test, le16_to_cpu(e->result), rows[i].result);
	}
}

static void only_activations_enter_the_history(struct kunit *test)
{
	static const struct row rows[] = {
		{ AT(1, 0, 0), 1, "101", "102", 3 },
		{ AT(4, 0, 30), 1, "102", "105", 1 },
		{ AT(5, 0, 0), 1, "105", "106", 3 },
		/* No host has set the Timestamp since the power came back. */
		{ 0, 2, "106", "107", 1 },
	};
	struct cloud_state *s = running_101(test);

	commit(s, AT(1, 0, 0), 3, "102", 0);
	commit(s, AT(2, 0, 0), 1, "103", 0);
	commit(s, AT(3, 0, 0), 1, "104", 0);
	commit(s, AT(4, 0, 0), 1, "105", 0);
	cloud_state_advance(s, AT(4, 0, 30));
	cloud_state_reset(s, OCP_RESET_CONTROLLER, true);
	commit(s, AT(5, 0, 0), 3, "106", 0);
	commit(s, AT(6, 0, 0), 1, "107", 0);
	cloud_state_power_off(s, CLOUD_GRACEFUL);
	cloud_state_power_on(s, AT(6, 1, 30));
	commit(s, AT(7, 0, 0), 1, "108", 0);
	expect_history(test, s, rows, ARRAY_SIZE(rows));
}

static void a_repeat_within_a_minute_is_not_recorded(struct kunit *test)
{
	static const struct row rows[] = {
		{ AT(1, 0, 1), 1, "101", "102", 3 },
		{ AT(1, 0, 10), 1, "102", "102", 3, 0x107 },
		{ AT(1, 1, 15), 1, "102", "102", 3, 0x107 },
		{ AT(1, 1, 25), 1, "102", "102", 3, 0x113 },
	};
	struct cloud_state *s = running_101(test);

	commit(s, AT(1, 0, 1), 3, "102", 0);
	commit(s, AT(1, 0, 10), 3, "102", 0x107);
	commit(s, AT(1, 0, 30), 3, "102", 0x107);
	commit(s, AT(1, 1, 15), 3, "102", 0x107);
	commit(s, AT(1, 1, 25), 3, "102", 0x113);
	expect_history(test, s, rows, ARRAY_SIZE(rows));
}

static void the_21st_entry_replaces_the_first(struct kunit *test)
{
	struct ocp_fw_history_log *log = test_zalloc(test, sizeof(*log));
	struct cloud_state *s = test_drive(test);
	int i;

	for (i = 0; i < 21; i++)
		commit(s, 0, 3, i % 2 ? "odd" : "even", 0);
	cloud_fw_history_log(s, log);
	KUNIT_EXPECT_EQ(test, le32_to_cpu(log->valid_entries), 20);
	KUNIT_EXPECT_EQ(test, le16_to_cpu(log->entries[0].activation_count), 21);
	KUNIT_EXPECT_EQ(test, le16_to_cpu(log->entries[1].activation_count), 2);
}

static struct kunit_case cases[] = {
	KUNIT_CASE(only_activations_enter_the_history),
	KUNIT_CASE(a_repeat_within_a_minute_is_not_recorded),
	KUNIT_CASE(the_21st_entry_replaces_the_first),
	{}
};

static struct kunit_suite suite = { .name = "cloud-firmware", .test_cases = cases };
kunit_test_suite(suite);
