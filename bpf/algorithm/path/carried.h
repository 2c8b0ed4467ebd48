/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* What did the path carry? */
#pragma once

#include "../ack.h"
#include "loss.h"

/* A loss lands this near the edge of the window that the path can hold: one ACK's worth. */
#define FLIGHT_SLACK 2

/* A few bursts of TSO, which sends a millisecond of data at once. */
#define BURSTS_US 3000

/* The segments delivered in the round trip of this ACK. */
SIAD_INLINE __u32 delivered_in(const struct siad_ack *ack)
{
	__s32 segments = segments_since(ack->delivered, ack->prior_delivered);

	return segments > 0 ? min_u32(segments, MAX_CWND) : 0;
}

/* Of those, the segments that had arrived while their ACKs waited on the way back. */
SIAD_INLINE __u32 waiting_segments(const struct siad *s, const struct siad_ack *ack)
{
	return scale(delivered_in(ack), way_back_us(s), s->rtt.latest_us + way_back_us(s));
}

/* And the others, which the window counts. */
SIAD_INLINE __u32 carried_in(const struct siad *s, const struct siad_ack *ack)
{
	return without_way_back(s, delivered_in(ack));
}

/* Did the sender try to fill the path? TCP says no after a pause, but heavy loss says yes. */
SIAD_INLINE bool path_was_tried(const struct siad *s, const struct siad_ack *ack)
{
	return !ack->app_limited || (s->start.unproven_rounds && loss_is_heavy(s));
}

/* What the path carried in the round trip of this ACK, or cwnd if that is not known. */
SIAD_INLINE __u32 flight_of(const struct siad *s, const struct siad_ack *ack)
{
	return (path_was_tried(s, ack) ? carried_in(s, ack) : 0) ?: s->window.cwnd;
}

/*
 * The path cannot have held much more than it delivered. On a short path, a few bursts of TSO are
 * most of a round trip, and the count depends on where among them it began.
 */
SIAD_INLINE __u32 most_carried(const struct siad *s, const struct siad_ack *ack)
{
	__u32 flight = flight_of(s, ack), rtt_us = max_u32(rtt_curr_us(&s->rtt), BURSTS_US);
	__u32 bursts = scale(flight, sub_sat(BURSTS_US, s->rtt.min_us / 8), rtt_us);

	return flight + max_u32(bursts, FLIGHT_SLACK);
}
