// SPDX-License-Identifier: MIT OR GPL-2.0-only
/*
 * Iterators over the flow table, whose keys are the addresses of sockets. They fetch what is new
 * from each socket, so that a flow need not report for a reader's sake, and fares the same whether
 * or not anyone looks. They take no lock: a socket that is sending may change between two fields.
 */
#include "report.h"
#include "stats.h"
#include "../tcp/socket.h"

char LICENSE[] SEC("license") = "Dual MIT/GPL";

#pragma clang attribute push(__attribute__((preserve_access_index)), apply_to = record)

struct bpf_iter_meta {
	struct seq_file *seq;
};

struct bpf_iter__bpf_map_elem {
	struct bpf_iter_meta *meta;
	void *key;
	void *value;
};

struct sock___buffer {
	int sk_sndbuf;
	int sk_wmem_queued;
};

struct inet_connection_sock___timers {
	__u8 icsk_retransmits;
	__u8 icsk_probes_out;
};

struct inet_sock___port {
	__be16 inet_sport; /* unlike skc_num, it outlasts the connection */
};

struct tcp_sock___received {
	__u64 bytes_received;
};

#pragma clang attribute pop

/* What tells why a socket does not send faster. */
struct siad_sender {
	__u64 bytes_received;
	__u64 receiver_limited_us;
	__u64 send_buffer_limited_us;
	__u32 unsent_bytes;
	__u32 unacked_bytes;
	__u32 peer_window_bytes;
	__u32 buffer_bytes; /* these two include the kernel's overhead */
	__u32 buffer_used_bytes;
	__u8 timeouts; /* since data was last acknowledged */
	__u8 unanswered_probes;
	bool ran_dry; /* within the last round trip, with room in the window */
	bool closed;
};

/* The estimator's numbers, in its units (algorithm/state.h). All 0 until it has an RTT. */
struct siad_estimates {
	__u32 delivery_rate;
	__u32 capacity;
	__u32 base_rtt_us;
	__u32 rtt_noise_us;
	__u32 buffer_us;
	__u32 random_loss_ppm;
	__u32 others_queue;
	__u32 epoch_rounds;
};

/* It may only grow at its end: the program that reads it can be of another version. */
struct siad_flow_view {
	__u64 size_bytes;
	struct siad_flow flow;
	struct siad_sender sender;
	struct siad_estimates estimates;
};

/* Puts these types into the object's BTF, for Go. */
struct siad_sender *const go_sender;
struct siad_estimates *const go_estimates;
enum siad_finding *const go_finding;

/* The load whose private state has the layout that we know. The loader sets it. */
const volatile __u32 load_id;

struct snapshot {
	struct siad_flow_view view;
	struct connection connection;
	struct siad state;
};

/* Too large for the stack. It is the reading task's, as another could preempt it on this CPU. */
struct {
	__uint(type, BPF_MAP_TYPE_TASK_STORAGE);
	__uint(map_flags, BPF_F_NO_PREALLOC);
	__type(key, int);
	__type(value, __u64[sizeof(struct snapshot) / sizeof(__u64)]);
} snapshots SEC(".maps");

static __always_inline void probe_endpoints(const struct sock *sk, struct siad_endpoints *e)
{
	const struct sock_common *skc = (const void *)sk;

	if (bpf_core_field_exists(skc->skc_v6_daddr) &&
	    BPF_CORE_READ(skc, skc_family) == AF_INET6) {
		bpf_core_read(e->src, sizeof(e->src), &skc->skc_v6_rcv_saddr);
		bpf_core_read(e->dst, sizeof(e->dst), &skc->skc_v6_daddr);
	} else {
		map_ipv4(e->src, BPF_CORE_READ(skc, skc_rcv_saddr));
		map_ipv4(e->dst, BPF_CORE_READ(skc, skc_daddr));
	}
	e->sport = bpf_ntohs(BPF_CORE_READ((const struct inet_sock___port *)sk, inet_sport));
	e->dport = bpf_ntohs(BPF_CORE_READ(skc, skc_dport));
	if (bpf_core_field_exists(skc->skc_net.net))
		e->netns = BPF_CORE_READ(skc, skc_net.net, ns.inum);
}

