/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* The mean RTT and the delivery rate of a round trip. Means see through jitter (departure 1). */
#pragma once

#include "filters.h"
#include "reverse.h"

SIAD_INLINE __u32 whole_rtt_us(const struct siad *s)
{
	return s->round.rtt_us + s->reverse.wait_us;
}

SIAD_INLINE __u32 mean_window(__u64 segments_sum, __u64 count)
{
	return min_u32(cap_u32(segments_sum / count), MAX_CWND) * SIAD_ONE +
	       segments_sum % count * SIAD_ONE / count;
}

/* The rate is the flight over the RTT (Little's law). A flight that an outage cut says nothing. */
SIAD_INLINE void measure_rate(struct siad *s, __u32 flight, __u32 rtt_us)
{
	if (!s->loss.outage_rounds)
		s->round.rate = rate_at(flight, rtt_us);
}

SIAD_VERIFIED_ONCE int measure_round(struct siad *s, const struct siad_ack *ack)
{
	if (!s || !ack)
		return 0;

	const struct filters *f = &s->fast.filters;
	struct round *r = &s->round;
	__u32 elapsed_us = min_u32(elapsed(ack->now_us, r->ended_us), NO_RTT), rtt_us, queues_us;
	bool paused =
		elapsed(ack->now_us, f->last_ack_us) / 2 > max_u32(ack->rtt_us, f->last_rtt_us);

	r->delivered = min_u32(elapsed(ack->delivered, f->round_start), MAX_CWND);
	r->app_limited =
		f->app_limited || !(ack->cwnd_limited || ack->data_waits) || !f->timed || paused;
	r->last_rtt_us = r->rtt_us;
	r->last_rate = r->rate;
	r->began_us = r->ended_us;
	r->ended_us = ack->now_us;
	if (!f->timed)
		return 0;
	rtt_us = f->rtt_sum_us / f->timed;
	queues_us = sub_sat(rtt_us, s->delay.quiet_us);
	estimate_reverse(s, queues_us, max_u32(elapsed_us, rtt_us));
	estimate_ack_timer(s, queues_us);
	measure_rate(s, mean_window(f->flight_sum, f->timed), rtt_us);
	r->rtt_us = max_u32(sub_sat(rtt_us, s->reverse.wait_us), 1);
	r->least_rtt_us = min_u32(sub_sat(f->least_rtt_us, s->reverse.wait_us), r->rtt_us);
	return 0;
}

/* The segments by which the last round trip fills this one up to a whole one. */
SIAD_INLINE __u32 untimed_segments(const struct siad *s)
{
	return sub_sat(s->round.delivered, s->fast.filters.timed) + 1;
}

/* The mean RTT over the latest round trip's worth of ACKs, for an event within a round trip. */
SIAD_INLINE __u32 latest_rtt_us(const struct siad *s)
{
	const struct filters *f = &s->fast.filters;
	__u64 untimed = untimed_segments(s);

	return sub_sat((f->rtt_sum_us + untimed * whole_rtt_us(s)) / (f->timed + untimed),
		       s->reverse.wait_us);
}

SIAD_VERIFIED_ONCE int measure_latest(struct siad *s, const struct siad_ack *ack)
{
	if (!s || !ack)
		return 0;

	const struct filters *f = &s->fast.filters;
	struct round *r = &s->round;
	__u64 untimed = untimed_segments(s), flight = window_at(r->rate, whole_rtt_us(s));

	flight = mean_window(f->flight_sum + untimed * flight / SIAD_ONE, f->timed + untimed);
	r->rtt_us = max_u32(latest_rtt_us(s), 1);
	measure_rate(s, flight, whole_rtt_us(s));
	r->ended_us = ack->now_us;
	return 0;
}

/* After an overflow, the flights of the first ACKs say more than the path has carried since. */
SIAD_INLINE void round_limit_to_delivered(struct siad *s)
{
	measure_rate(
		s,
		min_u32(window_at(s->round.rate, whole_rtt_us(s)), s->round.delivered * SIAD_ONE),
		whole_rtt_us(s));
}

SIAD_INLINE void round_assume(struct round *r, __u32 rtt_us, __u32 window, __u32 now_us)
{
	r->ended_us = now_us;
	r->rtt_us = r->least_rtt_us = r->last_rtt_us = rtt_us;
	r->rate = r->last_rate = rate_at(window, rtt_us);
}
