// SPDX-License-Identifier: GPL-2.0
/* The bookkeeping of Device Self-test, and log 06h. */
#include <linux/math64.h>

#include "state.h"

enum {
	SEGMENT_HEALTH = 1,
	SEGMENT_MEDIA,
};

/* Valid Diagnostic Information: the NSID, the failing LBA, SCT and SC */
#define SELFTEST_VALID_ALL	0x0f

/*
 * "nvme device-self-test --wait" looks once a second, and goes on until it has seen some
 * progress and then none. A small drive is done before the first look, so its 100% stay for
 * a while. NVMe has hosts ignore that field while no test runs.
 */
#define SHOW_COMPLETE_MS	3000

WIRE_SIZE(cloud_selftest_log, 564);

void cloud_selftest_start(struct cloud_state *s, u8 code, u64 namespaces)
{
	struct cloud_selftest *t = &s->selftest;

	t->running = code;
	t->namespaces = namespaces;
	t->remaining = namespaces;
	t->cursor = 0;
	t->serial++;
	if (cloud_warnings(s) & ~(NVME_SMART_CRIT_TEMPERATURE | NVME_SMART_CRIT_SPARE))
		cloud_selftest_end(s, CLOUD_SELFTEST_SEGMENT_FAILED, 0, 0);
}

/* End the running test. With an @nsid, it failed because @lba could not be read. */
void cloud_selftest_end(struct cloud_state *s, u8 result, u32 nsid, u64 lba)
{
	struct cloud_selftest *t = &s->selftest;
	struct cloud_selftest_entry entry = {
		.status		= t->running << 4 | result,
		.power_on_hours	= cpu_to_le64(s->health.power_on_hours),
	};

	if (result == CLOUD_SELFTEST_SEGMENT_FAILED)
		entry.segment = nsid ? SEGMENT_MEDIA : SEGMENT_HEALTH;
	if (nsid) {
		entry.valid = SELFTEST_VALID_ALL;
		entry.nsid = cpu_to_le32(nsid);
		entry.lba = cpu_to_le64(lba);
		entry.sct = NVME_SC_READ_ERROR >> 8;
		entry.sc = NVME_SC_READ_ERROR & NVME_SC_MASK;
	}

	memmove(&t->result[1], &t->result[0], sizeof(t->result) - sizeof(entry));
	t->result[0] = entry;
	if (t->nr_results < CLOUD_SELFTEST_RESULTS)
		t->nr_results++;
	t->running = 0;
	t->remaining = 0;
	t->serial++;
	t->complete_until = s->now_ms + SHOW_COMPLETE_MS;
	cloud_record(s, CLOUD_EV_SELF_TEST, result);
}

/* End a test that covers any of @namespaces. */
void cloud_selftest_abort(struct cloud_state *s, u64 namespaces, u8 result)
{
	if (s->selftest.running && s->selftest.namespaces & namespaces)
		cloud_selftest_end(s, result, 0, 0);
}

static u8 percent_done(const struct cloud_state *s)
{
	const struct cloud_selftest *t = &s->selftest;
	u64 done = t->cursor, total = 1;

	cloud_for_each_ns(nsid, t->namespaces) {
		total += cloud_ns_layout(s, nsid)->size;
		if (!(t->remaining & cloud_ns_bit(nsid)))
			done += cloud_ns_layout(s, nsid)->size;
	}
	return div64_u64(done * 100, total);
}

void cloud_selftest_log(const struct cloud_state *s, struct cloud_selftest_log *log)
{
	const struct cloud_selftest *t = &s->selftest;
	int i;

	log->operation = t->running;
	if (t->running)
		log->completion = percent_done(s);
	else if (s->now_ms < t->complete_until)
		log->completion = 100;
	memcpy(log->result, t->result, sizeof(log->result));
	for (i = t->nr_results; i < CLOUD_SELFTEST_RESULTS; i++)
		log->result[i].status = CLOUD_SELFTEST_UNUSED;
}
