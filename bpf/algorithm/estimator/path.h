/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* The estimator's entry points, and the model of the path that they leave for the controller. */
#pragma once

#include "sharing.h"

/* A queue of this many times the noise shows that the link has a buffer. */
#define BUFFER_NOISES 3U

/* Under this window^2 * loss, a Reno flow's own sawtooth would explain the loss. */
#define RENO_LOSSES 4U

/* Behind a policer beta is 1, so a loss takes at least one part in this many (departure 7). */
#define LEAST_CUT_PARTS 32U

/* A path swings if it moves its RTT by more than one part in this many, as radio links do. */
#define SWING_PARTS 32U

/*
 * A buffer overflows only when it holds a queue. So where there is one, loss without a queue is
 * chance, up to max_loss and a margin. So it is before any overflow. Elsewhere it takes evidence.
 */
SIAD_VERIFIED_ONCE int model_loss(struct siad *s)
{
	if (!s)
		return 0;

	struct path *p = &s->path;
	__u32 most_ppm = s->settings.max_loss_ppm + s->settings.max_loss_ppm / 2;
	__u32 ppm = random_loss_ppm(s), window = s->window.cwnd / SIAD_ONE, tries = 0;
	__u32 sent = s->round.delivered + s->loss.in_last_round;
	bool seeks_limit = is_first_start(s) || s->window.ssthresh == MAX_WINDOW;

	p->random_loss_ppm = ppm;
	p->heavy_loss = s->loss.in_last_round >
			SEGMENTS_PER_ACK + sent / LEAST_CUT_PARTS + scale(sent, 2 * ppm, PPM);
	p->tolerated_loss_ppm = min_u32(2 * ppm, most_ppm);
	if (seeks_limit || !s->loss.was_excessive || p->has_buffer) {
		p->tolerated_loss_ppm = most_ppm;
		tries = scale(window, LONG_MEMORY * most_ppm, PPM);
	} else if (scale(window, scale(window, ppm, 1000), 1000) < RENO_LOSSES) {
		p->tolerated_loss_ppm = 0;
	}
	/* Chance runs ahead by a loss for each doubling of its tries, or of the losses seen. */
	tries = clamp_u32(max_u32(tries, 2 * s->loss.random_lost / SIAD_ONE), 1, 0xffff);
	p->debt_limit = SIAD_ONE * bit_length(tries) * (p->tolerated_loss_ppm > 1);
	return 0;
}

SIAD_VERIFIED_ONCE int model_delay(struct siad *s)
{
	if (!s)
		return 0;

	const struct delay *d = &s->delay;
	struct path *p = &s->path;

	p->queue_us = sub_sat(s->round.rtt_us, d->base_us);
	p->standing_us = sub_sat(s->round.least_rtt_us, d->least_us + d->gap_us);
	p->noise_us = d->gap_us / 2 + (d->base_us + 2 * s->reverse.wait_us) / NOISE_PARTS +
		      min_u32(BURST_NOISE_US, d->base_us / 8);
	p->segment_us = min_u32(scale(SIAD_ONE, 1U << RATE_SHIFT, s->round.rate), s->round.rtt_us);
	p->error_us = p->noise_us + min_u32(p->segment_us, d->base_us / 2);
	p->has_queue = p->queue_us > p->noise_us;
	p->has_buffer = d->buffer_us > (BUFFER_NOISES - 1) * p->noise_us + p->error_us;
	p->swings = d->swing_us > d->base_us / SWING_PARTS;
	return 0;
}

SIAD_INLINE void model_sharing(struct siad *s)
{
	s->path.shared =
		others_keep_queue(s) || ((s->sharing.drift > SHARED_DRIFT_PPM) && !s->path.swings);
}

