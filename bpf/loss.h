/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* Tells loss by congestion from loss by a noisy link (D8). */
#pragma once

#include "siad.h"

/* A lost segment is a debt that this many delivered ones pay off: 2% loss breaks even. */
#define LOSS_COST 50U

/* Random losses come in clusters, so a few at once are not yet a rate. */
#define LOSS_CLUSTER 4U

/* Half of the window that Reno keeps at 2% loss. */
#define CROWD_DECREASE 4U

SIAD_INLINE __u32 loss_allowance(const struct siad *s)
{
	return s->cwnd + LOSS_CLUSTER * LOSS_COST;
}

/* The debt is capped, so that one bad round trip is forgotten within a few good ones. */
SIAD_INLINE void loss_account(struct siad *s, __u32 lost, __u32 acked)
{
	__u32 debt = s->loss_debt + min_u32(lost, MAX_CWND) * LOSS_COST;

	s->loss_debt = min_u32(sub_sat(debt, acked), 2 * loss_allowance(s));
}

SIAD_INLINE bool loss_is_heavy(const struct siad *s)
{
	return s->loss_debt > loss_allowance(s);
}

/*
 * Light loss without a queue is noise, unless the path has shown that it drops without queueing.
 * Loss that goes on right after a decrease shows the opposite.
 */
SIAD_INLINE bool loss_is_congestion(struct siad *s)
{
	if (s->stage == SIAD_PROBE)
		s->shallow = false;
	return s->shallow || loss_is_heavy(s) || has_queue(s);
}

/*
 * An overflow drops a few packets, and may spare this flow's. The queue then stands at its known
 * peak and falls, as the flows that were hit give way. This flow gives way with them (D15).
 */
SIAD_INLINE bool loss_was_missed(const struct siad *s)
{
	__u32 was_us = s->rtt.last_round_min_us, now_us = rtt_curr_us(&s->rtt);
	__u32 margin_us = s->peak_queue_us / 8;

	return s->cause == SIAD_EVENT_LOSS && was_us > now_us + margin_us &&
	       distance(was_us, s->rtt.min_us + s->peak_queue_us) <= margin_us &&
	       was_us > now_us + rtt_tolerance_us(&s->rtt, s->cwnd);
}

/*
 * Heavy loss straight after a decrease: beta was too mild. A flow that joined a full buffer takes
 * it for RTT_min, and its beta is near 1. In a crowd windows are small, and it halves as Reno
 * would. A large window gives up no more segments than a small one, as its loss may well be noise
 * (D14).
 */
SIAD_INLINE bool loss_outlasts_decrease(const struct siad *s)
{
	return s->prev_cwnd_max && s->rounds <= 2 && loss_is_heavy(s);
}

SIAD_INLINE void loss_yield_to_crowd(struct siad *s, __u32 cwnd_max)
{
	__u32 window = cwnd_max - min_u32(cwnd_max / 2, CROWD_DECREASE);

	restart_from(s, clamp_u32(window, MIN_CWND, s->cwnd));
}
