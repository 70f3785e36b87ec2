// The host's interfaces as the agent last saw them, and their VLAN tags. ingress.h finds here which role and Network
// Instances a frame's port has, and route.h finds by which port an uplink packet leaves.
#pragma once

#include "maps.h"

// What a port takes. Everything else goes to the host.
enum role {
	ROLE_TUNNEL = 1 << 0,
	ROLE_N6 = 1 << 1,
};

// A function that is not inlined is verified for any role, unless it asks this.
static __always_inline enum role possible(enum role role)
{
	return settings.role ?: role;
}

// A port's key is one word, so that a packet never sees half of a change: the interface's
// index, the Network Instances as bits, the role, and the VLAN ID on the wire.
enum port_key {
	PORT_VLAN_MASK = 0xfff,
	PORT_ROLE_SHIFT = 12,
	PORT_INSTANCES_SHIFT = 16,
	PORT_LINK_SHIFT = 32,
	PORT_VACANT = 1, // zero ends the table
};

struct port {
	__u64 key;
	__u32 egress;     // where its frames are redirected to
	__u32 tag;        // the VLAN ID that they need there, or zero
	__u32 proxy_veth; // in fallback mode, where tc sends what it takes
	__u32 spare;
};

struct interfaces {
	__u32 tunnel4[MAX_TUNNEL_ADDRESSES]; // as on the wire, or zero
	__u32 room[2]; // the largest packet that fits every tunnel over IPv4, over IPv6
	__u64 tunnel6[MAX_TUNNEL_ADDRESSES][2];
	struct port ports[MAX_PORT_ENTRIES];
};

struct interfaces interfaces SEC(".data.interfaces");

#define DEFAULT_INSTANCE 1 // alone in a set
#define NO_PORT MAX_PORT_ENTRIES

__cold __u32 find_port(__u32 ifindex, __u32 vlan)
{
	const __u64 wanted = (__u64)ifindex << PORT_LINK_SHIFT | vlan, mask = ~0ULL << PORT_LINK_SHIFT | PORT_VLAN_MASK;

	for (__u32 i = 0; i < MAX_PORT_ENTRIES; i++) {
		__u64 key = READ_ONCE(interfaces.ports[i].key);

		if ((key & mask) == wanted)
			return i;
		if (!key)
			break;
	}
	return NO_PORT;
}

static __always_inline const struct port *port_of(__u32 ifindex, __u32 vlan)
{
	__u64 i = find_port(ifindex, vlan);

	if (i == NO_PORT)
		return NULL;
	opaque(i);
	return &interfaces.ports[i % MAX_PORT_ENTRIES];
}

static __always_inline enum role role_of(const struct port *port)
{
	return port ? port->key >> PORT_ROLE_SHIFT & (ROLE_TUNNEL | ROLE_N6) : 0;
}

static __always_inline __u16 instances_of(const struct port *port)
{
	return port ? port->key >> PORT_INSTANCES_SHIFT : 0;
}

#define TAG_SIZE 4

// Gives a frame an IEEE 802.1Q tag. Returns whether there was room.
__cold int add_tag(struct xdp_md *ctx, __u32 control)
{
	if (bpf_xdp_adjust_head(ctx, -TAG_SIZE))
		return false;
	__u32 *words = frame_start(ctx);

	if ((void *)(words + 4) > frame_end(ctx))
		return false;
	for (int i = 0; i < 3; i++)
		words[i] = READ_ONCE(words[i + 1]);
	words[3] = bpf_htonl(ETH_P_8021Q << 16 | control);
	return true;
}

// Returns a frame's tag in host order, or zero.
static __always_inline __u32 tag_of(const struct xdp_md *ctx)
{
	const __u32 *words = frame_start(ctx);

	if ((void *)(words + 4) > frame_end(ctx) || (__u16)words[3] != bpf_htons(ETH_P_8021Q))
		return 0;
	return bpf_ntohl(words[3]);
}

// Returns whether the frame was long enough.
static __always_inline bool remove_tag(struct xdp_md *ctx)
{
	__u32 *words = frame_start(ctx);

	if ((void *)words + TAG_SIZE + ETH_HLEN > frame_end(ctx))
		return false;
	for (int i = 3; i > 0; i--)
		words[i] = READ_ONCE(words[i - 1]);
	return !bpf_xdp_adjust_head(ctx, TAG_SIZE);
}
