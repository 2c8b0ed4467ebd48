/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* What a flow adds to the totals. */
#pragma once

#include "state.h"

/* Inclusive upper bounds of the histograms' buckets. The loader reads them from the object. */
const __u32 delay_bounds_us[SIAD_DELAY_BOUNDS] = {
	250, 500, 1000, 2000, 4000, 8000, 16000, 32000, 64000, 128000, 256000, 512000, 1024000,
};
const __u32 epoch_bounds_permille[SIAD_EPOCH_BOUNDS] = {
	125, 250, 500, 750, 1000, 1500, 2000, 4000, 8000,
};

/* The totals are per CPU, but a softirq can interrupt a system call that is adding to them. */
#define count(counter, amount) ((void)__sync_fetch_and_add(&(counter), amount))

static __always_inline struct siad_totals *totals_of(__u32 slot)
{
	return bpf_map_lookup_elem(&totals, &slot);
}

/* Adds what the socket has counted since the last call. A disconnect resets its counters. */
static __always_inline void count_progress(struct siad_totals *t, struct siad_flow *flow,
					   const struct tcp_sock *tp)
{
	if (tp->bytes_acked > flow->bytes_acked)
		count(t->bytes_acked, tp->bytes_acked - flow->bytes_acked);
	if (tp->total_retrans > flow->retransmits)
		count(t->retransmits, tp->total_retrans - flow->retransmits);
}

static __always_inline __u32 bucket_of(const __u32 *bounds, __u32 length, __u64 sample)
{
	__u32 i = 0;

	while (i < length && sample > bounds[i])
		i++;
	return i;
}

/* These two are not static: the verifier then checks them once, not on every path to them. */
__noinline int count_delay(__u32 slot, __u32 delay_us)
{
	struct siad_totals *t = totals_of(slot);

	if (!t)
		return 0;
	count(t->delay_sum_us, delay_us);
	count(t->delay_counts[bucket_of(delay_bounds_us, SIAD_DELAY_BOUNDS, delay_us)], 1);
	return 0;
}

__noinline int count_epoch(__u32 slot, __u32 rounds, __u32 num_rtt)
{
	struct siad_totals *t = totals_of(slot);
	__u64 permille;

	if (!t || !num_rtt)
		return 0;
	permille = 1000ULL * rounds / num_rtt;
	count(t->epoch_sum_permille, permille);
	count(t->epoch_counts[bucket_of(epoch_bounds_permille, SIAD_EPOCH_BOUNDS, permille)], 1);
	return 0;
}

static __always_inline void count_active(__u32 slot, __s64 change)
{
	struct siad_totals *t = totals_of(slot);

	if (t)
		count(t->active, change);
}
