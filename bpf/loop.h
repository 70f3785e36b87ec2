// The program on the UPF's own veths. Packets re-enter here when the agent releases them, or when they go from one
// session to another, and the host's routes to UEs lead here. All of them take the general form of ingress.h.
#pragma once

#include "ingress.h"

// Returns why a packet that the host has routed may not go to a UE, if there is a reason.
__cold int vet_routed(struct xdp_md *ctx)
{
	const struct ethhdr *eth = frame_start(ctx);
	struct packet p = {.ip = (void *)(eth + 1)};
	const struct udphdr *udp = p.ip + sizeof(struct iphdr);
	struct address from;

	if ((void *)(udp + 1) > frame_end(ctx))
		return settings.kernel_n6 ? DROP_NONE : DROP_WRONG_INTERFACE;
	bool tunnelled;

	if (eth->h_proto == bpf_htons(ETH_P_IPV6)) {
		udp = p.ip + sizeof(struct ipv6hdr);
		if ((void *)(udp + 1) > frame_end(ctx))
			return settings.kernel_n6 ? DROP_NONE : DROP_WRONG_INTERFACE;
		p.v6 = true;
		from = address_of(&p, true);
		tunnelled = protocol_of(&p) == IPPROTO_UDP && udp->source == bpf_htons(GTPU_PORT) && is_tunnel_address(from, true);
	} else {
		from = address_of(&p, true);
		tunnelled = protocol_of(&p) == IPPROTO_UDP && udp->source == bpf_htons(GTPU_PORT) && is_tunnel_address(from, false);
	}
	// The UPF's own GTP-U, for a peer that has a UE's address, would be encapsulated for ever.
	if (tunnelled)
		return DROP_TUNNEL_LOOP;
	// Where XDP serves N6, what the host forwards has come by some other interface.
	return settings.kernel_n6 || is_local(from.words[0], from.words[1], p.v6) ? DROP_NONE : DROP_WRONG_INTERFACE;
}

// No packet goes on to the host from here.
static __always_inline int receive_on_loop(struct xdp_md *ctx)
{
	const struct ethhdr *eth = frame_start(ctx);

	if ((void *)(eth + 1) > frame_end(ctx) || eth->h_dest[0] & 1)
		return XDP_DROP;
	__u8 flags = eth->h_dest[LOOP_FLAGS_AT], passes = flags ? 0 : eth->h_source[ETH_ALEN - 1];
	__u32 role = ROLE_TUNNEL | ROLE_N6, instances = 1 << eth->h_dest[LOOP_INSTANCE_AT] % MAX_INSTANCES;
	int reason = passes < MAX_PASSES ? DROP_NONE : DROP_TUNNEL_LOOP;

	if (eth->h_dest[LOOP_ROUTED_AT]) {
		role = ROLE_N6;
		instances |= instances_of(port_of(ctx->ingress_ifindex, 0));
		reason = vet_routed(ctx);
	}
	int verdict = reason ? XDP_PASS : receive_general(ctx, role, instances, flags & ~LOOP_FROM_AGENT);
	struct slow_path *all = element(&slow_path, 0);
	struct ethhdr *out = frame_start(ctx);

	// Only a frame that is to come here again has no source MAC.
	if (verdict == XDP_REDIRECT && (void *)(out + 1) <= frame_end(ctx) && !*(__u32 *)out->h_source && !*(__u16 *)&out->h_source[4])
		out->h_source[ETH_ALEN - 1] = passes + 1;
	if (all && flags & LOOP_FROM_AGENT)
		__sync_fetch_and_add(&all->injected, 1);
	return verdict == XDP_PASS ? drop(this_cpu(), reason ?: DROP_NO_SESSION) : verdict;
}
