/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/*
 * Whose queue is it?
 *
 * SIAD flows give up all of their queue at a congestion event. What outlasts their decreases is
 * kept by others, or lies on a way back that timestamps do not show. Yielding to it would only cost
 * the flow its share. It concedes a little less than it finds, so among SIAD flows a mistake wears
 * away.
 */
#pragma once

#include "../epoch.h"
#include "way_back.h"

#define MAX_PEAK_US ((1U << 24) - 1)

/* What is conceded of a queue that stands after a decrease, in 1/256. A ceiling is in a hurry. */
#define CONCEDED 216U
#define CONCEDED_WITH_CEILING 128U

/* Until then, the last round trip may be from before the decrease. */
#define DECREASE_ROUNDS 3

/* A flow that this many overflows in a row have spared is small, or is not in that queue. */
#define MAX_MISSED_LOSSES 3

SIAD_INLINE bool others_keep_queue(const struct siad *s)
{
	return s->queue.others;
}

/* The RTT with only the others' part of a queue left. */
SIAD_INLINE __u32 drained_rtt_us(const struct siad *s, __u32 queue_us)
{
	return s->rtt.min_us + (__u64)queue_us * s->queue.others / SIAD_ONE;
}

/* A queue this long proves that no capacity is free; a shorter one may be a burst passing. */
SIAD_INLINE bool link_is_full(const struct siad *s)
{
	__u32 peak_us = s->window.prev_cwnd_max ? s->queue.peak_us : NO_RTT;

	return rtt_queue_us(&s->rtt) > min_u32(s->rtt.min_us / 8, peak_us / 2) && has_queue(s);
}

/* Has a queue stood through this round trip? A last sliver of the peak may be jitter. */
SIAD_INLINE bool queue_stands(const struct siad *s)
{
	return standing_queue_us(s) > s->queue.peak_us / 8 && shows_queue(s, s->rtt.round_min_us);
}

/*
 * Is it worth another decrease? Yes if the last took half, or none: the path may be longer. After a
 * test of RTT_min, as in the first probe, there is no earlier queue to compare with.
 */
SIAD_INLINE bool queue_may_be_ours(const struct siad *s)
{
	__u32 left_us = standing_queue_us(s);
	__u32 before_us = sub_sat(s->rtt.last_round_min_us, s->rtt.min_us);

	if (is_first_probe(&s->epoch) || s->rtt.min_trust == MIN_TESTED)
		return !others_keep_queue(s);
	return left_us <= before_us / 2 ||
	       distance(left_us, before_us) <= s->rtt.round_min_us / 100;
}

/*
 * An overflow drops a few packets, and may spare this flow's. The queue then stands at its known
 * peak and falls, as the flows that were hit give way. Flows that keep a queue do not return the
 * favour, so beside them only a real loss counts.
 */
SIAD_INLINE bool queue_has_overflowed(const struct siad *s)
{
	__u32 was_us = s->rtt.last_round_min_us, now_us = rtt_curr_us(&s->rtt);
	__u32 margin_us = s->queue.peak_us / 8;

	return was_us > now_us + margin_us && s->epoch.cause == SIAD_EVENT_LOSS &&
	       s->epoch.rounds > DECREASE_ROUNDS && !others_keep_queue(s) &&
	       !s->start.unproven_rounds && s->epoch.missed < MAX_MISSED_LOSSES &&
	       distance(was_us, s->rtt.min_us + s->queue.peak_us) <= margin_us &&
	       was_us > now_us + rtt_tolerance_us(&s->rtt, s->window.cwnd);
}

SIAD_INLINE void queue_begin_epoch(struct siad *s, __u32 peak_us)
{
	s->queue.peak_us = min_u32(peak_us, MAX_PEAK_US);
}

SIAD_INLINE __u32 conceded_part(const struct siad *s)
{
	__u32 most = s->max_delay_us ? CONCEDED_WITH_CEILING : CONCEDED;

	return min_u32(scale(standing_queue_us(s), most, s->queue.peak_us), most);
}

/* The queue that stands now is not this flow's to remove. */
SIAD_INLINE void queue_concede(struct siad *s)
{
	s->queue.others = conceded_part(s);
}

/* Others cannot be keeping more than there is. */
SIAD_INLINE void queue_end_round(struct siad *s)
{
	s->queue.others = queue_stands(s) ? min_u32(s->queue.others, conceded_part(s)) : 0;
}
