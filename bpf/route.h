// Next hops on N6. The kernel answers once, and each CPU remembers the answer until the
// agent sees the host's routes change, or for about a second, so that it needs no agent.
#pragma once

#include "lookup.h"
#include "n4_network.h"
#include "punt.h"

#define EPOCH_JIFFY_SHIFT 8

static __always_inline __u32 spread(__u64 value, int bits)
{
	return value * 0x9e3779b97f4a7c15ULL >> (64 - bits);
}

struct ends {
	struct address source;
	struct address destination;
};

static __always_inline int ask_kernel(struct xdp_md *ctx, struct bpf_fib_lookup *fib, const struct ends *ends,
				      bool v6, __u32 from, __u16 length)
{
	*fib = (struct bpf_fib_lookup){.family = v6 ? AF_INET6 : AF_INET, .tot_len = length, .ifindex = from};
	__builtin_memcpy(fib->ipv6_src, &ends->source, sizeof(ends->source));
	__builtin_memcpy(fib->ipv6_dst, &ends->destination, sizeof(ends->destination));
	return bpf_fib_lookup(ctx, fib, sizeof(*fib), 0);
}

static __always_inline const volatile struct veth *veth_of(__u64 instance)
{
	opaque(instance);
	return &settings.veths[instance % MAX_INSTANCES];
}

// Has a packet arrive at the host, on the outer end of its instance's veth.
static __always_inline int leave_to_host(struct next_hop *hop, __u32 instance)
{
	hop->ifindex = veth_of(instance)->inner;
	__builtin_memset(hop->macs, 0, sizeof(hop->macs));
	hop->macs[0] = hop->macs[ETH_ALEN] = 2;
	hop->macs[LOOP_ROUTED_AT] = 1;
	hop->macs[LOOP_INSTANCE_AT] = instance;
	return DROP_NONE;
}

// The kernel's part of resolve. It is apart so that its stack adds to no other call's.
__cold int route(struct xdp_md *ctx, struct next_hop *hop, const struct ends *ends, __u32 v6, __u32 instance)
{
	if (!hop || !ends)
		return DROP_INTERNAL;
	// Forwarding is on for the instance's veth, whatever the host's setting, and rules lead from it to a table.
	__u32 from = veth_of(instance)->outer;
	struct bpf_fib_lookup fib;

	// The kernel names a route's MTU only when a packet exceeds it.
	if (ask_kernel(ctx, &fib, ends, v6, from, 0xffff) == BPF_FIB_LKUP_RET_FRAG_NEEDED)
		hop->mtu = fib.mtu_result;
	int result = ask_kernel(ctx, &fib, ends, v6, from, 0);

	if (result == BPF_FIB_LKUP_RET_FWD_DISABLED || result == BPF_FIB_LKUP_RET_UNSUPP_LWT) {
		if (settings.kernel_n6)
			return leave_to_host(hop, instance);
		hop->queue = NO_QUEUE; // the kernel must route each packet
		hop->routed = true;
		put_address(hop->gateway, ends->destination.words[0], ends->destination.words[1], v6);
		return DROP_NONE;
	}
	if (result != BPF_FIB_LKUP_RET_SUCCESS && result != BPF_FIB_LKUP_RET_NO_NEIGH)
		return DROP_NO_ROUTE;
	const __u32 *words = fib.ipv6_dst;

	put_address(hop->gateway, words[0] | (__u64)words[1] << 32, words[2] | (__u64)words[3] << 32, fib.family == AF_INET6);
	// Gateways have their own half of the queues, so that a host that is off slows no traffic that is routed.
	if ((words[0] | (__u64)words[1] << 32) != ends->destination.words[0] || (words[2] | (__u64)words[3] << 32) != ends->destination.words[1])
		hop->queue += N6_QUEUES / 2;
	hop->link = fib.ifindex;
	if (result == BPF_FIB_LKUP_RET_SUCCESS) {
		__builtin_memcpy(hop->macs, fib.dmac, ETH_ALEN);
		__builtin_memcpy(hop->macs + ETH_ALEN, fib.smac, ETH_ALEN);
	}
	return DROP_NONE;
}

// Finds the way out by the link that a route has named. Returns a drop reason.
__cold int leave_by_link(struct next_hop *hop, __u32 instance)
{
	if (!hop)
		return DROP_INTERNAL;
	const struct port *port = port_of(hop->link, 0);

	if (instances_of(port) ? !(instances_of(port) >> instance & 1) : !settings.any_n6 || instance)
		return DROP_WRONG_INTERFACE;
	if (settings.kernel_n6 || !port)
		return leave_to_host(hop, instance);
	hop->tag = port->tag;
	hop->routed = true;
	// Consecutive addresses get different queues, so that no two hosts of a /21 share one.
	const __u32 low = bpf_ntohl(*(__u32 *)&hop->gateway[12]);

	hop->queue += (low + spread((__u64)hop->link << 32 | low / (N6_QUEUES / 2), 32)) % (N6_QUEUES / 2);
	// An answer without an interface is not remembered, so later packets need not look.
	if (*(__u64 *)hop->macs && !must_wait(hop->queue, bpf_jiffies64()))
		hop->ifindex = port->egress;
	return DROP_NONE;
}

