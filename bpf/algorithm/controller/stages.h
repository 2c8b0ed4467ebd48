/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/*
 * The controller's entry points: after a round trip, at congestion, a timeout and a pause.
 *
 *	GROW --- decrease ---> HOLD ---> CHECK --- the queue has gone ---> GROW
 *	                        ^          |------ it is others': fall back ---> GROW
 *	                        '----------'  Additional Decrease
 *
 * A longer route ends any stage, and the flow falls back.
 */
#pragma once

#include "decrease.h"

/* Others see our decrease in the second round trip, and we see theirs by the fourth. */
#define MAX_CHECKS 3U

/* A queue that outlasts this many Additional Decreases is not ours (departure 5). */
#define MAX_ADDITIONAL 2U

/* Flows that answer delay empty the queue at least this often, even if they are out of step. */
#define MAX_BUSY_ROUNDS 8U

/* After a burst has overflowed, the next is tried when an epoch, with its pauses, is this old. */
#define BURST_RETRY_ROUNDS 64U

/* After a failed test of the queue, the clock strikes every 24 to 48 round trips.
 * Its period is at least 0.26 s, and at most 8.4 s. */
#define COMPETE_ROUNDS 24U
#define LEAST_PERIOD_SHIFT 18U
#define MAX_PERIODS 31U

/* Other tests wait half that long after one that failed, or after the data has run out. */
#define WAIT_ROUNDS (COMPETE_ROUNDS / 2)

/* A decrease has failed if it leaves one part in this many of what it should have taken. */
#define LEFT_PARTS 8U

/* Where the path swings this many times more than a steady one may, a test can fail by chance. */
#define WILD_SWINGS 4U

/* An RTT that falls by one part in this many shows another flow's decrease. */
#define FALL_PARTS 16U

SIAD_INLINE enum siad_event resume_growth(struct drain *d, __u32 wait_rounds)
{
	d->stage = STAGE_GROW;
	d->peak_us = 0;
	d->ends_start = false;
	d->wait_rounds = wait_rounds;
	return SIAD_EVENT_NONE;
}

SIAD_INLINE enum siad_event fall_back(struct siad *s)
{
	loss_on_window(&s->loss, s->window.cwnd, s->fallback.cwnd);
	s->window = s->fallback;
	return resume_growth(&s->drain, is_competing(s) * WAIT_ROUNDS);
}

/* The flows of one host test together, on its clock. Alone, each would find the others' queue. */
SIAD_INLINE bool clock_strikes(const struct siad *s)
{
	__u32 shift =
		LEAST_PERIOD_SHIFT +
		bit_length(min_u32(scale(whole_rtt_us(s), COMPETE_ROUNDS, 1U << LEAST_PERIOD_SHIFT),
				   MAX_PERIODS));

	return (s->round.ended_us ^ s->round.began_us) >> shift;
}

/* Is the queue itself a congestion event? */
SIAD_VERIFIED_ONCE enum siad_event queue_event(const struct siad *s)
{
	if (!s || s->window.cwnd <= least_window(s) + least_window(s) / 4)
		return SIAD_EVENT_NONE;

	const struct drain *d = &s->drain;
	const struct goals *g = &s->goals;
	bool fell = d->peak_us - d->peak_us / FALL_PARTS >
		    s->round.rtt_us + s->path.noise_us + slack_us(s);

	if (is_competing(s)) {
		bool is_due = s->window.cwnd >= 2 * MIN_CLOCKED_WINDOW &&
			      (clock_strikes(s) || (!d->wait_rounds && (fell || !d->has_failed)));

		return is_due && (excess_queue_us(s) >
				  (g->target_us == NO_TARGET ? g->telling_us : g->target_us))
			       ? SIAD_EVENT_DELAY
			       : SIAD_EVENT_NONE;
	}
	if (excess_queue_us(s) > g->target_us && !d->wait_rounds)
		return SIAD_EVENT_DELAY;
	/* A latecomer's base RTT holds the others' queue, until all have drained together. */
	if (s->settings.background && clock_strikes(s) && excess_queue_us(s) > s->path.error_us)
		return SIAD_EVENT_DELAY;
	/* An overflow spares some flows, which would take what others give up (departure 11). */
	return fell && s->path.shared && s->path.has_queue && !is_by_delay(s->window.cause) &&
			       (d->peak_us >= s->delay.base_us + short_of(s->delay.buffer_us))
		       ? SIAD_EVENT_MISSED_LOSS
		       : SIAD_EVENT_NONE;
}

