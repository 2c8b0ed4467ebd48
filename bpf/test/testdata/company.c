// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* Is there company, and how fast does the window grow then? */
#include "link.h"

/* A flow whose maximum has just fallen to this, in a buffer as large as the path. */
static struct sender in_company_at(__u32 cwnd_max, __u32 min_us)
{
	struct sender f = flow_at(cwnd_max, cwnd_max, cwnd_max + cwnd_max / 10 + 4, 1, 0);

	set_rtt(&f.s, min_us, 2 * min_us);
	lose(&f, 1, cwnd_max);
	CHECK(in_company(&f.s));
	return f;
}

static void a_maximum_that_repeats_or_rises_is_no_company(void)
{
	for (__u32 cwnd_max = 298; cwnd_max <= 400; cwnd_max += 34) {
		struct sender f = flow_at(cwnd_max, cwnd_max, 300, 1, 150 * MS);

		lose(&f, 1, cwnd_max);
		CHECK(!in_company(&f.s));
		CHECK_EQ(epoch_length(&f.s), SIAD_DEFAULT_NUM_RTT);
	}
}

static void a_queue_that_took_an_additional_decrease_is_company(void)
{
	struct sender f = after_loss();

	drain_to(&f, 120 * MS);
	drain_to(&f, 100 * MS);
	CHECK(in_company(&f.s));
}

/* The mean RTT is 1.5 times RTT_min. */
static void an_epoch_lasts_as_long_as_cubics(void)
{
	struct sender f = in_company_at(4500, 100 * MS);

	CHECK_RANGE(epoch_length(&f.s), 99, 100); /* K = cbrt(4500 * 0.3 / 0.4) = 15 s */
	f = in_company_at(90, 10 * MS);
	CHECK_EQ(epoch_length(&f.s), 51); /* as Reno: 90 * 0.3 segments at 9 / 17 each */
}

static void a_larger_num_rtt_is_never_faster(void)
{
	for (__u32 window = 20; window <= 20000; window *= 10) {
		struct sender f = in_company_at(window, 40 * MS);
		__u32 before = 0;

		for (__u32 num_rtt = 2; num_rtt <= 2000; num_rtt++) {
			CONFIGURE(&f, .num_rtt = num_rtt);
			CHECK(epoch_length(&f.s) >= before);
			before = epoch_length(&f.s);
		}
	}
}

/* The two flows have the same rate. */
static void with_num_ms_an_epoch_takes_the_same_time_at_any_rtt(void)
{
	struct sender near = in_company_at(100, 20 * MS), far = in_company_at(500, 100 * MS);
	__u32 far_ms;

	CONFIGURE(&near, .num_ms = 3000);
	CONFIGURE(&far, .num_ms = 3000);
	far_ms = epoch_length(&far.s) * 150;
	CHECK_RANGE(epoch_length(&near.s) * 30, far_ms * 9 / 10, far_ms * 11 / 10);
}

static void company_is_remembered_while_the_maximum_moves(void)
{
	for (__u32 gain = 0; gain <= 15; gain += 15) {
		struct sender f = in_company_at(300, 100 * MS);

		for (__u32 epoch = 1; epoch <= 10; epoch++) {
			__u32 cwnd = 300 + epoch * gain;

			drain_to(&f, 100 * MS);
			f.s.window.cwnd = f.s.window.ssthresh = f.s.window.incthresh = cwnd;
			set_rtt(&f.s, 100 * MS, 200 * MS);
			lose(&f, 1, cwnd);
		}
		CHECK_EQ(in_company(&f.s), gain != 0);
	}
}

static void a_flow_that_is_left_alone_returns_to_num_rtt(void)
{
	struct sender f = in_company_at(300, 100 * MS);
	struct outcome got = settle_on(&f, (struct link){400, 400, 0});

	CHECK(!in_company(&f.s));
	CHECK_RANGE(1000 / got.epochs, 19, 26);
}

static void a_loss_always_takes_something_and_more_in_company(void)
{
	struct sender alone = flow_at(1000, 1000, 1000, 1, 102 * MS), shared = alone;

	company_notice(&shared.s);
	CHECK_EQ(lose(&alone, 1, 1000), SIAD_EVENT_LOSS);
	CHECK_EQ(lose(&shared, 1, 1000), SIAD_EVENT_LOSS);
	CHECK_RANGE(alone.s.window.cwnd, 940, 975); /* not 1000 * 100 / 102 - 1 */
	CHECK_RANGE(shared.s.window.cwnd, 700, alone.s.window.cwnd - 20);
}

