/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/*
 * The memory of Careful Resume (RFC 9959). The jump and the retreat are the algorithm's.
 *
 *   WAITING ----> JOINED ----> BORROWING ----> OBSERVING
 *       more than       that has       all is acknowledged,
 *       the initial     arrived, and   or it retreats
 *       window to send  data waits
 *
 * Connections that open together have all joined before the first of them takes its share. One that
 * comes to rest in its first Slow Start goes back to WAITING, as its next response may be larger.
 */
#pragma once

#include "window.h"

/* From less, a jump would not be ahead of Slow Start. */
#define MIN_SAVED_WINDOWS 4

/* What a connection has to give back. Only those that find their peer remembered have one. */
struct loan {
	struct siad_peer_key key; /* a socket that is reset forgets its address before release */
	__u64 peer_created_us;
	__u32 bytes;
	__u32 cwnd_before; /* these two as it jumped */
	__u32 delivered_before;
};

struct {
	__uint(type, BPF_MAP_TYPE_SK_STORAGE);
	__uint(map_flags, BPF_F_NO_PREALLOC);
	__type(key, int);
	__type(value, struct loan);
} loans SEC(".maps");

SIAD_INLINE void read_peer_key(struct sock *sk, struct siad_peer_key *key)
{
	struct siad_endpoints endpoints;

	read_endpoints(&sk->__sk_common, &endpoints);
	key->netns_cookie = sk->__sk_common.skc_net.net->net_cookie;
	__builtin_memcpy(key->src, endpoints.src, sizeof(key->src));
	__builtin_memcpy(key->dst, endpoints.dst, sizeof(key->dst));
}

static __noinline struct siad_peer *find_peer(struct sock *sk)
{
	struct siad_peer_key key;

	read_peer_key(sk, &key);
	return bpf_map_lookup_elem(&siad_peers, &key);
}

SIAD_INLINE __u64 resume_lifetime_us(void)
{
	__u32 zero = 0;
	const struct siad_control *control = bpf_map_lookup_elem(&siad_switches, &zero);
	__u64 seconds = control ? control->resume_lifetime_s : 0;

	return (seconds ?: SIAD_DEFAULT_RESUME_LIFETIME_S) * USEC_PER_SEC;
}

/* What is saved and has not expired. Another CPU's clock may be a little ahead. */
SIAD_INLINE __u32 usable_bytes(const struct siad_peer *peer, const struct tcp_sock *tp)
{
	return tp->tcp_mstamp < peer->saved_us + resume_lifetime_us() ? peer->saved_bytes : 0;
}

SIAD_INLINE bool has_loan(const struct connection *conn)
{
	return conn->resume == RESUME_JOINED || conn->resume == RESUME_BORROWING;
}

/* The entry that a loan is from, unless that has been evicted. */
SIAD_INLINE struct siad_peer *lender_of(const struct loan *loan)
{
	struct siad_peer *peer = loan ? bpf_map_lookup_elem(&siad_peers, &loan->key) : NULL;

	return peer && peer->created_us == loan->peer_created_us ? peer : NULL;
}

static __noinline void resume_join(struct sock *sk)
{
	struct connection *conn = connection_of(sk);
	struct siad_peer *peer = find_peer(sk);
	struct loan *loan;

	conn->resume = RESUME_OBSERVING;
	if (!peer || !usable_bytes(peer, tcp_sk(sk)))
		return;
	loan = bpf_sk_storage_get(&loans, sk, NULL, BPF_SK_STORAGE_GET_F_CREATE);
	if (!loan)
		return;
	*loan = (struct loan){.peer_created_us = peer->created_us};
	read_peer_key(sk, &loan->key);
	__sync_fetch_and_add(&peer->senders, 1);
	conn->resume = RESUME_JOINED;
}

/*
 * Takes an equal share of what is saved, or what those who came earlier have left of it. Returns
 * true if the window has jumped.
 */
static __noinline bool resume_borrow(struct sock *sk, struct siad *s)
{
	struct connection *conn = connection_of(sk);
	const struct tcp_sock *tp = tcp_sk(sk);
	struct loan *loan = bpf_sk_storage_get(&loans, sk, NULL, 0);
	struct siad_peer *peer = lender_of(loan);
	__u32 saved, share, left;

	conn->resume = RESUME_BORROWING;
	if (!loan || !peer || has_met_congestion(tp))
		return false;
	saved = usable_bytes(peer, tp);
	share = saved / max_u32(peer->senders, 1);
	left = sub_sat(saved, __sync_fetch_and_add(&peer->lent_bytes, share));
	loan->bytes = min_u32(share, left);
	__sync_fetch_and_add(&peer->lent_bytes, loan->bytes - share);
	loan->cwnd_before = siad_cwnd(&s->fast);
	loan->delivered_before = tp->delivered;
	return siad_resume(s, loan->bytes / tp->mss_cache, peer->saved_rtt_us);
}

/* Gives the loan back. If the path did not bear it out, nobody may start from it again. */
static __noinline void resume_leave(struct sock *sk, bool disproved)
{
	const struct loan *loan = bpf_sk_storage_get(&loans, sk, NULL, 0);
	struct siad_peer *peer = lender_of(loan);

	connection_of(sk)->resume = RESUME_OBSERVING;
	if (!loan || !peer)
		return;
	if (disproved)
		peer->saved_bytes = 0;
	__sync_fetch_and_add(&peer->lent_bytes, -loan->bytes);
	__sync_fetch_and_add(&peer->senders, -1);
}

