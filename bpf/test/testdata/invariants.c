// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* What holds after any sequence of events, plausible or not. The sanitizers watch the rest. */
#include "harness.h"

#define SEEDS 1000
#define EVENTS_PER_SEED 1000

/* Small values as often as huge ones. */
static __u32 random_of_bits(__u32 max_bits)
{
	return random_below(1ULL << random_below(max_bits + 1));
}

static bool one_in(__u32 n)
{
	return !random_below(n);
}

static void configure_at_random(struct siad *s)
{
	struct siad_settings settings = {
		.num_rtt = random_of_bits(17),
		.num_ms = one_in(3) ? random_of_bits(20) : 0,
		.min_num_rtt = random_of_bits(16),
		.max_delay_us = one_in(3) ? SIAD_MAX_DELAY_AUTO : one_in(2) * random_of_bits(32),
		.max_loss_ppm = one_in(2) * random_of_bits(32),
		.background = one_in(5),
	};

	siad_configure(s, &settings);
}

/* Mostly near the path's RTT and the window, so that flows get through whole epochs. */
SIAD_WRAPS void draw_ack(struct siad_ack *ack, __u32 cwnd, __u32 path_us)
{
	ack->acked = one_in(20) ? random_of_bits(30) : random_below(cwnd + 1);
	ack->lost = one_in(25) ? random_of_bits(32) : 0;
	ack->rtt_us =
		(one_in(50) ? random_of_bits(32) : path_us + random_below(path_us + 1)) % NO_RTT;
	ack->delivered += ack->acked;
	ack->prior_delivered = ack->delivered - (one_in(20) ? random_of_bits(32) : cwnd);
	ack->now_us += one_in(50) ? random_of_bits(32) : random_below(path_us + 1);
	ack->transit_ticks = one_in(500) ? random_of_bits(32) : random_below(path_us / TICK_US + 1);
	ack->cwnd_limited = !one_in(10);
	ack->app_limited = one_in(20);
	ack->no_sack = one_in(10);
	ack->signal = one_in(100) ? SIAD_EVENT_ECN : SIAD_EVENT_NONE;
}

static void ack_at_random(struct siad *s, struct siad_ack *ack, __u32 path_us)
{
	__u32 before = s->fast.plan.cwnd;
	__u32 claim = s->drain.stage == STAGE_GROW ? before : max_u32(before, s->fallback.cwnd);
	bool starts = s->drain.ends_start;
	enum siad_event event;

	/* A background flow takes its least window back. */
	claim = max_u32(claim, least_window(s) * s->settings.background);
	draw_ack(ack, siad_cwnd(&s->fast), path_us);
	event = on_ack(s, ack);
	if (event)
		CHECK_EQ(s->drain.stage, STAGE_HOLD);
	if (event && !starts)
		CHECK_RANGE(s->fast.plan.cwnd, MIN_WINDOW, claim);
}

static void idle_at_random(struct siad *s)
{
	__u32 before = s->fast.plan.cwnd, least = 1 + random_of_bits(8);
	__u32 claim = s->drain.stage == STAGE_GROW ? before : max_u32(before, s->fallback.cwnd);

	siad_on_idle(s, random_of_bits(32), one_in(2), least);
	CHECK_RANGE(s->fast.plan.cwnd, MIN_WINDOW, claim);
}

static void check_state(const struct siad *s)
{
	CHECK_RANGE(s->fast.plan.cwnd, MIN_WINDOW, MAX_WINDOW);
	CHECK_RANGE(siad_cwnd(&s->fast), 1, 2 * MAX_CWND + 1);
	CHECK_RANGE(siad_ssthresh(s), MIN_CWND, MAX_CWND);
	CHECK_RANGE(s->window.alpha, 0, 2 * (long)s->window.cwnd);
	CHECK_RANGE(s->fast.plan.step, 0, 2 * SIAD_ONE << STEP_SHIFT);
	CHECK_RANGE(s->settings.num_rtt, SIAD_MIN_NUM_RTT, SIAD_MAX_NUM_RTT);
	if (knows_rtt(s))
		CHECK_RANGE(s->delay.base_us, s->delay.least_us, 2 * NO_RTT);
	paced_rate(s);
}

static void run_seed(__u32 seed)
{
	struct siad_ack ack = {};
	struct siad s, saved;
	__u32 path_us;

	random_state = seed;
	ack.delivered = random_of_bits(32);
	path_us = 1 + random_of_bits(22);
	siad_init(&s, 1 + random_of_bits(24), one_in(2) ? ~0U : random_of_bits(24), ack.delivered,
		  one_in(4) * path_us);
	configure_at_random(&s);
	saved = s;
	for (int i = 0; i < EVENTS_PER_SEED && !failures; i++) {
		switch (random_below(200)) {
		case 0:
			configure_at_random(&s);
			break;
		case 1:
			siad_on_rto(&s, ack.delivered);
			CHECK_EQ(siad_cwnd(&s.fast), 1);
			break;
		case 2:
			saved = s;
			break;
		case 3:
			siad_undo(&s, &saved);
			CHECK_RANGE(s.fast.plan.cwnd, saved.fast.plan.cwnd, MAX_WINDOW);
			break;
		case 4:
			idle_at_random(&s);
			break;
		case 5:
			siad_resume(&s, random_of_bits(32), random_of_bits(24));
			break;
		case 6:
			siad_limit_window(&s, random_of_bits(32), random_of_bits(32));
			break;
		case 7:
			path_us = 1 + random_of_bits(22);
			break;
		default:
			ack_at_random(&s, &ack, path_us);
		}
		check_state(&s);
	}
}

int main(void)
{
	for (__u32 seed = 1; seed <= SEEDS; seed++) {
		run_seed(seed);
		if (failures) {
			fprintf(stderr, "with seed %u\n", seed);
			return 1;
		}
	}
	return 0;
}
