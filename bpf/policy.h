/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* Which settings a socket gets. */
#pragma once

#include "socket.h"

/* A cgroup rule is seen from this many levels below it. */
#define MAX_CGROUP_DEPTH 32

#define RULE_KEY_BITS (8 * (sizeof(struct siad_rule_key) - sizeof(__u32)))

struct rule_search {
	void *table;
	__u32 kinds;
	struct siad_rule_key key __attribute__((aligned(8)));
};

static __always_inline bool has_rules(__u32 kinds, enum siad_kind kind)
{
	return kinds & (1 << kind);
}

static __always_inline struct siad_rule *find_number(struct rule_search *search,
						     enum siad_kind kind, __u64 number)
{
	__u64 *value = (__u64 *)search->key.value;

	if (!has_rules(search->kinds, kind))
		return NULL;
	search->key.kind = kind;
	value[0] = number;
	value[1] = 0;
	return bpf_map_lookup_elem(search->table, &search->key);
}

static __always_inline struct siad_rule *find_address(struct rule_search *search,
						      const __u8 *address)
{
	/* Two kinds, so that ::/0 does not take in all of IPv4. */
	search->key.kind = is_ipv4(address) ? SIAD_KIND_DST4 : SIAD_KIND_DST6;
	if (!has_rules(search->kinds, search->key.kind))
		return NULL;
	__builtin_memcpy(search->key.value, (const __u64 *)address, sizeof(search->key.value));
	return bpf_map_lookup_elem(search->table, &search->key);
}

static __always_inline struct siad_rule *find_cgroup(struct rule_search *search,
						     const struct sock *sk)
{
	const struct cgroup *cgroup;

	if (!bpf_core_field_exists(sk->sk_cgrp_data.cgroup) ||
	    !has_rules(search->kinds, SIAD_KIND_CGROUP))
		return NULL;
	cgroup = sk->sk_cgrp_data.cgroup;
	for (int level = 0; level <= MAX_CGROUP_DEPTH && cgroup; level++) {
		struct siad_rule *rule = find_number(search, SIAD_KIND_CGROUP, cgroup->kn->id);

		if (rule || !cgroup->self.parent)
			return rule;
		cgroup = cgroup->self.parent->cgroup;
	}
	return NULL;
}

/* The order of precedence. */
static __noinline void match_rule(const struct sock *sk, struct siad_flow *flow,
				  const struct siad_bank *bank)
{
	const struct siad_endpoints *ends = &flow->endpoints;
	__u32 index = flow->generation & 1;
	struct rule_search search = {
		.table = bpf_map_lookup_elem(&rule_tables, &index),
		.kinds = bank->kinds,
		.key.prefix_bits = RULE_KEY_BITS,
	};
	const struct siad_rule *rule = NULL;

	if (search.table)
		rule = find_number(&search, SIAD_KIND_FLOW, flow->id)
			       ?: find_cgroup(&search, sk)
			       ?: find_number(&search, SIAD_KIND_DPORT, ends->dport)
			       ?: find_number(&search, SIAD_KIND_SPORT, ends->sport)
			       ?: find_address(&search, ends->dst)
			       ?: find_number(&search, SIAD_KIND_DEV,
					      (__u64)ends->netns << 32 | flow->ifindex);
	flow->rule = *(rule ?: &bank->fallback);
}

static __always_inline __u32 at_least(__u32 value, __u32 floor)
{
	return value > floor ? value : floor;
}

static __always_inline void take_socket_options(struct siad_rule *rule,
						const struct siad_socket_options *options,
						const struct siad_bank *bank)
{
	*rule = bank->fallback;
	rule->kind = SIAD_KIND_SOCKET;
	if (options->num_rtt || options->num_ms) {
		rule->settings.num_rtt = at_least(options->num_rtt, bank->floor);
		rule->settings.num_ms = options->num_ms;
		rule->settings.min_num_rtt = bank->floor;
	}
	if (options->max_delay_us)
		rule->settings.max_delay_us = options->max_delay_us;
}

/* Brings flow->rule up to date. It searches only if the rules or the route have changed. */
static __always_inline void update_rule(struct sock *sk, struct siad_flow *flow,
					const struct siad_policy *p)
{
	const struct siad_socket_options *options = bpf_sk_storage_get(&socket_options, sk, 0, 0);
	__u32 generation = *(volatile const __u32 *)&p->generation;
	const struct siad_bank *bank = bank_of(p, generation);
	__u32 ifindex = 0;

	if (options && (options->num_rtt | options->num_ms | options->max_delay_us)) {
		take_socket_options(&flow->rule, options, bank);
		flow->generation = 0;
		return;
	}
	if (has_rules(bank->kinds, SIAD_KIND_DEV))
		ifindex = route_ifindex(sk) ?: flow->ifindex;
	if (generation == flow->generation && ifindex == flow->ifindex)
		return;
	flow->generation = generation;
	flow->ifindex = ifindex;
	match_rule(sk, flow, bank);
}

/* A boost only ever lowers a Num_RTT that a rule gave, and only while its lease runs. */
static __always_inline bool apply_boost(const struct siad_flow *flow, const struct siad_policy *p,
					__u64 now_us, struct siad_settings *settings)
{
	const struct siad_boost *boost;
	__u32 num_rtt;

	if (!is_before(now_us, SIAD_BOOSTED_UNTIL) || flow->rule.kind == SIAD_KIND_SOCKET)
		return false;
	boost = bpf_map_lookup_elem(&boosts, &flow->id);
	if (!boost || now_us >= boost->expires_us)
		return false;
	num_rtt = at_least(boost->num_rtt, bank_of(p, flow->generation)->floor);
	if (!settings->num_ms && num_rtt >= settings->num_rtt)
		return false;
	settings->num_rtt = num_rtt;
	settings->num_ms = 0;
	return true;
}
