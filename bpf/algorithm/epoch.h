/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/*
 * The flow's clock: round trips, each of which ends when a segment sent in it is acknowledged.
 *
 *	GROW --congestion--> HOLD --round trip--> PROBE --round trip, no queue--> GROW
 *	                      ^                     |
 *	                      +---------------------+ congestion, or Additional Decrease
 */
#pragma once

#include "ack.h"
#include "state.h"

/* A decrease shows in the RTT only two round trips later. */
enum siad_stage {
	SIAD_GROW,
	SIAD_HOLD,  /* ACKs are still for the old window; the new one does not grow */
	SIAD_PROBE, /* ACKs show whether the queue has drained */
};

SIAD_INLINE bool ends_round(const struct epoch *epoch, const struct siad_ack *ack)
{
	return ack->acked && segments_since(ack->prior_delivered, epoch->round_start) >= 0;
}

/* Is this the probe after Adaptive Decrease, rather than after an Additional one? */
SIAD_INLINE bool is_first_probe(const struct epoch *epoch)
{
	return epoch->rounds <= 2;
}

SIAD_INLINE void epoch_begin(struct epoch *epoch, enum siad_event event)
{
	bool missed = event == SIAD_EVENT_MISSED_LOSS;

	epoch->rounds = 0;
	epoch->cause = missed ? SIAD_EVENT_LOSS : event;
	epoch->missed = missed ? epoch->missed + 1 : 0;
}

SIAD_INLINE void epoch_enter(struct epoch *epoch, enum siad_stage stage)
{
	epoch->stage = stage;
}

SIAD_INLINE void epoch_begin_round(struct epoch *epoch, __u32 delivered)
{
	epoch->round_start = delivered;
}

/* Moves the clock on over a pause, but not past `most` round trips. */
SIAD_INLINE void epoch_skip(struct epoch *epoch, __u32 rounds, __u32 most)
{
	__u32 room = sub_sat(min_u32(most, SIAD_MAX_NUM_RTT), epoch->rounds);

	epoch->rounds += min_u32(rounds, room);
}

/* Past a congestion event's recovery, the clock stands still while the window is left unused. */
SIAD_INLINE void epoch_count_round(struct epoch *epoch, const struct siad_ack *ack)
{
	bool recovering = epoch->stage != SIAD_GROW || (epoch->cause && epoch->rounds < 2);

	if (epoch->rounds < SIAD_MAX_NUM_RTT && (ack->cwnd_limited || recovering))
		epoch->rounds++;
}
