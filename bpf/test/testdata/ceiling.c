// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* The ceiling on queueing delay. */
#include "harness.h"

static struct sender with_ceiling(__u32 max_delay_us)
{
	struct sender f = flow_at(330, 330, 330, 1, 100 * MS);

	siad_configure(&f.s, &(struct siad_settings){.max_delay_us = max_delay_us});
	return f;
}

/* The first event within three round trips at this RTT. */
static enum siad_event stand_at(struct sender *f, __u32 rtt_us)
{
	return round_trip(f, rtt_us) ?: round_trip(f, rtt_us) ?: round_trip(f, rtt_us);
}

static void without_a_ceiling_delay_is_no_signal(void)
{
	struct sender f = with_ceiling(0);

	CHECK_EQ(stand_at(&f, 900 * MS), SIAD_EVENT_NONE);
	CHECK_EQ(ceiling_state(&f.s), SIAD_CEILING_OFF);
}

static void delay_causes_the_same_decrease_as_loss(void)
{
	struct sender f = with_ceiling(10 * MS);

	CHECK_EQ(stand_at(&f, 107 * MS), SIAD_EVENT_NONE);
	CHECK_EQ(stand_at(&f, 110 * MS), SIAD_EVENT_DELAY);
	CHECK_EQ(f.s.cwnd, f.s.prev_cwnd_max * 100 / 110 - 1);
	CHECK_EQ(ceiling_state(&f.s), SIAD_CEILING_HOLDING);
}

static void a_ceiling_below_the_noise_is_raised_to_it(void)
{
	struct sender f = with_ceiling(1 * MS);

	f.s.rtt.jitter_us = 10 * MS;
	CHECK_EQ(round_trip(&f, 112 * MS), SIAD_EVENT_NONE);
	CHECK_EQ(round_trip(&f, 112 * MS), SIAD_EVENT_NONE);
	CHECK_EQ(stand_at(&f, 130 * MS), SIAD_EVENT_DELAY);
}

static void a_queue_that_will_not_drain_is_competed_for(void)
{
	struct sender f = with_ceiling(10 * MS);
	__u32 rtt_us = 120 * MS;

	CHECK_EQ(stand_at(&f, rtt_us), SIAD_EVENT_DELAY);
	for (int round = 0; round < 10 && !f.s.competing; round++)
		round_trip(&f, rtt_us += 2 * MS);
	CHECK_EQ(ceiling_state(&f.s), SIAD_CEILING_COMPETING);
	CHECK_RANGE(f.s.incthresh, 330, 335);
	CHECK_EQ(stand_at(&f, 200 * MS), SIAD_EVENT_NONE);

	/* The competitor leaves, and our next decrease empties the queue. */
	set_rtt(&f.s, 100 * MS, 220 * MS);
	CHECK_EQ(lose(&f, 1, f.s.cwnd), SIAD_EVENT_LOSS);
	drain_to(&f, 100 * MS);
	CHECK_EQ(ceiling_state(&f.s), SIAD_CEILING_HOLDING);
	CHECK_EQ(stand_at(&f, 110 * MS), SIAD_EVENT_DELAY);
}

static void flows_that_drain_together_keep_holding(void)
{
	struct sender f = with_ceiling(10 * MS);

	for (int epoch = 0; epoch < 10; epoch++) {
		CHECK_EQ(stand_at(&f, 110 * MS), SIAD_EVENT_DELAY);
		drain_to(&f, 103 * MS);
		drain_to(&f, 100 * MS);
		CHECK_EQ(ceiling_state(&f.s), SIAD_CEILING_HOLDING);
	}
}

int main(void)
{
	without_a_ceiling_delay_is_no_signal();
	delay_causes_the_same_decrease_as_loss();
	a_ceiling_below_the_noise_is_raised_to_it();
	a_queue_that_will_not_drain_is_competed_for();
	flows_that_drain_together_keep_holding();
	return failures != 0;
}