SIAD_VERIFIED_ONCE enum siad_event end_growing_round(struct siad *s, const struct siad_ack *ack)
{
	if (!s || !ack)
		return SIAD_EVENT_NONE;

	struct window *w = &s->window;
	struct drain *d = &s->drain;
	bool starting = in_slow_start(w), competes = is_competing(s);
	enum siad_event event;

	/* A flow that has little to send neither fills a queue nor can empty it. */
	d->wait_rounds = max_u32(sub_sat(d->wait_rounds, 1),
				 (s->round.app_limited && !starting && !s->settings.background) *
					 WAIT_ROUNDS);
	if (!jump_has_flooded(s) &&
	    (s->round.app_limited || (starting && !start_has_filled_link(s, ack))))
		return SIAD_EVENT_NONE;
	if (starting)
		end_slow_start(w, min_u32(w->cwnd, measured_cwnd_max(s) / 2 * 3));
	w->fast_rounds = cap_u16(w->fast_rounds + (w->cwnd > w->incthresh));
	event = is_resuming(s) ? SIAD_EVENT_DELAY : queue_event(s);
	d->peak_us = max_u32(d->peak_us * !d->wait_rounds, s->round.rtt_us);
	if (!event)
		return event;
	sharing_on_congestion(&s->sharing);
	if (!starting)
		estimate_drift(s, true);
	d->has_failed = true; /* until the queue has gone */
	decrease(s, event,
		 competes || (event == SIAD_EVENT_MISSED_LOSS) ? d->peak_us : s->round.rtt_us);
	if (is_resuming(s))
		return SIAD_EVENT_RETREAT;
	return competes ? SIAD_EVENT_ADDITIONAL_DECREASE : event;
}

SIAD_INLINE enum siad_event end_holding_round(struct siad *s)
{
	struct drain *d = &s->drain;
	bool after_loss = !is_by_delay(s->window.cause) && !d->additional && !s->round.app_limited;
	bool overflows = after_loss && s->path.heavy_loss;
	__u32 before = s->window.cwnd;

	if (overflows || (after_loss && d->ends_start))
		decrease_again(s);
	d->ends_start = false;
	d->stage = overflows ? STAGE_HOLD : STAGE_CHECK;
	if (!d->is_test && !(overflows && s->window.cwnd < before))
		resume_growth(d, max_u32(d->wait_rounds, MAX_CHECKS + 1));
	return SIAD_EVENT_NONE;
}

/* Others do not share every loss, so in company only delay is followed up. */
SIAD_INLINE bool gives_up(const struct siad *s)
{
	if (s->settings.background)
		return false;
	if (s->drain.additional)
		return s->drain.additional >= MAX_ADDITIONAL;
	return is_competing(s) || (s->path.shared && !is_by_delay(s->window.cause));
}

/* What a decrease may leave of the queue, and still have emptied it. */
SIAD_INLINE __u32 harmless_queue_us(const struct siad *s)
{
	bool may_be_peers = s->window.cause == SIAD_EVENT_DELAY && !is_competing(s) &&
			    s->goals.target_us != NO_TARGET &&
			    s->sharing.busy_rounds < MAX_BUSY_ROUNDS;

	return max_u32(max_u32(s->path.error_us, TSO_BURST_US), s->goals.target_us * may_be_peers);
}

SIAD_VERIFIED_ONCE enum siad_event end_checking_round(struct siad *s)
{
	if (!s || !s->fast.filters.timed)
		return SIAD_EVENT_NONE;

	struct drain *d = &s->drain;
	__u32 aim_us = max_u32(d->aim_us, s->goals.drained_us),
	      aimed_us = sub_sat(d->from_us, aim_us);
	__u32 left_us = sub_sat(s->round.rtt_us, aim_us);
	__u32 least_us = harmless_queue_us(s);
	bool swings_wildly = s->delay.swing_us > WILD_SWINGS * s->delay.base_us / SWING_PARTS;
	bool at_least = s->window.cwnd <= least_window(s);
	bool failed = (left_us > max_u32(least_us, aimed_us / LEFT_PARTS)) ||
		      (at_least && (excess_queue_us(s) > 2 * (least_us + HOST_DELAY_US)));
	bool has_more = excess_queue_us(s) > s->path.error_us + least_us;

	if (s->fast.filters.app_limited || in_slow_start(&s->window))
		return resume_growth(d, d->wait_rounds);
	d->checks++;
	if (failed && !d->additional && !s->settings.background && d->checks < MAX_CHECKS)
		return SIAD_EVENT_NONE;
	if (failed ? !swings_wildly || is_competing(s) || d->additional >= MAX_ADDITIONAL - 1
		   : aimed_us > least_us)
		estimate_others(&s->sharing, (at_least ? excess_queue_us(s) : left_us) * failed,
				aimed_us);
	if (failed ? !gives_up(s) : has_more && !at_least)
		return decrease_further(s);
	d->has_failed = failed;
	return failed ? fall_back(s) : resume_growth(d, 0);
}

