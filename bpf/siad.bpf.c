// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* The tcp_congestion_ops callbacks: socket in, algorithm, socket out. */
#include "kernel.h"
#include "siad.h"
#include "flow.h"

char LICENSE[] SEC("license") = "Dual MIT/GPL";

/* Rules are re-read and statistics written no more often than this, events aside. */
#define SYNC_INTERVAL_US 30000

/* TSO sends a millisecond of data at once, so pacing a shorter round trip only costs timers. */
#define MIN_PACED_RTT_US 1000

#define USEC_PER_SEC 1000000ULL

/* What a socket keeps in its congestion control area, which the kernel hands over zeroed. */
struct connection {
	struct siad siad;
	__u32 lost;	 /* tp->lost, as far as the algorithm has been told */
	__u32 synced_us; /* when flow_sync() last ran */
	bool open;	 /* init has run; other callbacks can come before it */
	bool cwr;	 /* TCP asked for a decrease without marking a packet lost */
};

_Static_assert(sizeof(struct connection) <= ICSK_CA_PRIV_SIZE, "state must fit in the socket");

/* The algorithm's state before the last decrease. Only sockets that meet loss get one. */
struct {
	__uint(type, BPF_MAP_TYPE_SK_STORAGE);
	__uint(map_flags, BPF_F_NO_PREALLOC);
	__type(key, int);
	__type(value, __u32[sizeof(struct siad) / sizeof(__u32)]);
} undo_states SEC(".maps");

SIAD_INLINE struct tcp_sock *tcp_sk(struct sock *sk)
{
	return (struct tcp_sock *)sk;
}

SIAD_INLINE struct connection *connection_of(struct sock *sk)
{
	return (struct connection *)((struct inet_connection_sock *)sk)->icsk_ca_priv;
}

SIAD_INLINE __u32 packets_in_flight(const struct tcp_sock *tp)
{
	return tp->packets_out - tp->sacked_out - tp->lost_out + tp->retrans_out;
}

SIAD_INLINE struct siad_report report_of(const struct siad *s)
{
	return (struct siad_report){
		.cwnd = s->cwnd,
		.ssthresh = s->ssthresh == MAX_CWND ? 0 : s->ssthresh,
		.incthresh = s->incthresh,
		.alpha = s->alpha,
		.num_rtt = s->num_rtt,
		.rtt_min_us = s->rtt_min == NO_RTT ? 0 : s->rtt_min,
		.queue_delay_us = rtt_curr(s) == NO_RTT ? 0 : sub_sat(rtt_curr(s), s->rtt_min),
		.epoch_rounds = s->last_rounds,
		.phase = siad_phase(s),
		.ceiling = s->max_delay ? SIAD_CEILING_HOLDING : SIAD_CEILING_OFF,
	};
}

static __noinline void sync(struct sock *sk, enum siad_event event)
{
	struct connection *conn = connection_of(sk);
	struct siad_report report = report_of(&conn->siad);
	struct siad_settings settings = {};

	flow_sync(sk, &report, event, &settings);
	siad_configure(&conn->siad, &settings);
	conn->synced_us = tcp_sk(sk)->tcp_mstamp;
}

SIAD_INLINE void set_pacing(struct sock *sk, bool wanted)
{
	/* The fq qdisc paces anyway, and SO_MAX_PACING_RATE is the application's to keep. */
	if (sk->sk_pacing_status != SK_PACING_FQ && sk->sk_max_pacing_rate == ~0UL)
		sk->sk_pacing_status = wanted ? SK_PACING_NEEDED : SK_PACING_NONE;
}

SIAD_INLINE void pace(struct sock *sk, const struct siad *s)
{
	const struct tcp_sock *tp = tcp_sk(sk);
	__u64 rate = tp->mss_cache * (USEC_PER_SEC / 100 * 8) * siad_pacing_percent(s);

	if (!tp->srtt_us)
		return;
	rate = rate / tp->srtt_us * s->cwnd;
	sk->sk_pacing_rate = rate < sk->sk_max_pacing_rate ? rate : sk->sk_max_pacing_rate;
	set_pacing(sk, s->rtt_min >= MIN_PACED_RTT_US);
}

SEC("struct_ops")
void BPF_PROG(siad_init_sock, struct sock *sk)
{
	struct connection *conn = connection_of(sk);
	struct tcp_sock *tp = tcp_sk(sk);
	struct siad_settings settings = {};
	struct siad_report report;

	siad_init(&conn->siad, tp->snd_cwnd, tp->snd_ssthresh, tp->delivered);
	conn->lost = tp->lost;
	conn->open = true;
	report = report_of(&conn->siad);
	flow_open(sk, &report, &settings);
	siad_configure(&conn->siad, &settings);
}

