/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/*
 * The ceiling on queueing delay: one more cause of Adaptive Decrease.
 *
 * Flows with a ceiling all decrease at the same signal, so together they empty the queue. A flow
 * without one keeps its part of it. Each decrease that leaves most of the queue standing adds to
 * the doubt that it is ours; with enough doubt the flow aims at its old window again and competes
 * on loss, until it sees the queue empty.
 */
#pragma once

#include "siad.h"

/* A newcomer's Slow Start can spoil two decreases in a row. */
#define DOUBT_LIMIT 3

SIAD_INLINE bool ceiling_exceeded(const struct siad *s)
{
	__u32 queue_us = rtt_queue_us(&s->rtt);
	/* A sample is a round trip old, and the queue has grown since. */
	__u32 limit_us = s->max_delay_us - s->max_delay_us / 4;

	if (!s->max_delay_us || s->competing || queue_us <= limit_us)
		return false;
	limit_us = max_u32(limit_us, 2 * s->rtt.jitter_us);
	limit_us = max_u32(limit_us, rtt_tolerance_us(&s->rtt, s->cwnd));
	/* Jitter comes and goes within a round trip; a queue stands, or is far too long. */
	return queue_us > (shows_queue(s, s->rtt.last_round_min_us) ? limit_us : 2 * limit_us);
}

/* Call before a decrease for delay. */
SIAD_INLINE void ceiling_yield(struct siad *s, __u32 cwnd_max)
{
	if (!s->doubt || s->cause != SIAD_EVENT_DELAY)
		s->cwnd_to_reclaim = max_u32(cwnd_max, s->prev_cwnd_max);
}

/* Weighs what a decrease for delay left of the queue. */
SIAD_INLINE void ceiling_judge_decrease(struct siad *s)
{
	if (sub_sat(s->rtt.round_min_us, s->rtt.min_us) <= s->peak_queue_us / 2) {
		/* A slow competitor lets the queue drain each time, but takes the room we make. */
		if (s->doubt && !s->shrinking && is_first_probe(s))
			s->doubt--;
		return;
	}
	if (s->doubt + 1 < DOUBT_LIMIT) {
		s->doubt++;
		return;
	}
	s->competing = true;
	s->incthresh = max_u32(s->cwnd_to_reclaim, s->incthresh);
	s->prev_cwnd_max = s->incthresh;
	scalable_increase(s);
}

/*
 * Goes back to the ceiling when the queue was empty, or when the loss that would empty it is long
 * overdue. The doubt stays, so a competitor that is still there is found by the next decrease.
 */
SIAD_INLINE void ceiling_try_again(struct siad *s)
{
	if (s->competing && (s->rounds / 2 >= s->num_rtt || !shows_queue(s, s->rtt.round_min_us)))
		s->competing = false;
}

SIAD_INLINE enum siad_ceiling ceiling_state(const struct siad *s)
{
	if (!s->max_delay_us)
		return SIAD_CEILING_OFF;
	return s->competing ? SIAD_CEILING_COMPETING : SIAD_CEILING_HOLDING;
}
