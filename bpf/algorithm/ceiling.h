/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/*
 * The ceiling on queueing delay: one more cause of Adaptive Decrease, while the queue is ours.
 *
 *	HOLDING --decreases fail--> WAITING --the queue is far too long--> others keep it
 *	   ^                           |                                      |
 *	   +-------- it is not --------+--------------- it falls -------------+
 *
 * A crowd of flows with ceilings misses now and then, and one flow that gave up its ceiling would
 * drive all others to. So a flow concedes the queue only after it has taken back its old rate and
 * waited, which harms nobody. A real competitor shows itself.
 */
#pragma once

#include "path/queue.h"

/* A newcomer's Slow Start can spoil two decreases in a row. */
#define DOUBT_LIMIT 3

#define WAIT_ROUNDS 10

/* The first round trips of a wait still show what others did before it. */
#define WAIT_BLIND_ROUNDS 2

SIAD_INLINE bool ceiling_is_waiting(const struct siad *s)
{
	return s->ceiling.wait_rounds;
}

SIAD_INLINE bool ceiling_is_in_force(const struct siad *s)
{
	return s->max_delay_us && !others_keep_queue(s) && !ceiling_is_waiting(s);
}

/*
 * The least ceiling that this path allows. Samples show only a part of heavy jitter, so decreases
 * that fail raise it further. Steps as long as our own ACKs are apart are only other flows' bursts.
 */
SIAD_INLINE __u32 ceiling_floor_us(const struct siad *s)
{
	__u32 cwnd = s->window.cwnd, jitter_us = s->rtt.jitter_us;
	__u32 heavy_us = sub_sat(jitter_us, rtt_stretch_us(&s->rtt, cwnd));

	return max_u32(2 * jitter_us + 4 * s->ceiling.doubt * heavy_us,
		       rtt_tolerance_us(&s->rtt, cwnd) / 2);
}

SIAD_INLINE bool ceiling_exceeded(const struct siad *s)
{
	/* A sample is a round trip old, and the queue has grown since. */
	__u32 limit_us = s->max_delay_us - s->max_delay_us / 8, queue_us;

	if (!ceiling_is_in_force(s) || !rtt_round_is_measured(&s->rtt))
		return false;
	queue_us = rtt_queue_us(&s->rtt);
	if (queue_us <= limit_us)
		return false;
	limit_us = max_u32(limit_us, ceiling_floor_us(s));
	if (shows_queue(s, s->rtt.last_round_min_us))
		return queue_us > limit_us;
	/* Jitter comes and goes within a round trip. So does the wait for the receiver's timer. */
	return queue_us > 2 * limit_us && !rtt_may_be_timer(&s->rtt, s->window.cwnd);
}

/* Small windows tolerate a queue that can be longer than their ceiling. */
SIAD_INLINE bool is_near_ceiling(const struct siad *s)
{
	return s->epoch.cause == SIAD_EVENT_DELAY && s->max_delay_us &&
	       rtt_queue_us(&s->rtt) > s->max_delay_us / 2;
}

/* Call before a decrease for delay. The first of a series notes what the flow gives up. */
SIAD_INLINE void ceiling_yield(struct siad *s, __u32 cwnd_max)
{
	if (!s->ceiling.doubt || s->epoch.cause != SIAD_EVENT_DELAY || !s->ceiling.yielded_cwnd)
		s->ceiling.yielded_cwnd = without_queue(s, cwnd_max, rtt_curr_us(&s->rtt));
}

/* The window that gives the old rate. The old window may have held a queue that is gone. */
SIAD_INLINE __u32 ceiling_yielded_window(const struct siad *s)
{
	__u32 queue_us = min_u32(standing_queue_us(s), min_u32(s->queue.peak_us, s->max_delay_us));

	return scale(s->ceiling.yielded_cwnd, s->rtt.min_us + queue_us, s->rtt.min_us);
}

/* Weighs what a decrease for delay left of the queue. */
SIAD_INLINE void ceiling_judge_decrease(struct siad *s)
{
	bool losing_ground = s->window.incthresh < s->window.prev_cwnd_max;

	if (standing_queue_us(s) > s->queue.peak_us / 2) {
		if (s->ceiling.doubt + 1 < DOUBT_LIMIT)
			s->ceiling.doubt++;
		else
			s->ceiling.wait_rounds = WAIT_ROUNDS;
	} else if (s->ceiling.doubt && !losing_ground && is_first_probe(&s->epoch)) {
		/* A slow competitor lets the queue drain each time, but takes the room we make. */
		s->ceiling.doubt--;
		s->ceiling.yielded_cwnd = 0;
	}
}

/* Half as much again as the ceiling, or as what flows of our size cause between them. */
SIAD_INLINE bool queue_is_far_too_long(const struct siad *s)
{
	__u32 tolerance_us = rtt_tolerance_us(&s->rtt, s->window.cwnd);
	__u32 usual_us =
		max_u32(s->max_delay_us, without_queue(s, tolerance_us, s->rtt.round_min_us));

	return standing_queue_us(s) > usual_us + usual_us / 2;
}

/* Has the wait shown a competitor, by an overflow or by the length of the queue? */
SIAD_INLINE bool ceiling_finds_competitor(const struct siad *s)
{
	bool blind = s->ceiling.wait_rounds > WAIT_ROUNDS - WAIT_BLIND_ROUNDS;

	return ceiling_is_waiting(s) &&
	       (s->epoch.cause != SIAD_EVENT_DELAY || (!blind && queue_is_far_too_long(s)));
}

SIAD_INLINE void ceiling_end_wait(struct siad *s)
{
	s->ceiling.wait_rounds = 0;
}

/* Call in a wait that has shown no competitor. */
SIAD_INLINE void ceiling_end_round(struct siad *s)
{
	s->ceiling.wait_rounds =
		shows_queue(s, s->rtt.round_min_us) ? sub_sat(s->ceiling.wait_rounds, 1) : 0;
}

SIAD_INLINE enum siad_ceiling ceiling_state(const struct siad *s)
{
	if (!s->max_delay_us)
		return SIAD_CEILING_OFF;
	return others_keep_queue(s) ? SIAD_CEILING_COMPETING : SIAD_CEILING_HOLDING;
}
