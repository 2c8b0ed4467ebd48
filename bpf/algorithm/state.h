/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/*
 * All that a flow remembers. Any file may read a part; only the file named beside it writes it.
 *
 * Windows and alpha count 1/SIAD_ONE of a segment, and so do fractions. A rate counts the segments
 * in 2^24 us, so that a rate times a time is a window, with no division.
 */
#pragma once

#include "ack.h"

#define MIN_CWND 2U

/* 500 Gbit/s at 100 ms. Twice this, in fixed point, is far from 32 bits. */
#define MAX_CWND ((1U << 22) - 1)

/* Below MIN_CWND only pacing slows the flow, where Reno would wait for timeouts. */
#define MIN_WINDOW (SIAD_ONE / 2)
#define MAX_WINDOW (MAX_CWND * SIAD_ONE)

/* 268 s, which leaves room for sums of times. */
#define NO_RTT (1U << 28)

/* Below two ACKs in flight, a delayed ACK stops the flow. Only loss and ECN may force that. */
#define SEGMENTS_PER_ACK 2
#define MIN_CLOCKED_WINDOW (2 * SEGMENTS_PER_ACK * SIAD_ONE)

/* TSO sends a millisecond of data at once. */
#define TSO_BURST_US 1000U

#define RATE_SHIFT (24 - SIAD_SHIFT)
#define MAX_RATE (1U << 31)

SIAD_INLINE __u32 window_at(__u32 rate, __u32 time_us)
{
	return min_u32(cap_u32((__u64)rate * time_us >> RATE_SHIFT), MAX_WINDOW);
}

SIAD_INLINE __u32 rate_at(__u32 window, __u32 time_us)
{
	return min_u32(scale(window, 1U << RATE_SHIFT, time_us), MAX_RATE);
}

/* Sums over the ACKs of this round trip, each weighted by the segments that it delivered. */
struct filters {
	__u64 rtt_sum_us;
	__u64 flight_sum; /* of the segments delivered while each was on its way */
	__u32 transit_sum_ticks;
	__u32 timed; /* the segments in these sums */
	__u32 least_rtt_us;
	__u32 gap_us;	   /* the longest that ACKs were held up */
	__u32 round_start; /* segments delivered when this round trip began */
	__u32 last_rtt_us;
	__u32 last_ack_us;
	__u16 segment_us; /* the time between two of the flow's segments */
	bool app_limited;
};

/* The controller's orders for the ACKs until it next runs. */
struct plan {
	__u32 cwnd;
	__u32 step; /* growth for each segment delivered, in 2^-16 of cwnd's unit */
	__u32 stop; /* where the controller must run again */
	__u32 headroom;
	__u16 credit; /* growth that is less than cwnd's unit */
	bool slow_start;
	bool is_checkpoint; /* one ACK may take the window past the stop, to twice that */
};

/* All that a plain ACK needs. */
struct siad_fast {
	struct filters filters; /* estimator/filters.h */
	struct plan plan;	/* controller/plan.h */
	__u32 rtt_min_us;	/* NO_RTT until the first sample */
};

/* What the last round trip measured. */
struct round {
	__u32 rtt_us; /* the mean, without the wait on the reverse path */
	__u32 least_rtt_us;
	__u32 rate;
	__u32 last_rtt_us; /* these two of the round trip before */
	__u32 last_rate;
	__u32 began_us, ended_us;
	__u32 delivered;
	bool app_limited;
};

struct delay {
	__u32 least_us;	    /* the least sample */
	__u32 quiet_us;	    /* the mean RTT of the quickest round trips */
	__u32 base_us;	    /* the mean RTT without a queue: the paper's RTT_min */
	__u32 gap_us;	    /* how long jitter and batching hold up ACKs */
	__u32 swing_us;	    /* how far the path alone moves the RTT in a round trip */
	__u32 buffer_us;    /* the longest recent queue */
	__u32 rose_from_us; /* base_us before this round trip raised it, or 0 */
	__u32 flat_us;	    /* where the least RTT has stayed, */
	__u32 flat_rounds;
	__u32 flat_least_rate, flat_most_rate; /* at these rates */
};

struct reverse {
	__u32 least_ticks; /* the quickest that ACKs have come back */
	__u32 wait_us;	   /* how much longer they take now */
	enum {
		PEER_CLOCK_UNREAD,
		PEER_CLOCK_READ,
		PEER_CLOCK_USELESS
	} clock;
};

