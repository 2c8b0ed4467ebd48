/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* How much loss does not answer our rate, and is there more than that? (Departure 4.) */
#pragma once

#include "delay.h"

#define PPM 1000000U

/* A radio loses segments in runs. A run counts as two losses, and one in this many of the rest. */
#define LOSS_RUN 32U

/* Chance takes no more than one part in this many of what is sent: a little over any max_loss. */
#define CHANCE_PARTS 4U

/* A run of over one part in this many of the window is an outage. */
#define OUTAGE_PARTS 8U

/* The decrease cuts one round trip short, the next repairs, and the ACKs of that follow. */
#define OUTAGE_ROUNDS 4U

/* The random losses that the estimate remembers. */
#define MEMORY_LOSSES 64U

/* A few Reno flows take up room at this rate in each round trip. */
#define OTHERS_ALPHA (2 * SIAD_ONE)

/* One loss alone may have been anything. */
SIAD_INLINE __u32 random_loss_ppm(const struct siad *s)
{
	__u32 lost = sub_sat(s->loss.random_lost, SIAD_ONE);

	return min_u32(scale(lost, PPM / SIAD_ONE, s->loss.random_of), s->settings.max_loss_ppm);
}

SIAD_INLINE bool loss_is_excessive(const struct siad *s)
{
	return s->loss.debt > s->path.debt_limit;
}

/* RACK may report an outage in several pieces. An overflow loses shorter runs. */
SIAD_INLINE bool is_outage(const struct siad *s, const struct siad_ack *ack)
{
	__u32 run = sub_sat(sub_sat(ack->lost, ack->acked), SEGMENTS_PER_ACK);
	__u32 least =
		max_u32(s->window.cwnd / OUTAGE_PARTS, window_at(s->round.rate, HOST_DELAY_US));

	return run > least / SIAD_ONE && !in_slow_start(&s->window) &&
	       (s->loss.outage_rounds || s->drain.stage != STAGE_HOLD);
}

/* The debt is a cumulative sum test. Our own trains of Slow Start lose runs by overflow. */
SIAD_INLINE void book_loss(struct siad *s, const struct siad_ack *ack)
{
	struct loss *l = &s->loss;
	__u32 lost = min_u32(ack->lost, MAX_CWND);
	__u32 forgiven = scale(elapsed(ack->delivered, l->debt_delivered),
			       s->path.tolerated_loss_ppm, PPM / SIAD_ONE);
	__u32 of_run = SEGMENTS_PER_ACK + lost / LOSS_RUN + ack->acked / CHANCE_PARTS;
	bool in_train = is_first_start(s) && !s->start.bursts_overflow;
	bool outage = is_outage(s, ack);

	l->debt = sub_sat(l->debt, forgiven) + min_u32(lost, in_train ? lost : of_run) * SIAD_ONE;
	l->debt = min_u32(l->debt, MAX_WINDOW);
	l->debt_delivered = ack->delivered;
	l->in_round = min_u32(l->in_round + lost * !outage, MAX_CWND);
	l->outage_rounds = l->outage_rounds ?: outage * OUTAGE_ROUNDS;
}

/* While the link has room, what is lost is lost by chance. */
SIAD_INLINE void loss_end_round(struct siad *s, __u32 delivered, bool had_room)
{
	struct loss *l = &s->loss;

	l->random_lost += min_u32(l->in_round, SEGMENTS_PER_ACK + delivered / CHANCE_PARTS) *
			  SIAD_ONE * had_room;
	l->random_of = cap_u32((__u64)l->random_of + delivered * had_room);
	if (l->random_lost > MEMORY_LOSSES * SIAD_ONE) {
		l->random_lost /= 2;
		l->random_of /= 2;
	}
	l->in_last_round = l->in_round;
	l->in_round = 0;
	l->outage_rounds = sub_sat(l->outage_rounds, 1);
	l->debt *= s->drain.stage != STAGE_HOLD;
	l->room = sub_sat(l->room, OTHERS_ALPHA + s->window.alpha);
}

/* Evidence that is not renewed expires. */
SIAD_INLINE void loss_on_congestion(struct loss *l, bool excessive)
{
	l->was_excessive |= excessive;
	l->random_lost = towards(l->random_lost, 0, LONG_MEMORY);
	l->random_of = towards(l->random_of, 0, LONG_MEMORY);
}

SIAD_INLINE void loss_on_window(struct loss *l, __u32 before, __u32 after)
{
	l->room = min_u32(sub_sat(l->room + before, after), MAX_WINDOW);
}
