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

/* Not static: the verifier then checks it once, apart from the many paths that lead here. */
__noinline int count_report(__u32 slot, const struct siad_report *report, __u32 event)
{
	struct siad_totals *t = totals_of(slot);

	if (!t || !report || event >= SIAD_EVENTS)
		return 0;
	if (event == SIAD_EVENT_NONE) {
		/* Events come when the queue is at its longest, so they give no fair sample. */
		__u32 delay_us = report->queue_delay_us;

		if (!report->rtt_min_us)
			return 0;
		count(t->delay_sum_us, delay_us);
		count(t->delay_counts[bucket_of(delay_bounds_us, SIAD_DELAY_BOUNDS, delay_us)], 1);
		return 0;
	}
	count(t->events[event], 1);
	if (event <= SIAD_EVENT_RTO && report->epoch_rounds && report->num_rtt) {
		__u64 ratio = 1000ULL * report->epoch_rounds / report->num_rtt;

		count(t->epoch_sum_permille, ratio);
		count(t->epoch_counts[bucket_of(epoch_bounds_permille, SIAD_EPOCH_BOUNDS, ratio)],
		      1);
	}
	return 0;
}

static __always_inline void count_active(__u32 slot, __s64 change)
{
	struct siad_totals *t = totals_of(slot);

	if (t)
		count(t->active, change);
}
