// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* The tcp_congestion_ops callbacks: socket in, algorithm, socket out. */
#include "kernel.h"
#include "reporting/flow.h"
#include "reporting/report.h"
#include "tcp/reno.h"
#include "tcp/resume.h"
#include "tcp/sample.h"
#include "tcp/tso.h"

char LICENSE[] SEC("license") = "Dual MIT/GPL";

/* The usual initial window. A connection that never sends more is spared the cost of storage. */
#define FEW_SEGMENTS 10
#define FEW_BYTES 14600

/* In bytes per second. Up to here a millisecond holds two segments, and pairs overflow small
 * buffers. */
#define MAX_SINGLES_RATE 3000000

/*
 * The kernel's default, and twice that for MPTCP. A fast subflow's data stays in the buffer until a
 * slow one's has arrived, and a window without a queue in it leaves too little room for that.
 */
#define BUFFER_WINDOWS 2
#define SUBFLOW_BUFFER_WINDOWS 4

/* Apart, so that the report is off the stack while the rules are searched. */
static __noinline struct siad_flow *report(struct sock *sk)
{
	const struct connection *conn = connection_of(sk);
	const struct siad *s = load_state(sk);
	const struct tcp_sock *tp = tcp_sk(sk);
	struct siad_report report = {};
	__u32 target_us = 0;

	if (s) {
		siad_report(s, &report);
		target_us = siad_delay_target_us(s);
	} else {
		report_from_tcp(&report, &conn->settings, tp->snd_cwnd, tp->snd_ssthresh,
				tcp_min_rtt_us(tp));
	}
	report_tcp_rtt(&report, tp->delivered, tcp_min_rtt_us(tp),
		       tp->srtt_us / 8 * conn->storage_failed);
	report.epoch_rounds = conn->epoch_rounds;
	return with_delay_target(flow_report(sk, &report, conn->event), target_us);
}

/*
 * Reports, and takes the settings that are in force. Call it from one place in each callback: old
 * verifiers walk the whole search of the rules again for each.
 */
static __noinline void sync(struct sock *sk)
{
	struct connection *conn = connection_of(sk);
	struct siad_settings settings = {};
	struct siad *s;

	flow_settings(sk, report(sk), &settings);
	s = load_state(sk);
	if (s) {
		siad_configure(s, &settings);
		store_state(sk, s);
	} else {
		conn->settings = settings;
	}
	resume_configure(conn, settings.resume);
	conn->event = SIAD_EVENT_NONE;
	conn->synced_tick = tick_of(tcp_sk(sk));
}

SIAD_INLINE bool sync_is_due(struct sock *sk, bool round_ended)
{
	__u16 ticks = tick_of(tcp_sk(sk)) - connection_of(sk)->synced_tick;

	return flow_is_due(sk, round_ended, ticks << TICK_SHIFT);
}

SEC("struct_ops")
void BPF_PROG(siad_init_sock, struct sock *sk)
{
	struct connection *conn = connection_of(sk);
	struct tcp_sock *tp = tcp_sk(sk);
	struct siad_settings settings = {};
	struct siad_report report;

	/* Such a socket no longer shows its initial window. One segment may be Fast Open's SYN. */
	conn->inherited = tp->data_segs_out > 1 && sk->__sk_common.skc_state != BPF_TCP_SYN_SENT;
	if (conn->inherited)
		take_over_window(sk, DEFAULT_INITIAL_CWND);
	/* The kernel sets no rate for us, and MPTCP reads it before anything is sent. */
	set_pacing_rate(sk, starting_rate(tp));
	conn->synced_tick = tick_of(tp);
	conn->open = true;
	report_from_tcp(&report, &settings, tp->snd_cwnd, tp->snd_ssthresh, NO_RTT);
	flow_open(sk, &report, &settings);
	conn->settings = settings;
	resume_configure(conn, settings.resume);
}

SEC("struct_ops")
void BPF_PROG(siad_release, struct sock *sk)
{
	struct connection *conn = connection_of(sk);

	if (!conn->open)
		return;
	if (has_loan(conn))
		resume_leave(sk, false);
	if (runs_algorithm(conn))
		delete_state(sk);
	conn->open = false;
	conn->initial_cwnd = 0;
	set_pacing(sk, false);
	flow_close(sk);
}

/* Hands the window to the algorithm. `acked` segments of tp->delivered are still news to it. */
static __noinline void start_algorithm(struct sock *sk, __u32 acked)
{
	struct connection *conn = connection_of(sk);
	const struct siad_settings settings = conn->settings;
	const struct tcp_sock *tp = tcp_sk(sk);
	struct siad *s;

	if (conn->storage_failed)
		return;
	s = create_state(sk);
	if (!s) {
		conn->storage_failed = true;
		flow_count_fallback();
		return;
	}
	siad_init(s, tp->snd_cwnd, tp->snd_ssthresh, tp->delivered - acked,
		  earlier_rtt_us(sk, acked));
	siad_configure(s, &settings);
	store_state(sk, s);
	conn->state_address = (__u64)s;
	conn->faded_tick = (tp->tcp_mstamp - idle_us_of(tp)) >> TICK_SHIFT;
	pace(sk, s);
}

