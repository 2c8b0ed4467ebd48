/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* What is measured on every ACK. There is no division here. */
#pragma once

#include "../state.h"

SIAD_INLINE bool ends_round(const struct filters *f, const struct siad_ack *ack)
{
	return ack->acked && elapsed(ack->prior_delivered, f->round_start) < 1U << 31;
}

/* A silence counts as far as the ACK after it is late. The rest was the sender's own doing. */
SIAD_INLINE void filter_gap(struct filters *f, const struct siad_ack *ack)
{
	__u32 silence_us = elapsed(ack->now_us, f->last_ack_us);
	__u32 late_us;

	if (silence_us <= f->gap_us)
		return;
	late_us = cap_u32(sub_sat(ack->rtt_us, f->last_rtt_us) +
			  (__u64)sub_sat(ack->acked, SEGMENTS_PER_ACK) * f->segment_us);
	f->gap_us = clamp_u32(late_us, f->gap_us, silence_us);
}

SIAD_WRAPS void filter_ack(struct filters *f, const struct siad_ack *ack)
{
	f->app_limited |= ack->app_limited;
	if (ack->rtt_us) {
		filter_gap(f, ack);
		lower_to(&f->least_rtt_us, ack->rtt_us);
		f->rtt_sum_us += (__u64)ack->rtt_us * ack->acked;
		f->flight_sum +=
			(__u64)((ack->delivered - ack->prior_delivered) & MAX_CWND) * ack->acked;
		f->transit_sum_ticks += ack->transit_ticks * ack->acked;
		f->timed += ack->acked;
		f->last_rtt_us = ack->rtt_us;
	}
	f->last_ack_us = ack->now_us;
}

SIAD_INLINE void filters_begin_round(struct filters *f, __u32 delivered, __u32 segment_us)
{
	*f = (struct filters){
		.least_rtt_us = NO_RTT,
		.round_start = delivered,
		.last_rtt_us = f->last_rtt_us ?: NO_RTT,
		.last_ack_us = f->last_ack_us,
		.segment_us = cap_u16(segment_us),
	};
}
