/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* Which settings a socket gets. */
#pragma once

#include "socket.h"

/* A cgroup rule is seen from this many levels below it. */
#define MAX_CGROUP_DEPTH 32

#define RULE_KEY_BITS (8 * (sizeof(struct siad_rule_key) - sizeof(__u32)))

static __always_inline bool has_rules(const struct siad_bank *bank, enum siad_kind kind)
{
	return bank->kinds & (1 << kind);
}

/*
 * Gives the flow the best rule of one kind for a value of two words, if there is one.
 * Not static: the verifier then checks it once, which keeps attaching quick.
 */
__noinline int take_rule(struct siad_flow *flow, __u32 kind, __u64 first, __u64 second)
{
	const struct siad_policy *p = current_policy();
	struct siad_rule_key key __attribute__((aligned(8))) = {RULE_KEY_BITS, kind};
	const __u64 value[] = {first, second};
	const struct siad_rule *rule;
	__u32 bank;
	void *table;

	if (!flow || !p || !has_rules(bank_of(p, flow->generation), kind))
		return false;
	__builtin_memcpy(key.value, value, sizeof(value));
	bank = flow->generation & 1;
	table = bpf_map_lookup_elem(&rule_tables, &bank);
	rule = table ? bpf_map_lookup_elem(table, &key) : NULL;
	if (!rule)
		return false;
	flow->rule = *rule;
	return true;
}

static __always_inline bool take_cgroup_rule(const struct sock *sk, struct siad_flow *flow)
{
	const struct cgroup_subsys_state *level;

	if (!bpf_core_field_exists(sk->sk_cgrp_data.cgroup))
		return false;
	level = &sk->sk_cgrp_data.cgroup->self;
	for (int depth = 0; depth <= MAX_CGROUP_DEPTH && level; depth++) {
		if (take_rule(flow, SIAD_KIND_CGROUP, level->cgroup->kn->id, 0))
			return true;
		level = level->parent;
	}
	return false;
}

/* The order of precedence. */
static __noinline void match_rule(const struct sock *sk, struct siad_flow *flow,
				  const struct siad_bank *bank)
{
	const struct siad_endpoints *ends = &flow->endpoints;
	const __u64 *dst = (const __u64 *)ends->dst;

	flow->rule = bank->fallback;
	if (!bank->kinds || take_rule(flow, SIAD_KIND_FLOW, flow->id, 0) ||
	    (has_rules(bank, SIAD_KIND_CGROUP) && take_cgroup_rule(sk, flow)) ||
	    take_rule(flow, SIAD_KIND_DPORT, ends->dport, 0) ||
	    take_rule(flow, SIAD_KIND_SPORT, ends->sport, 0) ||
	    /* Two kinds, so that ::/0 does not take in all of IPv4. */
	    take_rule(flow, is_ipv4(ends->dst) ? SIAD_KIND_DST4 : SIAD_KIND_DST6, dst[0], dst[1]))
		return;
	take_rule(flow, SIAD_KIND_DEV, (__u64)ends->netns << 32 | flow->ifindex, 0);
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
	if (has_rules(bank, SIAD_KIND_DEV))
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
