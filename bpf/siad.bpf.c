// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* The tcp_congestion_ops callbacks: socket in, algorithm, socket out. */
#include "kernel.h"
#include "events.h"
#include "flow.h"

char LICENSE[] SEC("license") = "Dual MIT/GPL";

/* A tick is about a millisecond. */
#define TICK_SHIFT 10

/* TSO sends a millisecond of data at once, so pacing a shorter round trip only costs timers. */
#define MIN_PACED_RTT_US 1000

/* About one TSO packet: no pacing could spread a smaller burst. */
#define MAX_UNPACED_BURST 64

#define MIN_RTO_US 200000
#define USEC_PER_SEC 1000000ULL

/* What a socket keeps in its congestion control area, which the kernel hands over zeroed. */
struct connection {
	struct siad siad;
	__u32 lost;	   /* tp->lost, as far as the algorithm has been told */
	__u16 synced_tick; /* when flow_sync() last ran */
	bool open;	   /* init has run; other callbacks can come before it */
	bool cwr;	   /* TCP asked for a decrease without marking a packet lost */
};

_Static_assert(sizeof(struct connection) <= ICSK_CA_PRIV_SIZE, "state must fit in the socket");

/* The algorithm's state before the last decrease. Only sockets that meet loss get one. */
struct {
	__uint(type, BPF_MAP_TYPE_SK_STORAGE);
	__uint(map_flags, BPF_F_NO_PREALLOC);
	__type(key, int);
	__type(value, __u64[sizeof(struct siad) / sizeof(__u64)]);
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

SIAD_INLINE __u16 tick_of(const struct tcp_sock *tp)
{
	return tp->tcp_mstamp >> TICK_SHIFT;
}

SIAD_INLINE struct siad_report report_of(const struct siad *s)
{
	return (struct siad_report){
		.cwnd = s->cwnd,
		.ssthresh = s->ssthresh == MAX_CWND ? 0 : s->ssthresh,
		.incthresh = s->incthresh,
		.alpha = s->alpha,
		.num_rtt = s->num_rtt,
		.rtt_min_us = rtt_known(&s->rtt) ? s->rtt.min_us : 0,
		.queue_delay_us = rtt_queue_us(&s->rtt),
		.phase = siad_phase(s),
		.ceiling = ceiling_state(s),
	};
}

static __noinline void sync(struct sock *sk, enum siad_event event, __u32 epoch_rounds)
{
	struct connection *conn = connection_of(sk);
	struct siad_report report = report_of(&conn->siad);
	struct siad_settings settings = {};

	report.epoch_rounds = epoch_rounds;
	flow_sync(sk, &report, event, &settings);
	siad_configure(&conn->siad, &settings);
	conn->synced_tick = tick_of(tcp_sk(sk));
}

/* The round trips since the last congestion event. Start-up is no epoch. */
SIAD_INLINE __u32 epoch_rounds_of(const struct siad *s)
{
	return s->prev_cwnd_max ? s->rounds : 0;
}

SIAD_INLINE void set_pacing(struct sock *sk, bool wanted)
{
	/* The fq qdisc paces anyway, and SO_MAX_PACING_RATE is the application's to keep. */
	if (sk->sk_pacing_status != SK_PACING_FQ && sk->sk_max_pacing_rate == ~0UL)
		sk->sk_pacing_status = wanted ? SK_PACING_NEEDED : SK_PACING_NONE;
}

/* Short paths are paced only when no ACK clock will space what is sent next. */
SIAD_INLINE void pace(struct sock *sk, const struct siad *s)
{
	const struct tcp_sock *tp = tcp_sk(sk);
	__u64 bytes_per_s;

	if (!rtt_known(&s->rtt))
		return;
	bytes_per_s = (__u64)siad_paced_window(s) * tp->mss_cache * USEC_PER_SEC / s->rtt.min_us;
	if (bytes_per_s > sk->sk_max_pacing_rate)
		bytes_per_s = sk->sk_max_pacing_rate;
	sk->sk_pacing_rate = bytes_per_s;
	set_pacing(sk, s->rtt.min_us >= MIN_PACED_RTT_US ||
			       (s->cwnd > MAX_UNPACED_BURST && (tp->lost_out || is_at_rest(tp))));
}

SEC("struct_ops")
void BPF_PROG(siad_init_sock, struct sock *sk)
{
	struct connection *conn = connection_of(sk);
	struct tcp_sock *tp = tcp_sk(sk);
	struct siad_settings settings = {};
	struct siad_report report;
	__u32 known_rtt_us = tp->rtt_min.s[0].v;

	siad_init(&conn->siad, tp->snd_cwnd, tp->snd_ssthresh, tp->delivered);
	/* Mid-transfer, every new sample may include a queue that the last algorithm left. */
	if (tp->packets_out && tp->delivered > 1 && known_rtt_us && known_rtt_us < NO_RTT)
		rtt_sample(&conn->siad.rtt, known_rtt_us, 0, 0);
	conn->lost = tp->lost;
	conn->synced_tick = tick_of(tp);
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

/*
 * TCP enters CWR for ECN, for a drop in this host and for a loss that a tail probe repaired. It
 * ignores ECN during recovery, so a loss among marked ACKs must not pass as noise.
 */
SIAD_INLINE enum siad_event signal_of(const struct connection *conn, const struct rate_sample *rs,
				      __u32 lost)
{
	if (!conn->cwr && !lost)
		return SIAD_EVENT_NONE;
	if (rs->delivered_ce > 0)
		return SIAD_EVENT_ECN;
	return conn->cwr ? SIAD_EVENT_LOSS : SIAD_EVENT_NONE;
}

/* The ACK's RTT, or 0 for none. */
SIAD_INLINE __u32 rtt_sample_us(const struct rate_sample *rs, const struct siad *s)
{
	__u32 sample_us = rs->rtt_us;

	if (rs->rtt_us < 0 || rtt_is_coarse(&s->rtt, sample_us, rs->is_retrans))
		return 0;
	return sample_us ?: 1; /* on loopback a real sample can round down to 0 */
}

/* The kernel's tcp_is_cwnd_limited(). */
SIAD_INLINE bool is_cwnd_limited(const struct tcp_sock *tp, const struct siad *s)
{
	return BPF_CORE_READ_BITFIELD(tp, is_cwnd_limited) ||
	       (in_slow_start(s) && s->cwnd / 2 < tp->max_packets_out);
}

/*
 * Not static: the verifier then checks it once, apart from the paths before and after. Such a
 * function cannot point into a socket, so it works on a copy.
 */
__noinline int step(struct siad *s, const struct siad_ack *ack)
{
	return s && ack ? siad_act_on_ack(s, ack) : 0;
}

SIAD_INLINE void on_ack(struct sock *sk, const struct rate_sample *rs)
{
	struct connection *conn = connection_of(sk);
	struct tcp_sock *tp = tcp_sk(sk);
	struct siad *s = &conn->siad;
	__u32 lost = tp->lost - conn->lost, epoch_rounds = epoch_rounds_of(s), old_cwnd = s->cwnd;
	bool sampled = rs->delivered > 0;
	const struct siad_ack ack = {
		.acked = rs->acked_sacked,
		.lost = lost,
		.rtt_us = rtt_sample_us(rs, s),
		.delivered = tp->delivered,
		.prior_delivered = sampled ? rs->prior_delivered : s->round_start - 1,
		.cwnd_limited = is_cwnd_limited(tp, s) && s->cwnd <= tp->snd_cwnd_clamp,
		.app_limited = !sampled || rs->is_app_limited,
		.signal = signal_of(conn, rs, lost),
	};
	enum siad_event event = SIAD_EVENT_NONE;
	bool new_round;
	__u32 cwnd;

	if (!siad_absorb_ack(s, &ack)) {
		struct siad copy = *s;
		struct siad_ack news = ack; /* so that ack itself can stay in registers */

		event = step(&copy, &news);
		*s = copy;
		conn->lost += lost;
		conn->cwr = false;
	}
	new_round = s->round_start == tp->delivered;
	cwnd = s->cwnd;
	/* The first retransmission leaves at once, as in RFC 6675. */
	if (event && lost)
		cwnd = max_u32(cwnd, packets_in_flight(tp) + 1);
	lower_to(&cwnd, tp->snd_cwnd_clamp);
	tp->snd_cwnd = cwnd ?: 1;
	if (!new_round && s->cwnd == old_cwnd && tp->packets_out)
		return;

	if (s->ssthresh < MAX_CWND)
		tp->snd_ssthresh = s->ssthresh;
	pace(sk, s);
	if (event ||
	    flow_is_due(sk, new_round, (__u16)(tick_of(tp) - conn->synced_tick) << TICK_SHIFT))
		sync(sk, event, epoch_rounds);
}

extern unsigned int LINUX_KERNEL_VERSION __kconfig;

/* Linux 6.10 put two more arguments before the rate sample. */
SEC("struct_ops")
void siad_cong_control(unsigned long long *args)
{
	struct sock *sk = (struct sock *)args[0];
	const struct rate_sample *rs;

	if (LINUX_KERNEL_VERSION >= KERNEL_VERSION(6, 10, 0)) {
		rs = (void *)args[3];
		barrier_var(
			rs); /* or clang indexes args by a variable, which the verifier refuses */
	} else {
		rs = (void *)args[1];
	}
	if (connection_of(sk)->open)
		on_ack(sk, rs);
}

/*
 * The kernel restarts the window after idle only for algorithms without cong_control. Kernels that
 * report the start of sending elsewhere keep the old window, and pacing spreads it.
 */
SEC("struct_ops")
void BPF_PROG(siad_cwnd_event, struct sock *sk, enum tcp_ca_event event)
{
	struct connection *conn = connection_of(sk);
	struct tcp_sock *tp = tcp_sk(sk);
	__s64 idle_us = tp->tcp_mstamp - tp->delivered_mstamp;
	__u32 timeout_us = tp->srtt_us / 8 + MIN_RTO_US;

	if (!bpf_core_enum_value_exists(enum tcp_ca_event, CA_EVENT_TX_START) ||
	    event != bpf_core_enum_value(enum tcp_ca_event, CA_EVENT_TX_START))
		return;
	if (idle_us <= timeout_us || !conn->open || tp->packets_out ||
	    !sk->__sk_common.skc_net.net->ipv4.sysctl_tcp_slow_start_after_idle)
		return;
	siad_on_idle(&conn->siad, (__u64)idle_us / timeout_us);
	tp->snd_cwnd = min_u32(tp->snd_cwnd, conn->siad.cwnd);
	pace(sk, &conn->siad);
}

/* TCP suspects congestion. The next ACK decides what to do; here we only prepare for an undo. */
SEC("struct_ops")
__u32 BPF_PROG(siad_ssthresh, struct sock *sk)
{
	struct connection *conn = connection_of(sk);
	struct siad *saved;

	if (conn->open) {
		saved = bpf_sk_storage_get(&undo_states, sk, NULL, BPF_SK_STORAGE_GET_F_CREATE);
		if (saved)
			*saved = conn->siad;
	}
	return min_u32(tcp_sk(sk)->snd_ssthresh, max_u32(tcp_sk(sk)->snd_cwnd, MIN_CWND));
}

SEC("struct_ops")
void BPF_PROG(siad_set_state, struct sock *sk, __u8 new_state)
{
	struct connection *conn = connection_of(sk);
	struct tcp_sock *tp = tcp_sk(sk);
	__u32 epoch_rounds = epoch_rounds_of(&conn->siad);

	if (!conn->open)
		return;
	if (new_state == TCP_CA_CWR)
		conn->cwr = true;
	if (new_state != TCP_CA_Loss)
		return;
	conn->lost = tp->lost;
	/* Path MTU discovery enters Loss too, but only a timeout collapses the window first. */
	if (tp->snd_cwnd > packets_in_flight(tp) + 1)
		return;
	siad_on_rto(&conn->siad, tp->delivered);
	tp->snd_ssthresh = conn->siad.ssthresh;
	sync(sk, SIAD_EVENT_RTO, epoch_rounds);
}

SEC("struct_ops")
__u32 BPF_PROG(siad_undo_cwnd, struct sock *sk)
{
	struct connection *conn = connection_of(sk);
	struct tcp_sock *tp = tcp_sk(sk);
	const struct siad *saved = bpf_sk_storage_get(&undo_states, sk, NULL, 0);

	/* Without a saved state the decrease stands, which is safe. */
	if (!conn->open || !saved)
		return tp->snd_cwnd;
	conn->lost = tp->lost;
	if (siad_undo(&conn->siad, saved)) {
		pace(sk, &conn->siad);
		sync(sk, SIAD_EVENT_UNDO, 0);
	}
	return clamp_u32(conn->siad.cwnd, 1, tp->snd_cwnd_clamp);
}

struct tcp_congestion_ops {
	void (*init)(struct sock *sk);
	void (*release)(struct sock *sk);
	void (*cong_control)(struct sock *sk);
	void (*cwnd_event)(struct sock *sk, enum tcp_ca_event event);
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
	.cwnd_event = (void *)siad_cwnd_event,
	.ssthresh = (void *)siad_ssthresh,
	.set_state = (void *)siad_set_state,
	.undo_cwnd = (void *)siad_undo_cwnd,
	.flags = TCP_CONG_NON_RESTRICTED,
	.name = "siad",
};