/* Returns true if the algorithm runs, and starts it if the flow has come to need it. */
SIAD_INLINE bool engage_algorithm(struct sock *sk, __u32 acked)
{
	const struct connection *conn = connection_of(sk);
	const struct tcp_sock *tp = tcp_sk(sk);

	if (runs_algorithm(conn))
		return true;
	if (claim_window(sk) &&
	    (tp->data_segs_out > FEW_SEGMENTS || tp->write_seq - tp->snd_una > FEW_BYTES ||
	     BPF_CORE_READ_BITFIELD(tp, is_cwnd_limited)))
		start_algorithm(sk, acked);
	return runs_algorithm(conn);
}

/* Lets the algorithm and the memory of peers act on an ACK that is not plain. */
static __noinline void decide(struct sock *sk, struct siad *s, const struct siad_ack *ack)
{
	struct connection *conn = connection_of(sk);

	conn->epoch_rounds = s->window.rounds * !is_first_start(s);
	conn->event = siad_on_ack(s, ack);
	conn->lost = tcp_sk(sk)->lost;
	conn->cwr = false;
	if (conn->event && ack->no_sack && is_in_state(sk, 1 << TCP_CA_Recovery))
		conn->repairing = true;
	store_state(sk, s);
	if (conn->queue_is_local && path_may_be_short(sk))
		plan_reno_at_most(&s->fast.plan);
	if (!conn->event && resume_is_due(sk) && resume_borrow(sk, s))
		conn->event = SIAD_EVENT_JUMP;
}

static __noinline void set_cwnd(struct sock *sk, struct siad *s, const struct siad_ack *ack)
{
	struct connection *conn = connection_of(sk);

	conn->new_round = ack->acked && s->fast.filters.round_start == ack->delivered;
	if (conn->new_round) {
		conn->timed_out &= is_in_state(sk, 1 << TCP_CA_Loss);
		local_queue_end_round(sk, s);
		fade_unused_window(sk, s);
	}
	store_state(sk, s);
	apply_window(sk, siad_cwnd(&s->fast), ack->acked,
		     ack->lost && (conn->event || !tcp_sk(sk)->retrans_out));
}

/* What follows from a new window, a new round trip or a flow that has come to rest. */
SIAD_INLINE void follow_window(struct sock *sk, struct siad *s)
{
	const struct connection *conn = connection_of(sk);
	struct tcp_sock *tp = tcp_sk(sk);

	if (siad_ssthresh(s) < MAX_CWND)
		tp->snd_ssthresh = siad_ssthresh(s);
	if (conn->resume != RESUME_OFF && (conn->new_round | conn->event || !tp->packets_out))
		resume_on_round(sk, s);
	pace(sk, s);
}

/* Fills in the ACK, and returns true if it was plain. Apart, to keep the callback's stack small. */
static __noinline bool absorb(struct sock *sk, const struct rate_sample *rs, struct siad_ack *ack)
{
	struct connection *conn = connection_of(sk);
	bool plain;

	*ack = ack_of(sk, rs);
	plain = !resume_is_due(sk) && siad_absorb_ack(&conn->fast, ack);
	local_queue_sample(sk);
	return plain;
}

/* Returns true if it is time to sync. */
SIAD_INLINE bool on_ack(struct sock *sk, const struct rate_sample *rs)
{
	struct connection *conn = connection_of(sk);
	const struct tcp_sock *tp = tcp_sk(sk);
	struct siad_ack ack;
	__u32 old_cwnd = siad_cwnd(&conn->fast);
	bool plain = absorb(sk, rs, &ack);
	struct siad *s;

	if (plain && tp->packets_out) {
		apply_window(sk, siad_cwnd(&conn->fast), ack.acked, false);
		return false;
	}
	s = load_state(sk);
	if (!s)
		return false;
	complete_ack(sk, rs, &ack);
	if (!plain)
		decide(sk, s, &ack);
	set_cwnd(sk, s, &ack);
	if (!(conn->new_round | conn->event) && siad_cwnd(&conn->fast) == old_cwnd &&
	    tp->packets_out)
		return false;
	follow_window(sk, s);
	return conn->event || sync_is_due(sk, conn->new_round);
}

SEC("struct_ops")
void siad_cong_control(unsigned long long *args)
{
	struct sock *sk = (struct sock *)args[0];
	const struct rate_sample *rs;
	bool is_due = false;

	if (cong_control_has_four_arguments()) {
		rs = (void *)args[3];
		/* Or clang indexes args by a variable, which the verifier refuses. */
		barrier_var(rs);
	} else {
		rs = (void *)args[1];
	}
	if (engage_algorithm(sk, rs->acked_sacked)) {
		is_due = on_ack(sk, rs);
	} else if (owns_window(connection_of(sk))) {
		reno_on_ack(sk, rs->acked_sacked);
		is_due = sync_is_due(sk, true);
	}
	if (is_due)
		sync(sk);
}