/*
 * All is acknowledged, and the loan goes back. So must a jump that the path has not borne out yet,
 * or each idle connection would hold one. The window falls to what Slow Start would have made it.
 */
SIAD_INLINE void resume_rest(struct sock *sk, struct siad *s)
{
	const struct loan *loan = bpf_sk_storage_get(&loans, sk, NULL, 0);
	struct connection *conn = connection_of(sk);
	struct tcp_sock *tp = tcp_sk(sk);

	if (loan && is_resuming(s)) {
		siad_limit_window(s, loan->cwnd_before + (tp->delivered - loan->delivered_before),
				  siad_ssthresh(s));
		store_state(sk, s);
		tp->snd_cwnd = min_u32(tp->snd_cwnd, siad_cwnd(&s->fast));
	}
	resume_leave(sk, false);
	if (is_first_start(s) && s->fast.plan.slow_start)
		conn->resume = RESUME_WAITING;
}

/* What the path has lately carried in RTT_min. A faked RTT cannot make it more than was sent. */
SIAD_INLINE __u32 proven_bytes(struct sock *sk, const struct siad *s)
{
	const struct tcp_sock *tp = tcp_sk(sk);
	/* A train that met no queue was carried whole. */
	__u32 train = s->round.delivered * (s->fast.plan.slow_start && !train_met_queue(s));
	__u32 carried = max_u32(window_at(s->round.rate, s->delay.least_us) / SIAD_ONE, train);
	__u32 segments = min_u32(carried, tp->data_segs_out / 2);

	return window_is_stale(sk) || s->start.unproven_rounds ? 0
							       : scale(segments, tp->mss_cache, 1);
}

SIAD_INLINE void add_peer(struct sock *sk, __u32 bytes, __u32 rtt_us)
{
	__u64 now_us = tcp_sk(sk)->tcp_mstamp;
	struct siad_peer peer = {
		.created_us = now_us,
		.saved_us = now_us,
		.saved_bytes = bytes,
		.saved_rtt_us = rtt_us,
	};
	struct siad_peer_key key;

	read_peer_key(sk, &key);
	bpf_map_update_elem(&siad_peers, &key, &peer, BPF_NOEXIST);
}

/* A connection that met no limit shows only that the path can carry at least so much. */
static __noinline void resume_observe(struct sock *sk, const struct siad *s)
{
	const struct connection *conn = connection_of(sk);
	const struct tcp_sock *tp = tcp_sk(sk);
	__u32 bytes = proven_bytes(sk, s), rtt_us = s->fast.rtt_min_us;
	bool worth_saving = bytes >= MIN_SAVED_WINDOWS * conn->initial_cwnd * tp->mss_cache;
	bool met_limit = !s->fast.plan.slow_start;
	struct siad_peer *peer;

	if (!bytes || !(worth_saving || met_limit))
		return;
	peer = find_peer(sk);
	if (!peer) {
		if (worth_saving)
			add_peer(sk, bytes, rtt_us);
	} else if (met_limit || bytes >= usable_bytes(peer, tp)) {
		peer->saved_bytes = worth_saving ? bytes : 0;
		peer->saved_rtt_us = rtt_us;
		peer->saved_us = tp->tcp_mstamp;
	}
}

/* Call before TCP sends. */
SIAD_INLINE void resume_on_send(struct sock *sk)
{
	const struct connection *conn = connection_of(sk);

	if (conn->resume == RESUME_WAITING && !conn->fits_initial_window)
		resume_join(sk);
}

/* Has the initial window arrived, with more than a window to go? The SYN counts as delivered. */
SIAD_INLINE bool resume_is_due(struct sock *sk)
{
	const struct connection *conn = connection_of(sk);
	const struct tcp_sock *tp = tcp_sk(sk);

	return conn->resume == RESUME_JOINED && tp->delivered > conn->initial_cwnd &&
	       tp->write_seq - tp->snd_una >= (siad_cwnd(&conn->fast) + 1ULL) * tp->mss_cache;
}

/* Call after the algorithm has seen an ACK that ends a round trip, or brings an event. */
static __noinline void resume_on_round(struct sock *sk, struct siad *s)
{
	const struct connection *conn = connection_of(sk);

	if (has_loan(conn) && conn->event == SIAD_EVENT_RETREAT) {
		resume_leave(sk, true);
		return;
	}
	if (has_loan(conn) && is_at_rest(tcp_sk(sk)))
		resume_rest(sk, s);
	/* The window of a connection that retreats says little, until it has settled. */
	if (s->drain.stage == STAGE_GROW)
		resume_observe(sk, s);
}

/* A connection that has a loan keeps it, and follows the setting afterwards. */
SIAD_INLINE void resume_configure(struct connection *conn, bool wanted)
{
	if (has_loan(conn))
		return;
	if (!wanted)
		conn->resume = RESUME_OFF;
	else if (conn->resume == RESUME_OFF)
		conn->resume = owns_window(conn) ? RESUME_OBSERVING : RESUME_WAITING;
}
