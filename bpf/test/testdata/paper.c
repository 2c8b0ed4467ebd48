// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* The paper's equations, with numbers worked out by hand. */
#include "harness.h"

static void five_cases_of_cwnd_max(void)
{
	static const struct {
		__u32 cwnd, ssthresh, incthresh, alpha, cwnd_max;
	} cases[] = {
		{150, 100, 200, 5, 145},   /* 1, Linear Increment: cwnd - alpha */
		{230, 100, 200, 16, 222},  /* 2, Fast Increase: cwnd - alpha / 2 */
		{200, 100, 200, 1, 195},   /* 3, just past incthresh: cwnd - (200 - 100) / 20 */
		{600, 100, 200, 300, 400}, /* 4, alpha = cwnd / 2: cwnd - cwnd / 3 */
		{80, 100, 200, 80, 40},	   /* 5, Slow Start: cwnd / 2 */
		{100, 100, 200, 5, 100},   /* no increase yet */
		{102, 100, 200, 5, 100},   /* less than a round trip of increase */
	};

	for (unsigned int i = 0; i < sizeof(cases) / sizeof(*cases); i++) {
		struct sender f = flow_at(cases[i].cwnd, cases[i].ssthresh, cases[i].incthresh,
					  cases[i].alpha, 150 * MS);

		CHECK_EQ(lose(&f, 1, cases[i].cwnd), SIAD_EVENT_LOSS);
		CHECK_EQ(f.s.prev_cwnd_max, cases[i].cwnd_max);
	}
}

static void decrease_trend_and_step(void)
{
	static const struct {
		__u32 prev_cwnd_max, rtt_ms, ssthresh, incthresh, alpha;
	} cases[] = {
		/* cwnd_max is 300 throughout, and alpha is in 256ths. */
		{300, 150, 199, 300, 1292}, /* 300 * 100 / 150 - 1; (300 - 199) / 20 = 5.05 */
		{300, 300, 99, 300, 2572},  /* beta is not bounded, as H-TCP's is */
		{280, 150, 199, 320, 1548}, /* trend +20 */
		{308, 150, 199, 292, 1190}, /* trend -8 */
		{500, 150, 199, 199, 256},  /* incthresh >= ssthresh, and alpha >= 1 */
		{300, 104, 287, 300, 256},  /* 13 / 20 is raised to 1 */
		{800, 150, 199, 199, 256},  /* a negative target does not wrap */
	};

	for (unsigned int i = 0; i < sizeof(cases) / sizeof(*cases); i++) {
		struct sender f = flow_at(305, 200, 400, 5, cases[i].rtt_ms * MS);

		f.s.prev_cwnd_max = cases[i].prev_cwnd_max;
		lose(&f, 1, 305);
		CHECK_EQ(f.s.cwnd, cases[i].ssthresh);
		CHECK_EQ(f.s.ssthresh, cases[i].ssthresh);
		CHECK_EQ(f.s.incthresh, cases[i].incthresh);
		CHECK_EQ(f.s.alpha, cases[i].alpha);
	}
}

static void the_step_is_at_most_the_window(void)
{
	struct sender f = flow_at(300, 300, 300, 1, 900 * MS);

	siad_configure(&f.s, &(struct siad_settings){.num_rtt = 2});
	lose(&f, 1, 300);
	CHECK_EQ(f.s.cwnd, 32);
	CHECK_EQ(f.s.alpha, 32 * SIAD_ONE); /* not (300 - 32) / 2 */
}

/* A path that holds `bdp` segments in 100 ms, and queues the rest. */
static __u32 rtt_on(__u32 bdp, __u32 cwnd)
{
	return scale(100 * MS, max_u32(cwnd, bdp), bdp);
}

static void an_epoch_takes_num_rtt_round_trips_at_any_size(void)
{
	for (__u32 bdp = 1000; bdp <= 100000; bdp *= 10) {
		for (__u32 num_rtt = 5; num_rtt <= 40; num_rtt *= 2) {
			struct sender f = flow_at(2 * bdp, 2 * bdp, 2 * bdp, 1, 200 * MS);
			__u32 rounds = 0;

			siad_configure(&f.s, &(struct siad_settings){.num_rtt = num_rtt});
			lose(&f, 1, 2 * bdp);
			round_trip(&f, 200 * MS);
			CHECK_EQ(f.s.cwnd, bdp - 1);
			for (; f.s.cwnd < 2 * bdp - bdp / 50; rounds++)
				CHECK_EQ(round_trip(&f, rtt_on(bdp, f.s.cwnd)), SIAD_EVENT_NONE);
			CHECK_EQ(rounds, num_rtt);
		}
	}
}