struct loss {
	__u32 in_round, in_last_round;
	__u32 debt;	      /* losses beyond those that chance explains, */
	__u32 debt_delivered; /* when so many segments had been delivered */
	__u32 random_lost;    /* losses while the link had room, */
	__u32 random_of;      /* among so many segments */
	__u32 room;	      /* what others cannot yet have taken up of our decreases */
	__u32 outage_rounds;  /* until the flight is whole again */
	bool was_excessive;   /* ever */
};

struct sharing {
	__u32 capacity;			/* the rate at which the link serves a burst, or 0 */
	__u32 best_rate;		/* our highest recent rate */
	__u32 full_rate;		/* our rate when the link is full, or 0 */
	__u32 drift;			/* how far that has lately moved */
	__u32 others;			/* the part of a queue that outlasts our decrease */
	__u16 idle_rounds, busy_rounds; /* in a row, without a queue and with one */
};

/* What follows from the estimates. It is worked out whenever they change. */
struct path {
	__u32 queue_us;
	__u32 standing_us; /* the part of it that every ACK met: our own bursts come and go */
	__u32 noise_us;	   /* a shorter queue may be none */
	__u32 segment_us;  /* between two of our segments */
	__u32 error_us;	   /* how closely a window of whole segments can set the RTT */
	__u32 random_loss_ppm;
	__u32 tolerated_loss_ppm;
	__u32 debt_limit;
	bool has_queue, has_buffer, swings, shared, heavy_loss;
};

/* What the settings make of the path. */
struct goals {
	__u32 drained_us; /* the RTT that a decrease aims at */
	__u32 telling_us; /* a queue that tells a full link from noise and our own segments */
	__u32 target_us;  /* the queue above drained_us that is a congestion event */
	__u32 rounds;	  /* of an epoch */
	__u32 least_alpha;
	bool cubic_pace;
};

/* An epoch of the paper's algorithm, in its variables. */
struct window {
	__u32 cwnd;
	__u32 ssthresh;
	__u32 incthresh;
	__u32 prev_cwnd_max; /* 0 until the first congestion event */
	__u32 alpha;
	__u32 pipe;	   /* the window that just filled the link, as the epoch began */
	__u16 rounds;	   /* since then */
	__u16 fast_rounds; /* of those, past incthresh */
	__u16 shortfall;   /* how much of their length recent epochs have lacked */
	__u8 cause;	   /* an enum siad_event */
};

enum stage {
	STAGE_GROW,
	STAGE_HOLD,  /* the ACKs are of what was sent before the decrease */
	STAGE_CHECK, /* they show what the decrease has done */
};

struct drain {
	__u32 from_us; /* the RTT before the last decrease, */
	__u32 aim_us;  /* and the RTT that it should leave */
	__u32 peak_us; /* the highest RTT since the window began to grow */
	__u8 stage;
	__u8 checks;
	__u8 additional;  /* the paper's cnt_dec */
	__u8 wait_rounds; /* until a queue may be drained again */
	bool is_test;	  /* of whose queue it is */
	bool has_failed;
	bool ends_start;
};

struct start {
	__u8 unproven_rounds; /* until a jump has been acknowledged */
	bool resumed;	      /* it was to a window of earlier connections */
	bool bursts_overflow;
};

struct siad {
	struct siad_fast fast;
	struct siad_settings settings;

	struct round round;	/* estimator/round.h */
	struct delay delay;	/* estimator/delay.h */
	struct reverse reverse; /* estimator/reverse.h */
	struct loss loss;	/* estimator/loss.h */
	struct sharing sharing; /* estimator/sharing.h */
	struct path path;	/* estimator/path.h */

	struct goals goals;	/* controller/goals.h */
	struct window window;	/* controller/ */
	struct window fallback; /* where a flow that competes would be */
	struct drain drain;	/* controller/ */
	struct start start;	/* controller/ */
} __attribute__((aligned(8)));

SIAD_INLINE bool in_slow_start(const struct window *w)
{
	return w->cwnd < w->ssthresh;
}

/* Delay takes a window no lower than this. */
SIAD_INLINE __u32 least_window(const struct siad *s)
{
	return s->settings.background ? MIN_CWND * SIAD_ONE : MIN_CLOCKED_WINDOW;
}

/* The queue that a decrease leaves on purpose. */
SIAD_INLINE __u32 slack_us(const struct siad *s)
{
	return sub_sat(s->goals.drained_us, s->delay.base_us);
}

SIAD_INLINE bool is_first_start(const struct siad *s)
{
	return !s->window.prev_cwnd_max;
}