/* The connection may have ended since its entry was found, and another have got its memory. */
static __always_inline bool is_socket_of(const struct sock *sk, const struct siad_flow *flow)
{
	union {
		struct siad_endpoints endpoints;
		__u64 words[sizeof(struct siad_endpoints) / sizeof(__u64)];
	} now = {};
	const __u64 *known = (const __u64 *)&flow->endpoints;
	__u64 difference = 0;

	probe_endpoints(sk, &now.endpoints);
	for (__u32 i = 0; i < sizeof(now) / sizeof(__u64); i++)
		difference |= now.words[i] ^ known[i];
	return !difference;
}

static __always_inline void read_sender(const struct sock *sk, const struct stopwatches *watches,
					struct siad_sender *s)
{
	const struct inet_connection_sock___timers *icsk = (const void *)sk;
	const struct sock___buffer *buffer = (const void *)sk;
	const struct tcp_sock *tp = (const void *)sk;
	/* In this order, because each only grows and none passes the next. */
	__u32 acked = BPF_CORE_READ(tp, snd_una);
	__u32 sent = BPF_CORE_READ(tp, snd_nxt);
	__u32 written = BPF_CORE_READ(tp, write_seq);

	s->bytes_received = BPF_CORE_READ((const struct tcp_sock___received *)sk, bytes_received);
	s->receiver_limited_us = elapsed_us(watches, SIAD_CHRONO_RECEIVER);
	s->send_buffer_limited_us = elapsed_us(watches, SIAD_CHRONO_SEND_BUFFER);
	s->unsent_bytes = written - sent;
	s->unacked_bytes = sent - acked;
	s->peer_window_bytes = BPF_CORE_READ(tp, snd_wnd);
	s->buffer_bytes = BPF_CORE_READ(buffer, sk_sndbuf);
	s->buffer_used_bytes = BPF_CORE_READ(buffer, sk_wmem_queued);
	s->timeouts = BPF_CORE_READ(icsk, icsk_retransmits);
	s->unanswered_probes = BPF_CORE_READ(icsk, icsk_probes_out);
	s->ran_dry = BPF_CORE_READ(tp, app_limited);
	s->closed = BPF_CORE_READ(sk, __sk_common.skc_state) == BPF_TCP_CLOSE;
}

static __always_inline struct siad_estimates estimates_of(const struct siad *s)
{
	return (struct siad_estimates){
		.delivery_rate = s->round.rate,
		.capacity = s->sharing.capacity,
		.base_rtt_us = s->delay.base_us,
		.rtt_noise_us = s->path.noise_us,
		.buffer_us = s->delay.buffer_us,
		.random_loss_ppm = s->path.random_loss_ppm,
		.others_queue = s->sharing.others,
		.epoch_rounds = s->goals.rounds,
	};
}

/* If anything fails, the flow's last report stands. */
static __always_inline void read_algorithm(const struct sock *sk, struct snapshot *copy)
{
	struct siad_report *report = &copy->view.flow.report;
	const struct inet_connection_sock *icsk = (const void *)sk;
	const struct tcp_sock *tp = (const void *)sk;
	__u32 rtt_min_us = BPF_CORE_READ(tp, rtt_min.s[0].v);

	if (bpf_core_read(&copy->connection, sizeof(copy->connection), &icsk->icsk_ca_priv))
		return;
	if (!runs_algorithm(&copy->connection)) {
		report_from_tcp(report, &copy->connection.settings, BPF_CORE_READ(tp, snd_cwnd),
				BPF_CORE_READ(tp, snd_ssthresh), rtt_min_us);
	} else if (!bpf_probe_read_kernel(&copy->state, sizeof(copy->state),
					  (const void *)copy->connection.state_address)) {
		copy->state.fast = copy->connection.fast;
		siad_report(&copy->state, report);
		copy->view.flow.delay_target_us = siad_delay_target_us(&copy->state);
		if (knows_rtt(&copy->state))
			copy->view.estimates = estimates_of(&copy->state);
	}
	report_tcp_rtt(report, BPF_CORE_READ(tp, delivered), rtt_min_us,
		       BPF_CORE_READ(tp, srtt_us) / 8 * copy->connection.storage_failed);
}

