// SPDX-License-Identifier: GPL-2.0
/* Latency statistics for the calibrator. */
#include <linux/bitops.h>
#include <linux/math64.h>
#include <linux/minmax.h>

#include "perf.h"

#define SUB_BINS	BIT(CLOUD_HIST_SHIFT)

static u32 bin_of(u64 ns)
{
	u32 shift;

	if (ns < SUB_BINS)
		return ns;
	shift = fls64(ns) - 1 - CLOUD_HIST_SHIFT;
	return min_t(u32, shift * SUB_BINS + (ns >> shift), CLOUD_HIST_BINS - 1);
}

u64 cloud_hist_bin_start(u32 bin)
{
	if (bin < SUB_BINS)
		return bin;
	return (u64)(SUB_BINS + bin % SUB_BINS) << (bin / SUB_BINS - 1);
}

void cloud_hist_add(struct cloud_histogram *h, u64 ns)
{
	h->count++;
	h->sum_ns += ns;
	h->max_ns = max(h->max_ns, ns);
	h->bin[bin_of(ns)]++;
}

void cloud_hist_merge(struct cloud_histogram *h, const struct cloud_histogram *from)
{
	int i;

	h->count += from->count;
	h->sum_ns += from->sum_ns;
	h->max_ns = max(h->max_ns, from->max_ns);
	for (i = 0; i < CLOUD_HIST_BINS; i++)
		h->bin[i] += from->bin[i];
}

u64 cloud_hist_mean(const struct cloud_histogram *h)
{
	return h->count ? div64_u64(h->sum_ns, h->count) : 0;
}

/* The middle of the bin that holds that rank */
u64 cloud_hist_percentile(const struct cloud_histogram *h, u32 permille)
{
	u64 rank = DIV_ROUND_UP_ULL(h->count * permille, 1000), seen = 0;
	u32 i;

	for (i = 0; i < CLOUD_HIST_BINS - 1; i++) {
		seen += h->bin[i];
		if (seen >= rank)
			break;
	}
	return min((cloud_hist_bin_start(i) + cloud_hist_bin_start(i + 1)) / 2, h->max_ns);
}

/*
 * The steady state of the SNIA PTS: the rounds spread over at most 20% of their
 * mean, and their least-squares line over at most 10% of it.
 */
bool cloud_steady(const u64 window[CLOUD_WINDOW])
{
	u64 sum = 0, least = U64_MAX, most = 0;
	s64 moment = 0;
	int i;

	for (i = 0; i < CLOUD_WINDOW; i++) {
		sum += window[i];
		least = min(least, window[i]);
		most = max(most, window[i]);
		moment += (i - 2) * (s64)window[i];
	}
	/* The mean is sum / 5, the slope moment / 10, and the line 4 rounds long. */
	return 25 * (most - least) <= sum && 20 * (u64)abs(moment) <= sum;
}
