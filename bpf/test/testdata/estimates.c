// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* The estimator finds what the link is, and finds it again when that changes. */
#include "link.h"

static void a_plain_link_is_measured(void)
{
	START();
	settle((struct link){500, 250});
	CHECK_RANGE(flow.s.delay.base_us, 100 * MS, 101 * MS);
	CHECK_RANGE(flow.s.delay.buffer_us, 45 * MS, 51 * MS);
	CHECK_RANGE(window_at(flow.s.sharing.full_rate, BASE_RTT_US), SEGMENTS(495), SEGMENTS(505));
	CHECK_RANGE(window_at(flow.s.sharing.capacity, BASE_RTT_US), SEGMENTS(450), SEGMENTS(550));
	CHECK(!flow.s.path.shared);
	CHECK_EQ(flow.s.path.random_loss_ppm, 0);
}

static void random_loss_leaves_the_link_full(void)
{
	for (__u32 ppm = 100; ppm <= 10000; ppm *= 10)
		for (__u32 buffer = 10; buffer <= 1000; buffer *= 10) {
			START();
			CHECK_RANGE(settle((struct link){1000, buffer, ppm}).utilization_percent,
				    93, 101);
		}
}

static void loss_beyond_max_loss_is_congestion(void)
{
	START(.max_loss_ppm = 1);
	CHECK_RANGE(settle((struct link){1000, 250, 10000}).utilization_percent, 0, 5);
	START();
	CHECK_RANGE(settle((struct link){1000, 250, 80000}).utilization_percent, 0, 5);
	START(.max_loss_ppm = 100000);
	CHECK_RANGE(settle((struct link){1000, 250, 80000}).utilization_percent, 90, 101);
}

static void batched_acks_are_no_queue(void)
{
	for (__u32 batch_us = 10 * MS; batch_us <= 90 * MS; batch_us *= 3) {
		START(.max_delay_us = SIAD_MAX_DELAY_AUTO);
		CHECK_RANGE(
			settle((struct link){500, 2000, .batch_us = batch_us}).utilization_percent,
			95, 101);
		CHECK_RANGE(flow.s.delay.gap_us, batch_us / 2, batch_us + 1);
	}
}

static void a_wait_on_the_reverse_path_is_not_our_queue(void)
{
	struct link link = {500, 500};

	START(.max_delay_us = 10 * MS);
	run(link, 10);
	link.reverse_us = 80 * MS;
	CHECK_RANGE(settle(link).utilization_percent, 94, 101);
	CHECK_RANGE(flow.s.reverse.wait_us, 55 * MS, 81 * MS);
}

static void the_base_rtt_follows_the_route(void)
{
	static const __u32 max_delays_us[] = {0, 10 * MS, SIAD_MAX_DELAY_AUTO};

	for (unsigned i = 0; i < COUNT(max_delays_us); i++) {
		START(.max_delay_us = max_delays_us[i]);
		run((struct link){500, 250}, 10);
		CHECK_RANGE(
			settle((struct link){500, 250, .extra_us = 60 * MS}).utilization_percent,
			97, 101);
		CHECK_RANGE(flow.s.delay.base_us, 159 * MS, 162 * MS);
		CHECK_RANGE(settle((struct link){500, 250}).least_queue_us, 0, 1 * MS);
		CHECK_RANGE(flow.s.delay.base_us, 100 * MS, 101 * MS);
	}
}

static void noise_that_passes_leaves_the_buffer_known(void)
{
	START();
	settle((struct link){500, 100});
	run((struct link){500, 100, 40000, .batch_us = 40 * MS}, 3);
	CHECK_RANGE(flow.s.delay.buffer_us, 15 * MS, 21 * MS);
	CHECK_RANGE(settle((struct link){500, 100, 2000}).utilization_percent, 95, 101);
}

/* At 12 segments in a round trip, a greeting crosses the link 8 ms sooner than a full segment. */
static void a_small_first_segment_is_not_the_base_rtt(void)
{
	START(.background = true);
	estimate_from(&flow.s, BASE_RTT_US - 8 * MS, flow.now_ns / NS_PER_US);
	CHECK_RANGE(run((struct link){12, 100}, 5).utilization_percent, 90, 110);
	CHECK_RANGE(flow.s.delay.base_us, 99 * MS, 105 * MS);
}

int main(void)
{
	a_plain_link_is_measured();
	random_loss_leaves_the_link_full();
	loss_beyond_max_loss_is_congestion();
	batched_acks_are_no_queue();
	a_wait_on_the_reverse_path_is_not_our_queue();
	the_base_rtt_follows_the_route();
	noise_that_passes_leaves_the_buffer_known();
	a_small_first_segment_is_not_the_base_rtt();
	return failures != 0;
}
