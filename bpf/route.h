// Next hops on N6. The kernel answers once, and each CPU remembers the answer until the
// agent sees the host's routes change, or for about a second, so that it needs no agent.
#pragma once

#include "lookup.h"
#include "punt.h"

#define EPOCH_JIFFY_SHIFT 8

static __always_inline bool is_routable(__u64 high, bool v6)
{
	__u32 top = bpf_ntohs(high);

	if (v6)
		return top != 0 && (top & 0xffc0) != 0xfe80 && top < 0xff00;
	return top >> 8 != 0 && top >> 8 != 127 && top != 0xa9fe && top >> 12 != 0xe;
}

static __always_inline __u32 spread(__u64 value, int bits)
{
	return value * 0x9e3779b97f4a7c15ULL >> (64 - bits);
}

struct ends {
	struct address source;
	struct address destination;
};

static __always_inline int ask_kernel(struct xdp_md *ctx, struct bpf_fib_lookup *fib, const struct ends *ends,
				      bool v6, __u16 length)
{
	// Forwarding is on for the UPF's own veth, whatever the host's setting.
	*fib = (struct bpf_fib_lookup){.family = v6 ? AF_INET6 : AF_INET, .tot_len = length, .ifindex = settings.loop_ifindex};
	__builtin_memcpy(fib->ipv6_src, &ends->source, sizeof(ends->source));
	__builtin_memcpy(fib->ipv6_dst, &ends->destination, sizeof(ends->destination));
	return bpf_fib_lookup(ctx, fib, sizeof(*fib), 0);
}

// The kernel's part of resolve. It is apart so that its stack adds to no other call's.
__cold int route(struct xdp_md *ctx, struct next_hop *hop, const struct ends *ends, __u32 v6)
{
	if (!hop || !ends)
		return DROP_INTERNAL;
	__u64 high = ends->destination.words[0], low = ends->destination.words[1];
	struct bpf_fib_lookup fib;

	// The kernel names a route's MTU only when a packet exceeds it.
	if (ask_kernel(ctx, &fib, ends, v6, 0xffff) == BPF_FIB_LKUP_RET_FRAG_NEEDED)
		hop->mtu = fib.mtu_result;
	int result = ask_kernel(ctx, &fib, ends, v6, 0);

	if (result == BPF_FIB_LKUP_RET_FWD_DISABLED || result == BPF_FIB_LKUP_RET_UNSUPP_LWT) {
		hop->queue = NO_QUEUE; // the kernel must route each packet
		put_address(hop->gateway, high, low, v6);
		return DROP_NONE;
	}
	if (result != BPF_FIB_LKUP_RET_SUCCESS && result != BPF_FIB_LKUP_RET_NO_NEIGH)
		return DROP_NO_ROUTE;
	if (fib.ifindex != settings.n6_ifindex)
		return DROP_WRONG_INTERFACE;
	const __u32 *words = fib.ipv6_dst;

	high = words[0] | (__u64)words[1] << 32;
	low = words[2] | (__u64)words[3] << 32;
	put_address(hop->gateway, high, low, fib.family == AF_INET6);
	hop->queue += spread(*(__u32 *)&hop->gateway[12], 32) % N6_QUEUES;
	if (result == BPF_FIB_LKUP_RET_SUCCESS) {
		// An answer without an interface is not remembered, so later packets need not look.
		hop->ifindex = must_wait(hop->queue, bpf_jiffies64()) ? 0 : fib.ifindex;
		__builtin_memcpy(hop->macs, fib.dmac, ETH_ALEN);
		__builtin_memcpy(hop->macs + ETH_ALEN, fib.smac, ETH_ALEN);
	}
	return DROP_NONE;
}

// Fills in a next hop, apart from its key and epoch. Returns a drop reason.
__cold int resolve(struct xdp_md *ctx, struct next_hop *hop, const struct ends *ends, __u32 v6)
{
	if (!hop || !ends)
		return DROP_INTERNAL;
	__u64 high = ends->destination.words[0], low = ends->destination.words[1];

	*hop = (struct next_hop){.mtu = MAX_FRAME - ETH_HLEN, .queue = MAX_PEERS};
	if (is_local(high, low, v6))
		return DROP_LOCAL_DESTINATION;
	if (!is_routable(high, v6))
		return DROP_NO_ROUTE;
	if (is_in_pool(high, v6) || owner_of(high, low, v6)) {
		hop->ifindex = settings.loop_ifindex;
		hop->macs[0] = 2;
		return DROP_NONE;
	}
	return route(ctx, hop, ends, v6);
}

static __always_inline enum drop_reason find_next_hop(const struct packet *p, struct next_hop **found)
{
	struct address to = address_of(p, false), from = address_of(p, true);

	// The agent changes the bits before the generation, so read them in the other order.
	__u32 epoch = (READ_ONCE(routes.generation) + (p->now >> EPOCH_JIFFY_SHIFT)) << 2 | 2 | p->v6;
	__u64 top = bpf_ntohs(to.words[0]);
	__u64 specific = READ_ONCE(routes.specific[p->v6][top / 64]) >> top % 64 & 1;
	__u64 key[3] = {to.words[0] & -specific, to.words[1] & -specific, from.words[0] & routes.source_mask[p->v6]};

	epoch = epoch << 1 | specific;
	struct next_hop *hop = &p->cpu->next_hops[spread((key[0] ^ key[1] ^ key[2] << 7) + p->v6, NEXT_HOP_BITS)];

	*found = hop;
	if (likely(hop->epoch == epoch && hop->key[0] == key[0] && hop->key[2] == key[2] && (!p->v6 || hop->key[1] == key[1])))
		return DROP_NONE;
	if (p->express)
		return DROP_NO_ROUTE;

	struct ends ends = {from, to};
	enum drop_reason reason = resolve(p->ctx, hop, &ends, p->v6);

	// A UE's address says nothing of the way to other destinations.
	if (!reason && hop->ifindex && (specific || hop->ifindex != settings.loop_ifindex)) {
		__builtin_memcpy(hop->key, key, sizeof(key));
		hop->epoch = epoch;
	}
	return reason;
}
