/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* What the statistics show of a flow. */
#pragma once

#include "../tcp/connection.h"

SIAD_INLINE enum siad_phase phase_of(const struct siad *s)
{
	if (s->drain.stage != STAGE_GROW)
		return SIAD_DRAIN;
	if (s->fast.plan.slow_start)
		return SIAD_SLOW_START;
	return s->fast.plan.cwnd < s->window.incthresh ? SIAD_LINEAR_INCREMENT : SIAD_FAST_INCREASE;
}

SIAD_INLINE __u8 findings_of(const struct siad *s)
{
	bool queue = s->path.queue_us + s->reverse.wait_us > s->path.noise_us;
	bool others = others_keep_queue(s) || (queue && s->reverse.wait_us > s->path.queue_us);

	return knows_rtt(s) *
	       (SIAD_FOUND_RTT | queue * SIAD_FOUND_QUEUE | others * SIAD_FOUND_OTHERS_QUEUE |
		s->path.shared * SIAD_FOUND_COMPANY | !!s->path.random_loss_ppm * SIAD_FOUND_NOISE);
}

/* The queueing delay that the flow aims to stay under just now, or 0 if it has no target. */
SIAD_INLINE __u32 siad_delay_target_us(const struct siad *s)
{
	__u32 target_us = s->goals.target_us + slack_us(s);

	if (s->settings.max_delay_us != SIAD_MAX_DELAY_AUTO && !s->settings.background)
		target_us = max_u32(target_us, s->settings.max_delay_us);
	return s->goals.target_us == NO_TARGET || !knows_rtt(s) ? 0 : target_us;
}

SIAD_VERIFIED_ONCE int siad_report(const struct siad *s, struct siad_report *report)
{
	if (!s || !report)
		return 0;
	*report = (struct siad_report){
		.cwnd = siad_cwnd(&s->fast),
		.ssthresh = siad_ssthresh(s) % MAX_CWND,
		.incthresh = max_u32(s->window.incthresh, s->fast.plan.cwnd * is_first_start(s)) /
			     SIAD_ONE,
		.alpha = s->window.alpha,
		.num_rtt = s->settings.num_rtt,
		.rtt_min_us = s->delay.least_us % NO_RTT,
		.queue_delay_us = s->path.queue_us + s->reverse.wait_us,
		/* Rounded up, as 0 says that every loss counts. */
		.noise_permille =
			(min_u32(s->path.tolerated_loss_ppm, s->settings.max_loss_ppm) + 999) /
			1000,
		.findings = findings_of(s),
		.phase = phase_of(s),
	};
	if (s->goals.target_us != NO_TARGET)
		report->ceiling = is_competing(s) ? SIAD_CEILING_COMPETING : SIAD_CEILING_HOLDING;
	return 0;
}

/* For a flow that does not run the algorithm. */
SIAD_INLINE void report_from_tcp(struct siad_report *report, const struct siad_settings *settings,
				 __u32 cwnd, __u32 ssthresh, __u32 rtt_min_us)
{
	__u32 num_rtt = settings->num_rtt;

	if (settings->num_ms && rtt_min_us < NO_RTT)
		num_rtt = clamp_u32(scale(settings->num_ms, 1000, rtt_min_us),
				    settings->min_num_rtt, SIAD_MAX_NUM_RTT);
	*report = (struct siad_report){
		.cwnd = cwnd,
		.ssthresh = ssthresh < MAX_CWND ? ssthresh : 0,
		.num_rtt = num_rtt ?: SIAD_DEFAULT_NUM_RTT,
		.phase = cwnd < ssthresh ? SIAD_SLOW_START : SIAD_LINEAR_INCREMENT,
		.ceiling = settings->max_delay_us ? SIAD_CEILING_HOLDING : SIAD_CEILING_OFF,
	};
}

/*
 * TCP's own RTT_min stands in, once more than the SYN has been delivered. srtt_us is 0 unless the
 * flow has stayed on Reno: in a new flow it holds delayed ACKs, and no queue.
 */
SIAD_INLINE void report_tcp_rtt(struct siad_report *report, __u32 delivered, __u32 rtt_min_us,
				__u32 srtt_us)
{
	if (report->rtt_min_us || delivered <= 1 || rtt_min_us >= NO_RTT)
		return;
	report->rtt_min_us = rtt_min_us;
	report->queue_delay_us = sub_sat(srtt_us, rtt_min_us);
	report->findings =
		SIAD_FOUND_RTT | (report->queue_delay_us > HOST_DELAY_US) * SIAD_FOUND_QUEUE;
}
