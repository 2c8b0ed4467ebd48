/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* The base RTT, the noise on it, and the queues above it (departures 1 and 2). */
#pragma once

#include "round.h"

/* A queue under one part in this many of the base RTT is lost in a real path's noise. */
#define NOISE_PARTS 64U

/* Our own TSO packets queue behind each other for about this long, on an idle link too. */
#define BURST_NOISE_US 200U

/* Hosts and their timers add a few milliseconds to an RTT on any path. */
#define HOST_DELAY_US 4000U

/* A small segment crosses a slow link sooner: by up to one part in 8 of the RTT, or 12 ms. */
#define SMALL_SEGMENT_PARTS 8U
#define SLOW_SEGMENT_US 12000U

/* Fewer segments say little of the link, and may all be small. */
#define MIN_TRAIN 5

/* ACKs that are held up wait for a whole gap, less one part in this many on average. */
#define GAP_PARTS 4U

/* How many samples a running mean remembers: of round trips, or of congestion events. */
#define SHORT_MEMORY 4U
#define LONG_MEMORY 16U

/* A change of rate is telling from one part in 4, 4 segments, and 3 times the noise as a queue. */
#define FLAT_PARTS 4U
#define FLAT_SEGMENTS 4U
#define FLAT_NOISES 3U

/* A change of rate takes two round trips to show. */
#define LEAST_FLAT_ROUNDS 3U

/* A flow at its least window cannot change its rate. It waits for this many round trips. */
#define FLAT_ROUNDS 64U

SIAD_INLINE bool knows_rtt(const struct siad *s)
{
	return s->delay.least_us < NO_RTT;
}

/* At a smaller window, the peer's timer for delayed ACKs would pass for a buffer or a swing. */
SIAD_INLINE bool acks_are_prompt(const struct siad *s)
{
	return s->window.cwnd >= MIN_CLOCKED_WINDOW;
}

/* An outage is no jitter, so the gap rises by steps. It is forgotten slowly. */
SIAD_INLINE void estimate_gap(struct delay *d, __u32 gap_us, bool starting)
{
	gap_us = min_u32(gap_us, min_u32(2 * d->gap_us + d->least_us, NO_RTT));
	d->gap_us = towards(d->gap_us, gap_us,
			    gap_us <= d->gap_us ? LONG_MEMORY : (starting ? 1 : SHORT_MEMORY));
}

/* Our own growth moves either the rate or the RTT. Only the path moves both. */
SIAD_INLINE void estimate_swing(struct siad *s)
{
	const struct round *r = &s->round;
	__u32 by_rate_us =
		scale(r->rtt_us, distance(r->rate, r->last_rate), max_u32(r->rate, r->last_rate));
	__u32 moved_us = min_u32(distance(r->rtt_us, r->last_rtt_us), by_rate_us);
	__u32 usual_us = s->delay.base_us / NOISE_PARTS + HOST_DELAY_US / 2;

	/* One step of the rate is no swing, so this too rises by steps. */
	moved_us = min_u32(sub_sat(moved_us, usual_us),
			   s->delay.base_us / 4 * 3 + LONG_MEMORY * s->delay.swing_us);
	s->delay.swing_us = towards(s->delay.swing_us, moved_us, LONG_MEMORY);
}

SIAD_INLINE void set_base(struct delay *d)
{
	d->base_us = max_u32(d->quiet_us, d->least_us + d->gap_us - d->gap_us / GAP_PARTS);
}

/* What a full segment may take where a greeting or a keepalive took rtt_us. */
SIAD_INLINE __u32 at_full_size(__u32 rtt_us)
{
	return rtt_us + min_u32(rtt_us / SMALL_SEGMENT_PARTS, SLOW_SEGMENT_US);
}

