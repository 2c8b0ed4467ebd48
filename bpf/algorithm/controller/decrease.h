/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* What a congestion event does to the window. */
#pragma once

#include "increase.h"

/* The Trend moves the target by one part in this many, for a lone flow (departures 6 and 7). */
#define TREND_PARTS 8U

/* A cut leaves room for long enough to expect this many random losses in it. */
#define TEST_LOSSES 2U

/* With no queue to size the cut, a flow in company gives up one part in this many (departure 6). */
#define SHARED_CUT_PARTS 8U

SIAD_INLINE bool is_by_delay(enum siad_event cause)
{
	return cause == SIAD_EVENT_DELAY || cause == SIAD_EVENT_MISSED_LOSS;
}

/* cwnd_max is measured (departure 1). The first segments of a train have little ahead of them. */
SIAD_VERIFIED_ONCE __u32 measured_cwnd_max(const struct siad *s)
{
	if (!s)
		return 0;

	const struct round *r = &s->round;
	__u32 delivered = scale(r->delivered * SIAD_ONE, r->rtt_us, whole_rtt_us(s));

	if (r->app_limited || !knows_rtt(s))
		return s->window.cwnd;
	return max_u32(window_at(r->rate, max_u32(r->rtt_us, s->delay.base_us)),
		       delivered * s->drain.ends_start);
}

/* Where loss passes for chance with no buffer to show it, the cut makes room to test that. */
SIAD_INLINE __u32 least_cut(const struct siad *s, __u32 window)
{
	__u32 ppm = s->path.random_loss_ppm;
	__u32 test = scale(TEST_LOSSES * OTHERS_ALPHA, PPM, scale(window, ppm, SIAD_ONE));

	test += window / LONG_MEMORY * s->path.shared;
	test *= !s->path.has_buffer && !is_first_start(s) && s->path.tolerated_loss_ppm &&
		loss_is_excessive(s);
	if (s->settings.background && s->path.shared)
		return window / 2;
	if (s->path.shared && !s->path.has_buffer)
		test = max_u32(test, scale(window / SHARED_CUT_PARTS, cubic_weight(s), SIAD_ONE));
	/* With less than a segment, a policer's bucket stays empty and locks other flows out. */
	return max_u32(clamp_u32(test, window / LEAST_CUT_PARTS, competing_cut(s, window)),
		       SIAD_ONE * (window >= MIN_CLOCKED_WINDOW));
}

/* An epoch that ends sooner than CUBIC's would shows too large a share (departure 6). */
SIAD_INLINE void note_shortfall(const struct siad *s, struct window *w, enum siad_event cause)
{
	__u32 lacking = scale(sub_sat(s->goals.rounds, w->rounds), SIAD_ONE, s->goals.rounds);

	w->shortfall = towards(w->shortfall, lacking, 2) *
		       (s->goals.cubic_pace && !in_slow_start(w) && !w->fast_rounds &&
			w->cause != SIAD_EVENT_DELAY && cause != SIAD_EVENT_DELAY);
}

/* Begins an epoch below cwnd_max, at which the RTT was drain.from_us, to bring that to aim_us. */
SIAD_VERIFIED_ONCE int begin_epoch(const struct siad *s, struct window *w, __u32 cwnd_max,
				   enum siad_event cause, __u32 aim_us)
{
	if (!s || !w)
		return 0;

	__u32 top = min_u32(cwnd_max, w->cwnd),
	      cwnd = decreased(cwnd_max, aim_us, s->drain.from_us);
	__u32 excess = scale(top, w->shortfall * CUBIC_CUT, SIAD_ONE * SIAD_ONE);

	cwnd = min_u32(cwnd, max_u32(sub_sat(cwnd, excess), top - competing_cut(s, top)));
	w->pipe = min_u32(top, scale(cwnd_max, aim_us, max_u32(s->drain.from_us, aim_us)));
	if (is_by_delay(cause))
		cwnd = min_u32(max_u32(cwnd, least_window(s)), top);
	else
		cwnd = min_u32(cwnd, top - least_cut(s, top));
	adaptive_decrease(w, cwnd, cause);
	/* Under a target, the next maximum is known. Fast Increase climbs the last of it. */
	if (cause == SIAD_EVENT_DELAY)
		top = min_u32(top, scale(w->pipe, aim_us + short_of(s->goals.target_us), aim_us));
	follow_trend(
		w, top,
		top / TREND_PARTS *
			!(s->path.shared || s->round.app_limited || cause == SIAD_EVENT_DELAY));
	return 0;
}

