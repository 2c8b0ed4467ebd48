/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* The controller's output: the window, its growth for each ACK, and the pacing rate. */
#pragma once

#include "stages.h"

#define STEP_SHIFT 16

/* Hardly more than one TSO packet, which no pacing spreads. */
#define MAX_FRAME_WINDOW (64 * SIAD_ONE)

/* A train is paced at up to this many times its window in a round trip. */
#define TRAIN_GAIN 8U

/* Pacing may exceed the rate of the ACKs, or of the link, by one part in this many. */
#define PACING_PARTS 8U

SIAD_INLINE void plan_grow(struct plan *p, __u32 acked)
{
	__u64 growth = (__u64)p->step * acked + p->credit;
	__u64 cwnd = p->cwnd + (growth >> STEP_SHIFT);
	__u32 most = p->stop << p->is_checkpoint;

	p->credit = growth & ((1U << STEP_SHIFT) - 1);
	p->cwnd = cwnd < most ? cwnd : most;
}

/* Takes over what plain ACKs have added to the window. */
SIAD_INLINE struct window *current_window(struct siad *s)
{
	s->window.cwnd = s->fast.plan.cwnd;
	return &s->window;
}

/* In the host's own queue on a short path, growing faster than Reno only overflows the qdisc. */
SIAD_INLINE void plan_reno_at_most(struct plan *p)
{
	if (!p->slow_start)
		p->step = min_u32(p->step, scale(SIAD_ONE / 2, SIAD_ONE << STEP_SHIFT, p->cwnd));
}

/* The queue to expect: after a decrease, the ACKs still tell of the old one. */
SIAD_INLINE __u32 expected_rtt_us(const struct siad *s)
{
	return s->drain.stage == STAGE_GROW ? s->round.rtt_us : s->drain.aim_us;
}

/* Without a queue pacing sets the rate, and late ACKs must not stop it (departure 12). */
SIAD_VERIFIED_ONCE __u32 headroom(const struct siad *s)
{
	if (!s || in_slow_start(&s->window))
		return 0;

	__u32 rtt_us = max_u32(expected_rtt_us(s), s->delay.base_us);
	__u32 late_us = s->delay.gap_us + min_u32(TSO_BURST_US, s->delay.base_us / PACING_PARTS),
	      queue_us = rtt_us - s->delay.base_us;
	__u32 rate = min_u32(s->round.rate, rate_at(s->window.cwnd, rtt_us));

	if (s->drain.stage == STAGE_HOLD)
		late_us = s->delay.gap_us;
	return window_at(rate, sub_sat(min_u32(late_us, rtt_us), queue_us) + s->reverse.wait_us) +
	       (queue_us > s->path.error_us ? SIAD_ONE / 2 : SIAD_ONE);
}

SIAD_VERIFIED_ONCE int plan_growth(struct siad *s)
{
	if (!s)
		return 0;

	struct window *w = &s->window;
	struct plan *p = &s->fast.plan;
	struct climb climb = {0, MAX_WINDOW};

	if (s->drain.stage == STAGE_GROW && in_slow_start(w)) {
		climb = slow_start(s);
		climb.stop = min_u32(climb.stop, w->ssthresh);
	} else if (s->drain.stage == STAGE_GROW) {
		climb.alpha = next_alpha(s);
		climb.stop = w->cwnd < w->incthresh ? w->incthresh : MAX_WINDOW;
	}
	w->alpha = climb.alpha;
	p->cwnd = w->cwnd;
	p->headroom = max_u32(headroom(s),
			      sub_sat((in_slow_start(w) ? 1 : MIN_CWND) * SIAD_ONE, w->cwnd));
	p->step = scale(climb.alpha, SIAD_ONE << STEP_SHIFT,
			w->cwnd + window_at(s->round.rate, s->reverse.wait_us) * !in_slow_start(w));
	p->stop = climb.stop;
	p->is_checkpoint = climb.is_checkpoint && climb.stop <= w->ssthresh / 2;
	p->slow_start = in_slow_start(w);
	s->fast.rtt_min_us = s->delay.least_us;
	return 0;
}

/* Call last, whenever the controller has run. */
SIAD_INLINE int make_plan(struct siad *s)
{
	set_goals(s);
	return plan_growth(s);
}

/* In the unit of a rate (departure 12). */
SIAD_VERIFIED_ONCE __u32 paced_rate(const struct siad *s)
{
	if (!s)
		return 0;

	const struct window *w = &s->window;
	__u32 rtt_us = expected_rtt_us(s), capacity = s->sharing.capacity;
	__u32 interval_us = max_u32(s->delay.base_us, rtt_us - rtt_us / PACING_PARTS);
	__u32 rate = rate_at(w->cwnd + (in_slow_start(w) ? w->alpha : w->alpha / 2), interval_us);
	__u32 link = capacity ? capacity + capacity / PACING_PARTS : ~0U;

	if (is_resuming(s) && is_jumping(s))
		return rate_at(w->cwnd, interval_us);
	if (in_slow_start(w) && capacity_window(s))
		rate = min_u32(rate, w->cwnd < capacity_window(s) || s->start.unproven_rounds
					     ? link
					     : capacity + capacity / PROBE_PARTS);
	/* A small frame that waited to be paced would only meet more of others' queue. */
	if (!in_slow_start(w) && !is_jumping(s) && w->cwnd <= MAX_FRAME_WINDOW)
		link = ~0U;
	if (sends_trains(s))
		rate = max_u32(rate, min_u32(scale(rate_at(w->cwnd, interval_us),
						   capacity || !is_jumping(s) ? TRAIN_GAIN : 2, 1),
					     link));
	return rate;
}
