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
 * The Trend moves incthresh from one epoch to the next. Nothing here measures: the files in path/
 * supply the inputs, and events.h says when each mechanism runs.
 */
#pragma once

#include "state.h"

/* Below two ACKs in flight, a delayed ACK stops the flow. Only congestion may force that. */
#define MIN_CLOCKED_CWND 4U

/* Up to here a decrease rounds to the nearest segment. Rounding down would halve a window of 4. */
#define SMALL_CWND 12U

/* The RTT that a decrease aims at, over the RTT now. The paper aims at RTT_min. */
struct beta {
	__u32 drained_us;
	__u32 rtt_us;
};

SIAD_INLINE __u32 times_beta(__u32 window, struct beta beta)
{
	return scale(window, beta.drained_us, max_u32(beta.rtt_us, beta.drained_us));
}

SIAD_INLINE bool in_slow_start(const struct window *w)
{
	return w->cwnd < w->ssthresh;
}

SIAD_INLINE void set_alpha(struct window *w, __u32 alpha)
{
	w->alpha = clamp_u32(alpha, 1, w->cwnd * SIAD_ONE);
}

/* Goes on from cwnd, in Slow Start if that is below ssthresh. */
SIAD_INLINE void set_window(struct window *w, __u32 cwnd, __u32 ssthresh)
{
	w->cwnd = clamp_u32(cwnd, 1, MAX_CWND);
	w->ssthresh = clamp_u32(ssthresh, MIN_CWND, MAX_CWND);
	w->incthresh = max_u32(w->incthresh, w->cwnd);
	w->credit = 0;
	set_alpha(w, in_slow_start(w) ? w->cwnd * SIAD_ONE : SIAD_ONE);
}

SIAD_INLINE void begin_window(struct window *w, __u32 cwnd, __u32 ssthresh)
{
	*w = (struct window){};
	set_window(w, cwnd, ssthresh);
}

/* Makes cwnd_max the last maximum and the next target: no trend. */
SIAD_INLINE void set_target(struct window *w, __u32 cwnd_max)
{
	w->prev_cwnd_max = clamp_u32(cwnd_max, w->cwnd, MAX_CWND);
	w->incthresh = w->prev_cwnd_max;
}

SIAD_INLINE void raise_target(struct window *w, __u32 incthresh)
{
	w->incthresh = clamp_u32(incthresh, w->incthresh, MAX_CWND);
}

/* Scalable Increase: the step that reaches incthresh when the epoch is due to end. */
SIAD_INLINE void scalable_increase(struct window *w, __u32 rounds_left, __u32 least_alpha)
{
	__u32 alpha = scale(sub_sat(w->incthresh, w->cwnd), SIAD_ONE, rounds_left);

	set_alpha(w, max_u32(alpha, least_alpha));
}

/* Fast Increase: alpha grows as much as cwnd did, which doubles it every round trip. */
SIAD_INLINE void fast_increase(struct window *w, __u32 growth, __u32 most_alpha)
{
	__u32 alpha = max_u32(w->alpha + growth * SIAD_ONE, SIAD_ONE);

	set_alpha(w, min_u32(alpha, min_u32(most_alpha, w->cwnd * (SIAD_ONE / 2))));
}

/* Slow Start is Fast Increase with alpha = cwnd, or `gain` / 256 times that. */
SIAD_INLINE void slow_start(struct window *w, __u32 gain)
{
	w->alpha = max_u32(w->cwnd * gain, SIAD_ONE);
}

SIAD_INLINE __u64 credit_after(const struct window *w, __u32 acked)
{
	return w->credit + (__u64)w->alpha * acked;
}

/* Books an ACK's growth if that is less than a whole segment. */
SIAD_INLINE bool save_credit(struct window *w, __u32 acked)
{
	__u64 credit = credit_after(w, acked);

	if (credit >= w->cwnd * SIAD_ONE)
		return false;
	w->credit = credit;
	return true;
}