/* The route has become longer, and Slow Start finds the window for the old rate (departure 2). */
SIAD_INLINE enum siad_event follow_route(struct siad *s)
{
	struct window *w = &s->fallback;
	__u32 best = window_at(s->sharing.best_rate, s->delay.base_us);

	if (s->drain.stage == STAGE_GROW)
		*w = s->window;
	/* If the delay was others' queue after all, the rate has not been higher of late. */
	w->pipe = clamp_u32(scale(w->pipe, s->delay.base_us, s->delay.rose_from_us), best,
			    min_u32(2 * best, MAX_WINDOW));
	s->drain.has_failed = false;
	set_window(w, min_u32(w->cwnd, w->pipe), w->pipe);
	return fall_back(s);
}

SIAD_INLINE enum siad_event control_round(struct siad *s, const struct siad_ack *ack)
{
	enum siad_event event;

	s->window.rounds = cap_u16(s->window.rounds + 1);
	s->fallback.rounds = cap_u16(s->fallback.rounds + 1);
	s->start.bursts_overflow &= s->window.rounds <= BURST_RETRY_ROUNDS;
	if (route_is_longer(s))
		event = follow_route(s);
	else if (s->drain.stage == STAGE_GROW)
		event = end_growing_round(s, ack);
	else
		event = s->drain.stage == STAGE_HOLD ? end_holding_round(s) : end_checking_round(s);
	s->start.unproven_rounds = sub_sat(s->start.unproven_rounds, 1) * !event;
	return event;
}

/* If a train of the first Slow Start overflows an idle link, it goes on evenly (departure 9). */
SIAD_INLINE enum siad_event control_congestion(struct siad *s, enum siad_event cause,
					       __u32 delivered)
{
	bool starting = in_slow_start(&s->window), retreats = is_resuming(s);
	bool by_train = cause == SIAD_EVENT_LOSS && sends_trains(s) &&
			s->path.standing_us <= s->path.error_us;
	bool starts_again = by_train && starting && is_first_start(s) && !retreats;

	s->drain.ends_start = starting || s->start.unproven_rounds;
	decrease(s, cause, s->round.rtt_us);
	s->window.ssthresh = starts_again ? MAX_WINDOW : s->window.ssthresh;
	/* RFC 9959 retreats to half of what has been delivered. */
	if (retreats)
		lower_to(&s->window.cwnd, clamp_u32(delivered / 2, MIN_CWND, MAX_CWND) * SIAD_ONE);
	s->start = (struct start){.bursts_overflow = s->start.bursts_overflow || by_train};
	return retreats ? SIAD_EVENT_RETREAT : cause;
}

/* A timeout says nothing of the queue, so the window halves, once for a series. */
SIAD_INLINE void control_timeout(struct siad *s)
{
	struct window *w = &s->window;
	__u32 cwnd_max =
		s->drain.stage != STAGE_GROW && is_competing(s) ? s->fallback.cwnd : w->cwnd;

	if (cwnd_max > SIAD_ONE || !in_slow_start(w)) {
		w->pipe = min_u32(w->pipe, cwnd_max);
		adaptive_decrease(w, max_u32(cwnd_max / 2, MIN_CWND * SIAD_ONE), SIAD_EVENT_RTO);
		follow_trend(w, cwnd_max, 0);
		set_window(w, SIAD_ONE, w->ssthresh);
	}
	s->start = (struct start){.bursts_overflow = s->start.bursts_overflow};
	resume_growth(&s->drain, s->drain.wait_rounds);
}

/* The flow comes back with what is left of its window. The epoch's clock has run on. */
SIAD_INLINE void control_pause(struct siad *s, __u32 idle_us, bool fades, __u32 least)
{
	struct window *w = &s->window;

	if (s->drain.stage != STAGE_GROW && is_competing(s))
		*w = s->fallback;
	resume_growth(&s->drain, s->drain.wait_rounds);
	w->rounds = cap_u16(w->rounds + cap_u16(scale(idle_us, 1, whole_rtt_us(s))));
	start_after_pause(s, idle_us * fades, least);
}
