// Fallback mode, for a port without native XDP. A veth of the UPF's is a proxy for the port, and
// tc carries frames between the two. On the way the kernel undoes GRO and finishes checksums.
#pragma once

#include <linux/if_packet.h>
#include <linux/pkt_cls.h>

#include "gtpu.h"
#include "lookup.h"

// Whether XDP has work with a packet. What is left to it cannot come back to the host.
static __always_inline bool is_wanted(struct __sk_buff *skb, const struct port *port, bool v6)
{
	struct {
		struct udphdr udp;
		__u8 flags, type;
	} upper;
	struct ipv6hdr header __attribute__((aligned(8)));
	const struct packet p = {.ip = &header, .v6 = v6};
	const __u32 size = v6 ? sizeof(struct ipv6hdr) : sizeof(struct iphdr);

	if (bpf_skb_load_bytes(skb, ETH_HLEN, &header, size))
		return false;
	struct address to = address_of(&p, false);

	if (role_of(port) & ROLE_TUNNEL && is_udp_for_tunnel_address(&p))
		return !bpf_skb_load_bytes(skb, ETH_HLEN + size, &upper, sizeof(upper)) && upper.udp.dest == bpf_htons(GTPU_PORT) &&
		       (upper.type == GTPU_GPDU || upper.type == GTPU_END_MARKER);
	if (!(role_of(port) & ROLE_N6))
		return false;
	return (is_in_pool(to.words[0], v6) || search_instances(to.words[0], to.words[1], v6, instances_of(port))) &&
	       is_routable(to.words[0], v6) && !is_local(to.words[0], to.words[1], v6);
}

static __always_inline int divert(struct __sk_buff *skb)
{
	const struct port *port = port_of(skb->ifindex, 0);

	// A tagged frame comes again, on its VLAN's interface.
	if (!port || !port->proxy_veth || skb->pkt_type != PACKET_HOST || (skb->vlan_present && skb->vlan_tci & PORT_VLAN_MASK))
		return TC_ACT_UNSPEC;
	if (skb->protocol == bpf_htons(ETH_P_IP) ? !is_wanted(skb, port, false) :
						   skb->protocol != bpf_htons(ETH_P_IPV6) || !is_wanted(skb, port, true))
		return TC_ACT_UNSPEC;
	return bpf_redirect(port->proxy_veth, 0);
}

static __always_inline int emit(struct __sk_buff *skb)
{
	const struct port *port = port_of(skb->ifindex, 0);

	return port ? bpf_redirect(port->egress, 0) : TC_ACT_SHOT;
}
