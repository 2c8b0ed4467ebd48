/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* What a flow aims at: the queue that it leaves and allows, and the length of an epoch. */
#pragma once

#include "../estimator/path.h"
#include "siad.h"

#define NO_TARGET (8 * NO_RTT)

/* A link stays busy through its swings with this many of them queued. */
#define SLACK_SWINGS 6U

/* A radio's scheduler pauses for this long, however short the path is. */
#define RADIO_PAUSE_US 10000U

/* A background flow counts as one with this many times its Num_RTT, and that much less queue. */
#define BACKGROUND_WEIGHT 4U

/* After delay it adds a segment in this many round trips, so that small flows catch up. */
#define BACKGROUND_ROUNDS 6U

/* With no buffer, others' bursts lose more often than our paced segments. So we take longer. */
#define UNBUFFERED_STRETCH 2U

/* So many random losses in an epoch would keep CUBIC far below our window. */
#define LOSSY_EPOCH 3U

/* RFC 9438, in fixed point: 1 - beta, 1 / C, and Reno's round trips for each segment of window. */
#define CUBIC_CUT 77U
#define CUBIC_INVERSE_C 640U
#define RENO_ROUNDS 145U

/* A queue grows on while the news of it comes back. So a flow acts at this much of a limit. */
SIAD_INLINE __u32 short_of(__u32 limit_us)
{
	return limit_us / 4 * 3;
}

SIAD_INLINE __u32 excess_queue_us(const struct siad *s)
{
	return sub_sat(s->round.rtt_us, s->goals.drained_us);
}

/* Num_ms evens out RTTs, and sets no rank among flows. */
SIAD_INLINE __u32 rank(const struct siad *s)
{
	return s->settings.num_ms ? SIAD_DEFAULT_NUM_RTT : s->settings.num_rtt;
}

/* Of flows that answer delay, the one that allows more queue gets more. */
SIAD_INLINE __u32 weighted_queue_us(const struct siad *s, __u32 queue_us)
{
	return max_u32(scale(queue_us, 2 * SIAD_DEFAULT_NUM_RTT, SIAD_DEFAULT_NUM_RTT + rank(s)),
		       queue_us / 2);
}

/* In company a flow cuts no deeper than CUBIC at the default Num_RTT, and twice that at most. */
SIAD_INLINE __u32 competing_cut(const struct siad *s, __u32 of)
{
	__u32 num_rtt = s->path.shared ? rank(s) : SIAD_DEFAULT_NUM_RTT;

	return scale(of, 2 * CUBIC_CUT * num_rtt, SIAD_ONE * (SIAD_DEFAULT_NUM_RTT + num_rtt));
}

/* Departure 10. */
SIAD_VERIFIED_ONCE int set_delay_goals(struct siad *s)
{
	if (!s)
		return 0;

	const struct delay *d = &s->delay;
	const struct path *p = &s->path;
	struct goals *g = &s->goals;
	__u32 max_delay_us = s->settings.max_delay_us;
	__u32 clear_us = HOST_DELAY_US + SEGMENTS_PER_ACK * p->segment_us;
	__u32 most_slack_us = min_u32(d->least_us + RADIO_PAUSE_US, short_of(d->buffer_us));

	g->drained_us = d->base_us;
	g->telling_us = p->noise_us + clear_us;
	g->target_us = max_u32(short_of(min_u32(max_delay_us, NO_RTT)), p->noise_us + p->error_us);
	if (!max_delay_us)
		g->target_us = NO_TARGET;
	if (s->settings.background) {
		/* A flow that has given way must not allow more queue for being slow. */
		clear_us = min_u32(clear_us, HOST_DELAY_US + d->base_us / BACKGROUND_WEIGHT);
		g->target_us = min_u32(g->target_us, p->noise_us + clear_us / BACKGROUND_WEIGHT);
	} else if (max_delay_us == SIAD_MAX_DELAY_AUTO) {
		g->target_us = p->noise_us + weighted_queue_us(s, clear_us);
		/* Flows that test a queue together must agree on what is left of it. */
		g->drained_us +=
			min_u32(SLACK_SWINGS * d->swing_us, most_slack_us) * !others_keep_queue(s);
	}
	return 0;
}

