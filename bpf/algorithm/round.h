/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* What is decided once per round trip. */
#pragma once

#include "decrease.h"

SIAD_INLINE void begin_round(struct siad *s, __u32 delivered)
{
	epoch_begin_round(&s->epoch, delivered);
	rtt_begin_round(&s->rtt);
}

/* On a path that has become much longer, Slow Start to the window that gives the old rate. */
SIAD_INLINE void follow_path(struct siad *s, __u32 flight)
{
	__u32 old_min_us = s->rtt.min_us, old_cwnd = s->rtt.flat_cwnd, window;

	if (queue_is_longer_path(s)) {
		old_cwnd = s->window.prev_cwnd_max;
		rtt_take_level(&s->rtt);
	}
	rtt_follow_path(&s->rtt, flight, loss_is_heavy(s));
	window = scale(old_cwnd, s->rtt.min_us, old_min_us);
	if (s->rtt.min_us <= old_min_us + old_min_us / 4 || is_first_start(s) ||
	    window <= s->window.cwnd)
		return;
	set_window(&s->window, s->window.cwnd, window);
	set_target(&s->window, window);
	epoch_enter(&s->epoch, SIAD_GROW);
}

/* Of a resumed window, the flow keeps what Slow Start would make of the part that it has used. */
SIAD_INLINE void validate_jump(struct siad *s, const struct siad_ack *ack)
{
	struct window *w = &s->window;
	bool resuming = is_resuming(s);

	start_end_round(s);
	if (resuming && !is_resuming(s))
		set_window(w, clamp_u32(3 * carried_in(s, ack), START_MIN_CWND, w->cwnd),
			   w->ssthresh);
}

/* The first half of a round trip's end: what it has shown of the path. */
SIAD_VERIFIED_ONCE int learn_from_round(struct siad *s, const struct siad_ack *ack)
{
	if (!s || !ack)
		return 0;
	epoch_count_round(&s->epoch, ack);
	validate_jump(s, ack);
	if (!ack->cwnd_limited)
		return 0;
	follow_path(s, flight_of(s, ack));
	loss_end_round(s);
	return 0;
}

/* The second half: whose the queue is, and what follows. Returns true after a decrease. */
SIAD_VERIFIED_ONCE bool judge_round(struct siad *s, const struct siad_ack *ack)
{
	enum probe_result result = PROBE_DONE;

	if (!s || !ack)
		return false;
	if (s->epoch.stage == SIAD_HOLD) {
		epoch_enter(&s->epoch, SIAD_PROBE);
		return false;
	}
	if (rtt_round_is_measured(&s->rtt)) {
		queue_end_round(s);
		company_end_round(s);
		if (ceiling_finds_competitor(s))
			result = PROBE_FOUND_OTHERS;
		else if (ceiling_is_waiting(s))
			ceiling_end_round(s);
		else if (ack->cwnd_limited && s->epoch.stage == SIAD_PROBE)
			result = end_probe(s);
		else if (ack->cwnd_limited && start_ended_early(s))
			set_window(&s->window, s->window.cwnd, MAX_CWND);
	}
	if (result == PROBE_FOUND_OTHERS) {
		concede_queue(s);
		ceiling_end_wait(s);
	}
	epoch_enter(&s->epoch, result == PROBE_DECREASED_AGAIN ? SIAD_HOLD : SIAD_GROW);
	if (ack->cwnd_limited && s->epoch.stage == SIAD_GROW)
		rtt_forget_noise(&s->rtt);
	return result == PROBE_DECREASED_AGAIN;
}
