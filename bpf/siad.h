/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/*
 * The five mechanisms of TCP SIAD (Kühlewind, ETH TIK Report 367, 2016), under the paper's names.
 *
 *	cwnd                     / Fast Increase
 *	  incthresh . . . . . ._/|
 *	                    _/   |  Adaptive Decrease: by what stands in the queue
 *	  Scalable       _/      |
 *	  Increase    _/         |__
 *	  ssthresh __/              |__/  Additional Decrease, if the queue is still there
 *	           |<- Num_RTT ->|
 *
 * The Trend moves incthresh from one epoch to the next. events.h says when each mechanism runs.
 * Windows count whole segments; alpha alone is fixed point. D1, D2... are the departures from the
 * paper in docs/algorithm.md.
 */
#pragma once

#include "rtt.h"
#include "types.h"

#define MIN_CWND 2U

/* 1 Tbit/s at 100 ms. Twice this, in fixed point, still fits in 32 bits. */
#define MAX_CWND ((1U << 23) - 1)

/* Below two ACKs in flight, a delayed ACK stops the flow. Only congestion may force that (D11). */
#define MIN_CLOCKED_CWND 4U

/* Slow Start ignores queues that bursts and scheduling alone can cause, as HyStart does. */
#define SLOW_START_MIN_QUEUE_US 4000U
#define SLOW_START_MIN_CWND 16U

/* Other flows on the link give themselves away only in some epochs (D13). */
#define SHARED_EPOCHS 8

/* A decrease shows in the RTT only two round trips later. */
enum siad_stage {
	SIAD_HOLD,  /* ACKs are still for the old window; the new one does not grow */
	SIAD_PROBE, /* ACKs show whether the queue has drained */
	SIAD_GROW,
};

/* Could RTT_min hold a queue (D3)? */
enum min_trust {
	MIN_TRUSTED,
	MIN_SUSPECT, /* an Additional Decrease is due, to find out */
	MIN_TESTED,  /* it has been made, and has found no lower RTT so far */
};

struct siad {
	__u32 cwnd;
	__u32 ssthresh;
	__u32 incthresh;
	__u32 prev_cwnd_max; /* 0 until the first congestion event */
	__u32 alpha;
	__u32 credit; /* alpha for each segment acknowledged; a whole cwnd of it buys a segment */
	__u32 round_start;   /* segments delivered when this round trip began */
	__u32 peak_queue_us; /* the queue at the last congestion event */
	__u32 loss_debt;     /* see loss.h */
	__u32 max_delay_us;  /* see ceiling.h, as for yielded_*, wait_rounds, doubt and competing */
	__u32 yielded_cwnd;  /* without its queue */
	__u32 yielded_target;
	struct rtt rtt;
	__u16 num_rtt;
	__u16 rounds; /* round trips since the last congestion event */
	__u8 stage;
	__u8 cause : 6; /* of the last congestion event */
	__u8 min_trust : 2;
	__u8 wait_rounds : 4;
	__u8 shared_epochs : 4; /* for how long the link still counts as shared */
	__u8 doubt : 2;
	bool timed : 1; /* num_rtt comes from Num_ms */
	bool competing : 1;
	bool crowded : 1;   /* the last decrease came straight after another, under heavy loss */
	bool shallow : 1;   /* the path drops before a queue shows: a policer or a tiny buffer */
	bool shrinking : 1; /* the last trend was negative */
} __attribute__((aligned(8)));

SIAD_INLINE bool in_slow_start(const struct siad *s)
{
	return s->cwnd < s->ssthresh;
}

/* Is this the probe after Adaptive Decrease, rather than after an Additional one? */
SIAD_INLINE bool is_first_probe(const struct siad *s)
{
	return s->rounds <= 2;
}

SIAD_INLINE bool shows_queue(const struct siad *s, __u32 rtt_us)
{
	return rtt_shows_queue(&s->rtt, rtt_us, s->cwnd);
}

SIAD_INLINE bool has_queue(const struct siad *s)
{
	return shows_queue(s, rtt_curr_us(&s->rtt));
}

/* A queue this long proves that no capacity is free; a shorter one may be a burst passing. */
SIAD_INLINE bool link_is_full(const struct siad *s)
{
	return rtt_queue_us(&s->rtt) > min_u32(s->rtt.min_us / 8, s->peak_queue_us / 2) &&
	       has_queue(s);
}

/* Small windows tolerate a queue that can be longer than their ceiling. */
SIAD_INLINE bool is_near_ceiling(const struct siad *s)
{
	return s->cause == SIAD_EVENT_DELAY && s->max_delay_us &&
	       rtt_queue_us(&s->rtt) > s->max_delay_us / 2;
}