/* Num_RTT over its default. */
SIAD_INLINE __u32 weight(const struct siad *s)
{
	return s->settings.num_rtt * (s->settings.background ? BACKGROUND_WEIGHT : 1) * SIAD_ONE /
	       SIAD_DEFAULT_NUM_RTT;
}

/* The flow acts as CUBIC would with this many times its window, and so gets that much less. */
SIAD_INLINE __u32 cubic_weight(const struct siad *s)
{
	return scale(weight(s), s->settings.num_ms ? SIAD_ONE : weight(s), SIAD_ONE);
}

/* The round trips that CUBIC takes back to its last maximum: K in RFC 9438. */
SIAD_VERIFIED_ONCE __u32 cubic_rounds(const struct siad *s)
{
	if (!s)
		return 0;

	__u32 window = scale(s->window.prev_cwnd_max / SIAD_ONE, cubic_weight(s), SIAD_ONE);
	__u32 sixteenths = cube_root((__u64)window * (CUBIC_CUT * CUBIC_INVERSE_C / 16));

	return scale(sixteenths, 1000000 / 16, whole_rtt_us(s));
}

/* In company an epoch lasts as long as CUBIC's (departure 6), and never longer than Reno's (7). */
SIAD_VERIFIED_ONCE int set_epoch_goals(struct siad *s, __u32 rounds)
{
	if (!s)
		return 0;

	const struct window *w = &s->window;
	struct goals *g = &s->goals;
	__u32 stretch = s->path.has_buffer ? 1 : UNBUFFERED_STRETCH;
	__u32 reno = scale(scale(weight(s), weight(s), SIAD_ONE), RENO_ROUNDS, SIAD_ONE);
	__u32 cut =
		max_u32(scale(s->delay.buffer_us, SIAD_ONE, s->delay.base_us + s->delay.buffer_us),
			scale(sub_sat(w->prev_cwnd_max, w->ssthresh), SIAD_ONE, w->prev_cwnd_max));
	__u32 random_losses;

	rounds = min_u32(rounds, scale(w->prev_cwnd_max, reno, SIAD_ONE * SIAD_ONE));
	/* A higher Num_RTT lengthens the epoch, and must not release the flow sooner for that. */
	random_losses = scale(scale(w->prev_cwnd_max, rounds, max_u32(cubic_weight(s), SIAD_ONE)),
			      s->path.random_loss_ppm, PPM);
	/* Where delay ends the epochs, growth costs no loss.
	 * Flows then even out sooner at CUBIC's pace. */
	cut = max_u32(cut,
		      (w->cause == SIAD_EVENT_DELAY && s->path.shared) * w->cwnd / LEAST_CUT_PARTS);
	cut = clamp_u32(cut, SIAD_ONE / LEAST_CUT_PARTS, CUBIC_CUT);
	g->least_alpha = max_u32(scale(cut, SIAD_ONE / stretch, reno), 1);
	/* In a shallow buffer, that would take what others give up after a loss. */
	if (s->settings.background && w->cause == SIAD_EVENT_DELAY && buffer_is_deep(s))
		g->least_alpha = max_u32(g->least_alpha, SIAD_ONE / BACKGROUND_ROUNDS);
	g->cubic_pace = s->path.shared &&
			(is_competing(s) || s->settings.background || random_losses < LOSSY_EPOCH);
	g->rounds =
		g->cubic_pace ? min_u32(rounds, SIAD_MAX_NUM_RTT) * stretch : s->settings.num_rtt;
	return 0;
}

SIAD_INLINE void set_goals(struct siad *s)
{
	set_delay_goals(s);
	set_epoch_goals(s, s->path.shared ? cubic_rounds(s) : 0);
}