SEC("struct_ops")
void BPF_PROG(siad_release, struct sock *sk)
{
	struct connection *conn = connection_of(sk);
	struct siad_report report = report_of(&conn->siad);

	if (!conn->open)
		return;
	conn->open = false;
	set_pacing(sk, false);
	flow_close(sk, &report);
}

/* Linux 6.10 put two arguments before the rate sample, in the release that added this field. */
extern unsigned int LINUX_KERNEL_VERSION __kconfig;

SEC("struct_ops")
void siad_cong_control(unsigned long long *ctx)
{
	struct sock *sk = (struct sock *)ctx[0];
	struct connection *conn = connection_of(sk);
	struct tcp_sock *tp = tcp_sk(sk);
	struct siad *s = &conn->siad;
	const struct rate_sample *rs;

	if (LINUX_KERNEL_VERSION >= KERNEL_VERSION(6, 10, 0)) {
		rs = (void *)ctx[3];
		barrier_var(rs);
	} else {
		rs = (void *)ctx[1];
	}
	if (!conn->open)
		return;

	struct siad_ack ack = {
		.acked = rs->acked_sacked,
		.lost = tp->lost - conn->lost,
		.rtt_us = rs->rtt_us > 0 ? rs->rtt_us : 0,
		.delivered = tp->delivered,
		.prior_delivered = rs->delivered > 0 ? rs->prior_delivered : tp->delivered - s->cwnd,
		.cwnd_limited = BPF_CORE_READ_BITFIELD(tp, is_cwnd_limited) ||
				(s->cwnd < s->ssthresh && s->cwnd < 2 * tp->max_packets_out),
		.signal = conn->cwr ? SIAD_EVENT_ECN : SIAD_EVENT_NONE,
	};
	enum siad_event event = siad_on_ack(s, &ack);

	conn->lost = tp->lost;
	conn->cwr = false;
	tp->snd_cwnd = min_u32(s->cwnd, tp->snd_cwnd_clamp);
	if (event == SIAD_EVENT_LOSS)
		tp->snd_cwnd = max_u32(tp->snd_cwnd, packets_in_flight(tp) + 1);
	if (event)
		tp->snd_ssthresh = s->ssthresh;
	pace(sk, s);
	if (event || (s->round_start == tp->delivered &&
		      (__u32)tp->tcp_mstamp - conn->synced_us >= SYNC_INTERVAL_US))
		sync(sk, event);
	else if (is_at_rest(tp))
		flow_rest(sk);
}

SEC("struct_ops")
__u32 BPF_PROG(siad_ssthresh, struct sock *sk)
{
	struct connection *conn = connection_of(sk);
	struct siad *saved;

	if (!conn->open)
		return tcp_sk(sk)->snd_ssthresh;
	saved = bpf_sk_storage_get(&undo_states, sk, NULL, BPF_SK_STORAGE_GET_F_CREATE);
	if (saved)
		*saved = conn->siad;
	return conn->siad.ssthresh;
}

SEC("struct_ops")
void BPF_PROG(siad_set_state, struct sock *sk, __u8 new_state)
{
	struct connection *conn = connection_of(sk);
	struct tcp_sock *tp = tcp_sk(sk);

	if (!conn->open)
		return;
	if (new_state == TCP_CA_CWR)
		conn->cwr = true;
	if (new_state != TCP_CA_Loss)
		return;
	conn->lost = tp->lost;
	if (tp->snd_cwnd > packets_in_flight(tp) + 1)
		return;
	siad_on_rto(&conn->siad, tp->delivered);
	tp->snd_ssthresh = conn->siad.ssthresh;
	sync(sk, SIAD_EVENT_RTO);
}

SEC("struct_ops")
__u32 BPF_PROG(siad_undo_cwnd, struct sock *sk)
{
	struct connection *conn = connection_of(sk);
	struct siad *saved = bpf_sk_storage_get(&undo_states, sk, NULL, 0);

	if (!conn->open || !saved)
		return tcp_sk(sk)->snd_cwnd;
	conn->siad = *saved;
	sync(sk, SIAD_EVENT_UNDO);
	return conn->siad.cwnd;
}

struct tcp_congestion_ops {
	void (*init)(struct sock *sk);
	void (*release)(struct sock *sk);
	void (*cong_control)(struct sock *sk);
	__u32 (*ssthresh)(struct sock *sk);
	void (*set_state)(struct sock *sk, __u8 new_state);
	__u32 (*undo_cwnd)(struct sock *sk);
	__u32 flags;
	char name[16];
};

SEC(".struct_ops.link")
struct tcp_congestion_ops siad = {
	.init = (void *)siad_init_sock,
	.release = (void *)siad_release,
	.cong_control = (void *)siad_cong_control,
	.ssthresh = (void *)siad_ssthresh,
	.set_state = (void *)siad_set_state,
	.undo_cwnd = (void *)siad_undo_cwnd,
	.flags = TCP_CONG_NON_RESTRICTED,
	.name = "siad",
};
