// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* The departures from the paper, in the order of docs/algorithm.md. */
#include "harness.h"

/* A flow just after a loss at 300 segments and 150 ms: cwnd 199, incthresh 300. */
static struct sender after_loss(void)
{
	struct sender f = flow_at(300, 300, 300, 1, 150 * MS);

	lose(&f, 1, 300);
	return f;
}

static void d1_nearly_rtt_min_counts_as_drained(void)
{
	struct sender f = after_loss();

	CHECK_EQ(drain_to(&f, 101600), SIAD_EVENT_NONE); /* within 100 ms / 64 + 100 us */
	f = after_loss();
	CHECK_EQ(drain_to(&f, 101700), SIAD_EVENT_ADDITIONAL_DECREASE);
}

static void d1_the_receivers_timer_is_not_jitter(void)
{
	static const struct {
		__u32 acked, rise_ms, jitter_ms;
	} cases[] = {{1, 40, 0}, {2, 40, 40}, {1, 5, 5}};

	for (int i = 0; i < 3; i++) {
		struct sender f = flow_at(300, 300, 300, 1, 100 * MS);
		__u32 rtt_us = (100 + cases[i].rise_ms) * MS;

		deliver(&f, (struct siad_ack){.acked = 2, .rtt_us = 100 * MS}, 300);
		deliver(&f, (struct siad_ack){.acked = cases[i].acked, .rtt_us = rtt_us}, 300);
		CHECK_EQ(f.s.rtt.jitter_us, cases[i].jitter_ms * MS);
	}
}

static void d2_a_few_late_acks_are_not_rtt_curr(void)
{
	struct sender f = flow_at(300, 300, 300, 1, 150 * MS);

	for (int i = 0; i < 10; i++)
		deliver(&f, (struct siad_ack){.acked = 1, .rtt_us = 400 * MS}, 300);
	CHECK_EQ(rtt_curr_us(&f.s.rtt), 150 * MS);
}

static void d3_rtt_min_follows_a_longer_path_but_not_a_queue(void)
{
	struct sender f = flow_at(100, 100, 100, 1, 300 * MS);

	lose(&f, 1, 100);
	deliver(&f, (struct siad_ack){.acked = 100, .rtt_us = 300 * MS}, 100);
	round_trip(&f, 300 * MS);
	CHECK_EQ(f.s.rtt.min_us, 300 * MS);
	CHECK_EQ(f.s.ssthresh, 300); /* the rate of 100 segments in 100 ms */

	/* Others keep most of this queue, so it moves only a little with our window. */
	f = flow_at(100, 100, 100, 1, 300 * MS);
	lose(&f, 1, 100);
	for (int round = 0; round < 40; round++)
		round_trip(&f, 250 * MS + f.s.cwnd * 500);
	CHECK_EQ(f.s.rtt.min_us, 100 * MS);
}

static void d3_a_jump_of_the_maximum_has_rtt_min_checked(void)
{
	struct sender f = flow_at(400, 400, 300, 1, 150 * MS);

	lose(&f, 1, 400);
	CHECK_EQ(drain_to(&f, 100 * MS), SIAD_EVENT_ADDITIONAL_DECREASE);
	CHECK_EQ(drain_to(&f, 90 * MS), SIAD_EVENT_ADDITIONAL_DECREASE);
	CHECK_EQ(drain_to(&f, 90 * MS), SIAD_EVENT_NONE);
	CHECK_EQ(f.s.rtt.min_us, 90 * MS);
}

/* The path takes 70 ms and the link 1 ms a segment, so RTT_min holds 30 ms of queue. */
static void d3_a_queue_in_rtt_min_is_drained_within_the_epoch(void)
{
	struct sender f = flow_at(150, 100, 150, 1, 150 * MS);

	lose(&f, 1, 150);
	for (int round = 0; round < 20; round++)
		round_trip(&f, max_u32(f.s.cwnd, 70) * MS);
	CHECK_EQ(f.s.rtt.min_us, 70 * MS);
	CHECK_EQ(f.s.stage, SIAD_GROW);
	CHECK_EQ(f.s.shared_epochs, 0);
}

static void d3_a_new_rtt_min_counts_from_half_a_segment(void)
{
	for (__u32 fall_us = 400; fall_us <= 600; fall_us += 200) {
		struct sender f = flow_at(150, 100, 150, 1, 150 * MS);

		lose(&f, 1, 150);
		CHECK_EQ(drain_to(&f, 100 * MS - fall_us),
			 fall_us > 500 ? SIAD_EVENT_ADDITIONAL_DECREASE : SIAD_EVENT_NONE);
	}
}

static void d4_the_window_covers_the_wait_for_acks(void)
{
	struct sender f = flow_at(300, 300, 300, 1, 200 * MS);

	f.s.rtt.jitter_us = 13125; /* 10 ms more than RTT_min / 32 */
	lose(&f, 1, 300);
	CHECK_EQ(f.s.cwnd, 165); /* 300 * 110 / 200 */
}