static __always_inline void read_tcp(const struct tcp_sock *tp, struct siad_flow *flow)
{
	flow->bytes_acked = BPF_CORE_READ(tp, bytes_acked);
	flow->retransmits = BPF_CORE_READ(tp, total_retrans);
	flow->report.cwnd = BPF_CORE_READ(tp, snd_cwnd);
	flow->srtt_us = BPF_CORE_READ(tp, srtt_us) / 8;
	flow->mss = BPF_CORE_READ(tp, mss_cache);
}

/* Lists each flow as it is now. It changes nothing. */
SEC("iter/bpf_map_elem")
int flow_reader(struct bpf_iter__bpf_map_elem *ctx)
{
	const struct sock *const *key = ctx->key;
	const struct siad_flow *flow = ctx->value;
	struct stopwatches watches;
	struct siad_flow_view *view;
	struct snapshot *copy;

	if (!key || !flow || !flow->id)
		return 0;
	copy = bpf_task_storage_get(&snapshots, bpf_get_current_task_btf(), NULL,
				    BPF_LOCAL_STORAGE_GET_F_CREATE);
	if (!copy)
		return 1; /* the read fails with EAGAIN, and the next one comes back here */
	view = &copy->view;
	view->size_bytes = sizeof(*view);
	view->flow = *flow;
	view->estimates = (struct siad_estimates){};
	watches = probe_stopwatches((const void *)*key);
	if (view->flow.load_id == load_id) {
		read_algorithm(*key, copy);
		view->flow.network_limited_us =
			network_limited_us(&view->flow, elapsed_us(&watches, SIAD_CHRONO_BUSY));
	}
	read_sender(*key, &watches, &view->sender);
	read_tcp((const void *)*key, &view->flow);
	if (is_socket_of(*key, &view->flow))
		bpf_seq_write(ctx->meta->seq, view, sizeof(*view));
	return 0;
}

/*
 * Adds to the totals what each socket has counted since its last report. Whoever moves an entry's
 * counter, this or the flow, adds the difference, so nothing counts twice.
 */
SEC("iter/bpf_map_elem")
int flow_settler(struct bpf_iter__bpf_map_elem *ctx)
{
	const struct tcp_sock *const *key = ctx->key;
	struct siad_flow *flow = ctx->value;
	__u32 old_retransmits, retransmits;
	__u64 old_bytes, bytes;
	struct siad_totals *t;

	if (!key || !flow || !flow->id)
		return 0;
	old_bytes = flow->bytes_acked;
	old_retransmits = flow->retransmits;
	bytes = BPF_CORE_READ(*key, bytes_acked);
	retransmits = BPF_CORE_READ(*key, total_retrans);
	if (bytes <= old_bytes && retransmits <= old_retransmits)
		return 0;
	t = totals_of(flow->rule.slot);
	if (!t || !is_socket_of((const void *)*key, flow))
		return 0;
	if (bytes > old_bytes && __sync_bool_compare_and_swap(&flow->bytes_acked, old_bytes, bytes))
		count(t->bytes_acked, bytes - old_bytes);
	if (retransmits > old_retransmits &&
	    __sync_bool_compare_and_swap(&flow->retransmits, old_retransmits, retransmits))
		count(t->retransmits, retransmits - old_retransmits);
	return 0;
}
