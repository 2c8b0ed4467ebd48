/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/*
 * What the kernel's side calls. For each event the estimator learns, and then the controller acts.
 * Here windows count whole segments.
 *
 * struct siad_fast lives in the socket, and is enough for a plain ACK. struct siad lives in socket
 * storage. Its member `fast` is current in every call that takes it, and is copied back afterwards.
 */
#pragma once

#include "controller/plan.h"

#define DEFAULT_MAX_LOSS_PPM 20000U
#define MAX_LOSS_PPM 250000U

SIAD_INLINE __u32 siad_cwnd(const struct siad_fast *f)
{
	return (f->plan.cwnd + f->plan.headroom) / SIAD_ONE;
}

SIAD_INLINE bool siad_knows_rtt(const struct siad_fast *f)
{
	return f->rtt_min_us < NO_RTT;
}

/* MAX_CWND until the first decrease. */
SIAD_INLINE __u32 siad_ssthresh(const struct siad *s)
{
	return max_u32(s->window.ssthresh / SIAD_ONE, MIN_CWND);
}

SIAD_INLINE __u32 as_window(__u32 segments)
{
	return clamp_u32(segments, 1, MAX_CWND) * SIAD_ONE;
}

SIAD_INLINE void begin_round(struct siad *s, __u32 delivered)
{
	filters_begin_round(&s->fast.filters, delivered,
			    (s->path.error_us - s->path.noise_us) *
				    !(in_slow_start(&s->window) || s->round.app_limited));
}

SIAD_VERIFIED_ONCE int siad_configure(struct siad *s, const struct siad_settings *settings)
{
	if (!s || !settings)
		return 0;

	__u32 num_rtt = settings->num_rtt ?: SIAD_DEFAULT_NUM_RTT;
	__u32 mean_rtt_us =
		s->delay.base_us + s->reverse.wait_us +
		min_u32(s->delay.buffer_us, is_competing(s) ? NO_RTT : s->goals.target_us) / 2;

	if (settings->num_ms && knows_rtt(s))
		num_rtt =
			max_u32(scale(settings->num_ms, 1000, mean_rtt_us), settings->min_num_rtt);
	s->settings = *settings;
	s->settings.num_rtt = clamp_u32(num_rtt, SIAD_MIN_NUM_RTT, SIAD_MAX_NUM_RTT);
	s->settings.max_loss_ppm =
		min_u32(settings->max_loss_ppm ?: DEFAULT_MAX_LOSS_PPM, MAX_LOSS_PPM);
	model_loss(s);
	return set_delay_goals(s);
}

/* known_rtt_us is an RTT that was measured before, or 0. Call siad_configure() next. */
SIAD_VERIFIED_ONCE int siad_init(struct siad *s, __u32 cwnd, __u32 ssthresh, __u32 delivered,
				 __u32 known_rtt_us)
{
	if (!s)
		return 0;
	*s = (struct siad){.settings.num_rtt = SIAD_DEFAULT_NUM_RTT, .delay.least_us = NO_RTT};
	start_from(s, as_window(cwnd), as_window(ssthresh));
	estimate_from(s, known_rtt_us, 0);
	begin_round(s, delivered);
	return make_plan(s);
}

SIAD_INLINE void take_ack(struct siad_fast *f, const struct siad_ack *ack)
{
	filter_ack(&f->filters, ack);
	if (ack->cwnd_limited)
		plan_grow(&f->plan, ack->acked);
}

/* Returns true if the ACK was plain. Otherwise it must go to siad_on_ack(). */
SIAD_INLINE bool siad_absorb_ack(struct siad_fast *f, const struct siad_ack *ack)
{
	if (ack->lost || ack->signal || ends_round(&f->filters, ack) ||
	    f->plan.cwnd >= f->plan.stop)
		return false;
	take_ack(f, ack);
	return true;
}

