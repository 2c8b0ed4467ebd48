/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* How a flow gets up to speed: Slow Start, and a jump to a window that the path has carried. */
#pragma once

#include "path/carried.h"
#include "siad.h"

/* Slow Start ignores queues that bursts and scheduling alone can cause, as HyStart does. */
#define START_MIN_QUEUE_US 4000U
#define START_MIN_CWND 16U

/* Fewer segments say little of the link's rate, and a smaller window overshoots by little. */
#define MIN_TRAIN 5
#define MIN_CAPACITY 64U

/* A policer lets the first burst through at line rate, so the estimate may be far too high. */
#define MAX_TRIPLED_CWND 300U

/* A jump is sent in one round trip and acknowledged in the next. */
#define UNPROVEN_ROUNDS 2

/* A new receiver opens its window only threefold in each round trip, so there it takes longer. */
#define RESUMED_ROUNDS 3

/* Longer than the pauses of video and of a reader's clicks, shorter than a link's changes. */
#define HALF_LIFE_US 8000000U

SIAD_INLINE bool is_first_start(const struct siad *s)
{
	return !s->window.prev_cwnd_max;
}

/* Is the window a jump that is still being sent, with no ACK clock to space it? */
SIAD_INLINE bool is_jumping(const struct siad *s)
{
	return s->start.unproven_rounds >= UNPROVEN_ROUNDS;
}

/* Is the window one that only earlier connections have carried? Then any loss counts. */
SIAD_INLINE bool is_resuming(const struct siad *s)
{
	return s->start.resumed && s->start.unproven_rounds;
}

/* Is the window that is sent next the first one to be filled? It should leave in one burst. */
SIAD_INLINE bool start_awaits_burst(const struct siad *s)
{
	return is_first_start(s) && !s->epoch.rounds && !s->start.resumed;
}

/* The spread of that burst's RTTs tells the link's rate. */
SIAD_INLINE void start_measure_link(struct siad *s, const struct siad_ack *ack)
{
	__s32 train = segments_since(ack->delivered, s->epoch.round_start);
	__u32 spread_us = sub_sat(ack->rtt_us, s->rtt.min_us);

	if (s->epoch.rounds == 1 && is_first_start(s) && !s->start.resumed && ack->unpaced &&
	    !ends_round(&s->epoch, ack) && train >= MIN_TRAIN && spread_us)
		s->start.capacity = min_u32(scale(train, s->rtt.min_us, spread_us), MAX_CWND);
}

/* The queue that the initial window's own burst makes does not count. */
SIAD_INLINE bool start_sees_queue(const struct siad *s)
{
	return s->epoch.rounds >= 2 && s->window.cwnd >= START_MIN_CWND &&
	       rtt_queue_us(&s->rtt) > max_u32(START_MIN_QUEUE_US, s->rtt.jitter_us);
}

/* The flow's rate, as a window. */
SIAD_INLINE __u32 start_rate(const struct siad *s)
{
	return without_queue(s, s->window.cwnd, rtt_curr_us(&s->rtt));
}

/*
 * Slow Start's alpha for each segment of the window. It triples the window far below the link's
 * capacity, and adds only a quarter just above it or in a queue. Far below, a queue is others'.
 */
SIAD_INLINE __u32 start_gain(const struct siad *s)
{
	__u32 cwnd = s->window.cwnd, capacity = s->start.capacity;

	if (start_sees_queue(s))
		return 2 * start_rate(s) < capacity ? SIAD_ONE / 2 : SIAD_ONE / 4;
	if (capacity < MIN_CAPACITY)
		return SIAD_ONE;
	if (2 * cwnd < capacity && cwnd < MAX_TRIPLED_CWND && !s->loss.debt)
		return 2 * SIAD_ONE;
	return cwnd >= capacity && cwnd < capacity + capacity / 4 ? SIAD_ONE / 4 : SIAD_ONE;
}

/* Sending faster than the link would overflow a small buffer long before the window fills it. */
SIAD_INLINE __u32 start_most_paced(const struct siad *s)
{
	__u32 capacity = s->start.capacity;

	return s->window.cwnd < capacity ? capacity + capacity / 16 + 1 : ~0U;
}

/*
 * A queue ends Slow Start if the flow has the rate that it expected, or if its growth now goes into
 * the queue more than into its rate. Any other queue is jitter, or others' on a busy link.
 */
SIAD_INLINE bool start_has_filled_link(const struct siad *s, bool round_ended)
{
	__u32 rate = start_rate(s), before_us = s->rtt.last_round_min_us;

	if (!start_sees_queue(s) || !link_is_full(s))
		return false;
	if (!is_first_start(s) || distance(rate, s->start.capacity) <= rate / 3)
		return true;
	return round_ended && rtt_round_is_measured(&s->rtt) &&
	       s->rtt.round_min_us > before_us + scale(before_us, start_gain(s), 2 * SIAD_ONE);
}

/* A queue that has gone by itself was not the link's limit. */
SIAD_INLINE bool start_ended_early(const struct siad *s)
{
	return s->start.ended_on_queue && !in_slow_start(&s->window) &&
	       standing_queue_us(s) < s->rtt.min_us / 16 && !start_sees_queue(s);
}

/*
 * A burst can overflow a shallow buffer long before the window fills the link. The first epoch then
 * aims at the link's capacity, within reason: behind a policer that is far too high.
 */
SIAD_INLINE __u32 start_hope(const struct siad *s, enum siad_event cause, __u32 cwnd_max)
{
	if (cause != SIAD_EVENT_LOSS || rtt_queue_us(&s->rtt) >= s->rtt.min_us / 4)
		return 0;
	return min_u32(s->start.capacity, 2 * cwnd_max);
}

/* What is left of a window after a pause. */
SIAD_INLINE __u32 faded(__u32 window, __u32 idle_us)
{
	__u32 left = window >> min_u32(idle_us / HALF_LIFE_US, 31);

	return left - scale(left, idle_us % HALF_LIFE_US, 2 * HALF_LIFE_US);
}

SIAD_INLINE void start_end_on_queue(struct siad *s)
{
	s->start.ended_on_queue = is_first_start(s);
}

SIAD_INLINE void start_after_pause(struct siad *s)
{
	s->start.resumed = is_resuming(s);
	s->start.unproven_rounds = UNPROVEN_ROUNDS;
}

SIAD_INLINE void start_resume(struct siad *s, __u32 saved_pkts)
{
	s->start.capacity = min_u32(saved_pkts, MAX_CWND);
	s->start.resumed = true;
	s->start.unproven_rounds = RESUMED_ROUNDS;
}

SIAD_INLINE void start_end_round(struct siad *s)
{
	s->start.unproven_rounds = sub_sat(s->start.unproven_rounds, 1);
}

/* Congestion is better knowledge than any estimate. */
SIAD_INLINE void start_begin_epoch(struct siad *s)
{
	s->start.capacity = 0;
	s->start.resumed = false;
	s->start.ended_on_queue = false;
}
