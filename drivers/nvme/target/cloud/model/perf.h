/* SPDX-License-Identifier: GPL-2.0 */
/* Feature 1Ch, and the statistics behind its standard attribute. */
#ifndef _CLOUD_PERF_H
#define _CLOUD_PERF_H

#include "features.h"
#include "nvme-tp4077.h"

struct cloud_state;

struct cloud_perf {
	u64	latency_ns;	/* 0 until measured */
	bool	calibrated;	/* a run has ended, or was stopped by hand */
	bool	overridden;
	u8	override;
};

u8 cloud_latency_bucket(u64 ns);
u8 cloud_perf_bucket(const struct cloud_state *s);
u8 cloud_perf_nr_saved(const struct cloud_state *s);
const struct tp4077_vendor *cloud_perf_attr(const struct cloud_state *s, u8 index,
					    enum cloud_select select);
int cloud_perf_copy_attr(const struct tp4077_vendor *from, struct tp4077_vendor **to);
u16 cloud_perf_get(const struct cloud_state *s, u8 index, enum cloud_select select,
		   u8 msvspa, void *page);
u16 cloud_perf_set(struct cloud_state *s, u32 cdw11, bool save, u8 msvspa,
		   const struct tp4077_vendor *attr);

/* Eight bins to each power of two, so a percentile is within 7%. */
#define CLOUD_HIST_SHIFT	3
#define CLOUD_HIST_BINS		(40 << CLOUD_HIST_SHIFT)

struct cloud_histogram {
	u64	count;
	u64	sum_ns;
	u64	max_ns;
	u32	bin[CLOUD_HIST_BINS];
};

/* SNIA PTS: a window of five rounds, and at most 25 rounds */
#define CLOUD_WINDOW		5
#define CLOUD_ROUNDS		25

void cloud_hist_add(struct cloud_histogram *h, u64 ns);
void cloud_hist_merge(struct cloud_histogram *h, const struct cloud_histogram *from);
u64 cloud_hist_mean(const struct cloud_histogram *h);
u64 cloud_hist_percentile(const struct cloud_histogram *h, u32 permille);
u64 cloud_hist_bin_start(u32 bin);
bool cloud_steady(const u64 window[CLOUD_WINDOW]);

#endif /* _CLOUD_PERF_H */