/* TCP asks this whenever it is about to send, which no other callback tells. */
SEC("struct_ops")
__u32 BPF_PROG(siad_min_tso_segs, struct sock *sk)
{
	if (engage_algorithm(sk, 0)) {
		if (!tcp_sk(sk)->packets_out)
			restart_after_idle(sk);
		pace_on_send(sk);
		resume_on_send(sk);
	} else if (owns_window(connection_of(sk))) {
		reno_on_send(sk);
	}
	if (connection_of(sk)->is_paced && sk->sk_pacing_rate < MAX_SINGLES_RATE)
		return tso_answer(sk, 1);
	return tso_answer(sk, host_min_tso_segments(sk));
}

/* TCP suspects congestion. The next ACK decides what to do; here we only prepare for an undo. */
SEC("struct_ops")
__u32 BPF_PROG(siad_on_ssthresh, struct sock *sk)
{
	const struct connection *conn = connection_of(sk);
	const struct tcp_sock *tp = tcp_sk(sk);

	if (owns_window(conn) && !runs_algorithm(conn))
		start_algorithm(sk, 0);
	if (conn->storage_failed)
		return reno_ssthresh(tp);
	if (runs_algorithm(conn))
		save_for_undo(sk);
	return min_u32(tp->snd_ssthresh, max_u32(tp->snd_cwnd, MIN_CWND));
}

SEC("struct_ops")
void BPF_PROG(siad_set_state, struct sock *sk, __u8 new_state)
{
	struct connection *conn = connection_of(sk);
	struct tcp_sock *tp = tcp_sk(sk);
	struct siad *s;

	/* Also before the algorithm runs: it must not hear later of packets that were too large. */
	if (new_state == TCP_CA_Loss)
		conn->lost = tp->lost;
	if (!runs_algorithm(conn))
		return;
	conn->repairing = false;
	if (new_state == TCP_CA_CWR)
		conn->cwr = true;
	if (new_state == TCP_CA_Recovery)
		begin_recovery(sk);
	if (new_state != TCP_CA_Loss)
		return;
	/* Path MTU discovery enters Loss too, but only a timeout collapses the window first. */
	if (tp->snd_cwnd > packets_in_flight(tp) + 1)
		return;
	s = load_state(sk);
	if (!s)
		return;
	if (has_loan(conn))
		resume_leave(sk, true);
	conn->epoch_rounds = s->window.rounds * !is_first_start(s);
	conn->event = SIAD_EVENT_RTO;
	conn->timed_out = true;
	siad_on_rto(s, tp->delivered);
	tp->snd_ssthresh = siad_ssthresh(s);
	store_state(sk, s);
	sync(sk);
}

SEC("struct_ops")
__u32 BPF_PROG(siad_undo_cwnd, struct sock *sk)
{
	struct connection *conn = connection_of(sk);
	const struct siad *saved = saved_for_undo(sk);
	struct tcp_sock *tp = tcp_sk(sk);
	struct siad *s;
	bool undone;

	if (conn->storage_failed)
		return reno_undo_cwnd(tp);
	s = load_state(sk);
	/* Without a saved state the decrease stands, which is safe. */
	if (!s || !saved)
		return tp->snd_cwnd;
	conn->lost = tp->lost;
	undone = siad_undo(s, saved);
	store_state(sk, s);
	if (undone) {
		pace(sk, s);
		conn->event = SIAD_EVENT_UNDO;
		sync(sk);
	}
	return clamp_u32(siad_cwnd(&conn->fast), 1, tp->snd_cwnd_clamp);
}

/* How many windows the send buffer holds. */
SEC("struct_ops")
__u32 BPF_PROG(siad_sndbuf_expand, struct sock *sk)
{
	return is_subflow(tcp_sk(sk)) ? SUBFLOW_BUFFER_WINDOWS : BUFFER_WINDOWS;
}

struct tcp_congestion_ops {
	void (*init)(struct sock *sk);
	void (*release)(struct sock *sk);
	void (*cong_control)(struct sock *sk);
	__u32 (*min_tso_segs)(struct sock *sk);
	__u32 (*ssthresh)(struct sock *sk);
	void (*set_state)(struct sock *sk, __u8 new_state);
	__u32 (*undo_cwnd)(struct sock *sk);
	__u32 (*sndbuf_expand)(struct sock *sk);
	__u32 flags;
	char name[16];
};

SEC(".struct_ops.link")
struct tcp_congestion_ops siad = {
	.init = (void *)siad_init_sock,
	.release = (void *)siad_release,
	.cong_control = (void *)siad_cong_control,
	.min_tso_segs = (void *)siad_min_tso_segs,
	.ssthresh = (void *)siad_on_ssthresh,
	.set_state = (void *)siad_set_state,
	.undo_cwnd = (void *)siad_undo_cwnd,
	.sndbuf_expand = (void *)siad_sndbuf_expand,
	.flags = TCP_CONG_NON_RESTRICTED,
	.name = "siad",
};