static void d5_the_path_held_no_more_than_it_delivered(void)
{
	struct sender f = flow_at(300, 300, 300, 1, 150 * MS);

	lose(&f, 100, 148);
	CHECK_EQ(f.s.cwnd, 99); /* (148 + 2) * 100 / 150 - 1 */
	CHECK_EQ(lose(&f, 50, 139), SIAD_EVENT_NONE);
	CHECK_EQ(f.s.cwnd, 93);
	lose(&f, 50, 10);
	CHECK_EQ(f.s.cwnd, 88); /* an eighth of 150 is the most that follows */
}

static void d5_allows_for_bursts_and_for_its_own_pause(void)
{
	struct sender f = flow_at(100, 100, 100, 1, 0);

	set_rtt(&f.s, 4 * MS, 5 * MS);
	lose(&f, 1, 40);
	CHECK_EQ(f.s.prev_cwnd_max, 60); /* 40 and (3 - 4 / 8) ms of 5 more */

	f = after_loss();
	round_trip(&f, 150 * MS);
	CHECK_EQ(lose(&f, 1, 50), SIAD_EVENT_LOSS);
	CHECK_EQ(f.s.prev_cwnd_max, 199);
}

static void d6_fast_increase_on_a_full_link_follows_num_rtt(void)
{
	for (__u32 num_rtt = 5; num_rtt <= 20; num_rtt *= 2) {
		struct sender f = flow_at(399, 200, 300, 1, 200 * MS);

		siad_configure(&f.s, &(struct siad_settings){.num_rtt = num_rtt});
		f.s.alpha = 399 * SIAD_ONE;
		increase(&f.s, 1);
		CHECK_EQ(f.s.alpha, (1 + 200 / num_rtt) * SIAD_ONE); /* 200 of 400 are queued */
	}
}

static void d7_slow_start_slows_and_ends_at_a_queue(void)
{
	struct sender f = {.segments_per_ack = 1};

	siad_init(&f.s, 10, ~0U, 0);
	for (int round = 0; round < 3; round++)
		round_trip(&f, 100 * MS);
	round_trip(&f, 106 * MS);
	CHECK_EQ(f.s.alpha, f.s.cwnd * SIAD_ONE / 4);
	CHECK_EQ(siad_phase(&f.s), SIAD_SLOW_START);
	round_trip(&f, 120 * MS);
	CHECK_EQ(siad_phase(&f.s), SIAD_FAST_INCREASE);
}

static void d8_only_light_loss_without_a_queue_is_noise(void)
{
	struct sender f = flow_at(300, 200, 400, 5, 100 * MS);

	CHECK_EQ(lose(&f, 6, 300), SIAD_EVENT_NONE);
	CHECK_EQ(lose(&f, 6, 300), SIAD_EVENT_LOSS);

	f = flow_at(300, 200, 400, 5, 105 * MS);
	CHECK_EQ(lose(&f, 1, 300), SIAD_EVENT_LOSS);

	f = flow_at(300, 200, 400, 5, 100 * MS);
	CHECK_EQ(deliver(&f, (struct siad_ack){.signal = SIAD_EVENT_ECN}, 300), SIAD_EVENT_ECN);

	/* A policer: heavy loss, no queue, and the same maximum as before. */
	f = flow_at(300, 300, 300, 1, 100 * MS);
	lose(&f, 12, 300);
	for (int round = 0; round < 4; round++)
		round_trip(&f, 100 * MS);
	CHECK_EQ(lose(&f, 1, 300), SIAD_EVENT_LOSS);
}

static void d9_a_tiny_buffer_is_not_overflowed_every_few_round_trips(void)
{
	struct sender f = flow_at(100, 100, 100, 1, 104 * MS);
	int rounds = 0;

	lose(&f, 1, 100);
	CHECK_EQ(f.s.cwnd, 95);
	for (; f.s.cwnd < 100; rounds++)
		round_trip(&f, 100 * MS);
	CHECK_RANGE(rounds, 9, 11);
}

static void d10_the_step_doubles_while_growth_makes_no_queue(void)
{
	struct sender f = after_loss();
	int rounds = 0;

	drain_to(&f, 100 * MS);
	for (; f.s.cwnd < 300; rounds++)
		round_trip(&f, 100 * MS);
	CHECK_RANGE(rounds, 5, 8); /* not 19 */

	f = after_loss();
	drain_to(&f, 100 * MS);
	for (rounds = 0; f.s.cwnd < 300; rounds++) {
		f.s.rtt.jitter_us = 30 * MS;
		round_trip(&f, 100 * MS);
	}
	CHECK_RANGE(rounds, 5, 8);
}