/* The initial window leaves in one burst, so the queue that its ACKs show does not count. */
SIAD_INLINE bool slow_start_sees_queue(const struct siad *s)
{
	return s->rounds >= 2 && s->cwnd >= SLOW_START_MIN_CWND &&
	       rtt_queue_us(&s->rtt) > max_u32(SLOW_START_MIN_QUEUE_US, s->rtt.jitter_us);
}

/* beta * window, with beta = RTT_min / RTT: what is left of a window without its queue. */
SIAD_INLINE __u32 without_queue(const struct siad *s, __u32 window, __u32 rtt_us)
{
	if (rtt_us == NO_RTT)
		return window / 2;
	return scale(window, s->rtt.min_us, max_u32(rtt_us, s->rtt.min_us));
}

SIAD_INLINE void set_alpha(struct siad *s, __u32 alpha)
{
	s->alpha = clamp_u32(alpha, SIAD_ONE, s->cwnd * SIAD_ONE);
}

/*
 * Scalable Increase keeps whatever shares it finds, and at 20 round trips it gives CUBIC no time to
 * recover. So in company the step is the mean of its own and Reno's, which favours the smaller flow
 * (D13). With Num_ms, Reno's part counts per epoch, or it would favour the shorter RTT.
 */
SIAD_INLINE __u32 epoch_length(const struct siad *s)
{
	__u32 climb = sub_sat(s->incthresh, s->ssthresh);
	__u32 reno_climb = s->timed ? SIAD_DEFAULT_NUM_RTT : s->num_rtt;

	if (!s->shared_epochs)
		return s->num_rtt;
	return max_u32(scale(2 * climb, s->num_rtt, climb + reno_climb), s->num_rtt);
}

/* The round trip after a congestion event is spent recovering, and is not counted. */
SIAD_INLINE __u32 rounds_left(const struct siad *s)
{
	return sub_sat(epoch_length(s), sub_sat(s->rounds, 1));
}

/* Scalable Increase: the step that reaches incthresh when the epoch is due to end. */
SIAD_INLINE void scalable_increase(struct siad *s)
{
	set_alpha(s, scale(sub_sat(s->incthresh, s->cwnd), SIAD_ONE, rounds_left(s)));
}

/* Trend: expect the next maximum to move as far as the last one did. */
SIAD_INLINE void follow_trend(struct siad *s, __u32 cwnd_max)
{
	__u32 prev_cwnd_max = s->prev_cwnd_max ?: cwnd_max;
	bool jumped = cwnd_max > prev_cwnd_max + prev_cwnd_max / 8 + 2;

	s->incthresh = clamp_u32(sub_sat(2 * cwnd_max, prev_cwnd_max), s->ssthresh, MAX_CWND);
	s->shrinking = cwnd_max < prev_cwnd_max;
	/* A flow may have left, and its queue with it. Heavy jitter would spoil the test (D3). */
	s->min_trust = jumped && s->rtt.jitter_us <= s->rtt.min_us / 16 ? MIN_SUSPECT : MIN_TRUSTED;
	/* Alone, the maximum repeats. A flow that gains must not forget the one that loses. */
	if (cwnd_max + cwnd_max / 32 + 2 < prev_cwnd_max ||
	    (s->shared_epochs && distance(cwnd_max, prev_cwnd_max) > cwnd_max / 128 + 2))
		s->shared_epochs = SHARED_EPOCHS;
	s->prev_cwnd_max = cwnd_max;
}

/*
 * Fast Increase: alpha grows as much as cwnd did, which doubles it every round trip. On a full link
 * that can only overshoot, so there it stops at one more than the step that would have built our
 * part of the queue in Num_RTT round trips (D6). In company it creeps past the last maximum (D13).
 */
SIAD_INLINE void fast_increase(struct siad *s, __u32 growth)
{
	__u32 limit = s->cwnd * (SIAD_ONE / 2);

	if (s->shallow || link_is_full(s) || is_near_ceiling(s)) {
		__u32 queued = s->cwnd - without_queue(s, s->cwnd, rtt_curr_us(&s->rtt));
		bool creeping = s->shared_epochs && s->cwnd >= s->prev_cwnd_max;
		__u32 rounds = creeping ? 8 * s->num_rtt : s->num_rtt;

		limit = min_u32(limit, SIAD_ONE + scale(queued, SIAD_ONE, rounds));
	}
	set_alpha(s, min_u32(s->alpha + growth * SIAD_ONE, limit));
}

/* Slow Start doubles the window, but only adds a quarter while it sees a queue (D7). */
SIAD_INLINE void slow_start(struct siad *s)
{
	set_alpha(s, s->cwnd * (slow_start_sees_queue(s) ? SIAD_ONE / 4 : SIAD_ONE));
}

SIAD_INLINE __u64 credit_after(const struct siad *s, __u32 acked)
{
	return s->credit + (__u64)s->alpha * acked;
}

