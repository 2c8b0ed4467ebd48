/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* What the kernel's sample of an ACK really says about the path. */
#pragma once

#include "pacing.h"

#define TIMESTAMP_US 1000U

/*
 * May the peer have held this ACK back, for its timer or to send it with its answer? It does so
 * when no more data follows. The kernel marks only the case of one short segment.
 */
SIAD_INLINE bool ack_may_be_delayed(const struct tcp_sock *tp, const struct rate_sample *rs)
{
	return rs->is_ack_delayed || is_at_rest(tp);
}

/* By the reciprocal, which is exact below NO_RTT. The compiler would divide, and on every ACK. */
SIAD_INLINE bool is_whole_timestamps(__u32 time_us)
{
	const __u64 reciprocal = (1ULL << 38) / TIMESTAMP_US + 1;

	return (time_us * reciprocal >> 38) * TIMESTAMP_US == time_us;
}

/*
 * TCP times an ACK that covers a retransmission by its timestamp, in whole milliseconds. On a short
 * path, such a sample would lower RTT_min for good, or look like a queue.
 */
SIAD_INLINE bool rtt_is_coarse(__u32 sample_us, __u32 rtt_min_us, bool retransmitted)
{
	return (retransmitted || sample_us < rtt_min_us) && is_whole_timestamps(sample_us) &&
	       rtt_min_us / 64 < TIMESTAMP_US;
}

/*
 * After an outage, TCP may time an ACK from before it: a peer that gets a duplicate echoes an old
 * timestamp. Pacing by that RTT would stop the flow for as long again.
 */
SIAD_INLINE bool rtt_spans_outage(struct sock *sk, __u32 sample_us)
{
	const struct connection *conn = connection_of(sk);
	__u32 last_us = conn->fast.filters.last_rtt_us;

	return conn->timed_out && sub_sat(sample_us, MIN_RTO_US) >
					  (last_us < NO_RTT ? last_us : tcp_min_rtt_us(tcp_sk(sk)));
}

/* The ACK's RTT, or 0 for none. The kernel too gives 0 for a packet that it could not time. */
SIAD_INLINE __u32 rtt_sample_us(struct sock *sk, const struct rate_sample *rs)
{
	const struct siad_fast *fast = &connection_of(sk)->fast;
	const struct tcp_sock *tp = tcp_sk(sk);
	__u32 sample_us = rs->rtt_us;

	if (rs->delivered <= 0 || rs->rtt_us <= 0 || rs->rtt_us >= NO_RTT ||
	    rtt_is_coarse(sample_us, fast->rtt_min_us, rs->is_retrans) ||
	    rtt_spans_outage(sk, sample_us))
		return 0;
	if (!ack_may_be_delayed(tp, rs))
		return sample_us;
	/*
	 * Such a sample is an upper bound: it can show that a queue has gone, but not a queue. Nor
	 * can it tell a slow peer from a proxy that answered the handshake.
	 */
	if (!siad_knows_rtt(fast))
		return sample_us / 2 <= tcp_min_rtt_us(tp) ? tcp_min_rtt_us(tp) : 0;
	return sample_us <= fast->filters.last_rtt_us ? sample_us : 0;
}

/*
 * The RTT that TCP knew before the algorithm started, or 0. It counts once data has borne it out.
 * It also counts mid-transfer, where every new sample may include the last algorithm's queue.
 */
SIAD_INLINE __u32 earlier_rtt_us(struct sock *sk, __u32 acked)
{
	const struct tcp_sock *tp = tcp_sk(sk);
	__u32 rtt_us = tcp_min_rtt_us(tp), srtt_us = tp->srtt_us / 8;
	bool proxied = rtt_us < SHORT_PATH_US && srtt_us >= MAX_SHORT_PATH_QUEUE_US;

	if (tp->delivered - acked <= 1 || rtt_us >= NO_RTT)
		return 0;
	if (connection_of(sk)->inherited && tp->packets_out && !proxied)
		return rtt_us;
	return srtt_us <= rtt_us + rtt_us / 8 ? rtt_us : 0;
}

