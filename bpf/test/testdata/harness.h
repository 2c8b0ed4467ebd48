/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* Checks, and a sender that feeds the algorithm ACKs. */
#pragma once

#include <stdio.h>

#include "events.h"

#define MS 1000U

static int failures;

#define CHECK_RANGE(got, low, high) check(__func__, __LINE__, #got, got, low, high)
#define CHECK_EQ(got, want) CHECK_RANGE(got, want, want)
#define CHECK(condition) CHECK_EQ(!!(condition), 1)

static inline void check(const char *test, int line, const char *what, long got, long low,
			 long high)
{
	if (got >= low && got <= high)
		return;
	fprintf(stderr, "%s, line %d: %s is %ld, want %ld to %ld\n", test, line, what, got, low,
		high);
	failures++;
}

static inline enum siad_event on_ack(struct siad *s, const struct siad_ack *ack)
{
	return siad_absorb_ack(s, ack) ? SIAD_EVENT_NONE : siad_act_on_ack(s, ack);
}

struct sender {
	struct siad s;
	__u32 delivered;
	__u32 segments_per_ack;
	bool app_limited;
};

static inline void set_rtt(struct siad *s, __u32 min_us, __u32 curr_us)
{
	s->rtt.min_us = min_us;
	s->rtt.recent_us[0] = s->rtt.recent_us[1] = s->rtt.latest_us = curr_us;
}

/* A flow late in an epoch on a path of 100 ms, whose last maximum was incthresh. */
static inline struct sender flow_at(__u32 cwnd, __u32 ssthresh, __u32 incthresh, __u32 alpha,
				    __u32 rtt_us)
{
	struct sender flow = {.segments_per_ack = 1};

	siad_init(&flow.s, cwnd, ssthresh, 0);
	flow.s.incthresh = flow.s.prev_cwnd_max = incthresh;
	flow.s.alpha = alpha * SIAD_ONE;
	flow.s.rounds = 15;
	set_rtt(&flow.s, 100 * MS, rtt_us);
	return flow;
}

__attribute__((no_sanitize("integer"))) static inline enum siad_event
deliver(struct sender *flow, struct siad_ack ack, __u32 flight)
{
	flow->delivered += ack.acked;
	ack.delivered = flow->delivered;
	ack.prior_delivered = flow->delivered - flight;
	ack.cwnd_limited = !flow->app_limited;
	ack.app_limited = flow->app_limited;
	return on_ack(&flow->s, &ack);
}

/* One ACK that reveals `lost` segments, after a round trip in which `flight` arrived. */
static inline enum siad_event lose(struct sender *flow, __u32 lost, __u32 flight)
{
	return deliver(flow,
		       (struct siad_ack){.acked = 1, .lost = lost, .rtt_us = flow->s.rtt.latest_us},
		       flight);
}

/* Acknowledges a window, and stops at the first event. */
static inline enum siad_event round_trip(struct sender *flow, __u32 rtt_us)
{
	__u32 flight = flow->s.cwnd;
	enum siad_event event = SIAD_EVENT_NONE;

	/* The step between two scripted round trips stands for a gradual change, not for jitter. */
	flow->s.rtt.latest_us = rtt_us ?: NO_RTT;
	for (__u32 left = flight, acked; left && !event; left -= acked) {
		acked = min_u32(flow->segments_per_ack, left);
		event = deliver(flow, (struct siad_ack){.acked = acked, .rtt_us = rtt_us}, flight);
	}
	return event;
}

/* The two round trips after a decrease: the old queue, then what is left of it. */
static inline enum siad_event drain_to(struct sender *flow, __u32 rtt_us)
{
	round_trip(flow, flow->s.rtt.latest_us);
	return round_trip(flow, rtt_us);
}
