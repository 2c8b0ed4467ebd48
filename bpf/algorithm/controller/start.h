/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* How a flow gets up to speed: Slow Start, and jumps to a window that the path has carried. */
#pragma once

#include "goals.h"

/* A smaller window overshoots the link by too little to matter. */
#define MIN_CAPACITY_WINDOW (16 * SIAD_ONE)

/* A policer lets a burst through at line rate, so its capacity may be far too high. */
#define MAX_TRIPLED_WINDOW (300 * SIAD_ONE)

/* Near the capacity, a step of one part in this many finds more, and overshoots little. */
#define PROBE_PARTS 4U

/* Such a step has found more if the rate has risen by one part in this many. */
#define FOUND_PARTS 16U

/* A jump is sent in one round trip and acknowledged in the next. */
#define UNPROVEN_ROUNDS 2

/* RFC 9959 takes an RTT of this many times the saved one, or of under half, for another path's. */
#define OTHER_PATH_RTTS 10U

/* A new receiver opens its window only threefold in each round trip, so there it takes longer. */
#define RESUMED_ROUNDS 3

/* Longer than the pauses of video and of a reader's clicks, shorter than a link's changes. */
#define HALF_LIFE_US 8000000U

/* Is the window a jump that is still being sent, with no ACK clock to space it? */
SIAD_INLINE bool is_jumping(const struct siad *s)
{
	return s->start.unproven_rounds >= UNPROVEN_ROUNDS;
}

/* Is the window one that only earlier connections have carried? Then any loss counts. */
SIAD_INLINE bool is_resuming(const struct siad *s)
{
	return s->start.resumed && s->start.unproven_rounds;
}

/* The head of a jump meets no queue, and the response may end before one stands. The mean tells. */
SIAD_INLINE bool jump_has_flooded(const struct siad *s)
{
	return is_resuming(s) && s->path.queue_us > s->delay.base_us + s->path.noise_us;
}

/* Does the flow send bursts with pauses between them, and not a steady stream? */
SIAD_INLINE bool sends_trains(const struct siad *s)
{
	return (in_slow_start(&s->window) || (s->round.app_limited && !s->loss.outage_rounds)) &&
	       !s->start.bursts_overflow;
}

SIAD_INLINE __u32 capacity_window(const struct siad *s)
{
	__u32 window = window_at(s->sharing.capacity, s->delay.base_us);

	return window < MIN_CAPACITY_WINDOW ? 0 : window;
}

SIAD_INLINE bool train_met_queue(const struct siad *s)
{
	return s->path.standing_us > min_u32(s->goals.telling_us, s->goals.target_us);
}

/* A flow that competes climbs back to what it had, whatever queue the others keep. */
SIAD_INLINE bool start_sees_queue(const struct siad *s)
{
	return train_met_queue(s) && !(is_competing(s) && s->window.ssthresh < MAX_WINDOW);
}

/* The first Slow Start goes beyond the capacity only far enough to find more. */
SIAD_INLINE __u32 most_started(const struct siad *s)
{
	__u32 window =
		window_at(s->sharing.capacity, s->delay.base_us + s->delay.base_us / PROBE_PARTS) +
		MIN_CLOCKED_WINDOW;

	return is_first_start(s) && capacity_window(s) ? window : MAX_WINDOW;
}

struct climb {
	__u32 alpha;
	__u32 stop; /* the window up to which alpha holds */
	bool is_checkpoint;
};

/* It triples far below the capacity, and adds a quarter at it or in a queue (departure 9). */
SIAD_INLINE struct climb slow_start(const struct siad *s)
{
	__u32 cwnd = s->window.cwnd, capacity = capacity_window(s) ?: MAX_WINDOW;
	__u32 tripled = min_u32(capacity_window(s) / 2, MAX_TRIPLED_WINDOW);

	if (cwnd >= most_started(s))
		return (struct climb){0, MAX_WINDOW};
	if (start_sees_queue(s) || cwnd >= capacity)
		return (struct climb){cwnd / PROBE_PARTS, most_started(s)};
	if (cwnd < tripled && !s->start.bursts_overflow)
		return (struct climb){2 * cwnd, tripled};
	/* The head of a long train tells the capacity before the next train has been sent. */
	if (is_first_start(s) && !s->sharing.capacity && cwnd > 2 * MIN_CAPACITY_WINDOW)
		return (struct climb){cwnd, cwnd + cwnd / PROBE_PARTS, true};
	return (struct climb){cwnd, capacity};
}

/* While growth buys more rate than delay, the queue is others', and we have less than our share. */
SIAD_VERIFIED_ONCE bool start_has_filled_link(const struct siad *s, const struct siad_ack *ack)
{
	if (!s || !ack)
		return false;

	const struct round *r = &s->round;

	if (!start_sees_queue(s))
		return s->window.cwnd >= most_started(s) &&
		       r->rate <= r->last_rate + r->last_rate / FOUND_PARTS;
	return s->window.cwnd >= most_started(s) || ack->no_sack || s->settings.background ||
	       is_resuming(s) ||
	       ((__u64)r->rate * r->last_rtt_us <= (__u64)r->last_rate * r->rtt_us) ||
	       (s->sharing.capacity &&
		r->rate > s->sharing.capacity - s->sharing.capacity / PROBE_PARTS);
}

SIAD_INLINE void end_slow_start(struct window *w, __u32 cwnd)
{
	set_window(w, cwnd, cwnd);
	follow_trend(w, w->cwnd, 0);
	w->pipe = w->cwnd;
	w->rounds = w->fast_rounds = 0;
}

SIAD_INLINE void start_from(struct siad *s, __u32 cwnd, __u32 ssthresh)
{
	set_window(&s->window, cwnd, ssthresh);
	if (!in_slow_start(&s->window))
		end_slow_start(&s->window, cwnd);
	s->start.resumed = false;
}

/* Careful Resume (RFC 9959). */
SIAD_INLINE bool start_resume(struct siad *s, __u32 saved, __u32 saved_rtt_us)
{
	__u32 rtt_us = s->delay.least_us;
	__u32 jump = min_u32(saved, scale(saved, rtt_us, saved_rtt_us)) / 2;

	/* The first window has just measured the link, and the jump goes no further. */
	jump = min_u32(jump, window_at(s->sharing.capacity, rtt_us) ?: jump);
	if (!knows_rtt(s) || rtt_us <= saved_rtt_us / 2 ||
	    rtt_us / OTHER_PATH_RTTS > saved_rtt_us || !is_first_start(s) ||
	    !in_slow_start(&s->window) || jump <= s->window.cwnd)
		return false;
	set_window(&s->window, jump, s->window.ssthresh);
	s->start.resumed = true;
	s->start.unproven_rounds = RESUMED_ROUNDS;
	return true;
}

/* What is left of a window after a pause. */
SIAD_INLINE __u32 faded(__u32 window, __u32 idle_us)
{
	__u32 left = window >> min_u32(idle_us / HALF_LIFE_US, 31);

	return left - scale(left, idle_us % HALF_LIFE_US, 2 * HALF_LIFE_US);
}

SIAD_INLINE void start_after_pause(struct siad *s, __u32 idle_us, __u32 least)
{
	struct window *w = &s->window;
	__u32 window = clamp_u32(least, faded(w->cwnd, idle_us), w->cwnd);

	if (w->cwnd <= least)
		return;
	set_window(w, window, max_u32(w->ssthresh, w->cwnd));
	s->start.resumed = is_resuming(s);
	s->start.unproven_rounds = window > least ? UNPROVEN_ROUNDS : 0;
}