static void a_tiny_buffer_is_not_overflowed_every_few_round_trips(void)
{
	struct sender f = new_flow();
	struct outcome got = settle_on(&f, (struct link){100, 4, 0});

	CHECK_RANGE(1000 / got.epochs, 10, 40);
	CHECK_RANGE(got.utilization_percent, 97, 100);
}

static void the_step_doubles_while_growth_makes_no_queue(void)
{
	struct sender f = after_loss();
	int rounds = 0;

	drain_to(&f, 100 * MS);
	for (; f.s.window.cwnd < 300 && rounds < 100; rounds++)
		round_trip(&f, 100 * MS);
	CHECK_RANGE(rounds, 4, 10); /* not 19 */
}

static void fast_increase_does_not_run_away_on_a_full_link(void)
{
	struct sender f = flow_at(300, 200, 300, 1, 150 * MS);

	for (int round = 0; round < 10; round++)
		round_trip(&f, rtt_on((struct link){200, 1000, 0}, f.s.window.cwnd));
	CHECK_RANGE(f.s.window.cwnd, 310, 420); /* doubling would add 1023 */
}

static void without_a_queue_a_smaller_fall_shows_company(void)
{
	for (__u32 strict = 0; strict <= 1; strict++) {
		struct sender f = flow_at(300, 290, 320, 1, 100 * MS);

		f.s.window.prev_cwnd_max = 320;
		f.s.loss.strict_rounds = strict;
		company_begin_epoch(&f.s, 311);
		CHECK_EQ(in_company(&f.s), strict);
	}
}

static void a_small_window_that_is_overdue_keeps_to_renos_step(void)
{
	struct sender f = in_company_at(8, 10 * MS);

	drain_to(&f, 10 * MS);
	while (f.s.epoch.rounds < SIAD_DEFAULT_NUM_RTT)
		round_trip(&f, (17 + f.s.epoch.rounds % 2) * MS);
	CHECK(epoch_length(&f.s) < SIAD_DEFAULT_NUM_RTT / 2);
	CHECK_RANGE(f.s.window.alpha, RENO_ALPHA, SIAD_ONE);
	for (int round = 0; round < 2 * SIAD_DEFAULT_NUM_RTT; round++)
		round_trip(&f, (17 + f.s.epoch.rounds % 2) * MS);
	CHECK(f.s.window.alpha > 4 * SIAD_ONE);
}

static void marks_that_leave_two_segments_slow_the_growth(void)
{
	struct sender f = flow_at(3, 3, 30, 1, 300 * MS);

	deliver(&f, (struct siad_ack){.acked = 1, .signal = SIAD_EVENT_ECN}, 3);
	CHECK_EQ(f.s.window.cwnd, MIN_CWND);
	for (int round = 0; round < 4; round++)
		round_trip(&f, BASE_RTT_US);
	CHECK_EQ(f.s.window.cwnd, 3);
}

static void behind_a_policer_a_maximum_that_nearly_repeats_counts_as_the_same(void)
{
	for (int strict = 0; strict <= 1; strict++) {
		struct sender f = flow_at(87, 80, 87, 1, BASE_RTT_US);

		f.s.loss.strict_rounds = strict * STRICT_ROUNDS;
		company_notice(&f.s);
		company_begin_epoch(&f.s, 89);
		CHECK_EQ(f.s.company.epochs, strict ? COMPANY_EPOCHS / 2 : COMPANY_EPOCHS - 1);
	}
}

int main(void)
{
	behind_a_policer_a_maximum_that_nearly_repeats_counts_as_the_same();
	without_a_queue_a_smaller_fall_shows_company();
	a_maximum_that_repeats_or_rises_is_no_company();
	a_queue_that_took_an_additional_decrease_is_company();
	an_epoch_lasts_as_long_as_cubics();
	a_larger_num_rtt_is_never_faster();
	with_num_ms_an_epoch_takes_the_same_time_at_any_rtt();
	company_is_remembered_while_the_maximum_moves();
	a_flow_that_is_left_alone_returns_to_num_rtt();
	a_loss_always_takes_something_and_more_in_company();
	a_tiny_buffer_is_not_overflowed_every_few_round_trips();
	the_step_doubles_while_growth_makes_no_queue();
	fast_increase_does_not_run_away_on_a_full_link();
	a_small_window_that_is_overdue_keeps_to_renos_step();
	marks_that_leave_two_segments_slow_the_growth();
	return failures != 0;
}