/* Did ECN mark this round trip? Where the kernel does not say: has it ever marked this flow? */
SIAD_INLINE bool is_marked(const struct tcp_sock *tp, const struct rate_sample *rs)
{
	if (bpf_core_field_exists(rs->delivered_ce))
		return rs->delivered_ce > 0;
	return tp->delivered_ce > 0;
}

/*
 * TCP enters CWR for ECN, for a drop in this host and for a loss that a tail probe repaired. It
 * ignores ECN during recovery, so a loss among marked ACKs must not pass as noise.
 */
SIAD_INLINE enum siad_event signal_of(struct sock *sk, const struct rate_sample *rs, __u32 lost)
{
	bool cwr = connection_of(sk)->cwr;

	if (!cwr && !lost)
		return SIAD_EVENT_NONE;
	if (is_marked(tcp_sk(sk), rs))
		return SIAD_EVENT_ECN;
	return cwr ? SIAD_EVENT_LOSS : SIAD_EVENT_NONE;
}

/* The kernel's tcp_is_cwnd_limited(), but not for a window that must not grow. */
SIAD_INLINE bool is_cwnd_limited(struct sock *sk)
{
	const struct connection *conn = connection_of(sk);
	const struct tcp_sock *tp = tcp_sk(sk);
	__u32 cwnd = siad_cwnd(&conn->fast);

	if (cwnd > tp->snd_cwnd_clamp || conn->repairing ||
	    (local_queue_is_fair(sk) && cwnd > tp->snd_cwnd))
		return false;
	if (BPF_CORE_READ_BITFIELD(tp, is_cwnd_limited))
		return true;
	/* Pacing may be all that keeps a backlogged flow from filling its window. */
	return (conn->fast.plan.slow_start || (conn->is_paced && is_backlogged(tp))) &&
	       !conn->queue_is_local &&
	       (cwnd - conn->fast.plan.headroom / SIAD_ONE) / 2 < tp->max_packets_out;
}

/* As much of an ACK as it takes to tell a plain one. */
SIAD_INLINE struct siad_ack ack_of(struct sock *sk, const struct rate_sample *rs)
{
	const struct connection *conn = connection_of(sk);
	const struct tcp_sock *tp = tcp_sk(sk);
	bool sampled = rs->delivered > 0;

	return (struct siad_ack){
		.acked = rs->acked_sacked,
		.lost = newly_lost(sk),
		.rtt_us = rtt_sample_us(sk, rs),
		.delivered = tp->delivered,
		.prior_delivered =
			sampled ? rs->prior_delivered : conn->fast.filters.round_start - 1,
		.now_us = tp->tcp_mstamp,
		.transit_ticks = transit_ticks(tp->tcp_mstamp, tp->rx_opt.rcv_tsval),
		.cwnd_limited = is_cwnd_limited(sk),
		.app_limited = rs->is_app_limited,
		.signal = conn->cwr ? SIAD_EVENT_LOSS : SIAD_EVENT_NONE,
	};
}

/* Adds the rest, for siad_on_ack(). */
SIAD_INLINE void complete_ack(struct sock *sk, const struct rate_sample *rs, struct siad_ack *ack)
{
	const struct tcp_sock *tp = tcp_sk(sk);

	ack->no_sack = !has_sack(tp);
	ack->data_waits =
		tp->write_seq - tp->snd_nxt >= tp->mss_cache && !connection_of(sk)->queue_is_local;
	/*
	 * Without SACK, TCP finds one loss in each round trip, all from the same window. After a
	 * timeout, RACK finds more from before it. A lost retransmission ends the state Loss.
	 */
	if (connection_of(sk)->repairing ||
	    (connection_of(sk)->timed_out && is_in_state(sk, 1 << TCP_CA_Loss)))
		ack->lost = 0;
	ack->signal = signal_of(sk, rs, ack->lost);
}
