/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* What the link can carry, whether others use it, and whose the queue is (departure 5). */
#pragma once

#include "loss.h"

/* A train tells the capacity if it spans 3 gaps, and the link has added a quarter of that. */
#define TRAIN_GAPS 3U
#define STRETCH_PARTS 4U

/* A rate that moves by more than this shows other flows. */
#define SHARED_DRIFT_PPM 10000U

/* Others that keep over a quarter of a queue, more than once, do not answer delay. */
#define COMPETING_OTHERS (SIAD_ONE / SHORT_MEMORY + 4)

/* With a buffer of this many eighths of the base RTT, CUBIC's cut leaves the link about full. */
#define DEEP_EIGHTHS 3U

/* Flows that have decreased together fill the link again within this many round trips. */
#define REFILL_ROUNDS 6U

SIAD_INLINE bool others_keep_queue(const struct siad *s)
{
	return s->sharing.others > COMPETING_OTHERS;
}

SIAD_INLINE bool is_competing(const struct siad *s)
{
	return others_keep_queue(s) && !s->settings.background;
}

SIAD_INLINE bool buffer_is_deep(const struct siad *s)
{
	return s->delay.buffer_us > s->delay.base_us / 8 * DEEP_EIGHTHS;
}

/* Call before the round ends. A burst that the link has stretched came back at the link's rate. */
SIAD_VERIFIED_ONCE int estimate_capacity(struct siad *s)
{
	if (!s)
		return 0;

	const struct filters *f = &s->fast.filters;
	__u32 span_us = elapsed(f->last_ack_us, s->round.ended_us);
	__u32 train = min_u32(sub_sat(f->timed, SEGMENTS_PER_ACK), MAX_CWND);
	__u32 rate = rate_at(train * SIAD_ONE, span_us);
	__u32 gap_us = max_u32(f->gap_us, s->delay.gap_us);
	/* Jitter stretches trains too. */
	__u32 stretch_us = sub_sat(f->last_rtt_us, f->least_rtt_us + gap_us);

	if (train < MIN_TRAIN || span_us / TRAIN_GAPS <= gap_us)
		return 0;
	if (stretch_us > span_us / STRETCH_PARTS ||
	    (s->sharing.capacity && rate > s->sharing.capacity))
		s->sharing.capacity = rate;
	return 0;
}

/*
 * Call while the link is full. Then a lone flow's rate does not depend on its window. A sudden
 * queue is a passing burst, or will be there long enough to be measured.
 */
SIAD_VERIFIED_ONCE int estimate_drift(struct siad *s, bool epoch_ended)
{
	if (!s)
		return 0;

	const struct round *r = &s->round;
	struct sharing *h = &s->sharing;
	__u32 full_rate = h->full_rate ?: r->rate;
	/* With no queue to take it up, our last step passes a policer, and adds to the rate. */
	__u32 overshoot_us = scale(r->rtt_us, s->window.alpha, s->window.cwnd) * !s->path.has_queue;
	__u32 error_us = s->path.error_us - s->path.noise_us + s->delay.gap_us / 8 +
			 distance(r->rtt_us, r->last_rtt_us) + overshoot_us;
	__u32 drift = sub_sat(scale(distance(r->rate, full_rate), PPM, full_rate),
			      scale(error_us, PPM, r->rtt_us));

	h->drift = max_u32(h->drift, min_u32(drift, SHORT_MEMORY * SHARED_DRIFT_PPM));
	h->full_rate = full_rate;
	if (epoch_ended)
		h->full_rate =
			towards(full_rate, r->rate, drift > SHARED_DRIFT_PPM ? 1 : SHORT_MEMORY);
	return 0;
}

/* A decrease that should have taken aimed_us off the RTT has left left_us of that. */
SIAD_INLINE void estimate_others(struct sharing *h, __u32 left_us, __u32 aimed_us)
{
	h->others = towards(h->others, min_u32(scale(left_us, SIAD_ONE, aimed_us), SIAD_ONE),
			    SHORT_MEMORY);
}

/* Without a queue there is none that others keep, but CUBIC's comes back after each loss. */
SIAD_INLINE void sharing_end_round(struct siad *s)
{
	struct sharing *h = &s->sharing;

	h->best_rate = max_u32(s->round.rate, towards(h->best_rate, s->round.rate, LONG_MEMORY) *
						      !s->path.heavy_loss);
	h->others *= !route_is_longer(s);
	h->capacity = max_u32(h->capacity, s->round.rate * !!h->capacity * !is_first_start(s));
	h->idle_rounds = min_u32(h->idle_rounds + 1, s->window.rounds) * !s->path.has_queue;
	h->busy_rounds =
		cap_u16(h->busy_rounds + 1) * (s->path.queue_us > slack_us(s) + s->path.noise_us);
	if (buffer_is_deep(s) ? h->idle_rounds > REFILL_ROUNDS
			      : s->settings.background && h->idle_rounds > 2 * s->settings.num_rtt)
		h->drift = towards(h->drift, 0, SHORT_MEMORY);
	h->others = towards(h->others, h->others * s->path.has_queue, SHORT_MEMORY * LONG_MEMORY);
}

SIAD_INLINE void sharing_on_congestion(struct sharing *h)
{
	h->drift = towards(h->drift, 0, SHORT_MEMORY);
}
