// Recognising GTP-U for this UPF, and reading its header (TS 29.281 clause 5). The parsers in ingress.h and fast.h use
// this to find the TEID, the QFI and the user's packet.
#pragma once

#include "packet.h"

#define GTPU_PORT 2152
#define GTPU_V1 0x30
#define GTPU_EXTENSION 0x04
#define GTPU_SEQUENCE 0x02
#define GTPU_OPTIONAL 0x07
#define GTPU_END_MARKER 254
#define GTPU_GPDU 255
#define EXT_CONTAINER 0x85
#define MAX_EXTENSIONS 16

struct gtpuhdr {
	__u8 flags;
	__u8 type;
	__be16 length;
	__be32 teid;
	// Present if any flag of GTPU_OPTIONAL is set.
	__be16 sequence;
	__u8 npdu;
	__u8 next;
	__u8 extension[];
};

#define GTPU_MANDATORY 8
#define GTPU_OVER_IPV4 (ETH_HLEN + sizeof(struct iphdr) + sizeof(struct udphdr)) // its offset
#define GTPU_OVER_IPV6 (ETH_HLEN + sizeof(struct ipv6hdr) + sizeof(struct udphdr))

// A type with the top bit set must be understood by the end of the tunnel. Those that
// TS 29.281 defines hold nothing that a UPF has to act on, apart from the container.
static __always_inline bool is_understood(__u8 type)
{
	return type < 0x80 || (type >= 0x81 && type <= 0x86) || type == 0xc0;
}

// Returns the offset after the extension headers with the QFI << 16, or minus a drop reason.
static __always_inline int walk_extensions(struct xdp_md *ctx, __u32 at, __u32 next)
{
	__u32 qfi = FOREIGN_QFI;

	for (int i = 0; i < MAX_EXTENSIONS && next; i++) {
		__u8 head[4], last;

		if (!is_understood(next))
			return -DROP_UNSUPPORTED_EXTENSION;
		if (bpf_xdp_load_bytes(ctx, at, head, sizeof(head)) || !head[0])
			return -DROP_MALFORMED;
		if (next == EXT_CONTAINER)
			qfi = head[2] & 0x3f;
		at += head[0] * 4;
		if (bpf_xdp_load_bytes(ctx, at - 1, &last, 1))
			return -DROP_MALFORMED;
		next = last;
	}
	return next || at > MAX_INNER_OFFSET ? -DROP_MALFORMED : (int)(at | qfi << 16);
}

// Returns the same for the header at an offset, whose extensions begin with the four octets of first.
// Were it inlined, the verifier would go through every later stage once for each form of the header.
__cold int skip_gtpu(struct xdp_md *ctx, __u32 at, __u32 flags, __u32 next, __u32 first)
{
	if (!(flags & GTPU_EXTENSION))
		return (at + (flags & GTPU_OPTIONAL ? sizeof(struct gtpuhdr) : GTPU_MANDATORY)) | FOREIGN_QFI << 16;
	at += sizeof(struct gtpuhdr);
	if (likely(next == EXT_CONTAINER && (first & 0xff0000ff) == 1 << 24))
		return (at + 4) | (first >> 8 & 0x3f) << 16;
	return walk_extensions(ctx, at, next);
}

static __always_inline bool is_tunnel_address(struct address a, bool v6)
{
#pragma unroll
	for (__u32 i = 0; i < MAX_TUNNEL_ADDRESSES; i++) {
		if (likely(v6 ? a.words[0] == interfaces.tunnel6[i][0] && a.words[1] == interfaces.tunnel6[i][1]
			      : a.words[0] == interfaces.tunnel4[i]))
			return a.words[0] || (v6 && a.words[1]); // a slot that is not in use is zero
	}
	return false;
}

// Fragments and IP options are left to the kernel, and come back by way of the agent's socket.
static __always_inline bool is_udp_for_tunnel_address(const struct packet *outer)
{
	if (outer->v6) {
		const struct ipv6hdr *ip = outer->ip;

		if (ip->version != 6 || ip->nexthdr != IPPROTO_UDP)
			return false;
	} else {
		const struct iphdr *ip = outer->ip;

		if (*(__u8 *)ip != 0x45 || ip->protocol != IPPROTO_UDP || ip->frag_off & bpf_htons(0x3fff))
			return false;
	}
	return is_tunnel_address(address_of(outer, false), outer->v6);
}

// Whether a frame is GTP-U for this UPF that XDP can read.
static __always_inline bool is_gtpu(const struct packet *outer)
{
	const struct udphdr *udp = outer->ip + (outer->v6 ? sizeof(struct ipv6hdr) : sizeof(struct iphdr));

	return (void *)(udp + 1) <= frame_end(outer->ctx) && udp->dest == bpf_htons(GTPU_PORT) && is_udp_for_tunnel_address(outer);
}