SIAD_VERIFIED_ONCE int estimate_delay(struct siad *s, bool steady)
{
	if (!s)
		return 0;
	s->delay.rose_from_us = 0;
	if (!s->fast.filters.timed)
		return 0;

	const struct filters *f = &s->fast.filters;
	const struct round *r = &s->round;
	struct delay *d = &s->delay;
	/* In a standing queue, a gap may be another flow's burst. */
	bool stands = r->least_rtt_us > d->base_us + s->path.noise_us;
	__u32 quiet_us, queue_us;

	d->least_us = min_u32(d->least_us, f->least_rtt_us);
	estimate_gap(d, stands ? min_u32(f->gap_us, d->gap_us) : f->gap_us, is_first_start(s));
	quiet_us = min_u32(r->rtt_us, f->least_rtt_us + d->gap_us);
	if (f->app_limited && f->timed < MIN_TRAIN)
		quiet_us = at_full_size(quiet_us);
	quiet_us = min_u32(quiet_us, d->quiet_us);
	/* Under jitter, one quick round trip may be luck. */
	d->quiet_us = min_u32(towards(d->quiet_us, quiet_us, SHORT_MEMORY),
			      quiet_us + d->gap_us / GAP_PARTS);
	set_base(d);
	queue_us = sub_sat(is_first_start(s) ? r->least_rtt_us : r->rtt_us, d->base_us);
	d->buffer_us = max_u32(d->buffer_us, queue_us * acks_are_prompt(s));
	if (steady && acks_are_prompt(s))
		estimate_swing(s);
	return 0;
}

/*
 * A delay that does not answer our rate is no queue: the route is longer, or jitter adds to it. The
 * change of rate must have been large enough to show in a queue, or have lasted long enough.
 */
SIAD_VERIFIED_ONCE int estimate_rise(struct siad *s)
{
	if (!s || !s->fast.filters.timed || s->fast.filters.app_limited)
		return 0;

	const struct round *r = &s->round;
	struct delay *d = &s->delay;
	__u32 noise_us = s->path.noise_us, change, shown_us;
	bool is_telling;

	/* In a small window one delayed ACK moves the mean, so the least sample must stay. */
	if (distance(r->least_rtt_us, d->flat_us) > noise_us ||
	    (!s->path.has_queue && !d->flat_rounds)) {
		d->flat_us = r->least_rtt_us;
		d->flat_rounds = 0;
		d->flat_least_rate = d->flat_most_rate = r->rate;
	}
	d->flat_rounds = min_u32(d->flat_rounds + s->path.has_queue, FLAT_ROUNDS);
	d->flat_least_rate = min_u32(d->flat_least_rate, r->rate);
	d->flat_most_rate = max_u32(d->flat_most_rate, r->rate);
	change = d->flat_most_rate - d->flat_least_rate;
	shown_us = scale(r->rtt_us, change, max_u32(s->sharing.capacity, d->flat_most_rate));
	shown_us = scale(shown_us, d->flat_rounds, LEAST_FLAT_ROUNDS);
	is_telling = change > d->flat_most_rate / FLAT_PARTS && shown_us > FLAT_NOISES * noise_us &&
		     window_at(change, r->rtt_us) > FLAT_SEGMENTS * SIAD_ONE &&
		     d->flat_rounds >= LEAST_FLAT_ROUNDS;
	if (!is_telling && (d->flat_rounds < FLAT_ROUNDS || s->window.cwnd > MIN_CLOCKED_WINDOW))
		return 0;
	d->buffer_us = sub_sat(d->buffer_us, sub_sat(d->flat_us, d->base_us));
	d->least_us = max_u32(d->least_us, sub_sat(r->least_rtt_us, d->gap_us));
	d->quiet_us = max_u32(d->quiet_us, min_u32(min_u32(r->rtt_us, r->last_rtt_us),
						   r->least_rtt_us + d->gap_us));
	d->rose_from_us = d->base_us;
	d->flat_rounds = 0;
	set_base(d);
	return 0;
}

SIAD_INLINE bool route_is_longer(const struct siad *s)
{
	return s->delay.rose_from_us &&
	       s->delay.base_us > s->delay.rose_from_us + 2 * s->path.noise_us;
}

/* The buffer has overflowed, so it holds about what it holds now. */
SIAD_INLINE void delay_on_overflow(struct delay *d, __u32 queue_us)
{
	d->buffer_us = towards(d->buffer_us, queue_us, SHORT_MEMORY);
}

SIAD_INLINE void delay_assume(struct delay *d, __u32 rtt_us)
{
	*d = (struct delay){
		.least_us = rtt_us, .quiet_us = at_full_size(rtt_us), .base_us = rtt_us};
}