static void slow_start_doubles_and_hands_over(void)
{
	struct sender f = {.segments_per_ack = 1};

	siad_init(&f.s, 10, 100, 0);
	for (__u32 want = 20; want <= 80; want *= 2) {
		round_trip(&f, 100 * MS);
		CHECK_EQ(f.s.cwnd, want);
	}
	increase(&f.s, 30);
	CHECK_EQ(f.s.cwnd, 100);
	CHECK_EQ(f.s.alpha, SIAD_ONE);
	CHECK_EQ(siad_phase(&f.s), SIAD_FAST_INCREASE);

	f = flow_at(90, 100, 300, 90, 100 * MS);
	f.s.rounds = 0;
	increase(&f.s, 30);
	CHECK_EQ(f.s.alpha, 10 * SIAD_ONE); /* (300 - 100) / 20 */
	CHECK_EQ(siad_phase(&f.s), SIAD_LINEAR_INCREMENT);
}

static void fast_increase_starts_at_one_and_doubles_up_to_half_of_cwnd(void)
{
	struct sender f = flow_at(995, 500, 1000, 25, 100 * MS);
	static const __u32 want_cwnd[] = {1001, 1003, 1007, 1015, 1031, 1063, 1127, 1255, 1511};

	increase(&f.s, 995);
	CHECK_EQ(f.s.cwnd, 1000);
	for (unsigned int i = 0; i < sizeof(want_cwnd) / sizeof(*want_cwnd); i++) {
		CHECK_EQ(f.s.alpha, SIAD_ONE << i);
		increase(&f.s, f.s.cwnd);
		CHECK_EQ(f.s.cwnd, want_cwnd[i]);
	}
	increase(&f.s, f.s.cwnd);
	CHECK_EQ(f.s.cwnd, 2023);
	CHECK_EQ(f.s.alpha, 2023 * SIAD_ONE / 2);
}

static void additional_decrease_takes_the_larger_of_red_and_alpha_new(void)
{
	static const struct {
		__u32 rtt_at_loss_ms, cwnd, alpha;
	} cases[] = {
		/* 799 * 100 / 110 - 1 = 725; red 725 / 19 = 38 beats (1000 - 725) / 18 = 15 */
		{125, 687, 313 * SIAD_ONE / 19},
		/* 249 * 100 / 110 - 1 = 225; (1000 - 225) / 18 = 43 beats red 225 / 19 = 11 */
		{400, 182, 818 * SIAD_ONE / 19},
	};

	for (unsigned int i = 0; i < sizeof(cases) / sizeof(*cases); i++) {
		struct sender f = flow_at(1000, 1000, 1000, 1, cases[i].rtt_at_loss_ms * MS);

		lose(&f, 1, 1000);
		CHECK_EQ(drain_to(&f, 110 * MS), SIAD_EVENT_ADDITIONAL_DECREASE);
		CHECK_EQ(f.s.cwnd, cases[i].cwnd);
		CHECK_EQ(f.s.alpha, cases[i].alpha);
		CHECK_EQ(f.s.incthresh, 1000);
	}
}

static void additional_decreases_leave_time_to_increase(void)
{
	for (__u32 num_rtt = 2; num_rtt <= 20; num_rtt++) {
		struct sender f = flow_at(1000, 1000, 1000, 1, 200 * MS);
		__u32 rtt_us = 200 * MS, count = 0;

		siad_configure(&f.s, &(struct siad_settings){.num_rtt = num_rtt});
		lose(&f, 1, 1000);
		while (drain_to(&f, rtt_us -= 5 * MS))
			count++;
		CHECK_RANGE(count, num_rtt > 3, num_rtt / 2);
		CHECK(f.s.cwnd >= MIN_CLOCKED_CWND);
	}
}

static void num_ms_counts_mean_round_trips(void)
{
	struct sender f = flow_at(305, 200, 400, 5, 150 * MS);

	lose(&f, 1, 305);
	siad_configure(&f.s, &(struct siad_settings){.num_ms = 4000});
	CHECK_EQ(f.s.num_rtt, 32); /* 4000 / ((100 + 150) / 2) */
	siad_configure(&f.s, &(struct siad_settings){.num_ms = 1});
	CHECK_EQ(f.s.num_rtt, 2);
	siad_configure(&f.s, &(struct siad_settings){.num_ms = 1, .min_num_rtt = 5});
	CHECK_EQ(f.s.num_rtt, 5);

	f.s.peak_queue_us = 0;
	set_rtt(&f.s, 20, 20);
	siad_configure(&f.s, &(struct siad_settings){.num_ms = 600000});
	CHECK_EQ(f.s.num_rtt, 65535);
}

int main(void)
{
	five_cases_of_cwnd_max();
	decrease_trend_and_step();
	the_step_is_at_most_the_window();
	an_epoch_takes_num_rtt_round_trips_at_any_size();
	slow_start_doubles_and_hands_over();
	fast_increase_starts_at_one_and_doubles_up_to_half_of_cwnd();
	additional_decrease_takes_the_larger_of_red_and_alpha_new();
	additional_decreases_leave_time_to_increase();
	num_ms_counts_mean_round_trips();
	return failures != 0;
}
