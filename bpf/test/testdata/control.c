// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* Delay targets, starts, pauses, timeouts and undo. Sharing is tested in the model. */
#include "link.h"

static const struct link deep = {500, 5000};

static __u32 cwnd(void)
{
	return flow.s.fast.plan.cwnd / SIAD_ONE;
}

static void a_target_keeps_the_queue_short_and_the_link_full(void)
{
	static const struct {
		struct siad_settings settings;
		__u32 most_us;
	} cases[] = {
		{{.max_delay_us = SIAD_MAX_DELAY_AUTO}, 5 * MS},
		{{.max_delay_us = 30 * MS}, 15 * MS},
		{{.background = true}, 3 * MS},
	};

	for (unsigned i = 0; i < COUNT(cases); i++)
		for (__u32 bdp = 100; bdp <= 2500; bdp *= 5) {
			start_flow(&cases[i].settings);

			struct outcome out = settle((struct link){bdp, 10 * bdp});

			CHECK_RANGE(out.utilization_percent, 98, 101);
			CHECK_RANGE(out.mean_queue_us, 0, cases[i].most_us);
			CHECK_EQ(out.events[SIAD_EVENT_LOSS], 0);
		}
}

static void without_a_target_delay_is_no_event(void)
{
	START();
	CHECK_EQ(settle(deep).events[SIAD_EVENT_DELAY], 0);
}

static void a_new_rate_is_followed_within_seconds(void)
{
	START(.max_delay_us = SIAD_MAX_DELAY_AUTO);
	run(deep, 10);
	run((struct link){100, 5000}, 6);
	CHECK_RANGE(run((struct link){100, 5000}, 10).mean_queue_us, 0, 10 * MS);
	run(deep, 4);
	CHECK_RANGE(run(deep, 5).utilization_percent, 97, 101);
}

static void slow_start_ends_near_the_capacity(void)
{
	for (__u32 bdp = 100; bdp <= 2500; bdp *= 5) {
		START(.max_delay_us = SIAD_MAX_DELAY_AUTO);
		CHECK_EQ(run((struct link){bdp, bdp / 2}, 2).overflow_ppm, 0);
		CHECK_RANGE(cwnd(), bdp * 9 / 10, bdp * 5 / 4);
	}
}

static void the_window_fades_in_a_pause_down_to_the_initial_one(void)
{
	START();
	run(deep, 3);

	__u32 before = cwnd();

	siad_on_idle(&flow.s, 60 * SECOND, false, INITIAL_CWND);
	CHECK_EQ(cwnd(), before);
	siad_on_idle(&flow.s, HALF_LIFE_US, true, INITIAL_CWND);
	CHECK_EQ(cwnd(), before / 2);
	CHECK_EQ(siad_ssthresh(&flow.s), before);
	siad_on_idle(&flow.s, 600 * SECOND, true, INITIAL_CWND);
	CHECK_EQ(cwnd(), INITIAL_CWND);
}

static void a_series_of_timeouts_halves_once_and_is_undone(void)
{
	START();
	run(deep, 3);

	const struct siad before = flow.s;

	siad_on_rto(&flow.s, flow.delivered);
	siad_on_rto(&flow.s, flow.delivered);
	CHECK_EQ(siad_cwnd(&flow.s.fast), 1);
	CHECK_EQ(siad_ssthresh(&flow.s), before.fast.plan.cwnd / SIAD_ONE / 2);
	CHECK(siad_undo(&flow.s, &before));
	CHECK_EQ(flow.s.fast.plan.cwnd, before.fast.plan.cwnd);
	CHECK(!siad_undo(&flow.s, &before));
}

static void a_mark_is_never_chance_and_an_unused_window_does_not_grow(void)
{
	struct siad s;
	struct siad_ack ack = {.acked = 10, .delivered = 10, .rtt_us = BASE_RTT_US};

	siad_init(&s, 100, ~0U, 0, BASE_RTT_US);
	siad_configure(&s, &(struct siad_settings){});
	CHECK_EQ(on_ack(&s, &ack), SIAD_EVENT_NONE);
	CHECK_EQ(siad_cwnd(&s.fast), 100);
	ack.lost = 1;
	CHECK_EQ(on_ack(&s, &ack), SIAD_EVENT_NONE);
	ack.lost = 0;
	ack.signal = SIAD_EVENT_ECN;
	CHECK_EQ(on_ack(&s, &ack), SIAD_EVENT_ECN);
	CHECK_RANGE(s.window.cwnd, MIN_WINDOW, SEGMENTS(97));
}

static void a_jump_is_to_half_of_what_was_saved_on_the_same_path(void)
{
	static const __u32 cases[][3] = {
		{1000, BASE_RTT_US, 500},    {1000, BASE_RTT_US * 5 / 4, 400},
		{1000, 2 * BASE_RTT_US, 10}, {1000, BASE_RTT_US / 11, 10},
		{18, BASE_RTT_US, 10},
	};
	struct siad s;

	for (unsigned i = 0; i < COUNT(cases); i++) {
		siad_init(&s, INITIAL_CWND, ~0U, 0, BASE_RTT_US);
		CHECK_EQ(siad_resume(&s, cases[i][0], cases[i][1]), cases[i][2] > INITIAL_CWND);
		CHECK_EQ(siad_cwnd(&s.fast), cases[i][2]);
	}
}

static void a_jump_that_is_too_large_retreats(void)
{
	START();
	estimate_from(&flow.s, BASE_RTT_US, flow.now_ns / NS_PER_US);
	CHECK(siad_resume(&flow.s, 2000, BASE_RTT_US));
	CHECK_EQ(run((struct link){100, 50}, 1).events[SIAD_EVENT_RETREAT], 1);
	CHECK_RANGE(cwnd(), MIN_CWND, 150);
}

static void congestion_before_the_first_rtt_takes_a_segment(void)
{
	for (enum siad_event signal = SIAD_EVENT_LOSS; signal <= SIAD_EVENT_ECN; signal++) {
		START(.max_delay_us = SIAD_MAX_DELAY_AUTO);
		on_ack(&flow.s, &(struct siad_ack){.delivered = flow.delivered, .signal = signal});
		CHECK_RANGE(cwnd(), INITIAL_CWND * 7 / 10, INITIAL_CWND - 1);
	}
}

static void slow_start_doubles_with_few_acks(void)
{
	struct siad_ack ack = {.rtt_us = BASE_RTT_US, .cwnd_limited = true};

	siad_init(&flow.s, 40, ~0U, 0, BASE_RTT_US);
	for (int round = 0; round < 3; round++) {
		ack.acked = cwnd();
		ack.prior_delivered = ack.delivered;
		ack.delivered += ack.acked;
		ack.now_us += BASE_RTT_US;
		on_ack(&flow.s, &ack);
	}
	CHECK_RANGE(cwnd(), 310, 320);
}

int main(void)
{
	a_target_keeps_the_queue_short_and_the_link_full();
	without_a_target_delay_is_no_event();
	a_new_rate_is_followed_within_seconds();
	slow_start_ends_near_the_capacity();
	the_window_fades_in_a_pause_down_to_the_initial_one();
	a_series_of_timeouts_halves_once_and_is_undone();
	a_mark_is_never_chance_and_an_unused_window_does_not_grow();
	a_jump_is_to_half_of_what_was_saved_on_the_same_path();
	a_jump_that_is_too_large_retreats();
	congestion_before_the_first_rtt_takes_a_segment();
	slow_start_doubles_with_few_acks();
	return failures != 0;
}
