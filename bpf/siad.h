/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
#pragma once
#include "arith.h"
#include "types.h"
#ifndef P
#define P(i, d) (d)
#endif
#define MIN_CWND 2
#define MAX_CWND (1U << 23)
#define NO_RTT 0x7fffffffU
enum { HOLD, PROBE, GROW };
struct siad {
	__u32 cwnd, ssthresh, incthresh, prev_max, alpha, credit;
	__u32 round_start, round_lost;
	__u32 rtt_min, round_min, last_min, cur[2], bucket_end;
	__u32 flat_rtt, flat_cwnd, max_delay, held_cwnd;
	__u16 num_rtt, rounds, last_rounds;
	__u8 stage, cnt_dec, lossy, competing, doubt, cause, fast, limited;
};
struct siad_ack {
	__u32 acked, lost, rtt_us, delivered, prior_delivered;
	bool cwnd_limited;
	enum siad_event signal;
};
SIAD_INLINE __u32 rtt_curr(const struct siad *s) { return min_u32(s->cur[0], s->cur[1]); }
SIAD_INLINE __u32 tolerance(const struct siad *s)
{
	__u32 pkt = s->rtt_min / s->cwnd;
	return max_u32(min_u32(pkt * P(0, 20) / 10, s->rtt_min / P(1, 16)), s->rtt_min / P(2, 64)) + 100;
}
SIAD_INLINE bool queued(const struct siad *s, __u32 rtt) { return rtt != NO_RTT && rtt > s->rtt_min + tolerance(s); }
SIAD_INLINE __u32 drained(const struct siad *s, __u32 w, __u32 rtt) { return rtt == NO_RTT ? w / 2 : scale(w, s->rtt_min, max_u32(rtt, s->rtt_min)); }
SIAD_INLINE void set_alpha(struct siad *s, __u32 a) { s->alpha = clamp_u32(a, SIAD_ONE, s->cwnd << SIAD_SHIFT); }
SIAD_INLINE __u32 slope(__u32 from, __u32 to, __u32 rounds) { return scale(sub_sat(to, from), SIAD_ONE, rounds); }
SIAD_INLINE void siad_init(struct siad *s, __u32 cwnd, __u32 ssthresh, __u32 delivered)
{
	*s = (struct siad){ .cwnd = clamp_u32(cwnd, 1, MAX_CWND), .ssthresh = clamp_u32(ssthresh, MIN_CWND, MAX_CWND), .num_rtt = 20, .stage = GROW, .round_start = delivered,
		.rtt_min = NO_RTT, .round_min = NO_RTT, .last_min = NO_RTT, .cur = { NO_RTT, NO_RTT }, .bucket_end = delivered };
	s->incthresh = s->cwnd;
	set_alpha(s, s->cwnd < s->ssthresh ? ~0U : 0);
}
SIAD_INLINE void siad_configure(struct siad *s, const struct siad_settings *c)
{
	__u32 n = c->num_rtt;
	if (c->num_ms) {
		__u32 mean = s->rtt_min == NO_RTT ? 100000 : scale(s->rtt_min, s->incthresh + min_u32(s->ssthresh, s->incthresh), 2 * min_u32(s->ssthresh, s->incthresh));
		n = max_u32(scale(c->num_ms, 1000, mean), c->min_num_rtt);
	}
	s->num_rtt = clamp_u32(n, 2, 65535);
	s->max_delay = c->max_delay_us;
}
SIAD_INLINE void begin_round(struct siad *s, __u32 delivered)
{
	s->round_start = delivered;
	s->round_lost = 0;
	s->last_min = s->round_min;
	s->round_min = NO_RTT;
}
SIAD_INLINE __u32 cwnd_max(const struct siad *s)
{
	__u32 a = s->alpha >> SIAD_SHIFT;
	if (s->cwnd < s->ssthresh) return s->cwnd - s->cwnd / 2;
	if (s->cwnd == s->ssthresh) return s->cwnd;
	if (s->cwnd < s->incthresh) return max_u32(s->cwnd - a, s->ssthresh);
	if (a >= s->cwnd / 2) return s->cwnd - s->cwnd / 3;
	if (s->cwnd == s->incthresh) return sub_sat(s->cwnd, sub_sat(s->incthresh, s->ssthresh) / s->num_rtt);
	return s->cwnd - a / 2;
}
SIAD_INLINE void cut(struct siad *s, __u32 w, __u32 delivered)
{
	s->cwnd = s->ssthresh = max_u32(w, MIN_CWND);
	s->credit = 0;
	s->stage = HOLD;
	s->flat_cwnd = 0;
	begin_round(s, delivered);
}
SIAD_INLINE void decrease(struct siad *s, const struct siad_ack *a, enum siad_event cause)
{
	__u32 max = cwnd_max(s), flight = a->delivered - a->prior_delivered;
	if (P(3, 1)) max = min_u32(max, flight + P(4, 2));
	if (P(5, 0)) max = max_u32(max, min_u32(flight, s->cwnd));
	bool early = s->stage != GROW;
	cut(s, sub_sat(drained(s, max, rtt_curr(s)), 1), a->delivered);
	__u32 target = s->prev_max ? sub_sat(2 * max, s->prev_max) : max;
	if (P(6, 8)) target = clamp_u32(target, max - max / P(6, 8), max + max / P(7, 8));
	if (early && P(8, 1)) target = max_u32(target, (max + s->incthresh) / 2);
	s->incthresh = clamp_u32(target, s->ssthresh, MAX_CWND);
	s->prev_max = max;
	set_alpha(s, slope(s->ssthresh, s->incthresh, s->num_rtt));
	s->last_rounds = s->rounds;
	s->rounds = 0;
	s->cnt_dec = 0;
	s->cause = cause;
}
SIAD_INLINE bool additional(struct siad *s, __u32 delivered)
{
	__u32 left = sub_sat(s->num_rtt, s->rounds);
	if (left < 2 || s->ssthresh <= MIN_CWND || s->cnt_dec >= P(9, 100)) return false;
	__u32 w = sub_sat(drained(s, s->ssthresh, s->round_min), 1);
	__u32 red = w / left, an = slope(w, s->incthresh, left - 1) >> SIAD_SHIFT;
	cut(s, sub_sat(w, max_u32(red, an)), delivered);
	set_alpha(s, slope(s->cwnd, s->incthresh, left));
	s->cnt_dec++;
	return true;
}
SIAD_INLINE void increase(struct siad *s, __u32 acked)
{
	__u32 unit = s->cwnd << SIAD_SHIFT;
	__u64 credit = s->credit + (__u64)s->alpha * min_u32(acked, s->cwnd);
	if (credit < unit) { s->credit = credit; return; }
	__u32 step = credit / unit, before = s->cwnd;
	s->credit = credit % unit;
	s->cwnd = min_u32(s->cwnd + step, MAX_CWND);
	if (before < s->ssthresh) {
		s->cwnd = min_u32(s->cwnd, s->ssthresh);
		set_alpha(s, s->cwnd < s->ssthresh ? ~0U : slope(s->ssthresh, s->incthresh, s->num_rtt));
	} else if (before < s->incthresh) {
		if (s->cwnd >= s->incthresh) { s->cwnd = s->incthresh; s->alpha = SIAD_ONE; s->credit = 0; }
	} else {
		__u32 cap = s->cwnd << (SIAD_SHIFT - 1);
		if (P(10, 10) && queued(s, rtt_curr(s))) cap = min_u32(cap, scale(s->cwnd, SIAD_ONE * P(10, 10) / 10, s->num_rtt));
		set_alpha(s, min_u32(s->alpha + (step << SIAD_SHIFT), cap));
	}
}
SIAD_INLINE enum siad_event siad_on_ack(struct siad *s, const struct siad_ack *a)
{
	enum siad_event ev = SIAD_EVENT_NONE;
	if (a->rtt_us) {
		if ((__s32)(a->delivered - s->bucket_end) >= 0) {
			s->bucket_end = a->delivered + s->cwnd / P(11, 8);
			s->cur[1] = s->cur[0];
			s->cur[0] = NO_RTT;
		}
		s->cur[0] = min_u32(s->cur[0], a->rtt_us);
		s->round_min = min_u32(s->round_min, a->rtt_us);
		s->rtt_min = min_u32(s->rtt_min, a->rtt_us);
	}
	s->round_lost += a->lost;
	if (s->stage != HOLD) {
		if (a->signal) ev = a->signal;
		else if (a->lost) {
			bool q = queued(s, rtt_curr(s));
			if (!q && s->stage == PROBE) s->lossy = 1;
			if (q || !s->lossy || s->round_lost > 2 + s->cwnd / 32) ev = SIAD_EVENT_LOSS;
		}
		if (ev) { decrease(s, a, ev); s->lossy = 0; return ev; }
	} else if (a->lost && P(12, 1)) {
		__u32 flight = a->delivered - a->prior_delivered;
		s->cwnd = s->ssthresh = clamp_u32(drained(s, flight + 2, rtt_curr(s)), MIN_CWND, s->cwnd);
		set_alpha(s, s->alpha);
	}
	if (a->acked && (__s32)(a->prior_delivered - s->round_start) >= 0) {
		if (s->rounds < 65535) s->rounds++;
		if (s->stage == HOLD) s->stage = PROBE;
		else {
			if (s->stage == PROBE) {
				if (queued(s, s->round_min) && additional(s, a->delivered)) return SIAD_EVENT_ADDITIONAL_DECREASE;
				s->stage = GROW;
			}
			__u32 tol = tolerance(s);
			if (!s->flat_cwnd || s->round_min > s->flat_rtt + tol / 2 || s->round_min + tol / 2 < s->flat_rtt) { s->flat_rtt = s->round_min; s->flat_cwnd = s->cwnd; }
			else if (s->cwnd > s->flat_cwnd + s->flat_cwnd / P(13, 8) + 4) { s->rtt_min = min_u32(s->flat_rtt, s->round_min); s->flat_cwnd = s->cwnd; }
		}
		begin_round(s, a->delivered);
	}
	if (s->cwnd < s->ssthresh && s->cwnd >= 16 && rtt_curr(s) != NO_RTT && rtt_curr(s) > s->rtt_min + clamp_u32(s->rtt_min / 8, 4000, 16000)) {
		s->ssthresh = s->cwnd;
		set_alpha(s, slope(s->ssthresh, s->incthresh, s->num_rtt));
	}
	if (s->stage != HOLD && a->cwnd_limited) increase(s, a->acked);
	return ev;
}
SIAD_INLINE void siad_on_rto(struct siad *s, __u32 delivered)
{
	if (s->cause != SIAD_EVENT_RTO || s->cwnd >= s->ssthresh) {
		__u32 max = cwnd_max(s);
		s->ssthresh = max_u32(max / 2, MIN_CWND);
		s->incthresh = max_u32(max, s->ssthresh);
		s->prev_max = max;
	}
	s->cause = SIAD_EVENT_RTO;
	s->cwnd = 1; s->alpha = SIAD_ONE; s->credit = 0; s->stage = GROW; s->last_rounds = s->rounds; s->rounds = 0; s->flat_cwnd = 0;
	begin_round(s, delivered);
}
SIAD_INLINE enum siad_phase siad_phase(const struct siad *s)
{
	return s->stage != GROW ? SIAD_DRAIN : s->cwnd < s->ssthresh ? SIAD_SLOW_START : s->cwnd < s->incthresh ? SIAD_LINEAR_INCREMENT : SIAD_FAST_INCREASE;
}
SIAD_INLINE __u32 siad_pacing_percent(const struct siad *s) { return s->cwnd < s->ssthresh ? P(14, 200) : P(15, 120); }
