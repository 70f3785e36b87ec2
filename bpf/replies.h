// A UE's replies to what the UPF's host has sent it. They are all that reaches a closed address.
// The host's own sockets say what is a reply, so this needs no table, no firewall and no agent.
#pragma once

#include "route.h"
#include "transport.h"

#define ICMP_ECHO_REPLY 0
#define ICMPV6_ECHO_REPLY 129
#define TCP_ACK 0x10

// Whether a TCP or UDP packet is for a socket that is connected to its sender. One that listens does not count.
__cold int has_connected_socket(struct xdp_md *ctx, __u32 addresses_at, __u32 ports_at, __u32 v6, __u32 tcp)
{
	struct bpf_sock_tuple tuple = {};
	struct bpf_sock *socket;
	const __u32 size = v6 ? sizeof(tuple.ipv6) : sizeof(tuple.ipv4);

	// A tuple has both addresses and then both ports, each in the order of the packet.
	if (v6 ? bpf_xdp_load_bytes(ctx, addresses_at, &tuple.ipv6.saddr, 32) || bpf_xdp_load_bytes(ctx, ports_at, &tuple.ipv6.sport, 4)
	       : bpf_xdp_load_bytes(ctx, addresses_at, &tuple.ipv4.saddr, 8) || bpf_xdp_load_bytes(ctx, ports_at, &tuple.ipv4.sport, 4))
		return false;
	bool connected;

	if (tcp) {
		socket = bpf_skc_lookup_tcp(ctx, &tuple, size, BPF_F_CURRENT_NETNS, 0);
		if (!socket)
			return false;
		connected = socket->state != BPF_TCP_LISTEN;
		bpf_sk_release(socket);
		return connected;
	}
	socket = bpf_sk_lookup_udp(ctx, &tuple, size, BPF_F_CURRENT_NETNS, 0);
	if (!socket)
		return false;
	connected = socket->state == BPF_TCP_ESTABLISHED;
	bpf_sk_release(socket);
	return connected;
}

// Whether the host would pass a packet on. It would for an advertised address, which is closed but not its own.
__cold int host_would_forward(struct xdp_md *ctx, __u32 addresses_at, __u32 v6)
{
	struct bpf_fib_lookup fib = {.family = v6 ? AF_INET6 : AF_INET, .ifindex = settings.veths[0].outer};

	if (v6 ? bpf_xdp_load_bytes(ctx, addresses_at, fib.ipv6_src, 16) || bpf_xdp_load_bytes(ctx, addresses_at + 16, fib.ipv6_dst, 16)
	       : bpf_xdp_load_bytes(ctx, addresses_at, &fib.ipv4_src, 4) || bpf_xdp_load_bytes(ctx, addresses_at + 4, &fib.ipv4_dst, 4))
		return true;
	int result = bpf_fib_lookup(ctx, &fib, sizeof(fib), 0);

	return result != BPF_FIB_LKUP_RET_NOT_FWDED && result != BPF_FIB_LKUP_RET_FWD_DISABLED;
}

// Sends uplink for a closed address to the host after all, if it is a reply. Returns a drop reason.
// A fragment is none, and nor is an ICMP error, which could name any of the host's connections.
__cold int admit_reply(struct xdp_md *ctx, struct next_hop *hop, __u32 inner)
{
	__u8 head[TCP_FLAGS + 1];

	if (!hop || bpf_xdp_load_bytes(ctx, inner, head, sizeof(head)))
		return DROP_LOCAL_DESTINATION;
	const bool v6 = head[0] >> 4 == 6;
	const __u8 protocol = v6 ? head[6] : head[9];
	const __u32 addresses_at = inner + (v6 ? __builtin_offsetof(struct ipv6hdr, saddr) : __builtin_offsetof(struct iphdr, saddr));
	const __u32 transport_at = inner + (v6 ? sizeof(struct ipv6hdr) : sizeof(struct iphdr));
	bool reply = false;

	if (!v6 && (head[0] != 0x45 || head[6] & 0x3f || head[7])) // options, or a fragment
		return DROP_LOCAL_DESTINATION;
	if (protocol == IPPROTO_UDP) {
		reply = has_connected_socket(ctx, addresses_at, transport_at, v6, false);
	} else if (protocol == IPPROTO_TCP && !bpf_xdp_load_bytes(ctx, transport_at, head, sizeof(head))) {
		// The kernel would give a SYN for a connection in TIME-WAIT to a listener.
		const bool opens = (head[TCP_FLAGS] & (TCP_SYN | TCP_ACK)) == TCP_SYN;

		reply = !opens && has_connected_socket(ctx, addresses_at, transport_at, v6, true);
	} else if (protocol == (v6 ? IPPROTO_ICMPV6 : IPPROTO_ICMP) && !bpf_xdp_load_bytes(ctx, transport_at, head, 1)) {
		// An Echo Reply has no socket to look up. The kernel answers none, and discards one that no ping awaits.
		reply = head[0] == (v6 ? ICMPV6_ECHO_REPLY : ICMP_ECHO_REPLY) && !host_would_forward(ctx, addresses_at, v6);
	}
	if (!reply)
		return DROP_LOCAL_DESTINATION;
	leave_to_host(hop, 0);
	// The UPF's nftables table knows a reply by this source address, 02:00:00:00:00:01.
	hop->macs[2 * ETH_ALEN - 1] = 1;
	return DROP_NONE;
}
