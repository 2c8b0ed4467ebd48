/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* How long do ACKs queue on the reverse path? The peer's timestamps tell (departure 3). */
#pragma once

#include "../state.h"

/* A timestamp is up to a millisecond old. */
#define STAMP_ERROR_US 1250U

/* Clocks run apart by up to one part in this many. */
#define CLOCK_DRIFT 4096U

/* The rest of a longer wait counts as our queue, or our own ACKs could fill any buffer. */
#define MAX_REVERSE_WAIT_US 255000U

/* A peer holds back the ACK of a lone segment for 40 ms, give or take a few ticks.
 * Some peers take longer. */
#define LEAST_ACK_TIMER_US 32000U
#define MOST_ACK_TIMER_US 48000U

/* No ACK has waited for longer than all queues together held it up. The rest is the clocks'. */
SIAD_WRAPS void estimate_reverse(struct siad *s, __u32 queues_us, __u32 elapsed_us)
{
	const struct filters *f = &s->fast.filters;
	struct reverse *r = &s->reverse;
	__s32 late_ticks = f->transit_sum_ticks - r->least_ticks * f->timed;
	__u32 ticks = (late_ticks < 0 ? -late_ticks : late_ticks) / max_u32(f->timed, 1);
	__u32 late_us = min_u32(ticks, NO_RTT / TICK_US) * TICK_US;
	__u32 unexplained_us = sub_sat(late_us, queues_us + STAMP_ERROR_US);

	r->wait_us = 0;
	/* With a huge window and a long wait, the sum may have wrapped. */
	if (r->clock != PEER_CLOCK_READ ||
	    (__u64)f->timed * (queues_us + STAMP_ERROR_US) / TICK_US >> 31)
		return;
	if (late_ticks < 0) {
		r->least_ticks -= ticks;
	} else if (unexplained_us > elapsed_us / 2) {
		r->clock = PEER_CLOCK_USELESS;
	} else {
		r->least_ticks +=
			(unexplained_us + elapsed_us / CLOCK_DRIFT + TICK_US / 2) / TICK_US;
		r->wait_us = min_u32(min_u32(late_us, queues_us), MAX_REVERSE_WAIT_US) *
			     (late_us > STAMP_ERROR_US);
	}
}

/* A background flow that has given way would take that timer for a queue, and never come back. */
SIAD_INLINE void estimate_ack_timer(struct siad *s, __u32 queues_us)
{
	bool runs_out = s->settings.background && s->path.segment_us > LEAST_ACK_TIMER_US;

	s->reverse.wait_us =
		max_u32(s->reverse.wait_us, min_u32(queues_us, MOST_ACK_TIMER_US) * runs_out);
}

SIAD_INLINE void reverse_read_clock(struct reverse *r, const struct siad_ack *ack)
{
	if (r->clock == PEER_CLOCK_UNREAD)
		*r = (struct reverse){.least_ticks = ack->transit_ticks, .clock = PEER_CLOCK_READ};
}