static __always_inline int leave_by_route(struct xdp_md *ctx, struct next_hop *hop, const struct ends *ends, __u32 v6, __u32 instance)
{
	return route(ctx, hop, ends, v6, instance) ?: hop->link ? leave_by_link(hop, instance) : DROP_NONE;
}

// Has a packet for another UE meet the program again, as downlink.
static __always_inline int turn_around(struct next_hop *hop, __u32 instance)
{
	hop->ifindex = settings.veths[0].outer;
	hop->macs[0] = 2;
	hop->macs[LOOP_INSTANCE_AT] = instance;
	hop->routed = settings.kernel_n6; // there the downlink half takes no step
	return DROP_NONE;
}

// Fills in a next hop, apart from its key and epoch. Returns a drop reason.
__cold int resolve(struct xdp_md *ctx, struct next_hop *hop, const struct ends *ends, __u32 v6, __u32 instance)
{
	if (!hop || !ends)
		return DROP_INTERNAL;
	__u64 high = ends->destination.words[0], low = ends->destination.words[1];

	*hop = (struct next_hop){.mtu = MAX_FRAME - ETH_HLEN, .queue = MAX_PEERS};
	enum locality locality = is_local(high, low, v6);

	if (locality)
		return locality == LOCAL_OPEN && !instance ? leave_to_host(hop, 0) : DROP_LOCAL_DESTINATION;
	if (!is_routable(high, v6))
		return DROP_NO_ROUTE;
	if (is_in_pool(high, v6) || owner_of(high, low, v6, instance)) {
		if (settings.ue_to_ue == UE_TO_UE_DROP)
			return DROP_UE_TO_UE;
		if (settings.ue_to_ue == UE_TO_UE_DIRECT)
			return turn_around(hop, instance);
		// Where XDP serves N6, the agent has a rule that leads past the pools' own routes.
		return settings.kernel_n6 ? leave_to_host(hop, instance) : leave_by_route(ctx, hop, ends, v6, instance);
	}
	return leave_by_route(ctx, hop, ends, v6, instance) ?: is_on_n4_network(&ends->destination, v6, hop->link) ? DROP_N4_NETWORK : DROP_NONE;
}

static __always_inline enum drop_reason find_next_hop(const struct packet *p, __u32 instance, struct next_hop **found)
{
	struct address to = address_of(p, false), from = address_of(p, true);

	// The agent changes the bits before the generation, so read them in the other order.
	__u32 epoch = (READ_ONCE(routes.generation) + (p->now >> EPOCH_JIFFY_SHIFT)) << 8 | 2;
	__u64 top = bpf_ntohs(to.words[0]), key[3] = {};

	opaque(top);
	const __u64 specific = READ_ONCE(routes.specific[p->v6][top / 64 % 1024]) >> top % 64 & 1, mask = routes.source_mask[p->v6];
	struct next_hop *hop;

	if (likely(!specific && !mask)) {
		*found = hop = &p->cpu->default_hops[instance % MAX_INSTANCES][p->v6];
		if (likely(hop->epoch == epoch))
			return DROP_NONE;
	} else {
		key[0] = to.words[0] & -specific;
		key[1] = to.words[1] & -specific;
		key[2] = from.words[0] & mask;
		epoch |= instance << 4 | p->v6 << 2 | specific;
		*found = hop = &p->cpu->next_hops[spread((key[0] ^ key[1] ^ key[2] << 7) + instance * 2 + p->v6, NEXT_HOP_BITS)];
		if (likely(hop->epoch == epoch && hop->key[0] == key[0] && hop->key[2] == key[2] && (!p->v6 || hop->key[1] == key[1])))
			return DROP_NONE;
	}
	if (p->fast)
		return DROP_NO_ROUTE;

	// The kernel must not choose among gateways by more of the source than the key has.
	struct ends ends = {{{from.words[0]}}, to};
	enum drop_reason reason = resolve(p->ctx, hop, &ends, p->v6, instance);

	// A UE's address says nothing of the way to other destinations.
	if (!reason && hop->ifindex && (specific || hop->ifindex != settings.veths[0].outer)) {
		__builtin_memcpy(hop->key, key, sizeof(key));
		hop->epoch = epoch;
	}
	return reason;
}
