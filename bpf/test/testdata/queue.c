// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* Whose queue is it? */
#include "harness.h"

/* A flow that met a loss at 1000 segments and 200 ms, and whose decreases left most of that. */
static struct sender beside_a_standing_queue(void)
{
	struct sender f = flow_at(1000, 1000, 1000, 1, 200 * MS);

	lose(&f, 1, 1000);
	CHECK_EQ(drain_to(&f, 175 * MS), SIAD_EVENT_ADDITIONAL_DECREASE);
	CHECK_EQ(drain_to(&f, 165 * MS), SIAD_EVENT_NONE);
	return f;
}

static void a_queue_that_drains_is_ours(void)
{
	struct sender f = after_loss();

	CHECK_EQ(drain_to(&f, 100 * MS), SIAD_EVENT_NONE);
	CHECK(!others_keep_queue(&f.s));

	f = after_loss();
	CHECK_EQ(drain_to(&f, 120 * MS), SIAD_EVENT_ADDITIONAL_DECREASE);
	CHECK_EQ(drain_to(&f, 110 * MS), SIAD_EVENT_ADDITIONAL_DECREASE);
	CHECK_EQ(drain_to(&f, 104 * MS), SIAD_EVENT_NONE);
	CHECK(!others_keep_queue(&f.s));
}

static void a_queue_that_outlasts_the_decreases_is_conceded(void)
{
	struct sender f = beside_a_standing_queue();

	CHECK(others_keep_queue(&f.s));
	CHECK(in_company(&f.s));
	/* It takes back most of what it gave up, but less than 1000 * 165 / 200. */
	CHECK_RANGE(f.s.window.cwnd, 700, 824);
}

static void the_next_decrease_takes_only_our_part_and_only_once(void)
{
	struct sender f = beside_a_standing_queue();

	f.s.window.cwnd = f.s.window.ssthresh = f.s.window.incthresh = 1000;
	set_rtt(&f.s, 100 * MS, 200 * MS);
	CHECK_EQ(lose(&f, 1, 1000), SIAD_EVENT_LOSS);
	CHECK_RANGE(f.s.window.cwnd, 700, 824);
	CHECK_EQ(drain_to(&f, 165 * MS), SIAD_EVENT_NONE);
}

static void the_queue_is_ours_again_once_it_has_emptied(void)
{
	struct sender f = beside_a_standing_queue();

	round_trip(&f, 100 * MS);
	round_trip(&f, 100 * MS);
	CHECK(!others_keep_queue(&f.s));
}

/* Flows of one kind all leave the same part of the queue, so that is what stands. */
static void siad_flows_do_not_keep_a_queue_for_each_other(void)
{
	struct sender f = beside_a_standing_queue();
	int epochs = 0;

	for (; others_keep_queue(&f.s) && epochs < 100; epochs++) {
		f.s.window.cwnd = f.s.window.ssthresh = f.s.window.incthresh = 1000;
		set_rtt(&f.s, 100 * MS, 200 * MS);
		lose(&f, 1, 1000);
		drain_to(&f, f.s.window.cwnd * 200);
	}
	CHECK_RANGE(epochs, 1, 20);
}

static void a_flow_that_an_overflow_spared_gives_way_too(void)
{
	static const struct {
		__u32 level_ms, event;
	} cases[] = {{150, SIAD_EVENT_MISSED_LOSS}, {130, SIAD_EVENT_NONE}};

	for (unsigned int i = 0; i < COUNT(cases); i++) {
		struct sender f = after_loss();

		drain_to(&f, 100 * MS);
		f.s.window.cwnd = f.s.window.incthresh = 300;
		CHECK_EQ(round_trip(&f, cases[i].level_ms * MS), SIAD_EVENT_NONE);
		CHECK_EQ(round_trip(&f, cases[i].level_ms * MS), SIAD_EVENT_NONE);
		CHECK_EQ(round_trip(&f, 115 * MS), cases[i].event);
		CHECK_EQ(f.s.queue.peak_us, 50 * MS);
	}
}

static void a_flow_that_is_always_spared_stops_giving_way(void)
{
	struct sender f = after_loss();
	int missed = 0;

	for (int epoch = 0; epoch < 10; epoch++) {
		drain_to(&f, 100 * MS);
		for (int round = 0; round < 4; round++)
			round_trip(&f, 150 * MS);
		missed += round_trip(&f, 100 * MS) == SIAD_EVENT_MISSED_LOSS;
	}
	CHECK_EQ(missed, MAX_MISSED_LOSSES);
}

static void beside_flows_that_keep_a_queue_only_a_real_loss_counts(void)
{
	struct sender f = beside_a_standing_queue();

	CHECK_EQ(round_trip(&f, 200 * MS), SIAD_EVENT_NONE);
	CHECK_EQ(round_trip(&f, 200 * MS), SIAD_EVENT_NONE);
	CHECK_EQ(round_trip(&f, 170 * MS), SIAD_EVENT_NONE);
}

static void a_small_window_in_company_concedes_at_once(void)
{
	for (__u32 shared = 0; shared <= 1; shared++) {
		struct sender f = flow_at(24, 24, 24, 1, 200 * MS);

		if (shared)
			company_notice(&f.s);
		lose(&f, 1, 24);
		CHECK_EQ(drain_to(&f, 180 * MS),
			 shared ? SIAD_EVENT_NONE : SIAD_EVENT_ADDITIONAL_DECREASE);
		CHECK_EQ(others_keep_queue(&f.s), shared);
	}
}

int main(void)
{
	a_queue_that_drains_is_ours();
	a_queue_that_outlasts_the_decreases_is_conceded();
	the_next_decrease_takes_only_our_part_and_only_once();
	the_queue_is_ours_again_once_it_has_emptied();
	siad_flows_do_not_keep_a_queue_for_each_other();
	a_flow_that_an_overflow_spared_gives_way_too();
	a_flow_that_is_always_spared_stops_giving_way();
	beside_flows_that_keep_a_queue_only_a_real_loss_counts();
	a_small_window_in_company_concedes_at_once();
	return failures != 0;
}
