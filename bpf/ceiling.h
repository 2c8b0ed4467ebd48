/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/*
 * The ceiling on queueing delay: one more cause of Adaptive Decrease.
 *
 *	HOLDING --decreases fail--> WAITING --the queue is far too long--> COMPETING
 *	   ^                           |                                      |
 *	   +-------- it is not --------+--------------- it falls -------------+
 *
 * A flow without a ceiling keeps its part of the queue, so each decrease that leaves most of the
 * queue standing adds to the doubt that it is ours. But a crowd of flows with ceilings also misses
 * now and then, and one flow that competed would drive all others to. So a doubting flow first
 * takes back its old rate and waits, which harms nobody. A real competitor shows itself.
 */
#pragma once

#include "siad.h"

/* A newcomer's Slow Start can spoil two decreases in a row. */
#define DOUBT_LIMIT 3

#define WAIT_ROUNDS 10

/* The first round trips of a wait still show what others did before it. */
#define WAIT_BLIND_ROUNDS 2

SIAD_INLINE bool ceiling_is_in_force(const struct siad *s)
{
	return s->max_delay_us && !s->competing && !s->wait_rounds;
}

/*
 * The least ceiling that this path allows. Samples show only a part of heavy jitter, so decreases
 * that fail raise it further. Steps as long as our own ACKs are apart are only other flows' bursts.
 */
SIAD_INLINE __u32 ceiling_floor_us(const struct siad *s)
{
	__u32 jitter_us = min_u32(s->rtt.jitter_us, NO_RTT / 8);
	__u32 heavy_us = sub_sat(jitter_us, rtt_stretch_us(&s->rtt, s->cwnd));

	return max_u32(2 * jitter_us + 4 * s->doubt * heavy_us,
		       rtt_tolerance_us(&s->rtt, s->cwnd) / 2);
}

SIAD_INLINE bool ceiling_exceeded(const struct siad *s)
{
	/* A sample is a round trip old, and the queue has grown since. */
	__u32 limit_us = s->max_delay_us - s->max_delay_us / 4, queue_us;

	/* While only retransmissions are acknowledged, the last sample grows stale. */
	if (!ceiling_is_in_force(s) || s->rtt.round_min_us == NO_RTT)
		return false;
	queue_us = rtt_queue_us(&s->rtt);
	if (queue_us <= limit_us)
		return false;
	limit_us = max_u32(limit_us, ceiling_floor_us(s));
	/* Jitter comes and goes within a round trip; a queue stands, or is far too long. */
	return queue_us > (shows_queue(s, s->rtt.last_round_min_us) ? limit_us : 2 * limit_us);
}

/* The queue that stood through all of this round trip. */
SIAD_INLINE __u32 standing_queue_us(const struct siad *s)
{
	return sub_sat(s->rtt.round_min_us, s->rtt.min_us);
}

/* Call before a decrease for delay. The first of a series notes what the flow gives up. */
SIAD_INLINE void ceiling_yield(struct siad *s, __u32 cwnd_max)
{
	if (s->doubt && s->cause == SIAD_EVENT_DELAY && s->yielded_cwnd)
		return;
	s->yielded_cwnd = without_queue(s, cwnd_max, rtt_curr_us(&s->rtt));
	s->yielded_target = max_u32(cwnd_max, s->prev_cwnd_max);
}

/* Takes back the old rate. The old window may have held a queue that is gone. */
SIAD_INLINE void begin_wait(struct siad *s)
{
	__u32 rtt_us = s->rtt.min_us + min_u32(standing_queue_us(s), s->peak_queue_us);

	s->wait_rounds = WAIT_ROUNDS;
	s->cwnd = clamp_u32(scale(s->yielded_cwnd, rtt_us, s->rtt.min_us), s->cwnd,
			    s->yielded_target);
	s->ssthresh = s->cwnd;
	s->incthresh = max_u32(s->incthresh, s->cwnd);
	/* The RTT has not answered this step yet, and must not be taken for flat. */
	s->rtt.flat_cwnd = 0;
}

/* Weighs what a decrease for delay left of the queue. */
SIAD_INLINE void ceiling_judge_decrease(struct siad *s)
{
	if (standing_queue_us(s) > s->peak_queue_us / 2) {
		if (s->doubt + 1 < DOUBT_LIMIT)
			s->doubt++;
		else
			begin_wait(s);
	} else if (s->doubt && !s->shrinking && is_first_probe(s)) {
		/* A slow competitor lets the queue drain each time, but takes the room we make. */
		s->doubt--;
		s->yielded_cwnd = 0;
	}
}

/* Half as much again as the ceiling, or as what flows of our size cause between them. */
SIAD_INLINE bool queue_is_far_too_long(const struct siad *s)
{
	__u32 tolerance_us = rtt_tolerance_us(&s->rtt, s->cwnd);
	__u32 usual_us =
		max_u32(s->max_delay_us, without_queue(s, tolerance_us, s->rtt.round_min_us));

	return standing_queue_us(s) > usual_us + usual_us / 2;
}

SIAD_INLINE void end_wait_round(struct siad *s)
{
	bool blind = s->wait_rounds > WAIT_ROUNDS - WAIT_BLIND_ROUNDS;

	if (s->cause == SIAD_EVENT_DELAY && (blind || !queue_is_far_too_long(s))) {
		s->wait_rounds = shows_queue(s, s->rtt.round_min_us) ? s->wait_rounds - 1 : 0;
		return;
	}
	s->wait_rounds = 0;
	s->competing = true;
	s->incthresh = max_u32(s->yielded_target, s->incthresh);
	s->prev_cwnd_max = s->incthresh;
	scalable_increase(s);
}

/*
 * A queue that is nearly gone after an overflow is seen by all flows at once, so they go back to
 * their ceilings together. So does a flow for which that overflow is long overdue. Doubt stays,
 * and a competitor that is still there is soon found again.
 */
SIAD_INLINE void end_competing_round(struct siad *s)
{
	bool nearly_gone = standing_queue_us(s) < s->peak_queue_us / 6;

	s->competing = shows_queue(s, s->rtt.round_min_us) && s->rounds / 2 < s->num_rtt &&
		       (!nearly_gone || s->cause == SIAD_EVENT_DELAY);
	if (!s->competing && nearly_gone)
		s->doubt = 1;
}

SIAD_INLINE void ceiling_end_round(struct siad *s)
{
	if (s->rtt.round_min_us == NO_RTT)
		return;
	if (s->wait_rounds)
		end_wait_round(s);
	else if (s->competing)
		end_competing_round(s);
}

SIAD_INLINE enum siad_ceiling ceiling_state(const struct siad *s)
{
	if (!s->max_delay_us)
		return SIAD_CEILING_OFF;
	return s->competing ? SIAD_CEILING_COMPETING : SIAD_CEILING_HOLDING;
}
