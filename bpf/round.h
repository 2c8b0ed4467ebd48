/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/*
 * What is decided once per round trip, which ends when a segment sent in it is acknowledged.
 *
 *	GROW --congestion--> HOLD --round trip--> PROBE --round trip, no queue--> GROW
 *	                      ^                     |
 *	                      +---------------------+ congestion, or Additional Decrease
 */
#pragma once

#include "ack.h"
#include "ceiling.h"
#include "loss.h"

SIAD_INLINE void begin_round(struct siad *s, __u32 delivered)
{
	s->round_start = delivered;
	rtt_begin_round(&s->rtt);
}

/*
 * A decrease aims a segment below RTT_min. If the RTT follows, RTT_min held a queue and may hold
 * more: the path has become shorter, or the flow joined a busy link (D3). Call before rtt_sample().
 */
SIAD_INLINE void check_rtt_min(struct siad *s, __u32 sample_us)
{
	if (sample_us < s->rtt.min_us && s->rtt.min_us - sample_us > s->rtt.min_us / (2 * s->cwnd))
		s->min_trust = MIN_SUSPECT;
}

/* Additional Decreases go on for as long as each finds a lower RTT_min (D3). */
SIAD_INLINE bool verify_rtt_min(struct siad *s)
{
	bool testing = s->min_trust == MIN_SUSPECT && additional_decrease(s);

	s->min_trust = testing ? MIN_TESTED : MIN_TRUSTED;
	return testing;
}

/*
 * Is another decrease worth its cost, after an Additional one (D11)? A last sliver of queue may be
 * jitter. A queue that barely shrank is kept by others, unless it stands as still as a longer path.
 */
SIAD_INLINE bool should_decrease_again(struct siad *s)
{
	__u32 level_us = s->rtt.round_min_us;
	__u32 left_us = level_us - s->rtt.min_us;
	__u32 before_us = sub_sat(s->rtt.last_round_min_us, s->rtt.min_us);
	bool drained = !shows_queue(s, level_us) || left_us <= s->peak_queue_us / 8;

	/* Only a flow that can empty the others' queue too need hold back (D13). */
	s->shared_epochs = drained ? SHARED_EPOCHS : 0;
	return !drained &&
	       (left_us <= before_us / 2 || distance(left_us, before_us) <= level_us / 100);
}

/* Has the queue drained? Returns true if not, and an Additional Decrease was made. */
SIAD_INLINE bool end_probe(struct siad *s, const struct siad_ack *ack)
{
	bool queued = shows_queue(s, s->rtt.round_min_us);

	s->stage = SIAD_GROW;
	if (s->rtt.round_min_us == NO_RTT || !ack->cwnd_limited)
		return false;
	if (s->cause == SIAD_EVENT_DELAY && ceiling_is_in_force(s))
		ceiling_judge_decrease(s);
	if (s->competing || s->wait_rounds) {
		s->shared_epochs = 0;
		return false;
	}
	if (s->min_trust != MIN_TRUSTED && !queued)
		return verify_rtt_min(s);
	s->min_trust = MIN_TRUSTED;
	return (is_first_probe(s) ? queued : should_decrease_again(s)) && additional_decrease(s);
}

/* On a path that has become much longer, Slow Start to the window that gives the old rate (D3). */
SIAD_INLINE void follow_path(struct siad *s, __u32 flight)
{
	__u32 old_min_us = s->rtt.min_us, old_cwnd = s->rtt.flat_cwnd, window;

	rtt_follow_path(&s->rtt, flight, loss_is_heavy(s));
	if (s->rtt.min_us <= old_min_us + old_min_us / 4 || !s->prev_cwnd_max)
		return;
	window = min_u32(scale(old_cwnd, s->rtt.min_us, old_min_us), MAX_CWND);
	if (window <= s->cwnd)
		return;
	s->ssthresh = window;
	s->incthresh = window;
	s->prev_cwnd_max = window;
	s->stage = SIAD_GROW;
	slow_start(s);
}

/*
 * Sets the step of Linear Increment anew, so that a change of Num_RTT acts at once. Growth that
 * should have made a queue and has not means free capacity: then the step doubles (D10).
 */
SIAD_INLINE void steer_linear_increment(struct siad *s, __u32 flight)
{
	/* Jitter cannot be hiding a queue while the RTT is at its very minimum. */
	__u32 hidden_us =
		rtt_stretch_us(&s->rtt, s->cwnd) + s->rtt.min_us / 64 + 2 * rtt_queue_us(&s->rtt);
	__u32 visible_us =
		s->rtt.min_us + 2 * min_u32(hidden_us, rtt_tolerance_us(&s->rtt, s->cwnd));

	if (!s->shallow && !has_queue(s) && without_queue(s, flight, visible_us) > s->ssthresh)
		set_alpha(s, min_u32(2 * s->alpha, s->cwnd * (SIAD_ONE / 2)));
	else
		scalable_increase(s);
}

SIAD_INLINE enum siad_event on_round_end(struct siad *s, const struct siad_ack *ack)
{
	enum siad_event event = SIAD_EVENT_NONE;

	if (s->rounds < SIAD_MAX_NUM_RTT && (ack->cwnd_limited || s->stage != SIAD_GROW))
		s->rounds++;
	if (s->rounds > s->num_rtt)
		s->shallow = false;
	if (ack->cwnd_limited)
		follow_path(s, flight_of(s, ack));

	if (s->stage == SIAD_HOLD) {
		s->stage = SIAD_PROBE;
	} else {
		ceiling_end_round(s);
		if (s->stage == SIAD_PROBE && end_probe(s, ack))
			event = SIAD_EVENT_ADDITIONAL_DECREASE;
	}
	if (s->stage == SIAD_GROW && ack->cwnd_limited) {
		rtt_forget_noise(&s->rtt);
		if (!in_slow_start(s) && s->cwnd < s->incthresh)
			steer_linear_increment(s, flight_of(s, ack));
	}
	begin_round(s, ack->delivered);
	return event;
}