SIAD_VERIFIED_ONCE enum siad_event on_round(struct siad *s, const struct siad_ack *ack)
{
	enum siad_event event = SIAD_EVENT_NONE;

	if (!s || !ack)
		return event;
	if (knows_rtt(s)) {
		estimate_round(s, ack);
		set_goals(s);
		event = control_round(s, ack);
	} else {
		estimate_from(s, ack->rtt_us, ack->now_us);
	}
	reverse_read_clock(&s->reverse, ack);
	begin_round(s, ack->delivered);
	return event;
}

SIAD_VERIFIED_ONCE enum siad_event on_congestion(struct siad *s, const struct siad_ack *ack,
						 enum siad_event cause)
{
	if (!s || !ack)
		return SIAD_EVENT_NONE;

	__u32 delivered = cap_u32((__u64)s->round.delivered + s->fast.filters.timed);

	estimate_at_congestion(s, ack);
	set_goals(s);
	begin_round(s, ack->delivered);
	return control_congestion(s, cause, delivered);
}

SIAD_VERIFIED_ONCE int after_ack(struct siad *s, const struct siad_ack *ack, bool changed)
{
	if (!s || !ack)
		return 0;
	if (changed && in_slow_start(&s->window))
		estimate_capacity(s);
	if (changed)
		make_plan(s);
	take_ack(&s->fast, ack);
	return 0;
}

/* An ACK that is not plain: it ends a round trip or a stretch of growth, or shows congestion. */
SIAD_INLINE enum siad_event siad_on_ack(struct siad *s, const struct siad_ack *ack)
{
	bool changed = current_window(s)->cwnd >= s->fast.plan.stop;
	enum siad_event event = SIAD_EVENT_NONE, cause = SIAD_EVENT_NONE;

	if (ack->lost || ack->signal)
		cause = (congestion_in(s, ack) ?: is_resuming(s) * SIAD_EVENT_LOSS) *
			(s->drain.stage != STAGE_HOLD ||
			 (ack->signal && ends_round(&s->fast.filters, ack)));
	if (ends_round(&s->fast.filters, ack)) {
		event = on_round(s, ack);
		changed = true;
	}
	if (cause)
		event = on_congestion(s, ack, cause);
	after_ack(s, ack, changed || cause);
	return event;
}

SIAD_VERIFIED_ONCE int siad_on_rto(struct siad *s, __u32 delivered)
{
	if (!s)
		return 0;
	current_window(s);
	control_timeout(s);
	begin_round(s, delivered);
	return make_plan(s);
}

/* Takes back the decreases since `before`, a copy of the state. False if there were none. */
SIAD_VERIFIED_ONCE bool siad_undo(struct siad *s, const struct siad *before)
{
	if (!s || !before)
		return false;
	s->loss = before->loss;
	if (s->fast.plan.cwnd >= before->fast.plan.cwnd)
		return false;
	s->sharing = before->sharing;
	s->window = before->window;
	s->fallback = before->fallback;
	s->drain = before->drain;
	s->start = before->start;
	s->fast.plan = before->fast.plan;
	current_window(s);
	model_sharing(s);
	return !make_plan(s);
}

/* The window has gone unused for this long. If it fades, it keeps least_cwnd. */
SIAD_VERIFIED_ONCE int siad_on_idle(struct siad *s, __u32 idle_us, bool fades, __u32 least_cwnd)
{
	if (!s)
		return 0;
	current_window(s);
	control_pause(s, idle_us, fades, as_window(least_cwnd));
	return make_plan(s);
}

/* Goes on from no more than cwnd, by Slow Start up to ssthresh. */
SIAD_VERIFIED_ONCE int siad_limit_window(struct siad *s, __u32 cwnd, __u32 ssthresh)
{
	if (!s)
		return 0;
	start_from(s, min_u32(current_window(s)->cwnd, as_window(cwnd)), as_window(ssthresh));
	return make_plan(s);
}

/* Earlier connections carried saved_pkts in saved_rtt_us. Returns true if the window has jumped. */
SIAD_VERIFIED_ONCE bool siad_resume(struct siad *s, __u32 saved_pkts, __u32 saved_rtt_us)
{
	if (!s)
		return false;
	current_window(s);
	estimate_capacity(s);
	return start_resume(s, as_window(saved_pkts), saved_rtt_us) && !make_plan(s);
}