/* Grows cwnd by alpha for each window acknowledged, up to the next threshold. Returns how much. */
SIAD_INLINE __u32 increase(struct window *w, __u32 acked)
{
	__u64 credit = credit_after(w, acked);
	__u32 price = w->cwnd * SIAD_ONE, before = w->cwnd;
	__u32 threshold = in_slow_start(w) ? w->ssthresh : MAX_CWND;

	w->credit = credit % price;
	w->cwnd = min_u32(before + min_u32(credit / price, 2 * before), threshold);
	if (before >= w->ssthresh && before < w->incthresh && w->cwnd >= w->incthresh) {
		w->cwnd = w->incthresh;
		w->alpha = SIAD_ONE;
		w->credit = 0;
		return 0;
	}
	return w->cwnd - before;
}

/* cwnd_max: the window a round trip ago, when the congestion that we hear of now happened. */
SIAD_INLINE __u32 estimate_cwnd_max(const struct window *w, __u32 num_rtt)
{
	__u32 cwnd = w->cwnd, alpha = w->alpha / SIAD_ONE;

	if (cwnd == w->ssthresh) /* no increase since the last decrease */
		return cwnd;
	if (in_slow_start(w)) /* case 2, or with alpha = cwnd case 5 */
		return cwnd - min_u32(alpha, cwnd) / 2;
	if (cwnd < w->incthresh) /* case 1: Linear Increment */
		return max_u32(cwnd - alpha, w->ssthresh);
	if (cwnd == w->incthresh) /* case 3: alpha has only just been reset */
		return cwnd - (w->incthresh - w->ssthresh) / num_rtt;
	if (alpha >= cwnd / 2) /* case 4: Fast Increase at its limit */
		return cwnd - cwnd / 3;
	return cwnd - alpha / 2; /* case 2: Fast Increase */
}

/* beta * cwnd_max - 1, which just empties the queue. */
SIAD_INLINE __u32 decreased(__u32 cwnd_max, struct beta beta)
{
	if (cwnd_max > SMALL_CWND)
		return max_u32(sub_sat(times_beta(cwnd_max, beta), 1), MIN_CWND);
	return max_u32(sub_sat(times_beta(2 * cwnd_max, beta), 1) / 2, MIN_CWND);
}

/* Trend: expect the next maximum to move as far as the last one did. */
SIAD_INLINE void follow_trend(struct window *w, __u32 cwnd_max)
{
	__u32 prev_cwnd_max = w->prev_cwnd_max ?: cwnd_max;

	w->incthresh = clamp_u32(sub_sat(2 * cwnd_max, prev_cwnd_max), w->ssthresh, MAX_CWND);
	w->prev_cwnd_max = cwnd_max;
}

/* Adaptive Decrease, which begins an epoch. */
SIAD_INLINE void adaptive_decrease(struct window *w, __u32 cwnd_max, struct beta beta)
{
	__u32 cwnd = decreased(cwnd_max, beta);

	set_window(w, cwnd, cwnd);
	follow_trend(w, cwnd_max);
}

/*
 * Additional Decrease, for a queue that outlasted the last decrease. rounds_left is the paper's
 * Num_RTT - cnt_dec. Returns false if the epoch has no room for one: it takes two round trips, and
 * one must be left to increase in.
 */
SIAD_INLINE bool additional_decrease(struct window *w, struct beta beta, __u32 rounds_left)
{
	__u32 cwnd, red, alpha_new;

	if (rounds_left < 3 || w->ssthresh <= MIN_CLOCKED_CWND ||
	    w->alpha >= w->ssthresh * SIAD_ONE)
		return false;
	cwnd = sub_sat(times_beta(w->ssthresh, beta), 1);
	red = cwnd / rounds_left;
	alpha_new = sub_sat(w->incthresh, cwnd) / (rounds_left - 1);
	cwnd = max_u32(sub_sat(cwnd, max_u32(red, alpha_new)), MIN_CLOCKED_CWND);
	set_window(w, cwnd, cwnd);
	return true;
}