/* Books an ACK's growth if that is less than a whole segment. */
SIAD_INLINE bool save_credit(struct siad *s, __u32 acked)
{
	__u64 credit = credit_after(s, acked);

	if (credit >= s->cwnd * SIAD_ONE)
		return false;
	s->credit = credit;
	return true;
}

/* Grows cwnd by alpha for each window acknowledged, however many segments an ACK covers. */
SIAD_INLINE void increase(struct siad *s, __u32 acked)
{
	__u64 credit = credit_after(s, min_u32(acked, s->cwnd));
	__u32 price = s->cwnd * SIAD_ONE, before = s->cwnd;

	if (credit < price) {
		s->credit = credit;
		return;
	}
	s->credit = credit % price;
	s->cwnd = min_u32(before + credit / price, MAX_CWND);

	if (before < s->ssthresh) {
		s->cwnd = min_u32(s->cwnd, s->ssthresh);
		if (in_slow_start(s))
			slow_start(s);
		else
			scalable_increase(s);
	} else if (before >= s->incthresh) {
		fast_increase(s, s->cwnd - before);
	} else if (s->cwnd >= s->incthresh) {
		s->cwnd = s->incthresh;
		s->alpha = SIAD_ONE;
		s->credit = 0;
	}
}

/* cwnd_max: the window a round trip ago, when the congestion that we hear of now happened. */
SIAD_INLINE __u32 estimate_cwnd_max(const struct siad *s)
{
	__u32 cwnd = s->cwnd, alpha = s->alpha / SIAD_ONE;

	if (cwnd == s->ssthresh) /* no increase since the last decrease */
		return cwnd;
	if (in_slow_start(s)) /* case 2, or with alpha = cwnd case 5 */
		return cwnd - alpha / 2;
	if (cwnd < s->incthresh) /* case 1: Linear Increment */
		return max_u32(cwnd - alpha, s->ssthresh);
	if (cwnd == s->incthresh) /* case 3: alpha has only just been reset */
		return cwnd - (s->incthresh - s->ssthresh) / s->num_rtt;
	if (alpha >= cwnd / 2) /* case 4: Fast Increase at its limit */
		return cwnd - cwnd / 3;
	return cwnd - alpha / 2; /* case 2: Fast Increase */
}

/*
 * beta * cwnd_max - 1, which just empties the queue. Where ACKs are held back for a notable part of
 * the round trip, the window must also cover that wait, though it always yields a quarter (D4).
 */
SIAD_INLINE __u32 drained_window(const struct siad *s, __u32 cwnd_max)
{
	__u32 rtt_us = rtt_curr_us(&s->rtt);
	__u32 window = sub_sat(without_queue(s, cwnd_max, rtt_us), 1);
	__u32 wait_us = sub_sat(rtt_ack_wait_us(&s->rtt, cwnd_max), s->rtt.min_us / 32);

	if (wait_us)
		window = clamp_u32(scale(cwnd_max, s->rtt.min_us + wait_us, rtt_us), window,
				   cwnd_max * 3 / 4);
	return max_u32(window, MIN_CWND);
}

SIAD_INLINE void restart_from(struct siad *s, __u32 window)
{
	s->cwnd = window;
	s->ssthresh = window;
	s->incthresh = max_u32(s->incthresh, window);
	s->credit = 0;
	s->stage = SIAD_HOLD;
	scalable_increase(s);
}

/* Adaptive Decrease, which begins an epoch. */
SIAD_INLINE void adaptive_decrease(struct siad *s, __u32 cwnd_max)
{
	s->peak_queue_us = rtt_queue_us(&s->rtt);
	/* One overflow without a queue may be chance; two at the same window are the path. */
	s->shallow = !has_queue(s) && distance(cwnd_max, s->prev_cwnd_max) <= cwnd_max / 8 + 2;
	s->rounds = 0;
	if (s->shared_epochs)
		s->shared_epochs--;
	s->ssthresh = drained_window(s, cwnd_max);
	follow_trend(s, cwnd_max);
	restart_from(s, s->ssthresh);
}

/*
 * Additional Decrease, for a queue that outlasted the last decrease. rounds_left() is the paper's
 * Num_RTT - cnt_dec. Returns false if the epoch has no room for one: it takes two round trips, and
 * one must be left to increase in.
 */
SIAD_INLINE bool additional_decrease(struct siad *s)
{
	__u32 rounds = rounds_left(s), cwnd, red, alpha_new;

	if (rounds < 3 || s->ssthresh <= MIN_CLOCKED_CWND || s->alpha >= s->ssthresh * SIAD_ONE)
		return false;
	cwnd = sub_sat(without_queue(s, s->ssthresh, s->rtt.round_min_us), 1);
	red = cwnd / rounds;
	alpha_new = sub_sat(s->incthresh, cwnd) / (rounds - 1);
	restart_from(s, max_u32(sub_sat(cwnd, max_u32(red, alpha_new)), MIN_CLOCKED_CWND));
	return true;
}