/* Was the link less than full, when what is acknowledged now was sent? */
SIAD_INLINE bool link_had_room(const struct siad *s)
{
	if (s->drain.stage == STAGE_HOLD)
		return false;
	if (in_slow_start(&s->window))
		return is_first_start(s) && s->path.standing_us <= s->path.noise_us &&
		       s->loss.in_round <= SEGMENTS_PER_ACK + s->round.delivered / LEAST_CUT_PARTS;

	/* Others learn of an overflow after us, and their bursts overflow a nearly full link. */
	return !s->path.has_queue &&
	       (s->path.has_buffer ||
		(s->loss.room >
		 (s->drain.stage == STAGE_CHECK || s->path.shared) * s->window.cwnd / LONG_MEMORY));
}

SIAD_VERIFIED_ONCE int estimate_round(struct siad *s, const struct siad_ack *ack)
{
	if (!s || !ack)
		return 0;

	bool starting = in_slow_start(&s->window), steady;

	if (starting)
		estimate_capacity(s);
	measure_round(s, ack);
	steady = s->drain.stage == STAGE_GROW && !starting && !s->round.app_limited;
	/* The sawtooth of others is no swing of the path. */
	estimate_delay(s, steady && s->drain.peak_us && !others_keep_queue(s));
	model_delay(s);
	if (!starting)
		estimate_rise(s);
	if (s->delay.rose_from_us)
		model_delay(s);
	loss_end_round(s, s->round.delivered, link_had_room(s));
	model_loss(s);
	/* What a flow gives back of its own overshoot is no room. */
	if (s->path.heavy_loss || starting)
		loss_on_window(&s->loss, 0, MAX_WINDOW);
	if (s->path.heavy_loss)
		round_limit_to_delivered(s);
	else if (steady && s->path.queue_us > s->path.noise_us + s->path.error_us)
		estimate_drift(s, false);
	sharing_end_round(s);
	model_sharing(s);
	return 0;
}

/* Loss in a queue always counts: a decrease by that queue costs nothing (departure 4). */
SIAD_VERIFIED_ONCE enum siad_event congestion_in(struct siad *s, const struct siad_ack *ack)
{
	if (!s || !ack)
		return SIAD_EVENT_NONE;

	__u32 queue_us = in_slow_start(&s->window) ? s->path.standing_us
						   : sub_sat(latest_rtt_us(s), s->delay.base_us);

	/* Where chance loses a segment every few round trips, some loss soon meets any queue.
	 * Only a clear queue then makes it a signal. */
	bool often = scale(s->window.cwnd, SHORT_MEMORY * s->path.random_loss_ppm, PPM) >= SIAD_ONE;
	__u32 clear_us =
		(slack_us(s) + min_u32(s->delay.buffer_us / 2, HOST_DELAY_US + s->path.noise_us)) *
		often;

	book_loss(s, ack);
	if (ack->signal)
		return ack->signal;
	return loss_is_excessive(s) || queue_us > s->path.noise_us + clear_us ? SIAD_EVENT_LOSS
									      : SIAD_EVENT_NONE;
}

/* A congestion event ends the round trip early. */
SIAD_VERIFIED_ONCE int estimate_at_congestion(struct siad *s, const struct siad_ack *ack)
{
	if (!s || !ack)
		return 0;

	bool starting = in_slow_start(&s->window);

	measure_latest(s, ack);
	model_delay(s);
	/* A buffer that passing noise hides must still be known when the noise has gone. */
	if (loss_is_excessive(s) && acks_are_prompt(s) && s->path.has_buffer)
		delay_on_overflow(&s->delay, s->path.queue_us);
	loss_on_congestion(&s->loss, loss_is_excessive(s));
	loss_end_round(s, s->fast.filters.timed, !starting && link_had_room(s));
	sharing_on_congestion(&s->sharing);
	if (s->drain.stage == STAGE_GROW && !starting && !s->round.app_limited)
		estimate_drift(s, true);
	model_sharing(s);
	return 0;
}

/* rtt_us is the first sample, or one from before the algorithm ran. */
SIAD_VERIFIED_ONCE int estimate_from(struct siad *s, __u32 rtt_us, __u32 now_us)
{
	if (!s || !rtt_us)
		return 0;
	delay_assume(&s->delay, rtt_us);
	round_assume(&s->round, rtt_us, s->window.cwnd, now_us);
	return model_delay(s);
}
