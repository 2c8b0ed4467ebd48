/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* How fast the window grows between two congestion events. */
#pragma once

#include "start.h"

/* Fast Increase begins at one part in this many of the window, to scale (departure 7). */
#define FIRST_STEP_PARTS 512U

/* Up to one part in this many of a queue or a buffer is added in a round trip. */
#define QUEUE_STEP_PARTS 8U

/* A step may be this many quarters of the gain so far. A buffer takes up an overshoot. */
#define BUFFERED_QUARTERS 3U
#define UNBUFFERED_QUARTERS 1U

/* CUBIC's alpha, so long after it has passed its last maximum: 3 * C * t^2 * RTT. */
SIAD_INLINE __u32 cubic_alpha(const struct siad *s)
{
	__u32 t_ms = cap_u16(scale(s->window.fast_rounds, whole_rtt_us(s), 1000));
	__u32 per_s = scale(t_ms * t_ms, 3 * SIAD_ONE * SIAD_ONE / CUBIC_INVERSE_C, 1000 * 1000);
	__u32 alpha = scale(scale(per_s, whole_rtt_us(s), 1000000), SIAD_ONE, cubic_weight(s));
	/* A paced flow is not the first to lose for its growth, so in a queue it would run away. */
	__u32 twice_linear = scale(s->window.cwnd, 2 * CUBIC_CUT, SIAD_ONE * s->goals.rounds);

	return s->path.has_queue ? min_u32(alpha, twice_linear) : alpha;
}

/* The window that just fills the link, if the link is full now. */
SIAD_INLINE __u32 measured_pipe(const struct siad *s)
{
	return window_at(s->round.rate, s->goals.drained_us);
}

/* Doubling overshoots by several steps, so it goes only as far as it has paid (departure 8). */
SIAD_VERIFIED_ONCE __u32 most_fast_alpha(const struct siad *s)
{
	if (!s)
		return 0;

	__u32 gained = sub_sat(measured_pipe(s), s->window.pipe);
	__u32 queued = window_at(s->round.rate, s->path.queue_us);

	/* Until a loss, the others may only be flows like us that are out of step. */
	if (s->goals.cubic_pace)
		return is_competing(s) && s->window.cause == SIAD_EVENT_DELAY ? 0 : cubic_alpha(s);
	if (s->path.has_queue)
		return scale(queued, SIAD_ONE / QUEUE_STEP_PARTS, weight(s));
	if (s->path.has_buffer)
		return max_u32(window_at(s->round.rate, s->delay.buffer_us) / QUEUE_STEP_PARTS,
			       gained / 4 * BUFFERED_QUARTERS);
	return max_u32(s->window.cwnd / LEAST_CUT_PARTS / 2, gained / 4 * UNBUFFERED_QUARTERS);
}

/* A buffered link without a queue has room for what it carried, or now carries (departure 8). */
SIAD_VERIFIED_ONCE __u32 refill_alpha(const struct siad *s)
{
	if (!s || !s->path.has_buffer || excess_queue_us(s) > s->path.noise_us)
		return 0;

	const struct window *w = &s->window;
	__u32 best = window_at(s->sharing.best_rate, s->delay.base_us);
	__u32 pipe = max_u32(measured_pipe(s), best * (!s->path.shared && !s->path.has_queue));

	return min_u32(max_u32(sub_sat(max_u32(pipe, w->pipe), w->cwnd), sub_sat(pipe, w->pipe)),
		       w->cwnd) /
	       2;
}

/* The alpha for the next round trip, after Slow Start. */
SIAD_VERIFIED_ONCE __u32 next_alpha(const struct siad *s)
{
	if (!s)
		return 0;

	const struct window *w = &s->window;
	bool holds_delay = w->cause == SIAD_EVENT_DELAY && !s->drain.has_failed;
	__u32 alpha, least = s->goals.least_alpha;

	if (w->cwnd < w->incthresh)
		alpha = scalable_increase(w, s->goals.rounds);
	else if (w->fast_rounds)
		alpha = min_u32(s->round.app_limited ? w->alpha : fast_increase(w),
				most_fast_alpha(s));
	else
		alpha = w->cwnd / FIRST_STEP_PARTS * !s->goals.cubic_pace;
	if (!s->goals.cubic_pace || holds_delay)
		least = max_u32(least, refill_alpha(s));
	return min_u32(max_u32(alpha, least), w->cwnd);
}
