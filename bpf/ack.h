/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* What the algorithm is told of an ACK. */
#pragma once

#include "siad.h"

struct siad_ack {
	__u32 acked;		/* segments that this ACK delivered */
	__u32 lost;		/* segments newly found lost */
	__u32 rtt_us;		/* 0 for no sample */
	__u32 delivered;	/* segments delivered so far; wraps */
	__u32 prior_delivered;	/* the same, when the newest of those acked was sent */
	bool cwnd_limited;	/* the window is in full use */
	bool app_limited;	/* the sender had run dry when that segment was sent */
	enum siad_event signal; /* congestion that TCP itself has established, or none */
};

/* Counters of segments wrap, by design. */
__attribute__((no_sanitize("integer"))) SIAD_INLINE __s32 segments_since(__u32 now, __u32 then)
{
	return now - then;
}

SIAD_INLINE bool ends_round(const struct siad *s, const struct siad_ack *ack)
{
	return ack->acked && segments_since(ack->prior_delivered, s->round_start) >= 0;
}

/* What the path carried in the round trip of this ACK, or cwnd if the sender did not try. */
SIAD_INLINE __u32 flight_of(const struct siad *s, const struct siad_ack *ack)
{
	__s32 flight = segments_since(ack->delivered, ack->prior_delivered);

	return ack->app_limited || flight <= 0 ? s->cwnd : min_u32(flight, MAX_CWND);
}