static void d11_additional_decreases_stop_when_they_cannot_help(void)
{
	struct sender f = after_loss();

	CHECK_EQ(drain_to(&f, 120 * MS), SIAD_EVENT_ADDITIONAL_DECREASE);
	CHECK_EQ(drain_to(&f, 110 * MS), SIAD_EVENT_ADDITIONAL_DECREASE);
	CHECK_EQ(drain_to(&f, 106 * MS), SIAD_EVENT_NONE); /* under 50 ms / 8 */

	f = after_loss();
	CHECK_EQ(drain_to(&f, 140 * MS), SIAD_EVENT_ADDITIONAL_DECREASE);
	CHECK_EQ(drain_to(&f, 135 * MS), SIAD_EVENT_NONE); /* others keep this queue */
}

static void d13_in_company_the_step_is_halfway_to_renos(void)
{
	struct sender f = after_loss();

	CHECK_EQ(epoch_length(&f.s), 20);
	drain_to(&f, 120 * MS);
	drain_to(&f, 100 * MS);
	for (int epoch = 1; epoch <= SHARED_EPOCHS; epoch++) {
		f.s.cwnd = f.s.ssthresh = 300;
		set_rtt(&f.s, 100 * MS, 150 * MS);
		lose(&f, 1, 300);
		/* 101 segments at (101 / 20 + 1) / 2 per round trip */
		CHECK_EQ(epoch_length(&f.s), epoch < SHARED_EPOCHS ? 33 : 20);
		drain_to(&f, 100 * MS);
	}

	f = flow_at(300, 300, 340, 1, 150 * MS);
	lose(&f, 1, 300);
	CHECK_EQ(f.s.alpha, 61 * SIAD_ONE / 30); /* a negative trend is company too */
}

static void d13_company_is_remembered_while_the_maximum_moves(void)
{
	for (__u32 gain = 0; gain <= 10; gain += 10) {
		struct sender f = flow_at(300 + gain, 300 + gain, 300, 1, 150 * MS);

		f.s.shared_epochs = 2;
		lose(&f, 1, 300 + gain);
		CHECK_EQ(f.s.shared_epochs, gain ? SHARED_EPOCHS : 1);
	}
}

static void d14_a_small_window_halves_in_a_crowd(void)
{
	struct sender f = flow_at(9, 9, 9, 1, 100 * MS);

	lose(&f, 6, 9);
	CHECK_EQ(f.s.cwnd, 8);
	round_trip(&f, 100 * MS);
	lose(&f, 1, 8);
	CHECK_EQ(f.s.cwnd, 4);
}

static void d14_the_least_window_rests_in_a_crowd_only(void)
{
	for (int crowded = 0; crowded <= 1; crowded++) {
		struct sender f = flow_at(3, 3, 3, 1, 150 * MS);

		f.s.rounds = crowded ? 2 : 3;
		lose(&f, 6, 3);
		CHECK_EQ(f.s.cwnd, MIN_CWND);
		drain_to(&f, 100 * MS);
		CHECK_EQ(f.s.cwnd > MIN_CWND, !crowded);
	}
}

static void d15_a_flow_that_an_overflow_spared_gives_way_too(void)
{
	static const __u32 level_ms[] = {150, 130}, event[] = {SIAD_EVENT_LOSS, SIAD_EVENT_NONE};

	for (int i = 0; i < 2; i++) {
		struct sender f = after_loss();

		drain_to(&f, 100 * MS);
		f.s.cwnd = f.s.incthresh = 300;
		CHECK_EQ(round_trip(&f, level_ms[i] * MS), SIAD_EVENT_NONE);
		CHECK_EQ(round_trip(&f, level_ms[i] * MS), SIAD_EVENT_NONE);
		CHECK_EQ(round_trip(&f, 115 * MS), event[i]);
		CHECK_EQ(f.s.peak_queue_us, 50 * MS);
	}
}

int main(void)
{
	d1_nearly_rtt_min_counts_as_drained();
	d1_the_receivers_timer_is_not_jitter();
	d2_a_few_late_acks_are_not_rtt_curr();
	d3_rtt_min_follows_a_longer_path_but_not_a_queue();
	d3_a_jump_of_the_maximum_has_rtt_min_checked();
	d3_a_queue_in_rtt_min_is_drained_within_the_epoch();
	d3_a_new_rtt_min_counts_from_half_a_segment();
	d4_the_window_covers_the_wait_for_acks();
	d5_the_path_held_no_more_than_it_delivered();
	d5_allows_for_bursts_and_for_its_own_pause();
	d6_fast_increase_on_a_full_link_follows_num_rtt();
	d7_slow_start_slows_and_ends_at_a_queue();
	d8_only_light_loss_without_a_queue_is_noise();
	d9_a_tiny_buffer_is_not_overflowed_every_few_round_trips();
	d10_the_step_doubles_while_growth_makes_no_queue();
	d11_additional_decreases_stop_when_they_cannot_help();
	d13_in_company_the_step_is_halfway_to_renos();
	d13_company_is_remembered_while_the_maximum_moves();
	d14_a_small_window_halves_in_a_crowd();
	d14_the_least_window_rests_in_a_crowd_only();
	d15_a_flow_that_an_overflow_spared_gives_way_too();
	return failures != 0;
}
