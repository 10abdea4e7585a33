/* SPDX-License-Identifier: GPL-2.0 */
/* The progress and the results of Device Self-test. */
#ifndef _CLOUD_SELFTEST_H
#define _CLOUD_SELFTEST_H

#include "wire.h"

struct cloud_state;

#define CLOUD_SELFTEST_RESULTS	20

enum cloud_selftest_code {
	CLOUD_SELFTEST_SHORT		= 0x1,
	CLOUD_SELFTEST_EXTENDED		= 0x2,
	CLOUD_SELFTEST_ABORT		= 0xf,
};

enum cloud_selftest_result {
	CLOUD_SELFTEST_PASSED		= 0x0,
	CLOUD_SELFTEST_ABORTED		= 0x1,
	CLOUD_SELFTEST_RESET		= 0x2,
	CLOUD_SELFTEST_NS_REMOVED	= 0x3,
	CLOUD_SELFTEST_FORMAT		= 0x4,
	CLOUD_SELFTEST_SEGMENT_FAILED	= 0x7,
	CLOUD_SELFTEST_SANITIZE		= 0x9,
	CLOUD_SELFTEST_UNUSED		= 0xf,
};

struct cloud_selftest_entry {
	__u8	status;
	__u8	segment;
	__u8	valid;
	__u8	rsvd3;
	__le64	power_on_hours;
	__le32	nsid;
	__le64	lba;
	__u8	sct;
	__u8	sc;
	__u8	vendor[2];
} __packed;

struct cloud_selftest_log {
	__u8				operation;
	__u8				completion;
	__u8				rsvd2[2];
	struct cloud_selftest_entry	result[CLOUD_SELFTEST_RESULTS];
};

struct cloud_selftest {
	u8	running;	/* its code, or 0 */
	u64	namespaces;	/* all that it covers */
	u64	remaining;	/* the lowest of these is being read */
	u64	cursor;		/* in bytes of that namespace */
	u8	nr_results;
	struct cloud_selftest_entry result[CLOUD_SELFTEST_RESULTS];	/* newest first */
	/* Not saved */
	u32	serial;		/* tells one test from the next */
	u64	complete_until;	/* the log shows the last test as 100% done until this now_ms */
};

void cloud_selftest_start(struct cloud_state *s, u8 code, u64 namespaces);
void cloud_selftest_end(struct cloud_state *s, u8 result, u32 nsid, u64 lba);
void cloud_selftest_abort(struct cloud_state *s, u64 namespaces, u8 result);
void cloud_selftest_log(const struct cloud_state *s, struct cloud_selftest_log *log);

#endif /* _CLOUD_SELFTEST_H */