SIAD_INLINE __u32 competing_aim_us(const struct siad *s, __u32 aim_us)
{
	return max_u32(aim_us, s->drain.from_us - competing_cut(s, s->drain.from_us));
}

SIAD_VERIFIED_ONCE int begin_hold(struct siad *s, __u32 cwnd_before, __u32 aim_us)
{
	if (!s)
		return 0;

	struct drain *d = &s->drain;

	d->aim_us = max_u32(aim_us,
			    min_u32(scale(d->from_us, s->window.cwnd, cwnd_before), d->from_us));
	d->stage = STAGE_HOLD;
	d->checks = 0;
	loss_on_window(&s->loss, cwnd_before, s->window.cwnd);
	return 0;
}

/*
 * A decrease tests whose queue it is. So s->fallback keeps what a flow that competes would have:
 * its whole window after delay, and CUBIC's decrease at most after loss (departure 5).
 */
SIAD_VERIFIED_ONCE int decrease(struct siad *s, enum siad_event cause, __u32 from_us)
{
	if (!s)
		return 0;

	struct drain *d = &s->drain;
	__u32 cwnd_max = measured_cwnd_max(s);
	/* Without an RTT, no queue is known. */
	__u32 aim_us = knows_rtt(s) ? s->goals.drained_us : from_us;
	bool competes = is_competing(s) || (s->round.app_limited && !s->settings.background);

	if (d->stage == STAGE_GROW || !is_by_delay(s->window.cause))
		s->fallback = s->window;
	d->from_us = from_us;
	d->is_test = is_by_delay(cause) || !competes;
	d->additional = 0;
	note_shortfall(s, &s->window, cause);
	if (!is_by_delay(cause)) {
		note_shortfall(s, &s->fallback, cause);
		begin_epoch(s, &s->fallback,
			    competes && !d->ends_start ? s->fallback.cwnd : cwnd_max, cause,
			    competing_aim_us(s, aim_us));
	}
	aim_us = competes ? competing_aim_us(s, aim_us) : aim_us;
	if (d->is_test)
		begin_epoch(s, &s->window, cwnd_max, cause, aim_us);
	else
		s->window = s->fallback;
	return begin_hold(s, cwnd_max, aim_us);
}

/* The round trip after an overflow shows what the path really carries. */
SIAD_VERIFIED_ONCE int decrease_again(struct siad *s)
{
	if (!s)
		return 0;

	struct window *w = &s->window;
	struct drain *d = &s->drain;
	__u32 cwnd_max = measured_cwnd_max(s), aim_us = s->delay.base_us;
	bool starts_again = in_slow_start(w) && !start_sees_queue(s);

	if (!d->ends_start && cwnd_max >= (d->is_test ? w->prev_cwnd_max : w->cwnd))
		return 0;
	d->from_us = max_u32(s->round.rtt_us, aim_us);
	w->cwnd = d->ends_start ? cwnd_max : min_u32(cwnd_max, max_u32(w->cwnd, s->fallback.cwnd));
	w->prev_cwnd_max = 0;
	s->fallback = *w;
	begin_epoch(s, &s->fallback, cwnd_max, w->cause, competing_aim_us(s, aim_us));
	if (!d->is_test)
		aim_us = d->ends_start ? competing_aim_us(s, aim_us) : d->from_us;
	begin_epoch(s, w, cwnd_max, w->cause, aim_us);
	w->ssthresh = starts_again ? MAX_WINDOW : w->ssthresh;
	return begin_hold(s, cwnd_max, aim_us);
}

SIAD_VERIFIED_ONCE enum siad_event decrease_further(struct siad *s)
{
	if (!s)
		return SIAD_EVENT_NONE;

	struct drain *d = &s->drain;
	__u32 before = s->window.cwnd;

	d->additional = min_u32(d->additional + 1, 0xff);
	d->from_us = s->round.rtt_us;
	additional_decrease(
		&s->window, s->goals.drained_us, d->from_us,
		max_u32(sub_sat(s->settings.num_rtt, d->additional), SIAD_DEFAULT_NUM_RTT / 2),
		least_window(s));
	/* A background flow stays in this loop, and must not stay where loss has put it. */
	if (s->settings.background && s->window.cwnd < least_window(s))
		set_window(&s->window, least_window(s), least_window(s));
	begin_hold(s, before, s->goals.drained_us);
	return s->window.cwnd < before ? SIAD_EVENT_ADDITIONAL_DECREASE : SIAD_EVENT_NONE;
}
